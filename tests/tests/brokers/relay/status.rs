//! Status, metrics and logs show what the relay is doing, and name the cause of each problem.

use kampa_crds::{
    Reason,
    condition::{self, CAUGHT_UP, Phase},
};
use kampa_tests::{Record, until};
use serde_json::Value;

use super::{bridge, bridge_of, numbers, on_both_lanes, with_lane};

#[test]
fn an_idle_bridge_is_ready_and_caught_up_and_its_metrics_add_up() {
    on_both_lanes(|lane| {
        let (_, target, bridge) = with_lane(lane, bridge_of(0..10));
        let relay = bridge.start();

        let report =
            until("CaughtUp", || relay.report(), |report| condition::is_true(&report.status.conditions, CAUGHT_UP));

        let bytes = target.batches(&bridge.name).iter().map(|batch| batch.size() as f64).sum();
        let status = report.status;
        assert_eq!((report.name, status.lane.as_deref()), (bridge.name.clone(), Some(lane)));
        assert_eq!((status.topics, status.partitions, status.lag), (Some(1), Some(1), Some(Default::default())));
        assert_eq!((relay.get("/healthz").0, relay.get("/readyz").0), (200, 200));
        let metrics = ["records_total", "bytes_total", "lag_records", "lag_seconds", "ready", "shards"];
        assert_eq!(metrics.map(|name| relay.metric(&format!("kampa_{name}")).unwrap()), [10., bytes, 0., 0., 1., 3.]);
        assert!(relay.metric("kampa_latency_seconds_count") >= Some(1.0));
        assert!(
            relay
                .get("/metrics")
                .1
                .contains(&format!(r#"kampa_records_total{{bridge="{0}",topic="{0}"}} 10"#, bridge.name))
        );
    });
}

#[test]
fn an_unreachable_source_is_named_its_lag_is_unknown_and_the_bridge_recovers_unaided() {
    let (source, target, bridge) = bridge_of(0..10);
    let link = source.link();
    link.cut();
    let relay = bridge.between(link.address(), target.address()).with_short_timers().start();

    for copied in [10, 20] {
        let health = relay.await_reason(Reason::SourceUnreachable);
        assert!(health.phase == Phase::Reconciling && health.message.contains(&link.address()), "{health:?}");
        assert_eq!((relay.get("/healthz").0, relay.get("/readyz").0), (200, 503));
        until("the lag to be unknown", || relay.metric("kampa_lag_records"), Option::is_none);
        assert!(relay.metric("kampa_errors_total") >= Some(1.0));

        link.heal();
        relay.await_ready();
        target.await_size(&bridge.name, copied);
        link.cut();
        source.write(&bridge.name, numbers(copied..copied + 10));
    }
}

#[test]
fn a_pattern_that_matches_nothing_and_a_missing_name_are_named_and_the_bridge_recovers_unaided() {
    let (source, _, bridge) = bridge();
    let by_pattern = bridge.by_pattern();
    let (code, output) = by_pattern.run_once();
    assert!(code == Some(1) && output.contains("NoTopicsMatched"), "{output}");

    let relay = by_pattern.start();
    assert!(relay.await_reason(Reason::NoTopicsMatched).message.contains("spec.topics.patterns[0]"));
    source.create_topic(&format!("{}-new", bridge.name), 1, &[]);
    relay.await_ready();
    relay.stop();

    let relay = bridge.start();
    assert!(relay.await_reason(Reason::TopicNotFound).message.contains(&bridge.name));
    source.create_topic(&bridge.name, 1, &[]);
    relay.await_ready();
}

#[test]
fn every_log_line_has_the_chosen_format_and_names_its_bridge() {
    let (_, _, bridge) = bridge_of(0..1);
    let log = |format| {
        let mut relay = bridge.start_with(&["--log-format", format]);
        until("the line", || relay.process.log(), |log| log.contains("copying 1 topic"));
        relay.process.signal("TERM");
        relay.process.wait();
        relay.process.log()
    };

    let lines: Vec<Value> = log("json").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        lines.iter().any(|line| line["reason"] == "Replicating" && line["span"]["bridge"] == bridge.name),
        "{lines:?}"
    );

    let logfmt = log("logfmt");
    assert!(logfmt.lines().all(|line| line.starts_with("ts=") && line.contains(" level=")), "{logfmt}");
    assert!(logfmt.contains(&format!("bridge={}", bridge.name)), "{logfmt}");
}

#[test]
fn a_metric_shows_how_near_the_oldest_uncopied_record_is_to_expiry() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        source.create_topic(&bridge.name, 1, &[("retention.ms", "86400000")]);
        target.create_topic(&bridge.name, 1, &[("max.message.bytes", "2000")]);
        let timestamp = Some(std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64 - 23 * 3_600_000);
        source.write(&bridge.name, [10, 5000].map(|size| Record { timestamp, ..Record::of_size(size) }));
        let relay = bridge.start();
        let expiry = || relay.metric("kampa_expiry_seconds");

        until("the last hour", expiry, |left| left.is_some_and(|left| (3000.0..3600.0).contains(&left)));
        target.set_config(&bridge.name, "max.message.bytes", "10000");
        relay.await_metric("kampa_expiry_seconds", 86400.0);
        source.set_config(&bridge.name, "retention.ms", "-1");
        until("no expiry", expiry, Option::is_none);
    });
}
