//! Lets other tasks read and change what the shards' owners hold.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::future::join_all;
use kampa_crds::timers;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use super::owner::Owner;

/// To be called once the visit's changes are stored.
pub type Reply = Box<dyn FnOnce() + Send>;
pub type Visit = Box<dyn FnOnce(&mut Owner) -> Option<Reply> + Send>;

/// The owners in this relay.
#[derive(Clone, Default)]
pub struct OwnerHandles(Arc<Mutex<BTreeMap<i32, mpsc::Sender<Visit>>>>);

impl OwnerHandles {
    pub(super) fn admit(&self, shard: i32) -> mpsc::Receiver<Visit> {
        let (sender, visits) = mpsc::channel(4);
        self.0.lock().insert(shard, sender);
        visits
    }

    /// Calls `visit` on each owner. What it changes is stored with the next checkpoint.
    pub async fn visit<T: Send + 'static>(&self, visit: impl Fn(&mut Owner) -> T + Send + Sync + 'static) -> Vec<T> {
        self.each(false, Arc::new(visit)).await
    }

    /// The same, but yields only the results of owners whose changes are safely stored, and waits for that. A shard that is
    /// known to take no writes is not waited for, and no other for longer than until it would be.
    pub async fn visit_and_store<T: Send + 'static>(
        &self,
        visit: impl Fn(&mut Owner) -> T + Send + Sync + 'static,
    ) -> Vec<T> {
        self.each(true, Arc::new(visit)).await
    }

    async fn each<T: Send + 'static>(&self, store: bool, visit: Arc<dyn Fn(&mut Owner) -> T + Send + Sync>) -> Vec<T> {
        let owners: Vec<_> = self.0.lock().values().cloned().collect();
        let ask = |owner: mpsc::Sender<Visit>| {
            let (visit, (sender, result)) = (visit.clone(), oneshot::channel());
            let visit: Visit = Box::new(move |owner| {
                let result = visit(owner);
                let reply: Reply = Box::new(move || drop(sender.send(result)));
                if store {
                    owner.request_checkpoint();
                    return (!owner.is_unwritable()).then_some(reply);
                }
                reply();
                None
            });
            async move {
                owner.send(visit).await.ok()?;
                let timeout = if store { timers::SLOW_CHECKPOINT.period() } else { Duration::MAX };
                tokio::time::timeout(timeout, result).await.ok()?.ok()
            }
        };
        join_all(owners.into_iter().map(ask)).await.into_iter().flatten().collect()
    }
}
