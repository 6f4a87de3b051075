//! Decides when a `Promote` may be recorded, and otherwise names what it waits for.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use kampa_crds::{Reason, condition::Phase};
use kampa_kafka::{Commits, TopicPartition};

use crate::{
    config::BridgeConfig,
    model::{checkpoint::Checkpoint, clock::Now, problem::Problem},
    shard::view::PartitionView,
    state::list_offsets,
};

/// The source, in all partitions of the cutover, whichever relay owns them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SourceActivity {
    /// High watermarks. Committed records can sit behind an open transaction, where the stable end does not show them.
    pub ends: BTreeMap<TopicPartition, i64>,
    pub stable_ends: BTreeMap<TopicPartition, i64>,
    /// The selected groups' commits. They show a consumer that assigns itself partitions, and so is no member.
    pub commits: BTreeMap<String, Commits>,
    /// The selected groups that still have members.
    pub consuming: Vec<String>,
}

#[derive(Debug, Default)]
pub struct Gate {
    last: Option<SourceActivity>,
    /// Since when nothing has changed, and what changed last.
    quiet: Option<(Instant, String)>,
}

impl Gate {
    /// Takes in an observation. Succeeds if the source is done with.
    pub fn observe(&mut self, source: SourceActivity, period: Duration, now: Now) -> Result<(), Problem> {
        let change = match &self.last {
            None => Some(String::new()),
            Some(last) => (source.ends.iter().find(|(name, end)| last.ends.get(*name) != Some(end)))
                .map(|(name, _)| format!("; {name} was written to"))
                .or_else(|| {
                    let moved =
                        source.commits.iter().find(|(group, commits)| last.commits.get(*group) != Some(commits));
                    moved.map(|(group, _)| format!("; group {} has committed", group.escape_debug()))
                }),
        };
        let changed = change.is_some();
        let (since, why) = match change {
            Some(why) => self.quiet.insert((now.instant, why)),
            None => self.quiet.get_or_insert((now.instant, String::new())),
        };
        let source = self.last.insert(source);
        if let Some(group) = source.consuming.first() {
            return Err(
                Problem::waiting(Reason::WaitingForConsumers, "it still has members on the source").of_group(group)
            );
        }
        if changed || now.since(*since) < period {
            return Err(Problem::waiting(
                Reason::WaitingForQuiet,
                format!("the source has not been quiet for {period:?}{why}"),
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

    /// A partition of the last observation that is not copied to its end, given how far each is.
    pub fn first_uncopied(&self, position: impl Fn(&TopicPartition) -> Option<i64>) -> Option<&TopicPartition> {
        let ends = self.last.iter().flat_map(|source| &source.ends);
        ends.filter(|(name, end)| position(name).is_none_or(|position| position < **end)).map(|(name, _)| name).next()
    }
}

/// What keeps this partition from being promoted: a followed group would skip records on the target, or a gap between the
/// copies has yet to be checked.
pub fn obstacle(config: &BridgeConfig, checkpoint: &Checkpoint) -> Option<Problem> {
    if !checkpoint.target_log.unchecked.is_empty() {
        return Some(unchecked());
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
    let obstacle = foreign.or_else(|| checkpoint.dropped_copies_problem(config, false))?;
    Some(Problem { phase: Phase::Reconciling, ..obstacle })
}

/// The wait for a target partition that its owner has yet to look at.
pub fn unchecked() -> Problem {
    let message = "the target partition has yet to be checked for other producers' records and deleted copies";
    Problem::waiting(Reason::WaitingForCopy, message)
}

/// How far a partition of this relay's counts as copied.
pub fn copied_up_to(view: &PartitionView) -> Option<i64> {
    let flows = view.problems.iter().all(|problem| problem.phase == Phase::Ready);
    if view.cut_over { Some(i64::MAX) } else { view.position.filter(|_| flows).map(|position| position.0) }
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
        let (mut gate, start) = (Gate::default(), Now::read());
        observations.map(|(second, source)| {
            gate.observe(source, Duration::from_secs(10), start.later(second)).err().map(|it| it.reason)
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
        assert_eq!(obstacle(&config, &checkpoint), None);

        checkpoint.target_log.add_unchecked(TargetOffset(3)..TargetOffset(5));

        assert_eq!(obstacle(&config, &checkpoint), Some(unchecked()));
    }

    #[test]
    fn an_idle_consumer_is_waited_for() {
        let consuming = SourceActivity { consuming: vec!["g".into()], ..source(5, 5, 5) };
        assert_eq!(waits([(0, consuming.clone()), (60, consuming)])[1], Some(Reason::WaitingForConsumers));
    }
}
