//! Remembers how long a cluster's quotas have lately throttled the relay, so that status does not take that for silence.

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use kampa_crds::Reason;

use crate::{config::Side, problem::Problem};

/// A quota is taken to hold for this long after twice its last throttle time.
const REMEMBERED: Duration = Duration::from_secs(30);
/// A write can wait behind this many others on its connection, and the broker mutes the connection after each.
const QUEUED_REQUESTS: u32 = 10;

#[derive(Debug, Default)]
pub struct Quota(Mutex<Option<Throttling>>);

#[derive(Clone, Copy, Debug)]
struct Throttling {
    longest: Duration,
    until: Instant,
}

impl Quota {
    pub fn handle_throttle(&self, throttle_time: Duration, now: Instant) {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let new = Throttling { longest: throttle_time, until: now + 2 * throttle_time + REMEMBERED };
        *last = Some(match last.filter(|last| now < last.until) {
            Some(last) => Throttling { longest: last.longest.max(new.longest), until: last.until.max(new.until) },
            None => new,
        });
    }

    fn current(&self, now: Instant) -> Option<Throttling> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).filter(|throttling| now < throttling.until)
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
