//! In format 2 a round writes only the groups that have changed, and the pages that hold them stay few.

use super::*;
use crate::state::{record::PageId, replay};

/// An owner that has stored this many groups in format 2.
fn owner_of(groups: usize, log: &mut Log) -> Owner {
    let mut owner = Owner::claim(log);
    owner.plan.upgrade_format();
    owner.set_groups(0..groups, Some(1));
    store(&mut owner, log);
    owner
}

/// Runs a whole round. Returns the size of the group pages that it has written.
fn store(owner: &mut Owner, log: &mut Log) -> usize {
    owner.copy(0, false);
    let pages = owner.unsent.iter().filter(|write| matches!(write.key, Key::GroupPage(_)));
    let bytes = pages.filter_map(|write| write.value.as_ref()).map(Bytes::len).sum();
    owner.finish_round(log);
    bytes
}

fn count_keys(log: &Log, prefix: &str) -> usize {
    log.entries.iter().filter(|entry| entry.key.as_ref().unwrap().starts_with(prefix.as_bytes())).count()
}

#[test]
fn idle_groups_are_not_written_again_by_their_owner_or_by_the_next() {
    let mut log = Log::default();
    let first = owner_of(5000, &mut log);
    let run_rounds = |mut owner: Owner, log: &mut Log| {
        for _ in 0..3 {
            owner.copy(1, false);
            let bytes: usize = owner.unsent.iter().filter_map(|write| write.value.as_ref()).map(Bytes::len).sum();
            assert!(bytes < 200, "{bytes}");
            owner.finish_round(log);
        }
        assert_eq!(log.checkpoint(), Some(owner.checkpoint));
    };

    run_rounds(first, &mut log);
    run_rounds(Owner::claim(&mut log), &mut log);
}

#[test]
fn busy_groups_cost_the_same_beside_idle_ones_as_alone() {
    let cost = |idle: usize| {
        let mut log = Log::default();
        let mut owner = owner_of(10 + idle, &mut log);
        let mut costs = Vec::new();
        for offset in 2..40 {
            owner.set_groups(0..10, Some(offset));
            costs.push(store(&mut owner, &mut log));
        }
        // The first change may retire the page that the busy groups shared with the idle ones.
        costs.split_off(1)
    };

    for idle in [1, 10, 1000] {
        assert_eq!(cost(idle), cost(0), "{idle}");
    }
}

#[test]
fn groups_that_change_one_at_a_time_leave_few_pages_and_are_each_written_a_few_times() {
    let mut log = Log::default();
    let mut owner = owner_of(0, &mut log);
    owner.set_groups(0..500, Some(1));
    let all_at_once = store(&mut owner, &mut log);

    let mut one_at_a_time = 0;
    for number in 0..500 {
        owner.set_groups([number], Some(2));
        one_at_a_time += store(&mut owner, &mut log);
        log.compact();
        assert!(count_keys(&log, "kampa/2/groups/") <= 24);
    }

    assert!(one_at_a_time < 8 * all_at_once, "{one_at_a_time} against {all_at_once}");
    assert_eq!(log.checkpoint(), Some(owner.checkpoint));
}

#[test]
fn groups_that_come_and_go_leave_nothing_behind() {
    let mut log = Log::default();
    let mut owner = owner_of(20, &mut log);
    for number in 0..300 {
        owner.set_groups([number], None);
        owner.set_groups([number + 20], Some(1));
        store(&mut owner, &mut log);
        log.compact();
        assert_eq!(log.checkpoint().as_ref(), Some(&owner.checkpoint));
        assert!(log.entries.iter().map(|entry| entry.value.as_ref().unwrap().len()).sum::<usize>() < 3000);
    }

    owner.set_groups(300..320, None);
    store(&mut owner, &mut log);
    store(&mut owner, &mut log);
    log.compact();
    assert_eq!(count_keys(&log, "kampa/2/groups/"), 0);
}

#[test]
fn no_page_comes_near_the_size_that_a_broker_refuses() {
    let mut log = Log::default();
    let owner = owner_of(40_000, &mut log);

    assert!(log.entries.iter().all(|entry| entry.value.as_ref().unwrap().len() < 300 << 10));
    assert_eq!(log.checkpoint(), Some(owner.checkpoint));
}

#[test]
fn a_partition_without_groups_stays_in_format_1() {
    let mut log = Log::default();
    owner_of(0, &mut log);

    assert_eq!(count_keys(&log, "kampa/2/"), 0);
}

#[test]
fn an_upgrade_leaves_no_checkpoint_of_format_1_and_a_deleted_checkpoint_leaves_no_page() {
    let mut log = Log::default();
    let mut owner = Owner::claim(&mut log);
    owner.set_groups(0..3, Some(1));
    for round in 0..4 {
        if round == 2 {
            assert_eq!(count_keys(&log, "kampa/2/"), 0);
            owner.plan.upgrade_format();
        }
        store(&mut owner, &mut log);
    }
    log.compact();
    assert_eq!(count_keys(&log, "kampa/1/checkpoint/"), 0);

    owner.plan.delete_checkpoint(&orders());
    for write in owner.plan.begin_round(std::iter::empty()) {
        log.append(write);
        assert!(log.checkpoint().is_none_or(|checkpoint| checkpoint == owner.checkpoint));
    }
    log.compact();
    assert_eq!(count_keys(&log, "kampa/2/"), 0);
}

#[test]
fn groups_are_whole_again_after_a_log_has_lost_its_records() {
    let mut log = Log::default();
    let mut owner = owner_of(30, &mut log);

    log.entries.clear();
    owner.plan.rewrite(None, &Cutovers::default(), 0);
    store(&mut owner, &mut log);

    assert_eq!(log.checkpoint(), Some(owner.checkpoint));
}

#[test]
fn a_group_page_that_is_missing_cut_short_repeated_or_listed_in_format_1_is_damage() {
    let is_damaged = |entries| replay(entries).is_err_and(|corrupt| matches!(corrupt.cause, Unreadable::Damaged(_)));
    let written = || {
        let mut log = Log::default();
        owner_of(3, &mut log);
        log
    };
    let mut entries = written().entries;
    let page = entries.remove(1);
    assert!(is_damaged(entries));

    let value = page.value.unwrap();
    for length in 0..value.len() {
        let mut entries = written().entries;
        entries[1].value = Some(value.slice(..length));
        assert!(is_damaged(entries), "at {length}");
    }

    let id = PageId { ownership: 0, number: 0 };
    for (format, ids) in [(Format::V2, vec![id, id]), (Format::V1, vec![id])] {
        let mut log = written();
        let key = Key::Checkpoint { partition: orders(), ownership: Ownership(0), slot: 1, format };
        log.append(Write::put(key, &StoredCheckpoint::with_group_pages(&example_checkpoint(), Vec::new(), ids)));
        assert!(is_damaged(log.entries), "{format:?}");
    }
}
