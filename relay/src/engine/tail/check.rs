//! What a copy keeps while it checks its tail. No I/O.

use super::{matcher::Matcher, reader::TailReader};
use crate::model::offsets::TargetOffset;

pub struct TailCheck {
    pub reader: TailReader,
    pub matcher: Matcher,
    /// Whether it is for the copy's first write, so that the tail is a former owner's.
    pub is_first: bool,
    /// Whether the tail's next record is a relay's, so that the check cannot go on without a batch to compare it with.
    pub needs_batch: bool,
    /// What the window's `own_offset` was at the last comparison.
    pub own_offset: Option<TargetOffset>,
}
