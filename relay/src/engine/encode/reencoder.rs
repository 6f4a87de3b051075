//! Makes new batches out of fetched ones, in bounded memory and bounded time.
//!
//! It keeps no decompressor between calls, since one for each partition would take unbounded memory. So a batch that
//! decompresses to more than there is room for is read from its start in each call, and the records that an earlier call
//! has encoded are passed over.

use std::ops::ControlFlow;

use kampa_kafka::batch::{Codec, Codecs, HEADER, Record};
use kampa_pipeline::Outputs;

use super::{
    bisection::Bisection,
    output::{Encoded, Refusal},
    packer::{PackBuffers, Packer},
    rules::EncodeRules,
    transform::{NotWritten, RecordTransform},
};
use crate::{
    engine::fetch::QueuedBatch,
    model::{
        clock::Now,
        offsets::{Position, SourceOffset},
    },
};

/// How many bytes of records are re-encoded before the engine's thread serves its connections again.
const WORK_PER_POLL: usize = 2 << 20;
/// How much fuel a plug-in may burn in one call before other partitions get their turn. A unit of fuel takes about as
/// long as a byte of records.
const FUEL_PER_CALL: usize = 16 << 20;

/// What one partition brings to a call.
pub struct PartitionInput<'a> {
    pub rules: &'a EncodeRules,
    pub transform: &'a mut RecordTransform,
    pub bisection: Option<&'a Bisection>,
    /// By how much the partition's last new batch shrank in compression.
    pub compression_ratio: usize,
}

#[derive(Debug, Default)]
pub struct Reencoded {
    /// At least one.
    pub outputs: Vec<Encoded>,
    /// How many of the fetched batches are used up.
    pub finished_batches: usize,
    /// Where to go on in the next fetched batch, if that was begun.
    pub resume_at: Option<SourceOffset>,
    /// The compression ratio of the last compressed batch that was read whole.
    pub source_compression_ratio: Option<usize>,
}

pub struct Reencoder {
    codecs: Codecs,
    pipeline_outputs: Outputs,
    buffers: PackBuffers,
    /// The bytes of records that were read, and the fuel that was burnt, in this poll of the engine.
    work: usize,
}

impl Reencoder {
    pub fn new(compression_level: Option<u32>) -> Self {
        Self {
            codecs: Codecs::default(),
            pipeline_outputs: Outputs::default(),
            buffers: PackBuffers::new(compression_level),
            work: 0,
        }
    }

    pub fn begin_poll(&mut self) {
        self.work = 0;
    }

    /// Whether enough has been re-encoded for one poll of the engine.
    pub fn is_exhausted(&self) -> bool {
        self.work >= WORK_PER_POLL
    }

    /// Lends the decompressors to other work on records, which returns how many bytes it has read. Those count against
    /// this poll too.
    pub fn with_codecs<T>(&mut self, work: impl FnOnce(&mut Codecs) -> (T, usize)) -> T {
        let (result, bytes) = work(&mut self.codecs);
        self.work += bytes;
        result
    }

    /// Re-encodes the first of these batches, and as many more as fit in one new batch with it.
    pub(super) fn run<'a>(
        &mut self,
        batches: impl Iterator<Item = &'a QueuedBatch>,
        input: PartitionInput<'_>,
        now: Now,
    ) -> Reencoded {
        let PartitionInput { rules, transform, bisection, compression_ratio } = input;
        let mut packer = Packer::new(&mut self.buffers, rules, bisection);
        let mut result = Reencoded::default();
        // The memory that the new batches may take: the spare bytes, and those of the fetched batches that they replace.
        let mut allowance = rules.spare_bytes;
        // The size of the records that have been read of the latest batch.
        let mut record_bytes = 0;
        let mut fuel = 0;
        for QueuedBatch { batch, from, position_after, .. } in batches {
            // A batch that is begun and not finished can no longer be forwarded, so stop if the next is unlikely to fit.
            if result.finished_batches > 0 && !packer.first_batch_has_room_for(record_bytes) {
                break;
            }
            packer.begin_source_batch(batch.codec(), compression_ratio);
            allowance = allowance.saturating_add(batch.size());
            record_bytes = 0;
            let mut resume_at = *from;
            let read = batch.read(&mut self.codecs, rules.max_record_bytes.max(batch.size()), |record| {
                record_bytes += record.size();
                let offset = SourceOffset(record.offset);
                if offset < *from {
                    return ControlFlow::Continue(());
                }
                // The decision to stop comes before the transform, so that a plug-in is not given the record twice.
                packer.make_room(offset, record.size(), 1);
                if fuel >= FUEL_PER_CALL || packer.has_used(allowance) {
                    return ControlFlow::Break(());
                }
                let transformed = match bisection.and_then(|bisection| bisection.refusal_of(offset)) {
                    Some(problem) => Err(NotWritten::Refused(problem.clone())),
                    None => transform.apply(record, rules, &mut self.pipeline_outputs, now),
                };
                fuel += transform.take_fuel();
                let position_after = Position::after(offset, batch.leader_epoch());
                match transformed {
                    Ok(outputs) => {
                        packer.add(offset, outputs, position_after);
                        resume_at = offset + 1;
                        ControlFlow::Continue(())
                    }
                    Err(NotWritten::Refused(problem)) => {
                        let Record { timestamp, body, .. } = record;
                        packer.append(Encoded::Refused(Refusal {
                            problem,
                            offset,
                            timestamp,
                            body: body.to_vec(),
                            position_after,
                        }));
                        resume_at = offset + 1;
                        if rules.stops_at_refusal { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
                    }
                    Err(NotWritten::Held(problem)) => {
                        packer.append(Encoded::Held(problem));
                        ControlFlow::Break(())
                    }
                    Err(NotWritten::NeedsSchema(lookup)) => {
                        packer.append(Encoded::NeedsSchema(lookup));
                        ControlFlow::Break(())
                    }
                }
            });
            self.work += record_bytes;
            if !matches!(read, Ok(ControlFlow::Continue(()))) {
                if let Err(error) = read {
                    packer.append(Encoded::Unreadable(error, resume_at));
                }
                result.resume_at = Some(resume_at);
                break;
            }
            packer.skip_to(*position_after);
            result.finished_batches += 1;
            if batch.codec() != Codec::None {
                let payload_bytes = (batch.size() - HEADER).max(1);
                result.source_compression_ratio = Some(record_bytes.div_ceil(payload_bytes));
            }
        }
        self.work += fuel;
        Reencoded { outputs: packer.finish(), ..result }
    }
}
