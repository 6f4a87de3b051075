//! Decides a bridge's status from its relays' reports, its pods and its Deployment. No I/O: the caller passes in the
//! time.

use std::{cmp::Reverse, collections::BTreeSet, sync::Arc, time::Duration};

use jiff::Timestamp;
use k8s_openapi::api::{apps::v1::Deployment, core::v1::Pod};
use kampa_crds::{
    KafkaBridge, Reason,
    condition::{
        self, ACLS_SYNCED, CAUGHT_UP, CONFIGS_SYNCED, CUTOVER_COMPLETE, Condition, DATA_LOST, GROUPS_SYNCED, Health,
        OFFSETS_IDENTICAL, Phase, SOURCE_WRITTEN,
    },
    status::{BridgeReport, BridgeStatus, Lag, MAX_PROBLEMS},
};
use kube::ResourceExt;

use super::{
    children::{self, SpecHashes},
    relays::Relay,
    startup,
};

/// The least time between two writes of a status in which only the lag or a message has changed. Every write wakes all
/// who watch the bridge.
const MINOR_CHANGE_INTERVAL: Duration = Duration::from_secs(30);

/// What one reconcile has seen of a bridge.
pub struct Observed {
    /// The hashes that a relay of the current spec has, or why there can be no such relay.
    pub expected: Result<SpecHashes, Health>,
    pub deployment: Option<Arc<Deployment>>,
    /// All of the bridge's pods, including those of earlier specs.
    pub relays: Vec<Relay>,
}

/// The relays that run the current spec and are not terminating. An older relay's report says nothing about that spec.
struct CurrentRelays<'a> {
    /// The least healthy first.
    reporting: Vec<ReportingRelay<'a>>,
    /// The pods that gave no report for the current configuration.
    not_reporting: Vec<&'a Pod>,
    /// How many shards none of the reporting relays owns.
    unowned_shards: usize,
}

struct ReportingRelay<'a> {
    health: Health,
    report: &'a BridgeReport,
}

impl<'a> CurrentRelays<'a> {
    fn of(bridge: &KafkaBridge, observed: &'a Observed) -> Self {
        let mut reporting = Vec::new();
        let mut not_reporting = Vec::new();
        for Relay { pod, report } in &observed.relays {
            let Ok(hashes) = &observed.expected else { break };
            if !hashes.matches_template(pod) || is_terminating(pod) {
                continue;
            }
            if let Some(report) = report
                && report.config_hash == hashes.config
                && let Some(health) = Health::of(&report.status.conditions)
            {
                reporting.push(ReportingRelay { health, report });
            } else {
                not_reporting.push(&**pod);
            }
        }
        // Within one phase, any other reason tells the user more than `Starting`.
        reporting.sort_by_key(|relay| (Reverse(relay.health.phase), relay.health.reason == Reason::Starting.as_str()));
        let owned: BTreeSet<&i32> = reporting.iter().flat_map(|relay| &relay.report.shards).collect();
        let unowned_shards = (0..bridge.spec.state.shards).filter(|shard| !owned.contains(shard)).count();
        Self { reporting, not_reporting, unowned_shards }
    }

    fn statuses(&self) -> impl Iterator<Item = &'a BridgeStatus> {
        self.reporting.iter().map(|relay| &relay.report.status)
    }

    /// The condition of this type from each relay that reports one.
    fn conditions(&self, type_: &str) -> Vec<&'a Condition> {
        self.statuses().filter_map(|status| condition::find(&status.conditions, type_)).collect()
    }

    /// Merges a condition that every relay reports. One relay with the `decisive` status decides it for the bridge. The
    /// opposite status needs all relays to agree, and every shard to have an owner. Returns `None` if it is unknown.
    fn merge(&self, type_: &str, decisive: &str) -> Option<Condition> {
        let reported = self.conditions(type_);
        if let Some(condition) = with_status(&reported, decisive) {
            return Some(condition.clone());
        }
        let all_agree = self.unowned_shards == 0
            && reported.len() == self.reporting.len()
            && with_status(&reported, "Unknown").is_none();
        if all_agree { reported.first().copied().cloned() } else { None }
    }
}

fn with_status<'a>(conditions: &[&'a Condition], status: &str) -> Option<&'a Condition> {
    conditions.iter().copied().find(|condition| condition.status == status)
}

/// A condition with the status `Unknown`, and the reason of `Ready`.
fn unknown(type_: &str, health: &Health) -> Condition {
    condition::new(type_, None, &health.reason, "not all shards are reported on")
}

