//! Has consumer groups follow their records. Each relay does so for the partitions that it owns.
//!
//! A round lists the groups (`listing`), reads both sides' commits, has the owners store what they are about to commit
//! (`room`, `steps`, `marks`), and commits.

mod listing;
pub mod marks;
mod size_limit;
pub mod steps;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use kampa_crds::{Reason, migration::CutoverMode};
use kampa_kafka::{Code, Commits, Error, Members, PerGroup, TopicPartition};
pub use listing::{gap, list, members, selected, unmovable, with_commits};
use marks::Sighting;
use steps::{Sightings, Step, is_failing_over, judge, plan};
use tokio::sync::Mutex;

use super::{
    context::SyncContext,
    mirror_maker,
    mirror_maker::Publisher,
    round::{RoundTiming, SyncOutcome, SyncTask, failed},
};
use crate::{
    config::internal_topics::{InternalTopic, InternalTopicKind},
    model::{
        checkpoint::{Checkpoint, GroupPosition},
        clock::Now,
        cutovers::Cutovers,
        problem::Problem,
    },
};

const BEHIND: &str = "skipped, as it has yet to read records from before spec.startFrom, which Kampa did not copy; its commit \
                      on the target, if it has one, is left as it is";

#[derive(Default)]
pub struct GroupSync {
    /// Held for a round, since a cutover makes rounds of its own.
    turn: Mutex<()>,
    checkpoints: Publisher,
}

/// Syncs the groups from the source or, for the topics of a failover, from what was last read of it.
/// In the topics that are `ending`, every position is committed again.
pub async fn round(
    context: &SyncContext,
    group_sync: &GroupSync,
    ending: &Cutovers,
    notes: &mut Vec<Problem>,
) -> Result<SyncOutcome, Problem> {
    let config = &context.config;
    let _turn = group_sync.turn.lock().await;
    if context.shard_table.numbers().is_empty() {
        return Ok(SyncOutcome::NotOurs);
    }
    notes.extend(left_out(context).await);
    let total = config.spec.cutover.as_ref().is_some_and(|it| it.mode == CutoverMode::Failover && it.topics.is_empty());
    if context.shard_table.read(|assigned| assigned.shards.values().all(|shard| shard.cutovers.is_total())) {
        notes.extend(still_unmovable(context).await);
        // What the last round could not do stays undone, so it stays told.
        return match context.results.lock().rounds.get(&SyncTask::Groups).map(|round| round.verdict.clone()) {
            Some(failure @ SyncOutcome::Failed(_)) => Ok(failure),
            _ => Ok(SyncOutcome::Done("all topics are cut over, so the groups are no longer followed".into())),
        };
    }
    let begun = Now::read();
    let troubled = context.shard_table.read(|assigned| assigned.troubled_shards());
    let mut sync = Pass { context, checkpoints: &group_sync.checkpoints, ending, notes, failure: None };
    for (shard, problem) in &troubled {
        sync.fail(Problem::warning(Reason::SyncFailed, format!("no group is synced in shard {shard}, as {problem}")));
    }
    let mut source = sync.remembered().await;
    if !total {
        match sync.read_source().await {
            Ok(None) => return Ok(SyncOutcome::NotYet),
            Ok(Some(read)) => {
                read.into_iter().for_each(|(group, commits)| source.entry(group).or_default().extend(commits))
            }
            Err(problem) => sync.failure = Some(problem),
        }
    }
    for commits in source.values_mut() {
        commits.retain(|name, _| !troubled.contains_key(&config.shard_of(name)));
    }
    let verdict = sync.follow(source).await;
    let verdict = sync.failure.map_or(verdict, Err);
    if matches!(verdict, Ok(SyncOutcome::Done(_))) {
        context.results.lock().last_group_sync = Some(RoundTiming { begun, ended: Now::read() });
    }
    verdict
}

/// The groups that a cutover of all topics could not move. Without a source, they are those of the last round.
async fn still_unmovable(context: &SyncContext) -> Vec<Problem> {
    let SyncContext { config, source, source_probe, .. } = context;
    if source_probe.result().is_answering()
        && let Ok(list) = list(config, source).await
    {
        return unmovable(source, &list, |topic| config.topics.selects(topic)).await.into_values().collect();
    }
    let notes = context.results.lock().rounds.get(&SyncTask::Groups).map(|round| round.notes.clone());
    notes.into_iter().flatten().filter(|note| note.reason == Reason::GroupTypeUnsupported).collect()
}

