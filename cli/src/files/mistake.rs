//! What is wrong with a file, and where.

use std::{fmt, sync::Arc};

use serde::Serialize;

use super::node::Node;
use crate::plain;

/// Something wrong with a file, or worth knowing about it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Mistake {
    pub(crate) file: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) line: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) resource: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) field: Option<String>,
    pub(crate) message: String,
}

impl Mistake {
    pub(crate) fn in_file(file: &str, message: impl ToString) -> Self {
        Self { file: file.into(), line: None, resource: None, field: None, message: message.to_string() }
    }

    pub(crate) fn at(node: &Node, message: impl ToString) -> Self {
        Self { line: Some(node.line), ..Self::in_file(&node.file, message) }
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!("line {line}"));
        let parts = [Some(&self.file), line.as_ref(), self.resource.as_ref(), self.field.as_ref(), Some(&self.message)];
        let line = parts.into_iter().flatten().map(String::as_str).collect::<Vec<_>>().join(": ");
        f.write_str(&plain(&line))
    }
}

/// Where a resource came from.
#[derive(Clone)]
pub struct Origin {
    pub(crate) resource: String,
    pub(crate) source: Source,
}

#[derive(Clone)]
pub(crate) enum Source {
    Document(Arc<Node>),
    /// Where the whole is in another tool's file, and the settings that its fields were made of.
    Settings(Mistake, Vec<(String, Mistake)>),
}

impl Origin {
    pub(crate) fn mistake(&self, field: &str, message: impl ToString) -> Mistake {
        let message = message.to_string();
        match &self.source {
            Source::Document(node) => Mistake {
                line: Some(node.line_of(field)),
                resource: Some(self.resource.clone()),
                field: Some(field.into()),
                ..Mistake::in_file(&node.file, message)
            },
            Source::Settings(whole, fields) => {
                let related = |(own, _): &&(String, Mistake)| field.starts_with(own) || own.starts_with(field);
                let place = fields.iter().rfind(related).map_or(whole, |(_, place)| place);
                Mistake { message: format!("as {field} of {}: {message}", self.resource), ..place.clone() }
            }
        }
    }
}
