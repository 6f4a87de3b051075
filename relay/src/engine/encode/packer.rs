//! Puts records into new batches. All records that are made of one source record stay in one batch or one fan-out, so
//! that a checkpoint never lies among them.

use std::ops::Range;

use kampa_kafka::batch::{Builder, Codec, HEADER, Record};
use kampa_pipeline::Output;

use super::{
    bisection::Bisection,
    output::{Encoded, FanOutBatches, OutgoingBatch, SourceRange, Span, Spans},
    rules::EncodeRules,
};
use crate::{
    engine::settings::BatchMode,
    model::{
        offsets::{Position, SourceOffset},
        topology::Routing,
    },
};

/// The most memory that the buffer for scattered records keeps between fan-outs.
const RETAINED_BYTES: usize = 2 << 20;

/// The buffers that packers use, one after another.
pub struct PackBuffers {
    builder: Builder,
    /// Scattered records wait here until their fan-out is full, and are then sorted by partition.
    scattered: Vec<ScatteredRecord>,
    scattered_bodies: Vec<u8>,
}

struct ScatteredRecord {
    partition: i32,
    timestamp: i64,
    /// Where its key, value and headers are in `scattered_bodies`.
    body: Range<usize>,
}

impl PackBuffers {
    pub fn new(compression_level: Option<u32>) -> Self {
        Self { builder: Builder::at_level(compression_level), scattered: Vec::new(), scattered_bodies: Vec::new() }
    }
}

/// The batch, or the fan-out, that is being filled.
#[derive(Default)]
struct OpenBatch {
    /// The source records that it has anything of, and how many those are.
    offsets: Option<SourceRange>,
    source_records: usize,
    /// How many records it has, and the most bytes that they take before compression.
    records: usize,
    bytes: usize,
    spans: Spans,
    /// It also moves past records of which nothing is added.
    position_after: Option<Position>,
}

pub struct Packer<'a> {
    buffers: &'a mut PackBuffers,
    rules: &'a EncodeRules,
    bisection: Option<&'a Bisection>,
    codec: Codec,
    /// By how much the records are expected to shrink. It is present only if they come from another codec, so that their
    /// fetched size says nothing of their new one.
    compression_ratio: Option<usize>,
    /// How many fetched batches it has been given records of.
    source_batches: usize,
    open: OpenBatch,
    done: Vec<Encoded>,
    done_cost: usize,
}

impl<'a> Packer<'a> {
    pub fn new(buffers: &'a mut PackBuffers, rules: &'a EncodeRules, bisection: Option<&'a Bisection>) -> Self {
        let default_codec = match rules.mode {
            // Until `begin_source_batch` meets a compressed one.
            BatchMode::Forward => Codec::None,
            BatchMode::Reencode => Codec::Lz4,
        };
        Self {
            buffers,
            rules,
            bisection,
            codec: rules.codec.unwrap_or(default_codec),
            compression_ratio: None,
            source_batches: 0,
            open: OpenBatch::default(),
            done: Vec::new(),
            done_cost: 0,
        }
    }

    /// The next records come from a batch with this codec. `compression_ratio` is that of the partition's last new batch.
    pub fn begin_source_batch(&mut self, codec: Codec, compression_ratio: usize) {
        self.source_batches += 1;
        if self.codec == Codec::None && self.rules.codec.is_none() {
            self.codec = codec;
        }
        if self.codec != codec {
            self.compression_ratio.get_or_insert(compression_ratio);
        }
    }

    /// Whether the packer is still on its first batch, and that has room for this many more bytes of records.
    pub fn first_batch_has_room_for(&self, bytes: usize) -> bool {
        self.done.is_empty() && self.open.bytes + bytes <= self.capacity()
    }

    /// Whether the packer is between two batches, and those that are done take at least this much memory.
    pub fn has_used(&self, allowance: usize) -> bool {
        self.open.records == 0 && self.done_cost > 0 && self.done_cost >= allowance
    }

    /// Closes the open batch, unless it can take these bytes and records of the source record at `offset`.
    pub fn make_room(&mut self, offset: SourceOffset, bytes: usize, records: usize) {
        let open = &self.open;
        if open.records == 0 {
            return;
        }
        let is_cut_by_bisection = self.active_bisection().is_some_and(|bisection| {
            open.source_records >= bisection.records_per_batch && offset >= bisection.offsets.first
        });
        // A plug-in's extra records take the offsets that follow their original's.
        let is_cut_by_gap = open
            .spans
            .last()
            .is_some_and(|span| self.rules.splits_before(offset, span.first + (span.length - span.extra)));
        if is_cut_by_bisection
            || is_cut_by_gap
            || open.bytes + bytes > self.capacity()
            || open.records + records > self.rules.batch_records
        {
            self.close();
        }
    }

