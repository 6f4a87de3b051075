//! `kampa` runs on bifrost's config file, takes over from bifrost's consumer group, and has bifrost's metrics and logs.

use kampa_crds::Reason;
use kampa_tests::{Record, process::free_port, until};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::{folder, header, numbers, texts, topic};

const FILE: &str = "
clusters:
  old: {brokers: ['SOURCE']}
  new: {brokers: ['TARGET'], auto_create_topics: true}
bridges:
  - name: TOPIC_Verbose
    from: {cluster: old, topic: TOPIC}
    to: {cluster: new, topic: TOPIC.copy}
    commit_interval: 5s
    headers: {source: {format: verbose}, extra: {b: '2', a: '1'}}
";

/// The consumer group that bifrost derives from the bridge's name in [`FILE`].
fn group(topic: &str) -> String {
    format!("bifrost-{topic}-verbose")
}

#[test]
fn two_bridges_go_on_from_bifrosts_commits_with_its_names_partitions_and_headers() {
    let (source, target, topic) = topic();
    let second = "  - {name: TOPIC, from: {cluster: old, topic: TOPIC}, to: {cluster: new, topic: TOPIC}, \
        override_partition: 0, override_key: k, headers: {propagate: false}}";
    source.write(&topic, numbers(0..100));
    let writer = source.transactional_writer();
    writer.begin(&topic, numbers(100..101)).abort();
    source.commit(&group(&topic), &topic, 1, 50);

    folder("app.yaml", &format!("{FILE}{second}"), &topic).copy("");

    let hash = |offset: i64| {
        let preimage = [b"\x01old\0", topic.as_bytes(), b"\0\0\0\0\x01", &offset.to_be_bytes()].concat();
        header("bifrost.course.hash", Sha256::digest(preimage))
    };
    let headers = vec![
        hash(50),
        header("bifrost.source.cluster", "old"),
        header("bifrost.source.topic", &topic),
        header("bifrost.source.partition", 1i32.to_be_bytes()),
        header("bifrost.source.offset", 50i64.to_be_bytes()),
        header("a", "1"),
        header("b", "2"),
        header("own", "x"),
    ];
    let copy = format!("{topic}.copy");
    let originals = source.read(&topic);
    assert_eq!(target.texts(&copy), texts(50..101), "bifrost's default copies aborted records");
    assert_eq!(target.read(&copy)[0], Record { headers, ..originals[50].clone() });
    let fixed = Record { partition: 0, key: Some("k".into()), headers: vec![hash(0)], ..originals[0].clone() };
    assert_eq!(target.read(&topic)[0], fixed);
    assert_eq!(source.committed(&group(&topic), &topic, 1).unwrap().offset, 102);
}

#[test]
fn a_relay_waits_for_bifrost_to_stop_leaves_the_group_at_its_last_record_and_notices_a_switch_back() {
    let (source, target, topic) = topic();
    let port = free_port();
    let copy = format!("{topic}.copy");
    let folder = folder("b.yml", &format!("{FILE}metrics: {{listen_addr: '127.0.0.1:{port}'}}"), &topic);
    source.write(&topic, numbers(0..10));
    // This member stands in for a bifrost that still runs.
    let bifrost = source.join(&group(&topic), &topic);
    let relay = folder.start("-c b.yml", port);
    assert!(relay.await_reason(Reason::TakeoverBlocked).message.contains("has members"));
    assert_eq!(target.partitions(&copy), None);

    drop(bifrost);
    until(
        "the group to follow",
        || source.committed(&group(&topic), &topic, 1),
        |found| found.as_ref().is_some_and(|commit| commit.offset == 10),
    );
    source.write(&topic, numbers(10..20));
    target.await_size(&copy, 20);
    relay.stop();
    assert_eq!(source.committed(&group(&topic), &topic, 1).unwrap().offset, 20);

    // bifrost has been started again in the meantime, and has moved its group past Kampa's checkpoint.
    source.write(&topic, numbers(20..40));
    source.commit(&group(&topic), &topic, 1, 30);
    let (code, _, refusal) = folder.kampa("run --until-caught-up -f b.yml");
    assert!(code == 1 && refusal.contains("past Kampa's checkpoint at 20"), "{refusal}");
    target.delete_topic(refusal.split("delete the state topic ").last().unwrap().split(' ').next().unwrap());
    folder.copy("-f b.yml");
    assert_eq!(target.texts(&copy), [texts(0..20), texts(30..40)].concat());
}

#[test]
fn metrics_and_logs_have_bifrosts_names_and_formats() {
    let (source, _, topic) = topic();
    let port = free_port();
    let more = format!(
        "metrics: {{listen_addr: '127.0.0.1:{port}', labels: {{extra: {{env: prod, topic: all}}}}, groups: {{tcp: false}}}}\n\
         logging: {{fields: {{extra: {{team: red}}}}, periodic_stats_interval: 100ms}}"
    );
    source.write(&topic, numbers(0..10));
    let relay = folder("b.yml", &format!("{FILE}{more}"), &topic).env("BIFROST_CONFIG", "b.yml").start("", port);
    relay.await_metric("bifrost_relay_messages_total", 10.0);

    let metrics = relay.get("/metrics").1;
    let labels = format!(
        r#"bridge="{topic}_Verbose",from_kafka_cluster="old",from_topic="{topic}",to_kafka_cluster="new",to_topic="{topic}.copy",env="prod",topic="all""#
    );
    for series in [
        format!("bifrost_relay_messages_total{{{labels}}} 10"),
        format!("bifrost_relay_produce_duration_seconds_count{{{labels}}}"),
        r#"bifrost_kafka_read_bytes_total{kafka_cluster="old",env="prod""#.into(),
        r#"process_resident_memory_bytes{env="prod""#.into(),
        format!(r#",topic="{topic}",env="prod"}} 10"#),
    ] {
        assert!(metrics.contains(&series), "{series} in {metrics}");
    }
    assert!(!metrics.contains("bifrost_tcp_") && relay.metric("bifrost_kafka_connect_attempts_total") > Some(1.0));

    let lines = || Vec::from_iter(relay.process.log().lines().flat_map(serde_json::from_str::<Value>));
    let counted =
        |lines: &Vec<Value>| lines.iter().filter_map(|line| line["messages_delta"].as_i64()).sum::<i64>() == 10;
    for line in until("the periodic stats", lines, counted) {
        let keys = Vec::from_iter(line.as_object().unwrap().keys().take(5));
        assert_eq!(keys, ["time", "level", "msg", "software_version", "team"]);
        assert!(line["bridge"].is_null() || line["bridge"] == format!("{topic}_Verbose"), "{line}");
    }
}
