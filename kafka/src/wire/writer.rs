//! Writes one batch at a time, and finds the brokers by itself. It is for state and dead letters, and not for speed.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use kampa_crds::bridge::Acks;
use tokio::runtime::Handle;

use super::{Brokers, Options, Place, UNSENT};
use crate::{Error, TopicId, TopicPartition, batch::Batch};

/// For how long a request is tried again. It outlasts the election of a new leader.
const PATIENCE: Duration = Duration::from_secs(15);
/// A write that waits for a slow replica delays the others on its connection.
const CONNECTIONS: usize = 4;

#[derive(Clone)]
pub struct Writer(Arc<Shared>);

struct Shared {
    brokers: Mutex<Brokers>,
    leaders: Mutex<HashMap<TopicPartition, i32>>,
    runtime: Handle,
}

/// A write that has been given up.
pub(super) struct Unwritten {
    pub error: Error,
    pub in_doubt: bool,
}

impl Writer {
    /// Its connections live on the current runtime, wherever it is used.
    pub fn new(options: Options) -> Self {
        let brokers = Brokers::new(options).into();
        Self(Arc::new(Shared { brokers, leaders: Mutex::default(), runtime: Handle::current() }))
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
            (Place { name: to.clone(), topic: TopicId::default() }, self.tries(), false);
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
            self.leaders().remove(to);
            if error.is_lasting() || error.is_refused_batch() || error.has_lost_sequence() || !tries.pause().await {
                return Err(Unwritten { error, in_doubt });
            }
        }
    }

    async fn leader(&self, place: &Place) -> Result<i32, Error> {
        if let Some(known) = self.leaders().get(&place.name) {
            return Ok(*known);
        }
        let layout = self.with(|it| it.layout(vec![place.name.topic.clone()])).await;
        let leader = layout.and_then(|layout| {
            self.with(|it| it.follow(&layout));
            layout.leader(place)
        });
        match leader {
            Ok(leader) => drop(self.leaders().insert(place.name.clone(), leader.broker)),
            Err(_) => self.with(Brokers::shuffle),
        }
        leader
            .map(|it| it.broker)
            .map_err(|error| if error.is_lasting() { error } else { Error { code: UNSENT, ..error } })
    }

    fn leaders(&self) -> std::sync::MutexGuard<'_, HashMap<TopicPartition, i32>> {
        self.0.leaders.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn with<T>(&self, call: impl FnOnce(&mut Brokers) -> T) -> T {
        let _runtime = self.0.runtime.enter();
        call(&mut self.0.brokers.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(super) fn tries(&self) -> Tries {
        Tries { retry: self.with(|it| it.options().retry), since: Instant::now(), failures: 0 }
    }
}

/// The attempts at one request.
pub(super) struct Tries {
    pub retry: super::Backoff,
    since: Instant,
    failures: u32,
}

impl Tries {
    /// Waits for the next attempt. Returns false if it is time to give up.
    pub async fn pause(&mut self) -> bool {
        self.failures += 1;
        let patient = self.since.elapsed() < PATIENCE;
        if patient {
            tokio::time::sleep(self.retry.after(self.failures).min(PATIENCE)).await;
        }
        patient
    }
}
