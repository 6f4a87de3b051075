//! The parts of a bridge that say where records go, and how fast.

use regex_automata::{meta::Regex, util::interpolate};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    limits::{EXPRESSION_LENGTH, PATTERNS},
    selector::{Pattern, PatternError, Patterns},
    units::Size,
};

pub(crate) const AFFIX_PATTERN: &str = "^[a-zA-Z0-9._-]*$";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Naming {
    /// The first rule whose pattern matches a source topic gives its new name. One that none matches keeps its own.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = PATTERNS))]
    pub rules: Vec<Rule>,
    /// Put before each name, after the rules.
    #[schemars(length(max = 248), pattern(AFFIX_PATTERN))]
    pub prefix: String,
    /// Put after each name, after the rules.
    #[schemars(length(max = 248), pattern(AFFIX_PATTERN))]
    pub suffix: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Rule {
    /// A regular expression over the whole name.
    pub pattern: Pattern,
    /// The new name. `$1` and `${name}` stand for the pattern's groups.
    #[schemars(length(min = 1, max = 1024))]
    pub to: String,
}

/// [`Naming`], compiled.
#[derive(Clone, Debug, Default)]
pub struct Names {
    rules: Vec<(Regex, String)>,
    prefix: String,
    suffix: String,
}

impl Naming {
    pub fn compile(&self) -> Result<Names, PatternError> {
        let patterns = self.rules.iter().map(|rule| rule.pattern.0.as_str());
        let regexes = Patterns::with_groups("spec.naming.rules", patterns)?;
        let rules: Vec<_> = regexes.into_iter().zip(self.rules.iter().map(|rule| rule.to.clone())).collect();
        for (index, (regex, to)) in rules.iter().enumerate() {
            let field = format!("spec.naming.rules[{index}].to");
            check_template(regex, to).map_err(|message| PatternError { field, message })?;
        }
        Ok(Names { rules, prefix: self.prefix.clone(), suffix: self.suffix.clone() })
    }
}

/// A group that the pattern lacks would be replaced by nothing.
fn check_template(regex: &Regex, template: &str) -> Result<(), String> {
    let (groups, pattern) = (regex.group_info(), regex_automata::PatternID::ZERO);
    let (mut unnumbered, mut unnamed, mut literal) = (None, None, String::new());
    interpolate::string(
        template,
        |index, _| unnumbered = unnumbered.take().or((index >= groups.group_len(pattern)).then(|| index.to_string())),
        |name| groups.to_index(pattern, name).or_else(|| unnamed.replace(name.to_owned()).and(None)),
        &mut literal,
    );
    match (unnumbered.or(unnamed), literal.chars().find(|c| !is_legal(*c))) {
        (Some(group), _) => Err(format!(
            "the pattern has no group {group:?}; add one in parentheses, or write ${{1}} where a letter, a digit or '_' follows"
        )),
        (_, Some(illegal)) => Err(format!("no topic's name has {illegal:?}; use letters, digits, '.', '_' and '-'")),
        (None, None) => Ok(()),
    }
}

/// Whether a topic's name may have this character.
pub fn is_legal(c: char) -> bool {
    c.is_ascii_alphanumeric() || "._-".contains(c)
}

impl Names {
    pub fn keeps_all(&self) -> bool {
        self.rules.is_empty() && self.prefix.is_empty() && self.suffix.is_empty()
    }

    /// A source topic's name on the target. It may be one that Kafka does not take.
    pub fn of(&self, topic: &str) -> String {
        let apply = |(regex, to): &(Regex, String)| {
            let mut groups = regex.is_match(topic).then(|| regex.create_captures())?;
            regex.captures(topic, &mut groups);
            Some(groups.interpolate_string(topic, to))
        };
        [&self.prefix, self.rules.iter().find_map(apply).as_deref().unwrap_or(topic), &self.suffix].concat()
    }

    /// The same, or why no topic can have that name.
    pub fn legal(&self, topic: &str) -> Result<String, String> {
        let name = self.of(topic);
        let flaw = match name.as_str() {
            _ if name == topic => return Ok(name),
            "" | "." | ".." => "is no topic's name",
            "__consumer_offsets" | "__transaction_state" | "__cluster_metadata" | "__share_group_state" => {
                "Kafka keeps for itself"
            }
            _ if name.len() > 249 => "has more than 249 characters",
            _ => return Ok(name),
        };
        Err(format!("spec.naming makes {name:?} of {topic}, which {flaw}; change the rule, or leave the topic out"))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "has(self.partition) == (has(self.type) && self.type == 'Fixed')", "message": "give partition if, and only if, type is Fixed"},
    {"rule": "has(self.expression) == (has(self.type) && self.type == 'Expression')", "message": "give expression if, and only if, type is Expression"},
    {"rule": "!has(self.partitions) || !has(self.partition) || self.partition < self.partitions", "message": "partition is not among the partitions, which count from 0; raise partitions"},
    {"rule": "!has(self.partitions) || (has(self.type) && self.type != 'Preserve')", "message": "with type Preserve a target topic has its source's partitions; remove partitions"},
]))]
pub struct Partitioning {
    /// `Preserve` keeps each record's partition. `Murmur2` hashes the key as Java does, `Crc32` as librdkafka, `Fnv1a`
    /// as Sarama, and `BruckeKeyHash`, `BrodHash` and `KaffeMd5` as those do.
    #[serde(rename = "type")]
    pub kind: Partitioner,
    /// The partition that takes every record.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 99_999))]
    pub partition: Option<i32>,
    /// CEL that gives a record's partition. `partitions` is the target topic's count.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = EXPRESSION_LENGTH))]
    pub expression: Option<String>,
    /// How many partitions a target topic is created with. The default is as many as its source has.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100_000))]
    pub partitions: Option<i32>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Partitioner {
    #[default]
    Preserve,
    Murmur2,
    Crc32,
    Fnv1a,
    BruckeKeyHash,
    BrodHash,
    KaffeMd5,
    RoundRobin,
    Random,
    Fixed,
    Expression,
}

impl Partitioner {
    /// Whether one source partition's records can go to several target partitions.
    pub fn scatters(self) -> bool {
        !matches!(self, Self::Preserve | Self::Fixed)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.bytesPerSecond) || has(self.recordsPerSecond)",
    "message": "give bytesPerSecond, recordsPerSecond or both",
}]))]
pub struct RateLimit {
    /// Of batches as they are sent to the target, so after compression.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kubernetes-validations" = Size::between("1Ki", "1000Gi")))]
    pub bytes_per_second: Option<Size>,
    /// Of records that are written, so after the filter.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 2_000_000_000))]
    pub records_per_second: Option<i32>,
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn compile(naming: Value) -> Result<Names, PatternError> {
        serde_json::from_value::<Naming>(naming).unwrap().compile()
    }

