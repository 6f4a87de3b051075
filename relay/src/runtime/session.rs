//! Runs a bridge from the first contact with its clusters until it stops. The session creates the clients and the
//! engine, joins the relays' group, and wires every task to its handles. The tasks do the rest of the I/O.

use std::{future::pending, sync::Arc, time::Instant};

use kampa_crds::Reason;
use kampa_kafka::{Admin, TopicId, client::RetryingClient};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::{
    rate_sharing::RateSharing,
    shard_tasks::ShardTasks,
    startup,
    startup::{IdentifiedClusters, OpenedStateTopic},
    state_monitor::StateMonitor,
};
use crate::{
    cluster::{
        preflight,
        refresh::RefreshSignal,
        topics,
        watermarks::{RoundInputs, WatermarkPoller},
    },
    config::BridgeConfig,
    cutover::CutoverDriver,
    discovery::driver::{CreatedTopics, Discovery},
    engine::EngineHandle,
    model::{problem::Problem, rate_limiter::RateLimiter, side::Side, watermarks::Watermarks},
    shard::{
        context::ShardContext,
        handle::OwnerHandles,
        membership::{self, Membership, Notice},
    },
    start::{positions::StartPositions, takeover},
    state,
    state::record::Identity,
    status::{metrics::BridgeMetrics, observations::StatusSources},
    sync,
    sync::{context::SyncContext, groups::task::GroupSync, padded_topics::PaddedTopics},
};

/// How many target partitions are scanned at a time. Each scan holds one fetch response in memory.
const MAX_CONCURRENT_SCANS: usize = 8;
/// How many target partitions are padded at a time. Each keeps one of a broker's request threads busy.
const MAX_CONCURRENT_PADDING: usize = 4;

/// A relay stopped while writes were still unacknowledged. Nothing is lost, but some records may be copied twice.
#[derive(Debug, thiserror::Error)]
#[error("stopped before the target had acknowledged everything, so the next start copies some records again")]
pub struct Unfinished;

/// The handles that exist before either cluster has answered.
pub struct SessionInputs {
    pub config: Arc<BridgeConfig>,
    pub status: StatusSources,
    pub owners: OwnerHandles,
    pub refresh: RefreshSignal,
    pub bridge_metrics: BridgeMetrics,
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
    /// The identity as the state topic has it, with the positions of `startFrom`.
    stored_identity: Identity,
    /// The identity that follows from the spec and the cluster IDs.
    identity: Identity,
    state_topic_id: TopicId,
}

/// Runs the bridge until `stop` is cancelled. A fault stops all work, but the function still waits for `stop`, so that
/// status can report the fault.
pub async fn run(inputs: SessionInputs, stop: CancellationToken) -> Result<(), Unfinished> {
    let StatusSources { runtime, shard_table, .. } = &inputs.status;
    let Some((session, mut membership)) = stop.run_until_cancelled(Session::open_with_retries(&inputs)).await else {
        return Ok(());
    };
    let mut shard_tasks = ShardTasks::new(session.shards.clone());
    let fault = tokio::select! {
        () = stop.cancelled() => None,
        fault = session.run_tasks() => Some(fault),
        fault = shard_tasks.follow_assignment(&mut membership) => Some(fault),
    };
    runtime.lock().fault = fault.clone();
    if fault.is_some_and(|fault| fault.reason == Reason::StateLost) {
        // There is nowhere to write a last checkpoint.
        shard_tasks.abort().await;
    }
    let owned = shard_table.shard_numbers();
    let clean = shard_tasks.release_all().await;
    sync::progress::commit_final(&session.sync, &owned).await;
    membership.leave().await;
    shard_table.update(|assigned| assigned.shards.clear());
    stop.cancelled().await;
    if clean { Ok(()) } else { Err(Unfinished) }
}

impl<'a> Session<'a> {
    /// Tries to open the session until that succeeds. Meanwhile status shows the last attempt's problem.
    async fn open_with_retries(inputs: &'a SessionInputs) -> (Self, Membership) {
        loop {
            let opened = Self::open(inputs).await;
            inputs.status.runtime.lock().fault = opened.as_ref().err().cloned();
            match opened {
                Ok(opened) => return opened,
                Err(_) => tokio::time::sleep(startup::RETRY_INTERVAL).await,
            }
        }
    }

