//! Decides what a shard's owner writes to the state topic. No I/O.
//!
//! An owner writes in rounds, and begins one only when it has read the last one back and met no later claim on the way.
//! So at most one round can be written after a later claim. That round goes to the slots that do not hold the owner's
//! last valid checkpoints, and deletes only what no valid checkpoint needs, so it does no harm, even after compaction.

use std::collections::BTreeMap;

use bytes::Bytes;
use kampa_crds::migration::CutoverMode;
use kampa_kafka::TopicPartition;

use super::{
    group_pages::GroupPages,
    ownership_lost::OwnershipLost,
    record::{Entry, Format, Identity, Key, Ownership, PageId, StoredCutover, Write},
    replay::ShardState,
    stored::StoredCheckpoint,
};
use crate::model::{checkpoint::Checkpoint, cutovers::Cutovers};

/// One owner's record of what it has written, and of what its next round must write.
#[derive(Debug)]
pub struct WritePlan {
    ownership: Ownership,
    /// The format of checkpoints that have groups.
    format: Format,
    last_written: BTreeMap<TopicPartition, LastWritten>,
    /// The number of the next page that this owner writes, of an offset map or of groups.
    next_page: u64,
    /// What the next round deletes.
    garbage: Vec<Key>,
    /// What the next round writes after its checkpoints.
    trailing_writes: Vec<Write>,
    /// Whether the next round writes the pages of its checkpoints although they were written before.
    rewrites_pages: bool,
    /// The latest round, if it wrote anything.
    round: Option<WriteRound>,
    /// The offset up to which the log has been read with no chance of having missed a later claim.
    read_up_to: i64,
}

/// The keys under which a partition's last checkpoint and its pages are stored.
#[derive(Debug)]
struct LastWritten {
    key: Key,
    /// The pages are keyed by content, which is how a page is recognised in the next checkpoint's map.
    pages: BTreeMap<Bytes, PageId>,
    group_pages: GroupPages,
}

#[derive(Debug)]
struct WriteRound {
    /// How far the log had been read when the round began.
    began_after: i64,
    /// The offset of the round's last record, once the target has acknowledged it.
    last_offset: Option<i64>,
}

impl WritePlan {
    /// The plan of the owner whose claim is the last in `state`. It goes on in the newest format that it finds there.
    pub fn new(ownership: Ownership, state: &ShardState) -> Self {
        let last_written = state.partitions.iter().map(|(partition, restored)| {
            let contents = restored.checkpoint.map.sealed().iter().map(|page| page.bytes().clone());
            let pages = contents.zip(restored.pages.iter().copied()).collect();
            let group_pages = restored.group_pages.clone();
            (partition.clone(), LastWritten { key: restored.key.clone(), pages, group_pages })
        });
        Self {
            ownership,
            format: state.partitions.values().map(|restored| restored.key.format()).max().unwrap_or(Format::V1),
            last_written: last_written.collect(),
            next_page: 0,
            garbage: state.garbage.clone(),
            trailing_writes: Vec::new(),
            rewrites_pages: false,
            round: None,
            read_up_to: ownership.0,
        }
    }

    pub fn format(&self) -> Format {
        self.format
    }

    /// Has checkpoints with groups written in format 2 from now on. Every relay of the bridge must be able to read it.
    pub fn upgrade_format(&mut self) {
        self.format = Format::V2;
    }

    /// Whether the last round has been acknowledged and read back, so that it is known to be valid and the next may
    /// begin.
    pub fn is_read_back(&self) -> bool {
        self.round.as_ref().is_none_or(|round| round.last_offset.is_some_and(|last| last <= self.read_up_to))
    }

