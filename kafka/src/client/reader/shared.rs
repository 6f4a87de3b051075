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
    wire::{FetchLimits, FetchPartition, FetchedPartition, Metadata},
};

pub const FETCH_BYTES: usize = 1 << 20;
/// How long a broker may hold a fetch that has no data. A partition that joins meanwhile waits for as long, and so does
/// the report of a partition's end.
pub const FETCH_MAX_WAIT: Duration = Duration::from_millis(100);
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
        last_fetch_size = waiting.len();
        // The broker fills the response in the request's order, so no partition may always come last.
        fastrand::shuffle(&mut waiting);
        // A request can name a partition only once. A second reader of it waits for the next request.
        let mut named = HashSet::new();
        let (partitions, replies): (Vec<_>, Vec<_>) = waiting
            .extract_if(.., |fetch| named.insert(fetch.partition.place.name.clone()))
            .map(|fetch| (fetch.partition, fetch.reply))
            .unzip();
        if partitions.is_empty() {
            continue;
        }
        let results = client.with_brokers(|brokers| brokers.fetch_from_leader(broker, partitions, limits)).await;
        for (reply, result) in replies.into_iter().zip(results) {
            reply.send(result).ok();
        }
    }
}
