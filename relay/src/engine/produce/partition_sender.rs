//! All that one copy needs to write to one target partition: its leader, its window and its part in a transaction.

use std::time::Instant;

use kampa_kafka::{
    Code, Error, TopicIdPartition, TopicPartition,
    batch::{Batch, ProducerId},
    wire::Leader,
};

use super::{txn_partition::TxnPartition, window::InFlightWindow};
use crate::{
    engine::{
        assignment::CopyId,
        request::{Leaders, RequestId},
    },
    model::{clock::Now, producer::ProducerSequence},
};

/// How many connections each broker gets, since it serves one request of a connection at a time.
const CONNECTIONS_PER_BROKER: u64 = 4;
/// A backlog is spread over only as many connections as get requests of about this size. A request has only one batch of a
/// partition, and costs the relay and the broker as much as several small batches do.
const BYTES_PER_CONNECTION: usize = 128 << 10;

/// Names a partition sender in a request that is in flight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SenderId {
    pub copy: CopyId,
    pub partition: i32,
}

pub struct PartitionSender {
    copy: CopyId,
    partition: TopicIdPartition,
    leader: Option<Leader>,
    /// Which of the connections to the leader it uses. That changes only while the window is empty, so that its batches
    /// arrive in order.
    connection: usize,
    window: InFlightWindow,
    /// Present with `ExactlyOnce`.
    txn: Option<TxnPartition>,
    /// Whether the window has been given the transactional producer's sequence numbers for this partition. Only one
    /// sender at a time can have those.
    has_txn_sequence: bool,
    /// See [`Assignment::stores_producers`](crate::engine::Assignment::stores_producers).
    reports_producers: bool,
    /// Why its last write failed, or could not be sent.
    last_error: Option<Error>,
}

impl PartitionSender {
    pub(super) fn new(
        copy: CopyId,
        partition: TopicIdPartition,
        window: InFlightWindow,
        txn: Option<TxnPartition>,
        reports_producers: bool,
    ) -> Self {
        Self {
            copy,
            partition,
            leader: None,
            connection: (copy.0 % CONNECTIONS_PER_BROKER) as usize,
            window,
            txn,
            has_txn_sequence: false,
            reports_producers,
            last_error: None,
        }
    }

    /// A sender of the same copy, in the same transactions, to another partition of the same topic.
    pub(super) fn sibling(&self, partition: i32, window: InFlightWindow, leaders: &dyn Leaders) -> Self {
        let name = TopicPartition::new(self.partition.name.topic.clone(), partition);
        let partition = TopicIdPartition { name, topic: self.partition.topic };
        let leader = leaders.leader(&partition).ok();
        // It is never paused, since a fan-out that has begun must be finished before a commit.
        let txn = self.txn.as_ref().map(|txn| TxnPartition::new(txn.producer().clone(), false));
        Self { leader, ..Self::new(self.copy, partition, window, txn, false) }
    }

    pub(super) fn id(&self) -> SenderId {
        SenderId { copy: self.copy, partition: self.partition.name.partition }
    }

    pub(super) fn partition(&self) -> &TopicIdPartition {
        &self.partition
    }

    /// The broker that leads the partition, if one is known to.
    pub(super) fn leader(&self) -> Option<i32> {
        self.leader.map(|leader| leader.broker)
    }

    pub(super) fn leader_with_epoch(&self) -> Option<Leader> {
        self.leader
    }

    pub(super) fn connection(&self) -> usize {
        self.connection
    }

    /// Chooses the connection for the next batches, unless some are in the window. `backlog_bytes` is given if the partition
    /// has a backlog on a short link, and is about the size of one batch of each busy partition together.
    pub(super) fn choose_connection(&mut self, backlog_bytes: Option<usize>) {
        if self.window.is_empty() {
            let worthwhile = backlog_bytes.map_or(u64::MAX, |bytes| bytes.div_ceil(BYTES_PER_CONNECTION) as u64);
            self.connection = (self.copy.0 % worthwhile.clamp(1, CONNECTIONS_PER_BROKER)) as usize;
        }
    }