    /// Begins a round with the checkpoints that changed. Returns what to write, in order; nothing if there is no need.
    pub fn begin_round<'a>(
        &mut self,
        changed: impl Iterator<Item = (&'a TopicPartition, &'a Checkpoint)>,
    ) -> Vec<Write> {
        assert!(self.is_read_back(), "a round must be read back before the next begins");
        let mut writes: Vec<Write> = self.garbage.drain(..).map(Write::delete).collect();
        for (partition, checkpoint) in changed {
            self.store(partition, checkpoint, &mut writes);
        }
        writes.append(&mut self.trailing_writes);
        self.rewrites_pages = false;
        self.round = (!writes.is_empty()).then_some(WriteRound { began_after: self.read_up_to, last_offset: None });
        writes
    }

    /// Has the next round end by recording these cutovers, after the checkpoints that they freeze.
    pub fn record_cutovers(&mut self, cutovers: &Cutovers, at: i64) {
        for (scope, mode) in &cutovers.0 {
            let key = Key::Cutover { ownership: self.ownership, scope: scope.clone() };
            self.trailing_writes.push(Write::put(key, &StoredCutover { failover: *mode == CutoverMode::Failover, at }));
        }
    }

    /// Has the next round end by deleting a record.
    pub fn delete_record(&mut self, key: Key) {
        self.trailing_writes.push(Write::delete(key));
    }

    /// Has the next round write the pages, the cutovers and the identity again, because records were deleted from the
    /// log. The caller passes every checkpoint to that round. Only shard 0 has an identity.
    pub fn rewrite(&mut self, identity: Option<&Identity>, cutovers: &Cutovers, at: i64) {
        self.rewrites_pages = true;
        if let Some(identity) = identity {
            // Every rewrite uses the same key, so that compaction keeps only one.
            self.trailing_writes.push(Write::put(Key::Identity("rewritten".into()), identity));
        }
        self.record_cutovers(cutovers, at);
    }

    /// Has the next round delete a partition's checkpoint, with its pages.
    pub fn delete_checkpoint(&mut self, partition: &TopicPartition) {
        let Some(LastWritten { key, pages, group_pages }) = self.last_written.remove(partition) else { return };
        self.delete_slots(key);
        self.garbage.extend(pages.into_values().map(Key::Page));
        self.garbage.extend(group_pages.ids().into_iter().map(Key::GroupPage));
    }

    /// Has the next round delete both slots of a checkpoint. The older one goes first, so that it never becomes the
    /// latest.
    fn delete_slots(&mut self, latest: Key) {
        if let Key::Checkpoint { partition, ownership, slot, format } = latest.clone() {
            self.garbage.push(Key::Checkpoint { partition, ownership, slot: slot ^ 1, format });
        }
        self.garbage.push(latest);
    }

    /// Adds the writes of one checkpoint: its new pages, and then the checkpoint itself in the slot that was not used
    /// last. What it supersedes is deleted by the next round, once this one is known to be valid.
    fn store(&mut self, partition: &TopicPartition, checkpoint: &Checkpoint, writes: &mut Vec<Write>) {
        let (previous_key, mut old_pages, mut group_pages) = match self.last_written.remove(partition) {
            Some(LastWritten { key, pages, group_pages }) => (Some(key), pages, group_pages),
            None => Default::default(),
        };
        let mut pages = BTreeMap::new();
        let mut ids = Vec::new();
        for page in checkpoint.map.sealed() {
            let written = old_pages.remove(page.bytes());
            let id = written.unwrap_or_else(|| self.issue_page_id());
            if written.is_none() || self.rewrites_pages {
                writes.push(Write { key: Key::Page(id), value: Some(page.bytes().clone()) });
            }
            pages.insert(page.bytes().clone(), id);
            ids.push(id);
        }
        self.garbage.extend(old_pages.into_values().map(Key::Page));

        // A partition stays in format 1 until it has a group, so a bridge without groups never needs format 2.
        let previous_format = previous_key.as_ref().map_or(Format::V1, Key::format);
        let format = if checkpoint.groups.is_empty() { previous_format } else { self.format };
        let stored = match format {
            Format::V1 => StoredCheckpoint::new(checkpoint, ids),
            Format::V2 => {
                self.store_groups(checkpoint, &mut group_pages, writes);
                StoredCheckpoint::with_group_pages(checkpoint, ids, group_pages.ids())
            }
        };
        let slot = self.next_slot(previous_key, format);
        let key = Key::Checkpoint { partition: partition.clone(), ownership: self.ownership, slot, format };
        writes.push(Write::put(key.clone(), &stored));
        self.last_written.insert(partition.clone(), LastWritten { key, pages, group_pages });
    }

    /// Adds the writes of the group pages that a checkpoint needs beyond those that its predecessor lists.
    fn store_groups(&mut self, checkpoint: &Checkpoint, pages: &mut GroupPages, writes: &mut Vec<Write>) {
        if self.rewrites_pages {
            // The groups go to new keys. A late round must not change a page that a valid checkpoint lists.
            self.garbage.extend(std::mem::take(pages).ids().into_iter().map(Key::GroupPage));
        }
        let changes = pages.update(&checkpoint.groups, || self.issue_page_id());
        writes.extend(changes.added.iter().map(|(id, page)| Write::put(Key::GroupPage(*id), page)));
        self.garbage.extend(changes.retired.into_iter().map(Key::GroupPage));
    }

    /// The slot for a checkpoint in `format`. If its keys differ from its predecessor's in more than the slot, the next
    /// round deletes those.
    fn next_slot(&mut self, previous: Option<Key>, format: Format) -> u8 {
        match previous {
            Some(key @ Key::Checkpoint { ownership, slot, .. }) if ownership == self.ownership => {
                if key.format() == format {
                    return slot ^ 1;
                }
                self.delete_slots(key);
            }
            inherited => self.garbage.extend(inherited),
        }
        0
    }

    fn issue_page_id(&mut self) -> PageId {
        self.next_page += 1;
        PageId { ownership: self.ownership.0, number: self.next_page - 1 }
    }

    /// Notes that the target has acknowledged the whole round, whose last record is at `offset`. An offset that had
    /// already been read shows that the log was truncated or recreated.
    pub fn handle_acknowledgement(&mut self, offset: i64) -> Result<(), OwnershipLost> {
        match &mut self.round {
            Some(round) if offset > round.began_after => round.last_offset = Some(offset),
            _ => return Err(OwnershipLost::StateLost),
        }
        Ok(())
    }

    /// Notes that the log has been read to its end, which is at `offset`. Compaction never removes the latest claim, so
    /// a later claim than this owner's would have been met.
    pub fn handle_end(&mut self, offset: i64) {
        self.read_up_to = self.read_up_to.max(offset - 1);
    }

    /// Takes the next record of the shard's partition. Fails if it is another relay's claim, or damaged.
    pub fn handle_entry(&mut self, entry: &Entry) -> Result<(), OwnershipLost> {
        if matches!(entry.decode_key().map_err(OwnershipLost::Corrupt)?, Key::Claim(_)) && entry.value.is_some() {
            return Err(OwnershipLost::Fenced);
        }
        // Compaction may have removed a claim from a gap in the offsets, so after a gap only reaching the log's end
        // counts.
        if entry.offset == self.read_up_to + 1 {
            self.read_up_to += 1;
        }
        Ok(())
    }
}
