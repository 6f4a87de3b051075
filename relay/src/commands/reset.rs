//! Edits a stopped bridge's state: a position, a group that has moved, or a recorded cutover. It reads both clusters,
//! and writes only the state topic, where it claims each shard as a relay would.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use kampa_crds::Reason;
use kampa_kafka::{Admin, Commits, LogRange, TopicPartition, client::RetryingClient};

use super::clusters::{Clusters, read_failed};
#[allow(deprecated)]
pub use crate::deprecated::Place;
pub use crate::model::reset_offset::ResetOffset;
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

/// How long claiming and editing all shards may take.
const EDIT_TIMEOUT: Duration = Duration::from_secs(60);

/// What to reset.
#[derive(Clone, Debug)]
pub enum Reset {
    /// Has a topic, or one partition of it, copied from another source offset.
    Position { topic: String, partition: Option<i32>, to: ResetOffset },
    /// Has a group that has moved to the target synced again.
    Group(String),
    /// Forgets the recorded cutovers.
    Cutover,
}

/// A reset, with all that it needs to know of the clusters.
enum Edit {
    Positions(BTreeMap<TopicPartition, NewPosition>),
    Group {
        group: Arc<str>,
        /// The group's commits on the target, by source partition.
        commits: Commits,
    },
    Cutover,
}

/// Where a partition's copy resumes, and the logs of both sides as they are now.
struct NewPosition {
    offset: SourceOffset,
    placement: Placement,
    source_log: LogRange,
    target_log: LogRange,
}

fn refused(message: impl Into<String>) -> Problem {
    Problem::held(Reason::InvalidSpec, message)
}

fn busy(message: impl Into<String>) -> Problem {
    Problem::waiting(Reason::StateUnavailable, message)
}

/// Applies a reset, unless a relay of the bridge is running. Returns a line for each change.
pub async fn reset(config: &BridgeConfig, reset: Reset) -> Result<Vec<String>, Problem> {
    let state = State::of(config).await?;
    let target = Admin::new(&config.target).map_err(read_failed(Side::Target))?;
    check_no_relays(&target, &state.identity.group).await?;
    let edit = match reset {
        Reset::Position { topic, partition, to } => {
            Edit::Positions(new_positions(config, &state, topic, partition, to).await?)
        }
        Reset::Group(group) => {
            let commits = target_commits(config, &state, &target, &group).await?;
            Edit::Group { group: group.into(), commits }
        }
        Reset::Cutover => Edit::Cutover,
    };

    let log = StateLog::of(config).map_err(|error| topic::unavailable(&config.state_topic, "write", &error))?;
    let target_client = RetryingClient::new(config.options(Side::Target)?);
    let open_and_edit = async |shard| {
        let writer = StateWriter::open(config, &log, &target_client, shard).await?;
        edit_shard(&writer, state.identity.shards, &edit).await
    };
    let edits = edit.shards(&state).into_iter().map(async |shard| {
        let fenced = || busy("a relay has started meanwhile; stop it, and try again");
        open_and_edit(shard).await.map_err(|lost| lost.into_problem(&config.state_topic, shard).unwrap_or_else(fenced))
    });
    let outcome = tokio::time::timeout(EDIT_TIMEOUT, futures::future::try_join_all(edits)).await;
    let mut changes = outcome.map_err(|_| busy("the target does not answer; try again"))??.concat();
    changes.sort();
    changes.dedup();
    if changes.is_empty() { Err(refused("the bridge's state has no such group or cutover")) } else { Ok(changes) }
}

impl Edit {
    /// The shards that the edit changes.
    fn shards(&self, state: &State) -> BTreeSet<i32> {
        let shard = |name| shard_of(name, state.identity.shards);
        match self {
            Self::Positions(positions) => positions.keys().map(shard).collect(),
            Self::Group { group, commits } => {
                let with_position =
                    state.checkpoints.iter().filter(|(_, checkpoint)| checkpoint.groups.contains_key(group));
                with_position.map(|(name, _)| name).chain(commits.keys()).map(shard).collect()
            }
            Self::Cutover => (0..)
                .zip(&state.cutovers)
                .filter(|(_, cutovers)| !cutovers.is_empty())
                .map(|(shard, _)| shard)
                .collect(),
        }
    }
}

async fn check_no_relays(target: &Admin, group: &str) -> Result<(), Problem> {
    let mut groups = target.members(vec![group.into()]).await.map_err(read_failed(Side::Target))?;
    let members = groups.remove(group).transpose().map_err(read_failed(Side::Target))?;
    if members.is_some_and(|members| members.count > 0) {
        let fix = "stop them first: end each `kampa run` of this bridge or, under the operator, set spec.suspend";
        return Err(busy(format!("relays are running in the group {group}; {fix}")));
    }
    Ok(())
}

/// A group's commits on the target, for each source partition that has a checkpoint.
async fn target_commits(config: &BridgeConfig, state: &State, target: &Admin, group: &str) -> Result<Commits, Problem> {
    let mut groups = target.commits(vec![group.into()]).await.map_err(read_failed(Side::Target))?;
    let by_target = groups.remove(group).transpose().map_err(read_failed(Side::Target))?.unwrap_or_default();
    let mut by_source = Commits::new();
    for name in state.checkpoints.keys() {
        if let Some(commit) = by_target.get(&config.target_of(name)) {
            by_source.insert(name.clone(), commit.clone());
        }
    }
    Ok(by_source)
}