    pub(super) fn window(&self) -> &InFlightWindow {
        &self.window
    }

    pub(super) fn window_mut(&mut self) -> &mut InFlightWindow {
        &mut self.window
    }

    pub(super) fn txn(&self) -> Option<&TxnPartition> {
        self.txn.as_ref()
    }

    pub(super) fn txn_mut(&mut self) -> Option<&mut TxnPartition> {
        self.txn.as_mut()
    }

    /// The producer of its transactions, if it writes in any.
    pub(super) fn txn_producer(&self) -> Option<ProducerId> {
        self.txn.as_ref().map(|txn| txn.producer().id)
    }

    pub(super) fn last_error(&self) -> Option<&Error> {
        self.last_error.as_ref()
    }

    /// Records why the sender cannot send, when no Produce request has said so.
    pub(super) fn set_error(&mut self, error: Error) {
        self.last_error = Some(error);
    }

    /// Since when its first batch has waited. Those that have waited longest are served first.
    pub(super) fn waiting_since(&self) -> Option<Instant> {
        self.window.oldest_unacked().map(|write| write.since)
    }

    /// Gives the window a producer: the transactional one if the sender writes in transactions, or else any idempotent one.
    pub(super) fn assign(&mut self, sequence: ProducerSequence) {
        if self.txn.is_some() {
            self.window.assign_in_transaction(sequence);
            self.has_txn_sequence = true;
        } else {
            self.window.assign(sequence);
        }
        if self.reports_producers {
            self.window.report_producer();
        }
    }

    pub(super) fn has_txn_sequence(&self) -> bool {
        self.has_txn_sequence
    }

    /// Whether it had a transactional producer's sequence number, and has lost it. It is then not known what the open
    /// transaction holds in this partition.
    pub(super) fn has_lost_txn_sequence(&self) -> bool {
        self.has_txn_sequence && self.window.sequence().is_none()
    }

    /// The size of the batch that can be sent now, once the partition has a leader.
    pub(super) fn sendable_bytes(&self, now: Now) -> Option<usize> {
        let bytes = self.window.sendable_bytes(now)?;
        self.txn.as_ref().is_none_or(|txn| txn.allows_send(self.window.is_in_doubt())).then_some(bytes)
    }

    /// Whether all that it has sent is answered, and it has nothing more that it could send now.
    pub(super) fn is_at_rest(&self, now: Now) -> bool {
        self.window.is_at_rest() && (self.leader.is_none() || self.sendable_bytes(now).is_none())
    }

    /// The next batch, which is then in flight in this request.
    pub(super) fn send(&mut self, request: RequestId, now: Now) -> Option<Batch> {
        if let Some(txn) = &mut self.txn {
            txn.end_first_write();
        }
        self.window.send(request, now)
    }

    pub(super) fn handle_response(&mut self, request: RequestId, result: Result<i64, Error>, now: Now) {
        match &result {
            Ok(_) => self.last_error = None,
            // The batches behind one that has failed get OUT_OF_ORDER_SEQUENCE_NUMBER, which would hide the cause.
            Err(error) if error.has_lost_sequence() && self.last_error.is_some() => {}
            Err(error) => self.last_error = Some(error.clone()),
        }
        self.window.handle_response(request, result, now);
    }

    /// Takes the partition's leader from the latest metadata.
    pub(super) fn handle_metadata(&mut self, leaders: &dyn Leaders, now: Now) {
        let leader = leaders.leader(&self.partition);
        // Stale metadata leaves the sender with the leader that it has.
        if self.leader.is_some() && leader.as_ref().is_err_and(|error| error.code == Code::FencedLeaderEpoch) {
            return;
        }
        let former_broker = self.leader();
        self.leader = leader.as_ref().ok().copied();
        if self.leader() != former_broker {
            self.window.handle_leader_change(now);
            self.last_error = None;
        }
        if let Err(error) = leader {
            self.last_error = Some(error);
        }
    }
}
