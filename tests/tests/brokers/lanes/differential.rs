//! A differential test: random logs are copied on both lanes, and each copy is compared with its source. `KAMPA_SEED`
//! gives other logs.

use std::collections::BTreeMap;

use fastrand::Rng;
use kampa_kafka::{Commit, TopicPartition, batch::Batch};
use kampa_tests::{Bridge, Cluster, Record, block_on, shared, until};
use serde_json::json;

use super::LANES;

const CODECS: [&str; 5] = ["None", "Gzip", "Snappy", "Lz4", "Zstd"];
/// The configs of the four source topics.
const TOPIC_CONFIGS: [&[(&str, &str)]; 4] = [
    &[],
    &[("message.timestamp.type", "LogAppendTime")],
    &[("cleanup.policy", "compact"), ("segment.ms", "100"), ("min.cleanable.dirty.ratio", "0.01")],
    &[("compression.type", "snappy")],
];
const GROUPS: usize = 8;

fn bytes(rng: &mut Rng) -> Option<Vec<u8>> {
    let size = [0, 1, 63, 64, 127, 200, 1000, 8191, 70_000][rng.usize(..9).min(rng.usize(..9))];
    let alphabet = [0, 3, 255][rng.usize(..3)];
    (rng.u8(..8) > 0).then(|| (0..size).map(|_| rng.u8(..=alphabet)).collect())
}

fn records(rng: &mut Rng) -> Vec<Record> {
    let count = [1, 1, 2, 7, 40][rng.usize(..5)];
    let record = |_| Record {
        partition: 0,
        key: Some(rng.u8(..150).to_string().into()),
        value: bytes(rng),
        headers: (0..rng.u8(..3)).map(|_| (rng.u8(..2).to_string(), bytes(rng))).collect(),
        timestamp: Some(1_700_000_000_000 + rng.i64(-1 << 33..1 << 33)),
    };
    (0..count).map(record).collect()
}

/// Fills the topics from plain and transactional producers of every codec, whose transactions interleave.
fn write_logs(source: &Cluster, topics: &[String], rng: &mut Rng) {
    let codecs = CODECS.map(str::to_lowercase);
    let plain = codecs.each_ref().map(|codec| source.writer(&[("compression.type", codec)]));
    let mut open =
        codecs.each_ref().map(|codec| (source.transactional_writer_with(&[("compression.type", codec)]), false));
    for _ in 0..250 {
        let topic = &topics[rng.usize(..topics.len())];
        let which = rng.usize(..CODECS.len());
        let (writer, begun) = &mut open[which];
        match (rng.u8(..4), *begun) {
            (0, _) => plain[which].write(topic, records(rng)),
            (_, false) => {
                writer.begin(topic, records(rng));
                *begun = true;
            }
            (1, true) => writer.write(topic, records(rng)),
            (2, true) => {
                writer.commit();
                *begun = false;
            }
            (_, true) => {
                writer.abort();
                *begun = false;
            }
        }
    }
    for (writer, _) in open.iter().filter(|(_, begun)| *begun) {
        writer.commit();
    }

    let has_hole = |batch: &Batch| batch.count() > 0 && !batch.is_forwardable();
    let compact = || {
        plain[0].write(&topics[2], records(rng));
        source.batches(&topics[2]).iter().any(has_hole)
    };
    until("compaction to leave a hole in a batch", compact, |found| *found);
    source.set_config(&topics[2], "cleanup.policy", "delete");
}

/// Copies the topics, and compares records and commits. Returns false, with nothing compared, if the log cleaner
/// changed the source meanwhile.
fn copy_and_compare(bridge: &Bridge, topics: &[String], groups: &[(String, BTreeMap<TopicPartition, Commit>)]) -> bool {
    let (source, target) = shared();
    let before: Vec<_> = topics.iter().map(|topic| source.read_with_offsets(topic)).collect();
    bridge.copy();
    if topics.iter().map(|topic| source.read_with_offsets(topic)).collect::<Vec<_>>() != before {
        return false;
    }
    let found = block_on(target.admin().commits(groups.iter().map(|(group, _)| group.clone()).collect())).unwrap();
    for (topic, originals) in topics.iter().zip(before) {
        let partition = TopicPartition::new(topic.as_str(), 0);
        for (group, commits) in groups {
            let read = originals.iter().filter(|(offset, _)| *offset < commits[&partition].offset).count();
            assert_eq!(found[group].as_ref().unwrap()[&partition].offset, read as i64, "{group} in {topic}");
        }
        assert!(target.read(topic) == originals.into_iter().map(|(_, record)| record).collect::<Vec<_>>(), "{topic}");
    }
    bridge.verify();
    true
}

#[test]
fn both_lanes_give_the_sources_records_and_put_each_group_at_the_same_one() {
    let (source, target) = shared();
    let mut rng = Rng::with_seed(std::env::var("KAMPA_SEED").map_or(1, |seed| seed.parse().unwrap()));
    let name = kampa_tests::unique("random");
    let topics: Vec<String> = (0..TOPIC_CONFIGS.len()).map(|kind| format!("{name}-{kind}")).collect();
    for (topic, configs) in topics.iter().zip(TOPIC_CONFIGS) {
        source.create_topic(topic, 1, &[configs, &[("retention.ms", "-1")]].concat());
    }
    write_logs(source, &topics, &mut rng);
    // Move the log start offset into the middle of a batch.
    let wide = source.batches(&topics[0]).into_iter().find(|batch| batch.count() > 1).unwrap();
    source.delete_records(&topics[0], 0, wide.first_offset() + 1);
    let random_commit = |topic: &String, rng: &mut Rng| {
        (
            TopicPartition::new(topic.as_str(), 0),
            Commit { offset: rng.i64(0..=source.size(topic)), ..Commit::default() },
        )
    };
    let groups: Vec<_> = (0..GROUPS)
        .map(|n| (format!("{name}-{n}"), topics.iter().map(|topic| random_commit(topic, &mut rng)).collect()))
        .collect();
    source.commit_all(groups.clone());

    // The second run makes the batch lane encode all that it can again: for another codec, under a low
    // `max.message.bytes`, with a small buffer.
    let small_buffer = json!({"target": {"compression": CODECS[rng.usize(..5)]}, "tuning": {"buffer": "1Mi"}});
    for (lane, spec, limit) in
        [(LANES[0], json!({}), "2000000"), (LANES[0], small_buffer, "220000"), (LANES[1], json!({}), "2000000")]
    {
        let run = || {
            for topic in &topics {
                target.create_topic(topic, 1, &[("retention.ms", "-1"), ("max.message.bytes", limit)]);
            }
            let selected = json!({"topics": {"names": topics}, "groups": {"patterns": [format!("{name}.*")]}});
            let bridge =
                Bridge::new(source.address(), target.address()).on_lane(lane).with(selected).with(spec.clone());
            let compared = copy_and_compare(&bridge, &topics, &groups);
            for topic in &topics {
                target.delete_topic(topic);
            }
            compared
        };
        until("compaction to be over", run, |compared| *compared);
    }
}
