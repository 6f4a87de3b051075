//! Checks the status that the operator computes from its relays' reports.

use std::sync::Arc;

use kampa_crds::status::BridgeReport;
use serde_json::json;

use super::*;
use crate::bridge::{
    children::{SpecHashes, tests::bridge},
    relays::Relay,
};

fn relay(template: &str, config: &str, shards: &[i32], health: Health) -> Relay {
    let pod = json!({"metadata": {"name": "pod", "annotations": {"kampa.dev/template-hash": template}}, "status": {"conditions": [{"type": "Ready", "status": "True"}]}});
    let mut conditions = health.conditions();
    conditions.push(condition::new(DATA_LOST, Some(false), Reason::NoLoss, ""));
    let status = BridgeStatus { conditions, lag: Some(Lag { records: 617, seconds: 3 }), ..BridgeStatus::default() };
    let report = BridgeReport { config_hash: config.into(), shards: shards.into(), status, ..BridgeReport::default() };
    Relay { pod: Arc::new(serde_json::from_value(pod).unwrap()), report: Some(report), silent_for: Duration::ZERO }
}

fn ready() -> Health {
    Health::new(Phase::Ready, Reason::Replicating, "")
}

fn status_of(relays: Vec<Relay>) -> BridgeStatus {
    status_after(BridgeStatus::default(), relays.len(), relays)
}

fn status_after(before: BridgeStatus, replicas: usize, relays: Vec<Relay>) -> BridgeStatus {
    let mut bridge = bridge("orders", json!({"replicas": replicas, "state": {"shards": 2}}));
    bridge.status = Some(before);
    let expected = Ok(SpecHashes { config: "new".into(), template: "new".into() });
    decide(
        &bridge,
        &Observed { expected, warnings: Vec::new(), deployment: None, relays, pods_unchanged_for: Duration::MAX },
        Timestamp::UNIX_EPOCH,
    )
}

fn reason(status: &BridgeStatus) -> String {
    Health::of(&status.conditions).unwrap().reason
}

#[test]
fn relays_that_cover_every_shard_make_the_bridge_ready_and_their_lag_adds_up() {
    let status = status_of(vec![relay("new", "new", &[0], ready()), relay("new", "new", &[1], ready())]);
    assert_eq!((reason(&status).as_str(), status.lag), ("Replicating", Some(Lag { records: 1300, seconds: 3 })));
}

#[test]
fn an_old_pod_does_not_make_a_new_generation_ready() {
    for (template, config) in [("old", "new"), ("new", "old")] {
        assert_eq!(reason(&status_of(vec![relay(template, config, &[0, 1], ready())])), "Starting");
    }
}

#[test]
fn a_shard_that_nobody_owns_is_not_ready_and_its_lag_and_losses_are_unknown() {
    let status = status_of(vec![relay("new", "new", &[0], ready())]);
    assert_eq!((reason(&status).as_str(), status.lag), ("ShardsUnassigned", None));
    assert_eq!(condition::find(&status.conditions, DATA_LOST).unwrap().status, "Unknown");
}

#[test]
fn the_least_healthy_relay_decides_the_bridges_health() {
    let held = Health::new(Phase::Stalled, Reason::RecordTooLarge, "");
    let status = status_of(vec![relay("new", "new", &[0], ready()), relay("new", "new", &[1], held.clone())]);
    assert_eq!(Health::of(&status.conditions), Some(held));
}

#[test]
fn a_cutover_is_complete_only_when_every_relay_with_shards_says_so() {
    let cutover = |statuses: [Option<bool>; 2]| {
        let relays = [0, 1].map(|shard| {
            let mut relay = relay("new", "new", &[shard], ready());
            let own = statuses[shard as usize].map(|status| condition::new(CUTOVER_COMPLETE, Some(status), "Why", ""));
            relay.report.as_mut().unwrap().status.conditions.extend(own);
            relay
        });
        condition::find(&status_of(relays.into()).conditions, CUTOVER_COMPLETE).map(|found| found.status == "True")
    };
    let cases = [[Some(true), Some(true)], [Some(true), Some(false)], [Some(true), None], [None, None]];
    assert_eq!(cases.map(cutover), [Some(true), Some(false), Some(false), None]);
}

#[test]
fn each_step_of_a_rollout_and_of_a_scale_down_has_a_true_message_and_no_other_reason_than_starting() {
    let old = || relay("old", "old", &[0, 1], ready());
    let new = || relay("new", "new", &[], ready());
    let stopping = |template| relay(template, template, &[], Health::new(Phase::Reconciling, Reason::Stopping, ""));
    let silent = || Relay { report: None, ..new() };
    let mut joining = new();
    Arc::make_mut(&mut joining.pod).status.conditions = None;

    for (relays, expected) in [
        ([old(), silent()], "0 of 1 relays are running the current spec, beside 1 of an earlier one"),
        ([old(), joining], "0 of 1 new relays have joined"),
        ([old(), new()], "Kubernetes has yet to stop 1 of the 2 relays"),
        ([stopping("old"), new()], "former relays are stopping"),
        ([new(), silent()], "Kubernetes has yet to stop 1 of the 2 relays"),
        ([new(), stopping("new")], "former relays are stopping"),
    ] {
        let health = Health::of(&status_after(BridgeStatus::default(), 1, relays.into()).conditions).unwrap();
        assert!(health.reason == "Starting" && health.message.starts_with(expected), "{expected}: {health:?}");
    }
}

#[test]
fn a_ready_pod_is_unreachable_only_once_it_has_been_silent_for_some_seconds() {
    let answering = || relay("new", "new", &[0, 1], ready());
    let silent = |seconds| vec![Relay { report: None, silent_for: Duration::from_secs(seconds), ..answering() }];
    let before = status_of(vec![answering()]);

    assert_eq!(status_after(before.clone(), 1, silent(0)), before);
    let unreachable = status_after(before, 1, silent(60));
    assert_eq!(reason(&unreachable), "RelayUnreachable");
    assert_eq!(reason(&status_after(unreachable, 1, silent(0))), "RelayUnreachable");
}

#[test]
fn a_change_of_lag_alone_is_written_rarely() {
    let before = status_of(vec![relay("new", "new", &[0, 1], ready())]);
    let after = BridgeStatus { lag: Some(Lag::default()), ..before.clone() };
    let after_seconds = |after, seconds| is_worth_writing(&before, after, Some(Duration::from_secs(seconds)));
    assert!(!after_seconds(&after, 5) && after_seconds(&after, 30) && !after_seconds(&before, 3600));
}
