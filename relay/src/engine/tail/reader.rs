//! Reads one target partition from a given offset to its log end offset.
//!
//! A fetch stops at the high watermark, but a batch above that is in the log too, and will become visible. So the reader
//! first asks where the log ends, and then fetches until the high watermark has got there. If the log ends at the given
//! offset, as it does after a clean stop, nothing is fetched.

use std::{collections::VecDeque, time::Instant};

use kampa_kafka::{
    Code, Error,
    batch::Batch,
    wire::{Backoff, EpochEnd, FetchedPartition, Leader},
};

use crate::{
    engine::{fetch::BATCH_OVERHEAD, request::RequestId},
    model::{clock::Now, offsets::TargetOffset},
};

/// The kind of request that a reader needs next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum TailStep {
    AskLogEnd,
    Fetch,
}

/// What is known of where the tail ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum End {
    Unknown,
    /// The broker does not tell its log end offset, so the next fetch's high watermark stands for it.
    AtHighWatermark,
    At(TargetOffset),
}

pub struct TailReader {
    /// The first offset that is neither taken nor in `batches`.
    fetch_offset: TargetOffset,
    batches: VecDeque<Batch>,
    cost: usize,
    end: End,
    /// The leader that `end` and the request in flight are from.
    leader: Option<Leader>,
    in_flight: Option<RequestId>,
    /// Whether its next batch did not fit in the last response, so that it must be first in the next (KIP-74).
    needs_whole_batch: bool,
    failures: u32,
    retry_at: Instant,
    /// Why the last request failed, if it is retried.
    last_error: Option<Error>,
    /// Why the tail cannot be read at all.
    unreadable: Option<Error>,
}

impl TailReader {
    pub fn new(from: TargetOffset, now: Now) -> Self {
        Self {
            fetch_offset: from,
            batches: VecDeque::new(),
            cost: 0,
            end: End::Unknown,
            leader: None,
            in_flight: None,
            needs_whole_batch: false,
            failures: 0,
            retry_at: now.instant,
            last_error: None,
            unreadable: None,
        }
    }

    /// The memory that its batches take.
    pub fn cost(&self) -> usize {
        self.cost
    }

    /// The next batch, if one is fetched. The first may begin before the tail does.
    pub fn front(&self) -> Option<&Batch> {
        self.batches.front()
    }

    pub fn pop(&mut self) -> Option<Batch> {
        let batch = self.batches.pop_front()?;
        self.cost -= batch.size() + BATCH_OVERHEAD;
        Some(batch)
    }

    /// Gives up the batches that have not been taken. They are fetched again when they are needed.
    pub fn drop_batches(&mut self) {
        if let Some(first) = self.batches.front() {
            self.fetch_offset = TargetOffset(first.first_offset());
        }
        self.batches = VecDeque::new();
        self.cost = 0;
    }

    /// Where the log ends, once all of the tail has been taken.
    pub fn reached_end(&self) -> Option<TargetOffset> {
        let End::At(end) = self.end else { return None };
        (self.batches.is_empty() && self.fetch_offset >= end).then_some(end)
    }

    pub fn unreadable(&self) -> Option<&Error> {
        self.unreadable.as_ref()
    }

    pub fn take_error(&mut self) -> Option<Error> {
        self.last_error.take()
    }

    /// The request to send to this leader now, if one is due. A new leader may have lost what was above the high
    /// watermark, so it is asked for its own log end offset.
    pub(super) fn next_step(&mut self, leader: Leader, now: Now) -> Option<TailStep> {
        if self.leader.replace(leader) != Some(leader) {
            self.forget_end();
            self.in_flight = None;
            self.retry_at = now.instant;
        }
        if self.in_flight.is_some() || self.unreadable.is_some() || now.instant < self.retry_at {
            return None;
        }
        match self.end {
            End::Unknown => Some(TailStep::AskLogEnd),
            _ => (self.batches.is_empty() && self.reached_end().is_none()).then_some(TailStep::Fetch),
        }
    }

    pub(super) fn fetch_offset(&self) -> TargetOffset {
        self.fetch_offset
    }

    pub(super) fn needs_whole_batch(&self) -> bool {
        self.needs_whole_batch
    }

    pub(super) fn begin_request(&mut self, id: RequestId) {
        self.in_flight = Some(id);
    }

    /// Returns whether the reader still waits for this request.
    pub(super) fn end_request(&mut self, id: RequestId) -> bool {
        self.in_flight.take_if(|in_flight| *in_flight == id).is_some()
    }

    pub(super) fn handle_log_end(&mut self, result: Result<EpochEnd, Error>, retry: Backoff, now: Now) {
        let leader_epoch = self.leader.map(|leader| leader.epoch);
        match result {
            Ok(EpochEnd { epoch, end: end @ 0.. }) if Some(epoch) == leader_epoch => {
                self.end = End::At(TargetOffset(end));
            }
            Err(error) if error.is_partition_unavailable() => self.back_off(error, retry, now),
            _ => self.end = End::AtHighWatermark,
        }
    }

    pub(super) fn handle_fetch(&mut self, result: Result<FetchedPartition, Error>, retry: Backoff, now: Now) {
        let mut fetched = match result {
            Ok(fetched) => fetched,
            Err(error) if error.is_partition_unavailable() || error.code == Code::OffsetNotAvailable => {
                // The log may be cut back before it can be read again.
                self.forget_end();
                return self.back_off(error, retry, now);
            }
            Err(error) => return self.unreadable = Some(error),
        };
        // An end of `i64::MAX` means that a quota has emptied the response.
        if self.end == End::AtHighWatermark && fetched.end < i64::MAX {
            self.end = End::At(TargetOffset(fetched.high_watermark));
        }
        let had_bytes = !fetched.log.is_empty();
        loop {
            match Batch::take(&mut fetched.log) {
                Ok(Some(batch)) => self.push(batch),
                Ok(None) => break,
                Err(error) => return self.give_up(&error.to_string()),
            }
        }
        let got_nothing = self.batches.is_empty() && self.reached_end().is_none();
        self.needs_whole_batch = got_nothing;
        if !got_nothing {
            self.failures = 0;
        } else if fetched.first && had_bytes {
            self.give_up("its length is wrong");
        } else if fetched.first {
            let message = format!("offset {} has yet to reach all in-sync replicas", self.fetch_offset);
            self.back_off(Error::new(Code::OffsetNotAvailable, message), retry, now);
        }
    }

    fn forget_end(&mut self) {
        // Brokers before Kafka 2.4 give no reliable leader epoch to ask about.
        let has_epoch = self.leader.is_some_and(|leader| leader.epoch >= 0);
        self.end = if has_epoch { End::Unknown } else { End::AtHighWatermark };
    }

    fn push(&mut self, batch: Batch) {
        if batch.last_offset() >= self.fetch_offset.0 {
            self.fetch_offset = TargetOffset(batch.last_offset() + 1);
            self.cost += batch.size() + BATCH_OVERHEAD;
            self.batches.push_back(batch);
        }
    }

    fn back_off(&mut self, error: Error, retry: Backoff, now: Now) {
        self.failures += 1;
        self.retry_at = now.instant + retry.after(self.failures);
        self.last_error = Some(error);
    }

    fn give_up(&mut self, why: &str) {
        let message = format!("the batch at offset {} cannot be read, as {why}", self.fetch_offset);
        self.unreadable = Some(Error::new(Code::InvalidMessage, message));
    }
}
