//! What a reader reports about a setting, and how serious that is. No I/O.

use crate::document::diagnostic::Diagnostic;

/// How serious a finding is. For the three in the middle, the command decides whether it is an error or a note; see
/// `ReadMode::is_error`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Never an error.
    Note,
    /// One of brucke's routes is invalid and left out. The other routes can run.
    RouteDiscarded,
    /// A file that a setting names cannot be read.
    MissingFile,
    /// Kampa cannot read the tool's position, so it does not know where to start copying.
    UnknownStart,
    /// Always an error.
    Error,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Finding {
    pub diagnostic: Diagnostic,
    pub severity: Severity,
}
