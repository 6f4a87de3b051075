//! Measures one connection to the target, from the times that its Produce requests take.

use std::time::{Duration, Instant};

use crate::{engine::settings::MAX_IN_FLIGHT, model::clock::Now};

/// How often the pace is measured afresh. Until there are enough samples it counts as unlimited, so batches are forwarded
/// meanwhile. Otherwise merged batches, which take longer, would go on showing a need to merge.
const MEASURE_EVERY: Duration = Duration::from_secs(60);
const MIN_SAMPLES: usize = 2 * MAX_IN_FLIGHT;
/// The first requests to a partition are slow on any broker, so a measurement also takes at least this long.
const MIN_MEASURED: Duration = Duration::from_millis(250);

/// How quickly a partition can have its batches acknowledged at best, whatever their size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pace {
    /// The time for one batch that is sent alone.
    pub round_trip: Duration,
    /// The time for each batch of a full window. Those share the round trip of a long link. They do not share the wait for
    /// replicas, since a broker takes a connection's next request only when it has answered the last.
    pub batch_interval: Duration,
}

#[derive(Clone, Copy)]
pub struct RoundTrip {
    /// How long a request has lately taken that did not wait behind others.
    latest: Duration,
    best: Pace,
    samples: usize,
    begun_at: Instant,
}

impl RoundTrip {
    pub fn new(took: Duration, now: Now) -> Self {
        Self { latest: took, best: Pace { round_trip: took, batch_interval: took }, samples: 0, begun_at: now.instant }
    }

    /// Takes the time of a request, and how many others were in flight when it was sent.
    pub fn add(&mut self, took: Duration, requests_ahead: usize, now: Now) {
        // A request that waited behind others gives only an upper bound.
        let latest = if requests_ahead == 0 { took } else { self.latest.min(took) };
        if now.since(self.begun_at) > MEASURE_EVERY {
            *self = Self::new(took, now);
        }
        self.latest = latest;
        self.samples += 1;
        let window = (requests_ahead + 1).min(MAX_IN_FLIGHT) as u32;
        self.best.round_trip = self.best.round_trip.min(took);
        self.best.batch_interval = self.best.batch_interval.min(took / window);
    }

    pub fn latest(&self) -> Duration {
        self.latest
    }

    /// The shortest time in which the broker has lately answered one more request.
    pub fn batch_interval(&self) -> Duration {
        self.best.batch_interval
    }

    pub fn pace(&self, now: Now) -> Pace {
        if self.samples < MIN_SAMPLES || now.since(self.begun_at) < MIN_MEASURED { Pace::default() } else { self.best }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A connection whose requests have taken so many milliseconds, each with as many ahead of it as a window allows.
    fn measured(took: impl Fn(usize) -> u64, now: Now) -> RoundTrip {
        let mut round_trip = RoundTrip::new(Duration::from_millis(took(0)), now);
        for ahead in (0..MIN_SAMPLES).map(|sent| sent.min(MAX_IN_FLIGHT - 1)) {
            round_trip.add(Duration::from_millis(took(ahead)), ahead, now);
        }
        round_trip
    }

    #[test]
    fn a_window_shares_the_round_trip_of_a_long_link_and_not_the_wait_for_replicas() {
        let now = Now::read();
        assert_eq!(measured(|_| 100, now).pace(now.later(1)).batch_interval, Duration::from_millis(20));
        assert_eq!(
            measured(|ahead| 3 * (ahead as u64 + 1), now).pace(now.later(1)).batch_interval,
            Duration::from_millis(3)
        );
    }

    #[test]
    fn a_slow_pace_is_forgotten_so_that_forwarding_is_tried_again() {
        let now = Now::read();
        let mut round_trip = measured(|_| 100, now);
        round_trip.add(Duration::from_millis(100), 4, now.later(61));
        assert_eq!(round_trip.pace(now.later(62)), Pace::default());
    }
}
