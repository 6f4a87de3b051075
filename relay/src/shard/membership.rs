//! Shares the shards among a bridge's relays, as a consumer group on the target that subscribes to the state topic.
//!
//! The group only says who should own a shard. Who does own it is settled by claims, in `state`.
//! The member is librdkafka's consumer, on a thread of its own. It reads no record: its partitions are paused.

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use kampa_crds::properties::Scope;
use kampa_kafka::{Authenticated, ClusterConfig, Error};
use parking_lot::Mutex;
use rdkafka::{
    ClientConfig, ClientContext, Offset, TopicPartitionList,
    config::RDKafkaLogLevel,
    consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext, Rebalance},
    error::KafkaError,
};
use tokio::sync::{mpsc, oneshot};

use crate::config::BridgeConfig;

const SETTINGS: [(&str, &str); 7] = [
    // Only the shards that move are stopped.
    ("partition.assignment.strategy", "cooperative-sticky"),
    // How long a dead relay's shards lie idle, and how soon the others learn that one has left.
    ("session.timeout.ms", "10000"),
    ("heartbeat.interval.ms", "500"),
    ("enable.auto.commit", "false"),
    ("auto.offset.reset", "latest"),
    ("topic.metadata.refresh.interval.ms", "3000"),
    ("queued.max.messages.kbytes", "64"),
];

/// How long a relay that stops waits for its LeaveGroup request.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(3);

/// What the group tells this relay.
pub enum Change {
    /// All the shards that this relay should now own.
    Assigned(BTreeSet<i32>),
    /// These shards go to another relay. The rebalance waits until the sender is dropped.
    Revoked(BTreeSet<i32>, oneshot::Sender<()>),
    Failed(Error),
}

/// A notice is committed at an offset that no log reaches, so that no monitor sees a lag.
const NOTICE_OFFSET: i64 = 1 << 53;

/// Text for the other relays, as the metadata of a commit for each of this one's shards.
#[derive(Clone, Default)]
pub struct Notice(Arc<Mutex<Option<String>>>);

impl Notice {
    /// Replaces any text that has not been committed yet.
    pub fn post(&self, text: String) {
        *self.0.lock() = Some(text);
    }

    fn commit(&self, consumer: &BaseConsumer<Member>) -> Result<(), KafkaError> {
        let Some(text) = self.0.lock().take() else { return Ok(()) };
        let mut shards = consumer.assignment()?;
        shards.set_all_offsets(Offset::Offset(NOTICE_OFFSET))?;
        for mut shard in shards.elements() {
            shard.set_metadata(&text);
        }
        consumer.commit(&shards, CommitMode::Async)
    }
}

/// A handle on this relay's member of the group.
pub struct Membership {
    changes: mpsc::Receiver<Change>,
    rejoin: Arc<AtomicBool>,
    /// Closed when the member's thread has ended.
    left: oneshot::Receiver<()>,
}

impl Membership {
    pub fn join(config: &BridgeConfig, notice: Notice) -> Result<Self, Error> {
        let (sender, changes) = mpsc::channel(4);
        let mut client = config.target.librdkafka_config(Scope::Member, &SETTINGS);
        client.set("group.id", config.target.full_name(&config.state_group)).set_log_level(RDKafkaLogLevel::Info);
        // The poll interval is also the time that a relay has to hand a shard over. It may not be shorter than the session.
        let session: u64 = client.get("session.timeout.ms").and_then(|millis| millis.parse().ok()).unwrap_or(0);
        client.set("max.poll.interval.ms", session.max(60_000).to_string());
        let cluster = config.target.clone();
        let topic = cluster.full_name(&config.state_topic);
        let member = Member { cluster, client, topic, changes: sender, rejoin: Arc::default(), notice };
        let consumer = member.subscribe()?;
        let rejoin = member.rejoin.clone();
        let (leaving, left) = oneshot::channel::<()>();
        thread::spawn(move || {
            member.run(consumer);
            drop(leaving);
        });
        Ok(Self { changes, rejoin, left })
    }

    pub async fn next(&mut self) -> Option<Change> {
        self.changes.recv().await
    }

    /// Leaves the group and joins it again, to get a new assignment.
    pub fn rejoin(&self) {
        self.rejoin.store(true, Relaxed);
    }

    /// Leaves the group, so that the others need not wait for the session to expire.
    pub async fn leave(self) {
        drop(self.changes);
        tokio::time::timeout(LEAVE_TIMEOUT, self.left).await.ok();
    }
}

/// The state of the member's thread, which is also the consumer's context for rebalance callbacks.
#[derive(Clone)]
struct Member {
    cluster: ClusterConfig,
    client: ClientConfig,
    topic: String,
    changes: mpsc::Sender<Change>,
    rejoin: Arc<AtomicBool>,
    notice: Notice,
}

impl Member {
    fn subscribe(&self) -> Result<Authenticated<BaseConsumer<Self>>, Error> {
        let consumer = Authenticated::consumer(self.client.create_with_context(self.clone())?, &self.cluster)?;
        consumer.subscribe(&[&self.topic])?;
        Ok(consumer)
    }

    fn run(&self, mut consumer: Authenticated<BaseConsumer<Self>>) {
        while !self.changes.is_closed() {
            if let Some(Err(error)) = consumer.poll(Duration::from_millis(100)) {
                self.changes.try_send(Change::Failed(error.into())).ok();
            }
            // A failed commit is not retried, since the next notice follows soon.
            self.notice.commit(&consumer).ok();
            if self.rejoin.load(Relaxed) {
                drop(consumer);
                self.rejoin.store(false, Relaxed);
                match self.subscribe() {
                    Ok(again) => consumer = again,
                    Err(error) => {
                        self.changes.blocking_send(Change::Failed(error)).ok();
                        return;
                    }
                }
            }
        }
    }
}

fn shards(partitions: &TopicPartitionList) -> BTreeSet<i32> {
    partitions.elements().iter().map(|element| element.partition()).collect()
}

impl ConsumerContext for Member {
    fn pre_rebalance(&self, consumer: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        // A member that has lost its assignment, as after a session timeout, keeps its shards until it sees a later claim
        // or gets a new assignment. Nobody else can claim them during an outage of the target, so no record is copied
        // twice because of one.
        if let Rebalance::Revoke(revoked) = rebalance
            && !consumer.assignment_lost()
        {
            let (releasing, released) = oneshot::channel();
            self.changes.blocking_send(Change::Revoked(shards(revoked), releasing)).ok();
            released.blocking_recv().ok();
        }
    }

    fn post_rebalance(&self, consumer: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        if let Rebalance::Assign(_) = rebalance
            && let Ok(assigned) = consumer.assignment()
        {
            consumer.pause(&assigned).ok();
            self.changes.blocking_send(Change::Assigned(shards(&assigned))).ok();
        }
    }
}

impl ClientContext for Member {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, line: &str) {
        tracing::debug!(target: "librdkafka", facility, "{line}");
    }

    fn error(&self, _: KafkaError, reason: &str) {
        tracing::debug!(target: "librdkafka", "{reason}");
    }
}
