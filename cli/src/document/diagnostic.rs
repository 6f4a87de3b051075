//! An error or a note about an input file, with its position. No I/O.

use std::fmt;

use serde::Serialize;

use super::node::Node;
use crate::text::escape_controls;

/// An error or a note about an input file. It prints as `file: line N: resource: field: message`, without the parts
/// that are unknown, and sorts in the same order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Diagnostic {
    pub(crate) file: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) line: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) resource: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) field: Option<String>,
    pub(crate) message: String,
}

impl Diagnostic {
    /// A diagnostic about a file as a whole.
    pub(crate) fn in_file(file: &str, message: impl ToString) -> Self {
        Self { file: file.into(), line: None, resource: None, field: None, message: message.to_string() }
    }

    /// A diagnostic about the line on which `node` starts.
    pub(crate) fn at(node: &Node, message: impl ToString) -> Self {
        Self { line: Some(node.line), ..Self::in_file(&node.file, message) }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!("line {line}"));
        let parts = [Some(&self.file), line.as_ref(), self.resource.as_ref(), self.field.as_ref(), Some(&self.message)];
        let text = parts.into_iter().flatten().map(String::as_str).collect::<Vec<_>>().join(": ");
        f.write_str(&escape_controls(&text))
    }
}
