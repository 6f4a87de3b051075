//! Runs the steps of a cutover. It reads the source and the state topic, runs rounds of group sync, and has the shards'
//! owners record the cutover.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::{Reason, condition::Phase, migration::CutoverMode, timers};
use kampa_kafka::{Admin, Error, OffsetSpec, TopicPartition};
use parking_lot::Mutex;

use super::{
    gate,
    gate::{Gate, SourceActivity},
};
use crate::{
    cluster::{topology_feed::TopologyFeed, watermarks, watermarks::WatermarkFeed},
    config::BridgeConfig,
    model::{
        clock::Now,
        cutovers::Cutovers,
        problem::Problem,
        topology::{Topic, Topology},
    },
    shard::{handle::OwnerHandles, table::ShardTable},
    state::follower::{FollowedState, StateFollower},
    sync::{
        context::SyncContext,
        groups::{listing, task::GroupSync},
        round::{SyncOutcome, SyncRound, SyncTask},
    },
};

const ATTEMPT_INTERVAL: Duration = Duration::from_millis(500);
/// The quiet period of a cutover that was removed from the spec after some shards had recorded it.
const DEFAULT_QUIET_PERIOD: Duration = Duration::from_secs(10);
/// How long an attempt waits for the owners to check their target partitions, and how often it looks.
const TARGET_CHECK_TIMEOUT: Duration = Duration::from_secs(5);
const TARGET_CHECK_INTERVAL: Duration = Duration::from_millis(50);

/// The handles that a cutover uses. Each step fails with what the cutover is waiting for.
pub struct CutoverDriver<'a> {
    pub config: &'a Arc<BridgeConfig>,
    pub source: &'a Admin,
    pub topology_feed: &'a TopologyFeed,
    pub target_watermarks: &'a WatermarkFeed,
    pub shard_table: &'a ShardTable,
    pub owners: &'a OwnerHandles,
    /// A cutover runs rounds of group sync of its own.
    pub sync: &'a SyncContext,
    pub group_sync: &'a GroupSync,
    /// What the last attempt was waiting for, which status reports.
    pub blocker: &'a Mutex<Option<Problem>>,
}

