//! Waits until a one-off run is done: all that the source held is copied, any cutover is complete, and the sync tasks
//! have run.
//!
//! The wait follows a relay's snapshots, and reads the source's end offsets and the state topic. It writes nothing.

mod progress;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::{
    Reason, condition,
    condition::{CUTOVER_COMPLETE, Phase},
    migration::CutoverMode,
};
pub use progress::Progress;
use progress::{ProgressTracker, is_blocking};
use tokio::sync::watch;

use super::relay::Relay;
use crate::{
    model::{cutovers::Cutovers, problem::Problem},
    state::follower::StateFollower,
    status::snapshot::Snapshot,
    sync::round::{SyncOutcome, SyncTask},
};

/// How long a step may make no progress before the wait fails.
const STALL_TIMEOUT: Duration = Duration::from_secs(30);

/// Why a one-off run cannot finish.
#[derive(Debug, thiserror::Error)]
#[error("{reason}: {message}")]
pub struct Blocked {
    /// A reason as the conditions have them, or `Stopped`.
    pub reason: String,
    pub message: String,
}

impl Blocked {
    fn new(reason: impl Into<String>, message: impl Into<String>) -> Self {
        Self { reason: reason.into(), message: message.into() }
    }
}

impl From<&Problem> for Blocked {
    fn from(problem: &Problem) -> Self {
        Self::new(problem.reason, problem.to_string())
    }
}

/// Waits until the run is done or cannot finish, and calls `show` whenever the progress changes. The caller must then
/// stop the relay, which stores its last checkpoint.
pub async fn wait(relay: &Relay, show: impl FnMut(Progress)) -> Result<Progress, Blocked> {
    let progress = await_records(relay, show).await?;
    await_cutover(relay).await?;
    let copied_at = Instant::now();
    await_sync_tasks(relay).await?;
    check_for_dropped_copies(relay, copied_at).await?;
    Ok(progress)
}

/// Waits until each partition is copied up to the end offset that it had at the start.
async fn await_records(relay: &Relay, mut show: impl FnMut(Progress)) -> Result<Progress, Blocked> {
    let config = relay.config();
    let mut snapshots = relay.snapshots();
    let mut tracker = ProgressTracker::default();
    let mut progress = Progress::default();
    let mut progressed_at = Instant::now();
    let mut padding_work = 0;
    loop {
        let snapshot = next_snapshot(&mut snapshots).await?;
        if snapshot.ended {
            return Ok(progress);
        }
        tracker.find_goals(config, &snapshot).await;
        tracker.update_positions(config, &snapshot).await;
        if tracker.progress() != progress {
            progress = tracker.progress();
            progressed_at = Instant::now();
            show(progress);
        }
        let work =
            snapshot.partitions.iter().filter_map(|view| view.offsets).map(|offsets| i128::from(offsets.work_done));
        let work: i128 = work.sum();
        if std::mem::replace(&mut padding_work, work) != work {
            progressed_at = Instant::now();
        }
        let behind = tracker.first_behind(&snapshot);
        if behind.is_none() && tracker.has_started() && snapshot.joined {
            if let Some(problem) = snapshot.problems.iter().find(|problem| is_blocking(problem)) {
                return Err(problem.into());
            }
            // A partition that is unfinished, but neither behind nor blocked, has left the topology.
            if let Some(name) = tracker.unfinished().next() {
                let message = "it left the source before all of it was copied";
                return Err(Blocked::from(&Problem::held(Reason::SourceTopicDeleted, message).of(name)));
            }
            return Ok(progress);
        }
        if progressed_at.elapsed() > STALL_TIMEOUT + relay.quota_allowance() {
            let health = &snapshot.health;
            return Err(match behind {
                Some(name) if health.phase == Phase::Ready => {
                    Blocked::new(Reason::Behind, format!("{name} makes no progress; see the relay that owns it"))
                }
                _ => Blocked::new(&health.reason, &health.message),
            });
        }
    }
}

/// Waits until every shard has recorded the cutover that the spec asks for, if any. Producers and consumers may take
/// their time to stop, so the wait has no timeout while nothing else is wrong.
async fn await_cutover(relay: &Relay) -> Result<(), Blocked> {
    let config = relay.config();
    let requested = Cutovers::from_spec(config.spec.cutover.as_ref());
    if requested.is_empty() {
        return Ok(());
    }
    let is_written_after_promote = |problem: &&Problem| {
        problem.reason == Reason::WrittenAfterCutover
            && problem.topic.as_ref().is_some_and(|topic| requested.of(topic) == Some(CutoverMode::Promote))
    };
    let mut snapshots = relay.snapshots();
    let mut follower = StateFollower::default();
    let mut unobstructed_at = Instant::now();
    loop {
        let snapshot = next_snapshot(&mut snapshots).await?;
        if let Some(problem) = snapshot.problems.iter().find(is_written_after_promote) {
            return Err(problem.into());
        }
        let conditions = &snapshot.report.status.conditions;
        let own_shards_done =
            condition::is_true(conditions, CUTOVER_COMPLETE) || (snapshot.joined && snapshot.report.shards.is_empty());
        if own_shards_done && follower.read(config).await.is_ok_and(|state| state.has_recorded(&requested)) {
            return Ok(());
        }
        if let Some(cutover) = condition::find(conditions, CUTOVER_COMPLETE)
            && cutover.reason == Reason::ForeignWrites.as_str()
        {
            return Err(Blocked::new(&cutover.reason, &cutover.message));
        }
        match cutover_obstacle(&snapshot) {
            None => unobstructed_at = Instant::now(),
            Some(obstacle) if snapshot.health.phase == Phase::Stalled || unobstructed_at.elapsed() > STALL_TIMEOUT => {
                return Err(obstacle);
            }
            Some(_) => {}
        }
    }
}

