//! Turns the observations into snapshots, log lines and gauges, up to five times a second and whenever a viewer asks.
//! It only reads the other tasks' handles.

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

use super::{metrics::BridgeMetrics, observations::StatusSources, snapshot::Snapshot, viewer::Viewer};
use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem},
    shard::handle::OwnerHandles,
};

/// The time between two snapshots, unless a viewer asks for one sooner. A snapshot walks all partitions, so a large bridge
/// takes fewer.
const INTERVAL: Duration = Duration::from_millis(200);
const INTERVAL_PER_PARTITION: Duration = Duration::from_millis(1);
const MAX_INTERVAL: Duration = Duration::from_secs(5);
/// The least time between two snapshots, however often viewers ask.
const MIN_INTERVAL: Duration = Duration::from_millis(20);

/// The task that takes a bridge's snapshots.
pub struct Reporter {
    config: Arc<BridgeConfig>,
    sources: StatusSources,
    snapshot_wanted: Arc<Notify>,
    metrics: BridgeMetrics,
    publisher: watch::Sender<Arc<Snapshot>>,
    /// The problems that have been logged and counted, without their messages, which may change while they last.
    reported: BTreeSet<Problem>,
}

impl Reporter {
    /// Takes the first snapshot at once. The viewer gets later ones only while [`Self::run`] runs.
    pub fn new(
        config: Arc<BridgeConfig>,
        sources: StatusSources,
        owners: OwnerHandles,
        metrics: BridgeMetrics,
    ) -> (Self, Viewer) {
        let first = Snapshot::take(&config, &sources.observe(), None, None, Now::read());
        let (publisher, snapshots) = watch::channel(Arc::new(first));
        let snapshot_wanted = Arc::new(Notify::new());
        let viewer = Viewer { owners, snapshot_wanted: snapshot_wanted.clone(), snapshots };
        (Self { config, sources, snapshot_wanted, metrics, publisher, reported: BTreeSet::new() }, viewer)
    }

    pub async fn run(mut self) {
        loop {
            let now = Now::read();
            let previous = self.publisher.borrow().clone();
            let topology = self.sources.topology_feed.latest();
            let observations = self.sources.observe();
            let snapshot = Arc::new(Snapshot::take(&self.config, &observations, topology, Some(&previous), now));
            let interval = (INTERVAL_PER_PARTITION * snapshot.partitions.len() as u32).clamp(INTERVAL, MAX_INTERVAL);
            if let Some(timing) = observations.sync.last_group_sync {
                self.metrics.record_group_sync(timing.begun, timing.ended);
            }
            self.report_new_problems(&snapshot);
            log_transitions(&snapshot, &previous);
            self.metrics.set_gauges(&snapshot);
            self.publisher.send_replace(snapshot);
            drop((previous, observations));
            tokio::time::sleep(MIN_INTERVAL).await;
            tokio::time::timeout(interval - MIN_INTERVAL, self.snapshot_wanted.notified()).await.ok();
        }
    }

    /// Logs and counts each problem once, when it first appears.
    fn report_new_problems(&mut self, snapshot: &Snapshot) {
        let without_message = |problem: &Problem| Problem { message: String::new(), ..problem.clone() };
        // One cause can affect thousands of groups, so the groups with the same reason share a log line.
        let mut of_groups: BTreeMap<Reason, Vec<&Problem>> = BTreeMap::new();
        for problem in snapshot.problems.iter().filter(|problem| !self.reported.contains(&without_message(problem))) {
            self.metrics.count_problem(problem);
            if problem.group.is_some() && problem.topic.is_none() {
                of_groups.entry(problem.reason).or_default().push(problem);
                continue;
            }
            let reason = problem.reason.as_str();
            let offset = problem.offset.map(|offset| offset.0);
            match problem.phase {
                Phase::Stalled => tracing::error!(reason, offset, "{problem}"),
                _ => tracing::warn!(reason, offset, "{problem}"),
            }
        }
        for (reason, problems) in of_groups {
            let count = problems.len();
            let others = if count > 1 { format!(" ({count} groups in all)") } else { String::new() };
            tracing::warn!(reason = reason.as_str(), "{}{others}", problems[0]);
        }
        self.reported = snapshot.problems.iter().map(without_message).collect();
    }
}

/// Logs each step of a cutover, and each change of health that no problem's log line covers.
fn log_transitions(snapshot: &Snapshot, previous: &Snapshot) {
    let previous_cutover = condition::find(&previous.report.status.conditions, CUTOVER_COMPLETE);
    if let Some(cutover) = condition::find(&snapshot.report.status.conditions, CUTOVER_COMPLETE)
        && cutover.status != "Unknown"
        && previous_cutover.is_none_or(|previous| previous.reason != cutover.reason)
    {
        tracing::info!(reason = cutover.reason, "cutover: {}", cutover.message);
    }
    let health = &snapshot.health;
    if *health != previous.health && (health.phase == Phase::Ready || health.reason == Reason::Starting.as_str()) {
        tracing::info!(reason = health.reason, "{}", health.message);
    }
}