/// The status that the bridge should have now.
pub fn decide(bridge: &KafkaBridge, observed: &Observed, now: Timestamp) -> BridgeStatus {
    let before = bridge.status.clone().unwrap_or_default();
    let generation = bridge.metadata.generation;
    let current = CurrentRelays::of(bridge, observed);
    let health = health(bridge, observed, &current).aged(&before.conditions, generation, now);

    // `DataLost` stays true while no relay can say otherwise, as when the bridge is suspended.
    let known_loss = condition::find(&before.conditions, DATA_LOST).filter(|loss| loss.status == "True").cloned();
    let mut conditions = health.conditions();
    conditions.push(current.merge(CAUGHT_UP, "False").unwrap_or_else(|| unknown(CAUGHT_UP, &health)));
    conditions.push(current.merge(DATA_LOST, "True").or(known_loss).unwrap_or_else(|| unknown(DATA_LOST, &health)));
    for optional in optional_conditions(bridge) {
        if let Some(condition) = optional.merge(&current, &before.conditions, &health) {
            conditions.push(condition);
        }
    }
    condition::stamp(&mut conditions, &before.conditions, generation, now);

    let mut problems = Vec::new();
    for problem in current.statuses().flat_map(|status| &status.problems) {
        if problems.len() < MAX_PROBLEMS && !problems.contains(problem) {
            problems.push(problem.clone());
        }
    }
    // Relays can differ, since only some may meet batches that cannot be copied whole. `Record` sorts after `Batch`.
    let slowest = current.statuses().max_by_key(|status| (&status.lane, &status.lane_reason));
    BridgeStatus {
        observed_generation: generation,
        replicas: Some(observed.relays.iter().filter(|relay| !is_terminating(&relay.pod)).count() as i32),
        selector: Some(children::selector(bridge)),
        lane: slowest.and_then(|status| status.lane.clone()),
        lane_reason: slowest.and_then(|status| status.lane_reason.clone()),
        topics: current.statuses().filter_map(|status| status.topics).max(),
        partitions: current.statuses().filter_map(|status| status.partitions).max(),
        lag: total_lag(&current, condition::is_true(&conditions, CAUGHT_UP)),
        conditions,
        problems,
    }
}

/// The lag of all relays together, unless that of any shard is unknown. It is rounded up, and is zero for a bridge that
/// has caught up, so that steady traffic does not keep changing the status.
fn total_lag(current: &CurrentRelays<'_>, is_caught_up: bool) -> Option<Lag> {
    if current.unowned_shards > 0 {
        return None;
    }
    let total = current.statuses().try_fold(Lag::default(), |total, status| Some(total.and(status.lag?)))?;
    if is_caught_up {
        return Some(Lag::default());
    }
    Some(Lag { records: round_up(total.records), seconds: round_up(total.seconds) })
}

/// Rounds up to two significant digits.
fn round_up(value: i64) -> i64 {
    let unit = 10_u64.pow(value.max(10).ilog10() - 1);
    (value.max(0) as u64).next_multiple_of(unit).try_into().unwrap_or(i64::MAX)
}

/// A condition that only some bridges have. A relay reports it only if that relay has a part in the work.
struct OptionalCondition {
    type_: &'static str,
    /// The status with which one relay decides the condition for the whole bridge.
    decisive: &'static str,
    /// True if the spec turns the feature on. The condition is then shown as `Unknown` while no relay reports it.
    is_expected: bool,
}

fn optional_conditions(bridge: &KafkaBridge) -> [OptionalCondition; 6] {
    let spec = &bridge.spec;
    [
        OptionalCondition { type_: GROUPS_SYNCED, decisive: "False", is_expected: spec.groups.is_some() },
        OptionalCondition { type_: ACLS_SYNCED, decisive: "False", is_expected: spec.acls.is_some() },
        OptionalCondition { type_: CONFIGS_SYNCED, decisive: "False", is_expected: spec.topic_sync.has_configs() },
        OptionalCondition { type_: OFFSETS_IDENTICAL, decisive: "False", is_expected: spec.keeps_offsets() },
        OptionalCondition { type_: CUTOVER_COMPLETE, decisive: "False", is_expected: spec.cutover.is_some() },
        OptionalCondition { type_: SOURCE_WRITTEN, decisive: "True", is_expected: false },
    ]
}

impl OptionalCondition {
    /// Merges the relays' conditions of this type. Returns `None` if the bridge is not to have one.
    fn merge(&self, current: &CurrentRelays<'_>, before: &[Condition], health: &Health) -> Option<Condition> {
        let reported = current.conditions(self.type_);
        if let Some(condition) = with_status(&reported, self.decisive).or(with_status(&reported, "Unknown")) {
            return Some(condition.clone());
        }
        let is_cutover = self.type_ == CUTOVER_COMPLETE;
        let has_unowned_shards = current.unowned_shards > 0;
        if reported.is_empty() {
            // A recorded cutover outlasts the spec that asked for it, and the relays that report it.
            let may_be_recorded = is_cutover && has_unowned_shards && condition::find(before, self.type_).is_some();
            return (self.is_expected || may_be_recorded).then(|| unknown(self.type_, health));
        }
        if has_unowned_shards {
            return Some(unknown(self.type_, health));
        }
        let relays_with_shards = current.reporting.iter().filter(|relay| !relay.report.shards.is_empty()).count();
        if is_cutover && reported.len() < relays_with_shards {
            let message = "only some shards have recorded the cutover; set spec.cutover again, or use `kampa offsets \
                           reset --cutover`";
            return Some(condition::new(self.type_, Some(false), Reason::CutoverIncomplete, message));
        }
        Some(reported[0].clone())
    }
}

