//! `spec.filter` and the expressions of `spec.transform`.

use kampa_crds::Reason;
use kampa_tests::Record;
use serde_json::json;

use super::{DELIVERIES, bridge, numbers, texts, with_group};

#[test]
fn with_two_records_in_three_dropped_a_group_resumes_at_exactly_the_next_kept_one() {
    for delivery in DELIVERIES {
        let (source, target, bridge) =
            bridge(1, json!({"filter": r#"headers["type"] != "debug""#, "delivery": delivery}));
        let topic = &bridge.name;
        let bridge = with_group(&bridge);
        let typed = |number: i64| {
            let kind = if number % 3 == 0 { "order" } else { "debug" };
            Record { headers: vec![("type".into(), Some(kind.into()))], ..Record::of(number) }
        };
        source.write(topic, (0..3000).map(typed));
        bridge.copy();
        source.write(topic, (3000..6000).map(typed));
        let relay = bridge.start();
        bridge.await_checkpoint(6000);

        for (commit, next) in [(0, 0), (1, 3), (1502, 1503), (1503, 1503), (2999, 3000), (5996, 5997)] {
            source.commit(topic, topic, 0, commit);
            relay.await_group_sync();
            assert_eq!(target.next_of(topic, topic, 0), next.to_string(), "{commit}");
        }
        source.commit(topic, topic, 0, 5998);
        target.await_commit(topic, topic, target.size(topic));
        assert_eq!(target.texts(topic), texts((0..6000).step_by(3)));
        relay.await_metric("kampa_filtered_records_total", 2000.0);
        assert!(relay.report().status.lane_reason.unwrap().contains("spec.filter"));
        let (code, output) = bridge.command("verify");
        assert!(
            code == 0 && output.contains("2,000 records equal") && output.contains("4,000 records left out"),
            "{output}"
        );
    }
}

#[test]
fn a_transform_gives_a_new_key_value_and_time_and_leaves_a_tombstone_one() {
    let transform =
        json!({"key": "'fixed'", "value": "{'n': valueJson.n + 1, 'from': topic + '/' + key}", "timestamp": "Now"});
    let (source, target, bridge) = bridge(1, json!({"transform": transform}));
    let topic = &bridge.name;
    let old = Record { timestamp: Some(5), ..Record::of("k") };
    source.write(topic, [Record { value: Some(br#"{"n": 1}"#.into()), ..old.clone() }, Record { value: None, ..old }]);

    bridge.copy();

    let copy = target.read(topic);
    assert_eq!((copy[0].text(), &copy[1].value), (format!(r#"{{"from":"{topic}/k","n":2}}"#), &None));
    assert!(copy.iter().all(|record| record.key.as_deref() == Some(b"fixed") && record.timestamp > Some(1 << 40)));
    let (code, output) = bridge.command("verify");
    assert!(code == 0 && output.contains("not compared: timestamps"), "{output}");
}

#[test]
fn a_record_that_an_expression_fails_on_follows_on_error() {
    let (source, target, bridge) = bridge(1, json!({"filter": "int(value) != 1"}));
    let topic = &bridge.name;
    let dead = &format!("dead-{}", bridge.name);
    source.write(topic, numbers(0..3).chain([Record::of("private")]).chain(numbers(3..5)));
    let relay = bridge.start();

    let held = relay.await_problem(Reason::ExpressionFailed);
    assert!(
        held.offset == Some(3) && held.message.contains("spec.filter") && !held.message.contains("private"),
        "{held:?}"
    );
    assert_eq!(target.texts(topic), texts([0, 2]));

    relay.stop();
    bridge.with(json!({"onError": {"refusedRecord": "DeadLetter", "deadLetterTopic": dead}})).copy();
    assert_eq!((target.texts(topic), target.texts(dead)), (texts([0, 2, 3, 4]), vec!["private".into()]));
}
