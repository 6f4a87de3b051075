mod damage;

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use kampa_crds::migration::CutoverMode;
use kampa_kafka::{Commit, TopicId, TopicPartition};
use proptest::{prelude::*, test_runner::RngSeed};
use prost::Message;

use super::{
    ownership_lost::OwnershipLost,
    record::{Claim, Entry, Identity, Key, Ownership, Unreadable, Write},
    replay::Replay,
    stored::StoredCheckpoint,
    write_plan::WritePlan,
};
use crate::model::{
    checkpoint::{Checkpoint, GroupPosition, Loss, LossKind, Placement},
    cutovers::Cutovers,
    offset_map::{Anchor, OffsetMap},
    offsets::{Position, Run, SourceOffset, TargetOffset},
    target_log::TargetLog,
};

/// One partition of a state topic.
#[derive(Default)]
struct Log {
    entries: Vec<Entry>,
    end: i64,
}

impl Log {
    fn append(&mut self, write: Write) -> i64 {
        self.entries.push(Entry { offset: self.end, key: Some(write.key.to_string().into()), value: write.value });
        self.end += 1;
        self.end - 1
    }

    fn compact(&mut self) {
        let last: BTreeMap<_, _> = self.entries.iter().map(|entry| (entry.key.clone(), entry.offset)).collect();
        self.entries.retain(|entry| last[&entry.key] == entry.offset && entry.value.is_some());
    }

    fn ledger(&self) -> Replay {
        let mut ledger = Replay::default();
        self.entries.iter().for_each(|entry| ledger.apply(entry).unwrap());
        ledger
    }

    fn checkpoint(&self) -> Option<Checkpoint> {
        self.ledger().resolve().unwrap().partitions.remove(&orders()).map(|restored| restored.checkpoint)
    }
}

/// An owner whose writes land when the test says so.
struct Owner {
    ownership: i64,
    journal: WritePlan,
    checkpoint: Checkpoint,
    unsent: VecDeque<Write>,
    read: i64,
    fenced: bool,
}

impl Owner {
    fn claim(log: &mut Log) -> Self {
        let ownership = log.append(Write::put(
            Key::Claim(log.end.to_string()),
            &Claim { relay: "relay".into(), transactional: false },
        ));
        let journal = WritePlan::new(Ownership(ownership), &log.ledger().resolve().unwrap());
        let checkpoint = log.checkpoint().unwrap_or_else(fresh);
        Self { ownership, journal, checkpoint, unsent: VecDeque::new(), read: ownership, fenced: false }
    }

    /// Copies some irregular runs and begins a round, if it may.
    fn copy(&mut self, runs: i64, prune: bool) {
        if self.fenced || !self.journal.is_settled() {
            return;
        }
        for index in 0..runs {
            let end = self.checkpoint.map.end();
            let run = Run { source: end.source + 1, target: end.target, length: 1 + (index + self.ownership) % 3 };
            self.checkpoint.map.append(run).unwrap();
            self.checkpoint.position = Position::after(run.source + (run.length - 1), Some(3));
        }
        if prune {
            self.checkpoint.map.prune(self.checkpoint.position.next);
        }
        self.unsent = self.journal.begin([(&orders(), &self.checkpoint)].into_iter()).into();
    }

    /// Lands one write. Returns whether it ended a round.
    fn land(&mut self, log: &mut Log) -> bool {
        let Some(write) = self.unsent.pop_front() else { return false };
        let offset = log.append(write);
        self.unsent.is_empty() && self.journal.handle_acknowledgement(offset).is_ok()
    }

    fn read_one(&mut self, log: &Log) {
        if let Some(entry) = log.entries.iter().find(|entry| entry.offset > self.read && !self.fenced) {
            self.read = entry.offset;
            self.fenced = self.journal.handle_entry(entry) == Err(OwnershipLost::Fenced);
        } else if !self.fenced {
            self.journal.handle_end(log.end);
        }
    }

    fn finish_round(&mut self, log: &mut Log) {
        while !self.journal.is_settled() && !self.fenced {
            self.land(log);
            self.read_one(log);
        }
    }
}

fn orders() -> TopicPartition {
    TopicPartition::new("orders", 3)
}