impl CutoverDriver<'_> {
    /// Attempts each cutover that a shard here has yet to record. Never returns.
    pub async fn run(&self) {
        let mut gate = Gate::default();
        let mut follower = StateFollower::default();
        loop {
            let (pending, is_settled) = self.shard_table.read(|assigned| {
                let pending = if assigned.is_ready_for_sync() {
                    assigned.pending_cutovers(self.config)
                } else {
                    Cutovers::default()
                };
                (pending, assigned.is_settled())
            });
            let blocker = if pending.0.values().any(|mode| *mode == CutoverMode::Failover) {
                self.fail_over(pending).await.err()
            } else if is_settled && !pending.is_empty() {
                self.promote(&mut gate, &mut follower, pending).await.err()
            } else {
                // Dropping the follower stops it from reading the state topic.
                follower = StateFollower::default();
                None
            };
            *self.blocker.lock() = blocker;
            tokio::time::sleep(ATTEMPT_INTERVAL).await;
        }
    }

    /// A shard that cannot store anything is left for a later attempt, which can sync its groups first.
    async fn fail_over(&self, mut pending: Cutovers) -> Result<(), Problem> {
        let begun = Instant::now();
        pending.0.retain(|_, mode| *mode == CutoverMode::Failover);
        let troubled = loop {
            let troubled = self.shard_table.read(|assigned| assigned.unwritable_shards());
            // A failover does not wait long for anything. If group sync keeps failing, `GroupsSynced` says so.
            if self.sync_groups(&pending).await.is_ok() || begun.elapsed() >= timers::FAILOVER_GROUP_SYNC.period() {
                break troubled;
            }
            tokio::time::sleep(ATTEMPT_INTERVAL).await;
        };
        let blocker = troubled.first_key_value().map(|(shard, problem)| {
            Problem::waiting(Reason::CutoverIncomplete, format!("shard {shard} has yet to fail over, as {problem}"))
        });
        let recorded = self.owners.visit_and_store(move |owner| {
            if !troubled.contains_key(&owner.shard()) {
                owner.begin_cutover(&pending, begun);
            }
        });
        recorded.await;
        blocker.map_or(Ok(()), Err)
    }

    async fn promote(&self, gate: &mut Gate, follower: &mut StateFollower, pending: Cutovers) -> Result<(), Problem> {
        let begun = Instant::now();
        let quiet_period =
            self.config.spec.cutover.as_ref().map_or(DEFAULT_QUIET_PERIOD, |cutover| cutover.quiet_period.0);
        gate.observe(self.observe_source(&pending).await?, quiet_period, Now::read())?;
        let state = self.check_copied(gate, follower).await?;
        self.sync_groups(&Cutovers::default()).await?;
        self.await_target_checks(&pending, begun).await?;
        self.check_groups(gate, state.as_ref(), &pending).await?;
        // Only an attempt that has come this far commits every position again, since the checks may fail for days.
        self.sync_groups(&pending).await?;
        gate.observe(self.observe_source(&pending).await?, quiet_period, Now::read())?;
        self.owners.visit_and_store(move |owner| owner.begin_cutover(&pending, begun)).await;
        Ok(())
    }

    /// Runs one round of group sync. In the topics of `recommit`, every position is committed again.
    async fn sync_groups(&self, recommit: &Cutovers) -> Result<(), Problem> {
        if self.config.groups.is_none() {
            return Ok(());
        }
        let mut round = SyncRound::begin();
        let outcome = self.group_sync.round(self.sync, recommit, &mut round.notes).await;
        let round = round.end(outcome);
        let result = match &round.outcome {
            SyncOutcome::Done(_) | SyncOutcome::NotOurs => Ok(()),
            SyncOutcome::NotYet => {
                return Err(Problem::waiting(Reason::WaitingForGroups, "some partitions are still starting"));
            }
            SyncOutcome::Failed(problem) => Err(Problem { reason: Reason::WaitingForGroups, ..problem.clone() }),
        };
        self.sync.results.lock().rounds.insert(SyncTask::Groups, round);
        result
    }

    /// Reads the source's end offsets and groups, in all partitions of the `pending` cutovers.
    async fn observe_source(&self, pending: &Cutovers) -> Result<SourceActivity, Problem> {
        // A topic that is created at the last moment belongs to the cutover too.
        self.topology_feed.request_refresh();
        let topology = self.topology_feed.latest().filter(|_| self.topology_feed.failure().is_none());
        let topology = topology
            .ok_or_else(|| Problem::waiting(Reason::WaitingForQuiet, "the source's topics cannot be listed"))?;
        if let Some(topic) = pending.0.keys().flatten().find(|topic| !topology.topics.contains_key(*topic)) {
            let message = "it is in spec.cutover.topics, but not on the source";
            return Err(Problem::held(Reason::TopicNotFound, message).of_topic(topic));
        }
        let blocks_cutover = |problem: &&Problem| {
            problem.phase != Phase::Ready && problem.topic.as_ref().is_none_or(|topic| pending.of(topic).is_some())
        };
        if let Some(problem) = topology.problems.iter().find(blocks_cutover) {
            return Err(Problem { reason: Reason::WaitingForCopy, ..problem.clone() });
        }
        let has_padding_configs =
            |topic: &Topic| topic.target.as_ref().is_some_and(|target| target.has_padding_configs);
        if let Some((name, _)) =
            topology.topics.iter().find(|(name, topic)| has_padding_configs(topic) && pending.of(name).is_some())
        {
            let message =
                "the target topic gets its cleanup.policy once all of its partitions are padded; see ConfigsSynced";
            return Err(Problem::waiting(Reason::WaitingForOffsets, message).of_topic(name));
        }

        let partitions: Vec<TopicPartition> =
            topology.partitions().filter(|name| pending.of(&name.topic).is_some()).collect();
        let stable_ends = self.end_offsets(partitions.clone(), OffsetSpec::StableEnd).await?;
        let ends = self.end_offsets(partitions, OffsetSpec::End).await?;
        let mut activity = SourceActivity { stable_ends, ends, ..SourceActivity::default() };
        self.observe_groups(&topology, pending, &mut activity).await.map_err(|problem| Problem {
            phase: Phase::Reconciling,
            reason: Reason::WaitingForGroups,
            ..problem
        })?;
        Ok(activity)
    }

    async fn end_offsets(
        &self,
        partitions: Vec<TopicPartition>,
        edge: OffsetSpec,
    ) -> Result<BTreeMap<TopicPartition, i64>, Problem> {
        let ranges = watermarks::measure(self.source, partitions, edge).await;
        let ends: Result<_, Error> = ranges.into_iter().map(|(name, range)| Ok((name, range?.end))).collect();
        ends.map_err(|error| {
            Problem::waiting(Reason::WaitingForQuiet, format!("cannot read the source's end offsets: {error}"))
        })
    }

    /// Adds the selected groups' commits and members to `activity`, which has the end offsets already.
    async fn observe_groups(
        &self,
        topology: &Topology,
        pending: &Cutovers,
        activity: &mut SourceActivity,
    ) -> Result<(), Problem> {
        let source = self.source;
        let unreadable = |error: Error| Problem::failed(Reason::WaitingForGroups, "read the source's groups", &error);
        let is_in_cutover =
            |topic: &str| topology.topics.get_key_value(topic).is_some_and(|(name, _)| pending.of(name).is_some());
        let list = listing::selected(self.config, source, self.owners).await?;
        if let Some(gap) = listing::gap(&list) {
            return Err(gap);
        }
        for (group, commits) in source.commits(listing::with_commits(&list)).await.map_err(unreadable)? {
            let mut commits = commits.map_err(|error| unreadable(error).of_group(&group))?;
            commits.retain(|name, _| activity.ends.contains_key(name));
            if !commits.is_empty() {
                activity.commits.insert(group, commits);
            }
        }
        let unmovable = listing::unmovable(source, &list, is_in_cutover).await;
        for (group, members) in listing::members(source, &list).await.map_err(unreadable)? {
            // Members that read only other topics may stay. If their topics are unknown, the group's positions decide.
            let topics = members.map_err(|error| unreadable(error).of_group(&group))?.topics;
            let has_position = activity.commits.contains_key(&group) || unmovable.contains_key(&group);
            if topics.iter().any(|topic| is_in_cutover(topic)) || (topics.is_empty() && has_position) {
                activity.consuming.push(group);
            }
        }
        Ok(())
    }

    /// Succeeds if every partition is copied to its end, in the other relays too: until then, a producer that comes back
    /// must find all of them still copying. Returns the state topic's contents if other relays own some shards.
    async fn check_copied(&self, gate: &Gate, follower: &mut StateFollower) -> Result<Option<FollowedState>, Problem> {
        let config = self.config;
        let (own_shards, own_positions) = self.shard_table.read(|assigned| {
            let shards: BTreeSet<i32> = assigned.shards.keys().copied().collect();
            let views = assigned.shards.values().flat_map(|shard| shard.partitions.iter());
            let positions: BTreeMap<_, _> = views.map(|view| (view.name.clone(), gate::copied_up_to(view))).collect();
            (shards, positions)
        });
        let is_own = |name: &TopicPartition| own_shards.contains(&config.shard_of(name));
        let uncopied = |name: &TopicPartition| {
            Problem::waiting(Reason::WaitingForCopy, "its last records are not copied yet").of(name)
        };

        let own_position =
            |name: &TopicPartition| if is_own(name) { *own_positions.get(name)? } else { Some(i64::MAX) };
        if let Some(name) = gate.first_uncopied(own_position) {
            return Err(uncopied(name));
        }
        if own_shards.len() >= config.spec.state.shards as usize {
            return Ok(None);
        }

        let state =
            follower.read(config).await.map_err(|problem| Problem::waiting(Reason::WaitingForCopy, problem.message))?;
        let stored_position = |name: &TopicPartition| {
            if is_own(name) || state.cutover_of(name).is_some() {
                return Some(i64::MAX);
            }
            state.checkpoint(name).map(|checkpoint| checkpoint.position.next.0)
        };
        match gate.first_uncopied(stored_position) {
            Some(name) => Err(uncopied(name)),
            None => Ok(Some(state)),
        }
    }

    /// Succeeds once the owners have checked this relay's target partitions, as they were after `begun`, for other
    /// producers' records and deleted copies.
    async fn await_target_checks(&self, pending: &Cutovers, begun: Instant) -> Result<(), Problem> {
        let start = Instant::now();
        self.target_watermarks.request_full_round();
        loop {
            let unchecked = self.shard_table.read(|assigned| {
                let mut in_cutover = assigned
                    .partitions()
                    .filter(|view| view.position.is_some() && pending.of(&view.name.topic).is_some());
                in_cutover
                    .find(|view| !view.cut_over && view.target_checked_at < Some(begun))
                    .map(|view| view.name.clone())
            });
            match unchecked {
                None => return Ok(()),
                Some(name) if start.elapsed() > TARGET_CHECK_TIMEOUT => return Err(gate::target_unchecked().of(&name)),
                Some(_) => tokio::time::sleep(TARGET_CHECK_INTERVAL).await,
            }
        }
    }

    /// Succeeds if no followed group would skip records on the target, in any relay's partitions. The other relays'
    /// checkpoints come from `state`.
    async fn check_groups(
        &self,
        gate: &Gate,
        state: Option<&FollowedState>,
        pending: &Cutovers,
    ) -> Result<(), Problem> {
        let config = self.config.clone();
        let pending = pending.clone();
        let own_blockers = self.owners.visit(move |owner| {
            let mut partitions =
                owner.live_partitions().filter(|(name, _)| config.selects(name) && pending.of(&name.topic).is_some());
            partitions.find_map(|(name, partition)| {
                Some(gate::blocker(&config, &name.topic, partition.checkpoint()?)?.of(name))
            })
        });
        if let Some(blocker) = own_blockers.await.into_iter().flatten().next() {
            return Err(blocker);
        }

        let Some(state) = state else { return Ok(()) };
        let own_shards = self.shard_table.shard_numbers();
        for name in gate.partitions() {
            if !own_shards.contains(&self.config.shard_of(name))
                && state.cutover_of(name).is_none()
                && let Some(checkpoint) = state.checkpoint(name)
                && let Some(blocker) = gate::blocker(self.config, &name.topic, checkpoint)
            {
                return Err(blocker.of(name));
            }
        }
        Ok(())
    }
}
