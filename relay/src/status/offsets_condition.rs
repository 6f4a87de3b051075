//! Decides the condition `OffsetsIdentical`, from this relay's partitions. It does no I/O.

use kampa_crds::{
    Reason, condition,
    condition::{Condition, OFFSETS_IDENTICAL},
};

use crate::{
    model::{alignment::AlignmentState, problem::Problem},
    shard::view::{OffsetsView, PartitionView},
};

/// How many partitions the message names. `kampa status` has them all.
const MAX_NAMED: usize = 3;

/// `is_settled` says whether the relay knows all of its partitions.
pub fn of(partitions: &[PartitionView], problems: &[Problem], is_settled: bool) -> Condition {
    let not_identical =
        |reason: Reason, message: String| condition::new(OFFSETS_IDENTICAL, Some(false), reason, message);
    let is_hold = |problem: &&Problem| matches!(problem.reason, Reason::OffsetMismatch | Reason::GapUnfillable);
    if let Some(problem) = problems.iter().find(is_hold) {
        return not_identical(problem.reason, problem.to_string());
    }
    let selected: Vec<(&PartitionView, OffsetsView)> =
        partitions.iter().filter_map(|view| Some((view, view.offsets?))).collect();
    if let Some(message) = describe_padding(&selected) {
        return not_identical(Reason::Padding, message);
    }
    let mut is_known = is_settled;
    for (view, offsets) in selected.iter().filter(|(_, offsets)| !offsets.is_identical) {
        let name = &view.name;
        match offsets.state {
            Some(AlignmentState::Ahead(end)) => {
                let message =
                    format!("{name}: the target ends at offset {end}, which is beyond the copy of the source");
                return not_identical(Reason::OffsetsShifted, message);
            }
            Some(AlignmentState::CopyingHistory(end)) => {
                let message = format!("{name}: its compacted history is being copied, and it is identical from {end}");
                return not_identical(Reason::Behind, message);
            }
            Some(AlignmentState::FillingGap(from)) => {
                return not_identical(Reason::Behind, format!("{name}: the gap from offset {from} on is being filled"));
            }
            _ => is_known = false,
        }
    }
    if !is_known {
        return condition::new(OFFSETS_IDENTICAL, None, Reason::Starting, "some partitions have yet to start");
    }
    let mut message = describe_identical(&selected);
    if let Some(problem) = problems.iter().find(|problem| problem.reason == Reason::OffsetsBeyondEnd) {
        message = format!("{message}; {problem}");
    }
    condition::new(OFFSETS_IDENTICAL, Some(true), Reason::Identical, message)
}

/// The progress of the partitions that are being counted or padded, if any are.
fn describe_padding(selected: &[(&PartitionView, OffsetsView)]) -> Option<String> {
    let mut padded = Vec::new();
    for (view, offsets) in selected {
        if let Some(AlignmentState::Padding { reached, end }) = offsets.state {
            padded.push(format!("{} is padded to offset {reached} of {end}", view.name));
        } else if view.problems.iter().any(|problem| problem.reason == Reason::Padding) {
            padded.push(format!("{} is being counted", view.name));
        }
    }
    (!padded.is_empty()).then(|| list_first(padded))
}

fn describe_identical(selected: &[(&PartitionView, OffsetsView)]) -> String {
    let from = |(view, offsets): &(&PartitionView, OffsetsView)| {
        Some(format!("{} from offset {}", view.name, offsets.identical_from?))
    };
    let identical: Vec<String> = selected.iter().filter_map(from).collect();
    if identical.is_empty() {
        return "spec.offsets.topics selects none of this relay's partitions".into();
    }
    format!("offsets are identical in {}", list_first(identical))
}

fn list_first(mut parts: Vec<String>) -> String {
    let others = parts.len().saturating_sub(MAX_NAMED);
    parts.truncate(MAX_NAMED);
    let listed = parts.join(", ");
    if others == 0 { listed } else { format!("{listed} and {others} more, which `kampa status` lists") }
}
