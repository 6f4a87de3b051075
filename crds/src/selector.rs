//! Selects topics and consumer groups by name and by pattern, and compiles the spec's patterns within the size limits.
//! No I/O.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
};

use regex_automata::{meta::Regex, nfa::thompson::WhichCaptures, util::syntax};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::{
    formats::TOPIC_NAME_PATTERN,
    limits::{NAMES, PARTITIONS, PATTERN_BYTES, PATTERN_LENGTH, PATTERN_LIST_BYTES, PATTERNS},
};

/// Patterns for topics that belong to Kafka itself or to a replication tool. Only an exact name can select such a
/// topic.
pub const INTERNAL_TOPICS: [&str; 7] = [
    "__.*",
    r"_kampa\..*",
    "_schemas",
    "_confluent.*",
    "_redpanda.*",
    r"mm2-.*\.internal",
    r".*\.checkpoints\.internal",
];

/// Patterns for groups that belong to a tool or to Kampa itself. Only an exact name can select such a group.
pub const INTERNAL_GROUPS: [&str; 3] = ["__.*", r"kampa\..*", "console-consumer-.*"];

/// The CEL rule that keeps a selector from being empty.
pub(crate) fn needs_names_or_patterns() -> serde_json::Value {
    serde_json::json!([{
        "rule": "(has(self.names) && size(self.names) > 0) || (has(self.patterns) && size(self.patterns) > 0)",
        "message": "give at least one of names or patterns",
    }])
}

/// A regular expression that must match a whole name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pattern(pub String);

impl JsonSchema for Pattern {
    fn schema_name() -> Cow<'static, str> {
        "Pattern".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "string",
            "minLength": 1,
            "maxLength": PATTERN_LENGTH,
            // This rule is always true, but its evaluation fails if the pattern does not compile.
            "x-kubernetes-validations": [{
                "rule": "''.matches(self) in [true, false]",
                "message": "give a regular expression in RE2 syntax; '.*' matches anything",
            }],
        })
    }
}

/// Which topics a bridge copies.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[schemars(extend("x-kubernetes-validations" = needs_names_or_patterns()))]
pub struct TopicSelector {
    /// The exact names of topics to copy. The bridge is not Ready while one of these topics does not exist.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = NAMES), inner(length(max = 249), pattern(TOPIC_NAME_PATTERN)))]
    pub names: Vec<String>,
    /// Regular expressions that select topics, and must match the whole name. They never select internal topics, such
    /// as `__consumer_offsets`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = PATTERNS))]
    pub patterns: Vec<Pattern>,
    /// Regular expressions that exclude topics, and must match the whole name. A matching topic is left out even if it
    /// is in `names`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = PATTERNS))]
    pub exclude: Vec<Pattern>,
    /// A map from topic names to partition numbers. Of a topic that is in this map, only the listed partitions are
    /// copied.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = NAMES, "additionalProperties" = {
        "type": "array",
        "minItems": 1,
        "maxItems": PARTITIONS,
        "items": {"type": "integer", "format": "int32", "minimum": 0, "maximum": i32::MAX - 1},
    }))]
    pub partitions: BTreeMap<String, Vec<i32>>,
}

/// A pattern that does not compile.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {message}")]
pub struct PatternError {
    pub field: String,
    pub message: String,
}

/// A list of compiled patterns, each with its original text.
#[derive(Clone, Debug)]
pub struct Patterns(Vec<(String, Regex)>);

