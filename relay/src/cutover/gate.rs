//! Decides when a `Promote` may be recorded, and otherwise names what it waits for. It does no I/O.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use kampa_crds::{Reason, condition::Phase};
use kampa_kafka::{Commits, TopicPartition};

use crate::{
    config::BridgeConfig,
    model::{alignment::AlignmentState, checkpoint::Checkpoint, clock::Now, problem::Problem},
    shard::view::PartitionView,
    state::list_offsets,
};

/// What producers and consumers have done on the source, in all partitions of the cutover, whichever relay owns them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SourceActivity {
    /// High watermarks. Committed records can sit behind an open transaction, where the last stable offset does not
    /// show them.
    pub ends: BTreeMap<TopicPartition, i64>,
    /// Last stable offsets.
    pub stable_ends: BTreeMap<TopicPartition, i64>,
    /// The selected groups' commits. They show a consumer that assigns itself partitions, and so is no member.
    pub commits: BTreeMap<String, Commits>,
    /// The selected groups that still have members.
    pub consuming: Vec<String>,
}

/// Compares each observation of the source with the one before.
#[derive(Debug, Default)]
pub struct Gate {
    last: Option<SourceActivity>,
    last_change: Option<Change>,
}

#[derive(Debug)]
struct Change {
    seen_at: Instant,
    /// What changed, as the end of a message. It is empty for the first observation.
    detail: String,
}

impl Gate {
    /// Takes in an observation. Succeeds if no selected group has members, nothing has been written or committed for the
    /// quiet `period`, and no transaction is open.
    pub fn observe(&mut self, source: SourceActivity, period: Duration, now: Now) -> Result<(), Problem> {
        let change = match &self.last {
            None => Some(String::new()),
            Some(last) => describe_change(last, &source),
        };
        let changed = change.is_some();
        let Change { seen_at, detail } = match change {
            Some(detail) => self.last_change.insert(Change { seen_at: now.instant, detail }),
            None => self.last_change.get_or_insert(Change { seen_at: now.instant, detail: String::new() }),
        };
        let source = self.last.insert(source);
        if let Some(group) = source.consuming.first() {
            return Err(
                Problem::waiting(Reason::WaitingForConsumers, "it still has members on the source").of_group(group)
            );
        }
        if changed || now.since(*seen_at) < period {
            return Err(Problem::waiting(
                Reason::WaitingForQuiet,
                format!("the source has not been quiet for {period:?}{detail}"),
            ));
        }
        match source.stable_ends.iter().find(|(name, stable)| source.ends.get(*name).is_some_and(|end| end > stable)) {
            Some((name, stable)) => Err(Problem::waiting(
                Reason::WaitingForTransactions,
                format!("a transaction is open from offset {stable}"),
            )
            .of(name)),
            None => Ok(()),
        }
    }

    /// The partitions of the last observation.
    pub fn partitions(&self) -> impl Iterator<Item = &TopicPartition> {
        self.last.iter().flat_map(|source| source.ends.keys())
    }

    /// The first partition of the last observation that is not copied to its end. `position` tells how far each is copied.
    pub fn first_uncopied(&self, position: impl Fn(&TopicPartition) -> Option<i64>) -> Option<&TopicPartition> {
        let ends = self.last.iter().flat_map(|source| &source.ends);
        ends.filter(|(name, end)| position(name).is_none_or(|position| position < **end)).map(|(name, _)| name).next()
    }
}

fn describe_change(before: &SourceActivity, after: &SourceActivity) -> Option<String> {
    if let Some((name, _)) = after.ends.iter().find(|(name, end)| before.ends.get(*name) != Some(end)) {
        return Some(format!("; {name} was written to"));
    }
    let (group, _) = after.commits.iter().find(|(group, commits)| before.commits.get(*group) != Some(commits))?;
    Some(format!("; group {} has committed", group.escape_debug()))
}

