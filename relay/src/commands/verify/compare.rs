//! Compares one partition with its copy. Each source record goes through the bridge's pipeline first.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
};

use kampa_crds::{Reason, shaping::Stamp};
use kampa_kafka::batch::{Message, Record};
use kampa_pipeline::{Catalog, Course, Failure, Line, Outputs, Stop};
use tokio::runtime::Handle;

use super::{
    Difference, Pair, Verification,
    reader::{ConsumedRecord, Reader},
};
use crate::{
    commands::failed,
    config::BridgeConfig,
    model::{clock::Now, offsets::SourceOffset, problem::Problem, side::Side, topic_limits::TopicLimits},
};

/// It blocks, and must stay on the thread that made it.
pub struct Comparison<'a> {
    pub config: &'a BridgeConfig,
    pub clusters: [std::sync::Arc<str>; 2],
    pub catalog: Option<Catalog>,
    pub source: Reader,
    pub target: Reader,
    pub totals: Verification,
}

impl Comparison<'_> {
    pub fn compare(&mut self, pair: &Pair, mut show: impl FnMut(i64)) -> Result<(), Problem> {
        let Self { config, clusters, catalog, source, target, totals } = self;
        let (Pair { name, source: log, copy }, copy_name) = (pair, config.target_of(&pair.name));
        let (checkpoint, limits) = (copy.as_ref().map(|it| &it.0), copy.as_ref().map(|it| it.2).unwrap_or_default());
        // What precedes a rollback was the opposite bridge's to copy, and what precedes the start was nobody's.
        let start =
            checkpoint.and_then(|it| it.rolled_back_at.or(it.began_at)).map_or(log.start, |at| at.0.max(log.start));
        source.open(name, start..log.end).map_err(failed(Side::Source))?;
        let copies = copy.as_ref().map_or(0..0, |(it, log, _)| {
            it.map.translate(SourceOffset(start)).target.0.max(log.start)..it.map.end().target.0.min(log.end)
        });
        target.open(&copy_name, copies).map_err(failed(Side::Target))?;
        let exact_from = checkpoint.filter(|it| !it.map.anchors().is_empty()).map(|it| it.map.start().source);
        let mut runs = checkpoint.into_iter().flat_map(|it| it.map.runs()).peekable();
        let course = Course { clusters: clusters.clone(), source: name.clone(), target: copy_name, partitions: 0 };
        let (mut line, mut outputs) = (config.pipeline()?.map(|pipeline| pipeline.open(course)), Outputs::default());
        let stamps = limits.overwrites_timestamps || config.spec.transform.timestamp == Stamp::Now;

        let mut faults = Faults::default();
        while let Some(original) = source.read().map_err(failed(Side::Source))? {
            let offset = SourceOffset(original.offset());
            show(offset.0);
            while runs.next_if(|run| run.source + run.length <= offset).is_some() {}
            let place = runs.peek().filter(|run| run.source <= offset).map(|run| run.target + (offset - run.source));
            let expected = match (original.message(), &mut line) {
                (None, _) => Err("its headers cannot be read".into()),
                (Some(message), None) => Ok(vec![message.clone()]),
                (Some(message), Some(line)) => shape(line, catalog.as_ref(), offset, message, &mut outputs)?,
            };
            match (expected, place) {
                _ if exact_from.is_some_and(|exact_from| offset < exact_from) => totals.unchecked += 1,
                (Ok(expected), None) if expected.is_empty() => totals.filtered += 1,
                (Ok(_), None) => faults.add(offset, 1, || "the record was not copied".into()),
                (Err(why), None) => faults.add(offset, 1, || format!("the record was not copied, as {why}")),
                (Err(why), Some(_)) => faults.add(offset, 1, || format!("its copy cannot be compared, as {why}")),
                (Ok(expected), Some(place)) if expected.is_empty() => {
                    faults.add(offset, 1, || format!("it has a copy at offset {place}, which the spec now leaves out"));
                }
                (Ok(expected), Some(first)) => {
                    for (place, expected) in (first.0..).zip(&expected) {
                        let copy = target.read_at(place).map_err(failed(Side::Target))?;
                        faults.judge((offset, expected), (place, copy.as_ref()), (limits, stamps), totals);
                    }
                }
            }
        }
        totals.not_compared.extend(source.deleted.take().map(|deleted| {
            format!("offsets {}-{} of {name}, which the source deleted meanwhile", deleted.start, deleted.end - 1)
        }));
        for (offset, records) in std::mem::take(&mut faults.absent).into_values() {
            faults.add(offset, records, || "its copy is missing from the target".into());
        }
        totals.differences.extend(faults.first.map(|(offset, message)| Difference {
            topic: name.topic.to_string(),
            partition: name.partition,
            offset: offset.0,
            message,
            records: faults.records,
        }));
        Ok(())
    }
}