impl Patterns {
    /// Compiles a list of patterns. `field` is the list's path in the spec, which errors name.
    pub fn compile<'a>(field: &str, patterns: impl IntoIterator<Item = &'a str>) -> Result<Self, PatternError> {
        Self::build(field, "", patterns, WhichCaptures::Implicit)
    }

    /// Compiles one pattern from each item of the list at `field`. `part` is the name of the item's field that holds
    /// the pattern.
    pub fn of_items<'a>(
        field: &str,
        part: &str,
        patterns: impl Iterator<Item = &'a Pattern>,
    ) -> Result<Self, PatternError> {
        Self::build(field, &format!(".{part}"), patterns.map(|pattern| pattern.0.as_str()), WhichCaptures::Implicit)
    }

    /// Compiles the `pattern` of each item of the list at `field`, and keeps the capture groups.
    pub(crate) fn with_groups<'a>(
        field: &str,
        patterns: impl Iterator<Item = &'a str>,
    ) -> Result<Vec<Regex>, PatternError> {
        let compiled = Self::build(field, ".pattern", patterns, WhichCaptures::All)?;
        Ok(compiled.0.into_iter().map(|(_, regex)| regex).collect())
    }

    fn build<'a>(
        field: &str,
        part: &str,
        patterns: impl IntoIterator<Item = &'a str>,
        captures: WhichCaptures,
    ) -> Result<Self, PatternError> {
        let mut bytes = 0;
        let compile = |(index, pattern): (usize, &str)| {
            let refused = |message| PatternError { field: format!("{field}[{index}]{part}"), message };
            let regex = anchored(pattern, captures).map_err(refused)?;
            bytes += regex.memory_usage();
            if bytes > PATTERN_LIST_BYTES {
                let count = index + 1;
                let limit = PATTERN_LIST_BYTES >> 20;
                return Err(refused(format!(
                    "the first {count} patterns compile to more than {limit} MiB; {SIZE_ADVICE}"
                )));
            }
            Ok((pattern.to_owned(), regex))
        };
        patterns.into_iter().enumerate().map(compile).collect::<Result<_, _>>().map(Self)
    }

    pub fn matches(&self, name: &str) -> bool {
        self.matching(name).next().is_some()
    }

    /// The indexes of the patterns that match `name`.
    pub fn matching(&self, name: &str) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().filter(move |(_, (_, regex))| regex.is_match(name)).map(|(index, _)| index)
    }
}

/// Whether these patterns together compile to at most `bytes`. Only one of them is in memory at a time. One that does
/// not compile counts as nothing.
pub(crate) fn compile_within<'a>(patterns: impl IntoIterator<Item = &'a Pattern>, bytes: usize) -> bool {
    let mut total = 0;
    patterns.into_iter().all(|pattern| {
        total += anchored(&pattern.0, WhichCaptures::All).map_or(0, |regex| regex.memory_usage());
        total <= bytes
    })
}

/// The advice for a pattern that compiles to too much memory.
const SIZE_ADVICE: &str = r"write [a-zA-Z0-9_] instead of \w, which matches the letters of every alphabet, and + instead of a count such as {1,249}";

/// Compiles a pattern so that it matches only whole names, or returns a message that says why it does not compile.
fn anchored(pattern: &str, captures: WhichCaptures) -> Result<Regex, String> {
    let invalid = |error: String| {
        let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
        format!("{pattern:?} is not a regular expression ({cause}); '.*' matches anything")
    };
    // The pattern is first parsed on its own, because one like `a)|(b` would be valid inside the anchors.
    let parse = |text: &str| syntax::parse(text).map_err(|error| invalid(error.to_string()));
    let whole = parse(pattern).and_then(|_| parse(&format!("^(?:{pattern})$")))?;
    // Capture groups are rarely read, so the one-pass engine, which speeds that up, would only waste memory.
    let config = Regex::config().nfa_size_limit(Some(PATTERN_BYTES)).which_captures(captures).onepass(false);
    Regex::builder().configure(config).build_from_hir(&whole).map_err(|error| match error.size_limit() {
        Some(_) => format!("{pattern:?} compiles to more than {} MiB; {SIZE_ADVICE}", PATTERN_BYTES >> 20),
        None => invalid(error.to_string()),
    })
}

/// A compiled selector of topics or of consumer groups.
#[derive(Clone, Debug)]
pub struct Selection {
    names: BTreeSet<String>,
    patterns: Patterns,
    exclude: Patterns,
    internal: Patterns,
}

impl TopicSelector {
    pub fn compile(&self) -> Result<Selection, PatternError> {
        Selection::compile("spec.topics", &self.names, [&self.patterns, &self.exclude], &INTERNAL_TOPICS)
    }
}

