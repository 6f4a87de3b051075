//! `kampa` runs on MirrorMaker 2's properties or on Strimzi's KafkaMirrorMaker2, and takes over from Connect's stored
//! offsets.

use kampa_crds::Reason;
use kampa_tests::{Cluster, Record, process::free_port};

use super::{folder, numbers, texts, topic};

const FILE: &str = r"
clusters = TOPIC, new
TOPIC.bootstrap.servers = SOURCE
new.bootstrap.servers = TARGET
TOPIC->new.enabled = true
TOPIC->new.topics = .*TOPIC
TOPIC->new.groups = TOPIC-.*
sync.group.offsets.enabled = true
sync.group.offsets.interval.seconds = 1
emit.heartbeats.enabled = false
replication.factor = 1
offset.storage.replication.factor = 1
";

const STRIMZI: &str = "
apiVersion: kafka.strimzi.io/v1
kind: KafkaMirrorMaker2
metadata: {name: mirror, namespace: kafka}
spec:
  replicas: 0
  target:
    {alias: new, bootstrapServers: 'TARGET', groupId: TOPIC, offsetStorageTopic: TOPIC-offsets, configStorageTopic: c,
     statusStorageTopic: s, config: {offset.storage.replication.factor: -1}}
  mirrors:
    - source: {alias: TOPIC, bootstrapServers: 'SOURCE'}
      topicsPattern: TOPIC
      sourceConnector:
        config:
          replication.factor: -1
          replication.policy.class: org.apache.kafka.connect.mirror.IdentityReplicationPolicy
";

/// Writes the record with which Kafka Connect stores `last`, the last offset of partition 1 that MirrorMaker 2 has
/// copied.
fn record_position(target: &Cluster, offsets: &str, connector: &str, topic: &str, last: i64) {
    let key = format!(r#"["{connector}",{{"cluster":"{topic}","partition":1,"topic":"{topic}"}}]"#);
    target.write(
        offsets,
        [Record { partition: 2, key: Some(key.into()), ..Record::of(format!(r#"{{"offset":{last}}}"#)) }],
    );
}

#[test]
fn a_file_that_has_never_run_copies_all_under_the_alias_but_what_has_come_from_the_target() {
    let (source, target, topic) = topic();
    source.create_topic(&format!("new.{topic}"), 1, &[]);
    source.write(&topic, numbers(0..10));

    folder("mm2.properties", FILE, &topic).copy("-f .");

    assert_eq!(target.read(&format!("{topic}.{topic}")), source.read(&topic));
    assert_eq!(target.partitions(&format!("{topic}.new.{topic}")), None);
}

#[test]
fn a_takeover_goes_on_after_the_last_copied_offset_and_leaves_a_group_that_is_behind_it() {
    let (source, target, topic) = topic();
    let copy = format!("{topic}.{topic}");
    let offsets = format!("mm2-offsets.{topic}.internal");
    let [slow, quick, workers] = ["slow", "quick", "mm2"].map(|name| format!("{topic}-{name}"));
    source.write(&topic, numbers(0..100));
    target.create_topic(&copy, 2, &[]);
    // MirrorMaker 2 has copied records 0 to 49, and the first five of them twice.
    target.write(&copy, numbers(0..5).chain(numbers(0..50)));
    target.create_topic(&offsets, 3, &[("cleanup.policy", "compact")]);
    for last in [10, 49] {
        record_position(target, &offsets, "MirrorSourceConnector", &topic, last);
    }
    for (group, offset) in [(&slow, 20), (&quick, 70)] {
        source.commit(group, &topic, 1, offset);
        target.commit(group, &copy, 1, 6);
    }
    // This member stands in for a Connect worker that still runs.
    let mirror_maker = target.join(&workers, &copy);
    let port = free_port();
    let folder = folder("mm2.properties", FILE, &topic);
    let relay = folder.start(&format!("run -f mm2.properties --listen 127.0.0.1:{port}"), port);
    relay.await_reason(Reason::TakeoverBlocked);

    drop(mirror_maker);
    target.await_size(&copy, 105);
    relay.await_group_sync();

    assert_eq!(target.texts(&copy)[5..], texts(0..100));
    assert_eq!([&slow, &quick].map(|group| target.next_of(group, &copy, 1)), ["1", "70"]);
    assert_eq!(relay.await_problem(Reason::GroupBehindTakeover).group.as_ref(), Some(&slow));
    assert_eq!(folder.kampa(&format!("offsets translate --topic {topic} --partition 1 --offset 20 -f .")).0, 1);
    assert_eq!(folder.kampa("verify -f .").0, 0);
    source.commit(&slow, &topic, 1, 60);
    relay.await_group_sync();
    assert_eq!(target.next_of(&slow, &copy, 1), "60");
}

#[test]
fn strimzis_resource_is_refused_until_its_position_is_found_and_then_keeps_the_names() {
    let (source, target, topic) = topic();
    let offsets = format!("{topic}-offsets");
    let folder = folder("mirror.yaml", STRIMZI, &topic);
    source.write(&topic, numbers(0..20));
    target.create_topic(&topic, 2, &[]);
    target.write(&topic, source.read(&topic).into_iter().take(8));
    let (code, _, refusal) = folder.kampa("run --until-caught-up -f mirror.yaml");
    assert!(code == 1 && refusal.contains("NoPositionRecorded"), "{refusal}");

    target.create_topic(&offsets, 3, &[]);
    record_position(target, &offsets, &format!("{topic}->new.MirrorSourceConnector"), &topic, 7);
    folder.copy("-f mirror.yaml");

    assert_eq!(target.read(&topic), source.read(&topic));
}

#[test]
fn a_partition_that_was_copied_and_has_no_position_is_not_copied_again() {
    let (source, target, topic) = topic();
    let copy = format!("{topic}.{topic}");
    let offsets = format!("mm2-offsets.{topic}.internal");
    target.create_topic(&copy, 2, &[]);
    for (cluster, name) in [(source, &topic), (target, &copy)] {
        cluster.write(name, numbers(0..3).chain([Record { partition: 0, ..Record::of("first") }]));
    }
    target.create_topic(&offsets, 3, &[]);
    record_position(target, &offsets, "MirrorSourceConnector", &topic, 2);

    let (code, _, refusal) = folder("mm2.properties", FILE, &topic).kampa("run --until-caught-up -f .");

    assert!(code == 1 && refusal.contains("NoPositionRecorded") && refusal.contains(&copy), "{refusal}");
    assert_eq!(target.read(&copy).len(), 4);
}
