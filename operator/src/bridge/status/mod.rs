//! Decides a bridge's status from its relays' reports, its pods and its Deployment. No I/O: the caller passes in the
//! time.

mod observed;
mod readiness;

use std::time::Duration;

use jiff::Timestamp;
use kampa_crds::{
    KafkaBridge, Reason,
    condition::{
        self, ACLS_SYNCED, CAUGHT_UP, CONFIGS_SYNCED, CUTOVER_COMPLETE, Condition, DATA_LOST, GROUPS_SYNCED, Health,
        OFFSETS_IDENTICAL, Phase, READY, RECONCILING, SOURCE_WRITTEN,
    },
    status::{BridgeStatus, Lag, MAX_PROBLEMS},
};
pub use observed::Observed;
use observed::{CurrentRelays, with_status};

use super::children;

/// The least time between two writes of a status in which only the lag or a message has changed. Every write wakes all
/// who watch the bridge.
const MINOR_CHANGE_INTERVAL: Duration = Duration::from_secs(30);

/// A condition with the status `Unknown`, and the reason of `Ready`.
fn unknown(type_: &str, health: &Health) -> Condition {
    condition::new(type_, None, &health.reason, "not all shards are reported on")
}

/// The status that the bridge should have now.
pub fn decide(bridge: &KafkaBridge, observed: &Observed, now: Timestamp) -> BridgeStatus {
    let before = bridge.status.clone().unwrap_or_default();
    let generation = bridge.metadata.generation;
    let current = CurrentRelays::of(bridge, observed);
    let was_ready = before.observed_generation == generation && condition::is_true(&before.conditions, READY);
    if was_ready && readiness::is_briefly_silent(bridge, observed, &current) {
        return before;
    }
    let health = readiness::health(bridge, observed, &current).aged(&before.conditions, generation, now);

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
    conditions.extend(waiting_for_cutover(&conditions, &health));
    condition::stamp(&mut conditions, &before.conditions, generation, now);

    let mut problems = Vec::new();
    for problem in observed.warnings.iter().chain(current.statuses().flat_map(|status| &status.problems)) {
        if problems.len() < MAX_PROBLEMS && !problems.contains(problem) {
            problems.push(problem.clone());
        }
    }
    // Relays can differ, since only some may meet batches that cannot be copied whole. `Record` sorts after `Batch`.
    let slowest = current.statuses().max_by_key(|status| (&status.lane, &status.lane_reason));
    BridgeStatus {
        observed_generation: generation,
        replicas: Some(observed.relays.iter().filter(|relay| !relay.pod.is_terminating()).count() as i32),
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

/// `Reconciling` for a Ready bridge whose cutover is not complete. Flux and `helm --wait` go by that condition, and must
/// not go on to start the applications on the target.
fn waiting_for_cutover(conditions: &[Condition], health: &Health) -> Option<Condition> {
    let cutover = condition::find(conditions, CUTOVER_COMPLETE).filter(|cutover| cutover.status != "True")?;
    (health.phase == Phase::Ready).then(|| condition::new(RECONCILING, Some(true), &cutover.reason, &cutover.message))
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
