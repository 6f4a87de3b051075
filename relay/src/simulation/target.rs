//! The target: the copies, the state topic, a transaction coordinator and the group's commits.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    ops::Range,
};

use bytes::Bytes;
use kampa_kafka::{
    Code, Commits,
    batch::ProducerId,
    client::{Scan, Written},
};

use super::{PARTITIONS, SHARDS, producer_state::ProducerState};
use crate::{
    engine::testing::{marker, parse, stored_at},
    model::{alignment::MarkerWriter, offsets::TargetOffset},
    shard::command::{PadOutcome, PadRequest},
    state::{record, record::Entry},
};

/// A shard's transactional producer. Its producer ID is the shard's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Producer {
    pub shard: usize,
    pub epoch: i64,
}

impl Producer {
    /// There is none for a producer without transactions.
    pub fn of(id: ProducerId) -> Option<Self> {
        (id.id < SHARDS as i64).then_some(Self { shard: id.id as usize, epoch: id.epoch.into() })
    }

    pub fn id(self) -> ProducerId {
        ProducerId { id: self.shard as i64, epoch: self.epoch as i16 }
    }
}

/// One batch of a Produce request from the engine.
pub struct Write {
    pub broker: i32,
    pub partition: usize,
    pub producer: ProducerId,
    pub sequence: i32,
    /// The source's offsets stand for their records.
    pub records: Vec<i64>,
    pub bytes: Bytes,
}

impl fmt::Debug for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { broker, partition, producer: ProducerId { id, epoch }, sequence, records, .. } = self;
        write!(f, "{records:?} to partition {partition} on broker {broker}, producer {id}/{epoch}, sequence {sequence}")
    }
}

#[derive(Debug)]
pub enum Request {
    /// InitProducerId for a shard's transactional ID. It aborts the open transaction, and gives the next epoch.
    Fence(usize),
    AddPartitions(Producer, Vec<usize>),
    /// Gives the batch's base offset.
    Produce(Write),
    /// WriteTxnMarkers for one partition.
    Markers {
        partition: usize,
        writer: MarkerWriter,
        count: usize,
    },
    /// Appends to a shard's state partition, and gives the last record's offset. A claim has no `ownership` yet.
    State {
        shard: usize,
        writes: Vec<record::Write>,
        ownership: Option<i64>,
        producer: Option<Producer>,
    },
    Commit(Producer),
    /// Commits the group's offset in a partition. `ownership` is the one that the sender believes it has of that partition's
    /// shard. It is only for the checks, since a broker knows nothing of it.
    Group {
        partition: usize,
        offset: i64,
        ownership: Option<i64>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// PRODUCER_FENCED.
    Fenced,
    /// The sender has had no response. The request may have taken effect, or may yet.
    Unanswered,
    Rejected(Code),
}

enum Slot<T> {
    Visible(T),
    /// In the open transaction of this shard.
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

    /// The last stable offset, where a `read_committed` reader stops.
    pub fn stable_end(&self) -> i64 {
        self.0.iter().position(|slot| matches!(slot, Slot::Open(..))).map_or(self.end(), |offset| offset as i64)
    }

    /// The records that a `read_committed` reader gets from this offset on, sooner or later.
    pub fn visible(&self, from: i64) -> impl Iterator<Item = (i64, &T)> {
        let slots = (from..).zip(&self.0[(from as usize).min(self.0.len())..]);
        slots.filter_map(|(offset, slot)| if let Slot::Visible(item) = slot { Some((offset, item)) } else { None })
    }

    fn append(&mut self, item: T, producer: Option<Producer>) {
        self.0.push(match producer {
            Some(producer) => Slot::Open(producer.shard, item),
            None => Slot::Visible(item),
        });
    }

    fn has_open(&self, shard: usize) -> bool {
        self.0.iter().any(|slot| matches!(slot, Slot::Open(open, _) if *open == shard))
    }

