//! Carries over another tool's topic patterns. No I/O.
//!
//! Kampa's patterns never select the internal topics of Confluent and Redpanda, but other tools' patterns do. Such a
//! topic has to be listed by name.

use kampa_crds::{routing::is_legal, selector::Patterns};

use super::{draft::Draft, setting::Setting};

/// The prefix of each vendor's internal topics, and a typical topic to test a pattern against.
const VENDOR_TOPICS: [(&str, &str); 3] =
    [("_schemas", "_schemas"), ("_confluent", "_confluent-metrics"), ("_redpanda", "_redpanda.audit_log")];

/// Whether any of the patterns matches `name`. False if one of them is invalid.
pub fn matches(patterns: &[String], name: &str) -> bool {
    Patterns::compile("", patterns.iter().map(String::as_str)).is_ok_and(|compiled| compiled.matches(name))
}

fn has_vendor_prefix(pattern: &str) -> bool {
    VENDOR_TOPICS.iter().any(|(prefix, _)| pattern.starts_with(prefix))
}

/// Sets `topics.patterns` and `topics.names`. A pattern that spells out one vendor topic becomes a name. Any other
/// pattern that would have selected vendor topics gets a note.
pub fn carry(setting: &Setting<'_>, listed: Vec<String>, exclude: &[String], draft: &mut Draft) {
    let mut names = Vec::new();
    let mut patterns = Vec::new();
    for pattern in listed {
        let unescaped = pattern.replace(r"\.", ".");
        if has_vendor_prefix(&pattern) && unescaped.chars().all(is_legal) {
            names.push(unescaped);
        } else {
            patterns.push(pattern);
        }
    }
    let is_dropped =
        |topic: &str| !names.iter().any(|name| name == topic) && matches(&patterns, topic) && !matches(exclude, topic);
    if patterns.iter().any(|pattern| has_vendor_prefix(pattern))
        || VENDOR_TOPICS.iter().any(|(_, typical)| is_dropped(typical))
    {
        setting.note(
            "Kampa's patterns leave out _schemas, _confluent* and _redpanda*; list such a topic by name to copy it",
        );
    }
    draft.carry("topics.names", setting, Some(names).filter(|names| !names.is_empty()));
    draft.carry("topics.patterns", setting, Some(patterns).filter(|patterns| !patterns.is_empty()));
}
