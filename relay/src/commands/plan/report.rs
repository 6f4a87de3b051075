//! The result of the `plan` command, which is plain data. Its field names are those of the command's JSON output.

use kampa_crds::{condition::Phase, status};
use serde::Serialize;

use crate::model::problem::Problem;

/// What a bridge would do if it started now.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Plan {
    /// The bridge's name.
    pub name: String,
    /// Whether the bridge has run before, and would resume from its checkpoints.
    pub resumes: bool,
    /// Why the bridge would use the lane that its topics show.
    pub lane_reason: String,
    /// The topics that would be copied.
    pub topics: Vec<TopicPlan>,
    /// The consumer groups that would be synced.
    pub groups: Vec<String>,
    /// The source topics that would not be copied, or only in part.
    pub left_out: Vec<LeftOut>,
    /// What would be created or changed on the target.
    pub changes: Vec<String>,
    /// The topics whose records would keep their offsets, with the padding that each needs.
    pub padding: Vec<PaddingPlan>,
    /// How the gaps in those topics would be filled, if the target allows a way.
    pub gaps_filled_by: Option<String>,
    /// The other topics whose copies are known to get other offsets than their originals.
    pub differing_offsets: Vec<DifferingOffsets>,
    /// The operations that the bridge needs and its principals are not allowed.
    pub missing_rights: Vec<MissingRight>,
    /// What would keep the bridge from being Ready.
    pub obstacles: Vec<status::Problem>,
    /// What the bridge would report while it stays Ready.
    pub warnings: Vec<status::Problem>,
    /// What could not be found out.
    pub unchecked: Vec<String>,
}

/// A source topic that would be copied.
#[derive(Debug, Serialize)]
pub struct TopicPlan {
    pub topic: String,
    /// The name of its target topic.
    pub target: String,
    /// How many of its partitions are selected.
    pub partitions: usize,
    /// How many offsets the source holds in those partitions, if all could be read.
    pub offsets: Option<i64>,
    /// The size of those partitions, if the source reports it.
    pub bytes: Option<u64>,
    pub lane: String,
}

/// The padding that a topic needs for `offsets.mode: Identical`.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PaddingPlan {
    pub topic: String,
    /// How many offsets are left to pad, in all of its partitions.
    pub offsets: i64,
    /// Whether fewer may do, as for a compacted topic, whose records only a relay counts.
    pub is_upper_bound: bool,
    /// An estimate of the time that they take one broker.
    pub seconds: u64,
}

/// A topic whose offsets are translated, and differ on the target.
#[derive(Debug, Serialize)]
pub struct DifferingOffsets {
    pub topic: String,
    pub why: String,
}

/// A source topic that would not be copied, or only in part.
#[derive(Debug, Serialize)]
pub struct LeftOut {
    pub topic: String,
    /// The reason, or `None` for a topic that no name or pattern asks for.
    pub why: Option<String>,
    /// Whether the topic is one of Kafka's own or a replicator's, which no pattern selects.
    pub internal: bool,
}

/// An operation that the bridge needs, and that a cluster's ACLs do not allow.
#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct MissingRight {
    /// `source` or `target`.
    pub side: String,
    /// The ACL's resource type, such as `Topic`.
    pub resource: String,
    /// The resource's name, which is empty for the cluster.
    pub name: String,
    /// The ACL's operation, such as `Read`.
    pub operation: String,
}

impl Plan {
    /// Whether nothing was found that would stop records.
    pub fn is_clear(&self) -> bool {
        self.obstacles.is_empty() && self.missing_rights.is_empty()
    }

    /// Adds a problem to the warnings or to the obstacles, by its phase.
    pub(super) fn report(&mut self, problem: &Problem) {
        if problem.phase == Phase::Ready {
            self.warnings.push(problem.into());
        } else {
            self.obstacles.push(problem.into());
        }
    }
}
