//! The state topic as a whole: creates it, makes sure that it is this bridge's, and notices when it is deleted. Also
//! words the problems that any use of the topic can meet. Its I/O is with the cluster that has the topic.

use std::time::Duration;

use kampa_crds::{Reason, timers};
use kampa_kafka::{Admin, Code, Error, OffsetSpec, TopicId, TopicPartition};

use super::{
    log::{Read, StateLog, Tail},
    record::{Identity, Key, Write},
    replay::{Corrupt, Replay},
};
use crate::{
    cluster::topics,
    config::{BridgeConfig, internal_topics::InternalTopic},
    model::problem::Problem,
};

/// How long anyone but a shard's owner waits for the next record, or for a write to be acknowledged.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(15);
/// How often, and how far apart, a request about a new topic is retried while brokers are still learning of it.
const NEW_TOPIC_RETRIES: usize = 100;
const NEW_TOPIC_RETRY_INTERVAL: Duration = Duration::from_millis(50);
/// How many answers must say that the state topic is missing or replaced before that is believed. A broker that has
/// just started may not know every topic yet.
const MISSES_UNTIL_LOST: u32 = 3;

/// The problem for a failed request, as "cannot `verb` the state topic ...".
pub fn unavailable(topic: &str, verb: &str, error: &Error) -> Problem {
    Problem::failed(Reason::StateUnavailable, &format!("{verb} the state topic {topic}"), error)
}

/// The problem for a shard whose claim or checkpoint is not acknowledged. `runtime::state_monitor` finds the cause.
pub fn unwritable(topic: &str, shard: i32, what: &str) -> Problem {
    let message =
        format!("partition {shard} of the state topic {topic} acknowledges no {what}, so its shard is not copied");
    Problem::waiting(Reason::StateUnavailable, message)
}

/// The problem for a record that cannot be read.
pub fn corrupt(topic: &str, shard: i32, corrupt: &Corrupt) -> Problem {
    Problem::held(Reason::StateCorrupt, format!("in partition {shard} of the state topic {topic}, {corrupt}"))
}

/// The problem for a checkpoint that lies in another shard's partition.
pub fn misplaced(topic: &str, shard: i32, checkpoint: &TopicPartition) -> Problem {
    let message = format!(
        "partition {shard} of the state topic {topic} has the checkpoint of {checkpoint}, which belongs in another; a copy \
         of a state topic must keep each record's partition"
    );
    Problem::held(Reason::StateCorrupt, message)
}

/// The problem for a state topic that was deleted or truncated while relays were running.
pub fn lost(topic: &str) -> Problem {
    let message = format!(
        "the state topic {topic} was deleted or cut back; restart the relays to go on from what it still holds, or from \
         the beginning"
    );
    Problem::held(Reason::StateLost, message)
}

/// The problem for a topic that cannot be this bridge's state topic.
fn mismatch(config: &BridgeConfig, difference: &str) -> Problem {
    let message =
        format!("the state topic {} {difference}; give this bridge a spec.state.topic of its own", config.state_topic);
    Problem::held(Reason::StateMismatch, message)
}

/// Creates the state topic if it is missing, and checks its partition count and cleanup policy. Returns its ID, and a
/// warning if the target does not reveal the policy.
pub async fn ensure(config: &BridgeConfig, target: &Admin) -> Result<(TopicId, Option<Problem>), Problem> {
    let name = &config.state_topic;
    let shards = config.spec.state.shards;
    let unavailable = |verb| move |error| unavailable(&config.state_topic, verb, &error);
    if target.topic(name).await.map_err(unavailable("describe"))?.is_none() {
        let created = topics::create_internal(InternalTopic::state(config), target).await;
        let advice = format!("it needs cleanup.policy compact and {shards} partitions, and can be created by hand");
        created.map_err(|error| unavailable("create")(error).with_advice(&advice))?;
    }
    let absent = || Error::new(Code::UnknownTopicOrPartition, "it has not appeared yet");
    let found = retry_while_new(|| async { target.topic(name).await?.ok_or_else(absent) })
        .await
        .map_err(unavailable("find"))?;
    if found.leaders.len() < shards as usize {
        let partitions = found.leaders.len();
        return Err(mismatch(config, &format!("has {partitions} partitions, and spec.state.shards is {shards}")));
    }
    let configs = || async { target.topic_configs(vec![name.clone()]).await?.remove(name).ok_or_else(absent)? };
    match retry_while_new(configs).await.as_ref().map(|configs| configs.get("cleanup.policy")) {
        Ok(Some("compact")) => Ok((found.id, None)),
        Ok(Some(other)) => Err(mismatch(config, &format!("has cleanup.policy {other}, not compact"))),
        Err(error) if !error.is_unsupported() && !error.is_denied() => {
            Err(unavailable("read the configs of")(error.clone()))
        }
        unknown => {
            let reason =
                if unknown.is_err_and(Error::is_denied) { Reason::AuthorizationFailed } else { Reason::Unsupported };
            let message = format!(
                "the target does not tell whether the state topic {name} is compacted; make sure that it is, or \
                 retention will delete checkpoints"
            );
            Ok((found.id, Some(Problem::warning(reason, message))))
        }
    }
}

