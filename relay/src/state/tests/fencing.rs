//! Readers see the last checkpoint of the rightful owner, whatever former owners write late and whenever compaction
//! runs.

use super::*;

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
fn a_former_owners_late_cutover_does_not_count_and_a_valid_one_outlives_its_owner() {
    let mut log = Log::default();
    let all = Cutovers([(None, CutoverMode::Promote)].into());
    let mut owners = [Owner::claim(&mut log), Owner::claim(&mut log)];
    for (owner, expected) in owners.iter_mut().zip([Cutovers::default(), all.clone()]) {
        owner.plan.record_cutovers(&all, 0);
        owner.copy(1, false);
        while !owner.unsent.is_empty() {
            owner.append_one(&mut log);
        }
        assert_eq!(log.replay().resolve().unwrap().cutovers, expected);
    }
    let mut later = Owner::claim(&mut log);
    later.copy(1, false);
    later.finish_round(&mut log);
    log.compact();
    assert_eq!(log.replay().resolve().unwrap().cutovers, all);
}

#[test]
fn changes_of_owner_leave_no_records_behind_after_compaction() {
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
fn a_log_that_has_lost_all_its_records_is_whole_after_one_round_of_rewriting() {
    let mut log = Log::default();
    let all = Cutovers([(None, CutoverMode::Promote)].into());
    let identity = Identity { shards: 1, group: "g".into(), ..Identity::default() };
    let mut owner = Owner::claim(&mut log);
    owner.copy(40, false);
    owner.finish_round(&mut log);
    assert!(!owner.checkpoint.map.sealed().is_empty());

    log.entries.clear();
    owner.plan.rewrite(Some(&identity), &all, 0);
    owner.copy(0, false);
    owner.finish_round(&mut log);

    assert_eq!((log.checkpoint(), log.replay().identity()), (Some(owner.checkpoint), Ok(Some(identity))));
    assert_eq!(log.replay().resolve().unwrap().cutovers, all);
}

#[derive(Clone, Debug)]
enum Step {
    Claim,
    Copy(usize, i64, bool),
    /// Sets or forgets some groups, and begins a round.
    Groups(usize, Vec<usize>, Option<i64>),
    Upgrade(usize),
    Rewrite(usize),
    Append(usize),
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
        6 => (owner(), prop::collection::vec(0..12usize, 1..6), prop::option::weighted(0.8, 0..1000i64))
            .prop_map(|(owner, groups, offset)| Step::Groups(owner, groups, offset)),
        1 => owner().prop_map(Step::Upgrade),
        1 => owner().prop_map(Step::Rewrite),
        8 => owner().prop_map(Step::Append),
        8 => owner().prop_map(Step::Read),
        6 => owner().prop_map(Step::Finish),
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
            let mut append_one = |owner: &mut Owner, log: &mut Log, latest: bool| {
                if owner.append_one(log) && latest {
                    expected = Some(owner.checkpoint.clone());
                }
            };
            match step {
                Step::Claim => owners.push_front(Owner::claim(&mut log)),
                Step::Copy(owner, runs, prune) => owners[owner % count].copy(runs, prune),
                Step::Groups(owner, groups, offset) => {
                    let owner = &mut owners[owner % count];
                    if owner.plan.is_read_back() {
                        owner.set_groups(groups, offset);
                        owner.copy(0, false);
                    }
                }
                Step::Upgrade(owner) => owners[owner % count].plan.upgrade_format(),
                Step::Rewrite(owner) => owners[owner % count].plan.rewrite(None, &Cutovers::default(), 0),
                Step::Append(owner) => append_one(&mut owners[owner % count], &mut log, owner % count == 0),
                Step::Read(owner) => owners[owner % count].read_one(&log),
                Step::Finish(owner) => for _ in 0..40 {
                    append_one(&mut owners[owner % count], &mut log, owner % count == 0);
                    owners[owner % count].read_one(&log);
                },
                Step::Compact => log.compact(),
            }
            prop_assert_eq!(&log.checkpoint(), &expected);
        }
    }
}
