//! Parses YAML, within bounds that a few lines of aliases or brackets cannot get round.

use std::{fmt, sync::Arc};

use kampa_crds::limits::{FILE_DEPTH, FILE_DOCUMENTS, FILE_NODES, FILE_TEXT_BYTES};
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, SeqAccess, Visitor},
};
use serde_json::Value;
use serde_saphyr::{Error, Spanned, UserMessageFormatter, budget::BudgetBreach};

use super::node::{Node, Shape};

/// The documents that are not empty.
pub fn documents(file: &str, text: &str) -> Result<Vec<Node>, String> {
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
    let documents: Vec<Spanned<Parsed>> = serde_saphyr::from_multiple_with_options(text, options).map_err(|error| {
        excess(&error).unwrap_or_else(|| {
            let cause = error.render_with_formatter(&UserMessageFormatter);
            format!("it is not valid YAML: {cause}{}", pasted(text).unwrap_or_default())
        })
    })?;
    let file = Arc::from(file);
    Ok(documents.into_iter().map(|document| node(document, &file, text)).filter(|node| !node.is_null()).collect())
}

fn node(parsed: Spanned<Parsed>, file: &Arc<str>, text: &str) -> Node {
    let shape = match parsed.value {
        Parsed::Scalar(Value::String(text)) => Shape::Scalar(text.clone().into(), text),
        Parsed::Scalar(value) => {
            let span = parsed.defined.span();
            let range = span.byte_offset().zip(span.byte_len()).map(|(at, length)| at as usize..(at + length) as usize);
            let written = range.and_then(|range| text.get(range)).map_or_else(|| value.to_string(), String::from);
            Shape::Scalar(value, written)
        }
        Parsed::List(items) => Shape::List(items.into_iter().map(|item| node(item, file, text)).collect()),
        Parsed::Map(entries) => {
            let entry = |(key, value): (Spanned<String>, _)| {
                (key.value, Node { line: key.defined.line() as usize, ..node(value, file, text) })
            };
            Shape::Map(entries.into_iter().map(entry).collect())
        }
    };
    Node { file: file.clone(), line: parsed.referenced.line() as usize, shape }
}

enum Parsed {
    Scalar(Value),
    List(Vec<Spanned<Parsed>>),
    Map(Vec<(Spanned<String>, Spanned<Parsed>)>),
}

impl<'de> Deserialize<'de> for Parsed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Any)
    }
}

struct Any;

macro_rules! scalars {
    ($($visit:ident: $kind:ty),*) => {$(
        fn $visit<E>(self, value: $kind) -> Result<Parsed, E> {
            Ok(Parsed::Scalar(value.into()))
        }
    )*};
}

impl<'de> Visitor<'de> for Any {
    type Value = Parsed;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a number, a list or a mapping")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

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
