//! Watches the state topic under a running relay: that it is still compacted, that it still has the state, and why a
//! partition of it takes no writes.

use std::collections::BTreeMap;

use futures::future::join_all;
use kampa_crds::{Reason, timers};
use kampa_kafka::{Admin, Edge, Error, LogRange, Replication, TopicPartition};
use parking_lot::Mutex;

use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem},
    shard::{handle::OwnerHandles, table::ShardTable},
    state::record::Identity,
    status::observations::RuntimeStatus,
};

/// The handles that the checks use.
pub struct StateMonitor<'a> {
    pub config: &'a BridgeConfig,
    pub target: &'a Admin,
    /// As the state topic has it, with the positions of `startFrom`.
    pub stored_identity: &'a Identity,
    pub shard_table: &'a ShardTable,
    pub owners: &'a OwnerHandles,
    pub runtime: &'a Mutex<RuntimeStatus>,
}

/// Never returns.
pub async fn run(monitor: &StateMonitor<'_>) {
    loop {
        tokio::time::sleep(timers::STATE_TOPIC_CHECK.period()).await;
        tokio::join!(check_policy(monitor), check_partitions(monitor));
    }
}

/// If the target does not tell the policy, what was last known of it stays.
async fn check_policy(monitor: &StateMonitor<'_>) {
    let topic = &monitor.config.state_topic;
    let Ok(mut configs) = monitor.target.topic_configs(vec![topic.clone()]).await else { return };
    let Some(Ok(config)) = configs.remove(topic) else { return };
    let problem = config.get("cleanup.policy").filter(|policy| *policy != "compact").map(|policy| {
        let message = format!(
            "the state topic {topic} now has cleanup.policy {policy}, so retention deletes its checkpoints; set it back to \
             compact. Until then the running relays write their state again, and no other relay starts"
        );
        Problem::held(Reason::StateMismatch, message)
    });
    monitor.runtime.lock().state_policy = problem;
}

async fn check_partitions(monitor: &StateMonitor<'_>) {
    let StateMonitor { config, shard_table, target, owners, .. } = monitor;
    let partition = |shard| TopicPartition::new(config.state_topic.as_str(), shard);
    let Ok(logs) = target.log_ranges(shard_table.numbers().into_iter().map(partition).collect(), Edge::End).await
    else {
        return;
    };

    // Compaction leaves the start of a log where it is, so one that has moved means deleted records.
    let starts = logs.iter().filter_map(|(name, log)| Some((name.partition, log.as_ref().ok()?.start)));
    let starts: BTreeMap<i32, i64> = starts.filter(|(_, start)| *start > 0).collect();
    if !starts.is_empty() {
        let identity = monitor.stored_identity.clone();
        owners
            .visit(move |owner| {
                starts.get(&owner.shard()).map(|start| owner.handle_log_start(*start, &identity, Now::read()))
            })
            .await;
    }

    let troubled = shard_table.read(|assigned| assigned.troubled_shards());
    let logs = logs.into_iter().filter(|(name, _)| troubled.contains_key(&name.partition));
    let causes = join_all(logs.map(|(name, log)| explain(monitor, name, log)).collect::<Vec<_>>()).await;
    shard_table.update(|assigned| assigned.state_partitions = causes.into_iter().collect());
}

/// A shard, and what is known of its partition's leader.
async fn explain(monitor: &StateMonitor<'_>, name: TopicPartition, log: Result<LogRange, Error>) -> (i32, String) {
    let replication = match log {
        Ok(_) => monitor.target.replication(&name).await,
        Err(error) => Err(error),
    };
    let cause = match replication {
        Ok(Replication { leader, in_sync, replicas }) => {
            format!(
                "its leader is broker {leader}, with {in_sync} of {replicas} replicas in sync; see min.insync.replicas"
            )
        }
        Err(error) => error.message,
    };
    (name.partition, cause)
}
