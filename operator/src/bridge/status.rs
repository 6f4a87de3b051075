//! Decides a bridge's status from what its relays report.

use std::{cmp::Reverse, collections::BTreeSet, sync::Arc, time::Duration};

use jiff::Timestamp;
use k8s_openapi::api::{apps::v1::Deployment, core::v1::Pod};
use kampa_crds::{
    KafkaBridge, Reason,
    condition::{
        self, ACLS_SYNCED, CAUGHT_UP, CONFIGS_SYNCED, CUTOVER_COMPLETE, Condition, DATA_LOST, GROUPS_SYNCED, Health,
        Phase, SOURCE_WRITTEN,
    },
    status::{BridgeReport, BridgeStatus, Lag, MAX_PROBLEMS},
};
use kube::ResourceExt;

use super::{
    children::{self, Hashes},
    relays::Relay,
    startup,
};

/// How often a status is written for its lag or its wording alone. Every write wakes whoever watches the bridge.
const MINOR_INTERVAL: Duration = Duration::from_secs(30);

pub struct Observed {
    /// What a relay of the current spec looks like, or why there can be none.
    pub expected: Result<Hashes, Health>,
    pub deployment: Option<Arc<Deployment>>,
    pub relays: Vec<Relay>,
}

/// The relays of the current spec. No other can vouch for it.
struct Current<'a> {
    /// The worst first.
    reports: Vec<(Health, &'a BridgeReport)>,
    silent: Vec<&'a Pod>,
    /// How many shards none of them owns.
    unowned: usize,
}

impl<'a> Current<'a> {
    fn of(bridge: &KafkaBridge, observed: &'a Observed) -> Self {
        let (mut reports, mut silent) = (Vec::new(), Vec::new());
        for Relay { pod, report } in &observed.relays {
            let Some(hashes) = observed.expected.as_ref().ok().filter(|hashes| hashes.is_current(pod)) else {
                continue;
            };
            let report = report.as_ref().filter(|report| report.config_hash == hashes.config);
            match report.and_then(|report| Some((Health::of(&report.status.conditions)?, report))) {
                _ if pod.metadata.deletion_timestamp.is_some() => {}
                Some(report) => reports.push(report),
                None => silent.push(&**pod),
            }
        }
        reports.sort_by_key(|(health, _)| (Reverse(health.phase), health.reason == Reason::Starting.as_str()));
        let owned: BTreeSet<&i32> = reports.iter().flat_map(|(_, report)| &report.shards).collect();
        let unowned = (0..bridge.spec.state.shards).filter(|shard| !owned.contains(shard)).count();
        Self { reports, silent, unowned }
    }

    fn statuses(&self) -> impl Iterator<Item = &'a BridgeStatus> {
        self.reports.iter().map(|(_, report)| &report.status)
    }

    /// A condition of all relays together. One that has the `decisive` status speaks for all; otherwise all must agree.
    fn merge(&self, kind: &str, decisive: &str) -> Option<Condition> {
        let all = || self.statuses().map(|status| condition::find(&status.conditions, kind));
        let agreed = self.unowned == 0 && all().all(|found| found.is_some_and(|found| found.status != "Unknown"));
        all().flatten().find(|found| found.status == decisive).or(all().flatten().next().filter(|_| agreed)).cloned()
    }
}

