//! What a partition's pipeline needs to know from the schema registries. Plain data.

use std::{fmt, sync::Arc};

/// A part of a record that can have a schema. It is displayed as in a subject's name: `orders-key`, `orders-value`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RecordPart {
    Key,
    Value,
}

impl fmt::Display for RecordPart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Key => "key",
            Self::Value => "value",
        })
    }
}

/// A topic's name on each cluster.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct TopicNames {
    pub source: Arc<str>,
    pub target: Arc<str>,
}

/// A request for [`SchemaResolver::resolve`](crate::SchemaResolver::resolve).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SchemaLookup {
    pub(crate) topics: TopicNames,
    pub(crate) kind: LookupKind,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum LookupKind {
    /// Checks that the target's registry can take the schemas in the topic's subjects for these parts. A partition asks
    /// this once, before its first record is produced.
    Subjects(Vec<RecordPart>),
    /// Finds the target's ID for one schema.
    Schema {
        part: RecordPart,
        /// The schema's ID in the source's registry.
        id: i32,
        /// Whether the schema must also be parsed, because an expression or a mask reads the payload.
        parse: bool,
    },
}
