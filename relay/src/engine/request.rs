//! What the engine asks its driver to do, and the responses that the driver hands back. Plain data.
//!
//! The driver answers every [`Request`] exactly once, with an error if need be, and in any order.

use std::{collections::BTreeSet, sync::Arc};

use kampa_kafka::{
    Error, TopicIdPartition, TopicPartition,
    batch::{Batch, ProducerId},
    wire::{EpochEnd, FetchLimits, FetchPartition, FetchedPartition, Leader, Metadata, SessionFetch, SessionFetched},
};
use kampa_pipeline::{Failure, ResolvedSchema, SchemaLookup};

use super::assignment::CopyId;
use crate::{
    config::lane::LaneDecision,
    model::{alignment::MarkerWriter, side::Side},
};

/// Ties a response to its request, so that a late response is not taken for that of a retry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct RequestId(pub u64);

impl RequestId {
    /// Counts on by one, and returns the new ID.
    pub fn issue(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

/// The producer of one shard's transactions (KIP-98). A shard's next owner has the same transactional ID, with a higher
/// producer epoch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TransactionalProducer {
    pub id: ProducerId,
    pub transactional_id: Arc<str>,
}

/// How a gap in the offsets is filled with transaction markers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MarkerMethod {
    /// Many in one request, which needs a right on the cluster.
    WriteTxnMarkers,
    /// One transaction of this producer for each, which is much slower.
    EmptyTransactions(ProducerId),
}

#[derive(Debug)]
pub enum Action {
    Send(Request),
    /// This producer's copies have paused, and have reported all that they wrote in the open transaction.
    Paused(ProducerId),
    /// It is not known what this producer's open transaction holds, so it must never be committed. The engine has
    /// already forgotten the producer.
    Poison(ProducerId, Error),
    /// The engine has changed to the record lane.
    LaneChanged(LaneDecision),
}

#[derive(Debug)]
pub enum Request {
    Metadata {
        side: Side,
        topics: Vec<Arc<str>>,
    },
    /// To the source. The broker fills the response in the order of the partitions (KIP-74). It serves one
    /// request of a `connection` number at a time.
    Fetch {
        id: RequestId,
        broker: i32,
        connection: usize,
        partitions: Vec<FetchPartition>,
        limits: FetchLimits,
    },
    /// To the source, in a fetch session (KIP-227).
    SessionFetch {
        id: RequestId,
        broker: i32,
        connection: usize,
        fetch: SessionFetch,
        limits: FetchLimits,
    },
    /// To the source.
    OffsetForLeaderEpoch {
        id: RequestId,
        broker: i32,
        partitions: Vec<FetchPartition>,
    },
    /// OffsetForLeaderEpoch to the target, for each partition's current leader epoch. That epoch ends at the log end
    /// offset, which counts the batches above the high watermark too.
    LogEnds {
        id: RequestId,
        broker: i32,
        partitions: Vec<FetchPartition>,
    },
    /// A Fetch from the leader of target partitions, which does not wait for records.
    FetchTail {
        id: RequestId,
        broker: i32,
        partitions: Vec<FetchPartition>,
        limits: FetchLimits,
    },
    /// To the target, for an idempotent producer without transactions.
    InitProducerId,
    /// To the target. Requests keep their order only among those with the same broker and `connection` number.
    Produce {
        id: RequestId,
        broker: i32,
        connection: usize,
        batches: Vec<(TopicIdPartition, Batch)>,
        transactional_id: Option<Arc<str>>,
    },
    /// To the target's transaction coordinator.
    AddPartitionsToTxn {
        producer: ProducerId,
        partitions: BTreeSet<TopicPartition>,
    },
    /// Appends one batch to the dead letter topic, in this producer's transaction if there is one. The driver finds the
    /// leader, and retries.
    DeadLetter {
        copy: CopyId,
        partition: TopicPartition,
        batch: Batch,
        producer: Option<ProducerId>,
    },
    /// Finds out how the target lets markers be written to a partition. If that is by empty transactions, it fences their
    /// earlier producers, which can add a marker.
    PrepareMarkers {
        copy: CopyId,
        partition: TopicPartition,
    },
    /// Appends markers to a target partition. The driver finds the leader or the coordinator, and repeats nothing.
    WriteMarkers {
        copy: CopyId,
        partition: TopicPartition,
        method: MarkerMethod,
        writer: MarkerWriter,
        count: usize,
    },
    /// To the schema registries.
    ResolveSchema {
        copy: CopyId,
        lookup: SchemaLookup,
    },
}

/// The response to the [`Request`] of the same name. A list has a result for each partition, in the request's order.
pub enum Response {
    Metadata(Side, Result<Box<dyn Leaders>, Error>),
    Fetch(RequestId, Vec<Result<FetchedPartition, Error>>),
    SessionFetch(RequestId, Result<SessionFetched, Error>),
    OffsetForLeaderEpoch(RequestId, Vec<Result<EpochEnd, Error>>),
    LogEnds(RequestId, Vec<Result<EpochEnd, Error>>),
    FetchTail(RequestId, Vec<Result<FetchedPartition, Error>>),
    InitProducerId(Result<ProducerId, Error>),
    /// With the base offset of each batch.
    Produce(RequestId, Vec<Result<i64, Error>>),
    /// With the partitions that the coordinator refused. An error of the whole request has poisoned the producer.
    AddPartitionsToTxn(ProducerId, Result<Vec<(TopicPartition, Error)>, Error>),
    DeadLetter(CopyId, Result<(), Error>),
    PrepareMarkers(CopyId, Result<MarkerMethod, Error>),
    WriteMarkers(CopyId, Result<(), Error>),
    ResolveSchema(CopyId, Result<ResolvedSchema, Failure>),
}

/// What the engine reads of a Metadata response.
pub trait Leaders: Send {
    /// The error is FENCED_LEADER_EPOCH if the response has a lower leader epoch for the partition than was seen before.
    /// The leader that was known before then still holds (KIP-320).
    fn leader(&self, partition: &TopicIdPartition) -> Result<Leader, Error>;

    /// Whether any partition has such a lower epoch.
    fn is_stale(&self) -> bool;
}

impl Leaders for Metadata {
    fn leader(&self, partition: &TopicIdPartition) -> Result<Leader, Error> {
        Metadata::leader(self, partition)
    }

    fn is_stale(&self) -> bool {
        Metadata::is_stale(self)
    }
}
