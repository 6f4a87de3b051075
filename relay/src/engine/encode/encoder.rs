//! Decides, for one partition, which fetched batches are forwarded as they are, which are merged, and which are
//! re-encoded for another reason.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use kampa_kafka::batch::{BatchError, Codec, HEADER};
use kampa_pipeline::{PartitionPipeline, ResolvedSchema};

use super::{
    bisection::Bisection,
    output::{Encoded, OutgoingBatch, Span},
    reencoder::{PartitionInput, Reencoded, Reencoder},
    rules::EncodeRules,
    transform::RecordTransform,
};
use crate::{
    engine::{
        fetch::{FetchQueue, QueuedBatch},
        settings::BatchMode,
    },
    model::{clock::Now, offsets::SourceOffset},
};

/// A compressed batch below this size costs the target's broker more than merging it costs the relay.
const SMALL_COMPRESSED_BYTES: usize = 2 << 10;
/// The same without compression, where merging is nearly free.
const SMALL_UNCOMPRESSED_BYTES: usize = 64 << 10;

pub struct PartitionEncoder {
    transform: RecordTransform,
    bisection: Option<Bisection>,
    /// What is encoded and has not been taken. It comes before all that is in the fetch queue.
    ready: VecDeque<Encoded>,
    ready_cost: usize,
    /// The compression ratio of the last fetched batch that was opened. It estimates the others' without opening them.
    source_compression_ratio: usize,
    /// The compression ratio of the last batch that was built.
    target_compression_ratio: usize,
}

impl PartitionEncoder {
    pub fn new(pipeline: Option<PartitionPipeline>, bisection: Option<Bisection>) -> Self {
        Self {
            transform: RecordTransform::new(pipeline),
            bisection,
            ready: VecDeque::new(),
            ready_cost: 0,
            source_compression_ratio: 1,
            target_compression_ratio: 1,
        }
    }

    /// The memory that its outputs take.
    pub fn cost(&self) -> usize {
        self.ready_cost
    }

    pub fn is_empty(&self) -> bool {
        self.ready.is_empty()
    }

    /// Drops the outputs, since their records are going to be fetched again.
    pub fn clear(&mut self) {
        self.ready = VecDeque::new();
        self.ready_cost = 0;
        self.source_compression_ratio = 1;
        self.target_compression_ratio = 1;
    }

    pub fn shrink_to_fit(&mut self) {
        self.ready.shrink_to_fit();
    }

    pub fn bisection(&self) -> Option<&Bisection> {
        self.bisection.as_ref()
    }

    pub fn set_bisection(&mut self, bisection: Option<Bisection>) {
        self.bisection = bisection;
    }

    /// Takes the answer to an [`Encoded::NeedsSchema`].
    pub fn add_schema(&mut self, schema: ResolvedSchema, now: Now) {
        self.transform.add_schema(schema, now);
    }

    /// How many records the pipeline has filtered out since the last call.
    pub fn take_filtered(&mut self) -> u64 {
        self.transform.take_filtered()
    }

    /// Until when the queue's first batch should wait for others to be merged with, if it should.
    pub fn lingers_until(
        &self,
        queue: &FetchQueue,
        linger: Duration,
        rules: &EncodeRules,
        now: Now,
    ) -> Option<Instant> {
        if !self.is_empty() || queue.has_leading_skip() || queue.cost() >= rules.batch_bytes / 2 {
            return None;
        }
        let first = queue.batches().front()?;
        let until = first.fetched_at + linger;
        (until > now.instant && self.is_worth_merging(first, 0, rules)).then_some(until)
    }

    /// The next output, which is made from the front of `queue` if none is ready. There is none while the queue is empty,
    /// or while there is no room to re-encode its first batch.
    pub fn peek(
        &mut self,
        queue: &mut FetchQueue,
        rules: &EncodeRules,
        reencoder: &mut Reencoder,
        now: Now,
    ) -> Option<&Encoded> {
        if self.ready.is_empty() {
            self.encode_next(queue, rules, reencoder, now);
        }
        self.ready.front()
    }

    /// Removes the output that [`Self::peek`] has shown.
    pub fn pop(&mut self) -> Option<Encoded> {
        let first = self.ready.pop_front()?;
        self.ready_cost -= first.cost();
        Some(first)
    }

    fn encode_next(&mut self, queue: &mut FetchQueue, rules: &EncodeRules, reencoder: &mut Reencoder, now: Now) {
        if let Some(position) = queue.take_leading_skip() {
            return self.push(Encoded::Skip(position));
        }
        let Some(first) = queue.batches().front() else { return };
        let mergeable = self.count_mergeable(queue, rules);
        if mergeable <= 1 && self.can_forward(first, rules) {
            self.forward(queue);
        } else if first.cost() <= rules.send_room || rules.must_fit_room {
            self.reencode(queue, mergeable.max(1), rules, reencoder, now);
        }
    }