/// What the pipeline makes of a record, or why it refuses it.
fn shape<'a>(
    line: &mut Line,
    catalog: Option<&Catalog>,
    offset: SourceOffset,
    message: &Message<'_>,
    outputs: &'a mut Outputs,
) -> Result<Result<Vec<Message<'a>>, String>, Problem> {
    let (mut body, held) = (Vec::new(), |Failure { reason, message }| Problem::held(reason, message));
    message.write(&mut body);
    let record = Record { offset: offset.0, timestamp: message.timestamp, body: &body };
    while let Err(stop) = line.process(record, Now::read().millis, outputs) {
        match (stop, catalog) {
            (Stop::Refused(failure), _) => return Ok(Err(failure.message)),
            (Stop::Held(failure), _) => return Err(held(failure)),
            (Stop::Wants(want), Some(catalog)) => {
                line.learn(Handle::current().block_on(catalog.clone().answer(want)).map_err(held)?, Now::read().millis);
            }
            (Stop::Wants(_), None) => return Err(Problem::held(Reason::InvalidSpec, "there is no schema registry")),
        }
    }
    Ok(outputs.iter().map(|output| Message::of(output.record).map_err(|flaw| flaw.to_string())).collect())
}

#[derive(Default)]
struct Faults {
    first: Option<(SourceOffset, String)>,
    records: u64,
    /// By the hash of the key, the records that a compacted target lacks. A later record of the key excuses them.
    absent: HashMap<u64, (SourceOffset, u64)>,
    hasher: RandomState,
}

impl Faults {
    fn add(&mut self, offset: SourceOffset, records: u64, message: impl FnOnce() -> String) {
        self.records += records;
        if self.first.as_ref().is_none_or(|(first, _)| offset < *first) {
            self.first = Some((offset, message()));
        }
    }

    /// If `stamps`, a copy has a timestamp of its own.
    fn judge(
        &mut self,
        (offset, expected): (SourceOffset, &Message<'_>),
        (place, copy): (i64, Option<&ConsumedRecord>),
        (limits, stamps): (TopicLimits, bool),
        totals: &mut Verification,
    ) {
        let key = limits.needs_key.then(|| self.hasher.hash_one(&expected.key));
        let earlier = key.and_then(|key| self.absent.remove(&key)).map_or(0, |(_, records)| records);
        match (copy, key) {
            (Some(copy), _) => {
                totals.compacted += earlier;
                match copy.message().map_or(Some("set of headers"), |copy| difference(expected, copy, stamps)) {
                    None => totals.equal += 1,
                    Some(part) => self.add(offset, 1, || format!("its copy at offset {place} has another {part}")),
                }
            }
            // A tombstone is removed in the end, with all before it.
            (None, Some(_)) if expected.value.is_none() => totals.compacted += earlier + 1,
            (None, Some(key)) => drop(self.absent.entry(key).insert_entry((offset, earlier + 1))),
            (None, None) => self.add(offset, 1, || format!("its copy at offset {place} is missing from the target")),
        }
    }
}

/// The part in which a copy is not faithful. It names no content, which may be secret.
fn difference(expected: &Message<'_>, copy: &Message<'_>, stamps: bool) -> Option<&'static str> {
    let parts = [
        ("key", expected.key == copy.key),
        ("value", expected.value == copy.value),
        ("set of headers", expected.headers == copy.headers),
        ("timestamp", expected.timestamp == copy.timestamp || stamps),
    ];
    parts.into_iter().find(|(_, equal)| !equal).map(|(part, _)| part)
}
