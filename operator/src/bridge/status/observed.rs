//! What one reconcile has seen of a bridge, and its relays sorted by the spec that they run. No I/O.

use std::{cmp::Reverse, collections::BTreeSet, sync::Arc, time::Duration};

use kampa_crds::{
    KafkaBridge, Reason,
    condition::{self, Condition, Health},
    status::{BridgeReport, BridgeStatus, Problem},
};

use crate::bridge::{children::SpecHashes, live::RelayDeployment, relays::Relay};

/// What one reconcile has seen of a bridge.
pub struct Observed {
    /// The hashes that a relay of the current spec has, or why there can be no such relay.
    pub expected: Result<SpecHashes, Health>,
    /// The problems that the operator itself has found, and that do not keep the relays from running.
    pub warnings: Vec<Problem>,
    pub deployment: Option<Arc<RelayDeployment>>,
    /// All of the bridge's pods, including those of earlier specs.
    pub relays: Vec<Relay>,
    /// For how long no pod has come or gone.
    pub pods_unchanged_for: Duration,
}

/// The relays that run the current spec and are not terminating. An older relay's report says nothing about that spec.
pub struct CurrentRelays<'a> {
    /// The least healthy first.
    pub reporting: Vec<ReportingRelay<'a>>,
    /// The pods that gave no report for the current configuration.
    pub not_reporting: Vec<&'a Relay>,
    /// How many pods of earlier specs have not been told to stop yet.
    pub former: usize,
    /// How many pods, of any spec, are stopping.
    pub stopping: usize,
    /// How many shards none of the reporting relays owns.
    pub unowned_shards: usize,
}

pub struct ReportingRelay<'a> {
    pub health: Health,
    pub report: &'a BridgeReport,
    /// Whether the pod is ready, which it is once the relay has joined the relays' group.
    pub has_joined: bool,
}

impl<'a> CurrentRelays<'a> {
    pub fn of(bridge: &KafkaBridge, observed: &'a Observed) -> Self {
        let mut reporting = Vec::new();
        let mut not_reporting = Vec::new();
        let mut former = 0;
        let mut stopping = 0;
        for relay in &observed.relays {
            let Ok(hashes) = &observed.expected else { break };
            let health = relay.report.as_ref().and_then(|report| Health::of(&report.status.conditions));
            // A relay can get its SIGTERM before the operator sees that its pod is being deleted.
            if relay.pod.is_terminating()
                || health.as_ref().is_some_and(|health| health.reason == Reason::Stopping.as_str())
            {
                stopping += 1;
            } else if !hashes.matches_template(&relay.pod) {
                former += 1;
            } else if let Some((report, health)) = relay.report.as_ref().zip(health)
                && report.config_hash == hashes.config
            {
                reporting.push(ReportingRelay { health, report, has_joined: relay.pod.is_ready() });
            } else {
                not_reporting.push(relay);
            }
        }
        // Within one phase, any other reason tells the user more than `Starting`.
        reporting.sort_by_key(|relay| (Reverse(relay.health.phase), relay.health.reason == Reason::Starting.as_str()));
        let owned: BTreeSet<&i32> = reporting.iter().flat_map(|relay| &relay.report.shards).collect();
        let unowned_shards = (0..bridge.spec.state.shards).filter(|shard| !owned.contains(shard)).count();
        Self { reporting, not_reporting, former, stopping, unowned_shards }
    }

    pub fn statuses(&self) -> impl Iterator<Item = &'a BridgeStatus> {
        self.reporting.iter().map(|relay| &relay.report.status)
    }

    /// The condition of this type from each relay that reports one.
    pub fn conditions(&self, type_: &str) -> Vec<&'a Condition> {
        self.statuses().filter_map(|status| condition::find(&status.conditions, type_)).collect()
    }

    /// Merges a condition that every relay reports. One relay with the `decisive` status decides it for the bridge. The
    /// opposite status needs all relays to agree, and every shard to have an owner. Returns `None` if it is unknown.
    pub fn merge(&self, type_: &str, decisive: &str) -> Option<Condition> {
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

pub fn with_status<'a>(conditions: &[&'a Condition], status: &str) -> Option<&'a Condition> {
    conditions.iter().copied().find(|condition| condition.status == status)
}
