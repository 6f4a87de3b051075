//! `kampa` runs on K2K's config files, with their layers and variables.

use kampa_tests::Record;

use super::{folder, header, numbers, topic};

const BASE: &str = r#"
name: TOPIC
license: {acceptEula: true}
source:
  kafka:
    common: {"bootstrap.servers": ${FROM}}  # or ${UNSET}
    consumer: {group.id: TOPIC}
target:
  kafka:
    common:
      bootstrap.servers: "${file:base64:string:to.txt}"
replication:
  - source: {topic: "TOPIC.*"}
  - sink: {topic: {prefix: "k2k."}, partition: source}
features: {autoCreateTopics: enabled}
"#;

const LAYER: &str = "
features: {exactlyOnce: enabled, tracingHeaders: enabled, headerReplication: enabled}
tracing: {headers: {offset: at}}
topicCreation:
  replication:
    common: {partitions: 3, config: {retention.ms: 123456789}}
    rules: [{pattern: '.*-wide', properties: {partitions: 7}}]
";

#[test]
fn layered_files_with_variables_copy_with_k2ks_names_topics_and_headers_once_k2k_has_stopped() {
    use base64::prelude::*;
    let (source, target, topic) = topic();
    let folder = (folder("base.yml", BASE, &topic).and("layer.yml", LAYER).env("FROM", source.address()))
        .and("to.txt", BASE64_STANDARD.encode(target.address()) + "\n");
    let copy = format!("k2k.{topic}");
    let arguments = "-f base.yml -f layer.yml --start-from earliest";
    source.create_topic(&format!("{topic}-wide"), 1, &[]);
    source.write(&topic, numbers(0..3));
    // This member stands in for a K2K that still runs.
    let k2k = source.join(&topic, &topic);
    let (code, _, refusal) = folder.kampa(&format!("start --until-caught-up {arguments}"));
    assert!(code == 1 && refusal.contains("TakeoverBlocked"), "{refusal}");

    drop(k2k);
    assert!(folder.copy(arguments).contains("license: it has no effect"));

    let headers = [("k2k_pipeline", &*topic), ("k2k_topic", &topic), ("k2k_partition", "1"), ("at", "2"), ("own", "x")];
    let last =
        Record { headers: headers.map(|(name, value)| header(name, value)).into(), ..source.read(&topic).remove(2) };
    assert_eq!(target.read(&copy)[2..], [last]);
    assert_eq!([target.partitions(&copy), target.partitions(&format!("{copy}-wide"))], [Some(3), Some(7)]);
    assert_eq!(target.topic_config(&format!("{copy}-wide")).get("retention.ms"), Some("123456789"));
}
