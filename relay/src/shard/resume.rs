//! Decides whether a partition may be copied on from its checkpoint, given both logs as they are now. It does no I/O.

use kampa_crds::{
    Reason,
    bridge::{Acks, KafkaBridgeSpec, SourceLoss},
};
use kampa_kafka::LogRange;

use crate::model::{
    checkpoint::{Checkpoint, Loss, LossKind},
    clock::Now,
    offset_map::Anchor,
    offsets::{Position, SourceOffset, TargetOffset},
    problem::Problem,
};

/// Both logs' ranges, read after the partition last stopped.
#[derive(Clone, Copy, Debug)]
pub struct Logs {
    pub source: LogRange,
    pub target: LogRange,
    /// Where the source's log departs from what was copied, if the engine has found that.
    pub diverged_at: Option<SourceOffset>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Decision {
    /// The checkpoint to go on from, or why the partition is held.
    pub next: Result<Checkpoint, Problem>,
    /// The records that the source has lost, if any.
    pub loss: Option<Loss>,
}

pub fn decide(checkpoint: Option<&Checkpoint>, logs: Logs, spec: &KafkaBridgeSpec, now: Now) -> Decision {
    let fresh = from_the_start(logs, now);
    let Some(checkpoint) = checkpoint else { return Decision { next: Ok(fresh), loss: None } };

    let loss = source_loss(checkpoint, logs, now);
    let mut next = match (target_loss(checkpoint, logs.target, spec.target.acks), &loss) {
        (Some(problem), _) if logs.target.end > 0 => return Decision { next: Err(problem), loss: None },
        (_, Some(loss)) if spec.on_error.source_loss == SourceLoss::Hold => {
            let message = format!("{loss}; set spec.onError.sourceLoss to Continue to go on with what the source has");
            let problem = Problem::held(loss.reason(), message).at(loss.offsets.start);
            return Decision { next: Err(problem), loss: Some(loss.clone()) };
        }
        // An empty target can take the whole copy again with nothing repeated, but only what the source still has.
        (Some(_), _) => {
            let same_source = !logs.source.topic.differs_from(checkpoint.source_topic);
            let fresh = checkpoint
                .began_at
                .filter(|_| same_source && checkpoint.taken_over_at.is_none())
                .map_or(fresh, |at| from_offset(at.max(SourceOffset(logs.source.start)), logs, now));
            let offsets = checkpoint.map.start().source..fresh.position.next.min(checkpoint.map.end().source);
            let mut next = checkpoint.restart(fresh);
            if !offsets.is_empty() {
                next.record_loss(Loss { kind: LossKind::Erased, offsets, at: now.millis });
            }
            next
        }
        (None, None) => checkpoint.clone(),
        (None, Some(Loss { kind: LossKind::Recreated, .. })) => checkpoint.restart(fresh),
        (None, Some(loss)) => {
            let at = if loss.kind == LossKind::Deleted { loss.offsets.end } else { loss.offsets.start };
            let mut next = Checkpoint { position: Position::at(at), ..checkpoint.clone() };
            if loss.kind == LossKind::Truncated {
                next.position = next.epochs.rewind(at);
            }
            next.map.rewind(at);
            next
        }
    };
    if let Some(loss) = &loss {
        next.record_loss(loss.clone());
        next.target_log.end_sequence();
    }
    // The last copy may have fetched further than it wrote, and so have seen later leader epochs.
    next.epochs.forget_from(next.position.resume_at());
    if next.position.resume_at().0 < logs.source.start {
        next.position.epoch = None;
    }
    next.source_topic = logs.source.topic;
    next.target_topic = logs.target.topic;
    Decision { next: Ok(next), loss }
}

/// The checkpoint of a copy that begins at the source's log start.
pub fn from_the_start(logs: Logs, now: Now) -> Checkpoint {
    let start = Anchor { source: SourceOffset(logs.source.start), target: TargetOffset(logs.target.end) };
    Checkpoint {
        source_end: SourceOffset(logs.source.end),
        ..Checkpoint::new(logs.source.topic, logs.target.topic, start, now.millis)
    }
}

/// The checkpoint of a copy that leaves out what is before `at`.
pub fn from_offset(at: SourceOffset, logs: Logs, now: Now) -> Checkpoint {
    let source = LogRange { start: at.0, ..logs.source };
    Checkpoint { began_at: Some(at), ..from_the_start(Logs { source, ..logs }, now) }
}

fn source_loss(checkpoint: &Checkpoint, logs: Logs, now: Now) -> Option<Loss> {
    let position = checkpoint.position.next;
    let start = SourceOffset(logs.source.start);
    let (kind, offsets) = if logs.source.topic.differs_from(checkpoint.source_topic) {
        (LossKind::Recreated, position..checkpoint.source_end.max(position))
    } else if let Some(diverged_at) = logs.diverged_at.filter(|at| *at < position) {
        (LossKind::Truncated, diverged_at..position)
    } else if position < start {
        (LossKind::Deleted, position..start)
    } else {
        return None;
    };
    Some(Loss { kind, offsets, at: now.millis })
}

/// The problem, if the target no longer has what it acknowledged.
pub fn target_loss(checkpoint: &Checkpoint, target: LogRange, acks: Acks) -> Option<Problem> {
    const FIX: &str = "delete the target topic to copy it again from the start, or use `kampa offsets reset`";
    if target.topic.differs_from(checkpoint.target_topic) {
        let message = format!(
            "the target topic is not empty, and is not the one that was last copied to: spec.naming has changed, or it was \
             deleted and created again; {FIX}"
        );
        return Some(Problem::held(Reason::TargetTopicRecreated, message));
    }
    let end = TargetOffset(target.end);
    let copied = checkpoint.map.end().target;
    // With `acks: Leader` a write is acknowledged before the high watermark moves, so a lower end proves nothing.
    let at = checkpoint.target_truncated_at.or((end < copied && acks == Acks::All).then_some(end))?;
    let message = format!("the target has lost the copies at its offsets {at}-{}; {FIX}", copied + -1);
    Some(Problem::held(Reason::TargetTruncated, message))
}

#[cfg(test)]
mod tests {
    use kampa_kafka::TopicId;
    use serde_json::json;

