//! One source partition's way through the stages.

use std::{ops::Range, sync::Arc};

use kampa_crds::{Reason, limits::RECORD_BYTES, routing::Partitioner, shaping::Stamp};
use kampa_kafka::batch::{Message, Record};

use crate::{
    PartitionRoute, Pipeline, ProcessError, ResolvedSchema,
    expression::{Memo, Scene},
    headers::Labeller,
    panics::catch_panic,
    partitioner,
    plugin::Instance,
    schemas::Shelf,
};

/// A record to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Output<'a> {
    pub partition: i32,
    /// With the offset of the source record that it was made of.
    pub record: Record<'a>,
}

/// What was made of one record. It is used again for the next.
#[derive(Debug, Default)]
pub struct Outputs {
    offset: i64,
    bodies: Vec<u8>,
    /// The partition, the timestamp and the body of each.
    records: Vec<(i32, i64, Range<usize>)>,
}

impl Outputs {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Output<'_>> + Clone {
        self.records.iter().map(|(partition, timestamp, body)| Output {
            partition: *partition,
            record: Record { offset: self.offset, timestamp: *timestamp, body: &self.bodies[body.clone()] },
        })
    }

    fn reset(&mut self, offset: i64) {
        self.offset = offset;
        self.records.clear();
        self.bodies.clear();
        self.bodies.shrink_to(1 << 20);
    }
}

pub struct PartitionPipeline {
    pipeline: Arc<Pipeline>,
    course: PartitionRoute,
    labeller: Option<Labeller>,
    shelf: Shelf,
    instance: Option<Instance>,
    verdicts: Memo,
    /// The fuel that the plug-in has burnt since this was last reset.
    pub fuel: usize,
}

impl Pipeline {
    pub fn open(self: &Arc<Self>, course: PartitionRoute) -> PartitionPipeline {
        let decodes = [&self.filter, &self.key, &self.value].into_iter().flatten().any(|it| it.decodes());
        PartitionPipeline {
            labeller: (!self.headers.change_nothing()).then(|| Labeller::new(&self.headers, &course)),
            shelf: self.schemas.as_ref().map(|plan| plan.shelf(&course, decodes)).unwrap_or_default(),
            instance: None,
            verdicts: Memo::default(),
            fuel: 0,
            pipeline: self.clone(),
            course,
        }
    }
}

impl PartitionPipeline {
    /// Takes the catalog's answer to what it wanted. `now` is in milliseconds since the epoch, here and below.
    pub fn add_schema(&mut self, lesson: ResolvedSchema, now: i64) {
        self.shelf.add_schema(lesson, now);
    }

    /// Puts in `out` the records to write for this one, if any.
    pub fn process(&mut self, record: Record<'_>, now: i64, out: &mut Outputs) -> Result<(), ProcessError> {
        catch_panic(|| self.run(record, now, out)).unwrap_or_else(panicked)
    }

    /// Whether the record is kept, if the line has a filter and no other stage. That spares making a copy of it.
    pub fn filter_only(&mut self, record: Record<'_>, now: i64) -> Option<Result<bool, ProcessError>> {
        let filter = self.pipeline.filter.as_ref().filter(|_| self.pipeline.only_filters)?;
        let scene = Scene { course: &self.course, offset: record.offset, shelf: &self.shelf, now };
        Some(catch_panic(|| filter.test(&scene, &open(record)?, &mut self.verdicts)).unwrap_or_else(panicked))
    }

    fn run(&mut self, record: Record<'_>, now: i64, out: &mut Outputs) -> Result<(), ProcessError> {
        let Self { pipeline, course, labeller, shelf, instance, verdicts, fuel } = self;
        out.reset(record.offset);
        let mut message = open(record)?;
        let trail = match labeller.as_ref().map(|labeller| labeller.trail(&message)) {
            Some(None) => return Ok(()),
            trail => trail.flatten().unwrap_or_default(),
        };
        let scene = Scene { course, offset: record.offset, shelf, now };
        if let Some(filter) = &pipeline.filter
            && !filter.test(&scene, &message, verdicts)?
        {
            return Ok(());
        }
        shelf.mask(&mut message, now)?;
        let key = pipeline.key.as_ref().map(|key| key.bytes(&scene, &message)).transpose()?;
        // A tombstone that got a value would no longer delete its key.
        if let (Some(value), Some(_)) = (&pipeline.value, &message.value) {
            message.value = value.bytes(&scene, &message)?;
        }
        message.key = key.unwrap_or(message.key);
        if pipeline.stamp == Stamp::Now {
            message.timestamp = now;
        }
        shelf.translate(&mut message, now)?;

        let mut finish = |index: usize, mut message: Message<'_>| {
            labeller.iter().for_each(|labeller| labeller.label(&mut message, record.offset, index, &trail));
            let partition = place(pipeline, &Scene { shelf: &Shelf::default(), ..scene }, &message)?;
            let start = out.bodies.len();
            message.write(&mut out.bodies);
            out.records.push((partition, message.timestamp, start..out.bodies.len()));
            if index > 0 && out.bodies.len() > RECORD_BYTES {
                let message = format!("the plug-in makes more than {} MiB of one record", RECORD_BYTES >> 20);
                return Err(ProcessError::refused(Reason::PluginFailed, message));
            }
            Ok(())
        };
        match &pipeline.plugin {
            None => finish(0, message),
            Some(plugin) => plugin.run(instance, &course.source, record.offset, &message, fuel, finish),
        }
    }
}

fn open(record: Record<'_>) -> Result<Message<'_>, ProcessError> {
    Message::of(record).map_err(|flaw| ProcessError::refused(Reason::RecordRefused, flaw.to_string()))
}

fn panicked<T>() -> Result<T, ProcessError> {
    Err(ProcessError::refused(Reason::RecordRefused, "a library has failed on the record"))
}

fn place(pipeline: &Pipeline, scene: &Scene<'_>, message: &Message<'_>) -> Result<i32, ProcessError> {
    let PartitionRoute { source, target, partitions, .. } = scene.course;
    match (&pipeline.placement, pipeline.partitioner) {
        (Some(placement), _) => placement.partition(scene, message),
        (None, Partitioner::Preserve | Partitioner::Fixed) => Ok(target.partition),
        (None, kind) => {
            partitioner::choose(kind, message.key.as_deref(), (source.partition, scene.offset), *partitions).ok_or_else(
                || ProcessError::refused(Reason::RecordRefused, format!("the record has no key, which {kind:?} needs")),
            )
        }
    }
}
