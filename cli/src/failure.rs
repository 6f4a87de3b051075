//! Why a command did not succeed, which decides its exit code.

use kampa::files::Mistake;
use kampa_crds::Reason;
use kampa_operator::LookupError;
use kampa_relay::Problem;

/// Each line is one thing that is wrong.
pub enum Failure {
    Failed(Vec<String>),
    BadInput(Vec<String>),
}

impl Failure {
    pub fn failed(error: impl ToString) -> Self {
        Self::Failed(vec![error.to_string()])
    }

    pub fn bad(error: impl ToString) -> Self {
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

impl From<Vec<Mistake>> for Failure {
    fn from(mistakes: Vec<Mistake>) -> Self {
        Self::BadInput(mistakes.iter().map(Mistake::to_string).collect())
    }
}

impl From<LookupError> for Failure {
    fn from(error: LookupError) -> Self {
        match error {
            LookupError::Unreachable(_) | LookupError::Forbidden(_) | LookupError::Silent(_) => Self::failed(error),
            _ => Self::bad(error),
        }
    }
}
