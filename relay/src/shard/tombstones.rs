//! Decides whether the copy of a compacted topic has been behind for long enough to have missed a tombstone. It does no I/O.

use std::time::Duration;

use kampa_crds::{Reason, timers};

use crate::model::{
    checkpoint::{Checkpoint, Loss},
    clock::Now,
    lag::LagTracker,
    problem::Problem,
};

/// Takes in new watermarks of a source that keeps tombstones for `retention` (`delete.retention.ms`). It must be called
/// before `lag_tracker` compares them with the copy's position. Returns whether the checkpoint has changed.
pub fn observe(checkpoint: &mut Checkpoint, lag_tracker: &LagTracker, retention: Duration, now: Now) -> bool {
    // When the copy last had all of the source: as this owner has seen it, and as the checkpoint says.
    let last_complete = lag_tracker.last_reached();
    let stored_age = checkpoint.complete_at.map(|at| now.age(at));
    let has_uncopied = lag_tracker.end() > Some(last_complete.map_or(checkpoint.position.next, |(_, end)| end));
    // A target that has no key yet can have no stale one.
    let has_copied_any = checkpoint.map.start().target != checkpoint.map.end().target;
    let behind_for = if has_uncopied && has_copied_any {
        last_complete.map(|(at, _)| now.since(at)).or(stored_age).unwrap_or_default()
    } else {
        Duration::ZERO
    };
    // Watermarks are read seconds apart, so a running copy always looks a little behind.
    let tolerated = if last_complete.is_some() { retention.max(timers::PARTITION_SILENCE.period()) } else { retention };

    // An idle partition is not stored again for each round of watermarks, so an outage may look a tenth of `retention` longer.
    let is_stale = |age: Duration| age > (retention / 10).max(Duration::from_secs(1));
    let mut changed = false;
    if stored_age.is_none_or(|age| is_stale(age.saturating_sub(behind_for))) {
        checkpoint.complete_at = Some(now.millis - behind_for.as_millis() as i64);
        changed = true;
    }
    if behind_for > tolerated && checkpoint.tombstones_missed_at.is_none_or(|at| is_stale(now.age(at))) {
        checkpoint.tombstones_missed_at = Some(now.millis);
        changed = true;
    }
    changed
}

pub fn warning(checkpoint: &Checkpoint, now: Now) -> Option<Problem> {
    checkpoint.tombstones_missed_at.filter(|at| now.age(*at) < Loss::REPORTED_FOR)?;
    let message = "the copy was behind for longer than the source's delete.retention.ms, so it may have missed tombstones, \
                   and the target may hold stale keys; delete the target topic to copy it again";
    Some(Problem::warning(Reason::TombstonesMissed, message))
}
