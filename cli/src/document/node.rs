//! A parsed document that keeps the order of its keys and the line of each value. No I/O.

use std::sync::Arc;

use serde_json::Value;

/// One value of a document, with its position.
#[derive(Clone, Debug)]
pub struct Node {
    pub file: Arc<str>,
    /// The line of the value's key, or of the value itself if it has no key.
    pub line: usize,
    pub value: NodeValue,
}

#[derive(Clone, Debug)]
pub enum NodeValue {
    /// The value as YAML reads it, and the text as it was written. A password such as `007` or `no` needs the text,
    /// because YAML reads it as a number or a boolean.
    Scalar(Value, String),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
}

impl Node {
    /// The entries of a mapping. Any other node has none.
    pub fn entries(&self) -> &[(String, Node)] {
        if let NodeValue::Map(entries) = &self.value { entries } else { &[] }
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entries().iter().find(|(name, _)| name == key).map(|(_, node)| node)
    }

    /// The value of `key`, if that is a string.
    pub fn text(&self, key: &str) -> Option<&str> {
        if let NodeValue::Scalar(Value::String(text), _) = &self.get(key)?.value { Some(text) } else { None }
    }

    pub fn is_null(&self) -> bool {
        matches!(self.value, NodeValue::Scalar(Value::Null, _))
    }

    pub fn to_json(&self) -> Value {
        match &self.value {
            NodeValue::Scalar(value, _) => value.clone(),
            NodeValue::List(items) => items.iter().map(Self::to_json).collect(),
            NodeValue::Map(entries) => entries.iter().map(|(key, node)| (key.clone(), node.to_json())).collect(),
        }
    }

    /// The line of a field such as `spec.topics.names[1]`. For a missing field, the line of its nearest parent.
    pub fn line_of(&self, field: &str) -> usize {
        let field = field.trim_start_matches('.');
        let child = match &self.value {
            NodeValue::Scalar(..) => None,
            NodeValue::List(items) => field
                .strip_prefix('[')
                .and_then(|rest| rest.split_once(']'))
                .and_then(|(index, rest)| Some((items.get(index.parse::<usize>().ok()?)?, rest))),
            // A key can contain dots, so the longest key that matches wins.
            NodeValue::Map(entries) => entries
                .iter()
                .filter_map(|(key, node)| Some((node, field.strip_prefix(key)?)))
                .filter(|(_, rest)| rest.is_empty() || rest.starts_with(['.', '[']))
                .min_by_key(|(_, rest)| rest.len()),
        };
        child.map_or(self.line, |(node, rest)| node.line_of(rest))
    }

    /// Merges `upper` into this document. Mappings are merged key by key; any other value of `upper` replaces this
    /// one's.
    pub fn overlay(&mut self, upper: Self) {
        match (&mut self.value, upper.value) {
            (NodeValue::Map(entries), NodeValue::Map(upper_entries)) => {
                for (key, node) in upper_entries {
                    match entries.iter_mut().find(|(name, _)| *name == key) {
                        Some((_, lower)) => lower.overlay(node),
                        None => entries.push((key, node)),
                    }
                }
            }
            (_, value) => *self = Self { value, ..upper },
        }
    }
}
