//! Carries out a cutover.
//!
//! Every relay watches the whole source through the same `gate`, and then has its own shards record the cutover. Until
//! a shard has, nothing is changed, so a crash at any step only starts the wait again.

pub mod gate;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use gate::{Gate, SourceActivity};
use kampa_crds::{Reason, condition::Phase, migration::CutoverMode, timers};
use kampa_kafka::{Admin, Edge, Error, TopicPartition};
use parking_lot::Mutex;

use crate::{
    cluster::{topology_feed::TopologyFeed, watermarks, watermarks::WatermarkFeed},
    config::BridgeConfig,
    model::{clock::Now, cutovers::Cutovers, problem::Problem, topology::Topology},
    shard::{handle::OwnerHandles, table::ShardTable},
    state::follower::{Followed, StateFollower},
    sync::{
        context::SyncContext,
        groups::{listing, task::GroupSync},
        round::{SyncOutcome, SyncRound, SyncTask},
    },
};

const INTERVAL: Duration = Duration::from_millis(500);
/// For a cutover that has left the spec while it was being recorded.
const DEFAULT_QUIET: Duration = Duration::from_secs(10);

/// How long an attempt waits for the target to be measured and scanned.
const TARGET_CHECK: Duration = Duration::from_secs(5);

/// The handles that a cutover uses.
pub struct CutoverDriver<'a> {
    pub config: &'a Arc<BridgeConfig>,
    pub source: &'a Admin,
    pub topology_feed: &'a TopologyFeed,
    pub target_marks: &'a WatermarkFeed,
    pub shard_table: &'a ShardTable,
    pub owners: &'a OwnerHandles,
    /// A cutover runs rounds of group sync of its own.
    pub sync: &'a SyncContext,
    pub group_sync: &'a GroupSync,
    /// Where it tells status what it waits for.
    pub blocker: &'a Mutex<Option<Problem>>,
}

/// Never returns.
pub async fn run(driver: &CutoverDriver<'_>) {
    let (mut gate, mut others) = (Gate::default(), StateFollower::default());
    loop {
        let (pending, is_settled) = driver.shard_table.read(|assigned| {
            (
                if assigned.is_workable() { assigned.pending_cutovers(driver.config) } else { Cutovers::default() },
                assigned.is_settled(),
            )
        });
        let wait = if pending.0.values().any(|mode| *mode == CutoverMode::Failover) {
            fail_over(driver, pending).await.err()
        } else if is_settled && !pending.is_empty() {
            promote(driver, &mut gate, &mut others, pending).await.err()
        } else {
            others = StateFollower::default();
            None
        };
        *driver.blocker.lock() = wait;
        tokio::time::sleep(INTERVAL).await;
    }
}

/// A shard that cannot store anything is left for a later attempt, which can sync its groups first.
async fn fail_over(driver: &CutoverDriver<'_>, mut pending: Cutovers) -> Result<(), Problem> {
    let begun = Instant::now();
    pending.0.retain(|_, mode| *mode == CutoverMode::Failover);
    let troubled = loop {
        let troubled = driver.shard_table.read(|assigned| assigned.troubled_shards());
        // A failover does not wait long for anything. If this keeps failing, `GroupsSynced` says so.
        if sync_groups(driver, &pending).await.is_ok() || begun.elapsed() >= timers::FAILOVER_GROUP_SYNC.period() {
            break troubled;
        }
        tokio::time::sleep(INTERVAL).await;
    };
    let wait = troubled.first_key_value().map(|(shard, problem)| {
        Problem::waiting(Reason::CutoverIncomplete, format!("shard {shard} has yet to fail over, as {problem}"))
    });
    let seal = driver.owners.visit_and_store(move |owner| {
        if !troubled.contains_key(&owner.shard()) {
            owner.begin_cutover(&pending, begun);
        }
    });
    seal.await;
    wait.map_or(Ok(()), Err)
}

async fn promote(
    driver: &CutoverDriver<'_>,
    gate: &mut Gate,
    others: &mut StateFollower,
    pending: Cutovers,
) -> Result<(), Problem> {
    let (begun, config) = (Instant::now(), driver.config);
    let period = config.spec.cutover.as_ref().map_or(DEFAULT_QUIET, |cutover| cutover.quiet_period.0);
    gate.observe(observe(driver, &pending).await?, period, Now::read())?;
    let others = await_copy(driver, gate, others).await?;
    sync_groups(driver, &Cutovers::default()).await?;
    await_target(driver, &pending, begun).await?;
    check_groups(driver, gate, others.as_ref(), &pending).await?;
    // Only an attempt that has come this far commits every position again, since the checks may fail for days.
    sync_groups(driver, &pending).await?;
    gate.observe(observe(driver, &pending).await?, period, Now::read())?;
    driver.owners.visit_and_store(move |owner| owner.begin_cutover(&pending, begun)).await;
    Ok(())
}

