//! Parses YAML, within bounds that a few lines of aliases or brackets cannot get round.

use kampa_crds::limits::{FILE_DEPTH, FILE_DOCUMENTS, FILE_NODES, FILE_TEXT_BYTES};
use serde_json::Value;
use serde_saphyr::{Error, UserMessageFormatter, budget::BudgetBreach};

pub fn documents(text: &str) -> Result<Vec<Value>, String> {
    let options = serde_saphyr::options! {
        // A snippet of the file could show a password.
        with_snippet: false,
        budget: serde_saphyr::budget! {
            max_documents: FILE_DOCUMENTS,
            max_nodes: FILE_NODES,
            max_total_scalar_bytes: FILE_TEXT_BYTES,
            max_depth: FILE_DEPTH,
            // The scanner reads ahead, and its own refusal would come before the one for depth.
            flow_nesting_limit: FILE_NODES,
            // The nodes bound these too.
            max_events: usize::MAX,
            max_aliases: FILE_NODES,
            max_anchors: FILE_NODES,
            max_merge_keys: FILE_NODES,
            enforce_alias_anchor_ratio: false,
        },
    };
    serde_saphyr::from_multiple_with_options(text, options).map_err(|error| {
        excess(&error).unwrap_or_else(|| {
            let cause = error.render_with_formatter(&UserMessageFormatter);
            format!("it is not valid YAML: {cause}{}", pasted(text).unwrap_or_default())
        })
    })
}

/// Points out what copying from a web page or a chat has left in the text.
fn pasted(text: &str) -> Option<String> {
    text.lines().zip(1..).find_map(|(line, number)| match line {
        _ if line.starts_with("```") => Some(format!("; line {number} is a Markdown fence, so remove it")),
        _ if line.contains('\u{a0}') => {
            Some(format!("; line {number} has a no-break space, so type a plain one there"))
        }
        _ => None,
    })
}

/// The limit that the file is past, if that is the error.
fn excess(error: &Error) -> Option<String> {
    let line = error.location().map(|at| format!("by line {}, ", at.line())).unwrap_or_default();
    let expanded =
        |what| format!("{line}it has more than {what} with its aliases expanded; split it, or use fewer aliases");
    Some(match error.original_error() {
        Error::Budget { breach: BudgetBreach::Documents { .. }, .. } => {
            format!("it has more than {FILE_DOCUMENTS} documents; split it")
        }
        Error::Budget { breach: BudgetBreach::Depth { .. }, .. } => {
            format!("{line}it nests more than {FILE_DEPTH} lists and mappings; check its brackets and its indentation")
        }
        Error::Budget {
            breach: BudgetBreach::ScalarBytes { .. } | BudgetBreach::RecordedAnchorBytes { .. }, ..
        } => expanded(format!("{} MiB of text", FILE_TEXT_BYTES >> 20)),
        Error::Budget { breach: BudgetBreach::Nodes { .. } | BudgetBreach::RecordedAnchorEvents { .. }, .. }
        | Error::AliasReplayLimitExceeded { .. } => expanded(format!("{FILE_NODES} keys and values")),
        _ => return None,
    })
}
