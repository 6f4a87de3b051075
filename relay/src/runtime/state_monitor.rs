//! Checks the state topic under a running relay: that it is still compacted, that no records were deleted from it, and
//! why a partition of it accepts no writes. It only reads the target, and passes its findings to the shards' owners,
//! the shard table and status.

use std::collections::BTreeMap;

use futures::future::join_all;
use kampa_crds::{Reason, timers};
use kampa_kafka::{Admin, Error, LogRange, OffsetSpec, Replication, TopicPartition};
use parking_lot::Mutex;

use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem},
    shard::{handle::OwnerHandles, table::ShardTable},
    state::record::Identity,
    status::observations::RuntimeStatus,
};

/// The task that checks the state topic, with the handles that it uses.
pub struct StateMonitor<'a> {
    pub config: &'a BridgeConfig,
    pub target: &'a Admin,
    /// The identity as the state topic has it, with the positions of `startFrom`.
    pub stored_identity: &'a Identity,
    pub shard_table: &'a ShardTable,
    pub owners: &'a OwnerHandles,
    pub runtime: &'a Mutex<RuntimeStatus>,
}

impl StateMonitor<'_> {
    /// Runs the checks forever.
    pub async fn run(&self) {
        loop {
            tokio::time::sleep(timers::STATE_TOPIC_CHECK.period()).await;
            tokio::join!(self.check_cleanup_policy(), self.check_partitions());
        }
    }

    /// If the topic's configs cannot be read, the last finding stays.
    async fn check_cleanup_policy(&self) {
        let topic = &self.config.state_topic;
        let Ok(mut configs) = self.target.topic_configs(vec![topic.clone()]).await else { return };
        let Some(Ok(config)) = configs.remove(topic) else { return };
        let problem = config.get("cleanup.policy").filter(|policy| *policy != "compact").map(|policy| {
            let message = format!(
                "the state topic {topic} now has cleanup.policy {policy}, so retention deletes its checkpoints; set it \
                 back to compact. Until then the running relays write their state again, and no other relay starts"
            );
            Problem::held(Reason::StateMismatch, message)
        });
        self.runtime.lock().cleanup_policy_problem = problem;
    }

    /// Checks the state partition of each shard that is assigned to this relay.
    async fn check_partitions(&self) {
        let topic = self.config.state_topic.as_str();
        let partitions =
            self.shard_table.shard_numbers().into_iter().map(|shard| TopicPartition::new(topic, shard)).collect();
        let Ok(logs) = self.target.log_ranges(partitions, OffsetSpec::End).await else { return };

        // Compaction leaves the log start offset at 0, so a higher one means that records were deleted.
        let mut log_starts = BTreeMap::new();
        for (name, log) in &logs {
            if let Ok(log) = log
                && log.start > 0
            {
                log_starts.insert(name.partition, log.start);
            }
        }
        if !log_starts.is_empty() {
            self.report_log_starts(log_starts).await;
        }

        let troubled = self.shard_table.read(|assigned| assigned.unwritable_shards());
        let mut diagnoses = Vec::new();
        for (name, log) in logs {
            if troubled.contains_key(&name.partition) {
                diagnoses.push(async move { (name.partition, self.describe_leader(&name, log).await) });
            }
        }
        let causes = join_all(diagnoses).await;
        self.shard_table.update(|assigned| assigned.state_partitions = causes.into_iter().collect());
    }

    /// Gives each of these shards' owners its log start offset, so that it can write its deleted records again.
    async fn report_log_starts(&self, log_starts: BTreeMap<i32, i64>) {
        let identity = self.stored_identity.clone();
        self.owners
            .visit(move |owner| {
                if let Some(start) = log_starts.get(&owner.shard()) {
                    owner.handle_log_start(*start, &identity, Now::read());
                }
            })
            .await;
    }

    /// What is known of a state partition's leader and in-sync replicas, in words for the user.
    async fn describe_leader(&self, name: &TopicPartition, log: Result<LogRange, Error>) -> String {
        let replication = match log {
            Ok(_) => self.target.replication(name).await,
            Err(error) => Err(error),
        };
        match replication {
            Ok(Replication { leader, in_sync, replicas }) => {
                format!(
                    "its leader is broker {leader}, with {in_sync} of {replicas} replicas in sync; see \
                     min.insync.replicas"
                )
            }
            Err(error) => error.message,
        }
    }
}
