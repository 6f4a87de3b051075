//! A copy keeps each record's partition, order, key, value, headers and timestamp.

use kampa_crds::Reason;
use kampa_relay::offsets::SourceOffset;
use kampa_tests::Record;
use serde_json::json;

use super::{bridge, bridge_of, numbers, on_both_lanes, texts, with_lane};

#[test]
fn null_empty_and_repeated_parts_read_the_same_on_both_sides_to_kafkas_own_client() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        source.create_topic(&bridge.name, 3, &[]);
        let forms = [None, Some(Vec::new()), Some(b"x\x00\xff".to_vec())];
        let mut records = Vec::new();
        for key in &forms {
            for value in &forms {
                for header in &forms {
                    let headers =
                        vec![("b".into(), header.clone()), (String::new(), None), ("b".into(), Some(b"2".into()))];
                    let timestamp = Some(1_700_000_000_000 - records.len() as i64);
                    records.push(Record { partition: 2, key: key.clone(), value: value.clone(), headers, timestamp });
                }
            }
        }
        source.set_config(&bridge.name, "retention.ms", "-1");
        source.write(&bridge.name, records.clone());

        bridge.copy();

        assert_eq!(target.read(&bridge.name), records);
        let printed = target.read_with_java(&bridge.name, 2, 27);
        assert_eq!(printed.lines().filter(|line| line.starts_with("CreateTime:")).count(), 27, "{printed}");
        assert_eq!(printed, source.read_with_java(&bridge.name, 2, 27));
    });
}

#[test]
fn every_codec_is_read_and_written() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..0));
        for (index, codec) in ["None", "Gzip", "Snappy", "Lz4", "Zstd"].into_iter().enumerate() {
            let batch = (0..100).map(|number| Record::of(format!("{number:0200}")));
            source.writer(&[("compression.type", &codec.to_lowercase())]).write(&bridge.name, batch);
            bridge.with(json!({"target": {"compression": codec}})).copy();

            assert_eq!(target.batches(&bridge.name).last().unwrap().codec() as usize, index);
        }
        assert_eq!(target.read(&bridge.name), source.read(&bridge.name));
    });
}

#[test]
fn only_committed_records_are_copied_and_the_map_finds_each() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..0));
        let topic = &bridge.name;
        let writer = source.transactional_writer();
        writer.begin(topic, [Record::of("A")]).commit();
        writer.begin(topic, [Record::of("B")]).abort();
        writer.begin(topic, [Record::of("C")]);

        let relay = bridge.start();
        relay.await_ready();
        bridge.await_checkpoint(4);
        assert_eq!(target.texts(topic), ["A"]);

        writer.commit();
        bridge.await_checkpoint(6);
        assert_eq!(target.texts(topic), ["A", "C"]);
        let map = bridge.checkpoint().unwrap().map;
        assert_eq!(
            [0, 1, 2, 3, 4, 5, 6].map(|offset| map.translate(SourceOffset(offset)).target.0),
            [0, 1, 1, 1, 1, 2, 2]
        );
        relay.await_metric("kampa_lag_records", 0.0);
    });
}

#[test]
fn read_uncommitted_copies_aborted_records_too() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..0));
        source.transactional_writer().begin(&bridge.name, [Record::of("B")]).abort();
        bridge.with(json!({"source": {"isolation": "ReadUncommitted"}})).copy();
        assert_eq!(target.texts(&bridge.name), ["B"]);
    });
}

#[test]
fn odd_timestamps_are_kept() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        source.create_topic(&bridge.name, 1, &[("retention.ms", "-1")]);
        source.write_timestamps(&bridge.name, &[-1, 0, 1, -1]);

        let relay = bridge.start();
        relay.await_metric("kampa_records_total", 4.0);

        let timestamps =
            |records: Vec<Record>| records.iter().map(|record| record.timestamp.unwrap()).collect::<Vec<_>>();
        assert_eq!(timestamps(source.read(&bridge.name)), [-1, 0, 1, -1]);
        assert_eq!(timestamps(target.read(&bridge.name)), [-1, 0, 1, -1]);
    });
}

#[test]
fn the_append_times_of_a_source_are_kept() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        source.create_topic(&bridge.name, 1, &[("message.timestamp.type", "LogAppendTime")]);
        source.write(&bridge.name, [Record { timestamp: Some(5), ..Record::of("a") }]);
        bridge.copy();
        assert_eq!(target.read(&bridge.name), source.read(&bridge.name));
    });
}

#[test]
fn a_target_that_holds_records_is_appended_to_and_other_writers_are_reported() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..3));
        target.create_topic(&bridge.name, 2, &[]);
        target.write(&bridge.name, [Record::of("before")]);
        let relay = bridge.start();
        relay.await_metric("kampa_records_total", 3.0);
        assert_eq!(relay.metric("kampa_foreign_records_total"), Some(0.0));

        target.write(&bridge.name, [Record::of("between")]);
        source.write(&bridge.name, numbers(3..4));

        relay.await_problem(Reason::ForeignWrites);
        relay.await_ready();
        relay.stop();
        assert_eq!(target.texts(&bridge.name), ["before", "0", "1", "2", "between", "3"]);
        let map = bridge.checkpoint().unwrap().map;
        assert_eq!([0, 2, 3].map(|offset| map.translate(SourceOffset(offset)).target.0), [1, 3, 5]);
    });
}

#[test]
fn a_backlog_and_a_record_larger_than_the_buffer_pass_through_it() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        source.create_topic(&bridge.name, 4, &[("max.message.bytes", "4000000")]);
        let padded = |number| Record { partition: number % 4, ..Record::of(format!("{number:0500}")) };
        source
            .write(&bridge.name, (0..10_000).map(padded).chain([Record::of_size(2 << 20)]).chain((0..100).map(padded)));

        bridge.with(json!({"tuning": {"buffer": "1Mi"}})).copy();

        assert!(target.read(&bridge.name) == source.read(&bridge.name));
    });
}

#[test]
fn leader_acks_copy_and_status_says_what_they_give_up() {
    on_both_lanes(|lane| {
        let (_, target, bridge) = with_lane(lane, bridge_of(0..100));
        let relay = bridge.with(json!({"target": {"acks": "Leader"}})).start();
        assert!(relay.await_reason(Reason::Replicating).message.contains("can lose"));
        target.await_size(&bridge.name, 100);
        assert_eq!(target.texts(&bridge.name), texts(0..100));
    });
}

#[test]
fn a_tombstone_arrives_on_a_compacted_target_as_a_null_value() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        source.create_topic(&bridge.name, 1, &[("cleanup.policy", "compact")]);
        source.write(&bridge.name, [Record::of("key"), Record { value: None, ..Record::of("key") }]);
        bridge.copy();
        let last = target.read(&bridge.name).pop().unwrap();
        assert_eq!((last.key, last.value), (Some(b"key".into()), None));
    });
}