/// What holds the cutover up, if that is something which may never pass by itself.
fn cutover_obstacle(snapshot: &Snapshot) -> Option<Blocked> {
    let health = &snapshot.health;
    if health.phase != Phase::Ready {
        return Some(Blocked::new(&health.reason, &health.message));
    }
    let cutover = condition::find(&snapshot.report.status.conditions, CUTOVER_COMPLETE)?;
    let may_persist = [Reason::WaitingForGroups, Reason::CopiesDropped, Reason::WaitingForOffsets].map(Reason::as_str);
    may_persist.contains(&cutover.reason.as_str()).then(|| Blocked::new(&cutover.reason, &cutover.message))
}

/// Waits for a round of each sync task that began after the records were copied.
async fn await_sync_tasks(relay: &Relay) -> Result<(), Blocked> {
    let mut snapshots = relay.snapshots();
    let started_at = Instant::now();
    loop {
        relay.request_refresh();
        let snapshot = next_snapshot(&mut snapshots).await?;
        if snapshot.ended {
            return Ok(());
        }
        let mut is_pending = false;
        let mut failures = Vec::new();
        for task in SyncTask::ALL.into_iter().filter(|task| task.interval(relay.config()).is_some()) {
            let round = snapshot.sync_rounds.get(&task).filter(|round| round.begun_at >= started_at);
            match round.map(|round| &round.outcome) {
                None => is_pending = true,
                // A one-off run has not failed just because there is no group to sync.
                Some(SyncOutcome::Failed(problem)) if problem.reason != Reason::NoGroupsMatched => {
                    failures.push(problem)
                }
                Some(_) => {}
            }
        }
        if let Some(problem) = failures.into_iter().max() {
            // Only `SyncFailed` may pass by itself, as after COORDINATOR_LOAD_IN_PROGRESS.
            if problem.reason != Reason::SyncFailed || started_at.elapsed() > STALL_TIMEOUT {
                return Err(problem.into());
            }
        } else if !is_pending {
            return Ok(());
        } else if started_at.elapsed() > 2 * STALL_TIMEOUT {
            return Err(Blocked::new(Reason::SyncFailed, "the sync of groups, ACLs or configs did not finish in time"));
        }
    }
}

/// Waits until each target partition has been checked after `copied_at`, and fails if the target has already deleted
/// copies of records that the source still holds.
async fn check_for_dropped_copies(relay: &Relay, copied_at: Instant) -> Result<(), Blocked> {
    let mut snapshots = relay.snapshots();
    let started_at = Instant::now();
    loop {
        let snapshot = snapshots.borrow_and_update().clone();
        if snapshot.ended {
            return Ok(());
        }
        let copying = || snapshot.partitions.iter().filter(|view| !view.cut_over);
        let unchecked = copying().find(|view| view.position.is_some() && view.target_checked_at < Some(copied_at));
        let Some(unchecked) = unchecked else {
            let dropped = copying()
                .filter(|view| view.has_dropped_copies)
                .flat_map(|view| &view.problems)
                .find(|problem| problem.reason == Reason::CopiesDropped);
            return dropped.map_or(Ok(()), |problem| Err(problem.into()));
        };
        if started_at.elapsed() > STALL_TIMEOUT {
            let message = "the target partition cannot be checked for deleted copies";
            return Err(Blocked::from(&Problem::waiting(Reason::TargetUnavailable, message).of(&unchecked.name)));
        }
        relay.request_refresh();
        next_snapshot(&mut snapshots).await?;
    }
}

/// Waits for the next snapshot. Fails if the relay has stopped, or if a problem holds the whole bridge.
async fn next_snapshot(snapshots: &mut watch::Receiver<Arc<Snapshot>>) -> Result<Arc<Snapshot>, Blocked> {
    snapshots.changed().await.map_err(|_| Blocked::new("Stopped", "the relay has stopped"))?;
    let snapshot = snapshots.borrow_and_update().clone();
    let holds_bridge = |problem: &&Problem| {
        problem.topic.is_none() && (problem.phase == Phase::Stalled || problem.reason == Reason::NoTopicsMatched)
    };
    match snapshot.problems.iter().find(holds_bridge) {
        Some(problem) => Err(problem.into()),
        None => Ok(snapshot),
    }
}