    /// Writes the marker that commits or aborts a shard's transaction.
    fn end_transaction(&mut self, shard: usize, commit: bool) {
        for slot in self.0.iter_mut().filter(|slot| matches!(slot, Slot::Open(open, _) if *open == shard)) {
            if let Slot::Open(_, item) = std::mem::replace(slot, Slot::Empty)
                && commit
            {
                *slot = Slot::Visible(item);
            }
        }
        self.0.push(Slot::Empty);
    }
}

#[derive(Default)]
pub struct Target {
    pub copies: [Log<i64>; PARTITIONS],
    /// The batches of the copies, each with the offset after it.
    pub batches: [Vec<(i64, Bytes)>; PARTITIONS],
    /// Only padding is ever deleted.
    pub log_starts: [i64; PARTITIONS],
    pub state: [Log<Entry>; SHARDS],
    pub commits: [Option<i64>; PARTITIONS],
    /// What a broker that was the group's coordinator some time ago still answers.
    pub former_coordinators_commits: Commits,
    /// The broker that leads all partitions of the copies.
    pub leader: i32,
    /// For each shard, the step until which a new owner may still be reading what was there at its start.
    pub read_until: [u64; SHARDS],
    producers: [ProducerState; PARTITIONS],
    /// The highest coordinator epoch in each partition's markers, by producer ID.
    marker_epochs: [BTreeMap<i64, i32>; PARTITIONS],
    idempotent_producers: i64,
    /// For each shard, its producer epoch and the partitions of the copies that are in its open transaction.
    epochs: [i64; SHARDS],
    in_transaction: [BTreeSet<usize>; SHARDS],
}

impl Target {
    pub fn serve(&mut self, request: Request) -> Result<i64, Failure> {
        let producer = match &request {
            Request::AddPartitions(producer, _) | Request::Commit(producer) => Some(*producer),
            Request::Produce(write) => Producer::of(write.producer),
            Request::State { producer, .. } => *producer,
            Request::Fence(_) | Request::Markers { .. } | Request::Group { .. } => None,
        };
        if producer.is_some_and(|producer| self.has_fenced(producer)) {
            return Err(Failure::Fenced);
        }
        match request {
            Request::Fence(shard) => {
                self.end_transaction(shard, false);
                self.epochs[shard] += 1;
                Ok(self.epochs[shard])
            }
            Request::AddPartitions(producer, partitions) => {
                self.in_transaction[producer.shard].extend(partitions);
                Ok(0)
            }
            Request::Produce(write) => self.produce(write, producer).map_err(Failure::Rejected),
            Request::Markers { partition, writer, count } => {
                let epoch = self.marker_epochs[partition].entry(writer.producer_id).or_default();
                if writer.coordinator_epoch < *epoch {
                    return Err(Failure::Rejected(Code::TransactionCoordinatorFenced));
                }
                *epoch = writer.coordinator_epoch;
                for _ in 0..count {
                    let log = &mut self.copies[partition];
                    self.batches[partition].push((log.end() + 1, marker(log.end())));
                    log.0.push(Slot::Empty);
                }
                Ok(0)
            }
            Request::State { shard, writes, .. } => {
                let log = &mut self.state[shard];
                for record::Write { key, value } in writes {
                    log.append(Entry { offset: log.end(), key: Some(key.to_string().into()), value }, producer);
                }
                Ok(log.end() - 1)
            }
            Request::Commit(producer) => {
                self.end_transaction(producer.shard, true);
                Ok(0)
            }
            Request::Group { partition, offset, .. } => Ok(*self.commits[partition].insert(offset)),
        }
    }

    pub fn has_fenced(&self, producer: Producer) -> bool {
        producer.epoch != self.epochs[producer.shard]
    }

    pub fn new_idempotent_producer(&mut self) -> ProducerId {
        self.idempotent_producers += 1;
        ProducerId { id: SHARDS as i64 + self.idempotent_producers, epoch: 0 }
    }

    /// Has the other of two brokers lead the copies. As a replica, it knows their producers as well as the first did.
    pub fn move_leader(&mut self) {
        self.leader = 1 - self.leader;
    }

    pub fn restart_leader(&mut self) {
        for producers in &mut self.producers {
            producers.restart();
        }
    }

