//! Commits changing offsets for consumer groups on the source, and checks each commit that group sync makes on the
//! target.
//!
//! Group sync keeps a commit's metadata, so each commit made here has its source offset in the metadata. A commit on
//! the target is thus checked against the very commit that it translates, even if the group has been rewound since.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use anyhow::Result;
use fastrand::Rng;
use kampa_kafka::{Commit, Commits, TopicPartition};

use super::{
    audit::PartitionAudit,
    coordinators::{Coordinators, GroupCommits},
    load::PARTITIONS,
    reader::Audits,
    tasks::{PeriodicTask, wait},
};

/// The groups of each bridge. `head` commits the source's end, so it is often ahead of the copy. `slow` falls behind.
/// `roaming` commits random offsets.
const GROUP_KINDS: [&str; 3] = ["head", "slow", "roaming"];
const COMMIT_INTERVAL: Duration = Duration::from_secs(2);

/// A commit that was found on the target.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ObservedCommit {
    pub group: String,
    pub partition: TopicPartition,
    /// The offset of the source commit that this one translates, taken from the metadata.
    source: Option<i64>,
    /// The committed offset on the target.
    target: i64,
    /// Whether the copy was complete before the commit was made, so that it must be exact.
    pub settled: bool,
}

/// Whether an [`ObservedCommit`] puts its group in the right position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Correct,
    /// The group would skip its next record.
    Ahead,
    /// The group would not begin with its next record although the copy was complete, or the commit has lost its
    /// metadata.
    Inexact,
}

impl ObservedCommit {
    fn of(group: &str, partition: &TopicPartition, commit: &Commit, settled: bool) -> Self {
        let source = commit.metadata.split(' ').next().and_then(|offset| offset.parse().ok());
        Self { group: group.into(), partition: partition.clone(), source, target: commit.offset, settled }
    }

    /// The target's audit must end with one number more than the source's, so that a group at the end has a next record
    /// too.
    pub fn judge(&self, source: &PartitionAudit, target: &PartitionAudit) -> Verdict {
        match self.source.map(|offset| source.next_at(offset)) {
            Some(next) if target.skips(self.target, next) => Verdict::Ahead,
            Some(next) if !self.settled || target.next_at(self.target) == next => Verdict::Correct,
            _ => Verdict::Inexact,
        }
    }
}

/// Each commit found on the target, with the time when it was first seen.
type ObservedCommits = Arc<Mutex<BTreeMap<ObservedCommit, jiff::Timestamp>>>;

/// Chooses the next offsets that each group commits on the source.
struct CommitGenerator {
    group_commits: GroupCommits,
    source: Audits,
    random: Rng,
    round: u64,
}

impl CommitGenerator {
    fn step(&mut self) -> &GroupCommits {
        self.round += 1;
        for (group, commits) in &mut self.group_commits {
            for (TopicPartition { topic, partition }, commit) in commits {
                let end = self.source.inspect(topic, *partition, PartitionAudit::end);
                commit.offset = match group.rsplit('.').next() {
                    Some("head") => end,
                    Some("slow") => self.random.i64(commit.offset..=commit.offset + (end - commit.offset) / 8),
                    _ => self.random.i64(0..=end),
                };
                commit.metadata = format!("{} in round {}", commit.offset, self.round);
            }
        }
        &self.group_commits
    }
}

/// The groups of all bridges. One thread commits on the source, and another reads the commits on the target.
pub struct Groups {
    clusters: [Coordinators; 2],
    generator: Arc<Mutex<CommitGenerator>>,
    observed_commits: ObservedCommits,
    tasks: Vec<PeriodicTask>,
}

