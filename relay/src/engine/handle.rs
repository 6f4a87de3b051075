//! Starts an engine, and sends it the shards' commands.

use std::{collections::HashMap, sync::Arc};

use kampa_kafka::{
    Code, Error, TopicPartition,
    batch::ProducerId,
    client::{RetryingClient, Transactions},
};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tracing::Instrument;

use super::{
    assignment::{Assignment, CopyId, StopMode},
    core::Engine,
    driver::{Command, Driver, LaneListener},
    report::Report,
    settings::EngineSettings,
    threads,
};
use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem, rate_limiter::RateLimiter, side::ClusterIds, watermarks::Measurement},
};

pub struct EngineHandle {
    /// A partition or a shard has at most three commands on their way, which bounds this queue. Dropping it ends the engine.
    commands: mpsc::UnboundedSender<Command>,
}

impl EngineHandle {
    /// `client` is the target's. With a `rate_limiter`, nothing is written until that is granted a share.
    pub fn spawn(
        config: &BridgeConfig,
        cluster_ids: ClusterIds,
        client: &RetryingClient,
        rate_limiter: Option<Arc<Mutex<RateLimiter>>>,
        on_lane: LaneListener,
    ) -> Result<Self, Problem> {
        let engine = Engine::new(EngineSettings::new(config, cluster_ids)?, rate_limiter, Now::read());
        let driver = Driver::new(config, engine, client.clone(), on_lane)?;
        let (commands, inbox) = mpsc::unbounded_channel();
        threads::spawn(driver.run(inbox).in_current_span()).map_err(|error| {
            Problem::invalid_client_config(Error::new(Code::CriticalSystemResource, error.to_string()))
        })?;
        Ok(Self { commands })
    }

    /// Starts copying a partition, in these transactions if there are any; see [`Engine::start`].
    pub fn start(
        &self,
        id: CopyId,
        assignment: Assignment,
        reports: mpsc::Sender<Report>,
        transactions: Option<Transactions>,
    ) {
        self.send(Command::Start { id, assignment: Box::new(assignment), reports, transactions });
    }

    /// Asks a copy to end. It may be asked again with a more urgent mode, or after it has ended.
    pub fn stop(&self, id: CopyId, mode: StopMode) {
        self.send(Command::Stop(id, mode));
    }

    /// Lets a copy write with the producer ID and epoch that it has reported.
    pub fn admit_producer(&self, id: CopyId, producer: ProducerId) {
        self.send(Command::AdmitProducer(id, producer));
    }

    /// Has the shard's copies write no more in the open transaction. The future completes once they have reported all that
    /// they wrote in it, and never if the transaction is poisoned first.
    pub fn pause(&self, transactions: &Transactions) -> impl Future<Output = ()> + use<> {
        let (reply, paused) = oneshot::channel();
        self.send(Command::Pause(transactions.clone(), reply));
        async {
            if paused.await.is_err() {
                std::future::pending().await
            }
        }
    }

    /// The transaction is committed, so the shard's copies may write in the next.
    pub fn resume(&self, transactions: &Transactions) {
        self.send(Command::Resume(transactions.producer()));
    }

    /// What the fetches have told of the source's logs.
    pub async fn source_watermarks(&self) -> HashMap<TopicPartition, Measurement> {
        let (reply, watermarks) = oneshot::channel();
        self.send(Command::SourceWatermarks(reply));
        watermarks.await.unwrap_or_default()
    }

    fn send(&self, command: Command) {
        // The engine ends only when this handle is dropped, or with a panic, which ends the process.
        self.commands.send(command).ok();
    }
}
