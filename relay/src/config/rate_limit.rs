//! A rate limit that several bridges of one process share. No I/O.

use std::{sync::Arc, time::Instant};

use kampa_crds::routing::RateLimit;
use parking_lot::Mutex;

use crate::model::rate_limiter::RateLimiter;

/// A limit on records that some bridges of one process share, and that can be changed while they run.
#[derive(Clone, Debug)]
pub struct SharedRateLimit(pub(crate) Arc<Mutex<RateLimiter>>);

impl SharedRateLimit {
    pub fn new(records_per_second: f64) -> Self {
        let limit = Self(Arc::new(Mutex::new(RateLimiter::new(RateLimit::default(), Instant::now()))));
        limit.set(records_per_second);
        limit
    }

    /// Changes the limit. At 0, nothing is written.
    pub fn set(&self, records_per_second: f64) {
        self.0.lock().set_records_per_second(records_per_second, Instant::now());
    }
}

// Released code may rely on these, which the type had by itself while it used the standard library's locks.
impl std::panic::UnwindSafe for SharedRateLimit {}
impl std::panic::RefUnwindSafe for SharedRateLimit {}
