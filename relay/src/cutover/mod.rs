//! Carries out a cutover.
//!
//! Every relay watches the whole source through the same `gate`, and then has its own shards record the cutover. Until
//! a shard has, nothing is changed, so a crash at any step only starts the wait again.

pub mod gate;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use gate::{Gate, Source};
use kampa_crds::{Reason, condition::Phase, migration::CutoverMode, timers};
use kampa_kafka::{Edge, Error, TopicPartition};

use crate::{
    chores::{Chore, Round, Verdict, groups},
    clock::Now,
    problem::Problem,
    session::Session,
    state::{Cutovers, State},
    watermarks,
};

const INTERVAL: Duration = Duration::from_millis(500);
/// For a cutover that has left the spec while it was being recorded.
const DEFAULT_QUIET: Duration = Duration::from_secs(10);

/// Runs for as long as the session does.
pub async fn run(session: &Session) {
    let mut gate = Gate::default();
    loop {
        let pending = session.board.update(|seen| seen.is_settled().then(|| seen.pending_cutovers(&session.config)));
        let wait = match pending.filter(|pending| !pending.is_empty()) {
            Some(pending) => attempt(session, &mut gate, pending).await.err(),
            None => None,
        };
        session.board.update(|seen| seen.cutover = wait);
        tokio::time::sleep(INTERVAL).await;
    }
}

async fn attempt(session: &Session, gate: &mut Gate, mut pending: Cutovers) -> Result<(), Problem> {
    let begun = Instant::now();
    if pending.0.values().any(|mode| *mode == CutoverMode::Failover) {
        pending.0.retain(|_, mode| *mode == CutoverMode::Failover);
        // A failover does not wait long for anything. If this keeps failing, `GroupsSynced` says so.
        let start = Instant::now();
        while sync_groups(session).await.is_err() && start.elapsed() < timers::FAILOVER_GROUP_SYNC.period() {
            tokio::time::sleep(INTERVAL).await;
        }
    } else {
        let period = session.config.spec.cutover.as_ref().map_or(DEFAULT_QUIET, |cutover| cutover.quiet_period.0);
        gate.observe(observe(session, &pending).await?, period, Now::read())?;
        await_copy(session, gate).await?;
        sync_groups(session).await?;
        gate.observe(observe(session, &pending).await?, period, Now::read())?;
    }
    session.owners.store(move |owner| owner.seal(&pending, begun)).await;
    Ok(())
}

async fn sync_groups(session: &Session) -> Result<(), Problem> {
    if session.config.groups.is_none() {
        return Ok(());
    }
    let mut round = Round::begin();
    let verdict = groups::round(session, &mut round.notes).await;
    let round = round.end(verdict);
    let outcome = match &round.verdict {
        Verdict::Done(_) | Verdict::NotOurs => Ok(()),
        Verdict::NotYet => {
            return Err(Problem::waiting(Reason::WaitingForGroups, "some partitions are still starting"));
        }
        Verdict::Failed(problem) => Err(Problem { reason: Reason::WaitingForGroups, ..problem.clone() }),
    };
    session.board.update(|seen| seen.chores.insert(Chore::Groups, round));
    outcome
}

async fn observe(session: &Session, pending: &Cutovers) -> Result<Source, Problem> {
    let Session { source, board, .. } = session;
    let unknown = |doing: &'static str| {
        move |error: Error| Problem::waiting(Reason::WaitingForQuiet, format!("cannot {doing}: {error}"))
    };
    // A topic that is created at the last moment belongs to the cutover too.
    session.rediscover.notify_one();
    let topology = board.topology.borrow().clone().filter(|_| board.update(|seen| seen.discovery.is_none()));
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
    let mut found =
        Source { stable_ends: ends(Edge::StableEnd).await?, ends: ends(Edge::End).await?, ..Source::default() };

    let groups =
        groups::selected(session).await.map_err(|problem| Problem { reason: Reason::WaitingForGroups, ..problem })?;
    let unreadable =
        |error: Error| Problem::waiting(Reason::WaitingForGroups, format!("cannot read the source's groups: {error}"));
    for (group, commits) in source.commits(groups.keys().cloned().collect()).await.map_err(unreadable)? {
        let mut commits = commits.map_err(|error| unreadable(error).of_group(&group))?;
        commits.retain(|name, _| found.ends.contains_key(name));
        found.commits.extend((!commits.is_empty()).then_some((group, commits)));
    }
    let busy = groups.into_iter().filter(|(_, busy)| *busy).map(|(group, _)| group);
    for (group, members) in groups::members(source, busy).await.map_err(unreadable)? {
        // Members that read only other topics may stay. In a rebalance nothing is assigned, and the commits must tell.
        let reads = |topic: &String| {
            topology.topics.get_key_value(topic.as_str()).is_some_and(|(name, _)| pending.of(name).is_some())
        };
        if members.topics.iter().any(reads) || (members.topics.is_empty() && found.commits.contains_key(&group)) {
            found.consuming.push(group);
        }
    }
    Ok(found)
}

/// Succeeds if every partition is copied to its end, in the other relays too: until then a producer that comes back
/// must find all of them still copying.
async fn await_copy(session: &Session, gate: &Gate) -> Result<(), Problem> {
    let config = &session.config;
    let (shards, views) = session.board.update(|seen| {
        let views = seen.shards.values().flat_map(|shard| &shard.partitions);
        (
            seen.shards.keys().copied().collect::<Vec<_>>(),
            views.map(|view| (view.name.clone(), gate::position(view))).collect::<BTreeMap<_, _>>(),
        )
    });
    let own = |name: &TopicPartition| shards.contains(&config.shard_of(name));
    let mut uncopied = gate.uncopied(|name| if own(name) { *views.get(name)? } else { Some(i64::MAX) });
    if uncopied.is_none() && shards.len() < config.spec.state.shards as usize {
        let state =
            State::of(config).await.map_err(|problem| Problem::waiting(Reason::WaitingForCopy, problem.message))?;
        uncopied = gate.uncopied(|name| match state.checkpoints.get(name) {
            _ if own(name) || state.cutover_of(name).is_some() => Some(i64::MAX),
            checkpoint => checkpoint.map(|checkpoint| checkpoint.position.next.0),
        });
    }
    uncopied.map_or(Ok(()), |name| {
        Err(Problem::waiting(Reason::WaitingForCopy, "its last records are not copied yet").of(name))
    })
}
