//! What the engine lends a copy for one step, and what the copy hands back.

use std::time::Instant;

use parking_lot::Mutex;

use crate::{
    engine::{
        budget::MemoryBudget,
        encode::Reencoder,
        produce::{PartitionSender, Sender},
        request::Leaders,
        settings::{BatchMode, EngineSettings},
    },
    model::{clock::Now, rate_limiter::RateLimiter},
};

pub struct AdvanceContext<'a> {
    pub settings: &'a EngineSettings,
    pub mode: BatchMode,
    pub load: EngineLoad,
    pub budget: &'a mut MemoryBudget,
    pub reencoder: &'a mut Reencoder,
    /// Present if the bridge has a rate limit.
    pub rate_limiter: Option<&'a Mutex<RateLimiter>>,
    /// For the pace of the connection to the target.
    pub sender: &'a Sender,
    /// For the partitions of a new fan-out.
    pub target_leaders: &'a dyn Leaders,
    pub now: Now,
}

/// What a copy needs to know of all the others.
#[derive(Clone, Copy)]
pub struct EngineLoad {
    /// How many copies have batches queued or unacknowledged.
    pub busy_copies: usize,
    /// Whether some copy is stuck, so that the memory which it holds will not be free soon.
    pub has_stuck_copy: bool,
}

#[derive(Default)]
pub struct Advanced {
    /// Whether the copy took memory for sending, or the last of this poll's re-encoding. Others may be waiting for those,
    /// so the next poll begins with the copy after it.
    pub had_turn: bool,
    /// When the copy must be advanced again, since it holds a small batch back for others to join it.
    pub lingers_until: Option<Instant>,
    /// The senders of a fan-out that have finished, for their sequence numbers to be passed on.
    pub finished_senders: Vec<PartitionSender>,
    /// Whether a fan-out has left only some of its batches in the open transaction, which must then not be committed.
    pub has_broken_transaction: bool,
}
