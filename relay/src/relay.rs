//! One bridge, running in this process.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::{
    Reason,
    condition::{self, CUTOVER_COMPLETE, Phase},
    status::{BridgeDetails, GroupReport},
};
use tokio::{
    sync::watch,
    task::{JoinHandle, JoinSet},
};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::{
    BridgeConfig, Snapshot,
    board::Board,
    clock::Now,
    metrics::{Meters, Metrics},
    problem::Problem,
    session,
    status::group_reports,
};

const STATUS_INTERVAL: Duration = Duration::from_millis(200);
/// However often status is asked for, there is this long between two snapshots.
const STATUS_PAUSE: Duration = Duration::from_millis(20);

#[derive(Debug, thiserror::Error)]
#[error("stopped before the target had acknowledged everything, so the next start copies some records again")]
pub struct Unfinished;

pub struct Relay {
    config: Arc<BridgeConfig>,
    board: Arc<Board>,
    snapshots: watch::Receiver<Arc<Snapshot>>,
    stop: CancellationToken,
    task: JoinHandle<Result<(), Unfinished>>,
}

impl Relay {
    /// Starts the bridge on the current runtime. It never ends by itself: what goes wrong is told in its status.
    pub fn start(mut config: BridgeConfig, metrics: &Metrics) -> Self {
        let meters = metrics.bridge(&mut config);
        let board = Arc::new(Board::new(&mut config));
        let (config, stop) = (Arc::new(config), CancellationToken::new());
        let first = board.update(|seen| Snapshot::take(&config, seen, None, None, Now::read()));
        let (publisher, snapshots) = watch::channel(Arc::new(first));
        let session = session::run(config.clone(), board.clone(), meters.clone(), stop.clone());
        let reporter =
            Reporter { config: config.clone(), board: board.clone(), meters, publisher, told: BTreeSet::new() };
        let span = tracing::error_span!("bridge", bridge = config.name);
        // Status has a task of its own, so that no long step of the session delays it.
        let mut reporting = JoinSet::new();
        reporting.spawn(reporter.run().instrument(span.clone()));
        let work = async move {
            let _reporting = reporting;
            session.await
        };
        let task = tokio::spawn(work.instrument(span));
        Self { config, board, snapshots, stop, task }
    }

    pub fn config(&self) -> &BridgeConfig {
        &self.config
    }

    pub fn snapshots(&self) -> watch::Receiver<Arc<Snapshot>> {
        self.snapshots.clone()
    }

    pub fn viewer(&self) -> Viewer {
        Viewer { board: self.board.clone(), snapshots: self.snapshots() }
    }

    /// Asks for a round of every chore now.
    pub(crate) fn hurry(&self) {
        self.board.hurry.send_replace(());
    }

    /// How much longer than usual a record may take, for the quotas on both sides.
    pub(crate) fn quota_allowance(&self) -> Duration {
        let (quotas, now) = (&self.board.quotas, Instant::now());
        quotas.source.allowance(now) + quotas.target.allowance(now)
    }

    /// Drains, checkpoints and leaves the group, within 25 s.
    pub async fn stop(self) -> Result<(), Unfinished> {
        self.board.update(|seen| seen.stopping = true);
        self.stop.cancel();
        self.task.await.unwrap_or(Err(Unfinished))
    }
}

/// Looks at a relay from another task.
#[derive(Clone)]
pub struct Viewer {
    board: Arc<Board>,
    snapshots: watch::Receiver<Arc<Snapshot>>,
}

impl Viewer {
    /// A snapshot that is no older than this call, or the last one of a relay that has stopped. So whoever has seen
    /// what a relay did is never told of the time before.
    pub async fn now(&self) -> Arc<Snapshot> {
        let (asked_at, mut snapshots) = (Instant::now(), self.snapshots.clone());
        self.board.asked.notify_one();
        snapshots.wait_for(|snapshot| snapshot.taken_at >= asked_at).await.ok();
        self.snapshots.borrow().clone()
    }

    /// The partitions and the groups. It has no groups if a shard's owner is too busy to tell.
    pub async fn details(&self) -> BridgeDetails {
        let groups = self.board.owners.visit(|owner| {
            let cutovers = owner.cutovers();
            group_reports(owner.checkpoints().map(|(name, it)| (it, cutovers.of(&name.topic).is_some())))
        });
        let (snapshot, groups) = tokio::join!(self.now(), tokio::time::timeout(Duration::from_secs(1), groups));
        BridgeDetails {
            name: snapshot.report.name.clone(),
            status: snapshot.report.status.clone(),
            partitions: snapshot.partitions(),
            groups: GroupReport::sum(groups.into_iter().flatten().flatten()),
        }
    }
}

/// Turns what is on the board into snapshots, log lines and gauges.
struct Reporter {
    config: Arc<BridgeConfig>,
    board: Arc<Board>,
    meters: Meters,
    publisher: watch::Sender<Arc<Snapshot>>,
    /// The problems that have been logged and counted, without their messages, which may change while they last.
    told: BTreeSet<Problem>,
}

impl Reporter {
    async fn run(mut self) {
        loop {
            let (now, previous) = (Now::read(), self.publisher.borrow().clone());
            let topology = self.board.topology.borrow().clone();
            let snapshot = self.board.update(|seen| Snapshot::take(&self.config, seen, topology, Some(&previous), now));
            self.tell(&snapshot, &previous);
            self.meters.show(&snapshot);
            self.publisher.send_replace(Arc::new(snapshot));
            tokio::time::sleep(STATUS_PAUSE).await;
            tokio::time::timeout(STATUS_INTERVAL - STATUS_PAUSE, self.board.asked.notified()).await.ok();
        }
    }

    fn tell(&mut self, snapshot: &Snapshot, previous: &Snapshot) {
        let key = |problem: &Problem| Problem { message: String::new(), ..problem.clone() };
        // One cause can strike thousands of groups, so those of one reason share a line.
        let mut of_groups: BTreeMap<Reason, (&Problem, usize)> = BTreeMap::new();
        for problem in snapshot.problems.iter().filter(|problem| !self.told.contains(&key(problem))) {
            self.meters.count(problem);
            if problem.group.is_some() && problem.topic.is_none() {
                of_groups.entry(problem.reason).or_insert((problem, 0)).1 += 1;
                continue;
            }
            let (reason, offset) = (problem.reason.as_str(), problem.offset.map(|offset| offset.0));
            match problem.phase {
                Phase::Stalled => tracing::error!(reason, offset, "{problem}"),
                _ => tracing::warn!(reason, offset, "{problem}"),
            }
        }
        for (reason, (first, count)) in of_groups {
            let others = if count > 1 { format!(" ({count} groups in all)") } else { String::new() };
            tracing::warn!(reason = reason.as_str(), "{first}{others}");
        }
        self.told = snapshot.problems.iter().map(key).collect();
        let [cutover, before] =
            [snapshot, previous].map(|it| condition::find(&it.report.status.conditions, CUTOVER_COMPLETE));
        if let Some(cutover) =
            cutover.filter(|now| now.status != "Unknown" && before.is_none_or(|before| before.reason != now.reason))
        {
            tracing::info!(reason = cutover.reason, "cutover: {}", cutover.message);
        }
        let health = &snapshot.health;
        if *health != previous.health && (health.phase == Phase::Ready || health.reason == Reason::Starting.as_str()) {
            tracing::info!(reason = health.reason, "{}", health.message);
        }
    }
}