fn reconciling(reason: Reason, message: String) -> Health {
    Health::new(Phase::Reconciling, reason, message)
}

/// The phase, the reason and the message of `Ready`. The checks are in order of precedence.
fn health(bridge: &KafkaBridge, observed: &Observed, current: &CurrentRelays<'_>) -> Health {
    let spec = &bridge.spec;
    let paused = if spec.suspend {
        Some((Reason::Suspended, "spec.suspend is true"))
    } else if spec.replicas == 0 {
        Some((Reason::ScaledToZero, "spec.replicas is 0"))
    } else {
        None
    };
    match (paused, &observed.expected) {
        (Some((reason, cause)), _) if observed.relays.is_empty() => return Health::new(Phase::Paused, reason, cause),
        (_, Err(health)) => return health.clone(),
        (Some((reason, cause)), _) => return reconciling(reason, format!("{cause}; the relays are stopping")),
        (None, Ok(_)) => {}
    }
    let worst = current.reporting.first().map(|relay| &relay.health);
    if let Some(worst) = worst
        && worst.phase != Phase::Ready
        && worst.reason != Reason::Starting.as_str()
    {
        return worst.clone();
    }
    if let Some(cause) = observed.deployment.as_deref().and_then(replica_failure) {
        return reconciling(Reason::ApplyFailed, format!("Kubernetes refuses the relay's pod: {cause}"));
    }
    if let Some(pod) = current.not_reporting.iter().find(|pod| is_ready(pod)) {
        let message = format!("pod {} is ready, but the operator gets no report from its port 8080", pod.name_any());
        return Health::new(Phase::Unknown, Reason::RelayUnreachable, message);
    }
    let desired = spec.replicas as usize;
    let has_rolled_out = current.reporting.len() == desired && observed.relays.len() == desired;
    let Some(worst) = worst.filter(|_| has_rolled_out) else { return rollout_health(current, desired) };
    if worst.phase == Phase::Ready && current.unowned_shards > 0 {
        let message = format!(
            "{} shards are assigned to none of the pods; unless a rebalance is in progress, another process is in the \
             group {}",
            current.unowned_shards,
            bridge.state_group()
        );
        return reconciling(Reason::ShardsUnassigned, message);
    }
    worst.clone()
}

/// The health of a bridge whose pods are not yet exactly the `desired` number of current relays.
fn rollout_health(current: &CurrentRelays<'_>, desired: usize) -> Health {
    let running = current.reporting.len();
    if running >= desired {
        return reconciling(Reason::Starting, "former relays are stopping".into());
    }
    let progress = format!("{running} of {desired} relays are running");
    for pod in &current.not_reporting {
        if let Some(cause) = startup::failure(pod) {
            return reconciling(Reason::RelayCannotStart, format!("{progress}: pod {} {cause}", pod.name_any()));
        }
    }
    for pod in &current.not_reporting {
        if let Some(waiting) = startup::waiting_reason(pod) {
            return reconciling(Reason::Starting, format!("{progress}: pod {}: {waiting}", pod.name_any()));
        }
    }
    reconciling(Reason::Starting, progress)
}

/// Why the Deployment's pods cannot be created, as when a quota or an admission policy refuses them.
fn replica_failure(deployment: &Deployment) -> Option<&str> {
    let conditions = deployment.status.as_ref()?.conditions.as_ref()?;
    conditions
        .iter()
        .find(|condition| condition.type_ == "ReplicaFailure" && condition.status == "True")?
        .message
        .as_deref()
}

fn is_ready(pod: &Pod) -> bool {
    let mut conditions = pod.status.iter().flat_map(|status| status.conditions.iter().flatten());
    conditions.any(|condition| condition.type_ == "Ready" && condition.status == "True")
}

fn is_terminating(pod: &Pod) -> bool {
    pod.metadata.deletion_timestamp.is_some()
}

/// Whether to write `after`, given the time since the status was last written. A minor change waits for
/// [`MINOR_CHANGE_INTERVAL`], and any other is written at once.
pub fn is_worth_writing(before: &BridgeStatus, after: &BridgeStatus, since_last_write: Option<Duration>) -> bool {
    if before == after {
        return false;
    }
    since_last_write.is_none_or(|elapsed| elapsed >= MINOR_CHANGE_INTERVAL)
        || without_minor_fields(before) != without_minor_fields(after)
}

/// A status without the lag's figures, the messages, and the offsets of problems.
fn without_minor_fields(status: &BridgeStatus) -> BridgeStatus {
    let mut status = status.clone();
    status.lag = status.lag.map(|_| Lag::default());
    for condition in &mut status.conditions {
        // The message of `Starting` is the progress of a rollout, which is written at once.
        if condition.reason != Reason::Starting.as_str() {
            condition.message.clear();
        }
    }
    for problem in &mut status.problems {
        problem.message.clear();
        problem.offset = None;
    }
    status
}

#[cfg(test)]
mod tests;
