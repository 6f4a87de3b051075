//! Recognises, in a target partition's tail, the records that a copy is about to write.
//!
//! Records are matched by their content and in their order: each is looked for from the previous match on. The search
//! ends at the first record that has no match. Counting would not do, since the source may have been compacted, or the
//! filter changed, after the tail was written. Skipping as many records as the tail has would then lose some.

use std::{
    collections::VecDeque,
    hash::{BuildHasher, RandomState},
    ops::{ControlFlow, Range},
};

use kampa_kafka::{
    Code, Error,
    batch::{Batch, BatchError, Codecs},
};

use super::{holes::Holes, reader::TailReader};
use crate::model::{offsets::TargetOffset, producer::ProducerSequence};

/// The search is given up after this many bytes of other producers' batches. Where applications write to the target
/// partition too, the tail of an idle copy can be days long.
const MAX_FOREIGN_BYTES: usize = 256 << 20;

/// Where the target has the first records of a batch.
#[derive(Debug, PartialEq, Eq)]
pub enum Found {
    /// It has the very same batch, at this base offset.
    Batch(TargetOffset),
    /// It has so many of the records, at these offsets.
    Records(Vec<TargetOffset>),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Comparison {
    /// More of the tail must be fetched, or there is nothing to compare its next record with.
    Undecided,
    /// The target has all of the batch's records.
    Complete(Found),
    /// The tail has ended at this offset. It has the batch's first records, which may be none.
    Ended(Found, TargetOffset),
    /// The rest of the tail cannot be read.
    Unreadable(Error),
}

/// A record that a relay has written.
struct TailRecord {
    offset: TargetOffset,
    digest: u64,
    sequence: ProducerSequence,
}

pub struct Matcher {
    /// The tail begins here.
    from: TargetOffset,
    /// The producer IDs of the bridge's relays.
    producers: Vec<i64>,
    /// Whether a record gets another timestamp each time that it is written.
    ignores_timestamps: bool,
    max_record_bytes: usize,
    /// Its key is random, so nobody can make two records with the same digest.
    hasher: RandomState,
    /// The digests of the batch that is being looked for, and the offsets of those that are found.
    wanted: Vec<u64>,
    found: Vec<TargetOffset>,
    /// What is left of the tail's batch that was last opened.
    opened: VecDeque<TailRecord>,
    /// The sequence number after the last match, for as long as each record of the tail has been a match and has had the
    /// sequence number that the copy would give it.
    sequence: Option<ProducerSequence>,
    unmatched: Vec<Range<TargetOffset>>,
    /// Present with identical offsets.
    holes: Option<Holes>,
    foreign_bytes: usize,
    /// How many markers it has passed since the last match.
    markers: i64,
    /// How many bytes have been compared or decompressed since that was last taken.
    work: usize,
}

impl Matcher {
    /// `sequence` is what the copy would write its next record with.
    pub fn new(
        from: TargetOffset,
        producers: Vec<i64>,
        sequence: Option<ProducerSequence>,
        ignores_timestamps: bool,
        max_record_bytes: usize,
    ) -> Self {
        Self {
            from,
            producers,
            ignores_timestamps,
            max_record_bytes,
            hasher: RandomState::new(),
            wanted: Vec::new(),
            found: Vec::new(),
            opened: VecDeque::new(),
            sequence,
            unmatched: Vec::new(),
            holes: None,
            foreign_bytes: 0,
            markers: 0,
            work: 0,
        }
    }

    /// For identical offsets. The offset map ends at `map_end`, which is before the tail if the target has deleted records.
    pub fn with_own_offsets(self, map_end: TargetOffset) -> Self {
        Self { holes: Some(Holes::new(map_end)), ..self }
    }

    /// Whether some of what it has found is only presumed so far.
    pub fn is_unconfirmed(&self) -> bool {
        self.holes.as_ref().is_some_and(Holes::is_unconfirmed)
    }

    /// The sequence that the copy may go on with after the last match. Without one, it must raise the producer's epoch.
    pub fn sequence(&self) -> Option<ProducerSequence> {
        self.sequence
    }

