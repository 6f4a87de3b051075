//! Formats the status of one bridge, as text and as JSON. No I/O.

use console::style;
use kampa::text::escape_controls;
use kampa_crds::{
    condition::{self, CUTOVER_COMPLETE, Health, Phase},
    status::BridgeDetails,
};
use serde_json::{Value, json};

use super::{
    rows::{Row, unreported_partitions},
    sample::Sample,
};
use crate::output::{self, section};

/// `bridge` is one of the bridges in `sample`.
pub fn text(bridge: &BridgeDetails, rows: &[Row], sample: &Sample) -> String {
    let mut text = headline(bridge, sample);
    if let Some(cutover) = condition::find(&bridge.status.conditions, CUTOVER_COMPLETE) {
        text += &format!("Cutover: {}: {}\n", escape_controls(&cutover.reason), escape_controls(&cutover.message));
    }
    if sample.is_stale {
        text += "This status is from before the last edit of the spec, which no operator has seen yet.\n";
    }
    let unreported = unreported_partitions(bridge);
    if unreported > 0 {
        text += &format!("No relay reports on {unreported} of the bridge's partitions, so topic totals are omitted.\n");
    }
    if sample.handovers.contains(&bridge.name) {
        text += "Two relays report the same partition, as happens during a rebalance, so the group table is omitted.\n";
    }
    if !rows.is_empty() {
        let mut columns = vec!["topic", "partition", "position", "lag", "age", "rate", "catchUp", "heldBy"];
        if rows.iter().any(|row| row.describe_offsets().is_some()) {
            columns.push("offsets");
        }
        text += &format!("\n{}", output::table(&columns, &Vec::from_iter(rows.iter().map(Row::cells))));
    }
    let groups = group_rows(bridge);
    if !groups.is_empty() {
        text += &format!("\n{}", output::table(&["group", "partitions", "lag", "ahead", "state"], &groups));
    }
    text + &section(style("Problems").yellow(), bridge.status.problems.iter().map(output::problem))
}

/// The same content as [`text`].
pub fn json(bridge: &BridgeDetails, rows: &[Row], sample: &Sample) -> Value {
    let (topics, partitions): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row.partition.is_none());
    json!({
        "name": bridge.name,
        "conditions": bridge.status.conditions,
        "problems": bridge.status.problems,
        "topics": topics,
        "partitions": partitions,
        "groups": group_rows(bridge),
        "unseenPartitions": unreported_partitions(bridge),
        "stale": sample.is_stale,
        "unconfirmed": sample.is_unconfirmed,
        "handover": sample.handovers.contains(&bridge.name),
    })
}

/// The bridge's name and health, or why its health is not known.
fn headline(bridge: &BridgeDetails, sample: &Sample) -> String {
    let name = style(escape_controls(&bridge.name)).bold();
    match Health::of(&bridge.status.conditions) {
        // The operator may be down too, and then nothing corrects the status.
        Some(Health { phase: Phase::Ready, reason, .. }) if sample.is_unconfirmed => {
            let state = style("Unknown").red();
            format!(
                "{name}: {state}: no relay answers, and the operator's last report was {}\n",
                escape_controls(&reason)
            )
        }
        Some(Health { phase, reason, message }) => {
            let state = style(format!("{phase:?} ({})", escape_controls(&reason)));
            let state = match phase {
                Phase::Ready => state.green(),
                Phase::Stalled => state.red(),
                _ => state.yellow(),
            };
            format!("{name}: {state}: {}\n", escape_controls(&message))
        }
        None if sample.from_relays => format!("{name}: no operator has reported on it yet\n"),
        None => {
            format!("{name}: read from its checkpoints; to see what holds a partition up, ask a relay with --relay\n")
        }
    }
}

/// A row for each consumer group. The state of a group with a problem is that problem's reason.
fn group_rows(bridge: &BridgeDetails) -> Vec<Value> {
    let mut rows = Vec::new();
    for report in &bridge.groups {
        let problem = bridge.status.problems.iter().find(|problem| problem.group.as_ref() == Some(&report.group));
        let state = match problem {
            Some(problem) => problem.reason.as_str(),
            None if report.moved => "Moved",
            None if report.cut_over == report.partitions => "CutOver",
            None => "Followed",
        };
        let mut row = json!(report);
        row["state"] = json!(state);
        rows.push(row);
    }
    rows
}
