//! A rate limit that several bridges of one process share.

use std::{sync::Arc, time::Instant};

use kampa_crds::routing::RateLimit;
use parking_lot::Mutex;

use crate::model::rate_limiter::RateLimiter;

/// A limit on records that some bridges of one process share, and that can be changed while they run.
#[derive(Clone, Debug)]
pub struct SharedRateLimit(pub(crate) Arc<Mutex<RateLimiter>>);

impl SharedRateLimit {
    pub fn new(records_per_second: f64) -> Self {
        let valve = Self(Arc::new(Mutex::new(RateLimiter::new(RateLimit::default(), Instant::now()))));
        valve.set(records_per_second);
        valve
    }

    /// At 0, nothing is written.
    pub fn set(&self, records_per_second: f64) {
        self.0.lock().set_records(records_per_second, Instant::now());
    }
}
