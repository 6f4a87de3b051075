//! Turns the records of one shard's partition into the shard's state. No I/O.
//!
//! [`Replay`] keeps only the last record of each key, so it sees a log the same way before and after compaction. It
//! then ignores each checkpoint and cutover that was written after a later claim than its owner's.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use kampa_crds::migration::CutoverMode;
use kampa_kafka::TopicPartition;

use super::{
    group_pages::{GroupPages, StoredGroupPage},
    record::{Claim, Entry, Identity, Key, Ownership, PageId, StoredCutover, Unreadable, decode_value},
    stored::StoredCheckpoint,
};
use crate::model::{checkpoint::Checkpoint, cutovers::Cutovers, offset_map::Page};

/// A record that cannot be used, and where it is.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the record at offset {offset} cannot be read: {cause}")]
pub struct Corrupt {
    pub offset: i64,
    pub cause: Unreadable,
}

impl Entry {
    /// Decodes the key, and checks the value as far as that is possible without other records.
    pub fn decode_key(&self) -> Result<Key, Corrupt> {
        let key = Key::decode(self.key.as_deref()).map_err(at(self.offset))?;
        if let Some(value) = &self.value {
            check_value(&key, value).map_err(at(self.offset))?;
        }
        Ok(key)
    }
}

/// Returns a function for `map_err` that adds the record's offset to an error.
fn at(offset: i64) -> impl Fn(Unreadable) -> Corrupt {
    move |cause| Corrupt { offset, cause }
}

fn check_value(key: &Key, value: &Bytes) -> Result<(), Unreadable> {
    match key {
        Key::Identity(_) => decode_identity(key, value).map(drop),
        Key::Claim(_) => decode_value::<Claim>(key, value).map(drop),
        Key::Checkpoint { format, .. } => {
            let stored: StoredCheckpoint = decode_value(key, value)?;
            stored.check_format(*format)?;
            stored.restore(Vec::new()).map(drop)
        }
        Key::GroupPage(_) => decode_value::<StoredGroupPage>(key, value).map(drop),
        Key::Page(_) => Ok(Page::decode(value.clone()).map(drop)?),
        Key::Cutover { .. } => decode_value::<StoredCutover>(key, value).map(drop),
    }
}

fn decode_identity(key: &Key, value: &[u8]) -> Result<Identity, Unreadable> {
    let identity: Identity = decode_value(key, value)?;
    if identity.shards <= 0 || identity.group.is_empty() {
        return Err(Unreadable::Damaged("it names no shards or no group".into()));
    }
    Ok(identity)
}

/// The checkpoints that one shard's records amount to.
pub fn replay(entries: impl IntoIterator<Item = Entry>) -> Result<BTreeMap<TopicPartition, Checkpoint>, Corrupt> {
    let mut replay = Replay::default();
    for entry in entries {
        replay.apply(&entry)?;
    }
    Ok(replay.resolve()?.partitions.into_iter().map(|(name, restored)| (name, restored.checkpoint)).collect())
}

/// Collects one shard's records, in the order of their offsets.
#[derive(Debug, Default)]
pub struct Replay {
    /// The last record of each key that has not been deleted.
    records: BTreeMap<Key, Record>,
    /// The offset of the last claim, even if it has since been deleted.
    last_claim: Option<Ownership>,
}

#[derive(Debug)]
struct Record {
    offset: i64,
    value: Bytes,
}

/// What a shard's records amount to.
#[derive(Debug, Default)]
pub struct ShardState {
    /// Each source partition's last valid checkpoint.
    pub partitions: BTreeMap<TopicPartition, Restored>,
    pub cutovers: Cutovers,
    /// The keys of the records that `cutovers` was read from.
    pub cutover_keys: Vec<Key>,
    /// Whether an owner whose claim is still in the log used transactions, and so may have left one open.
    pub follows_transactions: bool,
    /// The keys that mean nothing any more, in the order in which they may be deleted.
    pub garbage: Vec<Key>,
}

/// A checkpoint, with the keys under which it and its pages are stored.
#[derive(Debug)]
pub struct Restored {
    pub checkpoint: Checkpoint,
    pub key: Key,
    pub pages: Vec<PageId>,
    pub(super) group_pages: GroupPages,
}

impl Replay {
    /// Takes the next record. Only its key is checked here; values are checked by [`Self::resolve`], since most are
    /// replaced by then.
    pub fn apply(&mut self, entry: &Entry) -> Result<(), Corrupt> {
        let key = Key::decode(entry.key.as_deref()).map_err(at(entry.offset))?;
        let Some(value) = &entry.value else {
            self.records.remove(&key);
            return Ok(());
        };
        if matches!(key, Key::Claim(_)) {
            self.last_claim = Some(Ownership(entry.offset));
        }
        self.records.insert(key, Record { offset: entry.offset, value: value.clone() });
        Ok(())
    }

    pub fn last_claim(&self) -> Option<Ownership> {
        self.last_claim
    }