    /// The offsets of the relays' records that were passed over since the last call.
    pub fn take_unmatched(&mut self) -> Vec<Range<TargetOffset>> {
        std::mem::take(&mut self.unmatched)
    }

    /// How many markers follow the last match.
    pub fn markers(&self) -> i64 {
        self.markers
    }

    /// Whether it has opened a batch that holds more of the relays' records.
    pub fn has_records_left(&self) -> bool {
        !self.opened.is_empty()
    }

    pub fn take_work(&mut self) -> usize {
        std::mem::take(&mut self.work)
    }

    /// Looks for a batch's records in what is fetched of the tail. After [`Comparison::Undecided`], the next call must be
    /// for the same batch. `own_offset` is the base offset at which each of the batch's records has the offset of its
    /// original, if there is one. Without a batch, this only passes over other producers' batches, markers, and the relays'
    /// records before `own_offset`.
    pub fn compare(
        &mut self,
        batch: Option<&Batch>,
        own_offset: Option<TargetOffset>,
        tail: &mut TailReader,
        codecs: &mut Codecs,
    ) -> Comparison {
        self.try_compare(batch, own_offset, tail, codecs).unwrap_or_else(|error| {
            Comparison::Unreadable(Error::new(Code::InvalidMessage, format!("a batch cannot be opened, as {error}")))
        })
    }

    fn try_compare(
        &mut self,
        batch: Option<&Batch>,
        own_offset: Option<TargetOffset>,
        tail: &mut TailReader,
        codecs: &mut Codecs,
    ) -> Result<Comparison, BatchError> {
        loop {
            if self.opened.is_empty() {
                self.pass_over_others(tail);
                if tail.front().is_none() {
                    return Ok(self.at_end_of_fetched(tail));
                }
            }
            let Some(batch) = batch else {
                if self.pass_over_record_before(own_offset, tail, codecs)? {
                    continue;
                }
                return Ok(Comparison::Undecided);
            };
            if self.opened.is_empty()
                && let Some(next) = tail.pop()
            {
                let base_offset = TargetOffset(next.first_offset());
                if self.found.is_empty() && base_offset >= self.from && next.has_same_payload(batch) {
                    self.work += batch.size();
                    self.wanted.clear();
                    if let Some(holes) = &mut self.holes {
                        holes.add_seen(offsets_of(&next));
                        holes.add_match(base_offset, own_offset);
                    }
                    self.follow(first_sequence(&next), batch.count().into());
                    return Ok(Comparison::Complete(Found::Batch(base_offset)));
                }
                self.open(&next, codecs)?;
            }
            if self.wanted.is_empty() {
                self.wanted = self.digests(batch, codecs)?.into_iter().map(|(_, digest)| digest).collect();
            }
            if self.match_opened(own_offset) {
                return Ok(Comparison::Complete(self.take_found()));
            }
        }
    }

    /// Removes the batches at the front that are no relay's copies. A transactional batch may be aborted, so it never
    /// counts as one.
    fn pass_over_others(&mut self, tail: &mut TailReader) {
        while let Some(batch) = tail.front() {
            let is_own = batch.producer().is_some_and(|id| self.producers.contains(&id));
            if is_own && batch.transaction().is_none() && !batch.is_marker() {
                return;
            }
            if batch.is_marker() {
                self.markers += 1;
            } else {
                self.foreign_bytes += batch.size();
            }
            if let Some(holes) = &mut self.holes {
                holes.add_seen(offsets_of(batch));
            }
            tail.pop();
        }
    }

    fn at_end_of_fetched(&mut self, tail: &TailReader) -> Comparison {
        if let Some(end) = tail.reached_end() {
            Comparison::Ended(self.take_found(), end)
        } else if let Some(error) = tail.unreadable() {
            Comparison::Unreadable(error.clone())
        } else if self.foreign_bytes > MAX_FOREIGN_BYTES {
            let message = format!("other producers have written over {} MiB there", MAX_FOREIGN_BYTES >> 20);
            Comparison::Unreadable(Error::new(Code::Fail, message))
        } else {
            Comparison::Undecided
        }
    }

