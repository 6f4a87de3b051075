//! Takes one source partition's records through the stages, and holds that partition's caches and plug-in instance.
//! No I/O: the caller passes in the time and the schemas.

use std::{ops::Range, sync::Arc};

use kampa_crds::{Reason, limits::RECORD_BYTES, routing::Partitioner, shaping::Stamp};
use kampa_kafka::batch::{Message, Record};

use crate::{
    error::ProcessError,
    expression::{FilterCache, RecordContext},
    headers::HeaderWriter,
    panics::catch_panic,
    partitioner,
    pipeline::Pipeline,
    plugin::Instance,
    route::PartitionRoute,
    schemas::{ResolvedSchema, SchemaCache},
};

/// The capacity that [`Outputs`] keeps between records, so that one large record does not pin its memory.
const RETAINED_BYTES: usize = 1 << 20;

/// A record to produce.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Output<'a> {
    /// The partition of the target topic.
    pub partition: i32,
    /// The record, whose offset is that of the source record that it was made from.
    pub record: Record<'a>,
}

/// The records made from one source record: none if it was filtered out, and possibly many from a plug-in. The caller
/// reuses this buffer for the next record.
#[derive(Debug, Default)]
pub struct Outputs {
    source_offset: i64,
    /// The encoded keys, values and headers of all the records, back to back.
    bodies: Vec<u8>,
    records: Vec<BufferedRecord>,
}

#[derive(Debug)]
struct BufferedRecord {
    partition: i32,
    timestamp: i64,
    /// The record's bytes in [`Outputs::bodies`].
    body: Range<usize>,
}

impl Outputs {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Output<'_>> + Clone {
        self.records.iter().map(|BufferedRecord { partition, timestamp, body }| Output {
            partition: *partition,
            record: Record { offset: self.source_offset, timestamp: *timestamp, body: &self.bodies[body.clone()] },
        })
    }

    fn reset(&mut self, source_offset: i64) {
        self.source_offset = source_offset;
        self.records.clear();
        self.bodies.clear();
        self.bodies.shrink_to(RETAINED_BYTES);
    }

    fn push(&mut self, partition: i32, message: &Message<'_>) {
        let start = self.bodies.len();
        message.write(&mut self.bodies);
        self.records.push(BufferedRecord { partition, timestamp: message.timestamp, body: start..self.bodies.len() });
    }
}

/// A [`Pipeline`] with the state of one source partition. In its methods, `now` is in milliseconds since the Unix
/// epoch.
pub struct PartitionPipeline {
    pipeline: Arc<Pipeline>,
    route: PartitionRoute,
    /// `None` if the spec leaves headers unchanged.
    header_writer: Option<HeaderWriter>,
    schemas: SchemaCache,
    /// `None` until the plug-in first runs, and again after it traps. An instance takes kilobytes even without its memory.
    plugin_instance: Option<Box<Instance>>,
    filter_cache: FilterCache,
    /// The fuel, roughly a count of instructions, that the plug-in has used since the caller last set this to zero.
    pub fuel: usize,
}

impl Pipeline {
    /// Creates the pipeline of one source partition.
    pub fn open(self: &Arc<Self>, route: PartitionRoute) -> PartitionPipeline {
        let expressions = [&self.filter, &self.key_transform, &self.value_transform];
        let decodes_payloads = expressions.into_iter().flatten().any(|expression| expression.decodes_payloads());
        PartitionPipeline {
            header_writer: (!self.headers.change_nothing()).then(|| HeaderWriter::new(&self.headers, &route)),
            schemas: self.schemas.as_ref().map(|schemas| schemas.cache(&route, decodes_payloads)).unwrap_or_default(),
            plugin_instance: None,
            filter_cache: FilterCache::default(),
            fuel: 0,
            pipeline: self.clone(),
            route,
        }
    }
}

impl PartitionPipeline {
    /// Caches the answer to a [`ProcessError::Wants`].
    pub fn add_schema(&mut self, resolved: ResolvedSchema, now: i64) {
        self.schemas.insert(resolved, now);
    }

    /// Replaces the content of `out` with the records to produce for this source record, if any.
    pub fn process(&mut self, record: Record<'_>, now: i64, out: &mut Outputs) -> Result<(), ProcessError> {
        catch_panic(|| self.run_stages(record, now, out)).unwrap_or_else(panicked)
    }

