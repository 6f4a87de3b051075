//! Writes a heartbeat to the target, in MirrorMaker 2's format. Only the relay that owns shard 0 does so.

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
    // A heartbeat says that replication is alive, so there is none without a source, or once all topics are cut over.
    let is_source_answering = context.source_probe.result().is_answering();
    let is_due =
        is_source_answering && context.shard_table.read(|assigned| assigned.owns(0) && !assigned.has_total_cutover());
    let Some(topic) = InternalTopic::of(&context.config, InternalTopicKind::Heartbeats).filter(|_| is_due) else {
        return Ok(SyncOutcome::NotOurs);
    };
    let heartbeat = mirror_maker::heartbeat(&spec.source.cluster, &spec.target.cluster, Now::read().millis);
    publisher.publish(context, topic, &[heartbeat]).await.map_err(sync_failed("write heartbeats"))?;
    Ok(SyncOutcome::Done(String::new()))
}
