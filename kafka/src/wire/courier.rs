//! Finds the brokers for occasional requests by itself, and tries again. It writes state and dead letters, a batch at a time.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use kafka_protocol::protocol::StrBytes;
use kampa_crds::bridge::Acks;
use tokio::runtime::Handle;

use super::{Brokers, Layout, Options, Place, UNSENT, coordinator::Kind};
use crate::{Error, TopicId, TopicPartition, batch::Batch};

/// For how long a request is tried again. It outlasts the election of a new leader.
pub(super) const PATIENCE: Duration = Duration::from_secs(15);
/// A write that waits for a slow replica delays the others on its connection.
const CONNECTIONS: usize = 4;

#[derive(Clone)]
pub struct Courier(Arc<Shared>);

struct Shared {
    brokers: Mutex<Brokers>,
    known: Mutex<Known>,
    runtime: Handle,
}

#[derive(Default)]
pub(super) struct Known {
    leaders: HashMap<TopicPartition, i32>,
    pub coordinators: HashMap<(Kind, StrBytes), Arc<str>>,
}

/// A write that has been given up.
pub(super) struct Unwritten {
    pub error: Error,
    pub in_doubt: bool,
}

impl Courier {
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
            (Place { name: to.clone(), topic: TopicId::default() }, self.tries(PATIENCE), false);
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
                            error
                        }
                    }
                }
            };
            self.known().leaders.remove(to);
            if error.is_lasting() || error.is_refused_batch() || error.has_lost_sequence() || !tries.pause().await {
                return Err(Unwritten { error, in_doubt });
            }
        }
    }

    /// Fails unless the partition has a leader just now.
    pub(super) async fn check_leader(&self, partition: &TopicPartition) -> Result<(), Error> {
        self.known().leaders.remove(partition);
        self.leader(&Place { name: partition.clone(), topic: TopicId::default() }).await.map(drop)
    }

    async fn leader(&self, place: &Place) -> Result<i32, Error> {
        if let Some(known) = self.known().leaders.get(&place.name) {
            return Ok(*known);
        }
        let leader = self.layout(vec![place.name.topic.clone()]).await.and_then(|layout| layout.leader(place));
        match leader {
            Ok(leader) => drop(self.known().leaders.insert(place.name.clone(), leader.broker)),
            Err(_) => self.with(Brokers::shuffle),
        }
        leader
            .map(|it| it.broker)
            .map_err(|error| if error.is_lasting() { error } else { Error { code: UNSENT, ..error } })
    }

    pub(super) async fn layout(&self, topics: Vec<Arc<str>>) -> Result<Layout, Error> {
        self.with(|it| it.layout(topics)).await.inspect(|layout| self.with(|it| it.follow(layout)))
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
    pub retry: super::Backoff,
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
