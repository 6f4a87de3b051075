//! What a shard's owner tells status.

use std::time::{Duration, Instant};

use kampa_kafka::TopicPartition;

use crate::model::{cutovers::Cutovers, lag::Lag, offsets::SourceOffset, problem::Problem};

#[derive(Clone, Debug, Default)]
pub struct ShardView {
    /// Since when this relay has owned the shard; absent while it is still claiming it.
    pub owned_since: Option<Instant>,
    pub problem: Option<Problem>,
    /// Those that are safely stored.
    pub cutovers: Cutovers,
    pub partitions: Vec<PartitionView>,
}

#[derive(Clone, Debug)]
pub struct PartitionView {
    pub name: TopicPartition,
    /// How far the copy is acknowledged; absent until a lane has confirmed that the source has that place.
    pub position: Option<SourceOffset>,
    /// Absent while it is unknown.
    pub lag: Option<Lag>,
    /// How many this owner has written.
    pub bytes: u64,
    pub caught_up: bool,
    pub cut_over: bool,
    /// Whether the source's log is still to be looked at for writes since the cutover.
    pub unchecked: bool,
    /// For how long the source has had records and has delivered none.
    pub starved: Duration,
    pub active_at: Instant,
    /// The problems cover all that the target had at this time: other producers' records, and deleted copies.
    pub target_checked_at: Option<Instant>,
    /// Whether the source still holds records whose copies the target has deleted.
    pub has_dropped_copies: bool,
    pub problems: Vec<Problem>,
}

impl PartitionView {
    pub fn new(name: TopicPartition, active_at: Instant) -> Self {
        Self {
            name,
            position: None,
            lag: None,
            bytes: 0,
            caught_up: false,
            cut_over: false,
            unchecked: false,
            starved: Duration::ZERO,
            active_at,
            target_checked_at: None,
            has_dropped_copies: false,
            problems: Vec::new(),
        }
    }
}