pub fn judge(bridge: &KafkaBridge, observed: &Observed, now: Timestamp) -> BridgeStatus {
    let (before, generation) = (bridge.status.clone().unwrap_or_default(), bridge.metadata.generation);
    let current = Current::of(bridge, observed);
    let health = health(bridge, observed, &current).aged(&before.conditions, generation, now);

    let unknown = |kind| condition::new(kind, None, &health.reason, "not all shards are reported on");
    // A loss stays true while nobody can say otherwise, as when the bridge is suspended.
    let known_loss = condition::find(&before.conditions, DATA_LOST).filter(|loss| loss.status == "True").cloned();
    let mut conditions = health.conditions();
    conditions.push(current.merge(CAUGHT_UP, "False").unwrap_or_else(|| unknown(CAUGHT_UP)));
    conditions.push(current.merge(DATA_LOST, "True").or(known_loss).unwrap_or_else(|| unknown(DATA_LOST)));
    conditions.extend(migration(bridge, &current, &before.conditions, &health));
    condition::stamp(&mut conditions, &before.conditions, generation, now);

    let lag = current.statuses().try_fold(Lag::default(), |total, status| Some(total.and(status.lag?)));
    let caught_up = condition::is_true(&conditions, CAUGHT_UP);
    let mut problems = Vec::new();
    for problem in current.statuses().flat_map(|status| &status.problems) {
        if problems.len() < MAX_PROBLEMS && !problems.contains(problem) {
            problems.push(problem.clone());
        }
    }
    // Relays can differ, since only some may meet what the batch lane cannot copy.
    let slowest = current.statuses().max_by_key(|status| (&status.lane, &status.lane_reason));
    BridgeStatus {
        observed_generation: generation,
        conditions,
        replicas: Some(
            observed.relays.iter().filter(|relay| relay.pod.metadata.deletion_timestamp.is_none()).count() as i32
        ),
        selector: Some(children::selector(bridge)),
        lane: slowest.and_then(|status| status.lane.clone()),
        lane_reason: slowest.and_then(|status| status.lane_reason.clone()),
        topics: current.statuses().filter_map(|status| status.topics).max(),
        partitions: current.statuses().filter_map(|status| status.partitions).max(),
        lag: lag.filter(|_| current.unowned == 0).map(|lag| if caught_up { Lag::default() } else { coarse(lag) }),
        problems,
    }
}

/// The conditions that apply only to some bridges. A relay gives one only if it has a part in it.
fn migration(bridge: &KafkaBridge, current: &Current<'_>, before: &[Condition], health: &Health) -> Vec<Condition> {
    let spec = &bridge.spec;
    let kinds = [
        (GROUPS_SYNCED, "False", spec.groups.is_some()),
        (ACLS_SYNCED, "False", spec.acls.is_some()),
        (CONFIGS_SYNCED, "False", spec.topic_sync.has_configs()),
        (CUTOVER_COMPLETE, "False", spec.cutover.is_some()),
        (SOURCE_WRITTEN, "True", false),
    ];
    let merge = |(kind, decisive, asked): (&str, &str, bool)| {
        let given: Vec<&Condition> =
            current.statuses().filter_map(|status| condition::find(&status.conditions, kind)).collect();
        let unknown = || condition::new(kind, None, &health.reason, "not all shards are reported on");
        let working = current.reports.iter().filter(|(_, report)| !report.shards.is_empty()).count();
        // A recorded cutover outlasts the spec that asked for it, and the relays that report it.
        let remembered = kind == CUTOVER_COMPLETE && current.unowned > 0 && condition::find(before, kind).is_some();
        match given.iter().find(|it| it.status == decisive).or(given.iter().find(|it| it.status == "Unknown")) {
            Some(found) => Some((*found).clone()),
            None if given.is_empty() => (asked || remembered).then(unknown),
            None if current.unowned > 0 => Some(unknown()),
            None if kind == CUTOVER_COMPLETE && given.len() < working => {
                let message =
                    "only some shards have recorded it; set spec.cutover again, or use `kampa offsets reset --cutover`";
                Some(condition::new(kind, Some(false), Reason::CutoverIncomplete, message))
            }
            None => Some(given[0].clone()),
        }
    };
    kinds.into_iter().filter_map(merge).collect()
}

