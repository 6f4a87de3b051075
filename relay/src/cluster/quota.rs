//! Remembers how long a cluster's quotas have lately throttled the relay, so that status does not take that for silence.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::Reason;
use kampa_kafka::wire::Traffic;
use parking_lot::Mutex;

use crate::{
    config::BridgeConfig,
    model::{problem::Problem, side::Side},
};

/// A quota is taken to hold for this long after twice its last throttle time.
const REMEMBERED: Duration = Duration::from_secs(30);
/// A write can wait behind this many others on its connection, and the broker mutes the connection after each.
const QUEUED_REQUESTS: u32 = 10;

/// The throttling on each side.
#[derive(Debug, Default)]
pub struct Quotas {
    pub source: Quota,
    pub target: Quota,
}

impl Quotas {
    /// Registers with the bridge's connections, to be told each throttle time.
    pub fn observe(config: &mut BridgeConfig) -> Arc<Self> {
        let quotas = Arc::new(Quotas::default());
        for (side, connection) in [(Side::Source, &mut config.source), (Side::Target, &mut config.target)] {
            let quotas = quotas.clone();
            connection.observers.add(move |traffic| {
                if let Traffic::Throttled(throttle_time) = traffic {
                    let quota = if side == Side::Source { &quotas.source } else { &quotas.target };
                    quota.handle_throttle(throttle_time, Instant::now());
                }
            });
        }
        quotas
    }

    /// How much longer than usual a record may take, for the quotas on both sides.
    pub fn allowance(&self, now: Instant) -> Duration {
        self.source.allowance(now) + self.target.allowance(now)
    }
}

#[derive(Debug, Default)]
pub struct Quota(Mutex<Option<Throttling>>);

#[derive(Clone, Copy, Debug)]
struct Throttling {
    longest: Duration,
    until: Instant,
}

impl Quota {
    pub fn handle_throttle(&self, throttle_time: Duration, now: Instant) {
        let mut last = self.0.lock();
        let new = Throttling { longest: throttle_time, until: now + 2 * throttle_time + REMEMBERED };
        *last = Some(match last.filter(|last| now < last.until) {
            Some(last) => Throttling { longest: last.longest.max(new.longest), until: last.until.max(new.until) },
            None => new,
        });
    }

    fn current(&self, now: Instant) -> Option<Throttling> {
        self.0.lock().filter(|throttling| now < throttling.until)
    }

    /// How much longer than usual an answer may take. Beyond that, something else is wrong.
    pub fn allowance(&self, now: Instant) -> Duration {
        self.current(now).map_or(Duration::ZERO, |throttling| throttling.longest * QUEUED_REQUESTS)
    }

    pub fn warning(&self, side: Side, now: Instant) -> Option<Problem> {
        self.current(now)?;
        let rate = if side == Side::Source { "consumer_byte_rate" } else { "producer_byte_rate" };
        let message = format!(
            "a quota on the {side} slows the copy; to go faster, raise {rate} or request_percentage for the relay's \
             principal or client ID"
        );
        Some(Problem::warning(Reason::Throttled, message))
    }
}
