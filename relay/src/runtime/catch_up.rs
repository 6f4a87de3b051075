//! Tells when a one-off run is done: all that the source held is copied, any cutover is complete, and the groups are synced.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::{
    Reason, condition,
    condition::{CUTOVER_COMPLETE, Phase},
    migration::CutoverMode,
};
use kampa_kafka::{Admin, LogRange, TopicPartition};
use tokio::sync::watch;

use super::relay::Relay;
use crate::{
    cluster::watermarks,
    config::BridgeConfig,
    model::{cutovers::Cutovers, offsets::SourceOffset, problem::Problem},
    state::follower::StateFollower,
    status::Snapshot,
    sync::round::{SyncOutcome, SyncRound, SyncTask},
};

/// How long nothing at all may move before the wait is given up.
const PATIENCE: Duration = Duration::from_secs(30);

/// In source offsets, counted from the start of each log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub done: u64,
    pub total: u64,
    pub topics: usize,
}

/// Why the copy is not whole.
#[derive(Debug, thiserror::Error)]
#[error("{reason}: {message}")]
pub struct Blocked {
    pub reason: String,
    pub message: String,
}

impl From<&Problem> for Blocked {
    fn from(problem: &Problem) -> Self {
        Self { reason: problem.reason.into(), message: problem.to_string() }
    }
}

/// Waits until all is done or cannot be. The relay must then be stopped, which checkpoints it.
pub async fn wait(relay: &Relay, show: impl FnMut(Progress)) -> Result<Progress, Blocked> {
    let progress = await_records(relay, show).await?;
    await_cutover(relay).await?;
    let copied_at = Instant::now();
    await_chores(relay).await?;
    check_target(relay, copied_at).await.map(|()| progress)
}

/// Fails if the target, as it is after `copied_at`, has already deleted copies that count as lost.
async fn check_target(relay: &Relay, copied_at: Instant) -> Result<(), Blocked> {
    let (mut snapshots, start) = (relay.snapshots(), Instant::now());
    loop {
        let snapshot = snapshots.borrow_and_update().clone();
        let mut live = snapshot.partitions.iter().filter(|view| !view.cut_over && !snapshot.ended);
        let Some(unchecked) =
            live.clone().find(|view| view.position.is_some() && view.target_checked_at < Some(copied_at))
        else {
            let lost = live.find_map(|view| {
                view.problems.iter().find(|it| view.has_dropped_copies && it.reason == Reason::CopiesDropped)
            });
            return lost.map_or(Ok(()), |problem| Err(problem.into()));
        };
        if start.elapsed() > PATIENCE {
            let message = "the target partition cannot be checked for deleted copies";
            return Err((&Problem::waiting(Reason::TargetUnavailable, message).of(&unchecked.name)).into());
        }
        relay.hurry();
        next(&mut snapshots).await?;
    }
}

/// The next snapshot, unless the whole bridge is held up.
async fn next(snapshots: &mut watch::Receiver<Arc<Snapshot>>) -> Result<Arc<Snapshot>, Blocked> {
    snapshots
        .changed()
        .await
        .map_err(|_| Blocked { reason: "Stopped".into(), message: "the relay has stopped".into() })?;
    let snapshot = snapshots.borrow_and_update().clone();
    let blocks = |problem: &&Problem| problem.phase == Phase::Stalled || problem.reason == Reason::NoTopicsMatched;
    match snapshot.problems.iter().filter(|problem| problem.topic.is_none()).find(blocks) {
        Some(problem) => Err(problem.into()),
        None => Ok(snapshot),
    }
}

