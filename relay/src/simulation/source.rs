//! The source's logs, and one group that reads them.

use bytes::Bytes;
use fastrand::Rng;
use kampa_kafka::batch::Codec;

use super::{PARTITIONS, plan::Plan};
use crate::{
    engine::testing::{marker, parse, source_batch},
    model::history::HistoryCount,
};

#[derive(Default)]
pub struct Source {
    /// Whether each offset has a record to copy, and not a transaction marker or a compaction gap.
    has_record: [Vec<bool>; PARTITIONS],
    /// The record batches, each with the offset after it. A record's value is its offset.
    batches: [Vec<(i64, Bytes)>; PARTITIONS],
    pub log_starts: [i64; PARTITIONS],
    /// The group's committed offsets. They only go forwards.
    pub commits: [i64; PARTITIONS],
    /// Whether applications still use the source.
    pub busy: bool,
}

impl Source {
    /// Logs that are empty, unless the plan keeps offsets. Those need padding, and may have a compacted history.
    pub fn new(plan: Plan, rng: &mut Rng) -> Self {
        let mut source = Self::default();
        if !plan.identical {
            return source;
        }
        source.log_starts = std::array::from_fn(|_| rng.i64(-20..60).max(0));
        source.commits = source.log_starts;
        source.has_record = source.log_starts.map(|start| vec![false; start as usize]);
        for _ in 0..rng.usize(..60) {
            source.grow(rng);
        }
        for partition in (0..PARTITIONS).filter(|_| plan.compacted) {
            source.compact(partition, rng);
        }
        source
    }

    /// Counts a few more batches.
    pub fn count(&self, partition: usize, mut count: HistoryCount, rng: &mut Rng) -> HistoryCount {
        let first = count.next.0;
        for (_, bytes) in self.batches[partition].iter().filter(|(end, _)| *end > first).take(rng.usize(1..10)) {
            if !count.is_complete() {
                let batch = parse(bytes.clone());
                count.add(&batch, !batch.is_marker());
            }
        }
        count
    }

    /// Appends a batch or a marker to one partition, and may move the group on there.
    pub fn grow(&mut self, rng: &mut Rng) {
        let partition = rng.usize(..PARTITIONS);
        let log = &mut self.has_record[partition];
        if rng.u8(..8) == 0 {
            // Compaction has removed this offset.
            log.push(false);
        }
        let first = log.len() as i64;
        let batch = match rng.i64(0..4) {
            0 => {
                log.push(false);
                marker(first)
            }
            count => {
                log.extend((0..count).map(|_| true));
                source_batch(first..first + count, Codec::None, 0)
            }
        };
        self.batches[partition].push((log.len() as i64, batch));
        if rng.u8(..6) == 0 {
            self.commits[partition] = rng.i64(self.commits[partition]..=self.end(partition));
        }
    }

    /// Removes about half of the records in the last batches, but for the very last, which is in the active segment.
    pub fn compact(&mut self, partition: usize, rng: &mut Rng) {
        let has_record = &mut self.has_record[partition];
        let batches = &mut self.batches[partition];
        let Some(active) = batches.pop() else { return };
        for (end, bytes) in batches.split_off(batches.len().saturating_sub(rng.usize(..40))) {
            let batch = parse(bytes.clone());
            if batch.is_marker() {
                batches.push((end, bytes));
                continue;
            }
            for offset in batch.first_offset()..end {
                has_record[offset as usize] = rng.bool();
                if has_record[offset as usize] {
                    batches.push((offset + 1, source_batch(offset..offset + 1, Codec::None, 0)));
                }
            }
        }
        batches.push(active);
    }

    pub fn has_record(&self, partition: usize, offset: i64) -> bool {
        self.has_record[partition][offset as usize]
    }

    pub fn end(&self, partition: usize) -> i64 {
        self.has_record[partition].len() as i64
    }

    /// The offsets that have records, from this one on.
    pub fn records(&self, partition: usize, from: i64) -> impl Iterator<Item = i64> {
        (from..self.end(partition)).filter(move |offset| self.has_record[partition][*offset as usize])
    }

    pub fn fetch(&self, partition: usize, offset: i64, is_first: bool, rng: &mut Rng) -> Bytes {
        read_log(&self.batches[partition], offset, is_first, rng)
    }
}

/// What a fetch gets of some batches, each with the offset after it: those from the one that has `offset`, cut off after
/// any number of bytes. The first partition of a response gets its first batch whole.
pub fn read_log(batches: &[(i64, Bytes)], offset: i64, is_first: bool, rng: &mut Rng) -> Bytes {
    let batches = &batches[batches.partition_point(|(end, _)| *end <= offset)..];
    let mut log: Vec<u8> = batches.iter().take(12).flat_map(|(_, batch)| batch).copied().collect();
    let min_bytes = batches.first().filter(|_| is_first).map_or(0, |(_, batch)| batch.len());
    log.truncate(rng.usize(..1500).max(min_bytes));
    log.into()
}
