//! The state topic as a whole: creating it, and making sure that it is this bridge's.

use std::time::Duration;

use kampa_crds::{Reason, timers};
use kampa_kafka::{Admin, Code, Edge, Error, TopicId, TopicPartition};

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

/// How long a reader that is not a shard's owner waits for the next record.
const PATIENCE: Duration = Duration::from_secs(15);

pub fn unavailable(topic: &str, verb: &str, error: &Error) -> Problem {
    Problem::failed(Reason::StateUnavailable, &format!("{verb} the state topic {topic}"), error)
}

/// For a shard whose claim or checkpoint goes unanswered. `state_watch` finds the cause.
pub fn unwritable(topic: &str, shard: i32, what: &str) -> Problem {
    let message =
        format!("partition {shard} of the state topic {topic} acknowledges no {what}, so its shard is not copied");
    Problem::waiting(Reason::StateUnavailable, message)
}

pub fn corrupt(topic: &str, shard: i32, corrupt: &Corrupt) -> Problem {
    Problem::held(Reason::StateCorrupt, format!("in partition {shard} of the state topic {topic}, {corrupt}"))
}

pub fn misplaced(topic: &str, shard: i32, checkpoint: &TopicPartition) -> Problem {
    let message = format!(
        "partition {shard} of the state topic {topic} has the checkpoint of {checkpoint}, which belongs in another; a copy \
         of a state topic must keep each record's partition"
    );
    Problem::held(Reason::StateCorrupt, message)
}

pub fn lost(topic: &str) -> Problem {
    let message = format!(
        "the state topic {topic} was deleted or cut back; restart the relays to go on from what it still holds, or from \
         the beginning"
    );
    Problem::held(Reason::StateLost, message)
}

fn mismatch(config: &BridgeConfig, difference: &str) -> Problem {
    let message =
        format!("the state topic {} {difference}; give this bridge a spec.state.topic of its own", config.state_topic);
    Problem::held(Reason::StateMismatch, message)
}

/// Creates the state topic if need be, and checks that it is fit to hold checkpoints. Returns a warning if it cannot tell.
pub async fn ensure(config: &BridgeConfig, target: &Admin) -> Result<(TopicId, Option<Problem>), Problem> {
    let (name, shards) = (&config.state_topic, config.spec.state.shards);
    let unavailable = |verb| move |error| unavailable(&config.state_topic, verb, &error);
    if target.topic(name).await.map_err(unavailable("describe"))?.is_none() {
        let created = topics::create_internal(InternalTopic::state(config), target).await;
        let fix = format!("it needs cleanup.policy compact and {shards} partitions, and can be created by hand");
        created.map_err(|error| unavailable("create")(error).advise(&fix))?;
    }
    let absent = || Error::new(Code::UnknownTopicOrPartition, "it has not appeared yet");
    let found =
        settled(|| async { target.topic(name).await?.ok_or_else(absent) }).await.map_err(unavailable("find"))?;
    if found.leaders.len() < shards as usize {
        let partitions = found.leaders.len();
        return Err(mismatch(config, &format!("has {partitions} partitions, and spec.state.shards is {shards}")));
    }
    let configs = || async { target.topic_configs(vec![name.clone()]).await?.remove(name).ok_or_else(absent)? };
    match settled(configs).await.as_ref().map(|configs| configs.get("cleanup.policy")) {
        Ok(Some("compact")) => Ok((found.id, None)),
        Ok(Some(other)) => Err(mismatch(config, &format!("has cleanup.policy {other}, not compact"))),
        Err(error) if !error.is_unsupported() && !error.is_denied() => {
            Err(unavailable("read the configs of")(error.clone()))
        }
        untold => {
            let reason =
                if untold.is_err_and(Error::is_denied) { Reason::AuthorizationFailed } else { Reason::Unsupported };
            let message = format!(
                "the target does not tell whether the state topic {name} is compacted; make sure that it is, or \
                 retention will delete checkpoints"
            );
            Ok((found.id, Some(Problem::warning(reason, message))))
        }
    }
}