fn health(bridge: &KafkaBridge, observed: &Observed, current: &Current<'_>) -> Health {
    let waiting = |reason, message: String| Health::new(Phase::Reconciling, reason, message);
    let spec = &bridge.spec;
    let paused = match spec {
        _ if spec.suspend => Some((Reason::Suspended, "spec.suspend is true")),
        _ if spec.replicas == 0 => Some((Reason::ScaledToZero, "spec.replicas is 0")),
        _ => None,
    };
    match (paused, &observed.expected) {
        (Some((reason, why)), _) if observed.relays.is_empty() => return Health::new(Phase::Paused, reason, why),
        (_, Err(health)) => return health.clone(),
        (Some((reason, why)), _) => return waiting(reason, format!("{why}; the relays are stopping")),
        (None, Ok(_)) => {}
    }
    let worst = current.reports.first().map(|(health, _)| health.clone());
    if let Some(trouble) = worst.clone().filter(|it| it.phase != Phase::Ready && it.reason != Reason::Starting.as_str())
    {
        return trouble;
    }
    if let Some(refusal) = observed.deployment.as_deref().and_then(pod_refusal) {
        return waiting(Reason::ApplyFailed, format!("Kubernetes refuses the relay's pod: {refusal}"));
    }
    if let Some(pod) = current.silent.iter().find(|pod| is_ready(pod)) {
        let message = format!("pod {} is ready, but the operator gets no report from its port 8080", pod.name_any());
        return Health::new(Phase::Unknown, Reason::RelayUnreachable, message);
    }
    let (running, wanted) = (current.reports.len(), spec.replicas as usize);
    match worst {
        Some(health) if running == wanted && observed.relays.len() == wanted => match current.unowned {
            1.. if health.phase == Phase::Ready => {
                let message = format!(
                    "{} shards are with none of the pods; unless they are being handed over, another process is in the group {}",
                    current.unowned,
                    bridge.state_group()
                );
                waiting(Reason::ShardsUnassigned, message)
            }
            _ => health,
        },
        _ if running >= wanted => waiting(Reason::Starting, "former relays are stopping".into()),
        _ => {
            let running = format!("{running} of {wanted} relays are running");
            match current.silent.iter().find_map(|pod| Some((pod.name_any(), startup::failure(pod)?))) {
                Some((pod, cause)) => waiting(Reason::RelayCannotStart, format!("{running}: pod {pod} {cause}")),
                None => {
                    let step = current.silent.iter().find_map(|pod| Some((pod.name_any(), startup::step(pod)?)));
                    let step = step.map(|(pod, step)| format!(": pod {pod}: {step}")).unwrap_or_default();
                    waiting(Reason::Starting, running + &step)
                }
            }
        }
    }
}

fn pod_refusal(deployment: &Deployment) -> Option<&str> {
    let conditions = deployment.status.as_ref()?.conditions.as_ref()?;
    conditions.iter().find(|it| it.type_ == "ReplicaFailure" && it.status == "True")?.message.as_deref()
}

fn is_ready(pod: &Pod) -> bool {
    let mut conditions = pod.status.iter().flat_map(|status| status.conditions.iter().flatten());
    conditions.any(|it| it.type_ == "Ready" && it.status == "True")
}

/// Rounds up to two digits.
fn coarse(lag: Lag) -> Lag {
    let round = |value: i64| {
        let unit = 10_u64.pow(value.max(10).ilog10() - 1);
        (value.max(0) as u64).next_multiple_of(unit).try_into().unwrap_or(i64::MAX)
    };
    Lag { records: round(lag.records), seconds: round(lag.seconds) }
}

