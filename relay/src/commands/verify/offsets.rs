//! Checks that the copies in one partition have the offsets of their originals, for `offsets.mode: Identical`. No I/O.

use super::{
    pair::{CopiedLog, PartitionPair},
    report::{Difference, Verification},
};
use crate::model::{
    alignment::AlignmentState,
    offsets::{SourceOffset, TargetOffset},
};

pub struct OffsetCheck {
    /// A copy of a record before this offset may have a higher offset, and never a lower one.
    history_end: SourceOffset,
    /// The first record that is at a wrong offset, and that offset.
    first_shifted: Option<(SourceOffset, TargetOffset)>,
    shifted: u64,
}

impl OffsetCheck {
    pub fn new(pair: &PartitionPair) -> Self {
        let alignment = pair.copy.as_ref().and_then(|copy| copy.checkpoint.alignment.as_ref());
        Self { history_end: alignment.map_or(SourceOffset(0), |own| own.history_end), first_shifted: None, shifted: 0 }
    }

    /// The record at `original` is compared with the one at `copy`.
    pub fn add(&mut self, original: SourceOffset, copy: TargetOffset, totals: &mut Verification) {
        if copy.0 == original.0 {
            totals.at_own_offset += 1;
        } else if original < self.history_end && copy.0 > original.0 {
            totals.in_history += 1;
        } else {
            self.first_shifted.get_or_insert((original, copy));
            self.shifted += 1;
        }
    }

    /// The first copy at a wrong offset or, if there is none, a difference of the two log ends.
    pub fn finish(self, pair: &PartitionPair) -> Option<Difference> {
        let (offset, message) = match self.first_shifted {
            Some((original, copy)) => (original.0, format!("its copy has offset {copy}, and not its own")),
            None => (pair.source_log.end, wrong_end(pair)?),
        };
        let name = &pair.name;
        Some(Difference {
            topic: name.topic.to_string(),
            partition: name.partition,
            offset,
            message,
            records: self.shifted,
        })
    }
}

/// The target was measured after the source, and a busy one has grown since. So only a relay can tell that it is ahead.
fn wrong_end(pair: &PartitionPair) -> Option<String> {
    let CopiedLog { checkpoint, target_log, .. } = pair.copy.as_ref().filter(|_| !pair.is_cut_over)?;
    let is_ahead = matches!(checkpoint.alignment_state(), Some(AlignmentState::Ahead(_)));
    let is_behind = target_log.end < pair.source_log.end && checkpoint.position.next.0 >= pair.source_log.end;
    (is_ahead || is_behind).then(|| format!("the source ends there, and the target at offset {}", target_log.end))
}
