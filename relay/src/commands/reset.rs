//! Changes a stopped bridge's state: a position, a group that has moved, or a recorded cutover.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use kampa_crds::Reason;
use kampa_kafka::{Admin, Commits, LogRange, TopicPartition, wire::Courier};

use super::{Clusters, failed};
use crate::{
    config::BridgeConfig,
    model::{
        checkpoint::{Checkpoint, GroupPosition, Placement},
        clock::Now,
        offset_map::Anchor,
        offsets::{Position, Run, SourceOffset, TargetOffset},
        problem::Problem,
        shard::shard_of,
        side::Side,
    },
    state::{
        State,
        claim::claim,
        log::{Read, StateLog},
        ownership_lost::OwnershipLost,
        record::Key,
        topic,
        write_plan::WritePlan,
        writer::StateWriter,
    },
};

const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Debug)]
pub enum Reset {
    /// Has a topic, or one partition of it, copied from another place.
    Position { topic: String, partition: Option<i32>, to: Place },
    /// Has a group that has moved followed again.
    Group(String),
    /// Forgets the recorded cutovers.
    Cutover,
}

#[derive(Clone, Copy, Debug)]
pub enum Place {
    Earliest,
    Latest,
    Offset(i64),
}

/// A reset, with all that it needs to know of the clusters.
enum Edit {
    Positions(BTreeMap<TopicPartition, (SourceOffset, Placement, [LogRange; 2])>),
    Group(Arc<str>, Commits),
    Cutover,
}

fn refused(message: impl Into<String>) -> Problem {
    Problem::held(Reason::InvalidSpec, message)
}

fn busy(message: impl Into<String>) -> Problem {
    Problem::waiting(Reason::StateUnavailable, message)
}

/// Returns what was changed, a line each.
pub async fn reset(config: &BridgeConfig, reset: Reset) -> Result<Vec<String>, Problem> {
    let state = State::of(config).await?;
    let (target, group) = (Admin::new(&config.target).map_err(failed(Side::Target))?, &state.identity.group);
    let relays = target.members(vec![group.clone()]).await.map_err(failed(Side::Target))?.remove(group);
    if relays.transpose().map_err(failed(Side::Target))?.is_some_and(|members| members.count > 0) {
        let fix = "stop them first: end each `kampa run` of this bridge or, under the operator, set spec.suspend";
        return Err(busy(format!("relays are running in the group {group}; {fix}")));
    }
    let (edit, mut shards): (Edit, Vec<i32>) = match reset {
        Reset::Position { topic, partition, to } => {
            let positions = positions(config, &state, topic, partition, to).await?;
            let shards = positions.keys().map(|name| shard_of(name, state.identity.shards)).collect();
            (Edit::Positions(positions), shards)
        }
        Reset::Group(group) => {
            let known =
                state.checkpoints.iter().filter(|(_, checkpoint)| checkpoint.groups.contains_key(group.as_str()));
            let commits = target.commits(vec![group.clone()]).await.map_err(failed(Side::Target))?.remove(&group);
            let commits = commits.transpose().map_err(failed(Side::Target))?.unwrap_or_default();
            let by_source = state
                .checkpoints
                .keys()
                .filter_map(|it| Some((it.clone(), commits.get(&config.target_of(it))?.clone())));
            let commits: Commits = by_source.collect();
            let shards = known
                .map(|(name, _)| name)
                .chain(commits.keys())
                .map(|name| shard_of(name, state.identity.shards))
                .collect();
            (Edit::Group(group.into(), commits), shards)
        }
        Reset::Cutover => (
            Edit::Cutover,
            (0..).zip(&state.cutovers).filter(|(_, it)| !it.is_empty()).map(|(shard, _)| shard).collect(),
        ),
    };
    shards.sort_unstable();
    shards.dedup();

    let name = &config.state_topic;
    let log = StateLog::of(config).map_err(|error| topic::unavailable(name, "write", &error))?;
    let courier = Courier::new(config.options(Side::Target)?);
    let edit = async |shard| {
        edit_shard(&StateWriter::open(config, &log, &courier, shard).await?, state.identity.shards, &edit).await
    };
    let edits = shards.into_iter().map(async |shard| {
        let fenced = || busy("a relay has started meanwhile; stop it, and try again");
        edit(shard).await.map_err(|lost| lost.into_problem(name, shard).unwrap_or_else(fenced))
    });
    let outcome = tokio::time::timeout(PATIENCE, futures::future::try_join_all(edits)).await;
    let mut changes = outcome.map_err(|_| busy("the target does not answer; try again"))??.concat();
    changes.sort();
    changes.dedup();
    if changes.is_empty() { Err(refused("the bridge's state has no such group or cutover")) } else { Ok(changes) }
}

