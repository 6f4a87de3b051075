//! The sync tasks, and the result of one round of each. This is plain data.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use kampa_crds::Reason;
use kampa_kafka::Error;

use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SyncTask {
    Groups,
    Acls,
    Configs,
    Heartbeats,
    Progress,
}

impl SyncTask {
    pub const ALL: [Self; 5] = [Self::Groups, Self::Acls, Self::Configs, Self::Heartbeats, Self::Progress];

    /// How often the task runs, or `None` if the spec does not ask for it.
    pub fn interval(self, config: &BridgeConfig) -> Option<Duration> {
        let spec = &config.spec;
        let discovery = spec.tuning.discovery_interval.0;
        match self {
            Self::Groups => spec.groups.as_ref().map(|groups| groups.interval.0),
            Self::Acls => spec.acls.map(|_| discovery),
            Self::Configs => spec.topic_sync.has_configs().then_some(discovery),
            Self::Heartbeats => spec.heartbeats.as_ref().map(|heartbeats| heartbeats.interval.0),
            Self::Progress => spec.progress_group.as_ref().map(|_| spec.tuning.checkpoint_interval.0),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SyncOutcome {
    /// The round succeeded. The text says what it did, for status.
    Done(String),
    /// This relay has nothing to do, usually because another owns the shards concerned.
    NotOurs,
    /// Shards or partitions are still starting.
    NotYet,
    Failed(Problem),
}

#[derive(Clone, Debug)]
pub struct SyncRound {
    pub begun_at: Instant,
    pub outcome: SyncOutcome,
    /// What was left out, and why.
    pub notes: Vec<Problem>,
}

impl SyncRound {
    pub fn begin() -> Self {
        Self { begun_at: Instant::now(), outcome: SyncOutcome::NotYet, notes: Vec::new() }
    }

    pub fn end(self, result: Result<SyncOutcome, Problem>) -> Self {
        Self { outcome: result.unwrap_or_else(|problem| SyncOutcome::Failed(problem.into_warning())), ..self }
    }
}

/// Turns a cluster's error into a warning that names the `action` that failed.
pub fn sync_failed(action: &'static str) -> impl Fn(Error) -> Problem {
    move |error| Problem::failed(Reason::SyncFailed, action, &error).into_warning()
}

/// What the sync tasks report to status.
#[derive(Clone, Debug, Default)]
pub struct SyncResults {
    /// The last round of each task.
    pub rounds: BTreeMap<SyncTask, SyncRound>,
    /// The last round of group sync that succeeded.
    pub last_group_sync: Option<RoundTiming>,
}

#[derive(Clone, Copy, Debug)]
pub struct RoundTiming {
    pub begun: Now,
    pub ended: Now,
}
