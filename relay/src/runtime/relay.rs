//! The public handle of a bridge that runs in this process. It spawns the session and the status reporter, and does no
//! I/O itself.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{
    sync::watch,
    task::{JoinHandle, JoinSet},
};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::{
    session,
    session::{SessionInputs, Unfinished},
};
use crate::{
    cluster::{refresh::RefreshSignal, throttling::Quotas},
    config::BridgeConfig,
    shard::handle::OwnerHandles,
    status::{Snapshot, metrics::Metrics, observations::StatusSources, reporter::Reporter, viewer::Viewer},
};

/// One running bridge. Relays of the same bridge, in any processes, divide its shards among themselves.
pub struct Relay {
    config: Arc<BridgeConfig>,
    status: StatusSources,
    refresh: RefreshSignal,
    viewer: Viewer,
    stop: CancellationToken,
    task: JoinHandle<Result<(), Unfinished>>,
}

impl Relay {
    /// Starts the bridge on the current Tokio runtime. A relay never ends by itself: whatever goes wrong is reported in
    /// its status.
    pub fn start(mut config: BridgeConfig, metrics: &Metrics) -> Self {
        let bridge_metrics = metrics.bridge(&mut config);
        let status = StatusSources { quotas: Quotas::observe(&mut config), ..StatusSources::default() };
        let config = Arc::new(config);
        let owners = OwnerHandles::default();
        let refresh = RefreshSignal::default();
        let stop = CancellationToken::new();
        let (reporter, viewer) = Reporter::new(config.clone(), status.clone(), owners.clone(), bridge_metrics.clone());
        let inputs = SessionInputs {
            config: config.clone(),
            status: status.clone(),
            owners,
            refresh: refresh.clone(),
            bridge_metrics,
        };
        let session = session::run(inputs, stop.clone());
        let span = tracing::error_span!("bridge", bridge = config.name);
        // Status has a task of its own, so that no long step of the session delays it. Dropping the set aborts
        // that task when the session ends.
        let mut reporting = JoinSet::new();
        reporting.spawn(reporter.run().instrument(span.clone()));
        let work = async move {
            let _reporting = reporting;
            session.await
        };
        let task = tokio::spawn(work.instrument(span));
        Self { config, status, refresh, viewer, stop, task }
    }

    pub fn config(&self) -> &BridgeConfig {
        &self.config
    }

    /// Receives each new snapshot of the bridge's status.
    pub fn snapshots(&self) -> watch::Receiver<Arc<Snapshot>> {
        self.viewer.snapshots()
    }

    /// A handle with which another task can ask for a fresh snapshot.
    pub fn viewer(&self) -> Viewer {
        self.viewer.clone()
    }

    /// Asks the sync tasks and the watermark pollers for a round before it is due.
    pub(crate) fn request_refresh(&self) {
        self.refresh.send();
    }

    /// How much longer than usual a record may take, because the brokers' quotas throttle either side.
    pub(crate) fn quota_allowance(&self) -> Duration {
        self.status.quotas.allowance(Instant::now())
    }

    /// Waits for the writes in flight, stores a last checkpoint and leaves the relays' group, within 25 s.
    pub async fn stop(self) -> Result<(), Unfinished> {
        self.status.runtime.lock().stopping = true;
        self.stop.cancel();
        self.task.await.unwrap_or(Err(Unfinished))
    }
}