    fn open(&mut self, batch: &Batch, codecs: &mut Codecs) -> Result<(), BatchError> {
        let Some(first) = first_sequence(batch) else { return Ok(()) };
        for (offset, digest) in self.digests(batch, codecs)? {
            if offset >= self.from.0 {
                let sequence = first.after(offset - batch.first_offset());
                self.opened.push_back(TailRecord { offset: TargetOffset(offset), digest, sequence });
                if let Some(holes) = &mut self.holes {
                    holes.add_seen(TargetOffset(offset)..TargetOffset(offset + 1));
                }
            }
        }
        Ok(())
    }

    /// Takes records off the opened batch until it is empty, or all that are wanted are found. Returns whether they are.
    fn match_opened(&mut self, first_own_offset: Option<TargetOffset>) -> bool {
        while let Some(wanted) = self.wanted.get(self.found.len()) {
            let own_offset = first_own_offset.map(|first| first + self.found.len() as i64);
            if let (Some(holes), Some(own_offset)) = (&mut self.holes, own_offset)
                && !self.opened.is_empty()
                && holes.presume_copied(own_offset)
            {
                self.found.push(own_offset);
                self.follow(None, 1);
                continue;
            }
            let Some(record) = self.opened.pop_front() else { return false };
            if record.digest == *wanted {
                if let Some(holes) = &mut self.holes {
                    holes.add_match(record.offset, own_offset);
                }
                self.found.push(record.offset);
                self.follow(Some(record.sequence), 1);
                continue;
            }
            self.add_unmatched(record.offset);
        }
        true
    }

    /// Passes over the relays' next record or empty batch if it lies before `limit`, and returns whether it did. Otherwise a
    /// copy whose original is gone would keep the check waiting for the source's next record.
    fn pass_over_record_before(
        &mut self,
        limit: Option<TargetOffset>,
        tail: &mut TailReader,
        codecs: &mut Codecs,
    ) -> Result<bool, BatchError> {
        let Some(limit) = limit else { return Ok(false) };
        if self.opened.is_empty() {
            let Some(next) = tail.front().filter(|next| next.first_offset() < limit.0).cloned() else {
                return Ok(false);
            };
            tail.pop();
            self.open(&next, codecs)?;
            return Ok(true);
        }
        let Some(record) = self.opened.pop_front_if(|record| record.offset < limit) else { return Ok(false) };
        self.add_unmatched(record.offset);
        Ok(true)
    }

    fn add_unmatched(&mut self, offset: TargetOffset) {
        self.sequence = None;
        match self.unmatched.last_mut() {
            Some(last) if last.end == offset => last.end = offset + 1,
            _ => self.unmatched.push(offset..offset + 1),
        }
    }

    /// So many records have matched, of which the first has the sequence number `actual`.
    fn follow(&mut self, actual: Option<ProducerSequence>, records: i64) {
        self.markers = 0;
        self.sequence = self.sequence.filter(|expected| Some(*expected) == actual).map(|first| first.after(records));
    }

    fn take_found(&mut self) -> Found {
        self.wanted = Vec::new();
        Found::Records(std::mem::take(&mut self.found))
    }

    /// The offset of each record, and a digest of its key, value, headers and timestamp.
    fn digests(&mut self, batch: &Batch, codecs: &mut Codecs) -> Result<Vec<(i64, u64)>, BatchError> {
        let mut digests = Vec::new();
        let _ = batch.read(codecs, self.max_record_bytes.max(batch.size()), |record| {
            let timestamp = (!self.ignores_timestamps).then_some(record.timestamp);
            digests.push((record.offset, self.hasher.hash_one((timestamp, record.body))));
            self.work += record.size();
            ControlFlow::Continue(())
        })?;
        Ok(digests)
    }
}

fn offsets_of(batch: &Batch) -> Range<TargetOffset> {
    TargetOffset(batch.first_offset())..TargetOffset(batch.last_offset() + 1)
}

fn first_sequence(batch: &Batch) -> Option<ProducerSequence> {
    batch.producer_and_sequence().map(|(producer, next)| ProducerSequence { producer, next })
}