/// What keeps this partition of `topic` from being promoted: a followed group would skip records on the target, a gap
/// between the copies has yet to be checked, or its offsets are to be identical and are not.
pub fn blocker(config: &BridgeConfig, topic: &str, checkpoint: &Checkpoint) -> Option<Problem> {
    if !checkpoint.target_log.unchecked.is_empty() {
        return Some(target_unchecked());
    }
    if config.keeps_offsets(topic) {
        let message = match checkpoint.alignment_state() {
            Some(AlignmentState::Identical(_)) => None,
            Some(AlignmentState::Ahead(end)) => Some(format!(
                "the target partition ends at offset {end} and the source at {}; to promote anyway, leave the topic out of \
                 spec.offsets.topics",
                checkpoint.position.next
            )),
            _ => Some("the target partition has yet to reach the source's end offset".into()),
        };
        if let Some(message) = message {
            return Some(Problem::waiting(Reason::WaitingForOffsets, message));
        }
    }

    let skipped =
        checkpoint.skipped_foreign_writes(config.groups.as_ref()).filter(|_| !config.accepts_foreign_writes());
    let foreign = skipped.map(|(group, offsets)| {
        let message = format!(
            "group {} would never read offsets {} of the target partition, which another producer wrote; have those \
             records sent again or handled, and then set spec.cutover.acceptForeignWrites",
            group.escape_debug(),
            list_offsets(offsets)
        );
        Problem::warning(Reason::ForeignWrites, message).of_group(group)
    });
    let blocker = foreign.or_else(|| checkpoint.dropped_copies_problem(config, false))?;
    Some(Problem { phase: Phase::Reconciling, ..blocker })
}

/// The blocker for a target partition that its owner has yet to check.
pub fn target_unchecked() -> Problem {
    let message = "the target partition has yet to be checked for other producers' records and deleted copies";
    Problem::waiting(Reason::WaitingForCopy, message)
}

/// How far one of this relay's partitions counts as copied. One that is held or failing does not count as copied at all.
pub fn copied_up_to(view: &PartitionView) -> Option<i64> {
    if view.cut_over {
        return Some(i64::MAX);
    }
    let is_healthy = view.problems.iter().all(|problem| problem.phase == Phase::Ready);
    view.position.filter(|_| is_healthy).map(|position| position.0)
}

#[cfg(test)]
mod tests {
    use kampa_kafka::Commit;

    use super::*;
    use crate::model::offsets::TargetOffset;

    fn source(end: i64, stable_end: i64, commit: i64) -> SourceActivity {
        let orders = TopicPartition::new("orders", 0);
        let commits = [("g".into(), [(orders.clone(), Commit { offset: commit, ..Commit::default() })].into())].into();
        SourceActivity {
            ends: [(orders.clone(), end)].into(),
            stable_ends: [(orders, stable_end)].into(),
            commits,
            consuming: Vec::new(),
        }
    }

    /// What is waited for after each observation, at the given second.
    fn waits<const N: usize>(observations: [(u64, SourceActivity); N]) -> [Option<Reason>; N] {
        let mut gate = Gate::default();
        let start = Now::read();
        observations.map(|(second, source)| {
            gate.observe(source, Duration::from_secs(10), start.later(second)).err().map(|problem| problem.reason)
        })
    }

    #[test]
    fn a_write_or_a_commit_starts_the_quiet_period_again() {
        let quiet = Some(Reason::WaitingForQuiet);
        let observations = [
            (0, source(5, 5, 1)),
            (9, source(6, 6, 1)),
            (18, source(6, 6, 2)),
            (27, source(6, 6, 2)),
            (28, source(6, 6, 2)),
        ];
        assert_eq!(waits(observations), [quiet, quiet, quiet, quiet, None]);
    }

    #[test]
    fn writes_behind_an_open_transaction_are_not_quiet_and_the_transaction_is_waited_for() {
        let observations = [(0, source(5, 3, 1)), (20, source(9, 3, 1)), (40, source(9, 3, 1))];
        assert_eq!(waits(observations)[1..], [Some(Reason::WaitingForQuiet), Some(Reason::WaitingForTransactions)]);
    }

    #[test]
    fn a_stored_gap_that_is_yet_to_be_looked_up_is_waited_for() {
        let config = BridgeConfig::example(serde_json::json!({}));
        let mut checkpoint = Checkpoint::new(Default::default(), Default::default(), Default::default(), 0);
        assert_eq!(blocker(&config, "orders", &checkpoint), None);

        checkpoint.target_log.add_unchecked(TargetOffset(3)..TargetOffset(5));

        assert_eq!(blocker(&config, "orders", &checkpoint), Some(target_unchecked()));
    }

    #[test]
    fn an_idle_consumer_is_waited_for() {
        let consuming = SourceActivity { consuming: vec!["g".into()], ..source(5, 5, 5) };
        assert_eq!(waits([(0, consuming.clone()), (60, consuming)])[1], Some(Reason::WaitingForConsumers));
    }
}
