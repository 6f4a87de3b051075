//! What is remembered of one source partition.

use std::{collections::BTreeMap, ops::Range, sync::Arc, time::Duration};

use kampa_crds::{Reason, bridge::KafkaBridgeSpec};
use kampa_kafka::{Commit, LogRange, TopicId, TopicPartition};

use super::{
    epochs::Epochs,
    offset_map::{Anchor, OffsetMap},
    offsets::{Position, SourceOffset, TargetOffset},
    target_log::TargetLog,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    /// A recreated topic makes an old offset valid again, so offsets mean something only beside these two.
    pub source_topic: TopicId,
    pub target_topic: TopicId,
    /// The end of the unbroken prefix that the target acknowledged.
    pub position: Position,
    pub epochs: Epochs,
    /// The source's end when it was last seen.
    pub source_end: SourceOffset,
    /// When that end last moved, in milliseconds since the epoch.
    pub source_end_at: i64,
    pub placement: Placement,
    pub map: OffsetMap,
    /// Where `startFrom` had the copy begin. No earlier record is owed.
    pub began_at: Option<SourceOffset>,
    /// Where the target was found to have lost acknowledged records. Later writes would hide it, so it is kept.
    pub target_truncated_at: Option<TargetOffset>,
    pub target_log: TargetLog,
    /// The latest losses that the copy went on from, oldest first.
    pub losses: Vec<Loss>,
    /// When the source topic was found to be gone, and whether a relay had been watching it until then.
    pub gone: Option<(i64, bool)>,
    /// For a compacted source: about when the copy last had all of it, and when that was last found to be longer ago than
    /// tombstones are kept.
    pub complete_at: Option<i64>,
    pub tombstones_missed_at: Option<i64>,
    /// Where a rollback began. The map before it is the opposite bridge's, inverted.
    pub rolled_back_at: Option<SourceOffset>,
    /// Another tool copied the records before this offset, so they have no known place.
    pub taken_over_at: Option<SourceOffset>,
    pub groups: BTreeMap<Arc<str>, GroupPosition>,
    /// In a topic's first partition only: the topic configs that the source last called for.
    pub configs: Option<BTreeMap<String, String>>,
}

/// Which target partition a map is about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Placement {
    /// The one with the source partition's number.
    #[default]
    Same,
    Other(i32),
    /// None, and the map stays empty.
    Scattered,
}

impl Placement {
    /// A source partition's under this spec, and the log that its map is to be judged by, given the one that was measured.
    pub(crate) fn of(spec: &KafkaBridgeSpec, source: &TopicPartition, target: LogRange) -> (Self, LogRange) {
        match spec.partitioning.partition.filter(|partition| *partition != source.partition) {
            _ if spec.partitioning.kind.scatters() => (Self::Scattered, LogRange { start: 0, end: 0, ..target }),
            other => (other.map_or(Self::Same, Self::Other), target),
        }
    }
}

/// What is remembered of one consumer group in one partition.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GroupPosition {
    /// Its commit on the source, when that was last read.
    pub source: Option<Commit>,
    /// The commits on the target that count as ours: the last that was seen there, and any begun since.
    pub ours: Vec<TargetOffset>,
    /// Commits that were begun and never acknowledged. A frozen relay's can land long after later ones.
    pub unanswered: Vec<TargetOffset>,
    /// Whether it has moved to the target, and is left alone.
    pub moved: bool,
    /// When this last changed, in milliseconds since the epoch.
    pub at: i64,
}

/// Source offsets that the copy cannot account for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Loss {
    pub kind: LossKind,
    pub offsets: Range<SourceOffset>,
    /// When it was found, in milliseconds since the epoch.
    pub at: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LossKind {
    /// They were deleted before they were copied.
    Deleted,
    /// They were copied, and then the source's log was cut back.
    Truncated,
    /// They were uncopied when the topic was last seen, and it is another topic now.
    Recreated,
    /// The opposite bridge never copied them before its cutover. They are offsets of this bridge's target.
    Stranded,
    /// Only the target still had them, and it has lost its copies.
    Erased,
}

