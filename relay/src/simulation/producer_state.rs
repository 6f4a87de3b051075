//! What a partition's leader remembers of idempotent producers, and how it checks their sequence numbers (KIP-98).

use std::collections::{BTreeMap, VecDeque};

use kampa_kafka::{
    Code,
    batch::{ProducerId, sequence_after},
};

/// How many of a producer's batches a broker remembers.
const REMEMBERED_BATCHES: usize = 5;

struct Stored {
    sequence: i32,
    records: i64,
    offset: i64,
}

#[derive(Default)]
pub struct ProducerState(BTreeMap<ProducerId, VecDeque<Stored>>);

impl ProducerState {
    /// Returns the offset that the batch has already, if it is a duplicate. Otherwise it is to be appended at `log_end`.
    pub fn check(
        &mut self,
        producer: ProducerId,
        sequence: i32,
        records: i64,
        log_end: i64,
    ) -> Result<Option<i64>, Code> {
        if self.0.keys().any(|known| known.id == producer.id && known.epoch > producer.epoch) {
            return Err(Code::InvalidProducerEpoch);
        }
        let is_new_epoch = !self.0.contains_key(&producer) && self.0.keys().any(|known| known.id == producer.id);
        if is_new_epoch && sequence != 0 {
            return Err(Code::OutOfOrderSequenceNumber);
        }
        let batches = self.0.entry(producer).or_default();
        // A duplicate is recognised by its sequence numbers alone.
        if let Some(stored) = batches.iter().find(|stored| stored.sequence == sequence && stored.records == records) {
            return Ok(Some(stored.offset));
        }
        // A producer that the broker does not know may begin at any sequence number.
        if batches.back().is_some_and(|last| sequence_after(last.sequence, last.records) != sequence) {
            return Err(Code::OutOfOrderSequenceNumber);
        }
        if batches.len() == REMEMBERED_BATCHES {
            batches.pop_front();
        }
        batches.push_back(Stored { sequence, records, offset: log_end });
        Ok(None)
    }

    /// A producer expires by its last record's timestamp, so one that copies old records can be forgotten at any time.
    pub fn forget(&mut self) {
        self.0.clear();
    }

    /// A broker that loads its snapshot of the producers has only the last batch of each.
    pub fn restart(&mut self) {
        for batches in self.0.values_mut() {
            batches.drain(..batches.len().saturating_sub(1));
        }
    }
}
