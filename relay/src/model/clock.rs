//! The time, as a value that is passed to decisions so that tests can choose it. Only [`Now::read`] reads a clock.

use std::time::{Duration, Instant};

use jiff::Timestamp;

/// One moment, by both the monotonic clock and the wall clock.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For intervals and deadlines.
    pub instant: Instant,
    /// Milliseconds since the epoch, for record timestamps and for what is stored.
    pub millis: i64,
}

impl Now {
    pub fn read() -> Self {
        Self { instant: Instant::now(), millis: Timestamp::now().as_millisecond() }
    }

    /// The time that has passed since `earlier`; zero if that lies in the future.
    pub fn since(self, earlier: Instant) -> Duration {
        self.instant.saturating_duration_since(earlier)
    }

    /// The age of a timestamp; zero for one in the future.
    pub fn age(self, millis: i64) -> Duration {
        Duration::from_millis(self.millis.saturating_sub(millis).try_into().unwrap_or(0))
    }

    #[cfg(test)]
    pub fn later(self, seconds: u64) -> Self {
        Self { instant: self.instant + Duration::from_secs(seconds), millis: self.millis + seconds as i64 * 1000 }
    }
}
