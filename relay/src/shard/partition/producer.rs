//! Keeps the producer of a partition's copy in its checkpoint, and lets the copy use a new one once that is stored. It
//! does no I/O.

use kampa_crds::bridge::{Delivery, KafkaBridgeSpec};
use kampa_kafka::batch::ProducerId;

use super::Partition;
use crate::{
    config::repeats,
    engine::{Progress, Resumption},
    model::{producer::LastProducer, topology::Route},
    shard::command::Command,
};

#[derive(Debug, Default)]
pub(super) struct ProducerTracker {
    /// A producer that the copy may not use until it is stored, and that no round of writes has taken yet.
    unstored: Option<ProducerId>,
    /// Such a producer, once the round that stores it has begun.
    storing: Option<ProducerId>,
    /// Whether the running copy's sequence numbers are kept for the next.
    keeps_sequence: bool,
    /// See [`LastProducer::fingerprint`].
    fingerprint: Option<u64>,
}

impl ProducerTracker {
    /// Whether the copy has a producer that needs a new round of writes.
    pub fn needs_round(&self) -> bool {
        self.unstored.is_some()
    }

    /// Whether the copy waits for its producer to be stored, by the round that is under way or by the next.
    pub fn is_waiting(&self) -> bool {
        self.unstored.is_some() || self.storing.is_some()
    }

    /// Has the next round of writes begin at once, and [`Self::is_waiting`] hold until that is stored.
    pub fn await_storing(&mut self, producer: ProducerId) {
        self.unstored = Some(producer);
    }

    pub fn begin_round(&mut self) {
        self.storing = self.unstored.take().or(self.storing);
    }
}

impl Partition {
    /// How a copy that starts now on this route is to go on from the partition's earlier writers.
    pub(super) fn begin_resumption(&mut self, route: &Route, spec: &KafkaBridgeSpec) -> Option<Resumption> {
        self.producer.keeps_sequence = repeats::reads_tail(spec, route.routing);
        self.producer.fingerprint = repeats::fingerprint(spec).filter(|_| !route.may_be_compacted);
        let log = &self.checkpoint().filter(|_| self.producer.keeps_sequence)?.target_log;
        let sequence = log.last_producer.and_then(|last| last.sequence_for(self.producer.fingerprint));
        Some(Resumption {
            producers: log.producers.clone(),
            last_producer: log.last_producer.map(|last| last.sequence.producer),
            // The last copy may have ended before its epoch was stored.
            next_sequence: sequence.filter(|_| !self.producer.is_waiting()).map(|sequence| sequence.next),
            is_repeatable: self.producer.fingerprint.is_some(),
        })
    }

    /// Puts the producer and the sequence number of a report in the checkpoint.
    pub(super) fn track_producer(&mut self, progress: &Progress) {
        if progress.position.is_none() && progress.producer.is_none() {
            return;
        }
        let tracker = &mut self.producer;
        tracker.unstored = progress.producer.or(tracker.unstored);
        self.checkpoint.edit(|checkpoint| {
            let log = &mut checkpoint.target_log;
            match progress.sequence.filter(|_| tracker.keeps_sequence) {
                Some(sequence) => log.last_producer = Some(LastProducer { sequence, fingerprint: tracker.fingerprint }),
                None => log.end_sequence(),
            }
            // A sequence number needs no write of its own: it changes only when the position does.
            progress.producer.is_some_and(|producer| log.add_producer(producer.id) || tracker.keeps_sequence)
        });
    }

    pub(in crate::shard) fn has_unstored_producer(&self) -> bool {
        self.producer.needs_round()
    }

    pub(in crate::shard) fn is_awaiting_producer(&self) -> bool {
        self.producer.is_waiting()
    }

    /// Lets the copy use its producer once that is stored. `is_between_rounds` tells that no round of writes is under way.
    pub(in crate::shard) fn poll_producer(&mut self, delivery: Delivery, is_between_rounds: bool) -> Option<Command> {
        if delivery == Delivery::ExactlyOnce {
            // The checkpoint with the ID is committed in the same transaction as the first records that have it.
            self.producer.unstored = None;
        }
        let producer = self.producer.storing.take_if(|_| is_between_rounds)?;
        Some(Command::AdmitProducer(self.name.clone(), producer))
    }
}
