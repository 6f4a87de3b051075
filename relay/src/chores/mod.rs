//! What follows the source beside its records: `groups`, topic `configs` and `acls`; and `heartbeats` and `progress`.
//!
//! Each is done in rounds. A round that fails is told in status, and never stops a record.

mod acls;
mod configs;
pub mod groups;
mod heartbeats;
mod mirror_maker;
pub mod progress;

use std::time::{Duration, Instant};

use kampa_crds::Reason;
use kampa_kafka::Error;

use crate::{BridgeConfig, problem::Problem, session::Session, state::Cutovers};

/// The least time between two rounds, and the wait after one that could not be finished yet.
const SOON: Duration = Duration::from_millis(50);
const AGAIN: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Chore {
    Groups,
    Acls,
    Configs,
    Heartbeats,
    Progress,
}

impl Chore {
    pub const ALL: [Self; 5] = [Self::Groups, Self::Acls, Self::Configs, Self::Heartbeats, Self::Progress];

    /// How often it is done, if the spec asks for it.
    pub fn interval(self, config: &BridgeConfig) -> Option<Duration> {
        let (spec, discovery) = (&config.spec, config.spec.tuning.discovery_interval.0);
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
pub enum Verdict {
    /// With what was done, in words.
    Done(String),
    /// It is another relay's.
    NotOurs,
    /// Shards or partitions are still starting.
    NotYet,
    Failed(Problem),
}

#[derive(Clone, Debug)]
pub struct Round {
    pub begun_at: Instant,
    pub verdict: Verdict,
    /// What was left out, and why.
    pub notes: Vec<Problem>,
}

impl Round {
    pub fn begin() -> Self {
        Self { begun_at: Instant::now(), verdict: Verdict::NotYet, notes: Vec::new() }
    }

    pub fn end(self, verdict: Result<Verdict, Problem>) -> Self {
        Self { verdict: verdict.unwrap_or_else(|problem| Verdict::Failed(problem.aside())), ..self }
    }
}

fn failed(doing: &'static str) -> impl Fn(Error) -> Problem {
    move |error| Problem::failed(Reason::SyncFailed, doing, &error).aside()
}

/// Runs for as long as the session does.
pub async fn run(session: &Session) {
    let beats = mirror_maker::Publisher::default();
    let repeat = |chore: Chore| {
        let beats = &beats;
        async move {
            let Some(interval) = chore.interval(&session.config) else { return };
            let (mut hurry, mut committed) = (session.board.hurry.subscribe(), progress::Committed::default());
            loop {
                let mut round = Round::begin();
                let ready = session.board.update(|seen| seen.is_workable());
                let verdict = match chore {
                    _ if !ready => Ok(Verdict::NotYet),
                    Chore::Groups => groups::round(session, &Cutovers::default(), &mut round.notes).await,
                    Chore::Acls => acls::round(session, &mut round.notes).await,
                    Chore::Configs => configs::round(session, &mut round.notes).await,
                    Chore::Heartbeats => heartbeats::round(session, beats).await,
                    Chore::Progress => progress::round(session, &mut committed).await,
                };
                let round = round.end(verdict);
                let due =
                    round.begun_at + if round.verdict == Verdict::NotYet { AGAIN.min(interval) } else { interval };
                session.board.update(|seen| {
                    // A round that has to wait says nothing new, and the last one ages until it is overdue.
                    if round.verdict != Verdict::NotYet {
                        seen.chores.insert(chore, round);
                    }
                });
                tokio::time::sleep(SOON).await;
                tokio::time::timeout_at(due.into(), hurry.changed()).await.ok();
            }
        }
    };
    futures::future::join_all(Chore::ALL.map(repeat)).await;
}
