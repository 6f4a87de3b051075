//! Reads one shard's records.
//!
//! The ledger keeps only the last record of each key, so it sees a log the same way before and after compaction. It
//! then ignores each checkpoint that was written after a later claim than its owner's.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use kampa_crds::migration::CutoverMode;
use kampa_kafka::TopicPartition;

use super::{
    record::{Claim, Entry, Identity, Key, Ownership, PageId, StoredCutover, Unreadable, message},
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
    /// The key, if the record is sound as far as one record can tell.
    pub fn decode_key(&self) -> Result<Key, Corrupt> {
        let key = Key::decode(self.key.as_deref()).map_err(at(self.offset))?;
        self.value.iter().try_for_each(|value| check(&key, value)).map_err(at(self.offset))?;
        Ok(key)
    }
}

fn at(offset: i64) -> impl Fn(Unreadable) -> Corrupt {
    move |cause| Corrupt { offset, cause }
}

fn check(key: &Key, value: &Bytes) -> Result<(), Unreadable> {
    match key {
        Key::Identity(_) => identity(key, value).map(drop),
        Key::Claim(_) => message::<Claim>(key, value).map(drop),
        Key::Checkpoint { .. } => message::<StoredCheckpoint>(key, value)?.restore(Vec::new()).map(drop),
        Key::Page(_) => Ok(Page::decode(value.clone()).map(drop)?),
        Key::Cutover { .. } => message::<StoredCutover>(key, value).map(drop),
    }
}

fn identity(key: &Key, value: &[u8]) -> Result<Identity, Unreadable> {
    let whole = |identity: &Identity| identity.shards > 0 && !identity.group.is_empty();
    Some(message(key, value)?).filter(whole).ok_or_else(|| Unreadable::Damaged("it names no shards or no group".into()))
}

/// The checkpoints that one shard's records amount to.
pub fn replay(entries: impl IntoIterator<Item = Entry>) -> Result<BTreeMap<TopicPartition, Checkpoint>, Corrupt> {
    let mut ledger = Replay::default();
    entries.into_iter().try_for_each(|entry| ledger.apply(&entry))?;
    Ok(ledger.resolve()?.partitions.into_iter().map(|(name, restored)| (name, restored.checkpoint)).collect())
}

#[derive(Debug, Default)]
pub struct Replay {
    records: BTreeMap<Key, (i64, Bytes)>,
    /// The offset of the last claim, even if it has since been deleted.
    last_claim: Option<Ownership>,
}

/// What a shard's records amount to.
#[derive(Debug, Default)]
pub struct ShardState {
    pub partitions: BTreeMap<TopicPartition, Restored>,
    pub cutovers: Cutovers,
    pub cutover_keys: Vec<Key>,
    /// Whether an owner whose claim is still there used transactions.
    pub follows_transactions: bool,
    /// The keys that mean nothing any more, in the order in which they may be deleted.
    pub garbage: Vec<Key>,
}

#[derive(Debug)]
pub struct Restored {
    pub checkpoint: Checkpoint,
    pub key: Key,
    pub pages: Vec<PageId>,
}

impl Replay {
    /// Values are checked only when the log is resolved, since most are replaced by then.
    pub fn apply(&mut self, entry: &Entry) -> Result<(), Corrupt> {
        let key = Key::decode(entry.key.as_deref()).map_err(at(entry.offset))?;
        match &entry.value {
            Some(value) => {
                if matches!(key, Key::Claim(_)) {
                    self.last_claim = Some(Ownership(entry.offset));
                }
                self.records.insert(key, (entry.offset, value.clone()))
            }
            None => self.records.remove(&key),
        };
        Ok(())
    }

    pub fn last_claim(&self) -> Option<Ownership> {
        self.last_claim
    }

    /// The first identity, which is the one that counts.
    pub fn identity(&self) -> Result<Option<Identity>, Corrupt> {
        let identities = self.records.iter().filter(|(key, _)| matches!(key, Key::Identity(_)));
        let first = identities.min_by_key(|(_, (offset, _))| offset);
        first.map(|(key, (offset, value))| identity(key, value).map_err(at(*offset))).transpose()
    }

    pub fn resolve(&self) -> Result<ShardState, Corrupt> {
        let claims = self.records.iter().filter(|(key, _)| matches!(key, Key::Claim(_)));
        let claims: BTreeMap<i64, &Key> = claims.map(|(key, (offset, _))| (*offset, key)).collect();
        let mut latest: BTreeMap<&TopicPartition, (i64, &Key, &Bytes)> = BTreeMap::new();
        let (mut state, mut live) = (ShardState::default(), BTreeSet::new());
        for (key, (offset, value)) in &self.records {
            // Also one that does not count: its key may be what is damaged.
            check(key, value).map_err(at(*offset))?;
            let valid =
                |owner: &Ownership| claims.range(..offset).next_back().is_none_or(|(claim, _)| *claim <= owner.0);
            match key {
                Key::Checkpoint { partition, ownership, .. }
                    if valid(ownership) && latest.get(partition).is_none_or(|(other, ..)| other < offset) =>
                {
                    latest.insert(partition, (*offset, key, value));
                }
                Key::Claim(_) => {
                    state.follows_transactions |= message::<Claim>(key, value).is_ok_and(|it| it.transactional)
                }
                Key::Cutover { ownership, scope } if valid(ownership) => {
                    let failover = message::<StoredCutover>(key, value).map_err(at(*offset))?.failover;
                    state
                        .cutovers
                        .0
                        .insert(scope.clone(), if failover { CutoverMode::Failover } else { CutoverMode::Promote });
                    state.cutover_keys.push(key.clone());
                    live.insert(key.clone());
                }
                _ => {}
            }
        }
        for (partition, (offset, key, value)) in latest {
            let restored = self.restore(key, value).map_err(at(offset))?;
            live.extend(restored.pages.iter().copied().map(Key::Page).chain([key.clone()]));
            state.partitions.insert(partition.clone(), restored);
        }
        // Old claims go last: each is what invalidates the late writes after it.
        let dead = |key: &&Key| !matches!(key, Key::Identity(_) | Key::Claim(_)) && !live.contains(*key);
        let old_claims = claims.values().copied().take(claims.len().saturating_sub(1));
        state.garbage = self.records.keys().filter(dead).chain(old_claims).cloned().collect();
        Ok(state)
    }

    fn restore(&self, key: &Key, value: &[u8]) -> Result<Restored, Unreadable> {
        let stored: StoredCheckpoint = message(key, value)?;
        if stored.pages.iter().collect::<BTreeSet<_>>().len() < stored.pages.len() {
            return Err(Unreadable::Damaged("its offset map has a page twice".into()));
        }
        let page = |id: &PageId| match self.records.get(&Key::Page(*id)) {
            Some((_, bytes)) => Ok(Page::decode(bytes.clone())?),
            None => Err(Unreadable::Damaged("a page of its offset map is missing".into())),
        };
        let sealed = stored.pages.iter().map(page).collect::<Result<_, _>>()?;
        Ok(Restored { checkpoint: stored.restore(sealed)?, key: key.clone(), pages: stored.pages })
    }
}
