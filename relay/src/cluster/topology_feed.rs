//! Hands the topology from discovery to the tasks that use it, and lets those ask for a new one. No I/O.

use std::{collections::HashSet, sync::Arc, time::Instant};

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};

use crate::model::{problem::Problem, topology::Topology};

/// Why discovery fails, and since when it has.
#[derive(Clone, Debug)]
pub struct DiscoveryFailure {
    pub since: Instant,
    pub problem: Problem,
}

/// The latest topology, and the latest failure to find one.
#[derive(Default)]
pub struct TopologyFeed {
    latest: watch::Sender<Option<Arc<Topology>>>,
    failure: Mutex<Option<DiscoveryFailure>>,
    refresh: Notify,
    /// The source topics whose target topics have had their configs altered since the last discovery began.
    altered_topics: Mutex<HashSet<Arc<str>>>,
}

impl TopologyFeed {
    /// The last topology that was found. There is none until the first discovery has succeeded.
    pub fn latest(&self) -> Option<Arc<Topology>> {
        self.latest.borrow().clone()
    }

    pub fn subscribe(&self) -> watch::Receiver<Option<Arc<Topology>>> {
        self.latest.subscribe()
    }

    /// Why the last discovery failed, if it did.
    pub fn failure(&self) -> MutexGuard<'_, Option<DiscoveryFailure>> {
        self.failure.lock()
    }

    /// Takes the outcome of a discovery. Subscribers wake only if the topology has changed, and a failure leaves them
    /// with the last one.
    pub fn publish(&self, outcome: Result<Topology, Problem>) {
        match outcome {
            Ok(topology) => {
                let found = Some(Arc::new(topology));
                self.latest.send_if_modified(|current| {
                    let has_changed = *current != found;
                    // An unchanged topology is kept, since the partitions' names share its strings.
                    if has_changed {
                        *current = found;
                    }
                    has_changed
                });
                *self.failure() = None;
            }
            Err(problem) => {
                let mut failure = self.failure();
                let since = failure.as_ref().map_or_else(Instant::now, |earlier| earlier.since);
                *failure = Some(DiscoveryFailure { since, problem });
            }
        }
    }

    /// Asks for a discovery before it is due.
    pub fn request_refresh(&self) {
        self.refresh.notify_one();
    }

    /// The same, after the configs of this source topic's target have been altered.
    pub fn request_refresh_of(&self, topic: &Arc<str>) {
        self.altered_topics.lock().insert(topic.clone());
        self.request_refresh();
    }

    pub fn take_altered_topics(&self) -> HashSet<Arc<str>> {
        std::mem::take(&mut self.altered_topics.lock())
    }

    /// Waits until a task calls [`Self::request_refresh`].
    pub async fn refresh_requested(&self) {
        self.refresh.notified().await;
    }
}