async fn positions(
    config: &BridgeConfig,
    state: &State,
    topic: String,
    partition: Option<i32>,
    to: Place,
) -> Result<BTreeMap<TopicPartition, (SourceOffset, Placement, [LogRange; 2])>, Problem> {
    let clusters = Clusters::connect(config, state).await?;
    let mut logs = clusters.source_logs(config, std::slice::from_ref(&topic)).await?;
    logs.retain(|(name, _)| partition.is_none_or(|partition| name.partition == partition));
    if logs.is_empty() {
        return Err(refused("it has no such partition").of_topic(&topic));
    }
    let mut targets = clusters.target_logs(config, logs.iter().map(|(name, _)| name)).await;
    let place = |(name, source): (TopicPartition, LogRange)| {
        let offset = match to {
            _ if state.cutover_of(&name).is_some() => {
                return Err(refused("it is cut over; reset the cutover first").of(&name));
            }
            Place::Earliest => source.start,
            Place::Latest => source.end,
            Place::Offset(offset) if (source.start..=source.end).contains(&offset) => offset,
            Place::Offset(_) => {
                return Err(refused(format!("give an offset from {} to {}", source.start, source.end)).of(&name));
            }
        };
        let target = targets.remove(&name).transpose().map_err(|error| failed(Side::Target)(error).of(&name))?;
        let target = target.ok_or_else(|| refused("the target has no such partition").of(&name))?;
        let (placement, target) = Placement::of(&config.spec, &name, target);
        Ok((name, (SourceOffset(offset), placement, [source, target])))
    };
    logs.into_iter().map(place).collect()
}

/// Claims a shard as a relay would, and writes one round.
async fn edit_shard(writer: &StateWriter<'_>, shards: i32, edit: &Edit) -> Result<Vec<String>, OwnershipLost> {
    let (topic, shard) = (&*writer.partition().topic, writer.partition().partition);
    let (ownership, state, mut tail) = claim(writer, shards).await?;
    let (mut journal, mut changed, mut lines) = (WritePlan::new(ownership, &state), BTreeMap::new(), Vec::new());
    match edit {
        Edit::Positions(positions) => {
            for (name, (to, placement, logs)) in positions.iter().filter(|(name, _)| shard_of(name, shards) == shard) {
                let before = state.partitions.get(name).map(|restored| &restored.checkpoint);
                let was = before.map_or("not started".into(), |before| format!("at {}", before.position.next));
                lines.push(format!("{name}: was {was}, and goes on from {to}"));
                changed.insert(name.clone(), moved_to(before, *to, *placement, *logs, Now::read()));
            }
        }
        Edit::Group(group, commits) => {
            for (name, restored) in state.partitions {
                let (mut checkpoint, found) = (restored.checkpoint, commits.get(&name));
                if checkpoint.groups.contains_key(group) || found.is_some() {
                    // Whatever the group has on the target now becomes the baseline.
                    let ours = found.map(|commit| TargetOffset(commit.offset)).into_iter().collect();
                    checkpoint.groups.insert(
                        group.clone(),
                        GroupPosition { ours, at: Now::read().millis, ..GroupPosition::default() },
                    );
                    lines.push(format!("{}: group {} is followed again", name.topic, group.escape_debug()));
                    changed.insert(name, checkpoint);
                }
            }
        }
        Edit::Cutover => {
            for key in state.cutover_keys {
                if let Key::Cutover { scope, .. } = &key {
                    lines.push(format!("{}: the cutover is forgotten", scope.as_deref().unwrap_or("all topics")));
                }
                journal.erase(key);
            }
        }
    }
    let writes = journal.begin(changed.iter());
    if !writes.is_empty() {
        match writer.write(writes).await {
            Ok(last) => journal.handle_acknowledgement(last.unwrap_or_default())?,
            Err(error) => return Err(writer.disown(&error).await),
        }
    }
    while !journal.is_settled() {
        match tail.next().await {
            Read::Entry(entry) => journal.handle_entry(&entry)?,
            Read::End(offset) => journal.handle_end(offset),
            Read::Failed(error) => return Err(OwnershipLost::from_error(topic, "read", &error)),
        }
    }
    Ok(lines)
}

/// The checkpoint at a new position. The map is kept up to there if it is still about these two logs.
fn moved_to(
    before: Option<&Checkpoint>,
    to: SourceOffset,
    placement: Placement,
    [source, target]: [LogRange; 2],
    now: Now,
) -> Checkpoint {
    let start = Anchor { source: to, target: TargetOffset(target.end) };
    let fresh = Checkpoint { placement, ..Checkpoint::new(source.topic, target.topic, start, now.millis) };
    let Some(before) = before else { return fresh };
    let [began_at, taken_over_at] = [before.began_at, before.taken_over_at].map(|at| at.map(|at| at.min(to)));
    let mut next = Checkpoint { position: Position::at(to), began_at, taken_over_at, ..before.clone() };
    next.target_log.add_gap_before_restart(before.map.end().target..start.target);
    let same_logs = !source.topic.differs_from(before.source_topic) && !target.topic.differs_from(before.target_topic);
    let kept = same_logs
        && before.placement == placement
        && before.target_truncated_at.is_none()
        && next.map.append(Run { source: to, target: start.target, length: 0 }).is_ok();
    Checkpoint {
        losses: Vec::new(),
        complete_at: None,
        tombstones_missed_at: None,
        ..if kept { next } else { before.restart(fresh) }
    }
}
