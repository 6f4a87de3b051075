//! `kampa plan` and `kampa status`, and what the flags add to metrics and logs.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use kampa_crds::Reason;
use kampa_tests::{Bridge, Load, Record, Relay, tools, until};
use serde_json::{Value, json};

use super::{bridge, bridge_of, numbers, with_groups};

fn report(bridge: &Bridge, command: &str) -> (i32, Value) {
    let (code, output) = bridge.command(&format!("{command} -o json"));
    (code, serde_json::from_str::<Value>(&output).expect(&output)["bridges"][0].take())
}

fn status_of(relay: &Relay) -> Command {
    let mut command = Command::new(tools::kampa());
    command.args(["status", "-o", "json", "--relay", &relay.url("").replace("http://", "")]);
    command
}

#[test]
fn a_plan_writes_nothing_and_predicts_what_a_run_then_does() {
    let (source, target, bridge) = bridge();
    let [fresh, short, excluded] = ["fresh", "short", "tmp"].map(|suffix| format!("{}-{suffix}", bridge.name));
    for topic in [&fresh, &short, &excluded] {
        source.create_topic(topic, 3, &[("retention.ms", "123456789")]);
    }
    source.write(&fresh, numbers(0..10));
    source.commit(&bridge.name, &fresh, 0, 4);
    target.create_topic(&format!("x.{short}"), 1, &[("max.message.bytes", "2000"), ("cleanup.policy", "compact")]);
    let spec = json!({"topics": {"exclude": [".*-tmp"]}, "naming": {"prefix": "x."}, "topicSync": {"overrides": {"segment.ms": 600_000}}});
    source.commit(&format!("{}-elsewhere", bridge.name), &excluded, 0, 0);
    let bridge = with_groups(&bridge.by_pattern()).with(spec);
    let on_target = || Vec::from_iter(target.topics().into_iter().filter(|topic| topic.contains(&bridge.name)));

    let (code, plan) = report(&bridge, "plan");

    assert_eq!(
        (code, on_target(), target.partitions(&format!("x.{short}"))),
        (0, vec![format!("x.{short}")], Some(1)),
        "{plan}"
    );
    let topic = &plan["topics"][0];
    assert_eq!(json!([topic["target"], topic["partitions"], topic["offsets"]]), json!([format!("x.{fresh}"), 3, 10]));
    assert!(topic["bytes"].as_u64() > Some(0) && plan["groups"] == json!([bridge.name]), "{plan}");
    let text = bridge.command("plan").1;
    for line in [
        format!("{excluded}: it matches spec.topics.exclude[0]"),
        format!("create x.{fresh}: partitions 3"),
        format!("create {}, the state topic", bridge.state_topic()),
        format!("grow x.{short} from 1 to 3 partitions"),
        format!("set segment.ms of x.{short} to 600000"),
        format!("{short}: RecordRefused: the target topic would refuse a record of over 2000 bytes"),
        format!("{short}: RecordRefused: the target topic would refuse a record without a key"),
    ] {
        assert!(text.contains(&line), "{line}\n{text}");
    }

    bridge.copy();

    let after = report(&bridge, "plan").1;
    assert_eq!((&after["changes"], &after["resumes"]), (&json!([]), &json!(true)));
    assert_eq!(report(&bridge, "status").0, 0);
}

#[test]
fn a_plan_fails_on_a_missing_topic_and_on_one_that_the_target_would_not_create() {
    let (_, _, bridge) = bridge_of(0..1);
    let spec = json!({"topics": {"names": [bridge.name, "absent"]}, "topicSync": {"replicationFactor": 7}});

    let (code, plan) = report(&bridge.with(spec), "plan");

    let reasons = Vec::from_iter(
        plan["obstacles"].as_array().unwrap().iter().map(|obstacle| obstacle["reason"].as_str().unwrap()),
    );
    assert_eq!((code, reasons), (1, vec!["TopicSyncFailed", "TopicSyncFailed", "TopicNotFound"]), "{plan}");
}

#[test]
fn a_plan_does_not_promise_a_dead_letter_topic_that_a_run_would_wait_for() {
    let (_, target, bridge) = bridge_of(0..1);
    target.create_topic(&bridge.name, 1, &[]);
    let on_error = json!({"refusedRecord": "DeadLetter", "deadLetterTopic": format!("dead-{}", bridge.name)});
    let bridge = bridge.with(json!({"onError": on_error, "topicSync": {"create": false}}));

    let (code, plan) = report(&bridge, "plan");

    assert_eq!((code, &plan["obstacles"][0]["reason"]), (1, &json!("DeadLetterFailed")), "{plan}");
    assert!(!plan["changes"].to_string().contains("dead letter"), "{plan}");
    bridge.start().await_reason(Reason::DeadLetterFailed);
}