/// Returns the identity that the state topic holds, and fails if that does not match `ours`. If the topic is empty,
/// `new_identity` is awaited and written first.
pub async fn ensure_identity(
    config: &BridgeConfig,
    target: &Admin,
    log: &StateLog,
    ours: &Identity,
    new_identity: impl Future<Output = Result<Identity, Problem>>,
) -> Result<Identity, Problem> {
    let shards = || (0..ours.shards).map(|shard| TopicPartition::new(config.state_topic.as_str(), shard)).collect();
    let ends = retry_while_new(|| async {
        let logs = target.log_ranges(shards(), OffsetSpec::End).await?.into_values();
        let ends: Vec<Result<i64, Error>> = logs.map(|log| log.map(|log| log.end)).collect();
        match ends.first() {
            // The topic is in use, so only the partition with the identity is needed. Another may be offline.
            Some(Ok(end @ 1..)) => Ok(vec![*end]),
            _ => ends.into_iter().collect(),
        }
    });
    let ends: Vec<i64> = ends.await.map_err(|error| unavailable(&config.state_topic, "read", &error))?;
    let mut written = ends.first().copied().unwrap_or(0);
    if ends.iter().all(|end| *end == 0) {
        let write = log.write(0, vec![Write::put(Key::Identity(Key::random_suffix()), &new_identity.await?)]);
        let offset = with_timeout(write).await.flatten();
        written = offset.map_err(|error| unavailable(&config.state_topic, "write", &error))? + 1;
    }
    // Of two relays that both found the topic empty, the first to write wins.
    let stored = read_identity(config, log, written).await?;
    check_identity(config, &stored, ours)?;
    Ok(stored)
}

/// Reads the identity from partition 0. That partition is known to reach the offset `written`, so an earlier end is not
/// taken for the lack of an identity.
pub async fn read_identity(config: &BridgeConfig, log: &StateLog, written: i64) -> Result<Identity, Problem> {
    let mut tail = log.tail(0);
    let mut replay = Replay::default();
    loop {
        match read_next(&config.state_topic, &mut tail).await? {
            Read::Entry(entry) => {
                let found = replay.apply(&entry).and_then(|()| replay.identity());
                if let Some(identity) = found.map_err(|error| corrupt(&config.state_topic, 0, &error))? {
                    return Ok(identity);
                }
            }
            Read::End(end) if end >= written => {
                return Err(mismatch(config, "holds records, but no bridge's identity"));
            }
            _ => {}
        }
    }
}

/// Fails if the `stored` identity is another bridge's than `ours`, and names the first difference.
pub fn check_identity(config: &BridgeConfig, stored: &Identity, ours: &Identity) -> Result<(), Problem> {
    let aspects = |identity: &Identity| {
        [
            format!("source cluster {}", identity.source_cluster),
            format!("target cluster {}", identity.target_cluster),
            format!("spec.state.shards {}", identity.shards),
            format!("spec.state.group {}", identity.group),
        ]
    };
    match aspects(stored).into_iter().zip(aspects(ours)).find(|(stored, ours)| stored != ours) {
        Some((stored, ours)) => {
            Err(mismatch(config, &format!("belongs to a bridge with {stored}, and this one has {ours}")))
        }
        None => Ok(()),
    }
}

/// The next record, or the end of the partition. A failure or a timeout becomes a problem.
pub async fn read_next(topic: &str, tail: &mut Tail) -> Result<Read, Problem> {
    match with_timeout(tail.next()).await {
        Ok(Read::Failed(error)) | Err(error) => Err(unavailable(topic, "read", &error)),
        Ok(read) => Ok(read),
    }
}

/// Retries a request for a few seconds while brokers are still learning of a new topic, or electing its leaders.
async fn retry_while_new<T, F: Future<Output = Result<T, Error>>>(request: impl Fn() -> F) -> Result<T, Error> {
    use Code::{LeaderNotAvailable, OffsetNotAvailable, UnknownTopicOrPartition};
    for _ in 0..NEW_TOPIC_RETRIES {
        match request().await {
            Err(Error { code: LeaderNotAvailable | OffsetNotAvailable | UnknownTopicOrPartition, .. }) => {}
            Err(error) if error.is_leader_change() => {}
            answer => return answer,
        }
        tokio::time::sleep(NEW_TOPIC_RETRY_INTERVAL).await;
    }
    request().await
}

/// Fails if `future` takes longer than [`REQUEST_TIMEOUT`].
pub async fn with_timeout<T>(future: impl Future<Output = T>) -> Result<T, Error> {
    tokio::time::timeout(REQUEST_TIMEOUT, future)
        .await
        .map_err(|_| Error::in_doubt(Code::OperationTimedOut, "no answer"))
}

/// Keeps checking that the state topic still has the ID `id`. Returns only if it is deleted or recreated.
pub async fn watch_for_deletion(config: &BridgeConfig, target: &Admin, id: TopicId) -> Problem {
    let mut misses = 0;
    while misses < MISSES_UNTIL_LOST {
        tokio::time::sleep(timers::STATE_TOPIC_CHECK.period()).await;
        match target.topic(&config.state_topic).await {
            Ok(Some(topic)) if !topic.id.differs_from(id) => misses = 0,
            Ok(_) => misses += 1,
            Err(_) => {}
        }
    }
    lost(&config.state_topic)
}