/// Producers and consumers may take their time to stop, so this waits for as long as nothing else is wrong.
async fn await_cutover(relay: &Relay) -> Result<(), Blocked> {
    let (config, mut snapshots, mut ready_at) = (relay.config(), relay.snapshots(), Instant::now());
    let (asked, mut follower) = (Cutovers::asked(config.spec.cutover.as_ref()), StateFollower::default());
    while !asked.is_empty() {
        let snapshot = next(&mut snapshots).await?;
        let Snapshot { report, health, .. } = &*snapshot;
        let cutover =
            condition::find(&report.status.conditions, CUTOVER_COMPLETE).map(|found| (&found.reason, &found.message));
        let promoted = |problem: &&Problem| {
            problem.topic.as_ref().is_some_and(|topic| asked.of(topic) == Some(CutoverMode::Promote))
        };
        if let Some(written) =
            snapshot.problems.iter().filter(promoted).find(|problem| problem.reason == Reason::WrittenAfterCutover)
        {
            return Err(written.into());
        }
        let own_part = condition::is_true(&report.status.conditions, CUTOVER_COMPLETE)
            || (snapshot.joined && report.shards.is_empty());
        if own_part && follower.read(config).await.is_ok_and(|state| state.has_recorded(&asked)) {
            break;
        }
        if let Some((reason, message)) = cutover.filter(|(reason, _)| *reason == Reason::ForeignWrites.as_str()) {
            return Err(Blocked { reason: reason.clone(), message: message.clone() });
        }
        let may_last = [Reason::WaitingForGroups, Reason::CopiesDropped].map(Reason::as_str);
        let stuck = match cutover {
            _ if health.phase != Phase::Ready => Some((&health.reason, &health.message)),
            wait => wait.filter(|(reason, _)| may_last.contains(&reason.as_str())),
        };
        match stuck {
            None => ready_at = Instant::now(),
            Some((reason, message)) if health.phase == Phase::Stalled || ready_at.elapsed() > PATIENCE => {
                return Err(Blocked { reason: reason.clone(), message: message.clone() });
            }
            Some(_) => {}
        }
    }
    Ok(())
}

/// Waits for a round of each chore that began after the records were copied.
async fn await_chores(relay: &Relay) -> Result<(), Blocked> {
    let (mut snapshots, start) = (relay.snapshots(), Instant::now());
    loop {
        relay.hurry();
        let snapshot = next(&mut snapshots).await?;
        let unfinished =
            |chore: SyncTask| match snapshot.sync_rounds.get(&chore).filter(|round| round.begun_at >= start) {
                _ if chore.interval(relay.config()).is_none() || snapshot.ended => None,
                None => Some(None),
                // There being no group to follow is no failure of a one-off copy.
                Some(SyncRound { verdict: SyncOutcome::Failed(problem), .. })
                    if problem.reason != Reason::NoGroupsMatched =>
                {
                    Some(Some(problem))
                }
                Some(_) => None,
            };
        match SyncTask::ALL.into_iter().filter_map(unfinished).max() {
            None => return Ok(()),
            // Only this kind of failure may pass by itself, as when a coordinator is still loading.
            Some(Some(problem)) if problem.reason != Reason::SyncFailed || start.elapsed() > PATIENCE => {
                return Err(problem.into());
            }
            Some(None) if start.elapsed() > 2 * PATIENCE => {
                return Err(Blocked {
                    reason: Reason::SyncFailed.into(),
                    message: "groups, ACLs or configs do not get synced".into(),
                });
            }
            Some(_) => {}
        }
    }
}

async fn await_records(relay: &Relay, mut show: impl FnMut(Progress)) -> Result<Progress, Blocked> {
    let (config, mut snapshots) = (relay.config(), relay.snapshots());
    let mut race = Race::default();
    let (mut progress, mut moved_at) = (Progress::default(), Instant::now());
    loop {
        let snapshot = next(&mut snapshots).await?;
        if snapshot.ended {
            return Ok(progress);
        }
        race.set_goals(config, &snapshot).await;
        race.follow(config, &snapshot).await;
        if race.progress() != progress {
            (progress, moved_at) = (race.progress(), Instant::now());
            show(progress);
        }
        let behind = race.behind(&snapshot);
        if behind.is_none() && race.started && snapshot.joined {
            let blocking = snapshot.problems.iter().find(|problem| is_blocking(problem));
            let deleted = race.runners.iter().find(|(_, runner)| !runner.is_done()).map(|(name, _)| {
                Problem::held(Reason::SourceTopicDeleted, "it left the source before all of it was copied").of(name)
            });
            return blocking.or(deleted.as_ref()).map_or(Ok(progress), |problem| Err(problem.into()));
        }
        if moved_at.elapsed() > PATIENCE + relay.quota_allowance() {
            let health = &snapshot.health;
            return Err(match behind.filter(|_| health.phase == Phase::Ready) {
                Some(name) => Blocked {
                    reason: Reason::Behind.into(),
                    message: format!("{name} does not move; see the relay that owns it"),
                },
                None => Blocked { reason: health.reason.clone(), message: health.message.clone() },
            });
        }
    }
}

