//! Shares the shards among a bridge's relays, as a consumer group on the target that subscribes to the state topic.
//!
//! The group only says who should own a shard. Who does own it is settled by claims, in `state`.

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
use kampa_kafka::{Connection, Error, SignedIn};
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

pub enum Change {
    /// All the shards that this relay should now own.
    Assigned(BTreeSet<i32>),
    /// These shards go to another relay, as soon as the sender is dropped.
    Revoked(BTreeSet<i32>, oneshot::Sender<()>),
    Failed(Error),
}

/// A notice is committed at an offset that no log reaches, so that no monitor sees a lag.
const NOTICE_OFFSET: i64 = 1 << 53;

/// Text for the other relays, as the metadata of a commit for each of this one's shards.
#[derive(Clone, Default)]
pub struct Notice(Arc<Mutex<Option<String>>>);

impl Notice {
    pub fn post(&self, text: String) {
        *self.0.lock() = Some(text);
    }

    fn commit(&self, consumer: &BaseConsumer<Member>) -> Result<(), KafkaError> {
        let Some(text) = self.0.lock().take() else { return Ok(()) };
        let mut shards = consumer.assignment()?;
        shards.set_all_offsets(Offset::Offset(NOTICE_OFFSET))?;
        shards.elements().iter_mut().for_each(|shard| shard.set_metadata(&text));
        consumer.commit(&shards, CommitMode::Async)
    }
}

pub struct Membership {
    changes: mpsc::Receiver<Change>,
    rejoin: Arc<AtomicBool>,
    left: oneshot::Receiver<()>,
}

impl Membership {
    pub fn join(config: &BridgeConfig, notice: Notice) -> Result<Self, Error> {
        let (sender, changes) = mpsc::channel(4);
        let mut client = config.target.config(Scope::Member, &SETTINGS);
        client.set("group.id", config.target.full_name(&config.state_group)).set_log_level(RDKafkaLogLevel::Info);
        // This is also the time that a relay has to hand a shard over. It may not be shorter than the session.
        let session: u64 = client.get("session.timeout.ms").and_then(|millis| millis.parse().ok()).unwrap_or(0);
        client.set("max.poll.interval.ms", session.max(60_000).to_string());
        let (connection, topic) = (config.target.clone(), config.target.full_name(&config.state_topic));
        let member = Member { connection, client, topic, changes: sender, rejoin: Arc::default(), notice };
        let (consumer, rejoin) = (member.subscribe()?, member.rejoin.clone());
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

    /// Leaves the group and joins it again, to learn what it thinks now.
    pub fn rejoin(&self) {
        self.rejoin.store(true, Relaxed);
    }

    /// Leaves the group, so that the others need not wait for the session to expire.
    pub async fn leave(self) {
        drop(self.changes);
        tokio::time::timeout(Duration::from_secs(3), self.left).await.ok();
    }
}

#[derive(Clone)]
struct Member {
    connection: Connection,
    client: ClientConfig,
    topic: String,
    changes: mpsc::Sender<Change>,
    rejoin: Arc<AtomicBool>,
    notice: Notice,
}

impl Member {
    fn subscribe(&self) -> Result<SignedIn<BaseConsumer<Self>>, Error> {
        let consumer = SignedIn::consumer(self.client.create_with_context(self.clone())?, &self.connection)?;
        consumer.subscribe(&[&self.topic])?;
        Ok(consumer)
    }

    fn run(&self, mut consumer: SignedIn<BaseConsumer<Self>>) {
        while !self.changes.is_closed() {
            if let Some(Err(error)) = consumer.poll(Duration::from_millis(100)) {
                self.changes.try_send(Change::Failed(error.into())).ok();
            }
            // The next follows soon.
            self.notice.commit(&consumer).ok();
            if self.rejoin.load(Relaxed) {
                drop(consumer);
                self.rejoin.store(false, Relaxed);
                match self.subscribe() {
                    Ok(again) => consumer = again,
                    Err(error) => return drop(self.changes.blocking_send(Change::Failed(error))),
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
        // A member that has lost touch keeps its shards until it sees a later claim or is told otherwise. So an
        // outage of the target, in which nobody else can claim them either, repeats nothing.
        if let (Rebalance::Revoke(revoked), false) = (rebalance, consumer.assignment_lost()) {
            let (releasing, released) = oneshot::channel();
            self.changes.blocking_send(Change::Revoked(shards(revoked), releasing)).ok();
            released.blocking_recv().ok();
        }
    }

    fn post_rebalance(&self, consumer: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        if let (Rebalance::Assign(_), Ok(assigned)) = (rebalance, consumer.assignment()) {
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
