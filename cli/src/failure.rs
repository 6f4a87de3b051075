//! Why a command did not succeed, which decides its exit code. No I/O.

use kampa::document::diagnostic::Diagnostic;
use kampa_crds::Reason;
use kampa_operator::LookupError;
use kampa_relay::Problem;

/// Each variant holds the errors to print, one for each line.
pub enum Failure {
    /// Exit code 1: the input was valid, but the command could not do its work, or a check that it ran failed.
    Failed(Vec<String>),
    /// Exit code 2: a flag or a file has to be corrected.
    BadInput(Vec<String>),
}

impl Failure {
    pub fn failed(error: impl ToString) -> Self {
        Self::Failed(vec![error.to_string()])
    }

    pub fn bad_input(error: impl ToString) -> Self {
        Self::BadInput(vec![error.to_string()])
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        match problem.reason {
            Reason::InvalidSpec | Reason::TopicNotFound => Self::BadInput(vec![problem.to_string()]),
            _ => Self::failed(problem),
        }
    }
}

impl From<Vec<Diagnostic>> for Failure {
    fn from(errors: Vec<Diagnostic>) -> Self {
        Self::BadInput(errors.iter().map(Diagnostic::to_string).collect())
    }
}

impl From<LookupError> for Failure {
    fn from(error: LookupError) -> Self {
        match error {
            LookupError::Unreachable(_) | LookupError::Forbidden(_) | LookupError::Silent(_) => Self::failed(error),
            _ => Self::bad_input(error),
        }
    }
}