    /// How many batches at the front of the queue are worth merging into one.
    fn count_mergeable(&self, queue: &FetchQueue, rules: &EncodeRules) -> usize {
        // In a backlog the number of batches in flight may be the limit, and larger batches then raise the rate.
        let wanted_bytes = if queue.is_backlog() { rules.round_trip_batch_bytes } else { 0 };
        let max_bytes = rules.send_room.min(rules.batch_bytes);
        let mut bytes = 0;
        let mut expected = None;
        let mergeable = queue.batches().iter().take_while(|queued| {
            bytes += queued.batch.size();
            let follows_gap = (expected.replace(SourceOffset(queued.batch.last_offset() + 1)))
                .is_some_and(|expected| rules.splits_before(SourceOffset(queued.batch.first_offset()), expected));
            bytes <= max_bytes && !follows_gap && self.is_worth_merging(queued, wanted_bytes, rules)
        });
        mergeable.count()
    }

    /// Whether a batch is small, or has fewer than `wanted_bytes` of records, or will be opened anyway. In each case, a
    /// second one of its size must fit in a new batch with it.
    fn is_worth_merging(&self, queued: &QueuedBatch, wanted_bytes: usize, rules: &EncodeRules) -> bool {
        let size = queued.batch.size();
        let (is_small, record_bytes) = if queued.batch.codec() == Codec::None {
            (size < SMALL_UNCOMPRESSED_BYTES, size - HEADER)
        } else {
            (size < SMALL_COMPRESSED_BYTES, (size - HEADER) * self.source_compression_ratio)
        };
        (is_small || record_bytes < wanted_bytes || rules.mode == BatchMode::Reencode)
            && record_bytes <= rules.max_batch_bytes() / 2
    }

    /// Whether the target can have this batch's payload as it is.
    fn can_forward(&self, queued: &QueuedBatch, rules: &EncodeRules) -> bool {
        let batch = &queued.batch;
        let is_wanted_whole = queued.from.0 <= batch.first_offset();
        let is_being_bisected =
            self.bisection.as_ref().is_some_and(|bisection| batch.first_offset() <= bisection.offsets.last.0);
        rules.mode == BatchMode::Forward
            && batch.is_forwardable()
            && is_wanted_whole
            && !is_being_bisected
            && rules.codec.is_none_or(|codec| codec == batch.codec())
            && rules.limits.batch_bytes.is_none_or(|limit| batch.size() <= limit)
            && batch.size() <= rules.rate_limit_bytes
            && batch.count() as usize <= rules.batch_records
            && (!rules.must_fit_room || queued.cost() <= rules.send_room)
    }

    fn forward(&mut self, queue: &mut FetchQueue) {
        let Some(QueuedBatch { batch, position_after, .. }) = queue.pop() else { return };
        let spans = smallvec::smallvec![Span {
            first: SourceOffset(batch.first_offset()),
            length: batch.count().into(),
            extra: 0
        }];
        self.push(Encoded::Batch(OutgoingBatch { batch, spans, position_after, uncompressed_bytes: None }));
    }

    /// Re-encodes up to `count` batches from the front of the queue.
    fn reencode(
        &mut self,
        queue: &mut FetchQueue,
        count: usize,
        rules: &EncodeRules,
        reencoder: &mut Reencoder,
        now: Now,
    ) {
        let input = PartitionInput {
            rules,
            transform: &mut self.transform,
            bisection: self.bisection.as_ref(),
            compression_ratio: self.target_compression_ratio,
        };
        let Reencoded { outputs, finished_batches, resume_at, source_compression_ratio } =
            reencoder.run(queue.batches().range(..count), input, now);
        if let Some(ratio) = source_compression_ratio {
            self.source_compression_ratio = ratio.max(1);
        }
        if let Some(ratio) = outputs.iter().find_map(compression_ratio) {
            self.target_compression_ratio = ratio.max(1);
        }
        for _ in 0..finished_batches {
            queue.pop();
        }
        if let Some(offset) = resume_at {
            queue.resume_first_at(offset);
        }

        // A batch with a record that is too large to decompress may have been opened only to be merged.
        let is_too_large = matches!(outputs[..], [Encoded::Unreadable(BatchError::Expansion(_), _)]);
        if is_too_large && queue.batches().front().is_some_and(|first| self.can_forward(first, rules)) {
            return self.forward(queue);
        }
        for (index, encoded) in outputs.into_iter().enumerate() {
            // A hold, a schema lookup or an unreadable batch is kept only if it comes first. Otherwise its record is
            // encoded again once the earlier batches are sent.
            if index == 0 || !encoded.leaves_record_queued() {
                self.push(encoded);
            }
        }
    }

    fn push(&mut self, encoded: Encoded) {
        self.ready_cost += encoded.cost();
        self.ready.push_back(encoded);
    }
}

/// By how much a batch that was built here shrank in compression.
fn compression_ratio(encoded: &Encoded) -> Option<usize> {
    let Encoded::Batch(outgoing) = encoded else { return None };
    Some(outgoing.uncompressed_bytes? / outgoing.batch.size())
}
