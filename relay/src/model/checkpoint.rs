//! A checkpoint: all that is stored about one source partition, and that its next owner resumes from. No I/O.

use std::{collections::BTreeMap, ops::Range, sync::Arc, time::Duration};

use kampa_crds::{Reason, bridge::KafkaBridgeSpec, selector::Selection};
use kampa_kafka::{Commit, LogRange, TopicId, TopicPartition};

use super::{
    alignment::{Alignment, AlignmentState},
    epochs::Epochs,
    offset_map::{Anchor, OffsetMap},
    offsets::{Position, SourceOffset, TargetOffset},
    target_log::TargetLog,
};

/// How many losses a checkpoint keeps.
const MAX_LOSSES: usize = 8;

/// How far one source partition is copied, where its copies are, and where its consumer groups stand.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    /// The source topic's ID. A recreated topic uses the same offsets again, so an offset means something only together
    /// with the ID.
    pub source_topic: TopicId,
    /// The target topic's ID, for the same reason.
    pub target_topic: TopicId,
    /// The end of the unbroken prefix that the target acknowledged.
    pub position: Position,
    /// Where the source's latest leader epochs began.
    pub epochs: Epochs,
    /// The source's end offset when it was last measured.
    pub source_end: SourceOffset,
    /// When that end last moved, in milliseconds since the epoch.
    pub source_end_at: i64,
    /// Which target partition `map` is about.
    pub placement: Placement,
    /// The target offset of each copied record.
    pub map: OffsetMap,
    /// The offset at which `startFrom` had the copy begin. Earlier records are not meant to be copied, and are no loss.
    pub began_at: Option<SourceOffset>,
    /// The offset from which the target was found to have lost acknowledged records. It is stored because later writes
    /// would hide the truncation.
    pub target_truncated_at: Option<TargetOffset>,
    /// Other producers' records in the target partition, and copies that the target has deleted.
    pub target_log: TargetLog,
    /// Present with `offsets.mode: Identical`, once it is known where the first copy belongs.
    pub alignment: Option<Box<Alignment>>,
    /// The latest losses after which the copy went on, oldest first.
    pub losses: Vec<Loss>,
    /// When the source topic was found to be deleted, in milliseconds since the epoch, and whether a relay had been
    /// measuring its end until then.
    pub gone: Option<(i64, bool)>,
    /// For a compacted source: about when the copy last had all of its records, in milliseconds since the epoch.
    pub complete_at: Option<i64>,
    /// When `complete_at` was last found to be longer ago than the source keeps tombstones (`delete.retention.ms`), so
    /// that the copy may have missed some.
    pub tombstones_missed_at: Option<i64>,
    /// Where a rollback began. The map before it is the opposite bridge's, inverted.
    pub rolled_back_at: Option<SourceOffset>,
    /// Another tool copied the records before this offset, so their target offsets are unknown.
    pub taken_over_at: Option<SourceOffset>,
    /// The consumer groups that are synced, by name.
    pub groups: BTreeMap<Arc<str>, GroupPosition>,
    /// In a topic's first partition only: the topic configs that the source last called for.
    pub configs: Option<BTreeMap<String, String>>,
}

/// Which target partition a map is about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Placement {
    /// The partition with the source partition's number.
    #[default]
    Same,
    /// The partition with this number.
    Other(i32),
    /// No single partition: the partitioner chooses for each record, and the map stays empty.
    Scattered,
}

impl Placement {
    /// A source partition's placement under this spec, and the target log range to check its map against. That is the
    /// measured `target`, or an empty range if records are scattered.
    pub(crate) fn of(spec: &KafkaBridgeSpec, source: &TopicPartition, target: LogRange) -> (Self, LogRange) {
        if spec.partitioning.kind.scatters() {
            return (Self::Scattered, LogRange { start: 0, end: 0, ..target });
        }
        match spec.partitioning.partition {
            Some(partition) if partition != source.partition => (Self::Other(partition), target),
            _ => (Self::Same, target),
        }
    }
}

/// What is remembered of one consumer group in one partition.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GroupPosition {
    /// The group's committed offset on the source, as last read.
    pub source: Option<Commit>,
    /// The committed offsets on the target that count as Kampa's: the last that was seen there, and any sent since. Any
    /// other offset there was committed by the group itself.
    pub ours: Vec<TargetOffset>,
    /// Commits that were sent and never acknowledged. One from a frozen relay can be applied long after later ones.
    pub unanswered: Vec<TargetOffset>,
    /// Whether the group has moved to the target, so that Kampa no longer commits for it.
    pub moved: bool,
    /// When this position last changed, in milliseconds since the epoch.
    pub at: i64,
}

/// A range of offsets in which the source and the target differ for good.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Loss {
    pub kind: LossKind,
    pub offsets: Range<SourceOffset>,
    /// When the loss was found, in milliseconds since the epoch.
    pub at: i64,
}

/// What happened to the records of a [`Loss`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LossKind {
    /// The source deleted the records before they were copied.
    Deleted,
    /// The records were copied, and then the source's log was truncated.
    Truncated,
    /// The records were uncopied when the source topic was last seen, and the topic has since been recreated.
    Recreated,
    /// The opposite bridge never copied the records before its cutover. The offsets are those of this bridge's target.
    Stranded,
    /// The target has lost its copies of records that the source no longer has.
    Erased,
}

