//! A bridge at work: from the first contact with its clusters until it stops.

use std::{
    collections::BTreeMap,
    future::pending,
    sync::{Arc, Mutex},
    time::Duration,
};

use kampa_crds::{Reason, migration::CutoverMode};
use kampa_kafka::{Admin, TopicId, wire::Courier};
use tokio::sync::{Notify, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::{
    BridgeConfig, Unfinished,
    board::Board,
    chores::{self, groups::GroupSync},
    config::Side,
    contact, cutover, discovery, fitness,
    lane::{Choice, Lane},
    membership::{Membership, Notice},
    metrics::Meters,
    own_topics,
    problem::Problem,
    rate, rollback,
    shard::visit::Owners,
    shards::Shards,
    starts::{self, Starts},
    state::{self, State, log::StateLog, record::Identity},
    state_watch, takeover,
    topic_sync::Configs,
    watermarks::{self, Feed},
};

const RETRY: Duration = Duration::from_secs(2);
/// How many target partitions are scanned at a time. Each scan holds one fetch.
const SCANS: usize = 8;

/// What a bridge's tasks share.
pub struct Session {
    pub config: Arc<BridgeConfig>,
    pub board: Arc<Board>,
    pub meters: Meters,
    pub source: Admin,
    pub target: Admin,
    pub log: StateLog,
    pub courier: Courier,
    pub lane: Lane,
    pub source_marks: Feed,
    pub target_marks: Feed,
    /// Asks for a discovery before it is due.
    pub rediscover: Notify,
    pub owners: Owners,
    pub groups: GroupSync,
    /// The configs of the topics that this relay created, until their checkpoints have them.
    pub created: Mutex<BTreeMap<String, Configs>>,
    /// The state of the bridge that this one rolls back.
    pub opposite: Option<State>,
    pub starts: Starts,
    pub notice: Notice,
    pub scans: Semaphore,
    /// As the state topic has it, with the places of `startFrom`.
    pub stored_identity: Identity,
    identity: Identity,
    state_topic: TopicId,
}

/// Runs the bridge until `stop` is cancelled. After a fault it only waits for that, so that status can tell of it.
pub async fn run(
    config: Arc<BridgeConfig>,
    board: Arc<Board>,
    meters: Meters,
    stop: CancellationToken,
) -> Result<(), Unfinished> {
    let opening = async {
        loop {
            let opened = Session::open(&config, &board, &meters).await;
            board.update(|seen| seen.fault = opened.as_ref().err().cloned());
            match opened {
                Ok(opened) => return opened,
                Err(_) => tokio::time::sleep(RETRY).await,
            }
        }
    };
    let Some((session, mut membership)) = stop.run_until_cancelled(opening).await else { return Ok(()) };
    let session = Arc::new(session);
    let mut shards = Shards::new(session.clone());
    let fault = tokio::select! {
        () = stop.cancelled() => None,
        fault = session.watch() => Some(fault),
        fault = shards.follow(&mut membership) => Some(fault),
    };
    board.update(|seen| seen.fault = fault.clone());
    if fault.is_some_and(|fault| fault.reason == Reason::StateLost) {
        // There is nowhere to write a last checkpoint.
        shards.abort().await;
    }
    let owned = board.shards();
    let clean = shards.release_all().await;
    chores::progress::close(&session, &owned).await;
    membership.leave().await;
    board.update(|seen| seen.shards.clear());
    stop.cancelled().await;
    if clean { Ok(()) } else { Err(Unfinished) }
}

impl Session {
    async fn open(
        config: &Arc<BridgeConfig>,
        board: &Arc<Board>,
        meters: &Meters,
    ) -> Result<(Self, Membership), Problem> {
        let invalid = Problem::invalid;
        let (source, target) =
            (Admin::new(&config.source).map_err(invalid)?, Admin::new(&config.target).map_err(invalid)?);
        let ((source_cluster, answered), target_cluster) =
            tokio::try_join!(source_id(config, [&source, &target], board), async {
                Ok(contact::establish(&target, Side::Target, board).await)
            })?;
        let identity = Identity::of(config, source_cluster, target_cluster);
        fitness::check_clusters(config, &identity)?;
        let opposite = if answered { opposite(config, &identity).await? } else { None };
        let announce = {
            let board = board.clone();
            move |choice: Choice| {
                if board.update(|seen| seen.lane.replace(choice.clone())).as_ref() != Some(&choice) {
                    tracing::info!(lane = ?choice.lane, "{}", choice.reason);
                }
            }
        };
        let courier = Courier::new(config.options(Side::Target)?);
        let lane =
            Lane::new(config, [&identity.source_cluster, &identity.target_cluster], &courier, Box::new(announce))?;
        fitness::check_target(config).await?;
        if answered {
            takeover::check_progress_group(config, &source).await?;
        }
        let (state_topic, caveat) = state::topic::ensure(config, &target).await?;
        board.update(|seen| seen.caveat = caveat);
        let log = StateLog::of(config).map_err(invalid)?;
        let first = async { Ok(Identity { starts: starts::fix(config, &source, &target).await?, ..identity.clone() }) };
        let stored_identity = state::topic::adopt(config, &target, &log, &identity, first).await?;
        let starts = Starts::restore(&stored_identity.starts);
        config.source.expect_cluster(&identity.source_cluster);
        config.target.expect_cluster(&identity.target_cluster);
        own_topics::ensure_dead_letters(config, &target).await?;
        let notice = Notice::default();
        let membership = Membership::join(config, notice.clone()).map_err(invalid)?;

        let session = Self {
            config: config.clone(),
            board: board.clone(),
            meters: meters.clone(),
            source,
            target,
            log,
            courier,
            lane,
            source_marks: Feed::default(),
            target_marks: Feed::default(),
            rediscover: Notify::new(),
            owners: board.owners.clone(),
            groups: GroupSync::default(),
            created: Mutex::default(),
            opposite,
            starts,
            notice,
            scans: Semaphore::new(SCANS),
            stored_identity,
            identity,
            state_topic,
        };
        Ok((session, membership))
    }

    pub fn is_one_cluster(&self) -> bool {
        fitness::is_one_cluster(&self.config, &self.identity)
    }

    /// Does all but the copying. Returns only with a fault.
    async fn watch(&self) -> Problem {
        let work = async {
            tokio::join!(
                watermarks::run(self, Side::Target),
                chores::run(self),
                cutover::run(self),
                rate::run(self),
                state_watch::run(self)
            );
            pending().await
        };
        tokio::select! {
            fault = work => fault,
            fault = self.watch_source() => fault,
            fault = contact::keep(&self.target, Side::Target, &self.board, &self.identity.target_cluster) => fault,
            fault = state::topic::guard(&self.config, &self.target, self.state_topic) => fault,
        }
    }

    /// Nothing is discovered, and so nothing copied, until the source has answered as the cluster that the state is about.
    async fn watch_source(&self) -> Problem {
        let source_cluster = contact::establish(&self.source, Side::Source, &self.board).await;
        if let Err(fault) =
            state::topic::check(&self.config, &self.identity, &Identity { source_cluster, ..self.identity.clone() })
        {
            return fault;
        }
        let work = async {
            tokio::join!(discovery::run(self), watermarks::run(self, Side::Source));
            pending().await
        };
        tokio::select! {
            fault = work => fault,
            fault = contact::keep(&self.source, Side::Source, &self.board, &self.identity.source_cluster) => fault,
        }
    }
}

/// The source's cluster ID, and whether the source itself gave it. For a failover, and after any cutover, the source
/// may be gone for good, and the ID in the state topic has to do.
async fn source_id(
    config: &BridgeConfig,
    [source, target]: [&Admin; 2],
    board: &Board,
) -> Result<(String, bool), Problem> {
    if config.spec.cutover.as_ref().is_some_and(|cutover| cutover.mode == CutoverMode::Failover) {
        return Ok((State::identity(config, target).await?.source_cluster, false));
    }
    let recorded = async {
        loop {
            tokio::time::sleep(RETRY).await;
            match State::find(config).await {
                Ok(Some(state)) if state.cutovers.iter().any(|cutovers| cutovers.is_total()) => {
                    return state.identity.source_cluster;
                }
                Ok(_) => pending().await,
                Err(_) => {}
            }
        }
    };
    tokio::select! {
        id = contact::establish(source, Side::Source, board) => Ok((id, true)),
        id = recorded => Ok((id, false)),
    }
}

/// The state that a rollback starts from. Once the rollback has state of its own, that may be gone.
async fn opposite(config: &BridgeConfig, ours: &Identity) -> Result<Option<State>, Problem> {
    let Some(topic) = &config.opposite_state_topic else { return Ok(None) };
    let opposite = State::read(config, Side::Source, topic).await?;
    match rollback::check(config, ours, opposite.as_ref()) {
        Err(refusal) if State::find(config).await?.is_none() => Err(refusal),
        _ => Ok(opposite),
    }
}