impl Selection {
    pub(crate) fn compile(
        field: &str,
        names: &[String],
        [patterns, exclude]: [&[Pattern]; 2],
        internal: &[&str],
    ) -> Result<Self, PatternError> {
        let compile = |list, patterns: &[Pattern]| {
            Patterns::compile(&format!("{field}.{list}"), patterns.iter().map(|pattern| pattern.0.as_str()))
        };
        Ok(Self {
            names: names.iter().cloned().collect(),
            patterns: compile("patterns", patterns)?,
            exclude: compile("exclude", exclude)?,
            internal: Patterns::compile(field, internal.iter().copied())?,
        })
    }

    pub fn selects(&self, name: &str) -> bool {
        let included = self.names.contains(name) || (self.patterns.matches(name) && !self.internal.matches(name));
        included && !self.exclude.matches(name)
    }

    /// Says why a name that the selector's names or patterns match is not selected after all. `field` is the selector's
    /// path in the spec. Returns `None` if the name is selected, or if nothing matches it.
    pub fn objection(&self, field: &str, name: &str) -> Option<String> {
        if !self.names.contains(name) && !self.patterns.matches(name) {
            return None;
        }
        if let Some(index) = self.exclude.matching(name).next() {
            return Some(format!("it matches {field}.exclude[{index}]"));
        }
        (!self.selects(name)).then(|| format!("it is internal, and only {field}.names selects those"))
    }

    pub fn is_internal(&self, name: &str) -> bool {
        self.internal.matches(name)
    }

    pub fn has_name(&self, name: &str) -> bool {
        self.names.contains(name)
    }

    /// The exact names that are not excluded.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(String::as_str).filter(|name| self.selects(name))
    }

    /// The index and the text of each pattern that matches none of the `selected` names.
    pub fn unmatched<'a>(&'a self, selected: &'a [&str]) -> impl Iterator<Item = (usize, &'a str)> {
        (self.patterns.0.iter().enumerate())
            .filter(|(_, (_, regex))| !selected.iter().any(|name| regex.is_match(name)))
            .map(|(index, (text, _))| (index, text.as_str()))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn compile(selector: serde_json::Value) -> Result<Selection, PatternError> {
        serde_json::from_value::<TopicSelector>(selector).unwrap().compile()
    }

    #[test]
    fn patterns_cover_the_whole_name() {
        let selection = compile(json!({"patterns": ["orders|pay.*"]})).unwrap();
        assert!(selection.selects("orders") && selection.selects("payments"));
        assert!(!selection.selects("orders.eu") && !selection.selects("repay"));
    }

    #[test]
    fn only_an_exact_name_selects_an_internal_topic() {
        let selection = compile(json!({"patterns": [".*"], "names": ["_schemas"]})).unwrap();
        assert!(selection.selects("_schemas"));
        assert!(!selection.selects("__consumer_offsets") && !selection.selects("_kampa.default.orders"));
    }

    #[test]
    fn exclude_beats_names_and_patterns() {
        let selection = compile(json!({"patterns": [".*"], "names": ["a.tmp"], "exclude": [r".*\.tmp"]})).unwrap();
        assert!(!selection.selects("a.tmp") && !selection.selects("b.tmp"));
        assert_eq!(selection.names().count(), 0);
    }

    #[test]
    fn a_full_list_of_ordinary_patterns_is_taken() {
        let patterns: Vec<_> = (0..PATTERNS).map(|team| format!(r"team-{team}\.\w+\.(eu|us)-\d+\..*")).collect();
        assert!(compile(json!({"patterns": patterns})).unwrap().selects("team-255.orders.eu-1.v2"));
    }

    #[test]
    fn a_pattern_or_a_list_that_compiles_to_too_much_is_refused_with_the_limit() {
        let refusal = |patterns: Vec<&str>| compile(json!({"patterns": patterns})).unwrap_err().to_string();
        assert!(refusal(vec!["((a{1000}){1000}){1000}"]).contains("compiles to more than 4 MiB"));
        assert!(refusal(vec!["(a{1000}){80}"; PATTERNS]).contains("compile to more than 64 MiB"));
    }

    #[test]
    fn a_pattern_cannot_escape_its_anchors() {
        assert_eq!(compile(json!({"patterns": ["a", "a)|(b"]})).unwrap_err().field, "spec.topics.patterns[1]");
    }
}
