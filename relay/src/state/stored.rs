//! A checkpoint as a Protocol Buffers message, and the conversions to and from [`Checkpoint`]. No I/O.
//!
//! The tags and the numbers that stand for enum variants are the stored format, and must never change. The types in
//! `model` say what each field means.

use std::collections::BTreeMap;

use kampa_kafka::{Commit, TopicId};
use prost::Message;

use super::{
    record::{Format, PageId, Unreadable},
    stored_target::{StoredAlignment, StoredTargetLog},
};
use crate::model::{
    checkpoint::{Checkpoint, GroupPosition, Loss, LossKind, Placement},
    epochs::Epochs,
    offset_map::{Anchor, MAX_OFFSET, OffsetMap, Page},
    offsets::{Epoch, Position, SourceOffset, TargetOffset},
    target_log::TargetLog,
};

#[derive(Clone, PartialEq, Eq, Message)]
pub struct StoredCheckpoint {
    #[prost(bytes = "vec", tag = "1")]
    source_topic: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    target_topic: Vec<u8>,
    #[prost(int64, tag = "3")]
    position: i64,
    #[prost(int32, optional, tag = "4")]
    epoch: Option<i32>,
    #[prost(int64, tag = "5")]
    epoch_end: i64,
    #[prost(int64, tag = "6")]
    source_end: i64,
    #[prost(int64, tag = "7")]
    source_end_at: i64,
    #[prost(bytes = "vec", tag = "8")]
    open_page: Vec<u8>,
    #[prost(message, repeated, tag = "9")]
    pub pages: Vec<PageId>,
    #[prost(message, repeated, tag = "10")]
    anchors: Vec<StoredAnchor>,
    #[prost(message, repeated, tag = "11")]
    losses: Vec<StoredLoss>,
    #[prost(int64, optional, tag = "12")]
    target_truncated_at: Option<i64>,
    #[prost(int64, optional, tag = "13")]
    rolled_back_at: Option<i64>,
    #[prost(message, repeated, tag = "14")]
    groups: Vec<StoredGroup>,
    #[prost(message, optional, tag = "15")]
    configs: Option<StoredConfigs>,
    #[prost(int64, optional, tag = "16")]
    source_deleted_at: Option<i64>,
    #[prost(bool, tag = "17")]
    source_was_watched: bool,
    #[prost(int64, optional, tag = "18")]
    complete_at: Option<i64>,
    #[prost(int64, optional, tag = "19")]
    tombstones_missed_at: Option<i64>,
    #[prost(message, repeated, tag = "20")]
    epochs: Vec<StoredEpoch>,
    #[prost(int64, optional, tag = "21")]
    began_at: Option<i64>,
    #[prost(sint32, optional, tag = "22")]
    placement: Option<i32>,
    #[prost(int64, optional, tag = "23")]
    taken_over_at: Option<i64>,
    #[prost(message, optional, tag = "24")]
    target_log: Option<StoredTargetLog>,
    #[prost(message, repeated, tag = "25")]
    pub group_pages: Vec<PageId>,
    #[prost(message, optional, tag = "26")]
    alignment: Option<StoredAlignment>,
}

#[derive(Clone, PartialEq, Eq, Message)]
struct StoredEpoch {
    #[prost(int32, tag = "1")]
    number: i32,
    #[prost(int64, tag = "2")]
    start: i64,
}

#[derive(Clone, PartialEq, Eq, Message)]
pub struct StoredGroup {
    #[prost(string, tag = "1")]
    pub group: String,
    #[prost(int64, optional, tag = "2")]
    source: Option<i64>,
    #[prost(string, tag = "3")]
    metadata: String,
    #[prost(int64, repeated, tag = "4")]
    ours: Vec<i64>,
    #[prost(bool, tag = "5")]
    moved: bool,
    #[prost(int64, tag = "6")]
    at: i64,
    #[prost(int64, repeated, tag = "7")]
    unanswered: Vec<i64>,
}

impl GroupPosition {
    /// How many bytes this position of `group` takes in a stored checkpoint or a group page.
    pub(crate) fn stored_size(&self, group: &str) -> usize {
        prost::encoding::message::encoded_len(14, &StoredGroup::new(group, self))
    }
}

