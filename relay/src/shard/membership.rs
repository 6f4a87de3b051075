//! Shares the shards among a bridge's relays, as a consumer group on the target that subscribes to the state topic.
//!
//! The group only says who should own a shard. Who does own it is settled by claims, in `state`.
//! The member is librdkafka's consumer, which wakes a task when it has an event. It reads no record: its partitions are
//! paused. Only closing the consumer blocks, so that has a thread for as long as it lasts.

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
use kampa_kafka::{Admin, Authenticated, ClusterConfig, Error};
use parking_lot::Mutex;
use rdkafka::{
    ClientConfig, ClientContext, Offset, TopicPartitionList,
    config::RDKafkaLogLevel,
    consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext, RebalanceProtocol, StreamConsumer},
    error::KafkaError,
    types::RDKafkaRespErr,
};
use tokio::{
    runtime::Handle,
    sync::{Notify, mpsc, oneshot, watch},
};

use crate::{config::BridgeConfig, state::record::Format};

const SETTINGS: [(&str, &str); 8] = [
    // Only the shards that move are stopped.
    ("partition.assignment.strategy", "cooperative-sticky"),
    // How long a dead relay's shards lie idle, and how soon the others learn that one has left.
    ("session.timeout.ms", "10000"),
    ("heartbeat.interval.ms", "500"),
    ("enable.auto.commit", "false"),
    ("auto.offset.reset", "latest"),
    ("topic.metadata.refresh.interval.ms", "3000"),
    ("queued.max.messages.kbytes", "64"),
    // A consumer that reads nothing has no metrics for the brokers (KIP-714).
    ("enable.metrics.push", "false"),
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
pub struct Notice {
    text: Arc<Mutex<Option<String>>>,
    posted: Arc<Notify>,
}

impl Notice {
    /// Replaces any text that has not been committed yet.
    pub fn post(&self, text: String) {
        *self.text.lock() = Some(text);
        self.posted.notify_one();
    }

    fn commit(&self, consumer: &StreamConsumer<Callbacks>) -> Result<(), KafkaError> {
        let Some(text) = self.text.lock().take() else { return Ok(()) };
        let mut shards = consumer.assignment()?;
        shards.set_all_offsets(Offset::Offset(NOTICE_OFFSET))?;
        for mut shard in shards.elements() {
            shard.set_metadata(&text);
        }
        consumer.commit(&shards, CommitMode::Async)
    }
}

/// The member reads no record, so its rack is free to tell the other members what they need to know of it: the newest state
/// format that it reads, and its identity.
fn rack(config: &BridgeConfig) -> String {
    let format = Format::V2.rack();
    config.relay_identity.as_ref().map_or(format.clone(), |identity| format!("{format}@{identity}"))
}

/// Removes the member of a process that had this relay's identity and has crashed, so that the group does not wait for its
/// session to expire. A static member (KIP-345) would do the same, but would not leave the group when it stops cleanly.
pub async fn remove_predecessor(config: &BridgeConfig, target: &Admin) {
    if config.relay_identity.is_none() {
        return;
    }
    match tokio::time::timeout(LEAVE_TIMEOUT, target.remove_members_in_rack(&config.state_group, &rack(config))).await {
        Ok(Ok(1..)) => tracing::info!("removed this relay's former member from the group {}", config.state_group),
        Ok(Err(error)) => tracing::debug!("cannot look for this relay's former member: {error}"),
        Ok(Ok(0)) | Err(_) => {}
    }
}

/// A handle on this relay's member of the group.
pub struct Membership {
    changes: mpsc::Receiver<Change>,
    rejoin: watch::Sender<()>,
    /// Closed when the member has left the group.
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
        client.set("client.rack", rack(config));
        let cluster = config.target.clone();
        let topic = cluster.full_name(&config.state_topic);
        let (rejoin, rejoin_requests) = watch::channel(());
        let member = Member { cluster, client, topic, changes: sender, rejoin_requests, notice };
        let subscription = member.subscribe()?;
        let (leaving, left) = oneshot::channel::<()>();
        tokio::spawn(async move {
            member.run(subscription).await;
            drop(leaving);
        });
        Ok(Self { changes, rejoin, left })
    }

    pub async fn next(&mut self) -> Option<Change> {
        self.changes.recv().await
    }

    /// Leaves the group and joins it again, to get a new assignment.
    pub fn rejoin(&self) {
        self.rejoin.send_replace(());
    }

    /// Leaves the group, so that the others need not wait for the session to expire.
    pub async fn leave(self) {
        drop(self.changes);
        tokio::time::timeout(LEAVE_TIMEOUT, self.left).await.ok();
    }
}

/// The task that serves the consumer.
struct Member {
    cluster: ClusterConfig,
    client: ClientConfig,
    topic: String,
    changes: mpsc::Sender<Change>,
    rejoin_requests: watch::Receiver<()>,
    notice: Notice,
}

impl Member {
    fn subscribe(&self) -> Result<Subscription, Error> {
        let (sender, rebalances) = mpsc::unbounded_channel();
        let callbacks = Callbacks {
            rebalances: sender,
            changes: self.changes.clone(),
            is_closing: AtomicBool::new(false),
            runtime: Handle::current(),
        };
        let consumer = Authenticated::stream_consumer(self.client.create_with_context(callbacks)?, &self.cluster)?;
        let subscribed = consumer.subscribe(&[&self.topic]);
        let subscription = Subscription { consumer: Some(consumer), rebalances };
        subscribed?;
        Ok(subscription)
    }

