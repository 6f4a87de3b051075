//! A bridge at work: from the first contact with its clusters until it stops.

use std::{
    future::pending,
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::{Reason, migration::CutoverMode};
use kampa_kafka::{Admin, TopicId, wire::Courier};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::{rate_sharing, rate_sharing::RateSharing, shard_tasks::Shards, state_monitor, state_monitor::StateMonitor};
use crate::{
    cluster::{preflight, probe::Probe, refresh::RefreshSignal, topics, watermarks::WatermarkPoller},
    config::{BridgeConfig, lane::LaneDecision},
    cutover::CutoverDriver,
    discovery,
    discovery::{CreatedTopics, Discovery},
    engine::EngineHandle,
    model::{problem::Problem, rate_limiter::RateLimiter, side::Side},
    shard::{
        context::ShardContext,
        handle::OwnerHandles,
        membership::{Membership, Notice},
    },
    start::{positions, positions::StartPositions, rollback, takeover},
    state,
    state::{State, log::StateLog, record::Identity},
    status::{metrics::BridgeMetrics, observations::StatusSources},
    sync,
    sync::{context::SyncContext, groups::task::GroupSync},
};

const RETRY: Duration = Duration::from_secs(2);
/// How many target partitions are scanned at a time. Each scan holds one fetch.
const SCANS: usize = 8;

#[derive(Debug, thiserror::Error)]
#[error("stopped before the target had acknowledged everything, so the next start copies some records again")]
pub struct Unfinished;

/// What exists before either cluster has answered.
pub struct SessionInputs {
    pub config: Arc<BridgeConfig>,
    pub status: StatusSources,
    pub owners: OwnerHandles,
    pub refresh: RefreshSignal,
    pub meters: BridgeMetrics,
}

/// Owns the clients and the handles of a bridge whose clusters have answered, and lends each task those that it uses.
struct Session<'a> {
    config: &'a Arc<BridgeConfig>,
    status: &'a StatusSources,
    source: Admin,
    target: Admin,
    shards: Arc<ShardContext>,
    sync: SyncContext,
    group_sync: GroupSync,
    created: CreatedTopics,
    limiter: Option<Arc<Mutex<RateLimiter>>>,
    notice: Notice,
    /// As the state topic has it, with the positions of `startFrom`.
    stored_identity: Identity,
    identity: Identity,
    state_topic: TopicId,
}

/// Runs the bridge until `stop` is cancelled. After a fault it only waits for that, so that status can tell of the fault.
pub async fn run(inputs: SessionInputs, stop: CancellationToken) -> Result<(), Unfinished> {
    let StatusSources { runtime, shard_table, .. } = &inputs.status;
    let opening = async {
        loop {
            let opened = Session::open(&inputs).await;
            runtime.lock().fault = opened.as_ref().err().cloned();
            match opened {
                Ok(opened) => return opened,
                Err(_) => tokio::time::sleep(RETRY).await,
            }
        }
    };
    let Some((session, mut membership)) = stop.run_until_cancelled(opening).await else { return Ok(()) };
    let mut shards = Shards::new(session.shards.clone());
    let fault = tokio::select! {
        () = stop.cancelled() => None,
        fault = session.watch() => Some(fault),
        fault = shards.follow(&mut membership) => Some(fault),
    };
    runtime.lock().fault = fault.clone();
    if fault.is_some_and(|fault| fault.reason == Reason::StateLost) {
        // There is nowhere to write a last checkpoint.
        shards.abort().await;
    }
    let owned = shard_table.numbers();
    let clean = shards.release_all().await;
    sync::progress::close(&session.sync, &owned).await;
    membership.leave().await;
    shard_table.update(|assigned| assigned.shards.clear());
    stop.cancelled().await;
    if clean { Ok(()) } else { Err(Unfinished) }
}

