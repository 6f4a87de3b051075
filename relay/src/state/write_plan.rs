//! Decides what a shard's owner writes.
//!
//! An owner writes in rounds, and starts one only when it has read the last one back and met no later claim on the
//! way. So at most one round can land late. That round goes to the slots that do not hold the owner's last valid
//! checkpoints, and deletes only what no valid checkpoint needs, so it does no harm, even after compaction.

use std::collections::BTreeMap;

use bytes::Bytes;
use kampa_crds::migration::CutoverMode;
use kampa_kafka::TopicPartition;

use super::{
    ownership_lost::OwnershipLost,
    record::{Entry, Identity, Key, Ownership, PageId, StoredCutover, Write},
    replay::ShardState,
    stored::StoredCheckpoint,
};
use crate::model::{checkpoint::Checkpoint, cutovers::Cutovers};

#[derive(Debug)]
pub struct WritePlan {
    ownership: Ownership,
    stored: BTreeMap<TopicPartition, Stored>,
    next_page: u64,
    /// What the next round deletes.
    garbage: Vec<Key>,
    /// What the next round writes after its checkpoints.
    closing: Vec<Write>,
    /// Whether the next round writes the pages of its checkpoints although they were written before.
    rewrites_pages: bool,
    round: Option<Round>,
    /// The offset up to which no later claim can have been missed.
    read: i64,
}

/// Where a partition's last checkpoint is.
#[derive(Debug)]
struct Stored {
    key: Key,
    /// By content, which is how a page is recognised in the next checkpoint's map.
    pages: BTreeMap<Bytes, PageId>,
}

#[derive(Debug)]
struct Round {
    /// How far the log had been read when it began.
    after: i64,
    /// The offset of its last record, once the target has acknowledged it.
    last: Option<i64>,
}

impl WritePlan {
    /// For the owner whose claim is the last in `state`.
    pub fn new(ownership: Ownership, state: &ShardState) -> Self {
        let stored = state.partitions.iter().map(|(partition, restored)| {
            let contents = restored.checkpoint.map.sealed().iter().map(|page| page.bytes().clone());
            let pages = contents.zip(restored.pages.iter().copied()).collect();
            (partition.clone(), Stored { key: restored.key.clone(), pages })
        });
        let (stored, garbage) = (stored.collect(), state.garbage.clone());
        Self {
            ownership,
            stored,
            next_page: 0,
            garbage,
            closing: Vec::new(),
            rewrites_pages: false,
            round: None,
            read: ownership.0,
        }
    }

    /// Whether all that was written is known to be valid, so that a round may begin.
    pub fn is_settled(&self) -> bool {
        self.round.as_ref().is_none_or(|round| round.last.is_some_and(|last| last <= self.read))
    }

    /// Begins a round with the checkpoints that changed. Returns what to write, in order; nothing if there is no need.
    pub fn begin<'a>(&mut self, changed: impl Iterator<Item = (&'a TopicPartition, &'a Checkpoint)>) -> Vec<Write> {
        assert!(self.is_settled(), "a round must be read back before the next begins");
        let mut writes: Vec<Write> = self.garbage.drain(..).map(Write::delete).collect();
        for (partition, checkpoint) in changed {
            self.store(partition, checkpoint, &mut writes);
        }
        writes.append(&mut self.closing);
        self.rewrites_pages = false;
        self.round = (!writes.is_empty()).then_some(Round { after: self.read, last: None });
        writes
    }

    /// Has the next round end by recording these cutovers, behind the checkpoints that they freeze.
    pub fn record(&mut self, cutovers: &Cutovers, at: i64) {
        for (scope, mode) in &cutovers.0 {
            let key = Key::Cutover { ownership: self.ownership, scope: scope.clone() };
            self.closing.push(Write::put(key, &StoredCutover { failover: *mode == CutoverMode::Failover, at }));
        }
    }

    /// Has the next round end by deleting a record.
    pub fn erase(&mut self, key: Key) {
        self.closing.push(Write::delete(key));
    }

    /// Has the next round write all that is not a checkpoint again, as the log has lost it. Only shard 0 has an identity.
    pub fn rewrite(&mut self, identity: Option<&Identity>, cutovers: &Cutovers, at: i64) {
        self.rewrites_pages = true;
        // One key serves every such round, so that they do not add up.
        self.closing.extend(identity.map(|identity| Write::put(Key::Identity("rewritten".into()), identity)));
        self.record(cutovers, at);
    }

    /// Has the next round delete a partition's checkpoint. The older slot goes first, so that it never counts again.
    pub fn forget(&mut self, partition: &TopicPartition) {
        let Some(Stored { key, pages }) = self.stored.remove(partition) else { return };
        if let Key::Checkpoint { ownership, slot, .. } = key {
            self.garbage.push(Key::Checkpoint { partition: partition.clone(), ownership, slot: slot ^ 1 });
        }
        self.garbage.push(key);
        self.garbage.extend(pages.into_values().map(Key::Page));
    }

    fn store(&mut self, partition: &TopicPartition, checkpoint: &Checkpoint, writes: &mut Vec<Write>) {
        let (before, mut old_pages) = match self.stored.remove(partition) {
            Some(stored) => (Some(stored.key), stored.pages),
            None => (None, BTreeMap::new()),
        };
        let (mut pages, mut ids) = (BTreeMap::new(), Vec::new());
        for page in checkpoint.map.sealed() {
            let written = old_pages.remove(page.bytes());
            let id = written.unwrap_or(PageId { ownership: self.ownership.0, number: self.next_page });
            self.next_page += u64::from(written.is_none());
            if written.is_none() || self.rewrites_pages {
                writes.push(Write { key: Key::Page(id), value: Some(page.bytes().clone()) });
            }
            pages.insert(page.bytes().clone(), id);
            ids.push(id);
        }
        self.garbage.extend(old_pages.into_values().map(Key::Page));
        let slot = match before {
            Some(Key::Checkpoint { ownership, slot, .. }) if ownership == self.ownership => slot ^ 1,
            inherited => {
                self.garbage.extend(inherited);
                0
            }
        };
        let key = Key::Checkpoint { partition: partition.clone(), ownership: self.ownership, slot };
        writes.push(Write::put(key.clone(), &StoredCheckpoint::new(checkpoint, ids)));
        self.stored.insert(partition.clone(), Stored { key, pages });
    }

    /// The target has acknowledged the whole round, whose last record is at `offset`.
    pub fn handle_acknowledgement(&mut self, offset: i64) -> Result<(), OwnershipLost> {
        match &mut self.round {
            Some(round) if offset > round.after => round.last = Some(offset),
            _ => return Err(OwnershipLost::StateLost),
        }
        Ok(())
    }

    /// The log has been read to its end, which is at this offset. The latest claim is always there, so it would have been met.
    pub fn handle_end(&mut self, offset: i64) {
        self.read = self.read.max(offset - 1);
    }

    /// A record was read from the shard's partition.
    pub fn handle_entry(&mut self, entry: &Entry) -> Result<(), OwnershipLost> {
        if matches!(entry.decode_key().map_err(OwnershipLost::Corrupt)?, Key::Claim(_)) && entry.value.is_some() {
            return Err(OwnershipLost::Fenced);
        }
        // Compaction may have taken a claim out of a gap, so after one only the log's end counts.
        self.read += i64::from(entry.offset == self.read + 1);
        Ok(())
    }
}