    /// One step of padding, as a relay's driver does it, of at most so many records. They are deleted at once, so the model
    /// needs no batch for them.
    pub fn pad(&mut self, request: &PadRequest, max_records: i64) -> PadOutcome {
        let partition = request.source.partition as usize;
        let end = self.copies[partition].end();
        let Some((producer, first)) = request.padding.producer else {
            return PadOutcome::Prepared(self.new_idempotent_producer(), TargetOffset(end));
        };
        if let Some((offset, _)) = self.copies[partition].visible(0).next() {
            return PadOutcome::Occupied(TargetOffset(offset));
        }
        let records = if request.appends { max_records.min(request.padding.end.0 - end) } else { 0 };
        if records > 0 {
            if self.producers[partition].check(producer, (end - first.0) as i32, records, end) != Ok(None) {
                return PadOutcome::SequenceRefused(TargetOffset(end));
            }
            self.copies[partition].0.extend((0..records).map(|_| Slot::Empty));
            self.log_starts[partition] = end + records;
        }
        PadOutcome::Reached(TargetOffset(self.copies[partition].end()))
    }

    pub fn forget_producers(&mut self) {
        for producers in &mut self.producers {
            producers.forget();
        }
    }

    /// Which producers wrote the records that a `read_committed` reader gets from these offsets.
    pub fn scan(&self, partition: usize, offsets: Range<i64>) -> Scan {
        let log = &self.copies[partition];
        let batches = &self.batches[partition];
        let reached = offsets.end.min(log.stable_end()).max(offsets.start);
        let written = log.visible(offsets.start).take_while(|(offset, _)| *offset < reached).map(|(offset, _)| {
            let (_, batch) = &batches[batches.partition_point(|(end, _)| *end <= offset)];
            Written { offsets: offset..offset + 1, producer: parse(batch.clone()).producer() }
        });
        Scan { written: written.collect(), reached }
    }

    /// Keeps the last record of each key before `until`. Kafka keeps a tombstone for long enough that a reader who saw
    /// its key sees it too.
    pub fn compact(&mut self, shard: usize, until: i64, step: u64) {
        let log = &mut self.state[shard];
        let until = until.min(log.stable_end());
        let early = log.visible(0).take_while(|(offset, _)| *offset < until);
        let last: BTreeMap<_, _> = early.map(|(offset, entry)| (entry.key.clone(), offset)).collect();
        let drops_tombstones = step > self.read_until[shard];
        let is_dead = |entry: &Entry| last[&entry.key] != entry.offset || (entry.value.is_none() && drops_tombstones);
        for slot in &mut log.0[..until as usize] {
            if matches!(slot, Slot::Visible(entry) if is_dead(entry)) {
                *slot = Slot::Empty;
            }
        }
    }

    fn produce(&mut self, write: Write, producer: Option<Producer>) -> Result<i64, Code> {
        if write.broker != self.leader {
            return Err(Code::NotLeaderForPartition);
        }
        // The leader asks the coordinator whether the partition is in the open transaction (KIP-890).
        if producer.is_some_and(|producer| !self.in_transaction[producer.shard].contains(&write.partition)) {
            return Err(Code::InvalidTransactionalState);
        }
        let log = &mut self.copies[write.partition];
        let base_offset = log.end();
        let records = write.records.len() as i64;
        if let Some(duplicate) =
            self.producers[write.partition].check(write.producer, write.sequence, records, base_offset)?
        {
            return Ok(duplicate);
        }
        for record in write.records {
            log.append(record, producer);
        }
        self.batches[write.partition].push((log.end(), stored_at(base_offset, write.bytes.into())));
        Ok(base_offset)
    }

    /// Every partition that was added to the transaction gets a marker, even one that has no record of it.
    fn end_transaction(&mut self, shard: usize, commit: bool) {
        for partition in std::mem::take(&mut self.in_transaction[shard]) {
            self.copies[partition].end_transaction(shard, commit);
        }
        if self.state[shard].has_open(shard) {
            self.state[shard].end_transaction(shard, commit);
        }
    }
}
