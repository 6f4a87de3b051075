//! The dashboard, the alerts and the autoscaler's query, on the series of real relays.

use kampa_crds::{Reason, condition::CUTOVER_COMPLETE};
use kampa_tests::{
    Bridge, Load, Record,
    files::{ALERTS, lines_after, read},
    secured, shared,
};
use serde_json::{Value, json};

use super::prometheus::Prometheus;

fn with_group(bridge: Bridge) -> Bridge {
    bridge.with(json!({"groups": {"names": [bridge.name], "interval": "300ms"}}))
}

/// The query of each panel, and for each variable the series that it takes its values from.
fn dashboard_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(&read("charts/kampa/files/dashboard.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter().filter(|panel| panel["type"] != "row");
    let of_panels =
        panels.flat_map(|panel| panel["targets"].as_array().unwrap()).map(|query| query["expr"].as_str().unwrap());
    let of_variables = (dashboard["templating"]["list"].as_array().unwrap().iter())
        .filter_map(|variable| Some(variable["query"].as_str()?.strip_prefix("label_values(")?.rsplit_once(", ")?.0));
    of_panels.chain(of_variables).map(Into::into).collect()
}

#[test]
fn every_query_of_the_dashboard_and_the_autoscaler_returns_data_with_or_without_a_namespace() {
    let source = &secured::shared()[0];
    let target = shared().1;
    let clusters = [source.spec("tls"), json!({"bootstrapServers": [target.address()]})];
    let bridge = with_group(Bridge::new(source.address(), target.address())).through(clusters, &[source.secret(&[])]);
    let name = bridge.name.as_str();
    let _load = Load::start(source, name, 2);
    source.commit(name, name, 0, 0);
    // The panel of problems is empty until there has been one.
    let relay = bridge.with(json!({"topics": {"patterns": ["unmatched"]}})).start();
    let [plain, kubernetes] =
        [json!({}), json!({"namespace": "default"})].map(|labels| Prometheus::scrape(&relay, labels));

    for (prometheus, [namespace, bridge, topic]) in [(&plain, [".*"; 3]), (&kubernetes, ["default", name, name])] {
        for query in dashboard_queries() {
            let variables =
                [("$namespace", namespace), ("$bridge", bridge), ("$topic", topic), ("$__rate_interval", "1m")];
            prometheus.await_data(&variables.iter().fold(query, |query, (name, value)| query.replace(name, value)));
        }
    }
    kubernetes.await_data(&lines_after("query: ", "deploy/examples/autoscaler.yaml")[0].replace("orders", name));

    // The test bed's certificates have 30 days left, so the alert's threshold is raised above that.
    let soon = expression("KampaCertificateExpiring").replace("14 * 86400", "31 * 86400");
    assert_eq!(plain.await_data(&soon)["common_name"], "brokers");
    plain.await_data("absent(ALERTS)");
}

/// The expression of an alert that has several lines.
fn expression(alert: &str) -> String {
    let rules = read(ALERTS);
    let rule = rules.split_once(&format!("alert: {alert}\n        expr: |")).unwrap().1;
    rule.split_once("for: ").unwrap().0.into()
}

#[test]
fn a_held_partition_a_loss_and_a_dead_relay_raise_their_alerts() {
    let (source, target) = shared();
    let bridge = Bridge::new(source.address(), target.address());
    source.create_topic(&bridge.name, 1, &[("retention.ms", "86400000")]);
    target.create_topic(&bridge.name, 1, &[("max.message.bytes", "2000")]);
    let timestamp = Some(jiff::Timestamp::now().as_millisecond() - 23 * 3_600_000);
    source.write(&bridge.name, [10, 5000].map(|size| Record { timestamp, ..Record::of_size(size) }));
    let relay = bridge.start();
    let prometheus = Prometheus::scrape(&relay, json!({}));

    for alert in ["KampaStalled", "KampaLagging", "KampaRecordsNearExpiry"] {
        assert_eq!(prometheus.await_alert(alert)["bridge"], bridge.name);
    }

    bridge.await_checkpoint(1);
    source.delete_records(&bridge.name, 0, 2);
    let loss = prometheus.await_alert("KampaDataLost");
    assert_eq!([&loss["alertstate"], &loss["reason"]], ["firing", "SourceRecordsDeleted"]);

    relay.end("KILL");
    prometheus.await_alert("KampaRelayDown");
}

#[test]
fn groups_go_stale_when_their_sync_fails_and_not_when_a_cutover_ends_it() {
    let (source, target) = shared();
    let stale = expression("KampaGroupsStale").replace("> 300", "> 4").replace("[5m]", "[4s]");
    let [failing, promoted] = [(); 2].map(|()| {
        let bridge = with_group(Bridge::new(source.address(), target.address()));
        source.create_topic(&bridge.name, 1, &[]);
        source.write(&bridge.name, [Record::of(0)]);
        source.commit(&bridge.name, &bridge.name, 0, 1);
        bridge
    });
    let relays = [failing.start(), promoted.with(json!({"cutover": {"mode": "Promote", "quietPeriod": "1s"}})).start()];
    let [of_failing, of_promoted] = relays.each_ref().map(|relay| Prometheus::scrape(relay, json!({})));

    relays[0].await_group_sync();
    source.delete_group(&failing.name);
    assert_eq!(of_failing.await_data(&stale)["bridge"], failing.name);

    relays[1].await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    of_promoted.await_data(&format!("time() - kampa_groups_last_sync_timestamp_seconds > 8 and on () absent({stale})"));
}
