//! Moves consumer groups about on the source, and judges each place that they are seen to have on the target.
//!
//! A commit's metadata is kept by the copy, so each one made here has its source offset there. A commit on the target
//! is thus judged against the very commit that it translates, even if the group has been rewound since.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use anyhow::Result;
use fastrand::Rng;
use kampa_kafka::{Commit, Commits, TopicPartition};

use super::{
    coordinators::{Coordinators, Places},
    load::PARTITIONS,
    pace::{Routine, wait},
    reader::Tallies,
    tally::Tally,
};

/// `head` is at the source's end, so often ahead of the copy. `slow` falls behind. `roaming` jumps back and forth.
const HABITS: [&str; 3] = ["head", "slow", "roaming"];
const PAUSE: Duration = Duration::from_secs(2);

/// A commit that was found on the target.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sighting {
    pub group: String,
    pub partition: TopicPartition,
    source: Option<i64>,
    target: i64,
    /// Whether the copy was complete before the commit was made, so that it must be exact.
    pub settled: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Right,
    /// The group would never read its next record.
    Ahead,
    /// The group would not begin with it.
    Inexact,
}

impl Sighting {
    fn of(group: &str, partition: &TopicPartition, commit: &Commit, settled: bool) -> Self {
        let source = commit.metadata.split(' ').next().and_then(|offset| offset.parse().ok());
        Self { group: group.into(), partition: partition.clone(), source, target: commit.offset, settled }
    }

    /// The target's tally must end with one number more than the source's, for a group at the end to be before.
    pub fn judge(&self, source: &Tally, target: &Tally) -> Place {
        match self.source.map(|offset| source.next_at(offset)) {
            Some(next) if target.skips(self.target, next) => Place::Ahead,
            Some(next) if !self.settled || target.next_at(self.target) == next => Place::Right,
            _ => Place::Inexact,
        }
    }
}

/// Each sighting, with when it was first made.
type Sightings = Arc<Mutex<BTreeMap<Sighting, jiff::Timestamp>>>;

struct Mover {
    places: Places,
    source: Tallies,
    random: Rng,
    round: u64,
}

impl Mover {
    fn step(&mut self) -> &Places {
        self.round += 1;
        for (group, commits) in &mut self.places {
            for (TopicPartition { topic, partition }, commit) in commits {
                let end = self.source.look(topic, *partition, Tally::end);
                commit.offset = match group.rsplit('.').next() {
                    Some("head") => end,
                    Some("slow") => self.random.i64(commit.offset..=commit.offset + (end - commit.offset) / 8),
                    _ => self.random.i64(0..=end),
                };
                commit.metadata = format!("{} in round {}", commit.offset, self.round);
            }
        }
        &self.places
    }
}

pub struct Groups {
    clusters: [Coordinators; 2],
    mover: Arc<Mutex<Mover>>,
    sightings: Sightings,
    routines: Vec<Routine>,
}

impl Groups {
    /// Gives each bridge, by its name and its topics, a group of each habit.
    pub fn start(bridges: &[(String, [String; 2])], clusters: [Coordinators; 2], source: Tallies, seed: u64) -> Self {
        let mut places = BTreeMap::new();
        for (bridge, topics) in bridges {
            let partitions = topics.iter().flat_map(|it| (0..PARTITIONS).map(|n| TopicPartition::new(it.as_str(), n)));
            let commits: Commits = partitions.map(|partition| (partition, Commit::default())).collect();
            places.extend(HABITS.map(|habit| (format!("{bridge}.{habit}"), commits.clone())));
        }
        let names: Vec<String> = places.keys().cloned().collect();
        let mover = Arc::new(Mutex::new(Mover { places, source, random: Rng::with_seed(seed), round: 0 }));
        let (sightings, [source, target]) = (Sightings::default(), clusters.clone());
        let (moved, seen) = (mover.clone(), sightings.clone());
        let routines = vec![
            Routine::start(PAUSE, move || source.commit(moved.lock().unwrap().step())),
            Routine::start(PAUSE, move || note(&seen, &target.read(&names), false)),
        ];
        Self { clusters, mover, sightings, routines }
    }

    pub fn stop(&mut self) -> Result<()> {
        self.routines.drain(..).try_for_each(Routine::stop)
    }

    /// Moves every group once more, now that all is copied, and waits for each to follow.
    pub fn settle(&self) -> Result<()> {
        let (wanted, [source, target]) = (self.mover.lock().unwrap().step().clone(), &self.clusters);
        let names: Vec<String> = wanted.keys().cloned().collect();
        let arrived = |cluster: &Coordinators| {
            let (found, mut late) = (cluster.read(&names), Vec::new());
            for (group, commits) in &wanted {
                let metadata = |partition| Some(&found.get(group)?.get(partition)?.metadata);
                let stale = commits.iter().filter(|(partition, commit)| metadata(partition) != Some(&commit.metadata));
                late.extend(stale.map(|(partition, _)| format!("{group} in {partition}")));
            }
            if late.is_empty() { Ok(found) } else { Err(late) }
        };
        wait("the commits on the source", || arrived(source).inspect_err(|_| source.commit(&wanted)))?;
        let found = wait("the groups to follow", || arrived(target))?;
        note(&self.sightings, &found, true);
        Ok(())
    }

    pub fn sightings(&self) -> BTreeMap<Sighting, jiff::Timestamp> {
        self.sightings.lock().unwrap().clone()
    }
}

fn note(sightings: &Sightings, found: &Places, settled: bool) {
    let (mut sightings, now) = (sightings.lock().unwrap(), jiff::Timestamp::now());
    for (group, commits) in found {
        for (partition, commit) in commits {
            sightings.entry(Sighting::of(group, partition, commit, settled)).or_insert(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::tally::Entry, *};

    /// Numbers 0 to 3, with a gap on the source and a repeat on the target.
    fn judge(metadata: &str, offset: i64, settled: bool) -> Place {
        let [source, target] =
            [&[(0, 0), (1, 1), (5, 2), (6, 3)][..], &[(0, 0), (1, 1), (2, 2), (3, 1), (4, 2), (5, 3), (6, 4)]].map(
                |log| {
                    let mut tally = Tally::default();
                    log.iter().for_each(|&(offset, number)| tally.add(offset, Entry::Number(number)));
                    tally
                },
            );
        let commit = Commit { offset, metadata: metadata.into() };
        Sighting::of("g", &TopicPartition::new("t", 0), &commit, settled).judge(&source, &target)
    }

    #[test]
    fn a_group_is_ahead_once_it_is_past_the_last_copy_of_its_next_record() {
        assert_eq!([0, 4, 5].map(|offset| judge("3", offset, false)), [Place::Right, Place::Right, Place::Ahead]);
        assert_eq!([6, 7].map(|offset| judge("7", offset, false)), [Place::Right, Place::Ahead]);
    }

    #[test]
    fn after_the_faults_a_group_must_be_at_a_copy_of_its_next_record() {
        assert_eq!([2, 3, 4].map(|offset| judge("3", offset, true)), [Place::Right, Place::Inexact, Place::Right]);
        assert_eq!(judge("", 0, false), Place::Inexact);
    }
}