    async fn run(mut self, mut subscription: Subscription) {
        loop {
            self.serve(&mut subscription).await;
            subscription.close().await.ok();
            if self.changes.is_closed() || self.rejoin_requests.has_changed().is_err() {
                return;
            }
            // The new consumer also answers the requests that came while the old one was closing.
            self.rejoin_requests.mark_unchanged();
            match self.subscribe() {
                Ok(again) => subscription = again,
                Err(error) => {
                    self.changes.send(Change::Failed(error)).await.ok();
                    return;
                }
            }
        }
    }

    /// Serves the consumer's events until the member is to leave the group or to join it again.
    async fn serve(&mut self, subscription: &mut Subscription) {
        let Some(consumer) = &subscription.consumer else { return };
        loop {
            tokio::select! {
                // A consumer cannot close while a rebalance is unanswered, so those come first.
                biased;
                Some(rebalance) = subscription.rebalances.recv() => rebalance.answer(&**consumer, &self.changes).await,
                () = self.changes.closed() => return,
                _ = self.rejoin_requests.changed() => return,
                () = self.notice.posted.notified() => {
                    // A failed commit is not retried, since the next notice follows soon.
                    self.notice.commit(consumer).ok();
                }
                error = async { consumer.recv().await.err() } => {
                    if let Some(error) = error {
                        self.changes.try_send(Change::Failed(error.into())).ok();
                    }
                }
            }
        }
    }
}

/// A consumer that has subscribed to the state topic.
struct Subscription {
    /// `None` once it is closing.
    consumer: Option<Authenticated<StreamConsumer<Callbacks>>>,
    rebalances: mpsc::UnboundedReceiver<Rebalance>,
}

impl Subscription {
    /// Hands the shards over, and leaves the group. The channel closes when that is done.
    ///
    /// The thread is not one of tokio's blocking pool, since the process would wait for those when it exits, and closing
    /// can take a whole session if the coordinator is away.
    fn close(&mut self) -> oneshot::Receiver<()> {
        let (closing, closed) = oneshot::channel();
        if let Some(consumer) = self.consumer.take() {
            consumer.context().is_closing.store(true, Relaxed);
            thread::spawn(move || {
                drop(consumer);
                drop(closing);
            });
        }
        closed
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        drop(self.close());
    }
}

/// A change of the assignment. librdkafka holds up the group's rebalance until it is answered.
struct Rebalance {
    kind: RebalanceKind,
    partitions: TopicPartitionList,
}

#[derive(PartialEq, Eq)]
enum RebalanceKind {
    Assigned,
    Revoked,
    /// The member has lost its assignment, as after a session timeout. It keeps its shards until it sees a later claim or
    /// gets a new assignment. Nobody else can claim them during an outage of the target, so no record is copied twice
    /// because of one.
    Lost,
}

impl Rebalance {
    /// Tells the relay, and changes the consumer's assignment. librdkafka does that in memory, with no request to wait for.
    async fn answer(self, consumer: &impl Consumer<Callbacks>, changes: &mpsc::Sender<Change>) {
        if self.kind == RebalanceKind::Revoked {
            let (releasing, released) = oneshot::channel();
            changes.send(Change::Revoked(shards(&self.partitions), releasing)).await.ok();
            released.await.ok();
        }
        let is_assigned = self.kind == RebalanceKind::Assigned;
        let outcome = match consumer.rebalance_protocol() {
            RebalanceProtocol::Cooperative if is_assigned => consumer.incremental_assign(&self.partitions),
            RebalanceProtocol::Cooperative => consumer.incremental_unassign(&self.partitions),
            _ if is_assigned => consumer.assign(&self.partitions),
            _ => consumer.unassign(),
        };
        if let Err(error) = outcome {
            tracing::debug!("cannot change the assignment in the relays' group: {error}");
        }
        if is_assigned && let Ok(assigned) = consumer.assignment() {
            consumer.pause(&assigned).ok();
            changes.send(Change::Assigned(shards(&assigned))).await.ok();
        }
    }
}

fn shards(partitions: &TopicPartitionList) -> BTreeSet<i32> {
    partitions.elements().iter().map(|element| element.partition()).collect()
}

/// The consumer's context. Its methods are called by whoever polls the consumer.
struct Callbacks {
    rebalances: mpsc::UnboundedSender<Rebalance>,
    changes: mpsc::Sender<Change>,
    /// Whether the consumer is polled by the thread that closes it, which may block, and no longer by the member's task.
    is_closing: AtomicBool,
    runtime: Handle,
}

impl ConsumerContext for Callbacks {
    fn rebalance(&self, consumer: &BaseConsumer<Self>, event: RDKafkaRespErr, partitions: &mut TopicPartitionList) {
        let kind = match event {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS => RebalanceKind::Assigned,
            _ if consumer.assignment_lost() => RebalanceKind::Lost,
            _ => RebalanceKind::Revoked,
        };
        let rebalance = Rebalance { kind, partitions: partitions.clone() };
        if self.is_closing.load(Relaxed) {
            self.runtime.block_on(rebalance.answer(consumer, &self.changes));
        } else {
            self.rebalances.send(rebalance).ok();
        }
    }
}

impl ClientContext for Callbacks {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, line: &str) {
        tracing::debug!(target: "librdkafka", facility, "{line}");
    }

    fn error(&self, _: KafkaError, reason: &str) {
        tracing::debug!(target: "librdkafka", "{reason}");
    }
}
