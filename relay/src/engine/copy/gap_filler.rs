//! What a copy keeps between its requests for markers. No I/O.

use std::time::Instant;

use crate::engine::request::{MarkerMethod, Request};

#[derive(Debug, Default)]
pub(super) struct GapFiller {
    /// There is none before the first gap, and after an empty transaction has failed.
    pub method: Option<MarkerMethod>,
    /// The next request, until it is sent.
    pub unsent: Option<Request>,
    /// How many markers the request that is unsent or in flight has, which is 0 if it only prepares them.
    pub requested: Option<usize>,
    pub failures: u32,
    pub retry_at: Option<Instant>,
}

impl GapFiller {
    pub fn is_busy(&self) -> bool {
        self.requested.is_some()
    }
}
