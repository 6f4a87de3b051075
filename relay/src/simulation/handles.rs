//! Implements the traits of group sync over the simulation's models.
//!
//! A round is a future, and cannot borrow the models between steps. So each call leaves an operation in [`Operations`], and
//! stays pending until the relay has run that operation in one of its steps.

use std::{
    collections::{BTreeMap, BTreeSet},
    future::poll_fn,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::Poll,
};

use kampa_crds::timers;
use kampa_kafka::{Code, Commit, Commits, Error, GroupList, GroupType, ListedGroup, Members, PerGroup};
use parking_lot::Mutex;

use super::{GROUP, PARTITIONS, name, network::Call, shard::Shard, target::Request, world::World};
use crate::{
    config::internal_topics::InternalTopic,
    model::{clock::Now, side::Side},
    shard::owner::Owner,
    state::record::Format,
    sync::{
        groups::handles::{CheckpointPublisher, Clock, GroupAdmin, OwnerAccess},
        mirror_maker::Message,
    },
};

pub type Shards = BTreeMap<usize, Shard>;

/// Runs once a step until it returns true.
type Operation = Box<dyn FnMut(&mut Shards, &mut World) -> bool + Send>;

/// The operations that a relay's round is waiting for.
#[derive(Clone, Default)]
pub struct Operations(Arc<Mutex<Vec<Operation>>>);

impl Operations {
    /// Runs the waiting operations. Any of them may be put off to a later step.
    pub fn step(&self, shards: &mut Shards, world: &mut World) {
        self.0.lock().retain_mut(|operation| world.chance(4) || !operation(shards, world));
    }

    /// Has `attempt` called in the relay's steps until it gives a result.
    async fn until<T: Send + 'static>(
        &self,
        mut attempt: impl FnMut(&mut Shards, &mut World) -> Option<T> + Send + 'static,
    ) -> T {
        let result = Arc::new(Mutex::new(None));
        let slot = result.clone();
        self.0.lock().push(Box::new(move |shards, world| {
            let mut slot = slot.lock();
            *slot = attempt(shards, world);
            slot.is_some()
        }));
        poll_fn(|_| result.lock().take().map_or(Poll::Pending, Poll::Ready)).await
    }

    async fn once<T: Send + 'static>(
        &self,
        mut operation: impl FnMut(&mut Shards, &mut World) -> T + Send + 'static,
    ) -> T {
        self.until(move |shards, world| Some(operation(shards, world))).await
    }
}

/// An admin client of one cluster. Reads always succeed, though on the target a former coordinator may answer them.
/// Commits cross the network.
pub struct SimulatedAdmin {
    side: Side,
    operations: Operations,
    has_read_former_coordinator: AtomicBool,
}

impl SimulatedAdmin {
    pub fn new(side: Side, operations: &Operations) -> Self {
        Self { side, operations: operations.clone(), has_read_former_coordinator: AtomicBool::new(false) }
    }
}

/// The group's commits on one cluster.
pub fn commits(world: &World, side: Side) -> Commits {
    let commit_in = |partition: usize| {
        let offset = match side {
            Side::Source => world.source.commits[partition],
            Side::Target => world.target.commits[partition]?,
        };
        Some((name(partition), Commit { offset, metadata: String::new() }))
    };
    (0..PARTITIONS).filter_map(commit_in).collect()
}

/// The applications are members of the group on the source until they leave. They never join it on the target.
fn has_members(world: &World, side: Side) -> bool {
    side == Side::Source && world.source.busy
}

impl GroupAdmin for SimulatedAdmin {
    async fn list_groups(&self) -> Result<GroupList, Error> {
        let side = self.side;
        let list = self.operations.once(move |_, world| {
            let mut list = GroupList::default();
            if !commits(world, side).is_empty() {
                let group = ListedGroup {
                    kind: GroupType::Classic,
                    may_have_members: has_members(world, side),
                    may_have_had_members: side == Side::Source,
                };
                list.groups.insert(GROUP.into(), group);
            }
            list
        });
        Ok(list.await)
    }

    async fn members(&self, groups: Vec<String>) -> Result<PerGroup<Members>, Error> {
        let side = self.side;
        let count = self.operations.once(move |_, world| usize::from(has_members(world, side))).await;
        Ok(groups.into_iter().map(|group| (group, Ok(Members { count, ..Members::default() }))).collect())
    }

    /// Until the upgrade, the relays' group has a member without shards that reads only format 1. Now and then the group
    /// is rebalancing, so one relay can upgrade a shard that another, which is still in doubt, then claims.
    async fn member_racks(&self, _group: &str) -> Result<Vec<Option<String>>, Error> {
        let racks = self.operations.once(|_, world| {
            let own = Some(Format::V2.rack());
            if world.chance(2) {
                vec![None]
            } else if world.step < world.upgraded_at {
                vec![own, None]
            } else {
                vec![own]
            }
        });
        Ok(racks.await)
    }

