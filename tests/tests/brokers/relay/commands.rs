//! `kampa verify` and `kampa offsets`.

use kampa_tests::{Load, Record, until};
use serde_json::{Value, json};

use super::{bridge, bridge_of, numbers, on_both_lanes, texts, with_groups, with_lane};

#[test]
fn verify_passes_while_the_bridge_runs_under_load() {
    let (source, target, bridge) = bridge();
    let load = Load::start(source, &bridge.name, 3);
    let _relay = bridge.start();
    load.await_flow(target);

    let (code, output) = bridge.command("verify -o json");

    let found = &serde_json::from_str::<Value>(&output).unwrap()["bridges"][0];
    assert!(code == 0 && found["equal"].as_u64() > Some(0) && found["partitions"] == 3, "{output}");
}

#[test]
fn verify_names_a_record_that_was_skipped_deleted_or_never_copied() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        let topic = &bridge.name;
        source.create_topic(topic, 4, &[]);
        target.create_topic(topic, 4, &[("max.message.bytes", "2000")]);
        source.write(topic, (0..40).map(|n| Record { partition: n % 4, ..Record::of(n) }));
        source.write(topic, [Record::of_size(5000), Record::of("after")]);
        bridge.with(json!({"onError": {"refusedRecord": "Skip"}})).copy();
        target.delete_records(topic, 1, 4);
        source.write(topic, [Record { partition: 2, ..Record::of("late") }]);

        let (code, output) = bridge.command("verify");

        let expected = [
            "partition 0, offset 10: the record was not copied (1 record in all)",
            "partition 1, offset 0: its copy at offset 0 is missing from the target (4 records in all)",
            "partition 2, offset 10: the record was not copied (1 record in all)",
        ];
        let expected: String = expected.iter().map(|line| format!("{topic}: topic {topic}, {line}\n")).collect();
        assert_eq!((code, output), (1, format!("{expected}{topic}: 37 records equal in 4 partitions\n")));
    });
}

#[test]
fn verify_names_a_record_whose_copy_differs() {
    let (_, target, bridge) = bridge_of(0..10);
    bridge.with(json!({"target": {"compression": "None"}})).copy();
    // A broker does not check the batches that it serves, so one value can be changed in its segment file. The CRCs are
    // computed again, so that only the value is wrong.
    let file = target.segment(1, &bridge.name);
    let mut log = std::fs::read(&file).unwrap();
    let value = log.windows(4).position(|bytes| bytes == b"\x027\x027").unwrap() + 3;
    log[value] = b'X';
    let mut start = 0;
    while start < log.len() {
        let end = start + 12 + u32::from_be_bytes(log[start + 8..start + 12].try_into().unwrap()) as usize;
        let crc = crc32c::crc32c(&log[start + 21..end]);
        log[start + 17..start + 21].copy_from_slice(&crc.to_be_bytes());
        start = end;
    }
    std::io::Write::write_all(&mut std::fs::File::options().write(true).open(file).unwrap(), &log).unwrap();

    let (code, output) = bridge.command("verify");

    assert!(code == 1 && output.contains("partition 0, offset 7: its copy at offset 7 has another value"), "{output}");
}

#[test]
fn verify_accepts_what_the_targets_compaction_has_removed() {
    let (source, target, bridge) = bridge_of(0..5);
    let topic = &bridge.name;
    target.create_topic(
        topic,
        1,
        &[("cleanup.policy", "compact"), ("segment.ms", "100"), ("min.cleanable.dirty.ratio", "0.01")],
    );
    let _relay = bridge.start();
    let overwrite = || {
        source.write(topic, numbers(0..5));
        target.read_with_offsets(topic).first().map(|(offset, _)| *offset)
    };
    until("compaction", overwrite, |first| *first > Some(0));

    let (code, output) = bridge.command("verify");

    assert!(code == 0 && output.contains("compacted on the target"), "{output}");
}

#[test]
fn offsets_are_translated_and_listed_with_the_source_gone() {
    let (source, target, bridge) = bridge_of(0..0);
    let topic = &bridge.name;
    let writer = source.transactional_writer();
    assert!(bridge.command("offsets list").1.contains("has the bridge run"));
    for batch in 0..3 {
        writer.begin(topic, numbers(batch * 2..batch * 2 + 2)).commit();
    }
    source.commit(topic, topic, 0, 7);
    with_groups(&bridge).copy();
    let gone = source.link();
    gone.cut();
    let bridge = bridge.between(gone.address(), target.address());

    let translate =
        |offset| bridge.command(&format!("offsets translate --topic {topic} --partition 0 --offset {offset}"));

    assert_eq!([0, 2, 7, 9].map(translate), ["0\n", "2\n", "5\n", "6\n"].map(|offset| (0, offset.into())));
    assert_eq!(translate(10).0, 1);
    assert_eq!(bridge.command(&format!("offsets translate --topic {topic} --partition 1 --offset 0")).0, 2);
    let groups: Value = serde_json::from_str(&bridge.command("offsets list --groups -o json").1).unwrap();
    let expected =
        json!({"group": topic, "topic": topic, "partition": 0, "sourceOffset": 7, "targetOffset": 5, "moved": false});
    assert_eq!(groups, json!({"groups": [expected]}));
}

#[test]
fn a_reset_rewinds_or_skips_and_releases_a_held_partition() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..10));
        let topic = &bridge.name;
        let reset = |to: &str| bridge.command(&format!("offsets reset --topic {topic} --to {to}"));
        bridge.copy();

        assert!(reset("11").1.contains("from 0 to 10"));
        assert_eq!([bridge.command("verify --topic other").0, bridge.command("offsets reset --group other").0], [2, 2]);
        assert_eq!(reset("7"), (0, format!("{topic}/0: was at 10, and goes on from 7\n")));
        bridge.copy();
        assert_eq!(bridge.command(&format!("offsets translate --topic {topic} --partition 0 --offset 8")).1, "11\n");

        source.write(topic, numbers(10..20));
        source.delete_records(topic, 0, 15);
        assert_eq!(bridge.run_once().0, Some(1));
        assert_eq!(reset("latest").0, 0);
        source.write(topic, numbers(20..21));
        bridge.copy();
        assert_eq!(target.texts(topic), texts((0..10).chain(7..10).chain(20..21)));
    });
}