    /// The first identity, which is the one that counts.
    pub fn identity(&self) -> Result<Option<Identity>, Corrupt> {
        let identities = self.records.iter().filter(|(key, _)| matches!(key, Key::Identity(_)));
        let first = identities.min_by_key(|(_, record)| record.offset);
        first.map(|(key, record)| decode_identity(key, &record.value).map_err(at(record.offset))).transpose()
    }

    /// Works out the shard's state from the records so far. Fails if any record that is kept is damaged.
    pub fn resolve(&self) -> Result<ShardState, Corrupt> {
        let claims = self.records.iter().filter(|(key, _)| matches!(key, Key::Claim(_)));
        let claims: BTreeMap<i64, &Key> = claims.map(|(key, record)| (record.offset, key)).collect();
        // The fencing rule: a record is valid unless a later claim than its owner's lies before it.
        let is_valid = |record: &Record, owner: &Ownership| {
            claims.range(..record.offset).next_back().is_none_or(|(claimed_at, _)| *claimed_at <= owner.0)
        };

        let mut state = ShardState::default();
        let mut latest_checkpoints: BTreeMap<&TopicPartition, (&Key, &Record)> = BTreeMap::new();
        let mut live_keys = BTreeSet::new();
        for (key, record) in &self.records {
            // A record that looks invalid is checked too: its key may be what is damaged.
            check_value(key, &record.value).map_err(at(record.offset))?;
            match key {
                Key::Checkpoint { partition, ownership, .. } if is_valid(record, ownership) => {
                    let is_latest =
                        latest_checkpoints.get(partition).is_none_or(|(_, other)| other.offset < record.offset);
                    if is_latest {
                        latest_checkpoints.insert(partition, (key, record));
                    }
                }
                Key::Claim(_) => {
                    let claim = decode_value::<Claim>(key, &record.value);
                    state.follows_transactions |= claim.is_ok_and(|claim| claim.transactional);
                }
                Key::Cutover { ownership, scope } if is_valid(record, ownership) => {
                    let cutover: StoredCutover = decode_value(key, &record.value).map_err(at(record.offset))?;
                    let mode = if cutover.failover { CutoverMode::Failover } else { CutoverMode::Promote };
                    state.cutovers.0.insert(scope.clone(), mode);
                    state.cutover_keys.push(key.clone());
                    live_keys.insert(key.clone());
                }
                _ => {}
            }
        }
        for (partition, (key, record)) in latest_checkpoints {
            let restored = self.restore(key, &record.value).map_err(at(record.offset))?;
            live_keys.insert(key.clone());
            live_keys.extend(restored.pages.iter().copied().map(Key::Page));
            live_keys.extend(restored.group_pages.ids().into_iter().map(Key::GroupPage));
            state.partitions.insert(partition.clone(), restored);
        }

        // Old claims are deleted last: without its claim, a late write that follows one would become valid.
        let is_dead = |key: &&Key| !matches!(key, Key::Identity(_) | Key::Claim(_)) && !live_keys.contains(*key);
        let old_claims = claims.values().copied().take(claims.len().saturating_sub(1));
        state.garbage = self.records.keys().filter(is_dead).chain(old_claims).cloned().collect();
        Ok(state)
    }

    /// Decodes a checkpoint, and joins it with the pages of its offset map and of its groups.
    fn restore(&self, key: &Key, value: &[u8]) -> Result<Restored, Unreadable> {
        let stored: StoredCheckpoint = decode_value(key, value)?;
        if has_duplicate(&stored.pages) {
            return Err(Unreadable::Damaged("its offset map has a page twice".into()));
        }
        let page = |id: &PageId| match self.records.get(&Key::Page(*id)) {
            Some(record) => Ok(Page::decode(record.value.clone())?),
            None => Err(Unreadable::Damaged("a page of its offset map is missing".into())),
        };
        let sealed = stored.pages.iter().map(page).collect::<Result<_, _>>()?;
        let mut checkpoint = stored.restore(sealed)?;
        let group_pages = self.restore_group_pages(&stored.group_pages)?;
        checkpoint.groups.extend(group_pages.groups().map(|(group, position)| (group.clone(), position.clone())));
        Ok(Restored { checkpoint, key: key.clone(), pages: stored.pages, group_pages })
    }

    fn restore_group_pages(&self, ids: &[PageId]) -> Result<GroupPages, Unreadable> {
        if has_duplicate(ids) {
            return Err(Unreadable::Damaged("it lists a page of its groups twice".into()));
        }
        let mut pages = GroupPages::default();
        for id in ids {
            let key = Key::GroupPage(*id);
            let Some(record) = self.records.get(&key) else {
                return Err(Unreadable::Damaged("a page of its groups is missing".into()));
            };
            pages.restore_page(*id, &decode_value(&key, &record.value)?);
        }
        Ok(pages)
    }
}

fn has_duplicate(ids: &[PageId]) -> bool {
    ids.iter().collect::<BTreeSet<_>>().len() < ids.len()
}
