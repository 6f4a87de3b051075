//! The idempotent producer that writes a partition's copies (KIP-98), as a checkpoint stores it. No I/O.
//!
//! A broker takes a batch for a duplicate by its producer ID, epoch and sequence numbers alone. So all who ever write with
//! one ID and epoch must put the same record under each sequence number, or the broker would drop records. Two rules see
//! to that:
//!
//! - An epoch is stored before its first use, so no two owners choose the same one.
//! - An owner goes on with a stored epoch only if it is sure to make the same records as the owner that began it.

use kampa_kafka::batch::{ProducerId, sequence_after};

/// A producer, and the next sequence number that it has in one partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProducerSequence {
    pub producer: ProducerId,
    pub next: i32,
}

impl ProducerSequence {
    /// The sequence after this many more records.
    pub(crate) fn after(self, records: i64) -> Self {
        Self { next: sequence_after(self.next, records), ..self }
    }
}

/// The last producer of a partition's copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LastProducer {
    /// With the sequence number of the first record after the checkpoint's position.
    pub sequence: ProducerSequence,
    /// A hash of the settings that decided which records were written in this epoch. It is absent if another owner could
    /// make other records even with the same settings, as from a compacted source.
    pub fingerprint: Option<u64>,
}

impl LastProducer {
    /// The sequence that a copy with this fingerprint may go on with. Without one, the copy must raise the epoch.
    pub(crate) fn sequence_for(self, fingerprint: Option<u64>) -> Option<ProducerSequence> {
        (fingerprint.is_some() && fingerprint == self.fingerprint).then_some(self.sequence)
    }
}
