//! One bridge, running in this process.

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
    cluster::{quota::Quotas, refresh::RefreshSignal},
    config::BridgeConfig,
    shard::handle::OwnerHandles,
    status::{Snapshot, metrics::Metrics, observations::StatusSources, reporter::Reporter, viewer::Viewer},
};

pub struct Relay {
    config: Arc<BridgeConfig>,
    status: StatusSources,
    refresh: RefreshSignal,
    viewer: Viewer,
    stop: CancellationToken,
    task: JoinHandle<Result<(), Unfinished>>,
}

impl Relay {
    /// Starts the bridge on the current runtime. It never ends by itself: what goes wrong is told in its status.
    pub fn start(mut config: BridgeConfig, metrics: &Metrics) -> Self {
        let meters = metrics.bridge(&mut config);
        let status = StatusSources { quotas: Quotas::observe(&mut config), ..StatusSources::default() };
        let config = Arc::new(config);
        let owners = OwnerHandles::default();
        let refresh = RefreshSignal::default();
        let stop = CancellationToken::new();
        let (reporter, viewer) = Reporter::new(config.clone(), status.clone(), owners.clone(), meters.clone());
        let inputs =
            SessionInputs { config: config.clone(), status: status.clone(), owners, refresh: refresh.clone(), meters };
        let session = session::run(inputs, stop.clone());
        let span = tracing::error_span!("bridge", bridge = config.name);
        // Status has a task of its own, so that no long step of the session delays it.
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

    pub fn snapshots(&self) -> watch::Receiver<Arc<Snapshot>> {
        self.viewer.snapshots()
    }

    pub fn viewer(&self) -> Viewer {
        self.viewer.clone()
    }

    /// Asks for a round of every chore now.
    pub(crate) fn hurry(&self) {
        self.refresh.send();
    }

    /// How much longer than usual a record may take, for the quotas on both sides.
    pub(crate) fn quota_allowance(&self) -> Duration {
        self.status.quotas.allowance(Instant::now())
    }

    /// Drains, checkpoints and leaves the group, within 25 s.
    pub async fn stop(self) -> Result<(), Unfinished> {
        self.status.runtime.lock().stopping = true;
        self.stop.cancel();
        self.task.await.unwrap_or(Err(Unfinished))
    }
}
