//! Tells which batches of a `read_committed` fetch belong to aborted transactions. No I/O.

use std::collections::BTreeSet;

use super::Batch;

pub struct AbortedTransactions {
    /// The first offset and the producer ID of each transaction that has not been reached, with the next one last.
    upcoming: Vec<(i64, i64)>,
    /// The producers whose aborted transactions have begun.
    open: BTreeSet<i64>,
}

impl AbortedTransactions {
    /// Takes the first offset and the producer ID of each aborted transaction, as the fetch lists them.
    pub fn new(mut upcoming: Vec<(i64, i64)>) -> Self {
        upcoming.sort_unstable_by(|a, b| b.cmp(a));
        Self { upcoming, open: BTreeSet::new() }
    }

    /// Whether the batch belongs to an aborted transaction. Call this for each batch of the fetch, in order.
    pub fn contains(&mut self, batch: &Batch) -> bool {
        while let Some((_, producer)) = self.upcoming.pop_if(|(first, _)| *first <= batch.last_offset()) {
            self.open.insert(producer);
        }
        match batch.transaction() {
            Some(producer) if batch.ends_transaction() => self.open.remove(&producer),
            Some(producer) => self.open.contains(&producer),
            None => false,
        }
    }
}
