//! What all flows use.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::{bridge::KafkaBridgeSpec, limits::RECORD_BYTES};
use kampa_kafka::{
    TopicPartition,
    batch::Codec,
    wire::{Backoff, Layout},
};
use kampa_pipeline::Pipeline;
use parking_lot::Mutex;

use super::{rebuild::Rebuilder, shaper::Search, sink::Sink};
use crate::{
    engine::budget::Budget,
    model::{clock::Now, rate_limiter::RateLimiter},
};

/// How many bytes of records are rebuilt before the connections are served again.
const SLICE: usize = 2 << 20;
const RECORD_LINGER: Duration = Duration::from_millis(5);

pub struct Shared {
    pub spec: KafkaBridgeSpec,
    /// The source's and the target's ID.
    pub clusters: [Arc<str>; 2],
    pub pipeline: Option<Arc<Pipeline>>,
    pub throttle: Option<Arc<Mutex<RateLimiter>>>,
    /// Whether this is the batch lane.
    pub forwards: bool,
    /// The one that the spec names.
    pub codec: Option<Codec>,
    pub batch_records: Option<usize>,
    pub budget: Budget,
    pub rebuilder: Rebuilder,
    pub retry: Backoff,
    /// The target's.
    pub layout: Layout,
    /// The sinks that are done, whose sequence numbers others can go on from.
    pub retired: Vec<Sink>,
    /// What flows had found out whose transactions were given up, for their successors.
    pub searches: HashMap<TopicPartition, Search>,
    /// Whether some flow is stuck, so that the room which it has taken will not come back soon.
    pub congested: bool,
    /// How many flows have batches in hand.
    pub busy: usize,
    /// When the first flow that lingers must be looked at again.
    pub alarm: Option<Instant>,
    pub now: Now,
}

impl Shared {
    pub fn largest_record(&self) -> usize {
        self.spec.tuning.buffer.0.max(RECORD_BYTES)
    }

    /// Whether enough has been rebuilt for one turn.
    pub fn is_spent(&self) -> bool {
        self.rebuilder.work >= SLICE
    }

    pub fn linger(&self) -> Option<Duration> {
        self.spec.tuning.produce.linger.map(|linger| linger.0).or((!self.forwards).then_some(RECORD_LINGER))
    }

    /// The most bytes and records that the rate limit allows in one batch.
    pub fn slice(&self) -> (usize, usize) {
        let slice = |it: &Arc<Mutex<RateLimiter>>| it.lock().slice();
        self.throttle.as_ref().map_or((usize::MAX, usize::MAX), slice)
    }

    /// Whether the rate limit lets this much go now. If so, it is counted.
    pub fn admits(&self, bytes: usize, records: usize) -> bool {
        let throttle = self.throttle.as_ref().map(|it| it.lock());
        throttle.is_none_or(|mut throttle| throttle.admits(bytes, records, self.now.instant))
    }
}
