//! The parts of a bridge's configuration that the engine obeys. They do not change while it runs.

use std::{sync::Arc, time::Duration};

use kampa_crds::{
    bridge::{Acks, Isolation, RefusedRecord},
    limits::RECORD_BYTES,
    shaping::Stamp,
    tuning::LaneChoice,
};
use kampa_kafka::{
    batch::Codec,
    wire::{Backoff, FetchLimits, Options},
};
use kampa_pipeline::Pipeline;

use crate::{
    config::BridgeConfig,
    model::{
        problem::Problem,
        side::{ClusterIds, Side},
    },
};

/// How many batches a partition may have in flight. A broker remembers the last five of each producer, and can
/// recognise a retry of those alone.
pub const MAX_IN_FLIGHT: usize = 5;
/// How long the record lane waits for more records to fill a batch, unless `tuning.produce.linger` is set.
const RECORD_LANE_LINGER: Duration = Duration::from_millis(5);

/// What the engine does with a fetched batch. Users know the two modes as lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BatchMode {
    /// The batch lane: a batch is sent on as it came, under a new header, wherever the target can take it so.
    Forward,
    /// The record lane: every batch is opened, and its records go into new ones.
    Reencode,
}

pub struct EngineSettings {
    pub cluster_ids: ClusterIds,
    /// The mode to begin in.
    pub mode: BatchMode,
    /// Whether `tuning.lane` forbids a change to the record lane.
    pub insists_on_batch_lane: bool,
    /// `tuning.buffer`: the bound on the memory that records take.
    pub buffer_bytes: usize,
    pub fetch: FetchSettings,
    pub encode: EncodeSettings,
    pub acks: Acks,
    /// Whether the pipeline gives each record the time at which it is copied.
    pub stamps_records: bool,
    pub on_refused: RefusedRecord,
    pub dead_letter_topic: Option<String>,
    pub source: ClientTimers,
    pub target: ClientTimers,
}

#[derive(Clone, Copy, Debug)]
pub struct FetchSettings {
    pub min_bytes: usize,
    /// `tuning.fetch.maxBytes`, if it is set. Otherwise the size of a fetch follows from the buffer.
    pub max_bytes: Option<usize>,
    /// The client property `max.partition.fetch.bytes`, if it is set.
    pub partition_max_bytes: Option<usize>,
    pub max_wait: Duration,
    pub read_committed: bool,
}

impl FetchSettings {
    /// The limits of a request for this many bytes.
    pub fn limits(&self, max_bytes: usize) -> FetchLimits {
        FetchLimits {
            min_bytes: self.min_bytes,
            max_bytes,
            max_wait: self.max_wait,
            committed_only: self.read_committed,
        }
    }
}

pub struct EncodeSettings {
    /// There is none for a bridge that leaves its records as they are.
    pub pipeline: Option<Arc<Pipeline>>,
    /// The codec that `target.compression` names, unless that is `Auto`.
    pub codec: Option<Codec>,
    pub compression_level: Option<u32>,
    pub batch_bytes: usize,
    /// The client property `batch.num.messages`, if it is set.
    pub batch_records: Option<usize>,
    pub linger: Option<Duration>,
}

/// The client properties that time the requests to one cluster.
#[derive(Clone, Copy, Debug)]
pub struct ClientTimers {
    pub retry: Backoff,
    /// How old the metadata may get while nothing suggests that it is stale.
    pub metadata_max_age: Duration,
}

impl EngineSettings {
    pub fn new(config: &BridgeConfig, cluster_ids: ClusterIds) -> Result<Self, Problem> {
        let spec = &config.spec;
        let lane = config.lane()?.lane;
        let source = config.options(Side::Source)?;
        let target = config.options(Side::Target)?;
        let timers =
            |options: &Options| ClientTimers { retry: options.retry, metadata_max_age: options.metadata_interval };
        Ok(Self {
            cluster_ids,
            mode: if lane == LaneChoice::Batch { BatchMode::Forward } else { BatchMode::Reencode },
            insists_on_batch_lane: spec.tuning.lane == LaneChoice::Batch,
            buffer_bytes: spec.tuning.buffer.0,
            fetch: FetchSettings {
                min_bytes: spec.tuning.fetch.min_bytes.0,
                max_bytes: spec.tuning.fetch.max_bytes.map(|size| size.0),
                partition_max_bytes: source.partition_fetch_bytes,
                max_wait: spec.tuning.fetch.max_wait.0,
                read_committed: spec.source.isolation == Isolation::ReadCommitted,
            },
            encode: EncodeSettings {
                pipeline: config.pipeline()?.cloned(),
                codec: config.codec(),
                compression_level: target.compression_level,
                batch_bytes: spec.tuning.produce.batch_bytes.0,
                batch_records: target.batch_records,
                linger: spec.tuning.produce.linger.map(|linger| linger.0),
            },
            acks: spec.target.acks,
            stamps_records: spec.transform.timestamp == Stamp::Now,
            on_refused: spec.on_error.refused_record,
            dead_letter_topic: spec.on_error.dead_letter_topic.clone(),
            source: timers(&source),
            target: timers(&target),
        })
    }

    /// Whether batches are written with a producer ID and sequence numbers (KIP-98), which needs `acks=all`.
    pub fn is_idempotent(&self) -> bool {
        self.acks == Acks::All
    }

    /// The most bytes that one record may decompress to.
    pub fn max_record_bytes(&self) -> usize {
        self.buffer_bytes.max(RECORD_BYTES)
    }

    /// How long a small batch waits for others to be merged with.
    pub fn linger(&self, mode: BatchMode) -> Option<Duration> {
        match mode {
            BatchMode::Forward => self.encode.linger,
            BatchMode::Reencode => Some(self.encode.linger.unwrap_or(RECORD_LANE_LINGER)),
        }
    }
}
