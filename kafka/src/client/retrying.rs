//! Finds the brokers for occasional requests by itself, and tries again. It also writes state and dead
//! letters, a batch at a time.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use kafka_protocol::protocol::StrBytes;
use kampa_crds::bridge::Acks;
use tokio::runtime::Handle;

use super::coordinator::Kind;
use crate::{
    batch::Batch,
    client::admin::QUESTION,
    config::Freshness,
    error::{Code, Error, PerTopic},
    types::{Replication, TopicId, TopicIdPartition, TopicInfo, TopicPartition},
    wire::{Brokers, Metadata, Options},
};

/// For how long a request is tried again. It outlasts the election of a new leader.
pub(super) const PATIENCE: Duration = Duration::from_secs(15);
/// A write that waits for a slow replica delays the others on its connection.
const CONNECTIONS: usize = 4;

#[derive(Clone)]
pub struct RetryingClient(Arc<Shared>);

struct Shared {
    brokers: Mutex<Brokers>,
    known: Mutex<Known>,
    runtime: Handle,
}

#[derive(Default)]
pub(super) struct Known {
    leaders: HashMap<TopicPartition, i32>,
    /// When another broker was last given its turn to answer for the cluster.
    rotated_at: Option<Instant>,
    pub coordinators: HashMap<(Kind, StrBytes), Arc<str>>,
}

/// A write that has been given up.
pub(super) struct Unwritten {
    pub error: Error,
    pub in_doubt: bool,
}

impl RetryingClient {
    /// Its connections live on the current runtime, wherever it is used.
    pub fn new(options: Options) -> Self {
        let brokers = Brokers::new(options).into();
        Self(Arc::new(Shared { brokers, known: Mutex::default(), runtime: Handle::current() }))
    }

    /// Appends a batch outside any transaction, and gives its offset. It is repeated if an answer is lost.
    pub async fn append(&self, to: &TopicPartition, mut batch: Batch) -> Result<i64, Error> {
        batch.stamp(None);
        self.deliver(to, batch, None).await.map_err(|unwritten| unwritten.error)
    }

    pub(super) async fn deliver(
        &self,
        to: &TopicPartition,
        batch: Batch,
        transaction: Option<&str>,
    ) -> Result<i64, Unwritten> {
        let (place, mut tries, mut in_doubt) =
            (TopicIdPartition { name: to.clone(), topic: TopicId::default() }, self.tries(PATIENCE), false);
        loop {
            let error = match self.leader(&place).await {
                Err(error) => error,
                Ok(leader) => {
                    let (outlet, batches) =
                        ((leader, to.partition as usize % CONNECTIONS), vec![(place.clone(), batch.clone())]);
                    match self.with(|it| it.produce(outlet, batches, Acks::All, transaction)).await.remove(0) {
                        Ok(offset) => return Ok(offset),
                        Err(error) => {
                            in_doubt |= !error.wrote_nothing();
                            self.with(|it| it.error_context(leader))(error)
                        }
                    }
                }
            };
            self.known().leaders.remove(to);
            let is_stored = error.code == Code::DuplicateSequenceNumber;
            if is_stored
                || error.is_fatal()
                || error.is_refused_batch()
                || error.has_lost_sequence()
                || !tries.pause().await
            {
                return Err(Unwritten { error, in_doubt });
            }
        }
    }

    /// Fails unless the partition has a leader just now.
    pub(super) async fn check_leader(&self, partition: &TopicPartition) -> Result<(), Error> {
        self.known().leaders.remove(partition);
        self.leader(&TopicIdPartition { name: partition.clone(), topic: TopicId::default() }).await.map(drop)
    }

    async fn leader(&self, place: &TopicIdPartition) -> Result<i32, Error> {
        if let Some(known) = self.known().leaders.get(&place.name) {
            return Ok(*known);
        }
        let leader = self.layout(vec![place.name.topic.clone()]).await.and_then(|layout| layout.leader(place));
        match leader {
            Ok(leader) => drop(self.known().leaders.insert(place.name.clone(), leader.broker)),
            Err(_) => self.with(Brokers::shuffle),
        }
        leader.map(|it| it.broker).map_err(|error| if error.is_fatal() { error } else { error.into_not_sent() })
    }

