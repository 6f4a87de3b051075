//! The log ranges of some partitions, as one round of ListOffsets requests found them. No I/O.

use std::{collections::BTreeMap, time::Instant};

use kampa_kafka::{Error, LogRange, TopicPartition};

/// The answers of one side to one round of requests.
#[derive(Debug)]
pub struct Watermarks {
    /// When the round began. No answer is older.
    pub asked_at: Instant,
    pub partitions: BTreeMap<TopicPartition, Result<LogRange, Error>>,
}