/// In the topics that are `ending`, every position is committed again.
async fn sync_groups(driver: &CutoverDriver<'_>, ending: &Cutovers) -> Result<(), Problem> {
    if driver.config.groups.is_none() {
        return Ok(());
    }
    let mut round = SyncRound::begin();
    let verdict = driver.group_sync.round(driver.sync, ending, &mut round.notes).await;
    let round = round.end(verdict);
    let outcome = match &round.verdict {
        SyncOutcome::Done(_) | SyncOutcome::NotOurs => Ok(()),
        SyncOutcome::NotYet => {
            return Err(Problem::waiting(Reason::WaitingForGroups, "some partitions are still starting"));
        }
        SyncOutcome::Failed(problem) => Err(Problem { reason: Reason::WaitingForGroups, ..problem.clone() }),
    };
    driver.sync.results.lock().rounds.insert(SyncTask::Groups, round);
    outcome
}

async fn observe(driver: &CutoverDriver<'_>, pending: &Cutovers) -> Result<SourceActivity, Problem> {
    let CutoverDriver { source, topology_feed, .. } = driver;
    let unknown = |doing: &'static str| {
        move |error: Error| Problem::waiting(Reason::WaitingForQuiet, format!("cannot {doing}: {error}"))
    };
    // A topic that is created at the last moment belongs to the cutover too.
    driver.topology_feed.request_refresh();
    let topology = topology_feed.latest().filter(|_| topology_feed.failure().is_none());
    let topology =
        topology.ok_or_else(|| Problem::waiting(Reason::WaitingForQuiet, "the source's topics cannot be listed"))?;
    if let Some(topic) = pending.0.keys().flatten().find(|topic| !topology.topics.contains_key(*topic)) {
        return Err(
            Problem::held(Reason::TopicNotFound, "it is in spec.cutover.topics, but not on the source").of_topic(topic)
        );
    }
    let in_the_way =
        |it: &&Problem| it.phase != Phase::Ready && it.topic.as_ref().is_none_or(|topic| pending.of(topic).is_some());
    if let Some(problem) = topology.problems.iter().find(in_the_way) {
        return Err(Problem { reason: Reason::WaitingForCopy, ..problem.clone() });
    }

    let partitions: Vec<TopicPartition> =
        topology.partitions().filter(|name| pending.of(&name.topic).is_some()).collect();
    let ends = async |edge| {
        let measured = watermarks::measure(source, partitions.clone(), edge).await.partitions;
        let ends = measured.into_iter().map(|(name, extent)| Ok((name, extent?.end)));
        ends.collect::<Result<BTreeMap<_, _>, Error>>().map_err(unknown("read the source's end offsets"))
    };
    let mut found = SourceActivity {
        stable_ends: ends(Edge::StableEnd).await?,
        ends: ends(Edge::End).await?,
        ..SourceActivity::default()
    };

    observe_groups(driver, &topology, pending, &mut found).await.map_err(|problem| Problem {
        phase: Phase::Reconciling,
        reason: Reason::WaitingForGroups,
        ..problem
    })?;
    Ok(found)
}

async fn observe_groups(
    driver: &CutoverDriver<'_>,
    topology: &Topology,
    pending: &Cutovers,
    found: &mut SourceActivity,
) -> Result<(), Problem> {
    let source = driver.source;
    let unreadable = |error: Error| Problem::failed(Reason::WaitingForGroups, "read the source's groups", &error);
    let is_ending =
        |topic: &str| topology.topics.get_key_value(topic).is_some_and(|(name, _)| pending.of(name).is_some());
    let list = listing::selected(driver.config, source, driver.owners).await?;
    listing::gap(&list).map_or(Ok(()), Err)?;
    for (group, commits) in source.commits(listing::with_commits(&list)).await.map_err(unreadable)? {
        let mut commits = commits.map_err(|error| unreadable(error).of_group(&group))?;
        commits.retain(|name, _| found.ends.contains_key(name));
        found.commits.extend((!commits.is_empty()).then_some((group, commits)));
    }
    let unmovable = listing::unmovable(source, &list, is_ending).await;
    for (group, members) in listing::members(source, &list).await.map_err(unreadable)? {
        // Members that read only other topics may stay. Where their topics are not known, their positions must tell.
        let topics = members.map_err(|error| unreadable(error).of_group(&group))?.topics;
        let has_position = found.commits.contains_key(&group) || unmovable.contains_key(&group);
        if topics.iter().any(|topic| is_ending(topic)) || (topics.is_empty() && has_position) {
            found.consuming.push(group);
        }
    }
    Ok(())
}

