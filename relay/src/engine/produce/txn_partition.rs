//! One partition sender's part in its shard's transactions: whether it may write in the open one.

use crate::engine::request::TransactionalProducer;

#[derive(Clone, Debug)]
pub struct TxnPartition {
    producer: TransactionalProducer,
    /// Whether AddPartitionsToTxn has put the partition in the open transaction.
    is_added: bool,
    /// True from AddPartitionsToTxn until the partition's first Produce. That one write is allowed while the shard pauses
    /// to commit. Otherwise, on a slow link, every commit would begin before the write and nothing would be copied.
    is_first_write_due: bool,
    /// Whether the shard is pausing or committing, so that the open transaction takes no new writes.
    is_paused: bool,
}

impl TxnPartition {
    pub fn new(producer: TransactionalProducer, is_paused: bool) -> Self {
        Self { producer, is_added: false, is_first_write_due: false, is_paused }
    }

    pub fn producer(&self) -> &TransactionalProducer {
        &self.producer
    }

    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub fn is_added(&self) -> bool {
        self.is_added
    }

    /// Whether the partition must be added before it is written to, and may be added now.
    pub fn needs_adding(&self) -> bool {
        !self.is_added && !self.is_paused
    }

    /// Whether a batch may be sent. One that may have been written is sent even during a pause, until the broker has
    /// answered for it, since the transaction cannot be committed before that is known.
    pub fn allows_send(&self, is_in_doubt: bool) -> bool {
        self.is_added && (!self.is_paused || self.is_first_write_due || is_in_doubt)
    }

    pub fn handle_added(&mut self) {
        self.is_added = true;
        self.is_first_write_due = true;
    }

    /// The first write has been sent, or the commit goes ahead without it.
    pub fn end_first_write(&mut self) {
        self.is_first_write_due = false;
    }

    pub fn set_paused(&mut self, is_paused: bool) {
        self.is_paused = is_paused;
    }

    /// The transaction is committed, and the next is open. Returns whether the commit has put a marker in the partition.
    pub fn resume(&mut self) -> bool {
        self.is_paused = false;
        std::mem::take(&mut self.is_added)
    }
}
