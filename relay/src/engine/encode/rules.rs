//! All that decides how one partition's next batch is made. Plain data, which the copy puts together for each batch.

use kampa_kafka::batch::{Codec, HEADER};

use crate::{
    engine::settings::BatchMode,
    model::{offsets::SourceOffset, topic_limits::TopicLimits, topology::Routing},
};

#[derive(Clone, Copy, Debug)]
pub struct EncodeRules {
    pub mode: BatchMode,
    /// Without one, a batch keeps its own codec on the batch lane, and gets lz4 on the record lane.
    pub codec: Option<Codec>,
    /// What the target topic refuses.
    pub limits: TopicLimits,
    pub routing: Routing,
    /// The target partition, unless the records are scattered.
    pub partition: i32,
    /// Whether a refused record ends the copy, so that no record after it need be encoded.
    pub stops_at_refusal: bool,
    /// From this offset on, a batch may hold only records with consecutive source offsets, so that each can keep its own.
    pub splits_at_gaps_from: Option<SourceOffset>,

    /// The most bytes of records in a batch that is built here.
    pub batch_bytes: usize,
    /// The most records in any batch.
    pub batch_records: usize,
    /// The largest batch that the rate limit lets be forwarded as it is.
    pub rate_limit_bytes: usize,
    /// The most bytes that one record may decompress to.
    pub max_record_bytes: usize,
    /// How many bytes of records a batch needs for the round trip to the target not to limit the partition's rate.
    /// In a backlog, smaller batches are merged.
    pub round_trip_batch_bytes: usize,

    /// How many more bytes the copy may have unacknowledged.
    pub send_room: usize,
    /// Whether the next batch must be made to fit `send_room`. That is so if the copy has nothing in flight and a stuck
    /// copy holds the rest of the memory, so that waiting would bring no more room.
    pub must_fit_room: bool,
    /// How many bytes of new batches may be built beyond the size of the fetched ones that they replace.
    pub spare_bytes: usize,
}

impl EncodeRules {
    /// Whether the record at `offset` must begin a new batch, if the offset after the last record is `expected`.
    pub fn splits_before(&self, offset: SourceOffset, expected: SourceOffset) -> bool {
        offset != expected && self.splits_at_gaps_from.is_some_and(|from| offset >= from)
    }

    /// The most bytes of records to put in one batch. Under the target's `max.message.bytes`, it leaves room for the
    /// header, and for what a codec adds to records that do not compress.
    pub fn max_batch_bytes(&self) -> usize {
        match self.limits.batch_bytes {
            Some(limit) => self.batch_bytes.min(limit.saturating_sub(HEADER + limit / 128 + 64)),
            None => self.batch_bytes,
        }
    }
}
