//! The error that both the schema checks and the coherence checks report. No I/O.

use crate::selector::PatternError;

/// One thing that is wrong with a document.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {message}")]
pub struct Violation {
    /// The path of the field, such as `spec.topics.names[0]`.
    pub field: String,
    /// What is wrong with the field, and how to fix it.
    pub message: String,
}

impl Violation {
    pub(crate) fn new(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self { field: field.into(), message: message.into() }
    }
}

impl From<PatternError> for Violation {
    fn from(error: PatternError) -> Self {
        Self { field: error.field, message: error.message }
    }
}
