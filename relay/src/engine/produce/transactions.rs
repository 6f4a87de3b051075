//! Coordinates the copies that write in a shard's transactions (KIP-98). The shard itself begins and commits those.
//!
//! - A shard's copies share one producer. So a partition's sequence numbers pass from sender to sender, and only one
//!   sender has them at a time.
//! - A sender may write only once AddPartitionsToTxn has put its partition in the open transaction.
//! - Before a commit, the copies pause until all that they have sent is answered and reported. Whatever is in the
//!   transaction is then in the checkpoint that is committed with it.
//! - If it is not known what a transaction holds, its producer is poisoned and commits nothing more. The shard then
//!   claims again with a higher producer epoch, which aborts the transaction.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    time::Duration,
};

use kampa_kafka::{Code, Error, TopicId, TopicPartition, batch::ProducerId};

use super::{
    partition_sender::{PartitionSender, SenderId},
    txn_partition::TxnPartition,
    writer::{CopyWriter, active_senders, find_sender},
};
use crate::{
    engine::{
        assignment::CopyId,
        copy_map::CopyMap,
        request::{Action, Request, TransactionalProducer},
    },
    model::{clock::Now, producer::ProducerSequence},
};

/// How long a coordinator that has answered UNKNOWN_TOPIC_OR_PARTITION is given to learn of a new topic.
const NEW_TOPIC_BACKOFF: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Open,
    /// The shard wants to commit, and waits for its copies to come to rest.
    Pausing,
    /// The shard has been told that they have, and commits.
    Paused,
}

/// One shard's producer.
#[derive(Default)]
struct ShardTransaction {
    phase: Phase,
    /// The senders whose partitions are in the AddPartitionsToTxn request that is in flight, if one is.
    adding: Option<Vec<SenderId>>,
    /// The partitions whose sequence numbers a sender has now.
    in_use: HashSet<TopicPartition>,
    /// For other partitions that the producer has written to, the next sequence number.
    released: HashMap<TopicPartition, (TopicId, i32)>,
}

#[derive(Default)]
pub struct ShardTransactions {
    by_producer: BTreeMap<ProducerId, ShardTransaction>,
    /// The producers that were poisoned since the last poll, each with the cause.
    poisoned: Vec<(ProducerId, Error)>,
}

impl ShardTransactions {
    /// The part that a new copy has in this producer's transactions.
    pub fn join(&mut self, producer: TransactionalProducer) -> TxnPartition {
        let is_paused = self.by_producer.entry(producer.id).or_default().phase != Phase::Open;
        TxnPartition::new(producer, is_paused)
    }

    /// Tells a copy whether its shard is pausing. A copy misses each pause and resumption while it is idle.
    pub fn update_pause(&self, writer: &mut CopyWriter) {
        if let Some(txn) = writer.txn_mut()
            && let Some(transaction) = self.by_producer.get(&txn.producer().id)
        {
            txn.set_paused(transaction.phase != Phase::Open);
        }
    }

    /// Takes back the sequence number of a copy that has ended.
    pub fn leave(&mut self, writer: &CopyWriter) {
        self.release(writer.primary());
    }

    /// Takes back the sequence number of a sender that has finished, if it had one.
    pub fn release(&mut self, sender: &PartitionSender) {
        if !sender.has_txn_sequence() || !self.check_sequence(sender) {
            return;
        }
        if let Some(sequence) = sender.window().sequence()
            && let Some(transaction) = self.by_producer.get_mut(&sequence.producer)
        {
            let partition = sender.partition();
            transaction.in_use.remove(&partition.name);
            transaction.released.insert(partition.name.clone(), (partition.topic, sequence.next));
        }
    }

    /// Has this producer's copies begin no new write, so that the shard can commit.
    pub fn pause(&mut self, producer: ProducerId, writers: &mut CopyMap<impl AsMut<CopyWriter>>) {
        self.by_producer.entry(producer).or_default().phase = Phase::Pausing;
        for txn in writers_of(producer, writers).filter_map(CopyWriter::txn_mut) {
            txn.set_paused(true);
        }
    }

    /// The producers that are pausing, and whose copies have come to rest. Each is to be [`Self::mark_paused`] once those
    /// have reported.
    pub fn at_rest(&self, writers: &mut CopyMap<impl AsMut<CopyWriter>>, now: Now) -> Vec<ProducerId> {
        let mut at_rest = Vec::new();
        for (&producer, transaction) in &self.by_producer {
            if transaction.phase == Phase::Pausing
                && transaction.adding.is_none()
                && writers_of(producer, writers).all(|writer| writer.is_at_rest(now))
            {
                at_rest.push(producer);
            }
        }
        at_rest
    }

    /// From now until [`Self::resume`], this producer's copies send nothing at all.
    pub fn mark_paused(&mut self, producer: ProducerId, writers: &mut CopyMap<impl AsMut<CopyWriter>>) {
        self.set_phase(producer, Phase::Paused);
        for txn in writers_of(producer, writers).filter_map(CopyWriter::txn_mut) {
            txn.end_first_write();
        }
    }

    /// The transaction is committed, so this producer's copies may write in the next.
    pub fn resume(&mut self, producer: ProducerId, writers: &mut CopyMap<impl AsMut<CopyWriter>>) {
        self.set_phase(producer, Phase::Open);
        for writer in writers_of(producer, writers) {
            writer.resume();
        }
    }