    /// A faster [`process`](Self::process) for a pipeline whose only stage is a filter: it returns whether the record
    /// is kept, and makes no copy of it. Returns `None` for any other pipeline.
    pub fn filter_only(&mut self, record: Record<'_>, now: i64) -> Option<Result<bool, ProcessError>> {
        if !self.pipeline.filter_is_only_stage {
            return None;
        }
        let filter = self.pipeline.filter.as_ref()?;
        let context = RecordContext { route: &self.route, offset: record.offset, schemas: &self.schemas, now };
        let kept = catch_panic(|| filter.evaluate_filter(&context, &decode(record)?, &mut self.filter_cache));
        Some(kept.unwrap_or_else(panicked))
    }

    fn run_stages(&mut self, record: Record<'_>, now: i64, out: &mut Outputs) -> Result<(), ProcessError> {
        let Self { pipeline, route, header_writer, schemas, plugin_instance, filter_cache, fuel } = self;
        out.reset(record.offset);
        let mut message = decode(record)?;
        let hops = match header_writer {
            Some(writer) => writer.hops_unless_looping(&message),
            None => Some(Vec::new()),
        };
        let Some(hops) = hops else { return Ok(()) };
        let context = RecordContext { route, offset: record.offset, schemas, now };
        if let Some(filter) = &pipeline.filter
            && !filter.evaluate_filter(&context, &message, filter_cache)?
        {
            return Ok(());
        }
        schemas.mask(&mut message, now)?;
        transform(pipeline, &context, &mut message)?;
        schemas.translate_ids(&mut message, now)?;

        // The last stages run on each record that the plug-in returns, or else on the one record.
        let mut emit = |index: usize, mut message: Message<'_>| {
            if let Some(writer) = header_writer {
                writer.write(&mut message, record.offset, index, &hops);
            }
            // The record has the target's schema IDs by now, and the cache is keyed by the source's.
            let without_schemas = RecordContext { schemas: &SchemaCache::default(), ..context };
            out.push(target_partition(pipeline, &without_schemas, &message)?, &message);
            if index > 0 && out.bodies.len() > RECORD_BYTES {
                let message = format!("the plug-in returns more than {} MiB for one record", RECORD_BYTES >> 20);
                return Err(ProcessError::refused(Reason::PluginFailed, message));
            }
            Ok(())
        };
        match &pipeline.plugin {
            None => emit(0, message),
            Some(plugin) => plugin.run(plugin_instance, &route.source, record.offset, &message, fuel, emit),
        }
    }
}

fn decode(record: Record<'_>) -> Result<Message<'_>, ProcessError> {
    Message::of(record).map_err(|error| ProcessError::refused(Reason::RecordRefused, error.to_string()))
}

fn panicked<T>() -> Result<T, ProcessError> {
    Err(ProcessError::refused(Reason::RecordRefused, "a library panicked while processing the record"))
}

/// Applies the key, the value and the timestamp of `spec.transform`. The value's expression sees the original key, and
/// the key's expression the original value.
fn transform(pipeline: &Pipeline, context: &RecordContext<'_>, message: &mut Message<'_>) -> Result<(), ProcessError> {
    let new_key = pipeline.key_transform.as_ref().map(|key| key.evaluate_bytes(context, message)).transpose()?;
    // A tombstone that got a value would no longer delete its key.
    if let Some(value) = &pipeline.value_transform
        && message.value.is_some()
    {
        message.value = value.evaluate_bytes(context, message)?;
    }
    if let Some(key) = new_key {
        message.key = key;
    }
    if pipeline.timestamp == Stamp::Now {
        message.timestamp = context.now;
    }
    Ok(())
}

fn target_partition(
    pipeline: &Pipeline,
    context: &RecordContext<'_>,
    message: &Message<'_>,
) -> Result<i32, ProcessError> {
    if let Some(expression) = &pipeline.partition_expression {
        return expression.evaluate_partition(context, message);
    }
    let PartitionRoute { source, target, partitions, .. } = context.route;
    match pipeline.partitioner {
        Partitioner::Preserve | Partitioner::Fixed => Ok(target.partition),
        kind => {
            let chosen =
                partitioner::choose(kind, message.key.as_deref(), (source.partition, context.offset), *partitions);
            chosen.ok_or_else(|| {
                ProcessError::refused(Reason::RecordRefused, format!("the record has no key, which {kind:?} needs"))
            })
        }
    }
}