impl Loss {
    /// How long status keeps reporting a loss that holds nothing up.
    pub(crate) const REPORTED_FOR: Duration = Duration::from_secs(7 * 24 * 3600);

    pub(crate) fn reason(&self) -> Reason {
        match self.kind {
            LossKind::Deleted => Reason::SourceRecordsDeleted,
            LossKind::Truncated => Reason::SourceTruncated,
            LossKind::Recreated => Reason::SourceTopicRecreated,
            LossKind::Stranded => Reason::NotCopiedBeforeCutover,
            LossKind::Erased => Reason::CopiesLost,
        }
    }
}

impl std::fmt::Display for Loss {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (first, last) = (self.offsets.start, self.offsets.end + -1);
        match self.kind {
            LossKind::Deleted => {
                write!(f, "offsets {first}-{last} were deleted from the source before they were copied")
            }
            LossKind::Truncated => write!(
                f,
                "the source's log was cut back to offset {first}; the target keeps its copies of offsets {first}-{last}"
            ),
            LossKind::Stranded => write!(
                f,
                "offsets {first}-{last} of the target, which was the source before the cutover, never reached the other side"
            ),
            LossKind::Erased => {
                write!(f, "the target has lost its copies of offsets {first}-{last}, and the source no longer has them")
            }
            LossKind::Recreated if self.offsets.is_empty() => write!(
                f,
                "the source topic was deleted and created again; anything that the old one held from offset {first} on \
                 is lost"
            ),
            LossKind::Recreated => write!(
                f,
                "the source topic was deleted and created again; offsets {first}-{last} of the old one, and any later \
                 ones, are lost"
            ),
        }
    }
}

impl Checkpoint {
    /// For a copy that begins at `start`, between the topics with these IDs.
    pub(crate) fn new([source_topic, target_topic]: [TopicId; 2], start: Anchor, now: i64) -> Self {
        Self {
            source_topic,
            target_topic,
            position: Position::at(start.source),
            epochs: Epochs::default(),
            source_end: start.source,
            source_end_at: now,
            placement: Placement::Same,
            map: OffsetMap::new(start),
            began_at: None,
            target_truncated_at: None,
            target_log: TargetLog::default(),
            losses: Vec::new(),
            rolled_back_at: None,
            taken_over_at: None,
            gone: None,
            complete_at: None,
            tombstones_missed_at: None,
            groups: BTreeMap::new(),
            configs: None,
        }
    }

    /// Whether the record at this offset was copied by another tool.
    pub fn precedes_takeover(&self, offset: SourceOffset) -> bool {
        self.taken_over_at.is_some_and(|at| offset < at)
    }

    /// Starts the copy again as `fresh`. What is known of the groups' source offsets goes, as they may now mean other records.
    pub(crate) fn restart(&self, fresh: Self) -> Self {
        let groups = self
            .groups
            .iter()
            .map(|(group, mark)| (group.clone(), GroupPosition { source: None, ..mark.clone() }))
            .collect();
        let is_same_log =
            !fresh.target_topic.differs_from(self.target_topic) && fresh.map.start().target >= self.map.end().target;
        let mut target_log =
            if is_same_log { TargetLog { dropped: None, ..self.target_log.clone() } } else { TargetLog::default() };
        target_log.add_gap_before_restart(self.map.end().target..fresh.map.start().target);
        Self { losses: self.losses.clone(), configs: self.configs.clone(), groups, target_log, ..fresh }
    }

    /// Goes on into another partition of the target topic, which ends at `end`. What was copied has no place there.
    pub(crate) fn redirect(&mut self, placement: Placement, end: TargetOffset) {
        if std::mem::replace(&mut self.placement, placement) != placement {
            (self.map, self.target_truncated_at) =
                (OffsetMap::rough(Anchor { source: self.position.next, target: end }), None);
            self.target_log = TargetLog::default();
        }
    }

    pub(crate) fn record(&mut self, loss: Loss) {
        if self.losses.len() >= 8 {
            self.losses.remove(0);
        }
        self.losses.push(loss);
    }
}
