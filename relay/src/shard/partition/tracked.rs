//! A partition's checkpoint, together with whether it needs to be written. It does no I/O.

use crate::model::checkpoint::Checkpoint;

/// Every change goes through a method that decides whether the checkpoint is *dirty*. The next round of writes takes
/// only dirty checkpoints, so an idle partition writes nothing.
pub struct TrackedCheckpoint {
    /// Absent until the partition's copy first starts.
    checkpoint: Option<Checkpoint>,
    is_dirty: bool,
}

impl TrackedCheckpoint {
    pub fn new(stored: Option<Checkpoint>) -> Self {
        Self { checkpoint: stored, is_dirty: false }
    }

    pub fn get(&self) -> Option<&Checkpoint> {
        self.checkpoint.as_ref()
    }

    /// Calls `edit` on the checkpoint, if there is one, and marks it dirty if `edit` returns true. Returns whether it did.
    ///
    /// A change for which `edit` returns false is kept, and is written with the next one that marks the checkpoint dirty.
    pub fn edit(&mut self, edit: impl FnOnce(&mut Checkpoint) -> bool) -> bool {
        let changed = self.checkpoint.as_mut().is_some_and(edit);
        self.is_dirty |= changed;
        changed
    }

    /// Sets the checkpoint, and marks it dirty if it differs from the one that it replaces.
    pub fn set(&mut self, checkpoint: Checkpoint) {
        self.is_dirty |= self.get() != Some(&checkpoint);
        self.checkpoint = Some(checkpoint);
    }

    pub fn is_dirty(&self) -> bool {
        self.is_dirty
    }

    /// Returns the checkpoint if it is dirty, and marks it clean. The caller must write it.
    pub fn take_dirty(&mut self) -> Option<&Checkpoint> {
        if std::mem::take(&mut self.is_dirty) { self.get() } else { None }
    }
}
