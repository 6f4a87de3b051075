//! The requests that a shard's driver sends to the target for its partitions, apart from the engine's: scans of the log,
//! and changes of a topic's size limits.

use kampa_kafka::{ConfigChanges, Error, TopicPartition, client::Scan};

use super::{
    command::{PadOutcome, PadRequest, ScanRequest},
    context::ShardContext,
};
use crate::model::history::HistoryCount;

/// A limit is raised in steps of this size, so that a backlog of growing records does not need a step for each.
const LIMIT_STEP: usize = 256 << 10;

pub enum Answer {
    Scanned(ScanRequest, Result<Scan, Error>),
    /// The source partition that asked for the higher limit, and the outcome.
    LimitRaised(TopicPartition, Result<(), Error>),
    Counted(TopicPartition, Result<HistoryCount, Error>),
    Padded(PadRequest, Result<PadOutcome, Error>),
}

/// Looks up which producers wrote the requested offsets.
pub async fn scan(context: &ShardContext, request: ScanRequest) -> Answer {
    let _permit = context.scan_permits.acquire().await;
    let scan = context.target.scan(&request.target, request.offsets.start.0..request.offsets.end.0).await;
    Answer::Scanned(request, scan)
}

/// Has the target topic of `source` accept batches of `batch_bytes`.
pub async fn raise_limit(context: &ShardContext, source: TopicPartition, batch_bytes: usize) -> Answer {
    let topic = context.config.target_name(&source.topic).to_string();
    let wanted = batch_bytes.next_multiple_of(LIMIT_STEP).min(i32::MAX as usize);
    let raise = async {
        let config = context.target.topic_configs(vec![topic.clone()]).await?.remove(&topic).transpose()?;
        let is_lower = |name: &&str| {
            let limit = config.as_ref().and_then(|config| config.get(name)?.parse::<usize>().ok());
            limit.is_some_and(|limit| limit < batch_bytes)
        };
        // A batch must fit in a segment too, or the broker answers RECORD_LIST_TOO_LARGE.
        let limits = ["max.message.bytes", "segment.bytes"].into_iter().filter(is_lower);
        let changes: ConfigChanges = limits.map(|name| (name.into(), Some(wanted.to_string()))).collect();
        if !changes.is_empty() {
            context.target.alter_configs(vec![(topic.clone(), changes)]).await?.remove(&topic).transpose()?;
            tracing::info!(
                topic,
                "raised max.message.bytes to {wanted}, for records from before the source lowered its own"
            );
        }
        Ok(())
    };
    let outcome = raise.await;
    context.topology_feed.request_refresh_of(&source.topic);
    Answer::LimitRaised(source, outcome)
}
