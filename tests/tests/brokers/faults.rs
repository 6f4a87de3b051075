//! Failures of replicated clusters: the short run of the fault suite, of which `make soak` is the long one, and single
//! cases that it has found.

use kampa_kafka::{Commit, TopicPartition};
use kampa_tests::{
    ReplicatedCluster, block_on,
    faults::{self, Fault, Options},
    until,
};

#[test]
fn both_lanes_keep_their_promises_in_both_modes_through_every_kind_of_fault() {
    let report = faults::run(&Options::short().unwrap()).unwrap();

    println!("{report}");
    assert!(report.failures.is_empty(), "a promise was broken; see the report above");
    assert_eq!(report.faults.len(), Fault::all().len());
}

/// If group sync read an older commit, it would conclude that a consumer had made that commit, and would stop following
/// the group.
#[test]
fn a_new_coordinator_below_min_isr_is_never_read_behind_an_acknowledged_commit() {
    let cluster = ReplicatedCluster::start().unwrap();
    cluster.create_topic("orders", 1, &[]);
    // These names cover all three partitions of `__consumer_offsets`.
    let groups = ["g0", "g1", "g2"].map(String::from).to_vec();
    let partition = TopicPartition::new("orders", 0);
    let commit = |offset| {
        let commits = || [(partition.clone(), Commit { offset, metadata: String::new() })].into();
        cluster.commit_all(groups.iter().map(|group| (group.clone(), commits())).collect());
    };
    let readable_offsets = || {
        let answers = block_on(cluster.broker(3).admin().commits(groups.clone())).unwrap();
        let offsets: Vec<Option<i64>> =
            answers.into_values().flatten().map(|commits| Some(commits.get(&partition)?.offset)).collect();
        assert_eq!(offsets, vec![Some(2); offsets.len()]);
        offsets
    };
    commit(1);
    until("every replica", || cluster.is_fully_replicated(), |is_replicated| *is_replicated);

    // Broker 3 has the second commit, but has not yet been told of the high watermark that covers it.
    commit(2);
    cluster.signal(2, "KILL");
    cluster.restart(1, "KILL", || {
        until("the fencing", || cluster.broker(3).live_brokers(), |live| *live == [3]);
        until("a coordinator's answer", readable_offsets, |offsets| !offsets.is_empty());
    });

    until("every commit", readable_offsets, |offsets| offsets.len() == groups.len());
}

/// A former coordinator answers with an older commit, which group sync would take for a consumer's.
#[test]
fn a_coordinator_that_is_cut_off_from_its_controller_fails_its_check() {
    let cluster = ReplicatedCluster::start().unwrap();
    cluster.create_topic("orders", 1, &[]);
    // These names cover all three partitions of `__consumer_offsets`, so broker 1 coordinates one of them.
    let groups = ["g0", "g1", "g2"].map(String::from).to_vec();
    let partition = TopicPartition::new("orders", 0);
    let commits = |offset| {
        let commits = || [(partition.clone(), Commit { offset, metadata: String::new() })].into();
        Vec::from_iter(groups.iter().map(|group| (group.clone(), commits())))
    };
    let admin = cluster.broker(1).admin();
    let behind = |offset| {
        let answers = block_on(admin.commits(groups.clone())).unwrap();
        let is_behind = |group: &&String| !answers[*group].as_ref().is_ok_and(|read| read[&partition].offset == offset);
        Vec::from_iter(groups.iter().filter(is_behind).cloned())
    };
    let failing_the_check = || {
        let checks = block_on(admin.check_coordinators(groups.clone()));
        Vec::from_iter(checks.into_iter().filter(|(_, check)| check.is_err()).map(|(group, _)| group))
    };
    cluster.commit_all(commits(1));
    until("every replica", || cluster.is_fully_replicated(), |is_replicated| *is_replicated);
    until("the first commits", || behind(1), Vec::is_empty);
    assert_eq!(failing_the_check(), [""; 0]);

    cluster.link_to_controller(1).cut();
    until("the fencing", || cluster.is_fenced(1, 2) && cluster.is_fenced(1, 3), |is_fenced| *is_fenced);
    cluster.broker(2).commit_all(commits(2));

    let stale = behind(2);
    assert_eq!(stale.len(), 1, "{stale:?}");
    assert_eq!(failing_the_check(), stale);
    until("the new coordinator", || (failing_the_check(), behind(2)), |(_, behind)| behind.is_empty());
}
