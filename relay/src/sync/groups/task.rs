//! Runs rounds of group sync with the relay's real clients, owners and clock.

use std::sync::Arc;

use kampa_kafka::Error;
use tokio::sync::Mutex;

use super::{
    handles::{CheckpointPublisher, GroupHandles, SystemClock},
    round,
};
use crate::{
    config::internal_topics::InternalTopic,
    model::{cutovers::Cutovers, problem::Problem},
    sync::{
        context::SyncContext,
        mirror_maker::{Message, Publisher},
        round::SyncOutcome,
    },
};

/// What group sync keeps between rounds. The scheduler and the cutover share it.
#[derive(Default)]
pub struct GroupSync {
    /// Held for the whole of a round, so that a cutover's rounds never overlap the scheduled ones.
    round_lock: Mutex<()>,
    publisher: Publisher,
}

impl GroupSync {
    /// Waits for any other round to end, and then runs [`round::run`].
    pub async fn round(
        &self,
        context: &SyncContext,
        recommit: &Cutovers,
        notes: &mut Vec<Problem>,
    ) -> Result<SyncOutcome, Problem> {
        let _guard = self.round_lock.lock().await;
        let handles = GroupHandles {
            config: &context.config,
            source: &context.source,
            target: &context.target,
            owners: &context.owners,
            publisher: &TargetPublisher { context, publisher: &self.publisher },
            clock: Arc::new(SystemClock),
            source_probe: &context.source_probe,
            topology_feed: &context.topology_feed,
            shard_table: &context.shard_table,
            results: &context.results,
        };
        round::run(&handles, recommit, notes).await
    }
}

struct TargetPublisher<'a> {
    context: &'a SyncContext,
    publisher: &'a Publisher,
}

impl CheckpointPublisher for TargetPublisher<'_> {
    async fn is_up_to_date(&self) -> bool {
        self.publisher.is_warm().await
    }

    async fn publish(&self, topic: InternalTopic<'_>, messages: &[Message]) -> Result<(), Error> {
        self.publisher.publish(self.context, topic, messages).await
    }
}
