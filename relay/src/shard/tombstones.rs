//! Decides whether the copy of a compacted topic has been behind for long enough to have missed a tombstone.

use std::time::Duration;

use kampa_crds::{Reason, timers};

use crate::model::{
    checkpoint::{Checkpoint, Loss},
    clock::Now,
    lag::LagTracker,
    problem::Problem,
};

/// Takes in a new measurement of a source that keeps tombstones for `retention`, before `pace` has compared it with the
/// copy. Returns whether to store the checkpoint.
pub fn observe(checkpoint: &mut Checkpoint, pace: &LagTracker, retention: Duration, now: Now) -> bool {
    // A target that has no key yet can have no stale one.
    let untouched = checkpoint.map.start().target == checkpoint.map.end().target;
    let (own, stored) = (pace.complete(), checkpoint.complete_at.map(|at| now.age(at)));
    let written = pace.end() > Some(own.map_or(checkpoint.position.next, |(_, end)| end));
    let behind = own.map(|(at, _)| now.since(at)).or(stored).filter(|_| written && !untouched).unwrap_or_default();
    // Measurements are seconds apart, so a running copy always looks a little behind.
    let missed = behind > if own.is_some() { retention.max(timers::PARTITION_SILENCE.period()) } else { retention };
    // An idle partition is not stored again for each measurement, so an outage may look a tenth of `retention` longer.
    let stale = |age: Duration| age > (retention / 10).max(Duration::from_secs(1));
    let (advanced, untold) = (
        stored.is_none_or(|stored| stale(stored.saturating_sub(behind))),
        checkpoint.tombstones_missed_at.is_none_or(|at| stale(now.age(at))),
    );
    if advanced {
        checkpoint.complete_at = Some(now.millis - behind.as_millis() as i64);
    }
    if missed && untold {
        checkpoint.tombstones_missed_at = Some(now.millis);
    }
    advanced || (missed && untold)
}

pub fn warning(checkpoint: &Checkpoint, now: Now) -> Option<Problem> {
    checkpoint.tombstones_missed_at.filter(|at| now.age(*at) < Loss::REPORTED_FOR)?;
    let message = "the copy was behind for longer than the source's delete.retention.ms, so it may have missed tombstones, \
                   and the target may hold stale keys; delete the target topic to copy it again";
    Some(Problem::warning(Reason::TombstonesMissed, message))
}
