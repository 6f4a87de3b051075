//! Writes a heartbeat to the target, from the owner of shard 0.

use super::{
    context::SyncContext,
    mirror_maker,
    mirror_maker::Publisher,
    round::{SyncOutcome, sync_failed},
};
use crate::{
    config::internal_topics::{InternalTopic, InternalTopicKind},
    model::{clock::Now, problem::Problem},
};

pub async fn round(context: &SyncContext, publisher: &Publisher) -> Result<SyncOutcome, Problem> {
    let spec = &context.config.spec;
    // A heartbeat says that the link is alive, so there is none without a source, or once all is cut over.
    let alive = context.source_probe.result().is_answering();
    let alive = alive
        && context
            .shard_table
            .read(|assigned| assigned.owns(0) && !assigned.shards.values().any(|shard| shard.cutovers.is_total()));
    let Some(topic) = InternalTopic::of(&context.config, InternalTopicKind::Heartbeats).filter(|_| alive) else {
        return Ok(SyncOutcome::NotOurs);
    };
    let beat = mirror_maker::heartbeat(&spec.source.cluster, &spec.target.cluster, Now::read().millis);
    publisher.publish(context, topic, &[beat]).await.map_err(sync_failed("write heartbeats"))?;
    Ok(SyncOutcome::Done(String::new()))
}
