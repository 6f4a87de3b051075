//! A document as it was written: in its order, and with its lines.

use std::sync::Arc;

use serde_json::Value;

#[derive(Clone, Debug)]
pub struct Node {
    pub file: Arc<str>,
    /// That of its key, if it has one.
    pub line: usize,
    pub shape: Shape,
}

#[derive(Clone, Debug)]
pub enum Shape {
    /// What YAML makes of it, and its text. A password such as `007` or `no` is not what YAML makes of it.
    Scalar(Value, String),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
}

impl Node {
    pub fn entries(&self) -> &[(String, Node)] {
        if let Shape::Map(entries) = &self.shape { entries } else { &[] }
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entries().iter().find(|(name, _)| name == key).map(|(_, node)| node)
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        if let Shape::Scalar(Value::String(text), _) = &self.get(key)?.shape { Some(text) } else { None }
    }

    pub fn is_null(&self) -> bool {
        matches!(self.shape, Shape::Scalar(Value::Null, _))
    }

    pub fn to_json(&self) -> Value {
        match &self.shape {
            Shape::Scalar(value, _) => value.clone(),
            Shape::List(items) => items.iter().map(Self::to_json).collect(),
            Shape::Map(entries) => entries.iter().map(|(key, node)| (key.clone(), node.to_json())).collect(),
        }
    }

    /// The line of a field such as `spec.topics.names[1]`, or of as much of it as there is.
    pub fn line_of(&self, field: &str) -> usize {
        let field = field.trim_start_matches('.');
        let inner = match &self.shape {
            Shape::Scalar(..) => None,
            Shape::List(items) => (field.strip_prefix('[').and_then(|rest| rest.split_once(']')))
                .and_then(|(index, rest)| Some((items.get(index.parse::<usize>().ok()?)?, rest))),
            Shape::Map(entries) => (entries.iter().filter_map(|(key, node)| Some((node, field.strip_prefix(key)?))))
                .filter(|(_, rest)| rest.is_empty() || rest.starts_with(['.', '[']))
                .min_by_key(|(_, rest)| rest.len()),
        };
        inner.map_or(self.line, |(node, rest)| node.line_of(rest))
    }

    /// Lays another document over this one. Mappings are merged, and anything else is replaced.
    pub fn overlay(&mut self, upper: Self) {
        match (&mut self.shape, upper.shape) {
            (Shape::Map(entries), Shape::Map(more)) => {
                for (key, node) in more {
                    match entries.iter_mut().find(|(name, _)| *name == key) {
                        Some((_, lower)) => lower.overlay(node),
                        None => entries.push((key, node)),
                    }
                }
            }
            (_, shape) => *self = Self { shape, ..upper },
        }
    }
}