impl StoredGroup {
    pub fn new(group: &str, position: &GroupPosition) -> Self {
        let numbers = |offsets: &[TargetOffset]| offsets.iter().map(|offset| offset.0).collect();
        Self {
            group: group.into(),
            source: position.source.as_ref().map(|commit| commit.offset),
            metadata: position.source.as_ref().map(|commit| commit.metadata.clone()).unwrap_or_default(),
            ours: numbers(&position.ours),
            unanswered: numbers(&position.unanswered),
            moved: position.moved,
            at: position.at,
        }
    }

    pub fn restore(&self) -> GroupPosition {
        let source = self.source.map(|offset| Commit { offset: offset.max(0), metadata: self.metadata.clone() });
        let ours = self.ours.iter().copied().map(TargetOffset).collect();
        let unanswered = self.unanswered.iter().copied().map(TargetOffset).collect();
        GroupPosition { source, ours, unanswered, moved: self.moved, at: self.at }
    }
}

#[derive(Clone, PartialEq, Eq, Message)]
struct StoredConfigs {
    #[prost(btree_map = "string, string", tag = "1")]
    values: BTreeMap<String, String>,
}

#[derive(Clone, PartialEq, Eq, Message)]
struct StoredAnchor {
    #[prost(int64, tag = "1")]
    source: i64,
    #[prost(int64, tag = "2")]
    target: i64,
}

#[derive(Clone, PartialEq, Eq, Message)]
struct StoredLoss {
    #[prost(uint32, tag = "1")]
    kind: u32,
    #[prost(int64, tag = "2")]
    start: i64,
    #[prost(int64, tag = "3")]
    end: i64,
    #[prost(int64, tag = "4")]
    at: i64,
}

impl StoredCheckpoint {
    /// A checkpoint in format 1. `pages` names the map's sealed pages, which are records of their own.
    pub fn new(checkpoint: &Checkpoint, pages: Vec<PageId>) -> Self {
        let groups = checkpoint.groups.iter().map(|(group, position)| StoredGroup::new(group, position)).collect();
        Self { groups, ..Self::with_group_pages(checkpoint, pages, Vec::new()) }
    }

    /// A checkpoint in format 2, whose groups are in `group_pages`.
    pub fn with_group_pages(checkpoint: &Checkpoint, pages: Vec<PageId>, group_pages: Vec<PageId>) -> Self {
        let anchor = |anchor: &Anchor| StoredAnchor { source: anchor.source.0, target: anchor.target.0 };
        let loss = |loss: &Loss| StoredLoss {
            kind: match loss.kind {
                LossKind::Deleted => 1,
                LossKind::Truncated => 2,
                LossKind::Recreated => 3,
                LossKind::Stranded => 4,
                LossKind::Erased => 5,
            },
            start: loss.offsets.start.0,
            end: loss.offsets.end.0,
            at: loss.at,
        };
        Self {
            source_topic: checkpoint.source_topic.0.into(),
            target_topic: checkpoint.target_topic.0.into(),
            position: checkpoint.position.next.0,
            epoch: checkpoint.position.epoch.map(|epoch| epoch.number),
            epoch_end: checkpoint.position.epoch.map_or(0, |epoch| epoch.end.0),
            source_end: checkpoint.source_end.0,
            source_end_at: checkpoint.source_end_at,
            open_page: checkpoint.map.open().bytes().to_vec(),
            pages,
            anchors: checkpoint.map.anchors().iter().map(anchor).collect(),
            losses: checkpoint.losses.iter().map(loss).collect(),
            target_truncated_at: checkpoint.target_truncated_at.map(|offset| offset.0),
            epochs: checkpoint.epochs.0.iter().map(|&(number, start)| StoredEpoch { number, start: start.0 }).collect(),
            taken_over_at: checkpoint.taken_over_at.map(|offset| offset.0),
            target_log: (checkpoint.target_log != TargetLog::default())
                .then(|| StoredTargetLog::new(&checkpoint.target_log)),
            began_at: checkpoint.began_at.map(|offset| offset.0),
            placement: match checkpoint.placement {
                Placement::Same => None,
                Placement::Other(partition) => Some(partition),
                Placement::Scattered => Some(-1),
            },
            complete_at: checkpoint.complete_at,
            tombstones_missed_at: checkpoint.tombstones_missed_at,
            source_deleted_at: checkpoint.gone.map(|(at, _)| at),
            source_was_watched: checkpoint.gone.is_some_and(|(_, watched)| watched),
            rolled_back_at: checkpoint.rolled_back_at.map(|offset| offset.0),
            alignment: checkpoint.alignment.as_deref().map(StoredAlignment::new),
            groups: Vec::new(),
            group_pages,
            configs: checkpoint.configs.clone().map(|values| StoredConfigs { values }),
        }
    }

