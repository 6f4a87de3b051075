//! A bearer token, as plain data.

use std::time::{Duration, SystemTime};

use super::secret::Secret;

#[derive(Clone, Debug)]
pub struct Token {
    pub value: Secret,
    pub expires: SystemTime,
}

impl Token {
    /// `None` once the token has expired.
    pub(super) fn remaining(&self) -> Option<Duration> {
        self.expires.duration_since(SystemTime::now()).ok()
    }
}
