//! Divides `tuning.buffer`, so that a partition whose target is stuck cannot take the others' memory. No I/O.
//!
//! | Share | For |
//! |---|---|
//! | A quarter | The responses to sessionless fetches as they arrive |
//! | A quarter | Queued batches: those that are fetched, and not yet handed to `produce` |
//! | Half | Unacknowledged batches. These cannot be dropped and fetched again, so half of this share is an equal reserve for each copy. |
//!
//! The budget counts batches. Those that stay in the memory of their fetch response can keep up to half a buffer of whole
//! responses alive; see [`MemoryBudget::pinned_bytes`].

/// The bytes that one copy holds, or all together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MemoryUsage {
    pub queued: usize,
    pub unacked: usize,
}

#[derive(Debug)]
pub struct MemoryBudget {
    buffer: usize,
    used: MemoryUsage,
    copies: usize,
}

impl MemoryBudget {
    pub fn new(buffer: usize) -> Self {
        Self { buffer, used: MemoryUsage::default(), copies: 0 }
    }

    pub fn set_copy_count(&mut self, copies: usize) {
        self.copies = copies;
    }

    /// One copy's usage has changed from `before` to `now`.
    pub fn update(&mut self, before: MemoryUsage, now: MemoryUsage) {
        self.used.queued = self.used.queued + now.queued - before.queued;
        self.used.unacked = self.used.unacked + now.unacked - before.unacked;
    }

    /// The most bytes that the sessionless fetches from all brokers may ask for together. The fetch sessions may ask
    /// for as much again, but a partition leaves its session once a response cannot hold all of its new records.
    pub fn fetch_bytes(&self) -> usize {
        self.buffer / 4
    }

    /// The most bytes of whole fetch responses that batches may keep alive. The budget counts only the batches.
    pub fn pinned_bytes(&self) -> usize {
        self.buffer / 2
    }

    /// How many more bytes may be queued.
    pub fn queue_room(&self) -> usize {
        (self.buffer / 4).saturating_sub(self.used.queued)
    }

    /// How many more bytes a copy may send that has `own_unacked` bytes unacknowledged.
    pub fn send_room(&self, own_unacked: usize) -> usize {
        let quarter = self.buffer / 4;
        // A record that is larger than the whole buffer must still pass.
        if own_unacked == 0 && self.used.unacked < 2 * quarter {
            return usize::MAX;
        }
        let reserve = quarter / self.copies.max(1);
        let shared = quarter.saturating_sub(self.used.unacked);
        reserve.max(shared).saturating_sub(own_unacked)
    }
}
