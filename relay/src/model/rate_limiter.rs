//! A token bucket that holds a relay to its share of `rateLimit`. No I/O.
//!
//! Bytes and records are charged in one unit: the seconds that they would take at the whole bridge's limit. A relay
//! with a share of 0.25 earns 0.25 such seconds each second.

use std::time::{Duration, Instant};

use kampa_crds::routing::RateLimit;

/// For how many seconds a share that is not used is saved up.
const BURST_SECONDS: f64 = 0.5;
/// Batches are kept so small that at least this many fit in one second's limit.
const MIN_BATCHES_PER_SECOND: usize = 8;

/// How much a relay would write if it could.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Demand {
    /// The relay was not held back much, and used this fraction of the bridge's limit.
    Met(f64),
    /// The relay was held back for at least half of the time, so its demand is unknown.
    More,
}

#[derive(Debug)]
pub struct RateLimiter {
    limit: RateLimit,
    /// This relay's fraction of the limit.
    share: f64,
    /// A batch is admitted while the credit is positive, and charged afterwards. So a batch of any size can pass.
    credit: f64,
    refilled_at: Instant,
    /// Whether the last batch was held back.
    refusing: bool,
    usage: Usage,
}

/// What has happened since the demand was last read.
#[derive(Debug)]
struct Usage {
    since: Instant,
    spent: f64,
    /// For how long batches were held back.
    waited: Duration,
}

impl Usage {
    fn new(since: Instant) -> Self {
        Self { since, spent: 0.0, waited: Duration::ZERO }
    }
}

impl RateLimiter {
    pub fn new(limit: RateLimit, now: Instant) -> Self {
        Self { limit, share: 0.0, credit: 0.0, refilled_at: now, refusing: false, usage: Usage::new(now) }
    }

    /// The most bytes and the most records that one batch should have.
    pub fn max_batch(&self) -> (usize, usize) {
        let RateLimit { bytes_per_second, records_per_second } = self.limit;
        let per_batch = |rate: Option<usize>| rate.map_or(usize::MAX, |rate| (rate / MIN_BATCHES_PER_SECOND).max(1));
        (per_batch(bytes_per_second.map(|size| size.0)), per_batch(records_per_second.map(|count| count as usize)))
    }

    /// Returns whether a batch may be sent now, and if so charges for it.
    pub fn try_admit(&mut self, bytes: usize, records: usize, now: Instant) -> bool {
        self.refill(now);
        self.refusing = self.credit <= 0.0;
        if !self.refusing {
            let by_bytes = self.limit.bytes_per_second.map_or(0.0, |limit| bytes as f64 / limit.0 as f64);
            let by_records = self.limit.records_per_second.map_or(0.0, |limit| records as f64 / f64::from(limit));
            let cost = by_bytes.max(by_records);
            self.credit -= cost;
            self.usage.spent += cost;
        }
        !self.refusing
    }

    /// Sets this relay's fraction of the bridge's limit.
    pub fn set_share(&mut self, share: f64, now: Instant) {
        self.refill(now);
        self.share = share;
    }

    /// Replaces the limit by one of so many records a second, all of which are this relay's.
    pub fn set_records_per_second(&mut self, rate: f64, now: Instant) {
        let whole = (rate.ceil() as i32).max(1);
        self.set_share(rate / f64::from(whole), now);
        self.limit = RateLimit { bytes_per_second: None, records_per_second: Some(whole) };
        self.credit = 0.0;
    }

    /// Whether the last batch was held back, and still would be.
    pub fn is_refusing(&mut self, now: Instant) -> bool {
        self.refill(now);
        self.refusing && self.credit <= 0.0
    }

    /// The relay's demand since the last call.
    pub fn take_demand(&mut self, now: Instant) -> Demand {
        // The copy whose batch was held back may have stopped since, and would then never clear the flag.
        self.refusing = self.is_refusing(now);
        let Usage { since, spent, waited } = std::mem::replace(&mut self.usage, Usage::new(now));
        let period = now.saturating_duration_since(since);
        if waited * 2 >= period { Demand::More } else { Demand::Met(spent / period.as_secs_f64()) }
    }

    fn refill(&mut self, now: Instant) {
        let elapsed = now.saturating_duration_since(self.refilled_at);
        self.refilled_at = self.refilled_at.max(now);
        self.credit = (self.credit + elapsed.as_secs_f64() * self.share).min(BURST_SECONDS * self.share);
        if self.refusing {
            self.usage.waited += elapsed;
        }
    }
}

#[cfg(test)]
mod tests {
    use kampa_crds::units::Size;

    use super::*;

    /// Offers `offered` batches of 100 bytes and 10 records every 50 ms for 100 s. Returns how many were admitted, and
    /// the demand at the end.
    fn admitted(limit: RateLimit, share: f64, offered: usize) -> (usize, Demand) {
        let start = Instant::now();
        let mut limiter = RateLimiter::new(limit, start);
        limiter.set_share(share, start);
        let ticks = (1..=2000).map(|tick| start + Duration::from_millis(50 * tick));
        let admitted = ticks.map(|now| (0..offered).take_while(|_| limiter.try_admit(100, 10, now)).count()).sum();
        (admitted, limiter.take_demand(start + Duration::from_secs(100)))
    }

    #[test]
    fn the_tighter_limit_holds_at_any_share() {
        let limit =
            |bytes, records| RateLimit { bytes_per_second: Some(Size(bytes)), records_per_second: Some(records) };
        for (limit, share, expected) in [(limit(1000, 5000), 1.0, 1000), (limit(9000, 200), 0.25, 500)] {
            let (admitted, demand) = admitted(limit, share, 100);
            assert!(admitted.abs_diff(expected) <= 1 && demand == Demand::More, "{admitted} {demand:?}");
        }
    }

    #[test]
    fn a_relay_below_its_share_reports_what_it_uses() {
        let (admitted, demand) = admitted(RateLimit { records_per_second: Some(800), ..RateLimit::default() }, 1.0, 1);
        assert!(admitted == 2000 && matches!(demand, Demand::Met(part) if (part - 0.25).abs() < 1e-6), "{demand:?}");
    }
}
