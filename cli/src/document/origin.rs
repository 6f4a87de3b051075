//! Where a resource came from, so that an error in one of its fields can point to a line of the input. No I/O.

use std::sync::Arc;

use super::{diagnostic::Diagnostic, node::Node};

/// Where a resource came from.
#[derive(Clone)]
pub struct Origin {
    /// How messages name the resource, such as `KafkaBridge orders`.
    pub(crate) resource: String,
    pub(crate) source: Source,
}

#[derive(Clone)]
pub(crate) enum Source {
    /// The user wrote the resource, as this document.
    Document(Arc<Node>),
    /// The resource was converted from another tool's file.
    Imported {
        /// The part of that file that became the resource.
        location: Diagnostic,
        fields: Vec<FieldLocation>,
    },
}

/// The setting in another tool's file from which one field of a resource was made.
#[derive(Clone, Debug)]
pub(crate) struct FieldLocation {
    /// A path such as `spec.target.acks`.
    pub field: String,
    /// The position of the setting, with an empty message.
    pub location: Diagnostic,
}

impl Origin {
    /// A diagnostic about `field` of the resource, at the line that the user has to edit.
    pub(crate) fn diagnostic(&self, field: &str, message: impl ToString) -> Diagnostic {
        let message = message.to_string();
        match &self.source {
            Source::Document(node) => Diagnostic {
                line: Some(node.line_of(field)),
                resource: Some(self.resource.clone()),
                field: Some(field.into()),
                ..Diagnostic::in_file(&node.file, message)
            },
            Source::Imported { location, fields } => {
                // The last setting that wrote the field, a parent of it or a child of it.
                let related = fields.iter().rfind(|set| field.starts_with(&set.field) || set.field.starts_with(field));
                let location = related.map_or(location, |set| &set.location);
                Diagnostic { message: format!("as {field} of {}: {message}", self.resource), ..location.clone() }
            }
        }
    }
}
