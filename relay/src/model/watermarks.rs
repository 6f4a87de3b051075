//! The latest log ranges of some partitions on one side, each with the time of its measurement. No I/O.

use std::{collections::HashMap, time::Instant};

use kampa_kafka::{Error, LogRange, TopicPartition};

/// One partition's log range, or why it is not known.
#[derive(Clone, Debug)]
pub struct Measurement {
    /// When the request was sent. The answer is no older.
    pub asked_at: Instant,
    pub range: Result<LogRange, Error>,
}

#[derive(Debug)]
pub struct Watermarks {
    /// When the last round of measurements began, and the one before it.
    pub round_begun_at: Instant,
    pub previous_round_begun_at: Option<Instant>,
    pub partitions: HashMap<TopicPartition, Measurement>,
    /// The partitions that the last round has sent ListOffsets for.
    pub listed: Vec<TopicPartition>,
}

impl Watermarks {
    /// The outcome of a round that has asked about every partition.
    pub fn of(asked_at: Instant, ranges: impl IntoIterator<Item = (TopicPartition, Result<LogRange, Error>)>) -> Self {
        let mut watermarks = Self {
            round_begun_at: asked_at,
            previous_round_begun_at: None,
            partitions: HashMap::new(),
            listed: Vec::new(),
        };
        watermarks.add_listed(asked_at, ranges);
        watermarks
    }

    pub fn add_listed(
        &mut self,
        asked_at: Instant,
        ranges: impl IntoIterator<Item = (TopicPartition, Result<LogRange, Error>)>,
    ) {
        for (name, range) in ranges {
            self.listed.push(name.clone());
            self.partitions.insert(name, Measurement { asked_at, range });
        }
    }
}