    use super::*;
    use crate::{config::BridgeConfig, model::offsets::Run};

    fn range(id: u128, start: i64, end: i64) -> LogRange {
        LogRange { topic: TopicId(uuid::Uuid::from_u128(id)), start, end }
    }

    /// Decides on a copy of offsets 0-99 of topic 1 into topic 2.
    fn decide_with(policy: &str, source: LogRange, target: LogRange, diverged_at: Option<i64>) -> Decision {
        let now = Now::read();
        let mut copied =
            from_the_start(Logs { source: range(1, 0, 120), target: range(2, 0, 0), diverged_at: None }, now);
        copied.map.append(Run { source: SourceOffset(0), target: TargetOffset(0), length: 100 }).unwrap();
        copied.position = Position::after(SourceOffset(99), Some(0));
        let spec = BridgeConfig::example(json!({"onError": {"sourceLoss": policy}})).spec;
        decide(Some(&copied), Logs { source, target, diverged_at: diverged_at.map(SourceOffset) }, &spec, now)
    }

    #[test]
    fn retention_up_to_the_position_is_no_loss() {
        let decision = decide_with("Hold", range(1, 100, 200), range(2, 0, 100), None);
        assert_eq!((decision.loss, decision.next.unwrap().position.next), (None, SourceOffset(100)));
    }

    #[test]
    fn each_kind_of_loss_holds_with_its_range_or_goes_on_from_the_right_place() {
        for (source, diverged_at, lost, goes_on_at) in [
            (range(1, 150, 200), None, "100-149", 150),
            (range(1, 0, 105), Some(95), "95-99", 95),
            (range(3, 0, 150), None, "100-119", 0),
        ] {
            let held = decide_with("Hold", source, range(2, 0, 100), diverged_at).next.unwrap_err();
            assert!(held.is_loss() && held.message.contains(lost), "{held}");

            let next = decide_with("Continue", source, range(2, 0, 100), diverged_at).next.unwrap();
            assert_eq!((next.position, next.losses.len()), (Position::at(SourceOffset(goes_on_at)), 1));
            assert_eq!(
                next.map.translate(SourceOffset(goes_on_at)).target,
                TargetOffset(100),
                "no old mapping is used"
            );
        }
    }

    #[test]
    fn a_target_that_lost_the_copy_gets_it_again_only_if_it_is_empty() {
        let decide = |target| decide_with("Continue", range(1, 0, 200), target, None).next;
        assert_eq!(decide(range(3, 0, 0)).unwrap().position.next, SourceOffset(0));
        assert_eq!(decide(range(3, 0, 500)).unwrap_err().reason, Reason::TargetTopicRecreated);
        assert_eq!(decide(range(2, 0, 95)).unwrap_err().reason, Reason::TargetTruncated);
    }

    #[test]
    fn an_empty_target_hides_no_loss() {
        let next = decide_with("Hold", range(1, 60, 200), range(3, 0, 0), None).next.unwrap();
        assert!(next.losses[0].to_string().contains("0-59"), "{next:?}");
        let held = decide_with("Hold", range(1, 150, 200), range(3, 0, 0), None).next.unwrap_err();
        assert_eq!(held.reason, Reason::SourceRecordsDeleted);
    }

    #[test]
    fn a_topic_that_gains_an_id_in_an_upgrade_is_the_same_topic() {
        assert_eq!(decide_with("Hold", range(0, 0, 200), range(2, 0, 100), None).loss, None);
    }
}
