//! Turns the observations into snapshots, log lines and gauges, five times a second and whenever a viewer asks.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use kampa_crds::{
    Reason, condition,
    condition::{CUTOVER_COMPLETE, Phase},
};
use tokio::sync::{Notify, watch};

use super::{Snapshot, metrics::BridgeMetrics, observations::StatusSources, viewer::Viewer};
use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem},
    shard::handle::OwnerHandles,
};

const STATUS_INTERVAL: Duration = Duration::from_millis(200);
/// However often status is asked for, there is this long between two snapshots.
const STATUS_PAUSE: Duration = Duration::from_millis(20);

pub struct Reporter {
    config: Arc<BridgeConfig>,
    sources: StatusSources,
    snapshot_wanted: Arc<Notify>,
    meters: BridgeMetrics,
    publisher: watch::Sender<Arc<Snapshot>>,
    /// The problems that have been logged and counted, without their messages, which may change while they last.
    told: BTreeSet<Problem>,
}

impl Reporter {
    /// Takes the first snapshot at once. The viewer gets later ones only while [`Self::run`] runs.
    pub fn new(
        config: Arc<BridgeConfig>,
        sources: StatusSources,
        owners: OwnerHandles,
        meters: BridgeMetrics,
    ) -> (Self, Viewer) {
        let first = Snapshot::take(&config, &sources.observe(), None, None, Now::read());
        let (publisher, snapshots) = watch::channel(Arc::new(first));
        let snapshot_wanted = Arc::new(Notify::new());
        let viewer = Viewer { owners, snapshot_wanted: snapshot_wanted.clone(), snapshots };
        (Self { config, sources, snapshot_wanted, meters, publisher, told: BTreeSet::new() }, viewer)
    }

    pub async fn run(mut self) {
        loop {
            let (now, previous) = (Now::read(), self.publisher.borrow().clone());
            let topology = self.sources.topology_feed.latest();
            let observations = self.sources.observe();
            let snapshot = Snapshot::take(&self.config, &observations, topology, Some(&previous), now);
            if let Some(timing) = observations.sync.last_group_sync {
                self.meters.synced_groups(timing.begun, timing.ended);
            }
            self.tell(&snapshot, &previous);
            self.meters.show(&snapshot);
            self.publisher.send_replace(Arc::new(snapshot));
            tokio::time::sleep(STATUS_PAUSE).await;
            tokio::time::timeout(STATUS_INTERVAL - STATUS_PAUSE, self.snapshot_wanted.notified()).await.ok();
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
