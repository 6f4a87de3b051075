//! Keeps one cluster's latest metadata, and decides when to ask for it again. No I/O.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use kampa_kafka::{Error, wire::Metadata};

use super::{
    request::{Leaders, Request},
    settings::ClientTimers,
};
use crate::model::{clock::Now, side::Side};

pub struct MetadataCache {
    side: Side,
    timers: ClientTimers,
    latest: Box<dyn Leaders>,
    is_requested: bool,
    answered_at: Instant,
    /// Whether something has suggested that the leaders have changed since the last request.
    is_stale: bool,
    /// How many requests in a row were made because of `is_stale`. Each waits longer than the one before.
    stale_refreshes: u32,
}

impl MetadataCache {
    pub fn new(side: Side, timers: ClientTimers, now: Now) -> Self {
        Self {
            side,
            timers,
            latest: Box::new(Metadata::default()),
            is_requested: false,
            answered_at: now.instant,
            is_stale: false,
            stale_refreshes: 0,
        }
    }

    /// The leaders in the last response that succeeded.
    pub fn leaders(&self) -> &dyn Leaders {
        &*self.latest
    }

    /// A request has failed, or a partition has no leader.
    pub fn mark_stale(&mut self) {
        self.is_stale = true;
    }

    /// There is a new partition to find, which the backoff from earlier failures must not delay.
    pub fn refresh_now(&mut self) {
        self.is_stale = true;
        self.stale_refreshes = 0;
    }

    /// Whether a request is due as soon as its backoff allows.
    pub fn is_stale(&self) -> bool {
        self.is_stale
    }

    /// Returns a request for the metadata of these topics, if one is due.
    pub fn poll<'a>(&mut self, topics: impl Iterator<Item = &'a Arc<str>>, now: Now) -> Option<Request> {
        let age = now.since(self.answered_at);
        if age > 2 * self.timers.retry.longest {
            self.stale_refreshes = 0;
        }
        let is_due = if self.is_stale {
            self.stale_refreshes == 0 || age >= self.timers.retry.after(self.stale_refreshes)
        } else {
            age >= self.timers.metadata_max_age
        };
        if !is_due || self.is_requested {
            return None;
        }
        let topics: BTreeSet<&Arc<str>> = topics.collect();
        if topics.is_empty() {
            return None;
        }
        if self.is_stale {
            self.is_stale = false;
            self.stale_refreshes += 1;
        }
        self.is_requested = true;
        Some(Request::Metadata { side: self.side, topics: topics.into_iter().cloned().collect() })
    }

    /// Keeps a successful response, and returns its leaders.
    pub fn handle_response(
        &mut self,
        response: Result<Box<dyn Leaders>, Error>,
        now: Now,
    ) -> Result<&dyn Leaders, Error> {
        self.is_requested = false;
        self.answered_at = now.instant;
        self.latest = response.inspect_err(|_| self.mark_stale())?;
        if self.latest.is_stale() {
            self.mark_stale();
        }
        Ok(self.leaders())
    }
}
