//! `kampa` runs on brucke's config file, takes over from brucke's offsets, and has brucke's HTTP API and Graphite
//! metrics.

use std::{
    io::{BufRead, BufReader},
    net::TcpListener,
};

use kampa_kafka::{Commit, TopicPartition};
use kampa_tests::{Record, block_on, http, process::free_port, until};
use serde_json::{Value, json};

use super::{folder, numbers, texts, topic};

const FILE: &str = "
kafka_clusters: {TOPIC: ['SOURCE'], new: ['TARGET']}
brod_clients:
  - {client: up, cluster: TOPIC}
  - {client: down, cluster: new, config: []}
routes:
  - upstream_client: up
    downstream_client: down
    upstream_topics: [TOPIC]
    downstream_topic: TOPIC
";

#[test]
fn a_route_hashes_keys_as_brucke_and_goes_on_from_an_old_commit_or_else_from_the_end() {
    let (source, target, topic) = topic();
    let group = format!("{topic}-brucke-cg");
    let folder = folder("brucke.yml", FILE, &topic);
    target.create_topic(&topic, 5, &[]);
    source.write(
        &topic,
        numbers(0..20).chain([Record::of("skipped"), Record { key: None, ..numbers(20..21).next().unwrap() }]),
    );
    // An old brucke commits the last offset that it has read, and not the next one.
    let last_read = Commit { offset: 9, metadata: "brucke@host/<0.123.0>".into() };
    source.commit_all(vec![(group.clone(), [(TopicPartition::new(topic.as_str(), 1), last_read)].into())]);

    folder.env("BRUCKE_CONFIG_FILE", "brucke.yml").copy("");

    let mut copies = target.read(&topic);
    let mut expected = source.read(&topic).split_off(11);
    for record in &mut expected {
        let kind = kampa_crds::routing::Partitioner::BruckeKeyHash;
        record.partition = kampa_pipeline::partitioner::choose(kind, record.key.as_deref(), (0, 0), 5).unwrap();
    }
    copies.sort_by_key(Record::text);
    assert_eq!((copies[10].partition, &copies), (147_926_629 % 5, &expected));
    assert_eq!([0, 1].map(|partition| source.committed(&group, &topic, partition).unwrap().offset), [1, 21]);
}

#[test]
fn positions_from_a_dets_file_are_carried_over_and_nothing_is_committed() {
    let (source, target, topic) = topic();
    let file = format!("{FILE}    offset_commit_policy: consumer_managed\n    repartitioning_strategy: strict_p2p");
    let group = format!("{topic}-brucke-cg");
    let folder = folder("b.yml", &file, &topic).and("o.csv", format!("{topic},1,4\n"));
    target.create_topic(&topic, 2, &[]);
    source.write(&topic, numbers(0..10));
    // This member stands in for a brucke that still runs.
    let brucke = source.join(&group, &topic);
    let (code, _, refusal) = folder.kampa("run --until-caught-up -f b.yml --start-from offsets:o.csv");
    assert!(code == 1 && refusal.contains("TakeoverBlocked"), "{refusal}");

    drop(brucke);
    folder.copy("-f b.yml --start-from offsets:o.csv");

    assert_eq!((target.read(&topic), source.committed(&group, &topic, 1)), (source.read(&topic).split_off(4), None));
}

#[test]
fn a_bad_route_is_reported_while_another_runs_at_the_rate_that_is_posted_and_sends_metrics_to_graphite() {
    let (source, target, topic) = topic();
    let more = "    repartitioning_strategy: strict_p2p\n    default_begin_offset: earliest\n    ratelimit_interval: 100\n\
        \x20 - {upstream_client: up, downstream_client: down, upstream_topics: a, downstream_topic: b, filter_module: mine}";
    let port = free_port();
    let graphite = TcpListener::bind("127.0.0.1:0").unwrap();
    let folder = (folder("b.yml", &format!("{FILE}{more}"), &topic).env("BRUCKE_GRAPHITE_HOST", "127.0.0.1"))
        .env("BRUCKE_GRAPHITE_PORT", graphite.local_addr().unwrap().port())
        .env("BRUCKE_GRAPHITE_ROOT_PATH", "root");
    source.write(&topic, numbers(0..100));
    assert_eq!(folder.kampa("validate -f b.yml").0, 2);

    let relay = folder.start(&format!("run -f b.yml --listen 127.0.0.1:{port}"), port);
    let health = || serde_json::from_str::<Value>(&relay.get("/healthcheck").1).unwrap();
    assert_eq!((relay.get("/ping"), relay.get("/").0), ((200, "pong".into()), 500));
    assert_eq!(health()["unhealthy"][0]["upstream"]["topics"], topic, "its downstream topic is missing");
    assert!(health()["discarded"][0]["reason"][0].as_str().unwrap().contains("no Erlang"));
    target.create_topic(&topic, 2, &[]);
    relay.await_metric("kampa_lag_records", 100.0);
    until("records to be fetched", || relay.metric("kampa_broker_request_seconds_count"), |count| *count > Some(20.0));
    assert_eq!(target.size(&topic), 0, "a threshold of 0 pauses");

    let post = |group: &str, body: Value| {
        let sent = http().post(relay.url(&format!("/plugins/ratelimiter/{topic}/{group}"))).json(&body);
        block_on(async { sent.send().await.map(|answer| answer.status().as_u16()) }).unwrap()
    };
    let group = format!("{topic}-brucke-cg");
    assert_eq!(
        [post("other", json!({})), post(&group, json!({"threshold": -1})), post(&group, json!({}))],
        [404, 400, 200]
    );
    assert_eq!(post(&group, json!({"interval": 10, "threshold": "10"})), 200);
    target.await_size(&topic, 100);
    assert_eq!(target.texts(&topic), texts(0..100));
    until("the route to be healthy", health, |health| health["healthy"][0]["options"]["upstream_cg_id"] == group);

    let stream = graphite.accept().unwrap().0;
    stream.set_read_timeout(Some(std::time::Duration::from_secs(90))).unwrap();
    let mut lines = BufReader::new(stream).lines();
    for figure in ["current 99", "lagging 1"] {
        assert!(lines.any(|line| line.unwrap().starts_with(&format!("root.{topic}.{topic}.1.{figure} "))));
    }
}