fn fresh() -> Checkpoint {
    Checkpoint {
        target_log: Default::default(),
        source_topic: TopicId(uuid::Uuid::from_u128(1)),
        target_topic: TopicId(uuid::Uuid::from_u128(2)),
        position: Position::default(),
        source_end: SourceOffset(500),
        source_end_at: 1_700_000_000_000,
        map: OffsetMap::new(Anchor { source: SourceOffset(0), target: TargetOffset(40) }),
        target_truncated_at: None,
        began_at: None,
        taken_over_at: None,
        placement: Placement::Same,
        rolled_back_at: None,
        gone: None,
        epochs: Default::default(),
        complete_at: None,
        tombstones_missed_at: None,
        groups: BTreeMap::new(),
        configs: None,
        losses: vec![Loss {
            kind: LossKind::Deleted,
            offsets: SourceOffset(5)..SourceOffset(9),
            at: 1_700_000_000_001,
        }],
    }
}

#[test]
fn a_former_owners_late_write_replaces_nothing_even_after_compaction() {
    let mut log = Log::default();
    let mut former = Owner::claim(&mut log);
    former.copy(20, false);
    former.finish_round(&mut log);
    let valid = log.checkpoint();

    Owner::claim(&mut log);
    former.copy(20, true);
    former.finish_round(&mut log);
    log.compact();

    assert!(former.fenced);
    assert_eq!(log.checkpoint(), valid);
}

#[test]
fn a_former_owners_late_cutover_does_not_count_and_a_valid_one_outlives_takeovers() {
    let (mut log, all) = (Log::default(), Cutovers([(None, CutoverMode::Promote)].into()));
    let mut owners = [Owner::claim(&mut log), Owner::claim(&mut log)];
    for (owner, expected) in owners.iter_mut().zip([Cutovers::default(), all.clone()]) {
        owner.journal.record(&all, 0);
        owner.copy(1, false);
        while !owner.unsent.is_empty() {
            owner.land(&mut log);
        }
        assert_eq!(log.ledger().resolve().unwrap().cutovers, expected);
    }
    let mut later = Owner::claim(&mut log);
    later.copy(1, false);
    later.finish_round(&mut log);
    log.compact();
    assert_eq!(log.ledger().resolve().unwrap().cutovers, all);
}

