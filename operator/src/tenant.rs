//! Limits the work that the operator does for one namespace at a time, so that no namespace can take the memory or the
//! processor time that the others need. No I/O.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

/// A computation that takes longer than this is followed by a pause.
const NEGLIGIBLE: Duration = Duration::from_millis(2);
/// How many computations run at a time, for all namespaces together.
static COMPUTATIONS: Semaphore = Semaphore::const_new(3);

/// The permits of one namespace. A reconcile that waits for one holds next to no memory.
pub struct Tenant {
    /// For each bridge that is being reconciled. There are many, since a relay that does not answer occupies a reconcile
    /// for seconds, and must not delay an edit of another bridge.
    pub reconciles: Semaphore,
    /// For each cluster that is being probed.
    pub probes: Semaphore,
    /// For each reconcile that holds Secrets, or a rendered configuration, while it talks to the API server.
    pub api_calls: Semaphore,
    /// For each byte of the relays' reports that reconciles hold.
    pub report_bytes: Semaphore,
    computation: Arc<tokio::sync::Mutex<()>>,
}

impl Default for Tenant {
    fn default() -> Self {
        Self {
            reconciles: Semaphore::new(64),
            probes: Semaphore::new(8),
            api_calls: Semaphore::new(4),
            report_bytes: Semaphore::new(8 << 20),
            computation: Arc::default(),
        }
    }
}

impl Tenant {
    /// Runs work whose cost the namespace's resources decide, such as compiling patterns or parsing certificates.
    ///
    /// It runs off the threads that renew the Lease and serve the probes. The namespace's next computation waits for as
    /// long again as this one took, so that one namespace uses at most half a core.
    pub async fn compute<T: Send + 'static>(self: &Arc<Self>, work: impl FnOnce() -> T + Send + 'static) -> T {
        let turn = self.computation.clone().lock_owned().await;
        let permit = COMPUTATIONS.acquire().await;
        let timed = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            let begun = Instant::now();
            (work(), begun.elapsed())
        });
        let (outcome, took) = match timed.await {
            Ok(finished) => finished,
            Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            // The runtime is shutting down, and drops this task next.
            Err(_) => std::future::pending().await,
        };
        if took > NEGLIGIBLE {
            let tenant = self.clone();
            tokio::spawn(async move {
                tokio::time::sleep(took).await;
                drop((turn, tenant));
            });
        }
        outcome
    }
}

/// The namespaces for which the operator is working at the moment.
#[derive(Default)]
pub struct Tenants(Mutex<HashMap<String, Weak<Tenant>>>);

impl Tenants {
    pub fn of(&self, namespace: &str) -> Arc<Tenant> {
        let mut tenants = self.0.lock();
        if let Some(tenant) = tenants.get(namespace).and_then(Weak::upgrade) {
            return tenant;
        }
        tenants.retain(|_, tenant| tenant.strong_count() > 0);
        let tenant = Arc::default();
        tenants.insert(namespace.into(), Arc::downgrade(&tenant));
        tenant
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use futures::{FutureExt, poll};

    use super::*;

    #[tokio::test]
    async fn a_long_computation_holds_up_those_of_its_own_namespace_and_no_other() {
        let tenants = Tenants::default();
        let [busy, same, other] = ["a", "a", "b"].map(|namespace| tenants.of(namespace));
        let (finish, finished) = mpsc::channel::<()>();
        let mut long = busy.compute(move || finished.recv()).boxed();
        let mut next = same.compute(|| ()).boxed();
        assert!(poll!(&mut long).is_pending() && poll!(&mut next).is_pending());

        other.compute(|| ()).await;

        assert!(poll!(&mut next).is_pending());
        finish.send(()).unwrap();
        assert_eq!((long.await, next.await), (Ok(()), ()));
    }
}
