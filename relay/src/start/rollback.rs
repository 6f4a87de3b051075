//! Starts a bridge from the cutover of the opposite one, whose state topic is on this bridge's source.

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

fn refusal(config: &BridgeConfig, why: &str) -> Problem {
    let topic = config.opposite_state_topic.as_deref().unwrap_or_default();
    Problem::held(
        Reason::NoCutoverRecorded,
        format!("spec.startFrom.cutover: the state topic {topic} on the source {why}"),
    )
}

/// Refuses a rollback that would copy the opposite bridge's own records back.
pub fn check(config: &BridgeConfig, ours: &Identity, opposite: Option<&State>) -> Result<(), Problem> {
    let opposite = opposite.ok_or_else(|| refusal(config, "does not exist; name the bridge that was cut over"))?;
    if opposite.identity.source_cluster != ours.target_cluster {
        return Err(refusal(
            config,
            "is of a bridge from another cluster than this one's target; use startFrom.type Earliest",
        ));
    }
    if opposite.cutovers.iter().all(|cutovers| cutovers.is_empty()) {
        return Err(refusal(config, "has no cutover; wait for that bridge's CutoverComplete"));
    }
    // With other names, each partition is checked when it starts.
    match opposite
        .checkpoints
        .keys()
        .find(|name| config.names.keeps_all() && config.selects(name) && opposite.cutover_of(name).is_none())
    {
        Some(name) => Err(refusal(config, &format!("has no cutover of {}; cut it over, or leave it out", name.topic))),
        None => Ok(()),
    }
}

/// The checkpoint that a partition inherits. There is none if the opposite bridge never copied it.
pub fn inherit(
    config: &BridgeConfig,
    opposite: Option<&State>,
    name: &TopicPartition,
    [source, target]: [LogRange; 2],
    now: Now,
) -> Result<Option<Checkpoint>, Problem> {
    let Some(opposite) = opposite else {
        let unsafe_to_copy = config.opposite_state_topic.is_some() && target.end > 0;
        return if unsafe_to_copy {
            Err(refusal(config, "is gone, and the target partition has records"))
        } else {
            Ok(None)
        };
    };
    let same_topics = |theirs: &&Checkpoint| {
        !source.topic.differs_from(theirs.target_topic) && !target.topic.differs_from(theirs.source_topic)
    };
    let name = &config.target_of(name);
    let Some(theirs) = opposite.checkpoints.get(name).filter(same_topics) else { return Ok(None) };
    if opposite.cutover_of(name).is_none() {
        return Err(refusal(config, "has no cutover of this topic; cut it over, and restart the relays"));
    }
    if theirs.placement != Placement::Same {
        return Err(refusal(
            config,
            "is of a bridge that repartitioned, which cannot be undone; use startFrom.type Latest",
        ));
    }
    // With the inverse of their map, a group that has yet to reach the cutover goes back to the original of its next record.
    let mut map = theirs.map.inverse();
    let start = map.end();
    // This fails only if the target has lost records, which the usual checks then find.
    map.append(Run { source: start.source, target: TargetOffset(target.end), length: 0 }).ok();
    let stranded = theirs.position.next..SourceOffset(target.end);
    Ok(Some(Checkpoint {
        position: Position::at(start.source),
        taken_over_at: theirs.taken_over_at.map(|_| map.start().source),
        map,
        rolled_back_at: Some(start.source),
        groups: theirs.groups.iter().filter_map(|(group, mark)| Some((group.clone(), left_at(mark, now)?))).collect(),
        losses: (!stranded.is_empty())
            .then_some(Loss { kind: LossKind::Stranded, offsets: stranded, at: now.millis })
            .into_iter()
            .collect(),
        ..Checkpoint::new([source.topic, target.topic], start, now.millis)
    }))
}

/// Remembers where the opposite bridge left a group, by which to tell whether it has run here since.
fn left_at(theirs: &GroupPosition, now: Now) -> Option<GroupPosition> {
    let source = Some(Commit { offset: theirs.ours.last()?.0, ..Commit::default() });
    Some(GroupPosition { source, at: now.millis, ..GroupPosition::default() })
}
