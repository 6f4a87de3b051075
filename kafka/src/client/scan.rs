//! Finds out which producers wrote a range of offsets, from the headers of its batches.

use std::{ops::Range, time::Duration};

use crate::{
    batch::{AbortedTransactions, Batch},
    client::RetryingClient,
    error::{Code, Error},
    types::TopicIdPartition,
    wire::{FetchLimits, FetchPartition},
};

/// A short range is fetched with little of what follows it. A batch that is larger still comes whole.
const FIRST_FETCH_BYTES: usize = 16 << 10;
const FETCH_BYTES: usize = 1 << 20;
/// One call ends after this many fetches, so that a long range does not keep others waiting.
const FETCHES: usize = 16;

/// Consecutive offsets that one producer wrote.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Written {
    pub offsets: Range<i64>,
    /// Absent for a producer that is not idempotent.
    pub producer: Option<i64>,
}

/// The records that a `read_committed` consumer would get from a range of offsets.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scan {
    pub written: Vec<Written>,
    /// How far the range was read. That is short of its end if it is long, or if a transaction is open in it.
    pub reached: i64,
}

impl RetryingClient {
    pub(crate) async fn scan(&self, place: &TopicIdPartition, offsets: Range<i64>) -> Result<Scan, Error> {
        let leader = self.describe(Some(vec![place.name.topic.clone()])).await?.leader(place)?;
        let attribute = self.with(|brokers| brokers.error_context(leader.broker));
        let mut scan = Scan { written: Vec::new(), reached: offsets.start };
        for fetch in 0..FETCHES {
            let (offset, max_bytes) = (scan.reached, if fetch == 0 { FIRST_FETCH_BYTES } else { FETCH_BYTES });
            let want = FetchPartition {
                place: place.clone(),
                leader_epoch: leader.epoch,
                offset,
                last_epoch: None,
                max_bytes,
            };
            let limits = FetchLimits { min_bytes: 0, max_bytes, max_wait: Duration::ZERO, committed_only: true };
            let answers = self.with(|brokers| brokers.fetch_from_leader(leader.broker, vec![want], limits)).await;
            for piece in answers {
                let mut piece = piece.map_err(&attribute)?;
                let mut aborted = AbortedTransactions::new(piece.aborted);
                let unreadable = |flaw| Error::new(Code::InvalidMessage, format!("a batch cannot be read, as {flaw}"));
                while let Some(batch) = Batch::take(&mut piece.log).map_err(unreadable)? {
                    let is_visible = !aborted.contains(&batch) && !batch.is_marker() && batch.count() > 0;
                    scan.add(&batch, is_visible, offsets.end);
                }
            }
            if scan.reached == offset || scan.reached >= offsets.end {
                break;
            }
        }
        Ok(scan)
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