    pub(crate) async fn topic_names(&self) -> Result<Vec<String>, Error> {
        Ok(self.describe(None).await?.topics().map(|(name, _)| name).collect())
    }

    pub(crate) async fn topics(&self, names: Vec<Arc<str>>) -> Result<PerTopic<TopicInfo>, Error> {
        Ok(self.describe(Some(names)).await?.topics().collect())
    }

    pub(crate) async fn replication(&self, partition: &TopicPartition) -> Result<Replication, Error> {
        self.describe(Some(vec![partition.topic.clone()])).await?.replication(partition)
    }

    /// Metadata, from a second broker too if the first one's is stale or has nothing to be compared with.
    pub(super) async fn describe(&self, topics: Option<Vec<Arc<str>>>) -> Result<Metadata, Error> {
        let first = self.retrying(|| self.metadata(topics.clone())).await?;
        let is_unconfirmed = first.has(Freshness::FirstSeen) && first.addresses().len() > 1;
        if !first.is_stale() && !is_unconfirmed {
            return Ok(first);
        }
        self.with(Brokers::rotate);
        Ok(match tokio::time::timeout(QUESTION, self.metadata(topics)).await {
            Ok(Ok(second)) if !second.is_stale() && (first.is_stale() || second.has(Freshness::Newer)) => second,
            _ => first,
        })
    }

    pub(super) async fn layout(&self, topics: Vec<Arc<str>>) -> Result<Metadata, Error> {
        self.metadata(Some(topics)).await
    }

    async fn metadata(&self, topics: Option<Vec<Arc<str>>>) -> Result<Metadata, Error> {
        self.rotate_if_due();
        let layout = self.with(|it| it.request_metadata(topics)).await?;
        let (layout, have_moved) = self.with(|it| {
            let before = it.addresses.clone();
            let layout = it.accept_metadata(layout, Instant::now());
            (layout, it.addresses != before)
        });
        if have_moved {
            // A broker that has left the cluster's metadata may go on answering as the coordinator that it was.
            self.known().coordinators.retain(|_, address| layout.addresses().values().any(|it| it == address));
        }
        Ok(layout)
    }

    /// A broker that is cut off from its controller answers without any error, so no broker is relied on for long.
    fn rotate_if_due(&self) {
        let (interval, now) = (self.options().metadata_interval, Instant::now());
        let is_due = self.known().rotated_at.is_none_or(|at| now.saturating_duration_since(at) >= interval);
        if is_due {
            self.known().rotated_at = Some(now);
            self.with(Brokers::rotate);
        }
    }

    /// Makes a request that changes nothing, again and again within [`QUESTION`] while it fails for a cause that may pass.
    pub(super) async fn retrying<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let mut tries = self.tries(QUESTION);
        let mut last = Error::in_doubt(Code::OperationTimedOut, format!("no answer within {QUESTION:?}"));
        loop {
            match tokio::time::timeout_at(tries.until.into(), attempt()).await {
                Ok(Err(error)) if error.is_retriable() || error.code == Code::BrokerNotAvailable => last = error,
                Ok(outcome) => return outcome,
                Err(_) => return Err(last),
            }
            if !tries.pause().await {
                return Err(last);
            }
        }
    }

    pub(super) fn known(&self) -> MutexGuard<'_, Known> {
        self.0.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn options(&self) -> Arc<Options> {
        self.with(|it| it.options.clone())
    }

    pub(super) fn with<T>(&self, call: impl FnOnce(&mut Brokers) -> T) -> T {
        let _runtime = self.0.runtime.enter();
        call(&mut self.0.brokers.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(super) fn tries(&self, patience: Duration) -> Tries {
        Tries { retry: self.options().retry, until: Instant::now() + patience, failures: 0 }
    }
}

/// The attempts at one request.
pub(super) struct Tries {
    pub retry: crate::types::Backoff,
    until: Instant,
    failures: u32,
}

impl Tries {
    /// Waits for the next attempt. Returns false if it is time to give up.
    pub async fn pause(&mut self) -> bool {
        self.failures += 1;
        let left = self.until.saturating_duration_since(Instant::now());
        tokio::time::sleep(self.retry.after(self.failures).min(left)).await;
        !left.is_zero()
    }
}
