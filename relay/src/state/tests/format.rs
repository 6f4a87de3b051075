//! Bytes that a release wrote stay readable, and records of another format are refused.

use super::*;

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
}

/// Bytes as a release wrote them. They must stay readable, so the golden file is never regenerated.
#[test]
fn format_1_stays_readable() {
    let mut log = Log::default();
    for (key, value) in include_str!("../format-1.golden").lines().filter_map(|line| line.split_once(' ')) {
        let value = from_hex(value);
        log.append(Write { key: Key::decode(Some(key.as_bytes())).unwrap(), value: Some(value.into()) });
    }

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
    };
    let bytes = [&StoredCheckpoint::new(&example_checkpoint(), Vec::new()).encode_to_vec()[..], field].concat();
    let expected = Checkpoint { target_log, ..example_checkpoint() };

    assert_eq!(StoredCheckpoint::new(&expected, Vec::new()).encode_to_vec(), bytes);
    assert_eq!(StoredCheckpoint::decode(&bytes[..]).unwrap().restore(Vec::new()), Ok(expected));
}
