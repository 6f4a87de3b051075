//! A record that is not as Kampa wrote it is an error, and never the absence of a checkpoint.

use kampa_crds::limits;

use super::*;
use crate::state::{record::PageId, replay, stored::StoredCheckpoint};

/// A log with a claim, some pages, a checkpoint with a group, and a cutover.
fn written() -> Log {
    let mut log = Log::default();
    let mut owner = Owner::claim(&mut log);
    owner.checkpoint.groups.insert("billing".into(), GroupPosition { moved: true, ..GroupPosition::default() });
    owner.plan.record_cutovers(&Cutovers([(None, CutoverMode::Failover)].into()), 5);
    owner.copy(20, false);
    owner.finish_round(&mut log);
    log
}

fn is_damaged(entries: Vec<Entry>) -> bool {
    replay(entries).is_err_and(|corrupt| matches!(corrupt.cause, Unreadable::Damaged(_)))
}

fn stored(checkpoint: &Checkpoint, pages: Vec<PageId>) -> Write {
    let key = Key::Checkpoint { partition: orders(), ownership: Ownership(0), slot: 0, format: Format::V1 };
    Write::put(key, &StoredCheckpoint::new(checkpoint, pages))
}

#[test]
fn a_value_that_is_cut_short_anywhere_is_damaged() {
    let entries = written().entries;
    for (index, entry) in entries.iter().enumerate() {
        let value = entry.value.clone().unwrap();
        for length in 0..value.len() {
            let mut cut = entries.clone();
            cut[index].value = Some(value.slice(..length));
            assert!(is_damaged(cut), "{:?} at {length}", entry.key);
        }
    }
}

#[test]
fn a_checkpoint_under_another_key_is_damaged_even_if_that_key_does_not_count() {
    let mut log = written();
    let value = log.entries.iter().rev().nth(1).unwrap().value.clone();
    Owner::claim(&mut log);
    log.append(Write {
        key: Key::Checkpoint { partition: orders(), ownership: Ownership(0), slot: 1, format: Format::V1 },
        value,
    });
    assert!(is_damaged(log.entries));
}

#[test]
fn a_missing_or_repeated_page_is_damage() {
    let mut entries = written().entries;
    assert!(entries.remove(1).key.unwrap().starts_with(b"kampa/1/page/"));
    assert!(is_damaged(entries));

    let mut log = Log::default();
    let id = PageId { ownership: 0, number: 0 };
    log.append(Write { key: Key::Page(id), value: Some(example_checkpoint().map.open().bytes().clone()) });
    log.append(stored(&example_checkpoint(), vec![id, id]));
    assert!(is_damaged(log.entries));
}

#[test]
fn an_offset_that_no_log_has_is_damage_but_a_group_may_commit_any() {
    let read = |checkpoint: Checkpoint| {
        let mut log = Log::default();
        log.append(stored(&checkpoint, Vec::new()));
        log.entries
    };
    for offset in [-1, i64::MAX] {
        assert!(is_damaged(read(Checkpoint { position: Position::at(SourceOffset(offset)), ..example_checkpoint() })));
        assert!(is_damaged(read(Checkpoint { source_end: SourceOffset(offset), ..example_checkpoint() })));
        assert!(is_damaged(read(Checkpoint {
            target_truncated_at: Some(TargetOffset(offset)),
            ..example_checkpoint()
        })));
    }
    let source = Some(Commit { offset: i64::MAX, ..Commit::default() });
    let groups =
        [("g".into(), GroupPosition { source, ours: vec![TargetOffset(i64::MAX)], ..GroupPosition::default() })].into();
    assert!(replay(read(Checkpoint { groups, ..example_checkpoint() })).is_ok());
}

#[test]
fn a_key_that_kampa_would_spell_otherwise_is_foreign() {
    for key in ["01/claim/a", "1/page/+1/0", "1/checkpoint/t/-1/0/0", "1/checkpoint/t/0/0/2", "1/other"] {
        assert_eq!(Key::decode(Some(format!("kampa/{key}").as_bytes())), Err(Unreadable::Foreign), "{key}");
    }
}

#[test]
fn an_identity_without_shards_is_damaged() {
    let mut log = Log::default();
    log.append(Write::put(Key::Identity("a".into()), &Identity::default()));
    assert!(log.replay().identity().is_err());
}

#[test]
fn an_owner_stops_at_a_damaged_value() {
    let mut log = written();
    let mut owner = Owner::claim(&mut log);
    log.append(Write { value: Some(Bytes::new()), ..stored(&example_checkpoint(), Vec::new()) });
    assert!(matches!(owner.plan.handle_entry(log.entries.last().unwrap()), Err(OwnershipLost::Corrupt(_))));
}

#[test]
fn a_release_that_knows_no_checksum_reads_the_same_message() {
    let value = stored(&example_checkpoint(), Vec::new()).value.unwrap();
    assert_eq!(StoredCheckpoint::decode(value), Ok(StoredCheckpoint::new(&example_checkpoint(), Vec::new())));
}

#[test]
fn the_largest_checkpoint_fits_a_record_of_one_mebibyte() {
    let mut checkpoint = example_checkpoint();
    let far = 1 << 50;
    checkpoint.groups.insert("g".repeat(limits::GROWN_GROUP_BYTES).into(), GroupPosition::default());
    checkpoint.configs = Some((0..40).map(|index| (format!("{index:040}"), "v".repeat(100))).collect());
    let pages = (0..2048).map(|number| PageId { ownership: far, number: far as u64 + number }).collect();
    // Pages are small in tests. A full one has 1,024 steps of at most four numbers.
    let open_page = 1024 * 4 * 9;
    let anchors_and_losses = 2 << 10;
    assert!(stored(&checkpoint, pages).value.unwrap().len() + open_page + anchors_and_losses < 1 << 20);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_damaged_checkpoint_is_an_error_or_a_checkpoint_but_never_absent(value in prop::collection::vec(any::<u8>(), 0..64)) {
        let mut log = Log::default();
        let key = Key::Checkpoint { partition: orders(), ownership: Ownership(0), slot: 0, format: Format::V1 };
        log.append(Write { key, value: Some(value.into()) });
        prop_assert!(log.replay().resolve().map_or(true, |state| state.partitions.len() == 1));
    }
}