#[test]
fn status_shows_what_holds_one_partition_while_another_flows_and_where_the_groups_are() {
    let (source, target, bridge) = bridge();
    let held = format!("{}-held", bridge.name);
    let flowing = format!("{}-flowing", bridge.name);
    source.create_topic(&held, 1, &[]);
    target.create_topic(&held, 1, &[("max.message.bytes", "2000")]);
    source.write(&held, numbers(0..5).chain([Record::of_size(5000)]).chain(numbers(6..10)));
    source.commit(&bridge.name, &held, 0, 7);
    target.create_topic(&flowing, 1, &[("retention.ms", "123456789")]);
    let _load = Load::start(source, &flowing, 1);
    let bridge = with_groups(&bridge.by_pattern());
    let relay = bridge.start();
    relay.await_reason(Reason::RecordTooLarge);
    let groups =
        json!([{"group": bridge.name, "partitions": 1, "lag": 3, "ahead": 2, "moved": false, "state": "Followed"}]);
    let is_complete = |status: &Value| {
        status["topics"][0]["rate"].as_f64() > Some(0.0)
            && status["topics"][1]["lag"] == 5
            && status["groups"] == groups
    };

    let ask =
        || serde_json::from_slice::<Value>(&status_of(&relay).output().unwrap().stdout).unwrap()["bridges"][0].take();
    let from_relay = until("the relay's status", ask, is_complete);
    let stored = until("the checkpoints' status", || report(&bridge, "status").1, is_complete);

    assert!(
        from_relay["problems"].to_string().contains("ConfigDiffers") && from_relay["partitions"][0]["heldBy"].is_null(),
        "{from_relay}"
    );
    assert_eq!(status_of(&relay).args(["--topic", "misspelt"]).output().unwrap().status.code(), Some(2));
    let row = |status: &Value| {
        json!(["position", "rate", "catchUpSeconds", "heldBy"].map(|field| &status["partitions"][1][field]))
    };
    assert_eq!([&from_relay, &stored].map(row), [json!([5, 0.0, null, "RecordTooLarge"]), json!([5, 0.0, null, null])]);
}

#[test]
fn a_watch_ends_quietly_when_its_reader_closes_the_pipe() {
    let relay = bridge_of(0..1).2.start();
    relay.await_ready();
    let mut watch = status_of(&relay).arg("--watch").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();

    let lines = Vec::from_iter(BufReader::new(watch.stdout.take().unwrap()).lines().take(2).map(Result::unwrap));

    let output = watch.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    assert!(
        lines.iter().all(|line| serde_json::from_str::<Value>(line).is_ok_and(|status| status["bridges"].is_array())),
        "{lines:?}"
    );
}

#[test]
fn constant_labels_and_fields_are_everywhere_and_topics_past_the_limit_share_their_series() {
    let (source, _, bridge) = bridge();
    for topic in ["a", "b", "c"].map(|suffix| format!("{}-{suffix}", bridge.name)) {
        source.create_topic(&topic, 1, &[]);
        source.write(&topic, numbers(0..10));
    }
    let bridge = bridge.by_pattern().with_env("KAMPA_LOG_FIELDS", "team=a \"b\",zone=1");

    let relay = bridge.start_with(&["--metric-label", "team=a\"b", "--metric-topics", "1", "--log-format", "json"]);

    relay.await_metric("kampa_records_total", 30.0);
    let shared = |name: &str| format!(r#"{name}{{bridge="{}",topic="(other)",team="a\"b"}}"#, bridge.name);
    let metrics =
        until("the lag", || relay.get("/metrics").1, |metrics| metrics.contains(&(shared("kampa_lag_records") + " 0")));
    assert!(metrics.contains(&(shared("kampa_records_total") + " 20")), "{metrics}");
    assert!(metrics.lines().all(|line| line.starts_with('#') || line.contains("team=")), "{metrics}");
    for line in relay.process.log().lines().take(2) {
        let line: Value = serde_json::from_str(line).unwrap();
        assert_eq!([&line["team"], &line["zone"]], ["a \"b\"", "1"]);
    }
}
