//! Names the two clusters of a bridge. No I/O.

use std::sync::Arc;

use kampa_crds::Reason;
use kampa_kafka::Error;

use super::problem::Problem;

/// One of a bridge's two clusters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Source,
    Target,
}

impl Side {
    /// Returns a function for `map_err` that turns an error of this cluster into the problem "cannot `doing`: ...".
    pub(crate) fn failed(self, doing: &str) -> impl Fn(Error) -> Problem + use<> {
        let reason = if self == Self::Source { Reason::SourceUnavailable } else { Reason::TargetUnavailable };
        let doing = doing.to_owned();
        move |error| Problem::failed(reason, &doing, &error)
    }
}

impl std::fmt::Display for Side {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if *self == Self::Source { "source" } else { "target" })
    }
}

/// The cluster IDs that the source and the target report.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClusterIds {
    pub source: Arc<str>,
    pub target: Arc<str>,
}