    #[test]
    fn the_first_rule_that_matches_the_whole_name_comes_before_prefix_and_suffix() {
        let rules = json!([
            {"pattern": "team-(?<team>[a-z]+)-(.*)", "to": "${team}_$2"},
            {"pattern": "team-.*|logs", "to": "rest"},
        ]);
        let names = compile(json!({"rules": rules, "prefix": "eu.", "suffix": ".v1"})).unwrap();
        let renamed = ["team-red-orders", "team-7", "logs", "catalogs"].map(|topic| names.of(topic));
        assert_eq!(renamed, ["eu.red_orders.v1", "eu.rest.v1", "eu.rest.v1", "eu.catalogs.v1"]);
    }

    #[test]
    fn a_name_with_a_missing_group_or_an_illegal_character_is_refused() {
        for (to, cause) in [("$2", "no group \"2\""), ("$1_copy", "no group \"1_copy\""), ("a/$1", "'/'")] {
            let refusal = compile(json!({"rules": [{"pattern": "(.*)", "to": to}]})).unwrap_err();
            assert!(refusal.field == "spec.naming.rules[0].to" && refusal.message.contains(cause), "{refusal}");
        }
    }

    #[test]
    fn a_rule_can_yield_a_name_that_kafka_does_not_take() {
        let names = compile(json!({"rules": [{"pattern": "x(.*)", "to": "$1$1"}]})).unwrap();
        let legal = ["x", "x.", &"x".repeat(126), "xa"].map(|topic| names.legal(topic).is_ok());
        assert_eq!(legal, [false, false, false, true]);
    }
}
