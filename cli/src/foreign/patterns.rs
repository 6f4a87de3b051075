//! Another tool's topic patterns, which also select the vendors' own topics that Kampa's leave out.

use kampa_crds::{routing::is_legal, selector::Patterns};

use super::{Setting, draft::Draft};

/// How the names of those topics begin, each with the rest of a typical one.
const VENDORS: [(&str, &str); 3] = [("_schemas", ""), ("_confluent", "-metrics"), ("_redpanda", ".audit_log")];

pub fn matches(patterns: &[String], name: &str) -> bool {
    Patterns::compile("", patterns.iter().map(String::as_str)).is_ok_and(|it| it.matches(name))
}

/// A pattern that spells out one such topic becomes a name. Any other that reaches them is remarked on.
pub fn carry(at: &Setting<'_>, listed: Vec<String>, exclude: &[String], draft: &mut Draft) {
    let is_vendors = |text: &str| VENDORS.iter().any(|(start, _)| text.starts_with(start));
    let spelt = |pattern: &String| pattern.replace(r"\.", ".");
    let (names, patterns): (Vec<_>, Vec<_>) =
        listed.into_iter().partition(|it| is_vendors(it) && spelt(it).chars().all(is_legal));
    let names = Vec::from_iter(names.iter().map(spelt));
    let is_lost = |name: String| !names.contains(&name) && matches(&patterns, &name) && !matches(exclude, &name);
    if patterns.iter().any(|it| is_vendors(it)) || VENDORS.iter().any(|(start, rest)| is_lost([*start, rest].concat()))
    {
        at.note(
            "Kampa's patterns leave out _schemas, _confluent* and _redpanda*; list such a topic by name to copy it",
        );
    }
    draft.carry("topics.names", at, Some(names).filter(|names| !names.is_empty()));
    draft.carry("topics.patterns", at, Some(patterns).filter(|patterns| !patterns.is_empty()));
}