    async fn share_group_topics(&self, _groups: Vec<String>) -> Result<PerGroup<BTreeSet<String>>, Error> {
        Ok(PerGroup::new())
    }

    async fn commits(&self, groups: Vec<String>) -> Result<PerGroup<Commits>, Error> {
        let side = self.side;
        let read = self.operations.once(move |_, world| {
            let current = commits(world, side);
            if side == Side::Source {
                return (current, false);
            }
            if world.chance(8) {
                world.target.former_coordinators_commits.clone_from(&current);
            }
            let is_stale = world.chance(16);
            (if is_stale { world.target.former_coordinators_commits.clone() } else { current }, is_stale)
        });
        let (commits, is_stale) = read.await;
        self.has_read_former_coordinator.store(is_stale, Relaxed);
        Ok(groups.into_iter().map(|group| (group, Ok(commits.clone()))).collect())
    }

    async fn check_coordinators(&self, groups: Vec<String>) -> PerGroup<()> {
        let result = if self.has_read_former_coordinator.load(Relaxed) {
            Err(Error::new(Code::NotCoordinator, "the brokers disagree on its coordinator"))
        } else {
            Ok(())
        };
        groups.into_iter().map(|group| (group, result.clone())).collect()
    }

    /// Each partition is a request of its own, so a commit that fails may have been applied in part.
    async fn commit(&self, commits: Vec<(String, Commits)>) -> Result<PerGroup<()>, Error> {
        assert!(self.side == Side::Target, "group sync must never commit on the source");
        let mut outcomes = PerGroup::new();
        for (group, commits) in commits {
            let calls = self.operations.once(move |shards, world| {
                let mut calls: Vec<Call> = Vec::new();
                for (name, commit) in &commits {
                    let owner =
                        shards.get(&(world.config.shard_of(name) as usize)).and_then(|shard| shard.owner.as_ref());
                    let ownership = owner.map(|(ownership, _)| *ownership);
                    calls.push(world.send(Request::Group {
                        partition: name.partition as usize,
                        offset: commit.offset,
                        ownership,
                    }));
                }
                calls
            });
            let calls = calls.await;
            let answers = self
                .operations
                .until(move |_, world| calls.iter().map(|call| call.poll(world.step)).collect::<Option<Vec<_>>>());
            let outcome = if answers.await.iter().all(Result::is_ok) {
                Ok(())
            } else {
                Err(Error::in_doubt(Code::OperationTimedOut, "the coordinator has not answered"))
            };
            outcomes.insert(group, outcome);
        }
        Ok(outcomes)
    }
}

pub struct SimulatedOwners(pub Operations);

/// The result of a visit, which counts only if this ownership of the shard stores its changes.
struct Unstored<T> {
    shard: usize,
    ownership: i64,
    result: T,
}

impl OwnerAccess for SimulatedOwners {
    async fn visit<T: Send + 'static>(&self, visit: impl Fn(&mut Owner) -> T + Send + Sync + 'static) -> Vec<T> {
        let results = self.0.once(move |shards, _| {
            shards.values_mut().filter_map(|shard| shard.owner.as_mut()).map(|(_, owner)| visit(owner)).collect()
        });
        results.await
    }

    async fn visit_and_store<T: Send + 'static>(
        &self,
        visit: impl Fn(&mut Owner) -> T + Send + Sync + 'static,
    ) -> Vec<T> {
        let visited = self.0.once(move |shards, world| {
            let mut unstored = Vec::new();
            for (number, shard) in shards {
                let Some((ownership, owner)) = &mut shard.owner else { continue };
                let result = visit(owner);
                owner.request_checkpoint();
                if !owner.is_unwritable() {
                    shard.awaited = true;
                    unstored.push(Unstored { shard: *number, ownership: *ownership, result });
                }
            }
            (unstored, world.now.instant + timers::SLOW_CHECKPOINT.period())
        });
        let (mut unstored, deadline) = visited.await;

        let mut stored = Vec::new();
        let results = self.0.until(move |shards, world| {
            for visited in std::mem::take(&mut unstored) {
                let Some(shard) = shards.get(&visited.shard) else { continue };
                if shard.owner.as_ref().is_none_or(|(ownership, _)| *ownership != visited.ownership) {
                    continue;
                }
                if shard.awaited {
                    unstored.push(visited);
                } else {
                    stored.push(visited.result);
                }
            }
            (unstored.is_empty() || world.now.instant >= deadline).then(|| std::mem::take(&mut stored))
        });
        results.await
    }
}

/// The time of the relay's current step.
pub struct SimulatedClock(pub Mutex<Now>);

impl Clock for SimulatedClock {
    fn now(&self) -> Now {
        *self.0.lock()
    }
}

/// The simulated bridge asks for no MirrorMaker 2 checkpoints.
pub struct NoPublisher;

impl CheckpointPublisher for NoPublisher {
    async fn is_up_to_date(&self) -> bool {
        true
    }

    async fn publish(&self, _topic: InternalTopic<'_>, _messages: &[Message]) -> Result<(), Error> {
        Ok(())
    }
}
