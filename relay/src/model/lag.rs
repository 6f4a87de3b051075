//! Works out how far one partition's copy is behind its source, from measured log ranges and the copy's position. No
//! I/O.

use std::time::{Duration, Instant};

use kampa_crds::timers;
use kampa_kafka::{Error, LogRange};

use super::{clock::Now, offsets::SourceOffset};

/// A copy is caught up if it has every record that the source held this long ago.
const CAUGHT_UP_WITHIN: Duration = Duration::from_secs(6);

/// How many offsets are left to copy, and how long the oldest of those records has waited.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lag {
    pub records: i64,
    pub age: Duration,
}

impl Lag {
    /// The lag of two sets of partitions together.
    pub fn combined_with(self, other: Self) -> Self {
        Self { records: self.records + other.records, age: self.age.max(other.age) }
    }
}

/// Follows one source partition's end offset, and when the copy reached each measured end.
#[derive(Debug)]
pub struct LagTracker {
    /// The source's log range, as last measured.
    log_range: Option<LogRange>,
    measured_at: Instant,
    /// Why the last measurement failed, if it did.
    error: Option<Error>,
    /// The oldest measured end that the copy has yet to reach.
    oldest_unreached: Option<MeasuredEnd>,
    /// The latest measured end that the copy has reached.
    last_reached: Option<MeasuredEnd>,
}

/// The source's end offset at one time.
#[derive(Clone, Copy, Debug)]
struct MeasuredEnd {
    at: Instant,
    end: SourceOffset,
}

impl LagTracker {
    pub fn new(now: Now) -> Self {
        Self { log_range: None, measured_at: now.instant, error: None, oldest_unreached: None, last_reached: None }
    }

    /// Takes the answer to a Fetch or ListOffsets request that was sent at `at`.
    pub fn handle_measurement(&mut self, at: Instant, measured: &Result<LogRange, Error>) {
        self.error = measured.as_ref().err().cloned();
        if let Ok(log_range) = measured {
            self.log_range = Some(*log_range);
            self.measured_at = at;
        }
    }

    /// Whether this measurement has the same log range as the last one.
    pub fn is_confirmed_by(&self, measured: &Result<LogRange, Error>) -> bool {
        self.error.is_none() && measured.as_ref().is_ok_and(|range| Some(*range) == self.log_range)
    }

    /// Takes the copy's position, and notes which measured ends it has reached.
    pub fn handle_position(&mut self, position: SourceOffset) {
        let latest = self.end().map(|end| MeasuredEnd { at: self.measured_at, end });
        for measured in [self.oldest_unreached, latest].into_iter().flatten() {
            if measured.end <= position {
                self.last_reached = Some(measured);
                self.oldest_unreached = None;
            }
        }
        if self.oldest_unreached.is_none() {
            self.oldest_unreached = latest.filter(|measured| measured.end > position);
        }
    }

    /// The source's end, as last measured.
    pub fn end(&self) -> Option<SourceOffset> {
        self.log_range.map(|log_range| SourceOffset(log_range.end))
    }

    /// The error to report, if measuring the source's log is denied or has been failing for too long.
    pub fn measurement_failure(&self, now: Now) -> Option<&Error> {
        self.error
            .as_ref()
            .filter(|error| error.is_denied() || now.since(self.measured_at) > timers::PARTITION_SILENCE.period())
    }

    pub fn is_caught_up(&self, now: Now) -> bool {
        self.last_reached.is_some_and(|reached| now.since(reached.at) <= CAUGHT_UP_WITHIN)
    }

    /// The last measurement that this owner's copy has reached: its time, and the source's end.
    pub fn last_reached(&self) -> Option<(Instant, SourceOffset)> {
        self.last_reached.map(|reached| (reached.at, reached.end))
    }

    /// For how long records are known to have been waiting on the source.
    pub fn behind_for(&self, now: Now) -> Duration {
        self.oldest_unreached.map_or(Duration::ZERO, |unreached| now.since(unreached.at))
    }

    /// The lag, if it is known. `position` is absent before the copy begins, and `oldest` is the timestamp of the
    /// oldest uncopied record, if the engine has fetched it.
    pub fn lag(&self, position: Option<SourceOffset>, oldest: Option<i64>, now: Now) -> Option<Lag> {
        let log_range = self.log_range?;
        if now.since(self.measured_at) > timers::PARTITION_SILENCE.period() || self.measurement_failure(now).is_some() {
            return None;
        }
        let records = (log_range.end - position.map_or(log_range.start, |position| position.0)).max(0);
        let age = oldest.filter(|timestamp| *timestamp > 0).map_or(Duration::ZERO, |timestamp| now.age(timestamp));
        Some(if records == 0 { Lag::default() } else { Lag { records, age: age.max(self.behind_for(now)) } })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measure(tracker: &mut LagTracker, now: Now, end: i64, position: i64) {
        tracker.handle_measurement(now.instant, &Ok(LogRange { topic: Default::default(), start: 0, end }));
        tracker.handle_position(SourceOffset(position));
    }

    #[test]
    fn a_copy_that_keeps_up_with_a_busy_source_stays_caught_up() {
        let start = Now::read();
        let mut tracker = LagTracker::new(Now::read());
        measure(&mut tracker, start, 0, 0);
        for round in 1..10 {
            measure(&mut tracker, start.later(2 * round), 100 * round as i64, 100 * round as i64 - 5);
            assert!(tracker.is_caught_up(start.later(2 * round + 1)));
        }
    }

    #[test]
    fn the_lag_of_a_stuck_copy_ages_whatever_the_timestamps_and_then_is_unknown_rather_than_zero() {
        let start = Now::read();
        let mut tracker = LagTracker::new(Now::read());
        measure(&mut tracker, start, 10, 4);
        measure(&mut tracker, start.later(60), 10, 4);
        let lag = |at| tracker.lag(Some(SourceOffset(4)), Some(i64::MAX), start.later(at));
        assert_eq!(lag(60), Some(Lag { records: 6, age: Duration::from_secs(60) }));
        assert!(!tracker.is_caught_up(start.later(60)));
        assert_eq!(lag(80), None);
    }
}
