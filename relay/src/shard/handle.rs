//! Lets other tasks read and change what the shards' owners hold. It does no I/O.
//!
//! A *visit* is a function that is sent to a shard's driver, which calls it on the owner between two events.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::future::join_all;
use kampa_crds::timers;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use super::owner::Owner;

/// To be called once the visit's changes are stored.
pub type Reply = Box<dyn FnOnce() + Send>;
/// Returns a reply if the caller waits for its changes to be stored.
pub type Visit = Box<dyn FnOnce(&mut Owner) -> Option<Reply> + Send>;

#[derive(Clone, Copy)]
enum ReplyAfter {
    Visit,
    Store,
}

/// The owners in this relay.
#[derive(Clone, Default)]
pub struct OwnerHandles(Arc<Mutex<BTreeMap<i32, mpsc::Sender<Visit>>>>);

impl OwnerHandles {
    /// Returns the channel on which the shard's driver receives visits. It replaces that of any earlier driver.
    pub(super) fn register(&self, shard: i32) -> mpsc::Receiver<Visit> {
        let (sender, visits) = mpsc::channel(4);
        self.0.lock().insert(shard, sender);
        visits
    }

    /// Calls `visit` on each owner. What it changes is stored with the next checkpoint.
    pub async fn visit<T: Send + 'static>(&self, visit: impl Fn(&mut Owner) -> T + Send + Sync + 'static) -> Vec<T> {
        self.visit_all(ReplyAfter::Visit, Arc::new(visit)).await
    }

    /// Like [`Self::visit`], but waits until the changes are stored, and returns only the results of owners that have stored
    /// them. A shard that is known to be unwritable is not waited for, and no other for longer than `SLOW_CHECKPOINT`.
    pub async fn visit_and_store<T: Send + 'static>(
        &self,
        visit: impl Fn(&mut Owner) -> T + Send + Sync + 'static,
    ) -> Vec<T> {
        self.visit_all(ReplyAfter::Store, Arc::new(visit)).await
    }

    async fn visit_all<T: Send + 'static>(
        &self,
        reply_after: ReplyAfter,
        visit: Arc<dyn Fn(&mut Owner) -> T + Send + Sync>,
    ) -> Vec<T> {
        let owners: Vec<_> = self.0.lock().values().cloned().collect();
        let ask = |owner: mpsc::Sender<Visit>| {
            let visit = visit.clone();
            let (sender, result) = oneshot::channel();
            let visit: Visit = Box::new(move |owner| {
                let result = visit(owner);
                let reply: Reply = Box::new(move || drop(sender.send(result)));
                match reply_after {
                    ReplyAfter::Visit => {
                        reply();
                        None
                    }
                    ReplyAfter::Store => {
                        owner.request_checkpoint();
                        (!owner.is_unwritable()).then_some(reply)
                    }
                }
            });
            async move {
                owner.send(visit).await.ok()?;
                let timeout = match reply_after {
                    ReplyAfter::Visit => Duration::MAX,
                    ReplyAfter::Store => timers::SLOW_CHECKPOINT.period(),
                };
                tokio::time::timeout(timeout, result).await.ok()?.ok()
            }
        };
        join_all(owners.into_iter().map(ask)).await.into_iter().flatten().collect()
    }
}
