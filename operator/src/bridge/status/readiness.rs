//! Decides the phase, the reason and the message of a bridge's condition `Ready`. No I/O.

use kampa_crds::{
    KafkaBridge, Reason,
    condition::{Health, Phase},
    timers,
};
use kube::ResourceExt;

use super::observed::{CurrentRelays, Observed};
use crate::bridge::{live::RelayDeployment, relays::Relay, startup};

fn reconciling(reason: Reason, message: String) -> Health {
    Health::new(Phase::Reconciling, reason, message)
}

/// The checks are in order of precedence.
pub fn health(bridge: &KafkaBridge, observed: &Observed, current: &CurrentRelays<'_>) -> Health {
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
    if let Some(cause) = observed.deployment.as_deref().and_then(RelayDeployment::replica_failure) {
        return reconciling(Reason::ApplyFailed, format!("Kubernetes refuses the relay's pod: {cause}"));
    }
    if let Some(relay) = current.not_reporting.iter().find(|relay| is_unreachable(bridge, relay)) {
        let message = format!(
            "pod {} is ready, but the operator gets no report from its port 8080; see any NetworkPolicy or service mesh",
            relay.pod.name_any()
        );
        return Health::new(Phase::Unknown, Reason::RelayUnreachable, message);
    }
    let desired = spec.replicas as usize;
    let has_rolled_out = current.reporting.len() == desired && observed.relays.len() == desired;
    let Some(worst) = worst.filter(|_| has_rolled_out) else { return rollout_health(bridge, current) };
    if worst.phase == Phase::Ready && current.unowned_shards > 0 {
        if observed.pods_unchanged_for < timers::SHARD_HANDOVER.period() {
            return reconciling(
                Reason::Starting,
                format!("the relays have yet to take over {} shards", current.unowned_shards),
            );
        }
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

/// Whether a ready pod has been silent for too long. A new leader has not seen for how long, so it goes by the status.
fn is_unreachable(bridge: &KafkaBridge, relay: &Relay) -> bool {
    let before = bridge.status.as_ref().and_then(|status| Health::of(&status.conditions));
    let was_unreachable = before.is_some_and(|health| health.reason == Reason::RelayUnreachable.as_str());
    relay.pod.is_ready() && (was_unreachable || relay.silent_for >= timers::RELAY_SILENCE.period())
}

/// Whether all is as the spec asks, except that some ready pods have only just failed to answer.
pub fn is_briefly_silent(bridge: &KafkaBridge, observed: &Observed, current: &CurrentRelays<'_>) -> bool {
    let desired = bridge.spec.replicas as usize;
    let is_brief = |relay: &&Relay| relay.report.is_none() && relay.pod.is_ready() && !is_unreachable(bridge, relay);
    !current.not_reporting.is_empty()
        && current.not_reporting.iter().all(is_brief)
        && current.reporting.iter().all(|relay| relay.health.phase == Phase::Ready)
        && [observed.relays.len(), current.reporting.len() + current.not_reporting.len()] == [desired; 2]
}

/// The health of a bridge whose pods are not yet exactly as many current relays as its spec asks for.
fn rollout_health(bridge: &KafkaBridge, current: &CurrentRelays<'_>) -> Health {
    let desired = bridge.spec.replicas as usize;
    let running = current.reporting.len();
    if running >= desired {
        return reconciling(Reason::Starting, end_of_rollout(current, desired));
    }
    let mut progress = format!("{running} of {desired} relays are running");
    if current.former > 0 {
        progress += &format!(" the current spec, beside {} of an earlier one", current.former);
    }
    let mut variables = bridge.spec.pod.iter().flat_map(|pod| &pod.env);
    let has_secret_variable =
        variables.any(|variable| variable.value_from.as_ref().is_some_and(|from| from.secret_key_ref.is_some()));
    for Relay { pod, .. } in &current.not_reporting {
        if let Some(cause) = startup::failure(pod, !has_secret_variable) {
            return reconciling(Reason::RelayCannotStart, format!("{progress}: pod {} {cause}", pod.name_any()));
        }
    }
    for Relay { pod, .. } in &current.not_reporting {
        if let Some(waiting) = startup::waiting_reason(pod) {
            return reconciling(Reason::Starting, format!("{progress}: pod {}: {waiting}", pod.name_any()));
        }
    }
    reconciling(Reason::Starting, progress)
}

/// What a rollout or a scale change waits for once enough current relays are running.
fn end_of_rollout(current: &CurrentRelays<'_>, desired: usize) -> String {
    let joined = current.reporting.iter().filter(|relay| relay.has_joined).count();
    let to_stop = current.former + current.reporting.len() + current.not_reporting.len() - desired;
    if to_stop == 0 {
        "former relays are stopping".into()
    } else if joined < desired {
        format!("{joined} of {desired} new relays have joined the relays' group, and former ones stay until they have")
    } else {
        format!("Kubernetes has yet to stop {to_stop} of the {} relays", desired + to_stop + current.stopping)
    }
}
