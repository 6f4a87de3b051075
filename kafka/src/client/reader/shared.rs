//! Combines the requests of one reader's partitions: one Metadata request for each topic, and one Fetch for each broker.
//!
//! A broker serves one request of a connection at a time, so separate fetches would each wait for the others' idle time.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, timeout_at},
};

use super::super::retrying::RetryingClient;
use crate::{
    error::Error,
    wire::{Brokers, FetchLimits, FetchPartition, FetchedPartition, Metadata},
};

pub const FETCH_BYTES: usize = 1 << 20;
/// How long a broker may hold a fetch that has no data. A partition that joins meanwhile waits for as long, and so does
/// the report of a partition's end.
pub const FETCH_MAX_WAIT: Duration = Duration::from_millis(100);
/// How long a broker may hold a fetch once the same partitions have had no data in [`EMPTY_FETCHES_UNTIL_IDLE`] fetches
/// in a row. That delays nothing: data ends the wait at once, and so does a partition that joins.
const IDLE_FETCH_MAX_WAIT: Duration = Duration::from_secs(2);
const EMPTY_FETCHES_UNTIL_IDLE: usize = 20;
/// How long the next fetch waits for the partitions of the last one to ask again.
const LINGER: Duration = Duration::from_millis(5);

pub struct SharedRequests {
    pub client: RetryingClient,
    limits: FetchLimits,
    /// By topic. The lock is held during a request, so that the topic's other partitions wait for its response.
    metadata: tokio::sync::Mutex<HashMap<Arc<str>, CachedMetadata>>,
    /// By broker, the queue of the task that fetches from it.
    fetch_queues: Mutex<HashMap<i32, mpsc::UnboundedSender<QueuedFetch>>>,
}

struct CachedMetadata {
    requested_at: Instant,
    metadata: Arc<Metadata>,
}

struct QueuedFetch {
    partition: FetchPartition,
    reply: oneshot::Sender<Result<FetchedPartition, Error>>,
}

impl SharedRequests {
    pub fn new(client: RetryingClient, limits: FetchLimits) -> Self {
        Self { client, limits, metadata: Default::default(), fetch_queues: Mutex::default() }
    }

    /// A topic's metadata, from a request that was made at `not_before` or later.
    pub async fn metadata(&self, topic: &Arc<str>, not_before: Instant) -> Result<Arc<Metadata>, Error> {
        let mut cache = self.metadata.lock().await;
        if let Some(cached) = cache.get(topic)
            && cached.requested_at >= not_before
        {
            return Ok(cached.metadata.clone());
        }
        let requested_at = Instant::now();
        let metadata = Arc::new(self.client.metadata(Some(vec![topic.clone()])).await?);
        cache.insert(topic.clone(), CachedMetadata { requested_at, metadata: metadata.clone() });
        Ok(metadata)
    }

    /// Fetches a partition as part of the broker's next Fetch request.
    pub async fn fetch(&self, broker: i32, partition: FetchPartition) -> Result<FetchedPartition, Error> {
        let (reply, fetched) = oneshot::channel();
        let queue = self.fetch_queues.lock().entry(broker).or_insert_with(|| self.start_fetching(broker)).clone();
        queue.send(QueuedFetch { partition, reply }).ok();
        fetched.await.unwrap_or_else(|_| Err(Error::not_sent("the reader's runtime has ended")))
    }

    fn start_fetching(&self, broker: i32) -> mpsc::UnboundedSender<QueuedFetch> {
        let (sender, queue) = mpsc::unbounded_channel();
        self.client.spawn(keep_fetching(self.client.clone(), broker, self.limits, queue));
        sender
    }
}

/// Sends one Fetch after another to a broker, each for all the partitions that are waiting by then.
async fn keep_fetching(
    client: RetryingClient,
    broker: i32,
    limits: FetchLimits,
    mut queue: mpsc::UnboundedReceiver<QueuedFetch>,
) {
    let mut waiting: Vec<QueuedFetch> = Vec::new();
    let mut last_fetch_size = 0;
    let mut empty_fetches = 0;
    // The task has a connection of its own, so that it can close it.
    let mut connections = Brokers::new(client.options().clone());
    loop {
        if waiting.is_empty() && queue.recv_many(&mut waiting, usize::MAX).await == 0 {
            return;
        }
        let linger_until = Instant::now() + LINGER;
        while waiting.len() < last_fetch_size || !queue.is_empty() {
            let Ok(Some(next)) = timeout_at(linger_until, queue.recv()).await else { break };
            waiting.push(next);
        }
        waiting.retain(|fetch| !fetch.reply.is_closed());
        if waiting.len() != last_fetch_size {
            empty_fetches = 0;
        }
        last_fetch_size = waiting.len();
        // The broker fills the response in the request's order, so no partition may always come last.
        fastrand::shuffle(&mut waiting);
        // A request can name a partition only once. A second reader of it waits for the next request.
        let mut named = HashSet::new();
        let fetches: Vec<_> =
            waiting.extract_if(.., |fetch| named.insert(fetch.partition.place.name.clone())).collect();
        if fetches.is_empty() {
            continue;
        }

        // With a higher `min_bytes`, a longer wait would hold back data.
        let is_idle = empty_fetches >= EMPTY_FETCHES_UNTIL_IDLE && waiting.is_empty() && limits.min_bytes <= 1;
        let max_wait = if is_idle { limits.max_wait.max(IDLE_FETCH_MAX_WAIT) } else { limits.max_wait };
        let partitions = fetches.iter().map(|fetch| fetch.partition.clone()).collect();
        client.with_brokers(|brokers| connections.set_addresses(&brokers.addresses));
        let results = tokio::select! {
            results = connections.fetch_from_leader((broker, 0), partitions, FetchLimits { max_wait, ..limits }) => results,
            Some(joining) = queue.recv(), if is_idle => {
                // A fetch cannot be cancelled, and the next one on its connection would wait behind it.
                connections = Brokers::new(client.options().clone());
                waiting.extend(fetches);
                waiting.push(joining);
                empty_fetches = 0;
                continue;
            }
        };
        let is_empty = results.iter().all(|result| result.as_ref().is_ok_and(|fetched| fetched.log.is_empty()));
        empty_fetches = if is_empty { empty_fetches + 1 } else { 0 };
        for (fetch, result) in fetches.into_iter().zip(results) {
            fetch.reply.send(result).ok();
        }
    }
}
