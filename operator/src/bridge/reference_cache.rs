//! Remembers for a few seconds what each spec refers to, so that it is not read from the API server at every reconcile.

use std::{collections::HashMap, time::Instant};

use kampa_crds::{condition::Health, timers};
use kube::{Resource, ResourceExt};
use parking_lot::Mutex;

use crate::references::{ReadError, References};

/// Identifies one version of one resource's spec.
#[derive(PartialEq, Eq, Hash)]
struct SpecVersion {
    uid: Option<String>,
    generation: Option<i64>,
}

#[derive(Clone)]
struct CachedRead {
    read_at: Instant,
    result: Result<References, Health>,
}

/// Keeps the result of each spec's last read for a few seconds, so that all bridges of a cluster share one read.
#[derive(Default)]
pub struct ReferenceCache {
    reads: Mutex<HashMap<SpecVersion, CachedRead>>,
}

impl ReferenceCache {
    /// Runs `read` unless its last result for this version of the resource is still fresh.
    pub async fn get_or_read(
        &self,
        resource: &impl Resource,
        read: impl Future<Output = Result<References, ReadError>>,
    ) -> Result<References, Health> {
        let fresh_for = timers::REFERENCE_CACHE.period();
        let usable_for = 6 * fresh_for;
        let key = SpecVersion { uid: resource.uid(), generation: resource.meta().generation };
        let cached = self.reads.lock().get(&key).cloned();
        if let Some(cached) = &cached
            && cached.read_at.elapsed() < fresh_for
        {
            return cached.result.clone();
        }
        let result = match (read.await, cached) {
            (Ok(references), _) => Ok(references),
            // A brief failure of the API server says nothing about the resource, so the previous result stands. Its
            // time is not renewed, so a failure that lasts is reported.
            (Err(ReadError::Kubernetes(_)), Some(cached)) if cached.read_at.elapsed() < usable_for => {
                return cached.result;
            }
            (Err(error), _) => Err(error.health()),
        };
        let mut reads = self.reads.lock();
        reads.retain(|_, cached| cached.read_at.elapsed() < usable_for);
        reads.insert(key, CachedRead { read_at: Instant::now(), result: result.clone() });
        result
    }
}
