//! Bytes that a release wrote stay readable, and records of another format are refused.

use super::*;
use crate::model::{
    alignment::{Alignment, MarkerWriter, Padding},
    producer::{LastProducer, ProducerSequence},
};

fn from_hex(text: &str) -> Vec<u8> {
    (0..text.len()).step_by(2).map(|i| u8::from_str_radix(&text[i..i + 2], 16).unwrap()).collect()
}

#[test]
fn a_foreign_or_newer_record_is_an_error() {
    let cause = |key: Option<&'static str>| {
        Replay::default().apply(&Entry { offset: 0, key: key.map(Bytes::from), value: None }).unwrap_err().cause
    };
    assert_eq!(cause(None), Unreadable::Foreign);
    assert_eq!(cause(Some("customer-17")), Unreadable::Foreign);
    assert_eq!(cause(Some("kampa/2/anything")), Unreadable::Newer(2));
    assert_eq!(cause(Some("kampa/3/checkpoint/orders/3/1/0")), Unreadable::Newer(3));
}

/// A log of the records in a golden file. Each line has a key and a value in hexadecimal.
fn golden_log(text: &str) -> Log {
    let mut log = Log::default();
    for (key, value) in text.lines().filter_map(|line| line.split_once(' ')) {
        let value = from_hex(value);
        log.append(Write { key: Key::decode(Some(key.as_bytes())).unwrap(), value: Some(value.into()) });
    }
    log
}

#[test]
fn format_2_is_written_only_if_every_member_says_that_it_reads_it() {
    let common =
        |racks: &[Option<&str>]| Format::common_to(&Vec::from_iter(racks.iter().map(|rack| rack.map(String::from))));
    let own = Some("kampa-state-format-2");
    assert_eq!(Some(Format::V2.rack().as_str()), own);

    assert_eq!(common(&[own, own, Some("kampa-state-format-3@relay-0/0.0.0.0:8080")]), Format::V2);
    for other in [None, Some(""), Some("eu-west-1a"), Some("kampa-state-format-1"), Some("kampa-state-format-")] {
        assert_eq!(common(&[own, other]), Format::V1, "{other:?}");
    }
    assert_eq!(common(&[]), Format::V1);
}

/// The golden file is never regenerated. Its second page changes one group of the first, and forgets another.
#[test]
fn format_2_stays_readable() {
    let checkpoint = golden_log(include_str!("../format-2.golden")).checkpoint().unwrap();

    let source = Some(Commit { offset: 104, metadata: "m".into() });
    let ours = vec![TargetOffset(60), TargetOffset(64)];
    let billing = GroupPosition { source, ours, unanswered: vec![TargetOffset(64)], moved: false, at: 9 };
    let audit = GroupPosition { moved: true, at: 7, ..GroupPosition::default() };
    let groups = [("audit".into(), audit), ("billing".into(), billing)].into();
    assert_eq!(checkpoint, Checkpoint { groups, ..example_checkpoint() });
}

#[test]
fn an_upgrade_keeps_all_that_a_release_wrote() {
    let mut log = golden_log(include_str!("../format-1.golden"));
    let before = log.replay().resolve().unwrap();

    let mut owner = Owner::claim(&mut log);
    owner.plan.upgrade_format();
    for _ in 0..2 {
        owner.copy(0, false);
        owner.finish_round(&mut log);
    }
    log.compact();

    let after = log.replay().resolve().unwrap();
    assert_eq!(after.partitions[&orders()].key.format(), Format::V2);
    assert_eq!(after.partitions[&orders()].checkpoint, before.partitions[&orders()].checkpoint);
    assert_eq!(after.cutovers, before.cutovers);
}

/// Bytes as a release wrote them. They must stay readable, so the golden file is never regenerated.
#[test]
fn format_1_stays_readable() {
    let log = golden_log(include_str!("../format-1.golden"));

    let identity = Identity::decode(log.entries[0].value.clone().unwrap()).unwrap();
    assert_eq!(
        identity,
        Identity {
            source_cluster: "a".into(),
            target_cluster: "b".into(),
            shards: 12,
            group: "g".into(),
            starts: Vec::new()
        }
    );
    let checkpoint = log.checkpoint().unwrap();
    let position = Position { next: SourceOffset(131), ..Position::after(SourceOffset(129), Some(3)) };
    let source = Some(Commit { offset: 104, metadata: "m".into() });
    let groups = [(
        "billing".into(),
        GroupPosition {
            source,
            ours: vec![TargetOffset(60), TargetOffset(64)],
            moved: true,
            at: 9,
            ..GroupPosition::default()
        },
    )]
    .into();
    let configs = Some([("retention.ms".into(), "5".into())].into());
    let rolled_back_at = Some(SourceOffset(100));
    assert_eq!(
        checkpoint,
        Checkpoint { position, map: checkpoint.map.clone(), groups, configs, rolled_back_at, ..example_checkpoint() }
    );
    let cutovers = [(None, CutoverMode::Failover), (Some("orders".into()), CutoverMode::Promote)];
    assert_eq!(log.replay().resolve().unwrap().cutovers, Cutovers(cutovers.into()));
    let translated = [10, 100, 104, 107, 110, 120, 131].map(|offset| checkpoint.map.translate(SourceOffset(offset)));
    assert_eq!(translated.map(|found| found.target.0), [40, 60, 64, 66, 68, 85, 95]);
    assert_eq!(translated.map(|found| found.exact), [false, true, true, true, true, true, true]);
}