impl Loss {
    /// How long status keeps reporting a loss after the copy has gone on.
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
        let first = self.offsets.start;
        let last = self.offsets.end + -1;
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
    /// The first checkpoint of a copy that begins at `start`, between the topics with these IDs.
    pub(crate) fn new(source_topic: TopicId, target_topic: TopicId, start: Anchor, now: i64) -> Self {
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
            alignment: None,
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

    /// How the end of the target partition relates to the position, with `offsets.mode: Identical`.
    pub(crate) fn alignment_state(&self) -> Option<AlignmentState> {
        Some(self.alignment.as_ref()?.state(self.position.next, self.map.end().target))
    }

    /// How far the source counts as copied. With identical offsets, a gap counts only once it is filled.
    pub(crate) fn copied_up_to(&self) -> SourceOffset {
        match self.alignment_state() {
            Some(AlignmentState::FillingGap(map_end) | AlignmentState::Padding { reached: map_end, .. }) => {
                self.position.next.min(SourceOffset(map_end.0))
            }
            _ => self.position.next,
        }
    }

    /// Starts the copy again from `fresh`, keeping the losses, the configs and the groups. The groups' source offsets
    /// are dropped, as they may now mean other records.
    pub(crate) fn restart(&self, fresh: Self) -> Self {
        let groups = self
            .groups
            .iter()
            .map(|(group, position)| (group.clone(), GroupPosition { source: None, ..position.clone() }))
            .collect();
        let is_same_log =
            !fresh.target_topic.differs_from(self.target_topic) && fresh.map.start().target >= self.map.end().target;
        let mut target_log =
            if is_same_log { TargetLog { dropped: None, ..self.target_log.clone() } } else { TargetLog::default() };
        target_log.end_sequence();
        target_log.add_gap_before_restart(self.map.end().target..fresh.map.start().target);
        Self { losses: self.losses.clone(), configs: self.configs.clone(), groups, target_log, ..fresh }
    }

    /// Continues the copy in another partition of the target topic, whose end offset is `end`. The map starts afresh,
    /// since the earlier copies are not in that partition. Does nothing if the placement is unchanged.
    pub(crate) fn redirect(&mut self, placement: Placement, end: TargetOffset) {
        if self.placement == placement {
            return;
        }
        self.placement = placement;
        self.map = OffsetMap::with_unknown_history(Anchor { source: self.position.next, target: end });
        self.target_truncated_at = None;
        self.target_log = TargetLog::default();
        self.alignment = None;
    }

    /// Remembers a loss, dropping the oldest if there are too many.
    pub(crate) fn record_loss(&mut self, loss: Loss) {
        if self.losses.len() >= MAX_LOSSES {
            self.losses.remove(0);
        }
        self.losses.push(loss);
    }

    /// The followed group that is furthest ahead, and the other producers' records before its offset on the target,
    /// which it would never read. `None` if there are no such records.
    pub(crate) fn skipped_foreign_writes(
        &self,
        selection: Option<&Selection>,
    ) -> Option<(&Arc<str>, &[Range<TargetOffset>])> {
        let foreign = &self.target_log.foreign;
        if foreign.is_empty() {
            return None;
        }
        let (group, commit) = self.followed_groups(selection).max_by_key(|(_, commit)| *commit)?;
        let translated = self.map.translate(commit).target;
        let skipped = &foreign[..foreign.partition_point(|range| range.start < translated)];
        (!skipped.is_empty()).then_some((group, skipped))
    }

    /// The selected groups that have not moved to the target, each with its committed offset on the source. A group
    /// whose offset lies before a takeover is left out, since that offset cannot be translated.
    pub(crate) fn followed_groups(
        &self,
        selection: Option<&Selection>,
    ) -> impl Iterator<Item = (&Arc<str>, SourceOffset)> {
        self.groups.iter().filter_map(move |(group, position)| {
            let commit = SourceOffset(position.source.as_ref()?.offset);
            let is_followed = !position.moved
                && !self.precedes_takeover(commit)
                && selection.is_some_and(|selection| selection.selects(group));
            is_followed.then_some((group, commit))
        })
    }

    /// The source offsets from `source_start` on whose copies lie before `target_start`. Given the two log start
    /// offsets, these are the records that the source still holds and the target has deleted.
    pub(crate) fn copies_before(&self, source_start: SourceOffset, target_start: TargetOffset) -> Range<SourceOffset> {
        let first = source_start.max(self.map.start().source);
        let kept_from = target_start.min(self.map.end().target);
        let is_dropped = |offset| self.map.translate(offset).target < kept_from;
        if kept_from <= self.map.start().target || !is_dropped(first) {
            return first..first;
        }
        // A binary search for the first record whose copy is kept.
        let mut dropped = first;
        let mut kept = self.map.end().source;
        while kept - dropped > 1 {
            let middle = dropped + (kept - dropped) / 2;
            if is_dropped(middle) {
                dropped = middle;
            } else {
                kept = middle;
            }
        }
        first..kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::offsets::Run;

    #[test]
    fn dropped_copies_are_those_that_the_source_still_holds() {
        let mut checkpoint = Checkpoint::new(TopicId::default(), TopicId::default(), Anchor::default(), 0);
        for (source, target) in [(0, 0), (20, 10)] {
            let run = Run { source: SourceOffset(source), target: TargetOffset(target), length: 10 };
            checkpoint.map.append(run).unwrap();
        }
        let dropped = |source_start, target_start| {
            let offsets = checkpoint.copies_before(SourceOffset(source_start), TargetOffset(target_start));
            (!offsets.is_empty()).then_some((offsets.start.0, offsets.end.0))
        };

        assert_eq!([dropped(0, 0), dropped(5, 5), dropped(12, 10), dropped(30, 99)], [None; 4]);
        assert_eq!([dropped(0, 5), dropped(3, 14), dropped(25, 99)], [(0, 5), (3, 24), (25, 30)].map(Some));
    }
}