/// Succeeds once this relay's target partitions have been looked at since `begun`, and every gap in them is explained.
async fn await_target(driver: &CutoverDriver<'_>, pending: &Cutovers, begun: Instant) -> Result<(), Problem> {
    let start = Instant::now();
    driver.target_marks.wanted.notify_one();
    loop {
        let unchecked = driver.shard_table.read(|assigned| {
            let views = assigned.shards.values().flat_map(|shard| &shard.partitions);
            let mut ending = views.filter(|view| view.position.is_some() && pending.of(&view.name.topic).is_some());
            ending.find(|view| !view.cut_over && view.target_checked_at < Some(begun)).map(|view| view.name.clone())
        });
        match unchecked {
            None => return Ok(()),
            Some(name) if start.elapsed() > TARGET_CHECK => return Err(gate::unchecked().of(&name)),
            Some(_) => tokio::time::sleep(INTERVAL / 10).await,
        }
    }
}

/// Succeeds if no followed group would skip records on the target, in any relay's partitions.
async fn check_groups(
    driver: &CutoverDriver<'_>,
    gate: &Gate,
    others: Option<&Followed>,
    pending: &Cutovers,
) -> Result<(), Problem> {
    let (config, ending) = (driver.config.clone(), pending.clone());
    let own = driver.owners.visit(move |owner| {
        let mut partitions =
            owner.live_partitions().filter(|(name, _)| config.selects(name) && ending.of(&name.topic).is_some());
        partitions.find_map(|(name, partition)| Some(gate::obstacle(&config, partition.checkpoint.as_ref()?)?.of(name)))
    });
    let (own, shards) = (own.await.into_iter().flatten().next(), driver.shard_table.numbers());
    let of_other_relay = |name: &TopicPartition| {
        let others =
            others.filter(|it| !shards.contains(&driver.config.shard_of(name)) && it.cutover_of(name).is_none());
        Some(gate::obstacle(driver.config, others?.checkpoint(name)?)?.of(name))
    };
    own.or_else(|| gate.partitions().find_map(of_other_relay)).map_or(Ok(()), Err)
}

/// Succeeds if every partition is copied to its end, in the other relays too: until then a producer that comes back
/// must find all of them still copying. Returns the state, if there are other relays.
async fn await_copy(
    driver: &CutoverDriver<'_>,
    gate: &Gate,
    follower: &mut StateFollower,
) -> Result<Option<Followed>, Problem> {
    let config = driver.config;
    let (shards, views) = driver.shard_table.read(|assigned| {
        let views = assigned.shards.values().flat_map(|shard| &shard.partitions);
        (
            assigned.shards.keys().copied().collect::<Vec<_>>(),
            views.map(|view| (view.name.clone(), gate::copied_up_to(view))).collect::<BTreeMap<_, _>>(),
        )
    });
    let own = |name: &TopicPartition| shards.contains(&config.shard_of(name));
    let mut uncopied = gate.first_uncopied(|name| if own(name) { *views.get(name)? } else { Some(i64::MAX) });
    let mut others = None;
    if uncopied.is_none() && shards.len() < config.spec.state.shards as usize {
        let state = follower.read(config).await.map_err(|it| Problem::waiting(Reason::WaitingForCopy, it.message))?;
        uncopied = gate.first_uncopied(|name| match state.checkpoint(name) {
            _ if own(name) || state.cutover_of(name).is_some() => Some(i64::MAX),
            checkpoint => checkpoint.map(|checkpoint| checkpoint.position.next.0),
        });
        others = Some(state);
    }
    match uncopied {
        Some(name) => Err(Problem::waiting(Reason::WaitingForCopy, "its last records are not copied yet").of(name)),
        None => Ok(others),
    }
}
