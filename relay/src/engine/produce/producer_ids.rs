//! Finds an idempotent producer for each partition sender that writes outside transactions.
//!
//! A producer's sequence numbers begin at 0 in each partition, so one ID can be given to each partition once. A second
//! sender to a partition either goes on from one that has finished, or needs a new ID from InitProducerId. A sender
//! that knows its partition's last producer raises that one's epoch instead, which a client may do by itself (KIP-360).

use std::{
    collections::{HashMap, HashSet},
    time::Instant,
};

use kampa_kafka::{TopicId, TopicPartition, batch::ProducerId, wire::Backoff};

use super::partition_sender::PartitionSender;
use crate::{
    engine::request::Request,
    model::{clock::Now, producer::ProducerSequence},
};

enum CurrentId {
    /// InitProducerId has failed so many times in a row, and is sent when an ID is next needed after `retry_at`.
    Missing {
        failures: u32,
        retry_at: Instant,
    },
    Requested {
        failures: u32,
    },
    /// With the partitions that it has been given to.
    Known {
        producer: ProducerId,
        used_for: HashSet<TopicPartition>,
    },
}

/// Where a sender that has finished left off.
struct Released {
    topic: TopicId,
    sequence: ProducerSequence,
}

pub struct ProducerIds {
    current: CurrentId,
    released: HashMap<TopicPartition, Vec<Released>>,
    retry: Backoff,
}

impl ProducerIds {
    pub fn new(retry: Backoff, now: Now) -> Self {
        Self { current: CurrentId::Missing { failures: 0, retry_at: now.instant }, released: HashMap::new(), retry }
    }

    /// Gives the sender a producer if there is one for its partition. Otherwise it returns InitProducerId, if that is due.
    pub fn assign(&mut self, sender: &mut PartitionSender, now: Now) -> Option<Request> {
        if let Some(producer) = sender.window().next_epoch() {
            sender.assign(ProducerSequence { producer, next: 0 });
            return None;
        }
        let partition = sender.partition();
        // A topic that was created again knows nothing of the old one's producers.
        if let Some(released) = self.released.get_mut(&partition.name).and_then(Vec::pop)
            && !released.topic.differs_from(partition.topic)
        {
            sender.assign(released.sequence);
            return None;
        }
        let failures = match &mut self.current {
            CurrentId::Known { producer, used_for } => {
                if used_for.insert(partition.name.clone()) {
                    sender.assign(ProducerSequence { producer: *producer, next: 0 });
                    return None;
                }
                0
            }
            CurrentId::Missing { failures, retry_at } if now.instant >= *retry_at => *failures,
            CurrentId::Missing { .. } | CurrentId::Requested { .. } => return None,
        };
        self.current = CurrentId::Requested { failures };
        Some(Request::InitProducerId)
    }

    /// Keeps the sequence number of a sender that has finished, if that is known, for a later one to go on from.
    pub fn release(&mut self, sender: &PartitionSender) {
        if let Some(sequence) = sender.window().sequence() {
            let partition = sender.partition();
            self.released
                .entry(partition.name.clone())
                .or_default()
                .push(Released { topic: partition.topic, sequence });
        }
    }

    pub fn handle_new_id(&mut self, producer: ProducerId) {
        self.current = CurrentId::Known { producer, used_for: HashSet::new() };
    }

    /// InitProducerId has failed.
    pub fn handle_failure(&mut self, now: Now) {
        let failures = if let CurrentId::Requested { failures } = self.current { failures + 1 } else { 1 };
        self.current = CurrentId::Missing { failures, retry_at: now.instant + self.retry.after(failures) };
    }
}