/// Records the `first` identity in a new state topic, and refuses one that is not `ours`. Returns the one that counts.
pub async fn adopt(
    config: &BridgeConfig,
    target: &Admin,
    log: &StateLog,
    ours: &Identity,
    first: impl Future<Output = Result<Identity, Problem>>,
) -> Result<Identity, Problem> {
    let shards = || (0..ours.shards).map(|shard| TopicPartition::new(config.state_topic.as_str(), shard)).collect();
    let ends = settled(|| async {
        let logs = target.log_ranges(shards(), Edge::End).await?.into_values();
        let ends: Vec<Result<i64, Error>> = logs.map(|log| log.map(|log| log.end)).collect();
        match ends.first() {
            // The topic is in use, so only the partition with the identity is needed. Another may be away.
            Some(Ok(end @ 1..)) => Ok(vec![*end]),
            _ => ends.into_iter().collect(),
        }
    });
    let ends: Vec<i64> = ends.await.map_err(|error| unavailable(&config.state_topic, "read", &error))?;
    let mut written = ends.first().copied().unwrap_or(0);
    if ends.iter().all(|end| *end == 0) {
        let write = log.write(0, vec![Write::put(Key::Identity(Key::random_word()), &first.await?)]);
        written =
            1 + patiently(write).await.flatten().map_err(|error| unavailable(&config.state_topic, "write", &error))?;
    }
    // Of two relays that both found the topic empty, the first to write wins.
    let theirs = identity(config, log, written).await?;
    check(config, &theirs, ours).map(|()| theirs)
}

/// The identity, from partition 0 alone, which is known to have been `written` up to that offset.
pub async fn identity(config: &BridgeConfig, log: &StateLog, written: i64) -> Result<Identity, Problem> {
    let (mut tail, mut ledger) = (log.tail(0), Replay::default());
    loop {
        match next(&config.state_topic, &mut tail).await? {
            Read::Entry(entry) => {
                let found = ledger.apply(&entry).and_then(|()| ledger.identity());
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

/// Refuses state that is another bridge's.
pub fn check(config: &BridgeConfig, theirs: &Identity, ours: &Identity) -> Result<(), Problem> {
    let aspects = |identity: &Identity| {
        [
            format!("source cluster {}", identity.source_cluster),
            format!("target cluster {}", identity.target_cluster),
            format!("spec.state.shards {}", identity.shards),
            format!("spec.state.group {}", identity.group),
        ]
    };
    match aspects(theirs).into_iter().zip(aspects(ours)).find(|(theirs, ours)| theirs != ours) {
        Some((theirs, ours)) => {
            Err(mismatch(config, &format!("belongs to a bridge with {theirs}, and this one has {ours}")))
        }
        None => Ok(()),
    }
}

/// The next record, or the end.
pub async fn next(topic: &str, tail: &mut Tail) -> Result<Read, Problem> {
    match patiently(tail.next()).await {
        Ok(Read::Failed(error)) | Err(error) => Err(unavailable(topic, "read", &error)),
        Ok(read) => Ok(read),
    }
}

/// Asks again, for a few seconds, while brokers are still learning of a new topic.
async fn settled<T, F: Future<Output = Result<T, Error>>>(ask: impl Fn() -> F) -> Result<T, Error> {
    use Code::{LeaderNotAvailable, OffsetNotAvailable, UnknownTopicOrPartition};
    for _ in 0..100 {
        match ask().await {
            Err(Error { code: LeaderNotAvailable | OffsetNotAvailable | UnknownTopicOrPartition, .. }) => {}
            Err(error) if error.is_leader_change() => {}
            answer => return answer,
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    ask().await
}

pub async fn patiently<T>(future: impl Future<Output = T>) -> Result<T, Error> {
    tokio::time::timeout(PATIENCE, future).await.map_err(|_| Error::new(Code::OperationTimedOut, "no answer"))
}

/// Returns only if the state topic is deleted or replaced.
pub async fn guard(config: &BridgeConfig, target: &Admin, id: TopicId) -> Problem {
    // A broker that has just started may not know every topic yet, so one such answer is not enough.
    let mut misses = 0;
    while misses < 3 {
        tokio::time::sleep(timers::STATE_TOPIC_CHECK.period()).await;
        match target.topic(&config.state_topic).await {
            Ok(Some(topic)) if !topic.id.differs_from(id) => misses = 0,
            Ok(_) => misses += 1,
            Err(_) => {}
        }
    }
    lost(&config.state_topic)
}
