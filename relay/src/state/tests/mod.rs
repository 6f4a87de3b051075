//! Tests of the state topic without a broker: `fencing` between owners, the stored `format`, its `group_pages`, and
//! `damage` to records. This file has their test bed, a log in memory and an owner that writes to it.

mod damage;
mod fencing;
mod format;
mod group_pages;

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use kampa_crds::migration::CutoverMode;
use kampa_kafka::{Commit, TopicId, TopicPartition};
use proptest::{prelude::*, test_runner::RngSeed};
use prost::Message;

use super::{
    ownership_lost::OwnershipLost,
    record::{Claim, Entry, Format, Identity, Key, Ownership, Unreadable, Write},
    replay::Replay,
    stored::StoredCheckpoint,
    write_plan::WritePlan,
};
use crate::model::{
    checkpoint::{Checkpoint, GroupPosition, Loss, LossKind, Placement},
    cutovers::Cutovers,
    offset_map::{Anchor, OffsetMap},
    offsets::{Position, Run, SourceOffset, TargetOffset},
    target_log::TargetLog,
};

/// One partition of a state topic, in memory.
#[derive(Default)]
struct Log {
    entries: Vec<Entry>,
    end: i64,
}

impl Log {
    fn append(&mut self, write: Write) -> i64 {
        self.entries.push(Entry { offset: self.end, key: Some(write.key.to_string().into()), value: write.value });
        self.end += 1;
        self.end - 1
    }

    fn compact(&mut self) {
        let last: BTreeMap<_, _> = self.entries.iter().map(|entry| (entry.key.clone(), entry.offset)).collect();
        self.entries.retain(|entry| last[&entry.key] == entry.offset && entry.value.is_some());
    }

    fn replay(&self) -> Replay {
        let mut replay = Replay::default();
        for entry in &self.entries {
            replay.apply(entry).unwrap();
        }
        replay
    }

    fn checkpoint(&self) -> Option<Checkpoint> {
        self.replay().resolve().unwrap().partitions.remove(&orders()).map(|restored| restored.checkpoint)
    }
}

/// A shard's owner whose writes reach the log only when the test says so.
struct Owner {
    ownership: i64,
    plan: WritePlan,
    checkpoint: Checkpoint,
    unsent: VecDeque<Write>,
    /// The offset of the last record that the owner has read.
    read: i64,
    fenced: bool,
}

impl Owner {
    fn claim(log: &mut Log) -> Self {
        let ownership = log.append(Write::put(
            Key::Claim(log.end.to_string()),
            &Claim { relay: "relay".into(), transactional: false },
        ));
        let plan = WritePlan::new(Ownership(ownership), &log.replay().resolve().unwrap());
        let checkpoint = log.checkpoint().unwrap_or_else(example_checkpoint);
        Self { ownership, plan, checkpoint, unsent: VecDeque::new(), read: ownership, fenced: false }
    }

    /// Copies some irregular runs and begins a round, unless the owner is fenced or its last round is not read back.
    fn copy(&mut self, runs: i64, prune: bool) {
        if self.fenced || !self.plan.is_read_back() {
            return;
        }
        for index in 0..runs {
            let end = self.checkpoint.map.end();
            let run = Run { source: end.source + 1, target: end.target, length: 1 + (index + self.ownership) % 3 };
            self.checkpoint.map.append(run).unwrap();
            self.checkpoint.position = Position::after(run.source + (run.length - 1), Some(3));
        }
        if prune {
            self.checkpoint.map.prune(self.checkpoint.position.next);
        }
        self.unsent = self.plan.begin_round([(&orders(), &self.checkpoint)].into_iter()).into();
    }

    /// Sets the positions of the groups with these numbers, or forgets them. The next round stores that.
    fn set_groups(&mut self, numbers: impl IntoIterator<Item = usize>, offset: Option<i64>) {
        for number in numbers {
            let group = format!("group-{number:05}").into();
            match offset {
                Some(offset) => {
                    let source = Some(Commit { offset, metadata: String::new() });
                    let position = GroupPosition { source, ours: vec![TargetOffset(offset)], ..Default::default() };
                    self.checkpoint.groups.insert(group, position)
                }
                None => self.checkpoint.groups.remove(&group),
            };
        }
    }

    /// Appends the round's next write to the log. Returns whether that was its last.
    fn append_one(&mut self, log: &mut Log) -> bool {
        let Some(write) = self.unsent.pop_front() else { return false };
        let offset = log.append(write);
        self.unsent.is_empty() && self.plan.handle_acknowledgement(offset).is_ok()
    }

    /// Reads the next record, or finds the log's end.
    fn read_one(&mut self, log: &Log) {
        if self.fenced {
            return;
        }
        match log.entries.iter().find(|entry| entry.offset > self.read) {
            Some(entry) => {
                self.read = entry.offset;
                self.fenced = self.plan.handle_entry(entry) == Err(OwnershipLost::Fenced);
            }
            None => self.plan.handle_end(log.end),
        }
    }

    fn finish_round(&mut self, log: &mut Log) {
        while !self.plan.is_read_back() && !self.fenced {
            self.append_one(log);
            self.read_one(log);
        }
    }
}

fn orders() -> TopicPartition {
    TopicPartition::new("orders", 3)
}

fn example_checkpoint() -> Checkpoint {
    Checkpoint {
        alignment: None,
        target_log: Default::default(),
        source_topic: TopicId(uuid::Uuid::from_u128(1)),
        target_topic: TopicId(uuid::Uuid::from_u128(2)),
        position: Position::default(),
        source_end: SourceOffset(500),
        source_end_at: 1_700_000_000_000,
        map: OffsetMap::new(Anchor { source: SourceOffset(0), target: TargetOffset(40) }),
        target_truncated_at: None,
        began_at: None,
        taken_over_at: None,
        placement: Placement::Same,
        rolled_back_at: None,
        gone: None,
        epochs: Default::default(),
        complete_at: None,
        tombstones_missed_at: None,
        groups: BTreeMap::new(),
        configs: None,
        losses: vec![Loss {
            kind: LossKind::Deleted,
            offsets: SourceOffset(5)..SourceOffset(9),
            at: 1_700_000_000_001,
        }],
    }
}
