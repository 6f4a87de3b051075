//! Parses YAML and JSON into nodes. Limits on size and depth keep a few lines of aliases or brackets from
//! exhausting the memory or the stack. No I/O.

use std::{fmt, sync::Arc};

use kampa_crds::limits::{FILE_DEPTH, FILE_DOCUMENTS, FILE_NODES, FILE_TEXT_BYTES};
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, SeqAccess, Visitor},
};
use serde_json::Value;
use serde_saphyr::{Error, Spanned, UserMessageFormatter, budget::BudgetBreach};

use super::node::{Node, NodeValue};

/// The documents of `text` as JSON values, or `None` if it is neither YAML nor JSON.
pub fn parse_as_json(text: &str) -> Option<Vec<Value>> {
    Some(parse("", text).ok()?.iter().map(Node::to_json).collect())
}

/// Parses the documents of `text`, and drops the empty ones. The error is a message for the user.
pub(crate) fn parse(file: &str, text: &str) -> Result<Vec<Node>, String> {
    let options = serde_saphyr::options! {
        // A snippet of the file could show a password.
        with_snippet: false,
        budget: serde_saphyr::budget! {
            max_documents: FILE_DOCUMENTS,
            max_nodes: FILE_NODES,
            max_total_scalar_bytes: FILE_TEXT_BYTES,
            max_depth: FILE_DEPTH,
            // The scanner reads ahead, so a lower limit here would fail before `max_depth`, with a worse message.
            flow_nesting_limit: FILE_NODES,
            // The limit on nodes bounds the following counts too.
            max_events: usize::MAX,
            max_aliases: FILE_NODES,
            max_anchors: FILE_NODES,
            max_merge_keys: FILE_NODES,
            enforce_alias_anchor_ratio: false,
        },
    };
    let documents: Vec<Spanned<Parsed>> = serde_saphyr::from_multiple_with_options(text, options).map_err(|error| {
        limit_message(&error).unwrap_or_else(|| {
            let cause = error.render_with_formatter(&UserMessageFormatter);
            format!("the file is not valid YAML: {cause}{}", paste_hint(text).unwrap_or_default())
        })
    })?;
    let file = Arc::from(file);
    Ok(documents.into_iter().map(|document| to_node(document, &file, text)).filter(|node| !node.is_null()).collect())
}

fn to_node(parsed: Spanned<Parsed>, file: &Arc<str>, text: &str) -> Node {
    let value = match parsed.value {
        Parsed::Scalar(Value::String(text)) => NodeValue::Scalar(text.clone().into(), text),
        Parsed::Scalar(value) => {
            let span = parsed.defined.span();
            let range = span
                .byte_offset()
                .zip(span.byte_len())
                .map(|(start, length)| start as usize..(start + length) as usize);
            let written = range.and_then(|range| text.get(range)).map_or_else(|| value.to_string(), String::from);
            NodeValue::Scalar(value, written)
        }
        Parsed::List(items) => NodeValue::List(items.into_iter().map(|item| to_node(item, file, text)).collect()),
        Parsed::Map(entries) => {
            let entry = |(key, value): (Spanned<String>, _)| {
                (key.value, Node { line: key.defined.line() as usize, ..to_node(value, file, text) })
            };
            NodeValue::Map(entries.into_iter().map(entry).collect())
        }
    };
    Node { file: file.clone(), line: parsed.referenced.line() as usize, value }
}

/// A value as the parser delivers it, with the span of each key and item.
enum Parsed {
    Scalar(Value),
    List(Vec<Spanned<Parsed>>),
    Map(Vec<(Spanned<String>, Spanned<Parsed>)>),
}

impl<'de> Deserialize<'de> for Parsed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ParsedVisitor)
    }
}

struct ParsedVisitor;

macro_rules! visit_scalars {
    ($($visit:ident: $kind:ty),*) => {$(
        fn $visit<E>(self, value: $kind) -> Result<Parsed, E> {
            Ok(Parsed::Scalar(value.into()))
        }
    )*};
}

impl<'de> Visitor<'de> for ParsedVisitor {
    type Value = Parsed;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a number, a list or a mapping")
    }

    visit_scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Parsed, E> {
        Ok(Parsed::Scalar(Value::Null))
    }

    fn visit_none<E>(self) -> Result<Parsed, E> {
        Ok(Parsed::Scalar(Value::Null))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Parsed, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>().map(Parsed::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Parsed, A::Error> {
        std::iter::from_fn(|| entries.next_entry().transpose()).collect::<Result<_, _>>().map(Parsed::Map)
    }
}

/// A hint to append to a syntax error, if the text has traces of being pasted from a web page or a chat.
fn paste_hint(text: &str) -> Option<String> {
    for (line, number) in text.lines().zip(1..) {
        if line.starts_with("```") {
            return Some(format!("; line {number} is a Markdown fence, so remove it"));
        }
        if line.contains('\u{a0}') {
            return Some(format!("; line {number} has a no-break space, so replace it with an ordinary space"));
        }
    }
    None
}

/// The message for a file that exceeds one of the limits, or `None` for any other error.
fn limit_message(error: &Error) -> Option<String> {
    let line = error.location().map(|location| format!("by line {}, ", location.line())).unwrap_or_default();
    let expanded =
        |what| format!("{line}the file has more than {what} with its aliases expanded; split it, or use fewer aliases");
    Some(match error.original_error() {
        Error::Budget { breach: BudgetBreach::Documents { .. }, .. } => {
            format!("the file has more than {FILE_DOCUMENTS} documents; split it")
        }
        Error::Budget { breach: BudgetBreach::Depth { .. }, .. } => {
            format!(
                "{line}the file nests more than {FILE_DEPTH} lists and mappings; check its brackets and its indentation"
            )
        }
        Error::Budget {
            breach: BudgetBreach::ScalarBytes { .. } | BudgetBreach::RecordedAnchorBytes { .. }, ..
        } => expanded(format!("{} MiB of text", FILE_TEXT_BYTES >> 20)),
        Error::Budget { breach: BudgetBreach::Nodes { .. } | BudgetBreach::RecordedAnchorEvents { .. }, .. }
        | Error::AliasReplayLimitExceeded { .. } => expanded(format!("{FILE_NODES} keys and values")),
        _ => return None,
    })
}