    /// Adds all that was made of the source record at `offset`.
    pub fn add<'b>(
        &mut self,
        offset: SourceOffset,
        outputs: impl Iterator<Item = Output<'b>> + Clone,
        position_after: Position,
    ) {
        let mut records = 0;
        let mut bytes = 0;
        for output in outputs.clone() {
            records += 1;
            bytes += output.record.size();
        }
        if records == 0 {
            return self.skip_to(position_after);
        }
        self.make_room(offset, bytes, records);
        let open = &mut self.open;
        open.offsets.get_or_insert(SourceRange::one_record(offset)).last = offset;
        open.source_records += 1;
        open.records += records;
        open.position_after = Some(position_after);

        let PackBuffers { builder, scattered, scattered_bodies } = &mut *self.buffers;
        if self.rules.routing == Routing::Scattered {
            for Output { partition, record } in outputs {
                let start = scattered_bodies.len();
                scattered_bodies.extend_from_slice(record.body);
                scattered.push(ScatteredRecord {
                    partition,
                    timestamp: record.timestamp,
                    body: start..scattered_bodies.len(),
                });
            }
            open.bytes += bytes;
            return;
        }
        for output in outputs {
            builder.push(output.record);
        }
        open.bytes = builder.size();
        let extra = records as i64 - 1;
        match open.spans.last_mut() {
            Some(span) if span.first + span.length == offset && span.extra == 0 => {
                span.length += 1;
                span.extra = extra;
            }
            _ => open.spans.push(Span { first: offset, length: 1, extra }),
        }
    }

    /// There is nothing more to pack before this position.
    pub fn skip_to(&mut self, position: Position) {
        let is_after_refusal = self.open.position_after.is_none()
            && matches!(self.done.last(), Some(Encoded::Refused(refusal)) if refusal.position_after == position);
        // A refusal moves the position itself, once it has been dealt with.
        if !is_after_refusal {
            self.open.position_after = Some(position);
        }
    }

    /// Closes the open batch, and adds something that is not a batch after it.
    pub fn append(&mut self, encoded: Encoded) {
        self.close();
        self.push(encoded);
    }

    pub fn finish(mut self) -> Vec<Encoded> {
        self.close();
        self.done
    }

    /// The most bytes of records for the open batch.
    fn capacity(&self) -> usize {
        let room = self.rules.send_room;
        let fitting = if self.rules.must_fit_room {
            // The span of a tiny record can take more memory than the record.
            room / 4
        } else if self.codec == Codec::None {
            room - room / 8
        } else {
            // Records that keep their codec compress to about their fetched size, for which the encoder has found room.
            self.compression_ratio.map_or(usize::MAX, |ratio| room.saturating_mul(ratio))
        };
        self.rules.max_batch_bytes().min(fitting)
    }

    /// The bisection, if the open batch does not begin after its records.
    fn active_bisection(&self) -> Option<&Bisection> {
        let first = self.open.offsets?.first;
        self.bisection.filter(|bisection| first <= bisection.offsets.last)
    }

    fn close(&mut self) {
        let is_isolated = self.open.source_records == 1
            && self.active_bisection().is_some_and(|bisection| bisection.records_per_batch == 1);
        let OpenBatch { offsets, spans, position_after, .. } = std::mem::take(&mut self.open);
        let Some(position_after) = position_after else { return };
        let encoded = match offsets {
            None => Encoded::Skip(position_after),
            Some(offsets) if self.rules.routing == Routing::Scattered => {
                let batches = self.build_scattered(position_after, is_isolated);
                Encoded::FanOut(FanOutBatches { batches, offsets, position_after })
            }
            Some(_) => Encoded::Batch(self.build(spans, position_after, is_isolated)),
        };
        self.push(encoded);
    }

    /// Makes a batch for each partition of the scattered records. The sort is stable, so each keeps the source's order.
    fn build_scattered(&mut self, position_after: Position, is_isolated: bool) -> Vec<(i32, OutgoingBatch)> {
        let mut scattered = std::mem::take(&mut self.buffers.scattered);
        scattered.sort_by_key(|record| record.partition);
        let mut batches = Vec::new();
        for records in scattered.chunk_by(|one, other| one.partition == other.partition) {
            for record in records {
                let body = &self.buffers.scattered_bodies[record.body.clone()];
                self.buffers.builder.push(Record { offset: 0, timestamp: record.timestamp, body });
            }
            batches.push((records[0].partition, self.build(Spans::new(), position_after, is_isolated)));
        }
        self.buffers.scattered_bodies.clear();
        self.buffers.scattered_bodies.shrink_to(RETAINED_BYTES);
        batches
    }

    /// Compresses the records that are in the builder. `is_isolated` says that a bisection sends this one record alone.
    fn build(&mut self, spans: Spans, position_after: Position, is_isolated: bool) -> OutgoingBatch {
        let uncompressed_bytes = self.buffers.builder.size();
        let is_over_limit = self.rules.limits.batch_bytes.is_some_and(|limit| HEADER + uncompressed_bytes > limit);
        // `max.message.bytes` applies to the compressed batch. So a record that may be too large gets a strong codec,
        // unless the user has named one. Every client reads gzip.
        let needs_gzip = (is_isolated || is_over_limit) && self.rules.codec.is_none() && self.codec != Codec::Zstd;
        // Merged records compress better than they did in their small batches, even at the fastest level.
        let is_merged =
            self.rules.mode == BatchMode::Forward && self.source_batches > 1 && self.compression_ratio.is_none();
        let batch = if needs_gzip {
            self.buffers.builder.finish(Codec::Gzip)
        } else if is_merged {
            self.buffers.builder.finish_quickly(self.codec)
        } else {
            self.buffers.builder.finish(self.codec)
        };
        OutgoingBatch { batch, spans, position_after, uncompressed_bytes: Some(uncompressed_bytes) }
    }

    fn push(&mut self, encoded: Encoded) {
        self.done_cost += encoded.cost();
        self.done.push(encoded);
    }
}
