//! The log ranges of some partitions, as one round of ListOffsets requests found them.

use std::{collections::BTreeMap, time::Instant};

use kampa_kafka::{Error, LogRange, TopicPartition};

/// One round of questions to one side.
#[derive(Debug)]
pub struct Watermarks {
    /// No answer is older than this.
    pub asked_at: Instant,
    pub partitions: BTreeMap<TopicPartition, Result<LogRange, Error>>,
}
