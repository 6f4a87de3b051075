//! Fetches a range of offsets for the headers of its batches, which tell among other things who wrote them.

use std::{ops::Range, time::Duration};

use super::Admin;
use crate::{
    batch::{AbortedTransactions, Batch},
    error::{Code, Error},
    types::TopicIdPartition,
    wire::{FetchLimits, FetchPartition},
};

/// A short range is fetched with little of what follows it. A batch that is larger still comes whole.
const FIRST_FETCH_BYTES: usize = 16 << 10;
const FETCH_BYTES: usize = 1 << 20;
/// One call ends after this many fetches, so that a long range does not keep others waiting.
const MAX_FETCHES: usize = 16;

/// Consecutive offsets that one producer wrote.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Written {
    pub offsets: Range<i64>,
    /// The producer ID. `None` for a producer that is not idempotent.
    pub producer: Option<i64>,
}

/// The records that a `read_committed` consumer would get from a range of offsets.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scan {
    pub written: Vec<Written>,
    /// How far the range was read. That is short of its end if it is long, or if a transaction is open in it.
    pub reached: i64,
}

impl Admin {
    /// Which producers wrote these offsets. It needs the right to read the topic.
    pub async fn scan(&self, partition: &TopicIdPartition, offsets: Range<i64>) -> Result<Scan, Error> {
        let mut scan = Scan { written: Vec::new(), reached: offsets.start };
        let end = offsets.end;
        self.read_batches(partition, offsets, true, MAX_FETCHES, |batch, is_visible| scan.add(batch, is_visible, end))
            .await?;
        Ok(scan)
    }

    /// Calls `visit` with each batch that has any of these offsets, and with whether a consumer would get its records. Returns
    /// the offset that it has reached, which is short of the end after `max_fetches`, or if the log has no more to give.
    #[doc(hidden)]
    pub async fn read_batches(
        &self,
        partition: &TopicIdPartition,
        offsets: Range<i64>,
        committed_only: bool,
        max_fetches: usize,
        mut visit: impl FnMut(&Batch, bool),
    ) -> Result<i64, Error> {
        let client = self.client();
        let leader = client.metadata(Some(vec![partition.name.topic.clone()])).await?.leader(partition)?;
        let name_broker = client.error_context(leader.broker);
        let unreadable = |error| Error::new(Code::InvalidMessage, format!("a batch cannot be read, as {error}"));
        let mut reached = offsets.start;
        for fetch in 0..max_fetches {
            let offset = reached;
            let max_bytes = if fetch == 0 { FIRST_FETCH_BYTES } else { FETCH_BYTES };
            let wanted = FetchPartition {
                place: partition.clone(),
                leader_epoch: leader.epoch,
                offset,
                last_epoch: None,
                max_bytes,
            };
            let limits = FetchLimits { min_bytes: 0, max_bytes, max_wait: Duration::ZERO, committed_only };
            let results =
                client.with_brokers(|brokers| brokers.fetch_from_leader((leader.broker, 0), vec![wanted], limits));
            let mut fetched = results.await.remove(0).map_err(&name_broker)?;
            let mut aborted = AbortedTransactions::new(fetched.aborted);
            while reached < offsets.end
                && let Some(batch) = Batch::take(&mut fetched.log).map_err(unreadable)?
            {
                visit(&batch, !aborted.contains(&batch) && !batch.is_marker() && batch.count() > 0);
                reached = reached.max(batch.last_offset() + 1);
            }
            if reached == offset || reached >= offsets.end {
                break;
            }
        }
        Ok(reached)
    }
}

impl Scan {
    fn add(&mut self, batch: &Batch, is_visible: bool, end: i64) {
        let offsets = batch.first_offset().max(self.reached)..end.min(batch.last_offset() + 1);
        self.reached = self.reached.max(offsets.end);
        if !is_visible || offsets.is_empty() {
            return;
        }
        match self.written.last_mut() {
            Some(last) if last.producer == batch.producer() && last.offsets.end == offsets.start => {
                last.offsets.end = offsets.end;
            }
            _ => self.written.push(Written { offsets, producer: batch.producer() }),
        }
    }
}
