//! Turns a fetched partition into the records that a consumer sees. No I/O.

use std::ops::ControlFlow;

use bytes::Bytes;
use kampa_crds::limits::RECORD_BYTES;

use crate::{
    batch::{AbortedTransactions, Batch, BatchError, Codecs, Message, legacy},
    wire::FetchedPartition,
};

#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogRecord {
    pub offset: i64,
    pub leader_epoch: Option<i32>,
    pub message: Message<'static>,
}

/// What one batch holds for a consumer.
pub struct DecodedBatch {
    /// Empty for a control batch, and for a batch of an aborted transaction.
    pub records: Vec<LogRecord>,
    pub next_offset: i64,
    pub leader_epoch: Option<i32>,
}

/// Decodes one batch at a time, so that a fetch is never in memory uncompressed as a whole.
pub struct BatchDecoder {
    log: Bytes,
    aborted: AbortedTransactions,
}

impl BatchDecoder {
    pub fn new(fetched: FetchedPartition) -> Self {
        Self { log: fetched.log, aborted: AbortedTransactions::new(fetched.aborted) }
    }

    /// `None` at the end of the fetch, or if the next batch is cut off.
    pub fn next_batch(&mut self) -> Result<Option<DecodedBatch>, BatchError> {
        let batch = match Batch::take(&mut self.log) {
            Err(BatchError::OldFormat(_)) => legacy::take(&mut self.log, RECORD_BYTES)?,
            batch => batch?,
        };
        let Some(batch) = batch else { return Ok(None) };
        let is_aborted = self.aborted.contains(&batch);
        let records = if is_aborted || batch.is_marker() { Vec::new() } else { records_of(&batch)? };
        Ok(Some(DecodedBatch { records, next_offset: batch.last_offset() + 1, leader_epoch: batch.leader_epoch() }))
    }
}

fn records_of(batch: &Batch) -> Result<Vec<LogRecord>, BatchError> {
    let mut records = Vec::new();
    let _always_continues = batch.read(&mut Codecs::default(), RECORD_BYTES, |record| {
        records.push(Message::of(record).map(|message| LogRecord {
            offset: record.offset,
            leader_epoch: batch.leader_epoch(),
            message: message.into_owned(),
        }));
        ControlFlow::Continue(())
    })?;
    records.into_iter().collect()
}
