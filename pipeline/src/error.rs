//! Why a record could not be processed, and what the caller is to do next. Plain data.

use kampa_crds::Reason;

use crate::lookup::SchemaLookup;

/// What went wrong. The message goes into status and logs, so it never contains a record's content.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub reason: Reason,
    pub message: String,
}

/// Why a partition's pipeline has no result for a record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProcessError {
    /// The record itself is at fault. The caller follows `spec.onError.refusedRecord`.
    Refused(Failure),
    /// Any record would fail in the same way, so none may be skipped. The caller holds the partition and retries.
    Held(Failure),
    /// A schema is not cached. The caller resolves the lookup, and then processes the same record again.
    Wants(SchemaLookup),
}

impl ProcessError {
    pub(crate) fn refused(reason: Reason, message: impl Into<String>) -> Self {
        Self::Refused(Failure { reason, message: message.into() })
    }
}