/// Whether to write `after`, given how long ago a status was last written.
pub fn is_worth_writing(before: &BridgeStatus, after: &BridgeStatus, age: Option<Duration>) -> bool {
    let essence = |status: &BridgeStatus| {
        let mut status = status.clone();
        status.lag = status.lag.map(|_| Lag::default());
        let worded = |condition: &&mut Condition| condition.reason != Reason::Starting.as_str();
        status.conditions.iter_mut().filter(worded).for_each(|condition| condition.message.clear());
        status.problems.iter_mut().for_each(|problem| (problem.message, problem.offset) = (String::new(), None));
        status
    };
    before != after && (age.is_none_or(|age| age >= MINOR_INTERVAL) || essence(before) != essence(after))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::bridge::children::tests::bridge;

    fn relay(template: &str, config: &str, shards: &[i32], health: Health) -> Relay {
        let pod = json!({"metadata": {"name": "pod", "annotations": {"kampa.dev/template-hash": template}}});
        let mut conditions = health.conditions();
        conditions.push(condition::new(DATA_LOST, Some(false), Reason::NoLoss, ""));
        let status =
            BridgeStatus { conditions, lag: Some(Lag { records: 617, seconds: 3 }), ..BridgeStatus::default() };
        let report =
            BridgeReport { config_hash: config.into(), shards: shards.into(), status, ..BridgeReport::default() };
        Relay { pod: Arc::new(serde_json::from_value(pod).unwrap()), report: Some(report) }
    }

    fn ready() -> Health {
        Health::new(Phase::Ready, Reason::Replicating, "")
    }

    fn judged(relays: Vec<Relay>) -> BridgeStatus {
        let bridge = bridge("orders", json!({"replicas": relays.len(), "state": {"shards": 2}}));
        let expected = Ok(Hashes { config: "new".into(), template: "new".into() });
        judge(&bridge, &Observed { expected, deployment: None, relays }, Timestamp::UNIX_EPOCH)
    }

    fn reason(status: &BridgeStatus) -> String {
        Health::of(&status.conditions).unwrap().reason
    }

    #[test]
    fn relays_that_cover_every_shard_make_the_bridge_ready_and_their_lag_adds_up() {
        let status = judged(vec![relay("new", "new", &[0], ready()), relay("new", "new", &[1], ready())]);
        assert_eq!((reason(&status).as_str(), status.lag), ("Replicating", Some(Lag { records: 1300, seconds: 3 })));
    }

    #[test]
    fn an_old_pod_cannot_vouch_for_a_new_generation() {
        for (template, config) in [("old", "new"), ("new", "old")] {
            assert_eq!(reason(&judged(vec![relay(template, config, &[0, 1], ready())])), "Starting");
        }
    }

    #[test]
    fn a_shard_that_nobody_owns_is_not_ready_and_its_lag_and_losses_are_unknown() {
        let status = judged(vec![relay("new", "new", &[0], ready())]);
        assert_eq!((reason(&status).as_str(), status.lag), ("ShardsUnassigned", None));
        assert_eq!(condition::find(&status.conditions, DATA_LOST).unwrap().status, "Unknown");
    }

    #[test]
    fn the_worst_relay_speaks_for_the_bridge() {
        let held = Health::new(Phase::Stalled, Reason::RecordTooLarge, "");
        let status = judged(vec![relay("new", "new", &[0], ready()), relay("new", "new", &[1], held.clone())]);
        assert_eq!(Health::of(&status.conditions), Some(held));
    }

    #[test]
    fn a_cutover_is_complete_only_when_every_relay_with_shards_says_so() {
        let cutover = |statuses: [Option<bool>; 2]| {
            let relays = [0, 1].map(|shard| {
                let mut relay = relay("new", "new", &[shard], ready());
                let own =
                    statuses[shard as usize].map(|status| condition::new(CUTOVER_COMPLETE, Some(status), "Why", ""));
                relay.report.as_mut().unwrap().status.conditions.extend(own);
                relay
            });
            condition::find(&judged(relays.into()).conditions, CUTOVER_COMPLETE).map(|found| found.status == "True")
        };
        let cases = [[Some(true), Some(true)], [Some(true), Some(false)], [Some(true), None], [None, None]];
        assert_eq!(cases.map(cutover), [Some(true), Some(false), Some(false), None]);
    }

    #[test]
    fn a_change_of_lag_alone_is_written_rarely() {
        let before = judged(vec![relay("new", "new", &[0, 1], ready())]);
        let after = BridgeStatus { lag: Some(Lag::default()), ..before.clone() };
        let after_seconds = |after, seconds| is_worth_writing(&before, after, Some(Duration::from_secs(seconds)));
        assert!(!after_seconds(&after, 5) && after_seconds(&after, 30) && !after_seconds(&before, 3600));
    }
}