    /// Fails if the groups are not stored in the way of the format that the record's key names.
    pub fn check_format(&self, format: Format) -> Result<(), Unreadable> {
        let is_consistent = match format {
            Format::V1 => self.group_pages.is_empty(),
            Format::V2 => self.groups.is_empty(),
        };
        if is_consistent { Ok(()) } else { Err(Unreadable::Damaged("its groups are in another format".into())) }
    }

    /// Converts to a checkpoint, given the sealed pages that `self.pages` names. The groups in `self.group_pages` are
    /// left out. Fails if an offset or a topic ID is invalid, or the pages do not join.
    pub fn restore(&self, sealed: Vec<Page>) -> Result<Checkpoint, Unreadable> {
        let damaged = |what: &str| Unreadable::Damaged(format!("{what} is invalid"));
        let id = |bytes: &[u8]| uuid::Uuid::from_slice(bytes).map(TopicId).map_err(|_| damaged("a topic ID"));
        let offset = |offset: i64| {
            (0..MAX_OFFSET).contains(&offset).then_some(SourceOffset(offset)).ok_or_else(|| damaged("an offset"))
        };
        let target = |number: i64| offset(number).map(|_| TargetOffset(number));
        let anchor = |stored: &StoredAnchor| -> Result<Anchor, Unreadable> {
            Ok(Anchor { source: offset(stored.source)?, target: target(stored.target)? })
        };
        let loss = |stored: &StoredLoss| {
            let kind = match stored.kind {
                1 => LossKind::Deleted,
                2 => LossKind::Truncated,
                3 => LossKind::Recreated,
                4 => LossKind::Stranded,
                5 => LossKind::Erased,
                _ => return Err(damaged("a kind of loss")),
            };
            Ok(Loss { kind, offsets: offset(stored.start)?..offset(stored.end)?, at: stored.at })
        };
        let epoch_start = |stored: &StoredEpoch| offset(stored.start).map(|start| (stored.number, start));
        let anchors = self.anchors.iter().map(anchor).collect::<Result<_, _>>()?;
        let end = offset(self.epoch_end)?;
        Ok(Checkpoint {
            source_topic: id(&self.source_topic)?,
            target_topic: id(&self.target_topic)?,
            position: Position { next: offset(self.position)?, epoch: self.epoch.map(|number| Epoch { number, end }) },
            source_end: offset(self.source_end)?,
            source_end_at: self.source_end_at,
            map: OffsetMap::assemble(anchors, sealed, &Page::decode(self.open_page.clone().into())?)?,
            target_truncated_at: self.target_truncated_at.map(target).transpose()?,
            epochs: Epochs(self.epochs.iter().map(epoch_start).collect::<Result<_, _>>()?),
            taken_over_at: self.taken_over_at.map(offset).transpose()?,
            target_log: self.target_log.as_ref().map(StoredTargetLog::restore).transpose()?.unwrap_or_default(),
            began_at: self.began_at.map(offset).transpose()?,
            placement: match self.placement {
                None => Placement::Same,
                Some(-1) => Placement::Scattered,
                Some(partition @ 0..) => Placement::Other(partition),
                Some(_) => return Err(damaged("a target partition")),
            },
            alignment: self.alignment.as_ref().map(StoredAlignment::restore).transpose()?.map(Box::new),
            complete_at: self.complete_at,
            tombstones_missed_at: self.tombstones_missed_at,
            gone: self.source_deleted_at.map(|at| (at, self.source_was_watched)),
            rolled_back_at: self.rolled_back_at.map(offset).transpose()?,
            groups: self.groups.iter().map(|stored| (stored.group.as_str().into(), stored.restore())).collect(),
            configs: self.configs.clone().map(|configs| configs.values),
            losses: self.losses.iter().map(loss).collect::<Result<_, _>>()?,
        })
    }
}
