//! Decides whether a partition can begin to keep its offsets, before anything is written for that. No I/O.

use kampa_crds::{Reason, limits};
use kampa_kafka::LogRange;

use crate::model::{
    checkpoint::Checkpoint,
    offsets::{SourceOffset, TargetOffset},
    problem::Problem,
};

const FIX: &str = "delete the target topic to have it copied again, or leave the topic out of spec.offsets.topics";

/// Returns the offset from which the copies of a checkpoint without an alignment have their own offsets. Fails if the
/// target partition is past the checkpoint's position, or holds records at other offsets.
///
/// A rollback never fails here, since its target has the old cluster's history, which must stay as it is. Its first record
/// is then subject to `offsets.onMismatch`.
pub fn check_start(checkpoint: &Checkpoint, target: LogRange) -> Result<SourceOffset, Problem> {
    let position = checkpoint.position.next;
    let mut shifted = checkpoint.map.runs().filter(|run| run.source.0 != run.target.0);
    let start = checkpoint.map.start();
    if checkpoint.rolled_back_at.is_some() {
        let after_last = shifted.last().map(|run| run.source.max(SourceOffset(run.target.0)) + run.length);
        return Ok(after_last.unwrap_or(start.source));
    }
    let mismatch = |message: String| Problem::held(Reason::OffsetMismatch, message).with_advice(FIX).at(position);
    if let Some(run) = shifted.next() {
        let message = format!("the target partition has the copy of offset {} at offset {}", run.source, run.target);
        return Err(mismatch(message));
    }
    // What a relay has written beyond its checkpoint is matched with the source when the copy starts.
    let has_relay_written = !checkpoint.target_log.producers.is_empty();
    if target.end > position.0 && !has_relay_written {
        let message = format!(
            "the target partition already ends at offset {}, and the copy begins at offset {position}",
            target.end
        );
        return Err(mismatch(message));
    }
    let has_copies = checkpoint.map.runs().next().is_some();
    if target.start < target.end && target.end < position.0 && !has_relay_written && !has_copies {
        let message = format!(
            "the target partition already holds offsets {}-{}, and the copy begins at offset {position}",
            target.start,
            target.end - 1
        );
        return Err(mismatch(message));
    }
    Ok(start.source)
}

pub fn padding_too_long(first_offset: TargetOffset) -> Problem {
    let message = format!(
        "the first record belongs at offset {first_offset}, and a partition is padded only up to {}; leave the topic out of \
         spec.offsets.topics",
        limits::PADDING_OFFSETS
    );
    Problem::held(Reason::GapUnfillable, message)
}

/// The problem for a target partition that has got a record while it was being padded to `end`.
pub fn occupied(offset: TargetOffset, end: TargetOffset) -> Problem {
    let message = format!(
        "another producer has written offset {offset} of the target partition, whose first record belongs at offset {end}; \
         stop that producer, and delete its records or the target topic"
    );
    Problem::held(Reason::OffsetMismatch, message)
}

#[cfg(test)]
mod tests {
    use kampa_kafka::TopicId;

    use super::*;
    use crate::model::{
        offset_map::Anchor,
        offsets::{Position, Run},
    };

    fn check(position: i64, copied_to: Option<i64>, [start, end]: [i64; 2]) -> Result<i64, String> {
        let first = if copied_to.is_some() { position - 10 } else { position };
        let anchor = Anchor { source: SourceOffset(first), target: TargetOffset(copied_to.unwrap_or(end)) };
        let mut checkpoint = Checkpoint::new(TopicId::default(), TopicId::default(), anchor, 0);
        if let Some(target) = copied_to {
            checkpoint.map.append(Run { source: anchor.source, target: TargetOffset(target), length: 10 }).unwrap();
            checkpoint.position = Position::at(SourceOffset(position));
        }
        let target = LogRange { topic: TopicId::default(), start, end };
        check_start(&checkpoint, target).map(|from| from.0).map_err(|problem| problem.message)
    }

    #[test]
    fn an_empty_target_and_one_whose_copies_have_their_own_offsets_are_accepted() {
        assert_eq!(
            [check(80, None, [0, 0]), check(80, None, [30, 30]), check(80, Some(70), [70, 80])],
            [Ok(80), Ok(80), Ok(70)]
        );
    }

    #[test]
    fn any_other_target_is_held_with_both_offsets() {
        assert!(check(80, None, [90, 90]).unwrap_err().contains("offset 90, and the copy begins at offset 80"));
        assert!(check(80, None, [0, 5]).unwrap_err().contains("offsets 0-4, and the copy begins at offset 80"));
        assert!(check(80, Some(0), [0, 10]).unwrap_err().contains("offset 70 at offset 0"));
    }
}
