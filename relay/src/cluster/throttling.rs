//! Remembers how long a cluster's quotas have lately throttled the relay, so that status does not mistake a throttled
//! broker for one that does not answer. No I/O: the connections report each response's throttle time.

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

/// After a throttled response, a quota counts as active for twice the throttle time plus this long.
const THROTTLING_LINGERS: Duration = Duration::from_secs(30);
/// A request can wait behind this many others on its connection, and the broker mutes the connection for the throttle
/// time after each (KIP-219).
const QUEUED_REQUESTS: u32 = 10;

/// The throttling on each side.
#[derive(Debug, Default)]
pub struct Quotas {
    pub source: Quota,
    pub target: Quota,
}

impl Quotas {
    /// Registers with the bridge's connections, which then report each throttle time.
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

/// The recent throttling on one side.
#[derive(Debug, Default)]
pub struct Quota(Mutex<Option<Throttling>>);

#[derive(Clone, Copy, Debug)]
struct Throttling {
    /// The longest throttle time since the throttling began.
    longest: Duration,
    /// When the throttling counts as over.
    until: Instant,
}

impl Quota {
    pub fn handle_throttle(&self, throttle_time: Duration, now: Instant) {
        let mut last = self.0.lock();
        let new = Throttling { longest: throttle_time, until: now + 2 * throttle_time + THROTTLING_LINGERS };
        *last = Some(match last.filter(|last| now < last.until) {
            Some(last) => Throttling { longest: last.longest.max(new.longest), until: last.until.max(new.until) },
            None => new,
        });
    }

    fn current(&self, now: Instant) -> Option<Throttling> {
        self.0.lock().filter(|throttling| now < throttling.until)
    }

    /// How much longer than usual a response may take. A longer delay has another cause than the quota.
    pub fn allowance(&self, now: Instant) -> Duration {
        self.current(now).map_or(Duration::ZERO, |throttling| throttling.longest * QUEUED_REQUESTS)
    }

    /// A warning for as long as the quota is active.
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