/// The groups that a cutover has left alone.
async fn left_out(context: &SyncContext) -> BTreeSet<Problem> {
    let of_checkpoint = |checkpoint: &Checkpoint| {
        let note = |(group, mark): (&Arc<str>, &GroupPosition)| {
            let (reason, message) = match &mark.source {
                _ if mark.moved => {
                    (Reason::GroupMoved, "it had moved before the cutover, which left its commits alone")
                }
                Some(source) if marks::is_behind(checkpoint, source) => (Reason::GroupBehindTakeover, BEHIND),
                _ => return None,
            };
            Some(Problem::warning(reason, message).of_group(group))
        };
        Vec::from_iter(checkpoint.groups.iter().filter_map(note))
    };
    let notes = context.owners.visit(move |owner| BTreeSet::from_iter(owner.frozen().flat_map(of_checkpoint)));
    notes.await.into_iter().flatten().collect()
}

struct Pass<'a> {
    context: &'a SyncContext,
    checkpoints: &'a Publisher,
    ending: &'a Cutovers,
    notes: &'a mut Vec<Problem>,
    /// The first thing that went wrong. The other groups go on.
    failure: Option<Problem>,
}

impl Pass<'_> {
    fn fail(&mut self, problem: Problem) {
        self.failure.get_or_insert_with(|| problem.clone());
        self.notes.push(problem);
    }

    /// Keeps the groups that were answered for.
    fn answered<T>(&mut self, doing: &'static str, answers: PerGroup<T>) -> BTreeMap<String, T> {
        let mut keep = |(group, answer): (String, Result<T, Error>)| {
            let problem = match answer {
                Ok(answer) => return Some((group, answer)),
                Err(error) => failed(doing)(error).of_group(&group),
            };
            self.fail(problem);
            None
        };
        answers.into_iter().filter_map(&mut keep).collect()
    }

    /// The source's commits in the partitions that are failing over, as they were last read.
    async fn remembered(&self) -> BTreeMap<String, Commits> {
        let config = self.context.config.clone();
        let visit = self.context.owners.visit(move |owner| {
            let mut found = Vec::new();
            for (name, partition) in owner.live().filter(|(name, _)| is_failing_over(&config, name)) {
                let marks = partition.checkpoint.iter().flat_map(|checkpoint| &checkpoint.groups);
                let marks =
                    marks.filter(|(group, _)| config.groups.as_ref().is_some_and(|selection| selection.selects(group)));
                found.extend(
                    marks.filter_map(|(group, mark)| Some((group.to_string(), name.clone(), mark.source.clone()?))),
                );
            }
            found
        });
        let mut groups: BTreeMap<String, Commits> = BTreeMap::new();
        for (group, partition, commit) in visit.await.into_iter().flatten() {
            groups.entry(group).or_default().insert(partition, commit);
        }
        groups
    }

    /// The selected groups' commits in this relay's other partitions, once it is known which those are.
    async fn read_source(&mut self) -> Result<Option<BTreeMap<String, Commits>>, Problem> {
        let SyncContext { config, shard_table, topology_feed, source, owners, .. } = self.context;
        let Some(topology) = topology_feed.latest() else { return Ok(None) };
        let (list, excess) = listing::followed(self.context).await?;
        self.failure = excess.or(self.failure.take());
        if let Some(gap) = gap(&list) {
            self.fail(gap);
        }
        let unmovable = unmovable(source, &list, |topic| config.topics.selects(topic)).await;
        self.notes.extend(unmovable.values().cloned());
        let answers = source.commits(with_commits(&list)).await;
        let answers = answers.map_err(failed("read the source's commits"))?;
        let unanswered: BTreeSet<String> =
            answers.iter().filter(|(_, it)| it.is_err()).map(|(group, _)| group.clone()).collect();
        let mut groups = self.answered("read its commits on the source", answers);
        if unanswered.is_empty() && unmovable.is_empty() && groups.values().all(Commits::is_empty) {
            let message =
                "no selected group has a commit on the source; check spec.groups, and the right to describe groups";
            self.failure.get_or_insert(Problem::warning(Reason::NoGroupsMatched, message));
        }
        let shards = shard_table.numbers();
        for commits in groups.values_mut() {
            commits.retain(|it, _| {
                topology.contains(it) && shards.contains(&config.shard_of(it)) && !is_failing_over(config, it)
            });
        }
        groups.retain(|_, commits| !commits.is_empty());

        let (read, config) = (Arc::new(groups), config.clone());
        let present = read.clone();
        let forget = owners.visit(move |owner| {
            for (name, partition) in
                owner.live().filter(|(name, _)| topology.contains(name) && !is_failing_over(&config, name))
            {
                let is_gone = |group: &str| {
                    !unanswered.contains(group) && present.get(group).is_none_or(|it| !it.contains_key(name))
                };
                partition.dirty |=
                    partition.checkpoint.as_mut().is_some_and(|it| marks::forget(it, is_gone, Now::read()));
            }
        });
        forget.await;
        Ok(Some(Arc::unwrap_or_clone(read)))
    }

    async fn follow(&mut self, mut source: BTreeMap<String, Commits>) -> Result<SyncOutcome, Problem> {
        let SyncContext { config, target, owners, .. } = self.context;
        let read_at = Now::read().instant;
        // Members first: a group that has none now cannot have committed unseen by the time its commits are read.
        // One that is missing from the listing comes to no harm: a broker refuses a commit while a group has members.
        let mut listed = target.list_groups().await.map_err(failed("list the target's groups"))?;
        listed.groups.retain(|group, _| source.contains_key(group));
        let described = members(target, &listed).await.map_err(failed("describe the target's groups"))?;
        source.retain(|group, _| described.get(group).is_none_or(Result::is_ok));
        let active = self.answered("describe it on the target", described);
        let found =
            target.commits(source.keys().cloned().collect()).await.map_err(failed("read the target's commits"))?;
        let mut sightings = Sightings::new();
        for (name, mut found) in self.answered("read its commits on the target", found) {
            let group: Arc<str> = name.as_str().into();
            for (partition, commit) in source.get(&name).into_iter().flatten() {
                let sighting = Sighting {
                    group: group.clone(),
                    source: commit.clone(),
                    target: found.remove(&config.target_of(partition)),
                    renews: self.ending.of(&partition.topic).is_some(),
                };
                sightings.entry(partition.clone()).or_default().push(sighting);
            }
        }

        let sightings = self.admit(sightings).await;

        // A group that has moved in one partition has moved in all.
        let (sightings, shared) = (Arc::new(sightings), config.clone());
        let judged = sightings.clone();
        let mut judge = owners.visit(move |owner| judge(owner, &judged, read_at, &shared, Now::read())).await;
        self.notes.extend(judge.iter_mut().flat_map(|it| std::mem::take(&mut it.held)));
        let (expected, waiting) = (judge.iter().map(|it| it.usable).sum::<usize>(), judge.iter().any(|it| it.waiting));
        let moved = judge.into_iter().flat_map(|it| it.moved).chain(active.keys().map(|group| group.as_str().into()));
        let (moved, shared): (BTreeSet<Arc<str>>, _) = (moved.collect(), config.clone());
        let steps: Vec<Step> = owners
            .store(move |owner| plan(owner, &sightings, read_at, &moved, &shared, Now::read()))
            .await
            .into_iter()
            .flatten()
            .collect();

        self.commit(&steps).await?;
        self.publish(&steps).await?;
        let (synced, mut skipped) = self.note(&steps, &active);
        skipped += self.notes.iter().filter(|note| note.reason == Reason::GroupTypeUnsupported).count();

        Ok(if waiting || steps.len() < expected {
            SyncOutcome::NotYet
        } else {
            SyncOutcome::Done(format!("groups in sync: {synced}; skipped: {skipped}"))
        })
    }

    /// Leaves out the sightings that their partitions have no room for.
    async fn admit(&mut self, sightings: Sightings) -> Sightings {
        let shared = Arc::new(sightings);
        let sightings = shared.clone();
        let crowded = self.context.owners.visit(move |owner| {
            let mut crowded = Vec::new();
            for (name, partition) in owner.live() {
                let Some(sighted) = sightings.get(name) else { continue };
                // A partition can get its first checkpoint before the round ends.
                let mut first = Checkpoint::new(Default::default(), Default::default(), Default::default(), 0);
                let checkpoint = partition.checkpoint.as_mut().unwrap_or(&mut first);
                let mut refused = size_limit::crowded_out(checkpoint, sighted, Now::read());
                if !refused.is_empty() && size_limit::make(checkpoint, sighted) {
                    (refused, partition.dirty) = (size_limit::crowded_out(checkpoint, sighted, Now::read()), true);
                }
                crowded.extend(
                    size_limit::refusal(&refused, sighted.len()).map(|problem| (name.clone(), refused, problem)),
                );
            }
            crowded
        });
        let crowded = crowded.await;
        let mut sightings = Arc::unwrap_or_clone(shared);
        for (name, refused, problem) in crowded.into_iter().flatten() {
            self.fail(problem.of(&name));
            sightings.entry(name).or_default().retain(|it| !refused.contains(&it.group));
        }
        sightings
    }

    async fn commit(&mut self, steps: &[Step]) -> Result<(), Problem> {
        let mut commits: BTreeMap<String, Commits> = BTreeMap::new();
        for (step, commit) in steps.iter().filter_map(|step| Some((step, step.commit()?))) {
            commits.entry(step.sighting.group.to_string()).or_default().insert(step.partition.clone(), commit.clone());
        }
        let SyncContext { config, target, .. } = self.context;
        let renamed =
            |commits: &Commits| commits.iter().map(|(it, commit)| (config.target_of(it), commit.clone())).collect();
        let renamed = commits.iter().map(|(group, commits)| (group.clone(), renamed(commits))).collect();
        let mut outcomes = target.commit(renamed).await.map_err(failed("commit on the target"))?;
        // A member has joined just now. The next round finds it.
        outcomes.retain(|_, outcome| {
            !outcome
                .as_ref()
                .is_err_and(|error| matches!(error.code, Code::UnknownMemberId | Code::RebalanceInProgress))
        });
        let made = self.answered("commit on the target", outcomes);
        let mut confirmed: BTreeMap<TopicPartition, Vec<_>> = BTreeMap::new();
        for (group, commits) in commits.into_iter().filter(|(group, _)| made.contains_key(group)) {
            commits
                .into_iter()
                .for_each(|(partition, commit)| confirmed.entry(partition).or_default().push((group.clone(), commit)));
        }
        self.context.owners.visit(move |owner| steps::confirm(owner, &confirmed)).await;
        Ok(())
    }

    async fn publish(&self, steps: &[Step]) -> Result<(), Problem> {
        let SyncContext { config, .. } = self.context;
        let Some(topic) = InternalTopic::of(config, InternalTopicKind::GroupCheckpoints) else {
            return Ok(());
        };
        let all = !self.checkpoints.is_warm().await;
        let message = |step: &Step| {
            let place = step.place.as_ref().filter(|_| all || step.changed)?;
            Some(mirror_maker::checkpoint(
                &step.sighting.group,
                &config.target_of(&step.partition),
                step.sighting.source.offset,
                &place.commit,
            ))
        };
        let messages: Vec<_> = steps.iter().filter_map(message).collect();
        self.checkpoints.publish(self.context, topic, &messages).await.map_err(failed("write group checkpoints"))
    }

    /// Notes the groups that are not exactly in sync. Returns how many are followed, and how many are skipped.
    fn note(&mut self, steps: &[Step], active: &BTreeMap<String, Members>) -> (usize, usize) {
        let mut groups: BTreeMap<&str, Option<(Reason, &str)>> = BTreeMap::new();
        for Step { sighting, place, moved, .. } in steps {
            let note = match place {
                None if active.contains_key(&*sighting.group) => {
                    Some((Reason::GroupActive, "skipped, as it has members on the target"))
                }
                None if !moved => Some((Reason::GroupBehindTakeover, BEHIND)),
                None => Some((
                    Reason::GroupMoved,
                    "skipped, as it has moved to the target; `kampa offsets reset --group` has it followed again",
                )),
                Some(place) if !place.exact => Some((
                    Reason::GroupApproximate,
                    "it is behind the exact part of the offset map, and would repeat records",
                )),
                Some(_) => None,
            };
            let noted = groups.entry(&sighting.group).or_default();
            *noted = noted.or(note);
        }
        let notes = groups.iter().filter_map(|(group, note)| {
            note.map(|(reason, message)| Problem::warning(reason, message).of_group(group))
        });
        self.notes.extend(notes);
        let skipped = groups.values().flatten().filter(|(reason, _)| *reason != Reason::GroupApproximate).count();
        (groups.len() - skipped, skipped)
    }
}
