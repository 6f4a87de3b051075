//! Starts a bridge from the cutover of the opposite bridge, whose state topic is on this bridge's source. No I/O: the
//! caller reads that state.

use kampa_crds::Reason;
use kampa_kafka::{Commit, LogRange, TopicPartition};

use crate::{
    config::BridgeConfig,
    model::{
        checkpoint::{Checkpoint, GroupPosition, Loss, LossKind, Placement},
        clock::Now,
        offsets::{Position, Run, SourceOffset, TargetOffset},
        problem::Problem,
    },
    state::{State, record::Identity},
};

/// `why` continues the sentence "the state topic ... on the source".
fn no_cutover_problem(config: &BridgeConfig, why: &str) -> Problem {
    let topic = config.opposite_state_topic.as_deref().unwrap_or_default();
    Problem::held(
        Reason::NoCutoverRecorded,
        format!("spec.startFrom.cutover: the state topic {topic} on the source {why}"),
    )
}

/// Refuses a rollback that would copy the opposite bridge's own records back.
pub fn check(config: &BridgeConfig, ours: &Identity, opposite: Option<&State>) -> Result<(), Problem> {
    let opposite =
        opposite.ok_or_else(|| no_cutover_problem(config, "does not exist; name the bridge that was cut over"))?;
    if opposite.identity.source_cluster != ours.target_cluster {
        return Err(no_cutover_problem(
            config,
            "belongs to a bridge from another cluster than this one's target; use startFrom.type Earliest",
        ));
    }
    if opposite.cutovers.iter().all(|cutovers| cutovers.is_empty()) {
        return Err(no_cutover_problem(config, "has no cutover; wait for that bridge's CutoverComplete"));
    }
    // A bridge that renames its topics has each partition checked when it starts, by `inherit`.
    let lacks_cutover = |name: &&TopicPartition| {
        config.names.keeps_all() && config.selects(name) && opposite.cutover_of(name).is_none()
    };
    if let Some(name) = opposite.checkpoints.keys().find(lacks_cutover) {
        let why = format!("has no cutover of {}; cut it over, or leave it out", name.topic);
        return Err(no_cutover_problem(config, &why));
    }
    Ok(())
}

/// Derives a partition's first checkpoint from the opposite bridge's, given the log ranges of this bridge's source and
/// target. There is none if the opposite bridge never copied the partition.
pub fn inherit(
    config: &BridgeConfig,
    opposite: Option<&State>,
    name: &TopicPartition,
    source: LogRange,
    target: LogRange,
    now: Now,
) -> Result<Option<Checkpoint>, Problem> {
    let Some(opposite) = opposite else {
        // Without the opposite bridge's state, its copies would be copied back on top of their originals.
        if config.opposite_state_topic.is_some() && target.end > 0 {
            return Err(no_cutover_problem(config, "is gone, and the target partition has records"));
        }
        return Ok(None);
    };
    let same_topics = |opposite_checkpoint: &&Checkpoint| {
        !source.topic.differs_from(opposite_checkpoint.target_topic)
            && !target.topic.differs_from(opposite_checkpoint.source_topic)
    };
    let name = &config.target_of(name);
    let Some(opposite_checkpoint) = opposite.checkpoints.get(name).filter(same_topics) else { return Ok(None) };
    if opposite.cutover_of(name).is_none() {
        return Err(no_cutover_problem(config, "has no cutover of this topic; cut it over, and restart the relays"));
    }
    if opposite_checkpoint.placement != Placement::Same {
        return Err(no_cutover_problem(
            config,
            "belongs to a bridge that repartitioned, which cannot be undone; use startFrom.type Latest",
        ));
    }
    // With the inverse of the opposite bridge's map, a group that has yet to reach the cutover goes back to the
    // original of its next record.
    let mut map = opposite_checkpoint.map.inverse();
    let start = map.end();
    // Appending fails only if the target has lost records, which the checks at the start of every copy then find.
    map.append(Run { source: start.source, target: TargetOffset(target.end), length: 0 }).ok();
    let stranded = opposite_checkpoint.position.next..SourceOffset(target.end);
    let mut losses = Vec::new();
    if !stranded.is_empty() {
        losses.push(Loss { kind: LossKind::Stranded, offsets: stranded, at: now.millis });
    }
    let groups = opposite_checkpoint.groups.iter();
    let groups = groups.filter_map(|(group, position)| Some((group.clone(), inherit_group(position, now)?))).collect();
    Ok(Some(Checkpoint {
        position: Position::at(start.source),
        taken_over_at: opposite_checkpoint.taken_over_at.map(|_| map.start().source),
        map,
        rolled_back_at: Some(start.source),
        groups,
        losses,
        ..Checkpoint::new(source.topic, target.topic, start, now.millis)
    }))
}

/// Remembers the offset that the opposite bridge last committed for a group on this bridge's source. A different offset
/// there later shows that the group has run since.
fn inherit_group(opposite: &GroupPosition, now: Now) -> Option<GroupPosition> {
    let source = Some(Commit { offset: opposite.ours.last()?.0, ..Commit::default() });
    Some(GroupPosition { source, at: now.millis, ..GroupPosition::default() })
}