/// Whether waiting is of no use: a partition is held, or a whole topic is kept out.
fn is_blocking(problem: &Problem) -> bool {
    problem.phase == Phase::Stalled
        || (problem.phase != Phase::Ready && problem.topic.is_some() && problem.partition.is_none())
        || (problem.phase != Phase::Ready && problem.reason == Reason::AuthorizationFailed)
}

#[derive(Default)]
struct Race {
    source: Option<Admin>,
    state: StateFollower,
    started: bool,
    /// The partitions that existed at the start.
    runners: BTreeMap<TopicPartition, Runner>,
}

#[derive(Default)]
struct Runner {
    goal: Option<LogRange>,
    position: Option<SourceOffset>,
}

impl Runner {
    fn is_done(&self) -> bool {
        self.goal.zip(self.position).is_some_and(|(goal, position)| position.0 >= goal.end)
    }
}

impl Race {
    async fn set_goals(&mut self, config: &BridgeConfig, snapshot: &Snapshot) {
        let Some(topology) = &snapshot.topology else { return };
        if !std::mem::replace(&mut self.started, true) {
            self.source = Admin::new(&config.source).ok();
            self.runners = topology.partitions().map(|name| (name, Runner::default())).collect();
        }

        let unknown: Vec<_> = self
            .runners
            .iter()
            .filter(|(name, it)| it.goal.is_none() && topology.contains(name))
            .map(|(name, _)| name.clone())
            .collect();
        if let Some(source) = self.source.as_ref().filter(|_| !unknown.is_empty()) {
            let marks =
                watermarks::measure(source, unknown, watermarks::source_end(config.spec.source.isolation)).await;
            for (name, extent) in marks.partitions {
                self.runners.entry(name).or_default().goal = extent.ok();
            }
        }
    }

    async fn follow(&mut self, config: &BridgeConfig, snapshot: &Snapshot) {
        for view in &snapshot.partitions {
            self.runners.entry(view.name.clone()).and_modify(|runner| {
                runner.position = if view.cut_over { Some(SourceOffset(i64::MAX)) } else { view.position }
            });
        }
        // Other relays of the same bridge own the remaining shards, and only their checkpoints tell how far they are.
        let elsewhere = |name: &TopicPartition| !snapshot.report.shards.contains(&config.shard_of(name));
        let waits = self.runners.iter().any(|(name, runner)| elsewhere(name) && !runner.is_done());
        if !waits || snapshot.report.status.lag.is_none() {
            return;
        }
        let Ok(state) = self.state.read(config).await else { return };
        for (name, runner) in self.runners.iter_mut().filter(|(name, _)| elsewhere(name)) {
            let same = |topic| runner.goal.is_some_and(|goal| !goal.topic.differs_from(topic));
            let checkpoint = state.checkpoint(name).filter(|checkpoint| same(checkpoint.source_topic));
            runner.position =
                state.cutover_of(name).map(|_| SourceOffset(i64::MAX)).or(checkpoint.map(|it| it.position.next));
        }
    }

    /// A partition that is neither done, nor blocked, nor gone.
    fn behind(&self, snapshot: &Snapshot) -> Option<&TopicPartition> {
        let blocking: Vec<&Problem> = snapshot.problems.iter().filter(|problem| is_blocking(problem)).collect();
        let is_blocked = |name: &TopicPartition| {
            if snapshot.topology.as_ref().is_some_and(|topology| !topology.contains(name)) {
                return true;
            }
            let routed = snapshot.topology.as_ref().is_some_and(|topology| topology.route(name).is_some());
            blocking.iter().any(|it| {
                it.topic.as_ref() == Some(&name.topic) && it.partition.map_or(!routed, |p| p == name.partition)
            })
        };
        self.runners.iter().find(|(name, runner)| !runner.is_done() && !is_blocked(name)).map(|(name, _)| name)
    }

    fn progress(&self) -> Progress {
        let topics = self.runners.keys().map(|name| &name.topic).collect::<BTreeSet<_>>().len();
        let mut progress = Progress { topics, ..Progress::default() };
        for Runner { goal, position } in self.runners.values() {
            let Some(LogRange { start, end, .. }) = *goal else { continue };
            progress.total += (end - start) as u64;
            progress.done += position.map_or(0, |position| position.0.clamp(start, end) - start) as u64;
        }
        progress
    }
}