#[test]
fn a_start_and_a_placement_stay_readable() {
    for (fields, placement, taken_over_at) in [
        ("a80107b00101", Placement::Scattered, None),
        ("a80107b00108", Placement::Other(4), None),
        ("a80107b80107", Placement::Same, Some(SourceOffset(7))),
    ] {
        let bytes =
            [StoredCheckpoint::new(&example_checkpoint(), Vec::new()).encode_to_vec(), from_hex(fields)].concat();
        let expected = Checkpoint { began_at: Some(SourceOffset(7)), placement, taken_over_at, ..example_checkpoint() };
        assert_eq!(StoredCheckpoint::new(&expected, Vec::new()).encode_to_vec(), bytes);
        assert_eq!(StoredCheckpoint::decode(&bytes[..]).unwrap().restore(Vec::new()), Ok(expected));
    }
}

#[test]
fn what_is_known_of_the_targets_log_stays_readable() {
    let field = b"\xc2\x01\x1c\x0a\x02\x07\x08\x12\x04\x08\x32\x10\x33\x1a\x04\x08\x2a\x10\x2f\x22\x04\x08\x01\x10\x03\
                  \x2a\x02\x10\x03\x30\x09";
    let target_log = TargetLog {
        producers: vec![7, 8],
        unchecked: std::iter::once(TargetOffset(50)..TargetOffset(51)).collect(),
        foreign: std::iter::once(TargetOffset(42)..TargetOffset(47)).collect(),
        dropped: Some(SourceOffset(1)..SourceOffset(3)),
        dropped_early: Some((SourceOffset(0)..SourceOffset(3), 9)),
        ..TargetLog::default()
    };
    let bytes = [&StoredCheckpoint::new(&example_checkpoint(), Vec::new()).encode_to_vec()[..], field].concat();
    let expected = Checkpoint { target_log, ..example_checkpoint() };

    assert_eq!(StoredCheckpoint::new(&expected, Vec::new()).encode_to_vec(), bytes);
    assert_eq!(StoredCheckpoint::decode(&bytes[..]).unwrap().restore(Vec::new()), Ok(expected));
}

#[test]
fn the_last_producer_and_what_identical_offsets_need_stay_readable() {
    let target_log =
        b"\xc2\x01\x19\x3a\x0f\x08\x07\x10\x02\x18\x05\x21\x09\0\0\0\0\0\0\0\x42\x04\x08\x0a\x10\x0c\x48\x03";
    let alignment = b"\xd2\x01\x1a\x08\x50\x10\x46\x1a\x04\x08\x47\x10\x49\x20\x5a\
                      \x2a\x08\x08\x3c\x10\x07\x18\x02\x20\x01\x30\x63\x38\x04";
    let producer = kampa_kafka::batch::ProducerId { id: 7, epoch: 2 };
    let mut expected = example_checkpoint();
    expected.target_log = TargetLog {
        last_producer: Some(LastProducer { sequence: ProducerSequence { producer, next: 5 }, fingerprint: Some(9) }),
        repeated: std::iter::once(TargetOffset(10)..TargetOffset(12)).collect(),
        repeated_at: 3,
        ..TargetLog::default()
    };
    expected.alignment = Some(Box::new(Alignment {
        identical_from: SourceOffset(80),
        history_end: SourceOffset(70),
        shifted: std::iter::once(SourceOffset(71)..SourceOffset(73)).collect(),
        overrun: Some(TargetOffset(90)),
        padding: Some(Padding { end: TargetOffset(60), producer: Some((producer, TargetOffset(1))) }),
        marker_writer: MarkerWriter { producer_id: 99, coordinator_epoch: 4 },
    }));
    let bytes =
        [&StoredCheckpoint::new(&example_checkpoint(), Vec::new()).encode_to_vec()[..], target_log, alignment].concat();

    assert_eq!(StoredCheckpoint::new(&expected, Vec::new()).encode_to_vec(), bytes);
    assert_eq!(StoredCheckpoint::decode(&bytes[..]).unwrap().restore(Vec::new()), Ok(expected));
}
