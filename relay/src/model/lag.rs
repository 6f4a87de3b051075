//! How far one partition's copy is behind its source, and whether it moves.

use std::time::{Duration, Instant};

use kampa_crds::timers;
use kampa_kafka::{Error, LogRange};

use super::{clock::Now, offsets::SourceOffset};

/// A copy is caught up if it has all that the source held this long ago.
const RECENT: Duration = Duration::from_secs(6);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lag {
    pub records: i64,
    pub age: Duration,
}

impl Lag {
    /// The lag of two sets of partitions together.
    pub fn and(self, other: Self) -> Self {
        Self { records: self.records + other.records, age: self.age.max(other.age) }
    }
}

#[derive(Debug)]
pub struct LagTracker {
    /// The source's log, as last measured.
    extent: Option<LogRange>,
    measured_at: Instant,
    error: Option<Error>,
    /// The oldest measured end that the copy has yet to reach.
    goal: Option<(Instant, SourceOffset)>,
    /// The copy has all that the source held at this time, when this was its end.
    complete: Option<(Instant, SourceOffset)>,
}

impl LagTracker {
    pub fn new(now: Now) -> Self {
        Self { extent: None, measured_at: now.instant, error: None, goal: None, complete: None }
    }

    pub fn handle_measurement(&mut self, at: Instant, measured: &Result<LogRange, Error>) {
        self.error = measured.as_ref().err().cloned();
        if let Ok(extent) = measured {
            (self.extent, self.measured_at) = (Some(*extent), at);
        }
    }

    pub fn handle_position(&mut self, position: SourceOffset) {
        let latest = self.extent.map(|extent| (self.measured_at, SourceOffset(extent.end)));
        for reached in [self.goal, latest].into_iter().flatten().filter(|(_, end)| *end <= position) {
            (self.complete, self.goal) = (Some(reached), None);
        }
        self.goal = self.goal.or(latest.filter(|(_, end)| *end > position));
    }

    /// The source's end, as last measured.
    pub fn end(&self) -> Option<SourceOffset> {
        self.extent.map(|extent| SourceOffset(extent.end))
    }

    /// Why the source's log has not been measured for too long.
    pub fn silence(&self, now: Now) -> Option<&Error> {
        self.error
            .as_ref()
            .filter(|error| error.is_denied() || now.since(self.measured_at) > timers::PARTITION_SILENCE.period())
    }

    pub fn is_caught_up(&self, now: Now) -> bool {
        self.complete.is_some_and(|(at, _)| now.since(at) <= RECENT)
    }

    /// The last measurement that this owner's copy has reached: its time, and the source's end.
    pub fn complete(&self) -> Option<(Instant, SourceOffset)> {
        self.complete
    }

    /// For how long records are known to have been waiting on the source.
    pub fn behind_for(&self, now: Now) -> Duration {
        self.goal.map_or(Duration::ZERO, |(at, _)| now.since(at))
    }

    /// The lag, if it is known. `position` is absent before the copy begins, and `oldest` is the timestamp of the oldest
    /// uncopied record, if the lane has seen it.
    pub fn lag(&self, position: Option<SourceOffset>, oldest: Option<i64>, now: Now) -> Option<Lag> {
        let extent = self.extent.filter(|_| {
            now.since(self.measured_at) <= timers::PARTITION_SILENCE.period() && self.silence(now).is_none()
        })?;
        let records = (extent.end - position.map_or(extent.start, |position| position.0)).max(0);
        let age = oldest.filter(|timestamp| *timestamp > 0).map_or(Duration::ZERO, |timestamp| now.age(timestamp));
        Some(if records == 0 { Lag::default() } else { Lag { records, age: age.max(self.behind_for(now)) } })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measure(pace: &mut LagTracker, now: Now, end: i64, position: i64) {
        pace.handle_measurement(now.instant, &Ok(LogRange { topic: Default::default(), start: 0, end }));
        pace.handle_position(SourceOffset(position));
    }

    #[test]
    fn a_copy_that_keeps_up_with_a_busy_source_stays_caught_up() {
        let (start, mut pace) = (Now::read(), LagTracker::new(Now::read()));
        measure(&mut pace, start, 0, 0);
        for round in 1..10 {
            measure(&mut pace, start.later(2 * round), 100 * round as i64, 100 * round as i64 - 5);
            assert!(pace.is_caught_up(start.later(2 * round + 1)));
        }
    }

    #[test]
    fn the_lag_of_a_stuck_copy_ages_whatever_the_timestamps_and_then_is_unknown_rather_than_zero() {
        let (start, mut pace) = (Now::read(), LagTracker::new(Now::read()));
        measure(&mut pace, start, 10, 4);
        measure(&mut pace, start.later(60), 10, 4);
        let lag = |at| pace.lag(Some(SourceOffset(4)), Some(i64::MAX), start.later(at));
        assert_eq!(lag(60), Some(Lag { records: 6, age: Duration::from_secs(60) }));
        assert!(!pace.is_caught_up(start.later(60)));
        assert_eq!(lag(80), None);
    }
}