    /// Checks both clusters and the state topic, and joins the relays' group last. If a step fails, the engine and all
    /// clients are dropped, and the next attempt starts afresh.
    async fn open(inputs: &'a SessionInputs) -> Result<(Self, Membership), Problem> {
        let SessionInputs { config, status, owners, refresh, bridge_metrics } = inputs;
        let source = Admin::new(&config.source).map_err(Problem::invalid_client_config)?;
        let target = Admin::new(&config.target).map_err(Problem::invalid_client_config)?;
        let IdentifiedClusters { identity, source_answered } =
            startup::identify_clusters(config, &source, &target, status).await?;
        let opposite = if source_answered { startup::read_opposite_state(config, &identity).await? } else { None };

        let target_client = RetryingClient::new(config.options(Side::Target)?);
        let limiter = config.rate_limiter(Instant::now());
        let on_lane = Box::new(startup::lane_listener(status.runtime.clone()));
        let engine = EngineHandle::spawn(config, identity.cluster_ids(), &target_client, limiter.clone(), on_lane)?;

        preflight::check_target(config).await?;
        if source_answered {
            takeover::check_progress_group(config, &source).await?;
        }
        let OpenedStateTopic { id: state_topic_id, log, stored_identity } =
            startup::open_state_topic(config, &source, &target, &identity, &status.runtime).await?;
        let starts = StartPositions::restore(&stored_identity.starts);
        config.source.expect_cluster(&identity.source_cluster);
        config.target.expect_cluster(&identity.target_cluster);
        topics::ensure_dead_letters(config, &target).await?;
        let notice = Notice::default();
        membership::remove_predecessor(config, &target).await;
        let membership = Membership::join(config, notice.clone()).map_err(Problem::invalid_client_config)?;

        let shards = ShardContext {
            config: config.clone(),
            engine,
            source: source.clone(),
            target: target.clone(),
            target_client,
            rate_limiter: limiter.clone(),
            padding_permits: Semaphore::new(MAX_CONCURRENT_PADDING),
            state_log: log,
            scan_permits: Semaphore::new(MAX_CONCURRENT_SCANS),
            topology_feed: status.topology_feed.clone(),
            source_watermarks: Arc::default(),
            target_watermarks: Arc::default(),
            quotas: status.quotas.clone(),
            starts,
            opposite,
            shard_table: status.shard_table.clone(),
            owners: owners.clone(),
            counters: bridge_metrics.counter_source(),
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
            padded_topics: PaddedTopics::default(),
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
            state_topic_id,
        };
        Ok((session, membership))
    }

    async fn poll_watermarks(&self, side: Side) {
        let (admin, feed) = match side {
            Side::Source => (&self.source, &self.shards.source_watermarks),
            Side::Target => (&self.target, &self.shards.target_watermarks),
        };
        let poller = WatermarkPoller {
            config: self.config,
            side,
            admin,
            feed,
            topology_feed: &self.status.topology_feed,
            refresh: &self.shards.refresh,
        };
        let shard_table = &self.status.shard_table;
        let gather = |last: Arc<Watermarks>| async move {
            let mut inputs = RoundInputs { shards: shard_table.shard_numbers(), ..RoundInputs::default() };
            match side {
                Side::Source => inputs.fetched = self.shards.engine.source_watermarks().await,
                Side::Target => inputs.active = shard_table.read(|assigned| assigned.partitions_to_measure(&last)),
            }
            inputs
        };
        poller.run(gather).await;
    }

    /// Runs every task but those of the shards. Returns only with a fault.
    async fn run_tasks(&self) -> Problem {
        let Self { config, status, source, target, .. } = self;
        let StatusSources { topology_feed, shard_table, runtime, .. } = status;
        let owners = &self.shards.owners;
        let cutover = CutoverDriver {
            config,
            source,
            topology_feed,
            target_watermarks: &self.shards.target_watermarks,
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
                sharing.run(),
                monitor.run()
            );
            pending().await
        };
        tokio::select! {
            fault = work => fault,
            fault = self.run_source_tasks() => fault,
            fault = status.target_probe.watch(target, Side::Target, &self.identity.target_cluster) => fault,
            fault = state::topic::watch_for_deletion(config, target, self.state_topic_id) => fault,
        }
    }

    /// Runs the tasks that need the source, and returns only with a fault. Nothing is discovered, and so nothing is
    /// copied, until the source has answered with the cluster ID that the state topic records.
    async fn run_source_tasks(&self) -> Problem {
        let source_cluster = self.status.source_probe.wait_for_answer(&self.source).await;
        let answered_identity = Identity { source_cluster, ..self.identity.clone() };
        if let Err(fault) = state::topic::check_identity(self.config, &self.identity, &answered_identity) {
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
            tokio::join!(discovery.run(), self.poll_watermarks(Side::Source));
            pending().await
        };
        tokio::select! {
            fault = work => fault,
            fault = self.status.source_probe.watch(&self.source, Side::Source, &self.identity.source_cluster) => fault,
        }
    }
}