#[test]
fn takeovers_leave_no_growing_trail() {
    let mut log = Log::default();
    for _ in 0..50 {
        let mut owner = Owner::claim(&mut log);
        for _ in 0..3 {
            owner.copy(20, true);
            owner.finish_round(&mut log);
        }
    }
    log.compact();
    assert!(log.entries.len() <= 3, "a claim and two slots, not {:?}", log.entries);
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

/// Bytes as a release wrote them. They must stay readable, so this file is never regenerated.
#[test]
fn format_1_stays_readable() {
    let hex =
        |text: &str| (0..text.len()).step_by(2).map(|i| u8::from_str_radix(&text[i..i + 2], 16).unwrap()).collect();
    let mut log = Log::default();
    for (key, value) in include_str!("format-1.golden").lines().filter_map(|line| line.split_once(' ')) {
        let value: Vec<u8> = hex(value);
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
    let (configs, rolled_back_at) = (Some([("retention.ms".into(), "5".into())].into()), Some(SourceOffset(100)));
    assert_eq!(
        checkpoint,
        Checkpoint { position, map: checkpoint.map.clone(), groups, configs, rolled_back_at, ..fresh() }
    );
    let cutovers = [(None, CutoverMode::Failover), (Some("orders".into()), CutoverMode::Promote)];
    assert_eq!(log.ledger().resolve().unwrap().cutovers, Cutovers(cutovers.into()));
    let translated = [10, 100, 104, 107, 110, 120, 131].map(|offset| checkpoint.map.translate(SourceOffset(offset)));
    assert_eq!(translated.map(|found| found.target.0), [40, 60, 64, 66, 68, 85, 95]);
    assert_eq!(translated.map(|found| found.exact), [false, true, true, true, true, true, true]);
}

#[test]
fn a_start_and_a_placement_stay_readable() {
    let hex = |text: &str| {
        Vec::from_iter((0..text.len()).step_by(2).map(|i| u8::from_str_radix(&text[i..i + 2], 16).unwrap()))
    };
    let identity = hex("2a200a066f72646572731210000000000000000000000000000000011a0103220107");
    let starts = crate::start::positions::StartPositions::restore(&Identity::decode(&identity[..]).unwrap().starts);
    let of = |topic| starts.of(&orders(), TopicId(uuid::Uuid::from_u128(topic)));
    assert_eq!([of(1), of(2)], [Some(SourceOffset(7)), None]);

    for (fields, placement, taken_over_at) in [
        ("a80107b00101", Placement::Scattered, None),
        ("a80107b00108", Placement::Other(4), None),
        ("a80107b80107", Placement::Same, Some(SourceOffset(7))),
    ] {
        let bytes = [StoredCheckpoint::new(&fresh(), Vec::new()).encode_to_vec(), hex(fields)].concat();
        let expected = Checkpoint { began_at: Some(SourceOffset(7)), placement, taken_over_at, ..fresh() };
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
    let bytes = [&StoredCheckpoint::new(&fresh(), Vec::new()).encode_to_vec()[..], field].concat();
    let expected = Checkpoint { target_log, ..fresh() };

    assert_eq!(StoredCheckpoint::new(&expected, Vec::new()).encode_to_vec(), bytes);
    assert_eq!(StoredCheckpoint::decode(&bytes[..]).unwrap().restore(Vec::new()), Ok(expected));
}

#[test]
fn a_log_that_has_lost_all_its_records_is_whole_after_one_round_of_rewriting() {
    let (mut log, all) = (Log::default(), Cutovers([(None, CutoverMode::Promote)].into()));
    let identity = Identity { shards: 1, group: "g".into(), ..Identity::default() };
    let mut owner = Owner::claim(&mut log);
    owner.copy(40, false);
    owner.finish_round(&mut log);
    assert!(!owner.checkpoint.map.sealed().is_empty());

    log.entries.clear();
    owner.journal.rewrite(Some(&identity), &all, 0);
    owner.copy(0, false);
    owner.finish_round(&mut log);

    assert_eq!((log.checkpoint(), log.ledger().identity()), (Some(owner.checkpoint), Ok(Some(identity))));
    assert_eq!(log.ledger().resolve().unwrap().cutovers, all);
}

#[derive(Clone, Debug)]
enum Step {
    Claim,
    Copy(usize, i64, bool),
    Land(usize),
    Read(usize),
    Finish(usize),
    Compact,
}

fn step() -> impl Strategy<Value = Step> {
    // Owners are counted back from the latest.
    let owner = || prop_oneof![2 => Just(0), 1 => 1..4usize];
    prop_oneof![
        1 => Just(Step::Claim),
        4 => (owner(), 0..20i64, any::<bool>()).prop_map(|(owner, runs, prune)| Step::Copy(owner, runs, prune)),
        8 => owner().prop_map(Step::Land),
        8 => owner().prop_map(Step::Read),
        2 => owner().prop_map(Step::Finish),
        1 => Just(Step::Compact),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn readers_always_see_the_last_checkpoint_written_under_the_latest_claim(
        steps in prop::collection::vec(step(), 0..150),
    ) {
        let mut log = Log::default();
        let mut owners = VecDeque::from([Owner::claim(&mut log)]);
        let mut expected = None;
        for step in steps {
            let count = owners.len();
            let mut land = |owner: &mut Owner, log: &mut Log, latest: bool| {
                if owner.land(log) && latest {
                    expected = Some(owner.checkpoint.clone());
                }
            };
            match step {
                Step::Claim => owners.push_front(Owner::claim(&mut log)),
                Step::Copy(owner, runs, prune) => owners[owner % count].copy(runs, prune),
                Step::Land(owner) => land(&mut owners[owner % count], &mut log, owner % count == 0),
                Step::Read(owner) => owners[owner % count].read_one(&log),
                Step::Finish(owner) => for _ in 0..40 {
                    land(&mut owners[owner % count], &mut log, owner % count == 0);
                    owners[owner % count].read_one(&log);
                },
                Step::Compact => log.compact(),
            }
            prop_assert_eq!(&log.checkpoint(), &expected);
        }
    }

    #[test]
    fn a_damaged_checkpoint_is_an_error_or_a_checkpoint_but_never_absent(value in prop::collection::vec(any::<u8>(), 0..64)) {
        let mut log = Log::default();
        let key = Key::Checkpoint { partition: orders(), ownership: Ownership(0), slot: 0 };
        log.append(Write { key, value: Some(value.into()) });
        prop_assert!(log.ledger().resolve().map_or(true, |state| state.partitions.len() == 1));
    }
}