impl<'a> Session<'a> {
    async fn open(inputs: &'a SessionInputs) -> Result<(Self, Membership), Problem> {
        let SessionInputs { config, status, owners, refresh, meters } = inputs;
        let invalid = Problem::invalid;
        let (source, target) =
            (Admin::new(&config.source).map_err(invalid)?, Admin::new(&config.target).map_err(invalid)?);
        let ((source_cluster, answered), target_cluster) =
            tokio::try_join!(source_id(config, [&source, &target], &status.source_probe), async {
                Ok(status.target_probe.wait_for_answer(&target).await)
            })?;
        let identity = Identity::of(config, source_cluster, target_cluster);
        preflight::check_clusters(config, &identity.cluster_ids())?;
        let opposite = if answered { opposite(config, &identity).await? } else { None };
        let announce = {
            let runtime = status.runtime.clone();
            move |choice: LaneDecision| {
                if runtime.lock().lane.replace(choice.clone()).as_ref() != Some(&choice) {
                    tracing::info!(lane = ?choice.lane, "{}", choice.reason);
                }
            }
        };
        let courier = Courier::new(config.options(Side::Target)?);
        let limiter = config.rate_limiter(Instant::now());
        let engine =
            EngineHandle::spawn(config, identity.cluster_ids(), &courier, limiter.clone(), Box::new(announce))?;
        preflight::check_target(config).await?;
        if answered {
            takeover::check_progress_group(config, &source).await?;
        }
        let (state_topic, caveat) = state::topic::ensure(config, &target).await?;
        status.runtime.lock().caveat = caveat;
        let log = StateLog::of(config).map_err(invalid)?;
        let first =
            async { Ok(Identity { starts: positions::fix(config, &source, &target).await?, ..identity.clone() }) };
        let stored_identity = state::topic::adopt(config, &target, &log, &identity, first).await?;
        let starts = StartPositions::restore(&stored_identity.starts);
        config.source.expect_cluster(&identity.source_cluster);
        config.target.expect_cluster(&identity.target_cluster);
        topics::ensure_dead_letters(config, &target).await?;
        let notice = Notice::default();
        let membership = Membership::join(config, notice.clone()).map_err(invalid)?;

        let shards = ShardContext {
            config: config.clone(),
            engine,
            target: target.clone(),
            courier,
            log,
            scans: Semaphore::new(SCANS),
            topology_feed: status.topology_feed.clone(),
            source_marks: Arc::default(),
            target_marks: Arc::default(),
            quotas: status.quotas.clone(),
            starts,
            opposite,
            shard_table: status.shard_table.clone(),
            owners: owners.clone(),
            counters: meters.counter_source(),
            refresh: refresh.clone(),
        };
        let sync = SyncContext {
            config: config.clone(),
            source: source.clone(),
            target: target.clone(),
            source_probe: status.source_probe.clone(),
            topology_feed: status.topology_feed.clone(),
            shard_table: status.shard_table.clone(),
            owners: owners.clone(),
            results: status.sync_results.clone(),
        };
        let session = Self {
            config,
            status,
            source,
            target,
            shards: Arc::new(shards),
            sync,
            group_sync: GroupSync::default(),
            created: CreatedTopics::default(),
            limiter,
            notice,
            stored_identity,
            identity,
            state_topic,
        };
        Ok((session, membership))
    }

    async fn poll_watermarks(&self, side: Side) {
        let (admin, feed) = match side {
            Side::Source => (&self.source, &self.shards.source_marks),
            Side::Target => (&self.target, &self.shards.target_marks),
        };
        let poller = WatermarkPoller {
            config: self.config,
            side,
            admin,
            feed,
            topology_feed: &self.status.topology_feed,
            refresh: &self.shards.refresh,
        };
        poller.run(|| self.status.shard_table.numbers()).await;
    }

    /// Does all but the copying. Returns only with a fault.
    async fn watch(&self) -> Problem {
        let Self { config, status, source, target, .. } = self;
        let StatusSources { topology_feed, shard_table, runtime, .. } = status;
        let owners = &self.shards.owners;
        let cutover = CutoverDriver {
            config,
            source,
            topology_feed,
            target_marks: &self.shards.target_marks,
            shard_table,
            owners,
            sync: &self.sync,
            group_sync: &self.group_sync,
            blocker: &status.cutover_blocker,
        };
        let sharing = RateSharing {
            config,
            target,
            limiter: self.limiter.as_deref(),
            notice: &self.notice,
            shard_table,
            runtime,
        };
        let monitor =
            StateMonitor { config, target, stored_identity: &self.stored_identity, shard_table, owners, runtime };
        let work = async {
            tokio::join!(
                self.poll_watermarks(Side::Target),
                sync::run(&self.sync, &self.group_sync, &self.created, &self.shards.refresh),
                cutover.run(),
                rate_sharing::run(sharing),
                state_monitor::run(&monitor)
            );
            pending().await
        };
        tokio::select! {
            fault = work => fault,
            fault = self.watch_source() => fault,
            fault = status.target_probe.watch(target, Side::Target, &self.identity.target_cluster) => fault,
            fault = state::topic::guard(config, target, self.state_topic) => fault,
        }
    }

    /// Nothing is discovered, and so nothing copied, until the source has answered as the cluster that the state is about.
    async fn watch_source(&self) -> Problem {
        let source_cluster = self.status.source_probe.wait_for_answer(&self.source).await;
        if let Err(fault) =
            state::topic::check(self.config, &self.identity, &Identity { source_cluster, ..self.identity.clone() })
        {
            return fault;
        }
        let discovery = Discovery {
            config: self.config,
            source: &self.source,
            target: &self.target,
            is_one_cluster: preflight::is_one_cluster(self.config, &self.identity.cluster_ids()),
            topology_feed: &self.status.topology_feed,
            shard_table: &self.status.shard_table,
            created: &self.created,
        };
        let work = async {
            tokio::join!(discovery::run(&discovery), self.poll_watermarks(Side::Source));
            pending().await
        };
        tokio::select! {
            fault = work => fault,
            fault = self.status.source_probe.watch(&self.source, Side::Source, &self.identity.source_cluster) => fault,
        }
    }
}

/// The source's cluster ID, and whether the source itself gave it. For a failover, and after any cutover, the source
/// may be gone for good, and the ID in the state topic has to do.
async fn source_id(
    config: &BridgeConfig,
    [source, target]: [&Admin; 2],
    probe: &Probe,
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
        id = probe.wait_for_answer(source) => Ok((id, true)),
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
