//! Tells the controllers whether this replica may act. No I/O.
//!
//! Every replica watches all the time, so one that gains the Lease has its caches ready, and one that loses it keeps them.

use std::{future::poll_fn, pin::pin, task::Poll};

use futures::{Stream, stream};
use tokio::{sync::watch, time::Instant};

#[derive(Clone, Copy)]
pub enum Role {
    Standby,
    /// The replica holds the Lease, and may act until this time unless it renews the Lease.
    LeaderUntil(Instant),
    OnlyReplica,
}

/// Clones share the role.
#[derive(Clone)]
pub struct Leadership(watch::Sender<Role>);

impl Leadership {
    pub fn new(role: Role) -> Self {
        Self(watch::Sender::new(role))
    }

    pub fn is_held(&self) -> bool {
        match *self.0.borrow() {
            Role::Standby => false,
            Role::LeaderUntil(deadline) => Instant::now() < deadline,
            Role::OnlyReplica => true,
        }
    }

    pub fn set(&self, role: Role) {
        let was_held = self.is_held();
        // Subscribers are woken only if reconciles may have been skipped.
        self.0.send_if_modified(|current| {
            *current = role;
            !was_held && !matches!(role, Role::Standby)
        });
    }

    /// Has an item for each time that this replica begins to lead.
    pub fn acquisitions(&self) -> impl Stream<Item = ()> + Send + Sync + use<> {
        stream::unfold(self.0.subscribe(), |mut role| async { role.changed().await.ok().map(|()| ((), role)) })
    }

    /// Runs `work` for as long as this replica leads. That is checked before each step of the work, so that a process
    /// which was paused does not go on after its Lease has expired.
    pub async fn while_held<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        poll_fn(|context| if self.is_held() { work.as_mut().poll(context).map(Some) } else { Poll::Ready(None) }).await
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures::{FutureExt, StreamExt};

    use super::*;

    #[tokio::test]
    async fn work_ends_at_its_next_step_once_the_lease_is_lost_and_all_is_reconciled_when_it_is_regained() {
        let leader = Role::LeaderUntil(Instant::now() + Duration::from_secs(3600));
        let leadership = Leadership::new(leader);
        let mut acquisitions = leadership.acquisitions().boxed();
        leadership.set(leader);
        assert_eq!(acquisitions.next().now_or_never(), None);

        let work = async {
            leadership.set(Role::LeaderUntil(Instant::now()));
            tokio::task::yield_now().await;
        };
        assert_eq!(leadership.while_held(work).await, None);

        leadership.set(leader);
        assert_eq!(acquisitions.next().now_or_never(), Some(Some(())));
    }
}
