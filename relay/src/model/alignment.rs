//! What a checkpoint stores for `offsets.mode: Identical`: how the target partition's offsets relate to the source's. The
//! offset map stays the truth about each record. No I/O.

use std::ops::Range;

use kampa_kafka::batch::ProducerId;

use super::{
    offsets::{Run, SourceOffset, TargetOffset},
    ranges::{cut_before, insert_range},
};

/// No cluster gives out a producer ID this high, so one that is made up here is nobody else's.
const FIRST_MARKER_PRODUCER: i64 = 1 << 62;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Alignment {
    /// From this offset on, every copy has the offset of its original.
    pub identical_from: SourceOffset,
    /// The offset after the last hole that compaction had left when the copy began. The records before it are the
    /// *history*. Their copies lie together and end at this offset, so none has a lower offset than its original.
    pub history_end: SourceOffset,
    /// Records after the history whose copies have other offsets.
    pub shifted: Vec<Range<SourceOffset>>,
    /// The target's end offset, when it was last seen to be beyond the source's.
    pub overrun: Option<TargetOffset>,
    /// Present until all padding is written and deleted.
    pub padding: Option<Padding>,
    pub marker_writer: MarkerWriter,
}

/// Empty records that move a target partition's log start to where its first record belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Padding {
    /// Nothing is written or deleted from this offset on.
    pub end: TargetOffset,
    /// It is stored before it is used. Its sequence number 0 is at the offset beside it, so that every owner gives an offset
    /// the same sequence number, and the broker refuses a batch that would land elsewhere.
    pub producer: Option<(ProducerId, TargetOffset)>,
}

/// Who writes the markers in a partition's gaps through WriteTxnMarkers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MarkerWriter {
    pub producer_id: i64,
    /// It rises with each start of a copy. A broker refuses a marker with a lower one than it has, which fences former owners.
    pub coordinator_epoch: i32,
}

/// How the end of a target partition relates to the copy's position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AlignmentState {
    Padding {
        reached: TargetOffset,
        end: TargetOffset,
    },
    /// The history is being copied, and ends at this offset.
    CopyingHistory(SourceOffset),
    /// Markers have yet to be written from this offset to the position.
    FillingGap(TargetOffset),
    /// The next record cannot get its own offset, since the target ends at this one.
    Ahead(TargetOffset),
    /// The two ends are equal, and all copies from this offset on have the offsets of their originals.
    Identical(SourceOffset),
}

impl Alignment {
    /// For a copy whose records have their own offsets from `identical_from` on. `now` is in milliseconds since the epoch.
    pub(crate) fn new(identical_from: SourceOffset, now: i64) -> Self {
        let marker_writer = MarkerWriter { producer_id: FIRST_MARKER_PRODUCER + now.max(0), coordinator_epoch: 0 };
        Self { identical_from, marker_writer, ..Self::default() }
    }

    /// Takes in where some records were copied to.
    pub(crate) fn add_run(&mut self, run: Run) {
        let end = run.source + run.length;
        if run.length == 0 || run.source.0 == run.target.0 {
            return;
        }
        // A reader that seeks among the offsets which these copies have taken gets other records than on the source.
        self.identical_from = self.identical_from.max(end).max(SourceOffset(run.target.0) + run.length);
        insert_range(&mut self.shifted, run.source.max(self.history_end)..end);
    }

    /// Forgets the shifted records before the source's log start offset. Returns whether there were any.
    pub(crate) fn prune(&mut self, log_start: SourceOffset) -> bool {
        cut_before(&mut self.shifted, log_start)
    }

    /// The state of a copy that is at `position`, and whose offset map ends at `map_end`.
    pub(crate) fn state(&self, position: SourceOffset, map_end: TargetOffset) -> AlignmentState {
        let log_end = self.overrun.map_or(map_end, |overrun| overrun.max(map_end));
        if let Some(padding) = self.padding {
            AlignmentState::Padding { reached: map_end, end: padding.end }
        } else if log_end.0 > position.max(self.history_end).0 {
            AlignmentState::Ahead(log_end)
        } else if position < self.history_end {
            AlignmentState::CopyingHistory(self.history_end)
        } else if map_end.0 < position.0 {
            AlignmentState::FillingGap(map_end)
        } else {
            AlignmentState::Identical(self.identical_from)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(source: i64, target: i64, length: i64) -> Run {
        Run { source: SourceOffset(source), target: TargetOffset(target), length }
    }

    #[test]
    fn a_history_is_not_a_shift_and_a_later_record_at_another_offset_is() {
        let mut alignment = Alignment { history_end: SourceOffset(50), ..Alignment::new(SourceOffset(50), 0) };

        alignment.add_run(run(3, 40, 4));
        alignment.add_run(run(44, 44, 16));
        assert_eq!((alignment.identical_from, alignment.shifted.len()), (SourceOffset(50), 0));

        alignment.add_run(run(60, 62, 5));
        assert_eq!(alignment.shifted[..], [Range { start: SourceOffset(60), end: SourceOffset(65) }]);
        assert_eq!(alignment.identical_from, SourceOffset(67));
    }

    #[test]
    fn a_partition_is_identical_only_once_both_ends_are_equal() {
        let alignment = Alignment { history_end: SourceOffset(50), ..Alignment::new(SourceOffset(50), 0) };
        let state = |position, map_end| alignment.state(SourceOffset(position), TargetOffset(map_end));

        assert_eq!(state(10, 45), AlignmentState::CopyingHistory(SourceOffset(50)));
        assert_eq!(state(60, 59), AlignmentState::FillingGap(TargetOffset(59)));
        assert_eq!(state(60, 61), AlignmentState::Ahead(TargetOffset(61)));
        assert_eq!(state(60, 60), AlignmentState::Identical(SourceOffset(50)));
    }
}
