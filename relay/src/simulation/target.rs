//! The target: the copies, the state topic, a transaction coordinator and the group's commits.

use std::collections::BTreeMap;

use super::{PARTITIONS, SHARDS};
use crate::state::record::{Entry, Write};

/// A shard's transactional producer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Producer {
    pub shard: usize,
    pub epoch: i64,
}

#[derive(Debug)]
pub enum Request {
    /// Gives the shard's next epoch.
    Fence(usize),
    /// The source's offsets stand for their records. Gives the first one's offset.
    Copy(usize, Vec<i64>, Option<Producer>),
    /// With the ownership of the writer, if it has one yet. Gives the last one's offset.
    State(usize, Vec<Write>, Option<i64>, Option<Producer>),
    Commit(Producer),
    /// A partition, and the group's offset there.
    Group(usize, i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Fenced,
    Unanswered,
}

enum Slot<T> {
    Visible(T),
    Open(usize, T),
    /// A marker, or what was aborted or compacted.
    Empty,
}

pub struct Log<T>(Vec<Slot<T>>);

impl<T> Default for Log<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Log<T> {
    pub fn end(&self) -> i64 {
        self.0.len() as i64
    }

    /// Where a `read_committed` reader stops.
    pub fn stable_end(&self) -> i64 {
        self.0.iter().position(|slot| matches!(slot, Slot::Open(..))).map_or(self.end(), |offset| offset as i64)
    }

    pub fn visible(&self, from: i64) -> impl Iterator<Item = (i64, &T)> {
        let slots = (from..).zip(&self.0[(from as usize).min(self.0.len())..]);
        slots.filter_map(|(offset, slot)| if let Slot::Visible(item) = slot { Some((offset, item)) } else { None })
    }

    fn append(&mut self, item: T, within: Option<Producer>) {
        self.0.push(match within {
            Some(producer) => Slot::Open(producer.shard, item),
            None => Slot::Visible(item),
        });
    }

    fn conclude(&mut self, shard: usize, commit: bool) {
        let mut touched = false;
        for slot in self.0.iter_mut().filter(|slot| matches!(slot, Slot::Open(open, _) if *open == shard)) {
            if let (Slot::Open(_, item), true) = (std::mem::replace(slot, Slot::Empty), commit) {
                *slot = Slot::Visible(item);
            }
            touched = true;
        }
        self.0.extend(touched.then_some(Slot::Empty));
    }
}

#[derive(Default)]
pub struct Target {
    pub copies: [Log<i64>; PARTITIONS],
    pub state: [Log<Entry>; SHARDS],
    pub commits: [Option<i64>; PARTITIONS],
    epochs: [i64; SHARDS],
    /// For each shard, the step until which a new owner may still be reading what was there at its start.
    pub read_until: [u64; SHARDS],
}

impl Target {
    pub fn serve(&mut self, request: Request) -> Result<i64, Failure> {
        if let Request::Copy(.., Some(producer)) | Request::State(.., Some(producer)) | Request::Commit(producer) =
            request
            && producer.epoch != self.epochs[producer.shard]
        {
            return Err(Failure::Fenced);
        }
        Ok(match request {
            Request::Fence(shard) => {
                self.conclude(shard, false);
                self.epochs[shard] += 1;
                self.epochs[shard]
            }
            Request::Copy(partition, records, within) => {
                let first = self.copies[partition].end();
                records.into_iter().for_each(|record| self.copies[partition].append(record, within));
                first
            }
            Request::State(shard, writes, _, within) => {
                let log = &mut self.state[shard];
                for Write { key, value } in writes {
                    log.append(Entry { offset: log.end(), key: Some(key.to_string().into()), value }, within);
                }
                log.end() - 1
            }
            Request::Commit(producer) => {
                self.conclude(producer.shard, true);
                0
            }
            Request::Group(partition, offset) => *self.commits[partition].insert(offset),
        })
    }

    fn conclude(&mut self, shard: usize, commit: bool) {
        self.copies.iter_mut().for_each(|log| log.conclude(shard, commit));
        self.state[shard].conclude(shard, commit);
    }

    /// Keeps the last record of each key before `until`. Kafka keeps a tombstone for long enough that a reader who saw
    /// its key sees it too.
    pub fn compact(&mut self, shard: usize, until: i64, step: u64) {
        let log = &mut self.state[shard];
        let until = until.min(log.stable_end());
        let early = log.visible(0).take_while(|(offset, _)| *offset < until);
        let last: BTreeMap<_, _> = early.map(|(offset, entry)| (entry.key.clone(), offset)).collect();
        let is_dead = |it: &Entry| last[&it.key] != it.offset || (it.value.is_none() && step > self.read_until[shard]);
        for slot in &mut log.0[..until as usize] {
            if matches!(slot, Slot::Visible(entry) if is_dead(entry)) {
                *slot = Slot::Empty;
            }
        }
    }
}