impl Groups {
    /// Starts one group of each kind for each bridge, which is given as its name and its topics.
    pub fn start(bridges: &[(String, [String; 2])], clusters: [Coordinators; 2], source: Audits, seed: u64) -> Self {
        let mut group_commits = BTreeMap::new();
        for (bridge, topics) in bridges {
            let partitions =
                topics.iter().flat_map(|topic| (0..PARTITIONS).map(|n| TopicPartition::new(topic.as_str(), n)));
            let commits: Commits = partitions.map(|partition| (partition, Commit::default())).collect();
            group_commits.extend(GROUP_KINDS.map(|kind| (format!("{bridge}.{kind}"), commits.clone())));
        }
        let names: Vec<String> = group_commits.keys().cloned().collect();
        let generator =
            Arc::new(Mutex::new(CommitGenerator { group_commits, source, random: Rng::with_seed(seed), round: 0 }));
        let observed_commits = ObservedCommits::default();
        let [source, target] = clusters.clone();
        let moved = generator.clone();
        let seen = observed_commits.clone();
        let tasks = vec![
            PeriodicTask::start(COMMIT_INTERVAL, move || source.commit(moved.lock().unwrap().step())),
            PeriodicTask::start(COMMIT_INTERVAL, move || record_commits(&seen, &target.read(&names), false)),
        ];
        Self { clusters, generator, observed_commits, tasks }
    }

    pub fn stop(&mut self) -> Result<()> {
        self.tasks.drain(..).try_for_each(PeriodicTask::stop)
    }

    /// Commits new offsets for every group once all records are copied, and waits until the target has each commit.
    pub fn settle(&self) -> Result<()> {
        let wanted = self.generator.lock().unwrap().step().clone();
        let [source, target] = &self.clusters;
        let names: Vec<String> = wanted.keys().cloned().collect();
        let arrived = |cluster: &Coordinators| {
            let found = cluster.read(&names);
            let mut late = Vec::new();
            for (group, commits) in &wanted {
                let metadata = |partition| Some(&found.get(group)?.get(partition)?.metadata);
                let stale = commits.iter().filter(|(partition, commit)| metadata(partition) != Some(&commit.metadata));
                late.extend(stale.map(|(partition, _)| format!("{group} in {partition}")));
            }
            if late.is_empty() { Ok(found) } else { Err(late) }
        };
        wait("the commits on the source", || arrived(source).inspect_err(|_| source.commit(&wanted)))?;
        let found = wait("the groups to follow", || arrived(target))?;
        record_commits(&self.observed_commits, &found, true);
        Ok(())
    }

    pub fn observed_commits(&self) -> BTreeMap<ObservedCommit, jiff::Timestamp> {
        self.observed_commits.lock().unwrap().clone()
    }
}

fn record_commits(observed_commits: &ObservedCommits, found: &GroupCommits, settled: bool) {
    let mut observed_commits = observed_commits.lock().unwrap();
    let now = jiff::Timestamp::now();
    for (group, commits) in found {
        for (partition, commit) in commits {
            observed_commits.entry(ObservedCommit::of(group, partition, commit, settled)).or_insert(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::audit::Payload, *};

    /// Numbers 0 to 3, with a gap on the source and a repeat on the target.
    fn judge(metadata: &str, offset: i64, settled: bool) -> Verdict {
        let [source, target] =
            [&[(0, 0), (1, 1), (5, 2), (6, 3)][..], &[(0, 0), (1, 1), (2, 2), (3, 1), (4, 2), (5, 3), (6, 4)]].map(
                |log| {
                    let mut audit = PartitionAudit::default();
                    for &(offset, number) in log {
                        audit.add(offset, Payload::Number(number));
                    }
                    audit
                },
            );
        let commit = Commit { offset, metadata: metadata.into() };
        ObservedCommit::of("g", &TopicPartition::new("t", 0), &commit, settled).judge(&source, &target)
    }

    #[test]
    fn a_group_is_ahead_once_it_is_past_the_last_copy_of_its_next_record() {
        assert_eq!(
            [0, 4, 5].map(|offset| judge("3", offset, false)),
            [Verdict::Correct, Verdict::Correct, Verdict::Ahead]
        );
        assert_eq!([6, 7].map(|offset| judge("7", offset, false)), [Verdict::Correct, Verdict::Ahead]);
    }

    #[test]
    fn after_the_faults_a_group_must_be_at_a_copy_of_its_next_record() {
        assert_eq!(
            [2, 3, 4].map(|offset| judge("3", offset, true)),
            [Verdict::Correct, Verdict::Inexact, Verdict::Correct]
        );
        assert_eq!(judge("", 0, false), Verdict::Inexact);
    }
}
