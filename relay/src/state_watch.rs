//! Watches the state topic under a running relay: that it is still compacted, that it still has the state, and why a
//! partition of it takes no writes.

use std::collections::BTreeMap;

use futures::future::join_all;
use kampa_crds::{Reason, timers};
use kampa_kafka::{Edge, Error, LogRange, Replication, TopicPartition};

use crate::{clock::Now, problem::Problem, session::Session};

/// Runs for as long as the session does.
pub async fn run(session: &Session) {
    loop {
        tokio::time::sleep(timers::STATE_TOPIC_CHECK.period()).await;
        tokio::join!(check_policy(session), check_partitions(session));
    }
}

/// If the target does not tell the policy, what was last known of it stays.
async fn check_policy(session: &Session) {
    let topic = &session.config.state_topic;
    let Ok(mut configs) = session.target.topic_configs(vec![topic.clone()]).await else { return };
    let Some(Ok(config)) = configs.remove(topic) else { return };
    let problem = config.get("cleanup.policy").filter(|policy| *policy != "compact").map(|policy| {
        let message = format!(
            "the state topic {topic} now has cleanup.policy {policy}, so retention deletes its checkpoints; set it back to \
             compact. Until then the running relays write their state again, and no other relay starts"
        );
        Problem::held(Reason::StateMismatch, message)
    });
    session.board.update(|seen| seen.state_policy = problem);
}

async fn check_partitions(session: &Session) {
    let Session { config, board, target, owners, .. } = session;
    let partition = |shard| TopicPartition::new(config.state_topic.as_str(), shard);
    let Ok(logs) = target.log_ranges(board.shards().into_iter().map(partition).collect(), Edge::End).await else {
        return;
    };

    // Compaction leaves the start of a log where it is, so one that has moved means deleted records.
    let starts = logs.iter().filter_map(|(name, log)| Some((name.partition, log.as_ref().ok()?.start)));
    let starts: BTreeMap<i32, i64> = starts.filter(|(_, start)| *start > 0).collect();
    if !starts.is_empty() {
        let identity = session.stored_identity.clone();
        owners
            .visit(move |owner| {
                starts.get(&owner.shard()).map(|start| owner.handle_log_start(*start, &identity, Now::read()))
            })
            .await;
    }

    let troubled = board.update(|seen| seen.troubled_shards());
    let logs = logs.into_iter().filter(|(name, _)| troubled.contains_key(&name.partition));
    let causes = join_all(logs.map(|(name, log)| explain(session, name, log)).collect::<Vec<_>>()).await;
    board.update(|seen| seen.state_partitions = causes.into_iter().collect());
}

/// A shard, and what is known of its partition's leader.
async fn explain(session: &Session, name: TopicPartition, log: Result<LogRange, Error>) -> (i32, String) {
    let replication = match log {
        Ok(_) => session.target.replication(&name).await,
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