async fn new_positions(
    config: &BridgeConfig,
    state: &State,
    topic: String,
    partition: Option<i32>,
    to: ResetOffset,
) -> Result<BTreeMap<TopicPartition, NewPosition>, Problem> {
    let clusters = Clusters::connect(config, state).await?;
    let mut logs = clusters.source_logs(config, std::slice::from_ref(&topic)).await?;
    logs.retain(|(name, _)| partition.is_none_or(|partition| name.partition == partition));
    if logs.is_empty() {
        return Err(refused("the topic has no such partition").of_topic(&topic));
    }
    let mut target_logs = clusters.target_logs(config, logs.iter().map(|(name, _)| name)).await;
    let mut positions = BTreeMap::new();
    for (name, source_log) in logs {
        if state.cutover_of(&name).is_some() {
            return Err(refused("the partition is cut over; reset the cutover first").of(&name));
        }
        let LogRange { start, end, .. } = source_log;
        let offset = match to {
            ResetOffset::Earliest => start,
            ResetOffset::Latest => end,
            ResetOffset::Offset(offset) if (start..=end).contains(&offset) => offset,
            ResetOffset::Offset(_) => return Err(refused(format!("give an offset from {start} to {end}")).of(&name)),
        };
        let target_log = match target_logs.remove(&name) {
            Some(Ok(log)) => log,
            Some(Err(error)) => return Err(read_failed(Side::Target)(error).of(&name)),
            None => return Err(refused("the target has no such partition").of(&name)),
        };
        let (placement, target_log) = Placement::of(&config.spec, &name, target_log);
        positions.insert(name, NewPosition { offset: SourceOffset(offset), placement, source_log, target_log });
    }
    Ok(positions)
}

/// Claims a shard as a relay would, writes the edit, and reads the state partition until the write is known to count.
/// Returns a line for each change.
async fn edit_shard(writer: &StateWriter<'_>, shards: i32, edit: &Edit) -> Result<Vec<String>, OwnershipLost> {
    let topic = &*writer.partition().topic;
    let shard = writer.partition().partition;
    let (ownership, state, mut tail) = claim(writer, shards).await?;
    let mut write_plan = WritePlan::new(ownership, &state);
    let mut changed = BTreeMap::new();
    let mut lines = Vec::new();
    match edit {
        Edit::Positions(positions) => {
            for (name, position) in positions.iter().filter(|(name, _)| shard_of(name, shards) == shard) {
                let before = state.partitions.get(name).map(|restored| &restored.checkpoint);
                let was = before.map_or("not started".into(), |before| format!("at {}", before.position.next));
                lines.push(format!("{name}: was {was}, and goes on from {}", position.offset));
                changed.insert(name.clone(), checkpoint_at(position, before, Now::read()));
            }
        }
        Edit::Group { group, commits } => {
            for (name, restored) in state.partitions {
                let mut checkpoint = restored.checkpoint;
                let commit = commits.get(&name);
                if checkpoint.groups.contains_key(group) || commit.is_some() {
                    // The group's present commit on the target counts as Kampa's own, so that sync may overwrite it.
                    let ours = commit.map(|commit| TargetOffset(commit.offset)).into_iter().collect();
                    let position = GroupPosition { ours, at: Now::read().millis, ..GroupPosition::default() };
                    checkpoint.groups.insert(group.clone(), position);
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
                write_plan.delete_record(key);
            }
        }
    }

    let writes = write_plan.begin_round(changed.iter());
    if !writes.is_empty() {
        match writer.write(writes).await {
            Ok(last_offset) => write_plan.handle_acknowledgement(last_offset.unwrap_or_default())?,
            Err(error) => return Err(writer.classify_failure(&error).await),
        }
    }
    while !write_plan.is_read_back() {
        match tail.next().await {
            Read::Entry(entry) => write_plan.handle_entry(&entry)?,
            Read::End(offset) => write_plan.handle_end(offset),
            Read::Failed(error) => return Err(OwnershipLost::from_error(topic, "read", &error)),
        }
    }
    Ok(lines)
}

/// A partition's checkpoint at a new position. The offset map is kept up to there if it still describes the same two
/// logs.
fn checkpoint_at(position: &NewPosition, before: Option<&Checkpoint>, now: Now) -> Checkpoint {
    let NewPosition { offset, placement, source_log, target_log } = *position;
    let start = Anchor { source: offset, target: TargetOffset(target_log.end) };
    let fresh = Checkpoint { placement, ..Checkpoint::new(source_log.topic, target_log.topic, start, now.millis) };
    let Some(before) = before else { return fresh };

    let mut continued = Checkpoint {
        position: Position::at(offset),
        began_at: before.began_at.map(|began_at| began_at.min(offset)),
        taken_over_at: before.taken_over_at.map(|taken_over_at| taken_over_at.min(offset)),
        ..before.clone()
    };
    continued.target_log.end_sequence();
    continued.target_log.add_gap_before_restart(before.map.end().target..start.target);
    let is_map_valid = !source_log.topic.differs_from(before.source_topic)
        && !target_log.topic.differs_from(before.target_topic)
        && before.placement == placement
        && before.target_truncated_at.is_none();
    // An empty run moves the end of the map to the new position.
    let empty_run = Run { source: offset, target: start.target, length: 0 };
    let checkpoint =
        if is_map_valid && continued.map.append(empty_run).is_ok() { continued } else { before.restart(fresh) };
    Checkpoint { losses: Vec::new(), complete_at: None, tombstones_missed_at: None, ..checkpoint }
}
