//! Decides a bridge's health, its total lag and its conditions. It does no I/O.

use kampa_crds::{
    Reason, condition,
    condition::{CAUGHT_UP, Condition, DATA_LOST, Health, Phase},
    migration::CutoverMode,
    status::Lag,
    timers,
};

use super::{cutover_conditions, observations::Observations, offsets_condition, sync_conditions};
use crate::{
    config::BridgeConfig,
    model::{clock::Now, lag::Lag as ExactLag, problem::Problem, topology::Topology},
    shard::view::PartitionView,
};

/// Everything that the conditions are decided from.
pub struct Findings<'a> {
    pub config: &'a BridgeConfig,
    pub observations: &'a Observations,
    pub topology: Option<&'a Topology>,
    /// The mode of the cutover that has ended the whole bridge, if one has.
    pub ended_by: Option<CutoverMode>,
    /// The most severe problem is first.
    pub problems: &'a [Problem],
    pub partitions: &'a [PartitionView],
    pub now: Now,
}

impl Findings<'_> {
    /// The bridge's phase. A relay that `was_ready` with the same shards need not warm up again when they gain partitions.
    pub fn health(&self, was_ready: bool) -> Health {
        if self.observations.runtime.stopping {
            return Health::new(Phase::Paused, Reason::Stopping, "the relay is handing its shards over");
        }
        if let Some(problem) = self.problems.first()
            && problem.phase != Phase::Ready
        {
            return Health::new(problem.phase, problem.reason, problem.to_string());
        }
        if self.is_settled() {
            if let Some(mode) = self.ended_by {
                let reason = cutover_conditions::completion_reason(mode);
                return Health::new(Phase::Ready, reason, cutover_conditions::completion_message(mode));
            }
            if was_ready || self.is_warm() {
                return Health::new(Phase::Ready, Reason::Replicating, self.replicating_message());
            }
        }
        Health::new(Phase::Reconciling, Reason::Starting, self.starting_message())
    }

    /// The lag of all of this relay's partitions, or `None` if any part of it is unknown.
    pub fn total_lag(&self) -> Option<Lag> {
        // A topic that cannot even be described has no partitions here, and may well have records.
        let is_undiscovered = |topic: &str| self.topology.is_none_or(|topology| !topology.topics.contains_key(topic));
        let hides_records = |problem: &Problem| {
            problem.phase != Phase::Ready
                && problem.reason != Reason::TopicNotFound
                && problem.topic.as_deref().is_some_and(is_undiscovered)
        };
        if !self.is_settled() || self.problems.iter().any(hides_records) {
            return None;
        }
        self.partitions.iter().try_fold(Lag::default(), |total, view| Some(total.and(in_whole_seconds(view.lag?))))
    }

    /// All conditions, without their transition times.
    pub fn conditions(&self, health: &Health, lag: Option<Lag>) -> Vec<Condition> {
        let Self { config, observations, problems, now, .. } = *self;
        let mut conditions = health.conditions();
        conditions.push(self.caught_up(health, lag));
        conditions.push(self.data_lost());
        // A relay that the group has given no shards takes no part in sync or in a cutover.
        let is_standby = observations.assigned.joined && observations.assigned.shards.is_empty();
        if !is_standby {
            conditions.extend(sync_conditions::all(config, observations, problems, now));
            if config.spec.keeps_offsets() {
                conditions.push(offsets_condition::of(self.partitions, problems, self.is_settled()));
            }
            conditions.extend(cutover_conditions::all(config, observations, problems, now));
        }
        conditions
    }

    /// Whether the relay has claimed its shards and has discovered the topics. A bridge that has ended needs no
    /// discovery, but its cutover must be recorded.
    fn is_settled(&self) -> bool {
        if !self.observations.is_settled() {
            return false;
        }
        match self.ended_by {
            Some(_) => self.observations.assigned.pending_cutovers(self.config).is_empty(),
            None => self.topology.is_some(),
        }
    }

    /// Whether the engine has confirmed the position of every partition or, after the warm-up time, of at least one.
    fn is_warm(&self) -> bool {
        let is_confirmed = |view: &PartitionView| view.position.is_some() || view.cut_over;
        let mut owned_since = self.observations.assigned.shards.values().filter_map(|shard| shard.owned_since);
        let warm_up_over = owned_since.all(|since| self.now.since(since) > timers::WARM_UP.period());
        self.partitions.iter().all(is_confirmed) || (warm_up_over && self.partitions.iter().any(is_confirmed))
    }

    fn replicating_message(&self) -> String {
        let spec = &self.config.spec;
        let topics = self.topology.map_or(0, |topology| topology.topics.len());
        let plural = if topics == 1 { "" } else { "s" };
        let mut message =
            format!("copying {topics} topic{plural} from {} to {}", spec.source.cluster, spec.target.cluster);
        for problem in self.problems {
            if matches!(problem.reason, Reason::WeakAcks | Reason::Throttled) {
                message = format!("{message}; {problem}");
            }
        }
        message
    }

    fn starting_message(&self) -> String {
        let Self { config, observations, .. } = *self;
        // The lane is chosen as soon as both clusters are identified.
        if observations.runtime.lane.is_none() {
            format!("connecting to {} and {}", config.source.addresses(), config.target.addresses())
        } else if !observations.assigned.joined {
            format!("joining the group {}", config.state_group)
        } else {
            "taking over shards".into()
        }
    }

    fn caught_up(&self, health: &Health, lag: Option<Lag>) -> Condition {
        if let Some(problem) = self.problems.iter().find(|problem| problem.reason == Reason::WrittenAfterCutover) {
            return condition::new(CAUGHT_UP, Some(false), problem.reason, problem.to_string());
        }
        let all_caught_up = self.partitions.iter().all(|view| view.caught_up);
        match (health.phase, lag) {
            (Phase::Ready, Some(_)) if all_caught_up => {
                let message = "all that the source held a few seconds ago is copied";
                condition::new(CAUGHT_UP, Some(true), Reason::CaughtUp, message)
            }
            (_, Some(Lag { records: 1.., .. })) => {
                condition::new(CAUGHT_UP, Some(false), Reason::Behind, "records are waiting to be copied")
            }
            (Phase::Ready, _) => condition::new(CAUGHT_UP, None, Reason::Starting, "the lag is being measured"),
            _ => condition::new(CAUGHT_UP, None, &health.reason, "the bridge is not Ready"),
        }
    }

    fn data_lost(&self) -> Condition {
        match self.problems.iter().find(|problem| problem.is_loss()) {
            Some(loss) => condition::new(DATA_LOST, Some(true), loss.reason, loss.to_string()),
            None if self.is_settled() => {
                condition::new(DATA_LOST, Some(false), Reason::NoLoss, "no record is known to be lost")
            }
            None => condition::new(DATA_LOST, None, Reason::Starting, "the checkpoints have not been read"),
        }
    }
}

/// A lag as status reports it.
pub fn in_whole_seconds(lag: ExactLag) -> Lag {
    Lag { records: lag.records, seconds: lag.age.as_secs() as i64 }
}
