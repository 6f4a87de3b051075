//! Compares one partition with its copy. Each source record goes through the bridge's pipeline first. It reads both
//! clusters through its two readers, and the schema registries if the pipeline needs them.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    sync::Arc,
};

use kampa_crds::{Reason, shaping::Stamp};
use kampa_kafka::{
    TopicPartition,
    batch::{Message, Record},
};
use kampa_pipeline::{Failure, Outputs, PartitionPipeline, PartitionRoute, ProcessError, SchemaResolver};
use tokio::runtime::Handle;

use super::{
    offsets::OffsetCheck,
    pair::PartitionPair,
    reader::{ConsumedRecord, Reader},
    report::{Difference, Verification},
};
use crate::{
    commands::clusters::read_failed,
    config::BridgeConfig,
    model::{clock::Now, offsets::SourceOffset, problem::Problem, side::Side},
};

/// Compares partitions, and adds up the results. Its readers block, so it must stay on the thread that made them.
pub struct Comparison<'a> {
    pub config: &'a BridgeConfig,
    /// The source's and the target's cluster ID.
    pub cluster_ids: [Arc<str>; 2],
    pub catalog: Option<SchemaResolver>,
    pub source: Reader,
    pub target: Reader,
    pub totals: Verification,
}

impl Comparison<'_> {
    /// Compares one partition, and calls `show` with the offset of each source record.
    pub fn compare(&mut self, pair: &PartitionPair, mut show: impl FnMut(i64)) -> Result<(), Problem> {
        let Self { config, cluster_ids, catalog, source, target, totals } = self;
        let name = &pair.name;
        let target_name = config.target_of(name);
        source.open(name, pair.source_offsets()).map_err(read_failed(Side::Source))?;
        target.open(&target_name, pair.target_offsets()).map_err(read_failed(Side::Target))?;

        let map = pair.copy.as_ref().map(|copy| &copy.checkpoint.map);
        // For the offsets before its runs, a map with anchors knows only approximate target offsets.
        let exact_from = map.filter(|map| !map.anchors().is_empty()).map(|map| map.start().source);
        let mut runs = map.into_iter().flat_map(|map| map.runs()).peekable();
        let route =
            PartitionRoute { clusters: cluster_ids.clone(), source: name.clone(), target: target_name, partitions: 0 };
        let mut pipeline = config.pipeline()?.map(|pipeline| pipeline.open(route));
        let mut outputs = Outputs::default();
        let limits = pair.copy.as_ref().map(|copy| copy.limits).unwrap_or_default();
        let mut mismatches = Mismatches {
            is_compacted: limits.needs_key,
            ignores_timestamps: limits.overwrites_timestamps || config.spec.transform.timestamp == Stamp::Now,
            ..Mismatches::default()
        };

        let mut offsets = config.keeps_offsets(&name.topic).then(|| OffsetCheck::new(pair));

        while let Some(original) = source.read().map_err(read_failed(Side::Source))? {
            let offset = SourceOffset(original.offset());
            show(offset.0);
            // Skips the runs that end before this record.
            while runs.next_if(|run| run.source + run.length <= offset).is_some() {}
            let copied_to =
                runs.peek().filter(|run| run.source <= offset).map(|run| run.target + (offset - run.source));
            let expected = match (original.message(), &mut pipeline) {
                (None, _) => Err("its headers cannot be read".into()),
                (Some(message), None) => Ok(vec![message.clone()]),
                (Some(message), Some(pipeline)) => {
                    transform(pipeline, catalog.as_ref(), offset, message, &mut outputs)?
                }
            };
            if exact_from.is_some_and(|exact_from| offset < exact_from) {
                totals.unchecked += 1;
                continue;
            }
            match (expected, copied_to) {
                (Ok(expected), None) if expected.is_empty() => totals.filtered += 1,
                (Ok(_), None) => mismatches.add(offset, 1, || "the record was not copied".into()),
                (Err(why), None) => mismatches.add(offset, 1, || format!("the record was not copied, as {why}")),
                (Err(why), Some(_)) => mismatches.add(offset, 1, || format!("its copy cannot be compared, as {why}")),
                (Ok(expected), Some(first)) if expected.is_empty() => {
                    mismatches
                        .add(offset, 1, || format!("it has a copy at offset {first}, which the spec now leaves out"));
                }
                (Ok(expected), Some(first)) => {
                    if let Some(offsets) = &mut offsets {
                        offsets.add(offset, first, totals);
                    }
                    for (target_offset, expected) in (first.0..).zip(&expected) {
                        let copy = target.read_at(target_offset).map_err(read_failed(Side::Target))?;
                        mismatches.check_copy(offset, expected, target_offset, copy.as_ref(), totals);
                    }
                }
            }
        }
        if let Some(deleted) = source.deleted.take() {
            let offsets = format!("{}-{}", deleted.start, deleted.end - 1);
            totals.not_compared.push(format!("offsets {offsets} of {name}, which the source deleted meanwhile"));
        }
        totals.differences.extend(mismatches.finish(name));
        totals.differences.extend(offsets.and_then(|offsets| offsets.finish(pair)));
        Ok(())
    }
}

