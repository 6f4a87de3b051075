//! A source partition together with its copy, and the offsets to read of each. Plain data.

use std::ops::Range;

use kampa_kafka::{LogRange, TopicPartition};

use crate::model::{checkpoint::Checkpoint, offsets::SourceOffset, topic_limits::TopicLimits};

/// A source partition and its copy.
pub struct PartitionPair {
    pub name: TopicPartition,
    pub source_log: LogRange,
    /// `None` if there is no copy of this log.
    pub copy: Option<CopiedLog>,
    /// Whether applications may have written to the target since the copy ended.
    pub is_cut_over: bool,
}

pub struct CopiedLog {
    pub checkpoint: Checkpoint,
    pub target_log: LogRange,
    pub limits: TopicLimits,
}

impl PartitionPair {
    /// The source offsets to compare. Records before a rollback were the opposite bridge's to copy, and records before
    /// `startFrom` were not to be copied at all.
    pub fn source_offsets(&self) -> Range<i64> {
        let LogRange { start, end, .. } = self.source_log;
        let first_copied =
            self.copy.as_ref().and_then(|copy| copy.checkpoint.rolled_back_at.or(copy.checkpoint.began_at));
        first_copied.map_or(start, |offset| offset.0.max(start))..end
    }

    /// The target offsets that can hold copies of those records.
    pub fn target_offsets(&self) -> Range<i64> {
        let Some(CopiedLog { checkpoint, target_log, .. }) = &self.copy else { return 0..0 };
        let start = checkpoint.map.translate(SourceOffset(self.source_offsets().start)).target.0;
        let end = checkpoint.map.end().target.0;
        start.max(target_log.start)..end.min(target_log.end)
    }
}
