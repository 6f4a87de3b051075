//! Holds a relay to its share of `rateLimit`.
//!
//! Bytes and records have one measure here: the seconds for which the whole bridge's limit would have to run for them.

use std::time::{Duration, Instant};

use kampa_crds::routing::RateLimit;

/// For how many seconds a share that is not used is saved up.
const BURST: f64 = 0.5;
/// A batch is at most this part of a second's limit.
const SLICES: usize = 8;

/// What a relay would write, as a part of the bridge's limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Demand {
    Met(f64),
    /// It is held back, so there is no telling how much.
    More,
}

#[derive(Debug)]
pub struct RateLimiter {
    limit: RateLimit,
    share: f64,
    /// A batch may go unless this is negative, so one of any size passes, and is paid for afterwards.
    credit: f64,
    at: Instant,
    refusing: bool,
    /// Since the demand was last read: when that was, what has been spent, and for how long batches have had to wait.
    period: (Instant, f64, Duration),
}

impl RateLimiter {
    pub fn new(limit: RateLimit, now: Instant) -> Self {
        Self { limit, share: 0.0, credit: 0.0, at: now, refusing: false, period: (now, 0.0, Duration::ZERO) }
    }

    /// The most bytes and records for one batch.
    pub fn slice(&self) -> (usize, usize) {
        let RateLimit { bytes_per_second, records_per_second } = self.limit;
        let slice = |rate: Option<usize>| rate.map_or(usize::MAX, |rate| (rate / SLICES).max(1));
        (slice(bytes_per_second.map(|size| size.0)), slice(records_per_second.map(|count| count as usize)))
    }

    /// Whether a batch may go now. If so, it is counted.
    pub fn admits(&mut self, bytes: usize, records: usize, now: Instant) -> bool {
        self.refill(now);
        self.refusing = self.credit <= 0.0;
        if !self.refusing {
            let by_bytes = self.limit.bytes_per_second.map_or(0.0, |limit| bytes as f64 / limit.0 as f64);
            let cost =
                by_bytes.max(self.limit.records_per_second.map_or(0.0, |limit| records as f64 / f64::from(limit)));
            (self.credit, self.period.1) = (self.credit - cost, self.period.1 + cost);
        }
        !self.refusing
    }

    pub fn grant(&mut self, share: f64, now: Instant) {
        self.refill(now);
        self.share = share;
    }

    /// Replaces the limit by one of so many records a second, all of which are this relay's.
    pub fn set_records(&mut self, rate: f64, now: Instant) {
        let whole = (rate.ceil() as i32).max(1);
        self.grant(rate / f64::from(whole), now);
        (self.limit, self.credit) = (RateLimit { bytes_per_second: None, records_per_second: Some(whole) }, 0.0);
    }

    /// Whether the last batch was held back, and still would be.
    pub fn is_refusing(&mut self, now: Instant) -> bool {
        self.refill(now);
        self.refusing && self.credit <= 0.0
    }

    /// What the relay has wanted since the last call.
    pub fn demand(&mut self, now: Instant) -> Demand {
        // Whatever was waiting may have stopped.
        self.refusing = self.is_refusing(now);
        let (since, spent, waited) = std::mem::replace(&mut self.period, (now, 0.0, Duration::ZERO));
        let period = now.saturating_duration_since(since);
        if waited * 2 >= period { Demand::More } else { Demand::Met(spent / period.as_secs_f64()) }
    }

    fn refill(&mut self, now: Instant) {
        let passed = now.saturating_duration_since(self.at);
        self.at = self.at.max(now);
        self.credit = (self.credit + passed.as_secs_f64() * self.share).min(BURST * self.share);
        self.period.2 += if self.refusing { passed } else { Duration::ZERO };
    }
}

#[cfg(test)]
mod tests {
    use kampa_crds::units::Size;

    use super::*;

    /// How many batches of 100 bytes and 10 records pass in 100 s, of `offered` every 50 ms, and the demand then.
    fn passed(limit: RateLimit, share: f64, offered: usize) -> (usize, Demand) {
        let start = Instant::now();
        let mut throttle = RateLimiter::new(limit, start);
        throttle.grant(share, start);
        let ticks = (1..=2000).map(|tick| start + Duration::from_millis(50 * tick));
        let passed = ticks.map(|now| (0..offered).take_while(|_| throttle.admits(100, 10, now)).count()).sum();
        (passed, throttle.demand(start + Duration::from_secs(100)))
    }

    #[test]
    fn the_tighter_limit_holds_at_any_share() {
        let limit =
            |bytes, records| RateLimit { bytes_per_second: Some(Size(bytes)), records_per_second: Some(records) };
        for (limit, share, expected) in [(limit(1000, 5000), 1.0, 1000), (limit(9000, 200), 0.25, 500)] {
            let (passed, demand) = passed(limit, share, 100);
            assert!(passed.abs_diff(expected) <= 1 && demand == Demand::More, "{passed} {demand:?}");
        }
    }

    #[test]
    fn a_relay_below_its_share_tells_what_it_uses() {
        let (passed, demand) = passed(RateLimit { records_per_second: Some(800), ..RateLimit::default() }, 1.0, 1);
        assert!(passed == 2000 && matches!(demand, Demand::Met(part) if (part - 0.25).abs() < 1e-6), "{demand:?}");
    }
}
