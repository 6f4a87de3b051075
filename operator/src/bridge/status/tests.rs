//! Checks the status that the operator computes from its relays' reports.

use serde_json::json;

use super::*;
use crate::bridge::children::tests::bridge;

fn relay(template: &str, config: &str, shards: &[i32], health: Health) -> Relay {
    let pod = json!({"metadata": {"name": "pod", "annotations": {"kampa.dev/template-hash": template}}});
    let mut conditions = health.conditions();
    conditions.push(condition::new(DATA_LOST, Some(false), Reason::NoLoss, ""));
    let status = BridgeStatus { conditions, lag: Some(Lag { records: 617, seconds: 3 }), ..BridgeStatus::default() };
    let report = BridgeReport { config_hash: config.into(), shards: shards.into(), status, ..BridgeReport::default() };
    Relay { pod: Arc::new(serde_json::from_value(pod).unwrap()), report: Some(report) }
}

fn ready() -> Health {
    Health::new(Phase::Ready, Reason::Replicating, "")
}

fn status_of(relays: Vec<Relay>) -> BridgeStatus {
    let bridge = bridge("orders", json!({"replicas": relays.len(), "state": {"shards": 2}}));
    let expected = Ok(SpecHashes { config: "new".into(), template: "new".into() });
    decide(&bridge, &Observed { expected, deployment: None, relays }, Timestamp::UNIX_EPOCH)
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
fn a_change_of_lag_alone_is_written_rarely() {
    let before = status_of(vec![relay("new", "new", &[0, 1], ready())]);
    let after = BridgeStatus { lag: Some(Lag::default()), ..before.clone() };
    let after_seconds = |after, seconds| is_worth_writing(&before, after, Some(Duration::from_secs(seconds)));
    assert!(!after_seconds(&after, 5) && after_seconds(&after, 30) && !after_seconds(&before, 3600));
}