    /// Makes sure that this producer's open transaction is never committed.
    pub fn poison(&mut self, producer: ProducerId, message: String) {
        if self.by_producer.remove(&producer).is_some() {
            self.poisoned.push((producer, Error::new(Code::InvalidTransactionalState, message)));
        }
    }

    /// This producer has been poisoned outside the engine, or its shard has been let go.
    pub fn forget(&mut self, producer: ProducerId) {
        self.by_producer.remove(&producer);
    }

    /// Returns the producers to poison, and the AddPartitionsToTxn requests for the partitions that have a batch to send.
    pub fn poll(&mut self, writers: &mut CopyMap<impl AsMut<CopyWriter>>, now: Now) -> Vec<Action> {
        let mut requests = Vec::new();
        if !self.by_producer.is_empty() {
            self.assign_sequences(writers);
            for sender in active_senders(writers) {
                self.check_sequence(sender);
            }
            requests = self.add_partitions(writers, now);
        }
        let poisoned = self.poisoned.drain(..).map(|(producer, cause)| Action::Poison(producer, cause));
        poisoned.chain(requests.into_iter().map(Action::Send)).collect()
    }

    /// Takes the response to AddPartitionsToTxn. Returns the copies that may not write to their target topic.
    pub fn handle_added(
        &mut self,
        producer: ProducerId,
        result: Result<Vec<(TopicPartition, Error)>, Error>,
        writers: &mut CopyMap<impl AsMut<CopyWriter>>,
        now: Now,
    ) -> Vec<(CopyId, Error)> {
        let senders = self.by_producer.get_mut(&producer).and_then(|transaction| transaction.adding.take());
        // An error of the whole request has poisoned the producer, which its shard sees.
        let (Some(senders), Ok(refused)) = (senders, result) else { return Vec::new() };
        let refused: HashMap<TopicPartition, Error> = refused.into_iter().collect();
        let mut denied = Vec::new();
        for id in senders {
            let Some(sender) = find_sender(writers, id) else { continue };
            match refused.get(&sender.partition().name) {
                Some(error) if error.is_denied() => denied.push((id.copy, error.clone())),
                Some(_) => sender.window_mut().defer(now.instant + NEW_TOPIC_BACKOFF),
                None => {
                    if let Some(txn) = sender.txn_mut() {
                        txn.handle_added();
                    }
                }
            }
        }
        denied
    }

    /// Gives each partition's sequence numbers, if they are free, to the sender that has waited longest for them.
    fn assign_sequences(&mut self, writers: &mut CopyMap<impl AsMut<CopyWriter>>) {
        let mut waiting: Vec<&mut PartitionSender> = active_senders(writers)
            .filter(|sender| sender.txn().is_some() && !sender.has_txn_sequence() && !sender.window().is_empty())
            .collect();
        waiting.sort_by_key(|sender| sender.waiting_since());
        for sender in waiting {
            let Some(producer) = sender.txn_producer() else { continue };
            let Some(transaction) = self.by_producer.get_mut(&producer) else { continue };
            let partition = sender.partition();
            if transaction.in_use.insert(partition.name.clone()) {
                let next = match transaction.released.remove(&partition.name) {
                    Some((topic, next)) if !topic.differs_from(partition.topic) => next,
                    _ => 0,
                };
                sender.assign(ProducerSequence { producer, next });
            }
        }
    }

    /// Poisons the producer of a sender that no longer knows its next sequence number. Returns whether it still knows it.
    fn check_sequence(&mut self, sender: &PartitionSender) -> bool {
        let Some(producer) = sender.txn_producer().filter(|_| sender.has_lost_txn_sequence()) else { return true };
        self.poison(producer, format!("it is not known what the target has stored in {}", sender.partition().name));
        false
    }

    /// One request for each producer that has none in flight.
    fn add_partitions(&mut self, writers: &mut CopyMap<impl AsMut<CopyWriter>>, now: Now) -> Vec<Request> {
        let mut wanted: BTreeMap<ProducerId, Vec<&PartitionSender>> = BTreeMap::new();
        for sender in active_senders(writers) {
            // A partition without a leader could not take the commit marker, and would keep the transaction from ending.
            if sender.txn().is_some_and(TxnPartition::needs_adding)
                && sender.leader().is_some()
                && sender.window().sendable_bytes(now).is_some()
                && let Some(producer) = sender.txn_producer()
            {
                wanted.entry(producer).or_default().push(sender);
            }
        }
        let mut requests = Vec::new();
        for (producer, senders) in wanted {
            if let Some(transaction) = self.by_producer.get_mut(&producer)
                && transaction.adding.is_none()
            {
                transaction.adding = Some(senders.iter().map(|sender| sender.id()).collect());
                let partitions = senders.iter().map(|sender| sender.partition().name.clone()).collect();
                requests.push(Request::AddPartitionsToTxn { producer, partitions });
            }
        }
        requests
    }

    fn set_phase(&mut self, producer: ProducerId, phase: Phase) {
        if let Some(transaction) = self.by_producer.get_mut(&producer) {
            transaction.phase = phase;
        }
    }
}

/// The writers of the active copies that write in this producer's transactions.
fn writers_of(
    producer: ProducerId,
    writers: &mut CopyMap<impl AsMut<CopyWriter>>,
) -> impl Iterator<Item = &mut CopyWriter> {
    writers.active_mut().map(AsMut::as_mut).filter(move |writer| writer.txn_producer() == Some(producer))
}