/// The records that the pipeline makes of a source record, or its reason for refusing that record.
type Expected<'a> = Result<Vec<Message<'a>>, String>;

/// Runs a source record through the pipeline, and looks up any schemas that it asks for. Fails where a relay would hold
/// the partition.
fn transform<'a>(
    pipeline: &mut PartitionPipeline,
    catalog: Option<&SchemaResolver>,
    offset: SourceOffset,
    message: &Message<'_>,
    outputs: &'a mut Outputs,
) -> Result<Expected<'a>, Problem> {
    let held = |Failure { reason, message }| Problem::held(reason, message);
    let mut body = Vec::new();
    message.write(&mut body);
    let record = Record { offset: offset.0, timestamp: message.timestamp, body: &body };
    while let Err(stop) = pipeline.process(record, Now::read().millis, outputs) {
        match (stop, catalog) {
            (ProcessError::Refused(failure), _) => return Ok(Err(failure.message)),
            (ProcessError::Held(failure), _) => return Err(held(failure)),
            (ProcessError::Wants(lookup), Some(catalog)) => {
                let schema = Handle::current().block_on(catalog.clone().resolve(lookup)).map_err(held)?;
                pipeline.add_schema(schema, Now::read().millis);
            }
            (ProcessError::Wants(_), None) => {
                return Err(Problem::held(Reason::InvalidSpec, "there is no schema registry"));
            }
        }
    }
    Ok(outputs.iter().map(|output| Message::of(output.record).map_err(|error| error.to_string())).collect())
}

/// The records of one partition whose copies are missing or different.
#[derive(Default)]
struct Mismatches {
    /// Whether the target topic is compacted, so that a copy may rightly be gone.
    is_compacted: bool,
    /// Whether a copy gets a timestamp of its own.
    ignores_timestamps: bool,
    /// The mismatch with the lowest source offset.
    first: Option<Mismatch>,
    records: u64,
    /// The records that a compacted target lacks, by the hash of their key. They count as compacted once a later record
    /// of that key is found there, and as missing if none is.
    absent: HashMap<u64, AbsentRecords>,
    hasher: RandomState,
}

struct Mismatch {
    offset: SourceOffset,
    message: String,
}

/// The records of one key that the target lacks, since the last one that it has.
struct AbsentRecords {
    last_offset: SourceOffset,
    count: u64,
}

impl Mismatches {
    fn add(&mut self, offset: SourceOffset, records: u64, message: impl FnOnce() -> String) {
        self.records += records;
        if self.first.as_ref().is_none_or(|first| offset < first.offset) {
            self.first = Some(Mismatch { offset, message: message() });
        }
    }

    /// Compares what the source record at `offset` should have become with the record at `target_offset`, if there is
    /// one.
    fn check_copy(
        &mut self,
        offset: SourceOffset,
        expected: &Message<'_>,
        target_offset: i64,
        copy: Option<&ConsumedRecord>,
        totals: &mut Verification,
    ) {
        let key_hash = self.is_compacted.then(|| self.hasher.hash_one(&expected.key));
        let absent_before = key_hash.and_then(|hash| self.absent.remove(&hash)).map_or(0, |absent| absent.count);
        match (copy, key_hash) {
            (Some(copy), _) => {
                totals.compacted += absent_before;
                match self.differing_part(expected, copy) {
                    None => totals.equal += 1,
                    Some(part) => {
                        self.add(offset, 1, || format!("its copy at offset {target_offset} has another {part}"))
                    }
                }
            }
            // Compaction removes a tombstone too in the end, after all earlier records of its key.
            (None, Some(_)) if expected.value.is_none() => totals.compacted += absent_before + 1,
            (None, Some(hash)) => {
                self.absent.insert(hash, AbsentRecords { last_offset: offset, count: absent_before + 1 });
            }
            (None, None) => {
                self.add(offset, 1, || format!("its copy at offset {target_offset} is missing from the target"))
            }
        }
    }

    /// The first part of a record in which a copy differs. Only the part is named, since its content may be secret.
    fn differing_part(&self, expected: &Message<'_>, copy: &ConsumedRecord) -> Option<&'static str> {
        let Some(copy) = copy.message() else { return Some("set of headers") };
        if expected.key != copy.key {
            Some("key")
        } else if expected.value != copy.value {
            Some("value")
        } else if expected.headers != copy.headers {
            Some("set of headers")
        } else if expected.timestamp != copy.timestamp && !self.ignores_timestamps {
            Some("timestamp")
        } else {
            None
        }
    }

    /// The partition's difference, if it has any. Records that are still absent at its end count as missing.
    fn finish(mut self, name: &TopicPartition) -> Option<Difference> {
        for AbsentRecords { last_offset, count } in std::mem::take(&mut self.absent).into_values() {
            self.add(last_offset, count, || "its copy is missing from the target".into());
        }
        let Mismatch { offset, message } = self.first?;
        Some(Difference {
            topic: name.topic.to_string(),
            partition: name.partition,
            offset: offset.0,
            message,
            records: self.records,
        })
    }
}
