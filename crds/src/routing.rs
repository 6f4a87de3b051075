//! The parts of a bridge's spec that choose each record's target topic and partition, and limit the rate. No I/O.

use regex_automata::{meta::Regex, util::interpolate};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    formats::AFFIX_PATTERN,
    limits::{EXPRESSION_LENGTH, PATTERNS},
    selector::{Pattern, PatternError, Patterns},
    units::Size,
};

/// How the name of a target topic is derived from the name of its source topic.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Naming {
    /// Rules that rename topics. The first rule whose pattern matches a source topic gives its new name. A topic that
    /// matches no rule keeps its name.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = PATTERNS))]
    pub rules: Vec<Rule>,
    /// Text to put before each topic name, after the rules have been applied.
    #[schemars(length(max = 248), pattern(AFFIX_PATTERN))]
    pub prefix: String,
    /// Text to put after each topic name, after the rules have been applied.
    #[schemars(length(max = 248), pattern(AFFIX_PATTERN))]
    pub suffix: String,
}

/// One rule for renaming topics.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Rule {
    /// A regular expression that must match the whole name of a source topic.
    pub pattern: Pattern,
    /// The new name. `$1` and `${name}` stand for the pattern's capture groups.
    #[schemars(length(min = 1, max = 1024))]
    pub to: String,
}

/// A [`Naming`] whose patterns are compiled, and that gives the target name of any source topic.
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

/// Checks a rule's `to` for illegal characters, and for capture groups that the pattern lacks. Such a group would
/// silently be replaced by nothing.
fn check_template(regex: &Regex, template: &str) -> Result<(), String> {
    let groups = regex.group_info();
    let pattern = regex_automata::PatternID::ZERO;
    let mut missing_number = None;
    let mut missing_name = None;
    // No group is expanded, so this receives only the template's own characters.
    let mut literal = String::new();
    interpolate::string(
        template,
        |index, _| {
            if missing_number.is_none() && index >= groups.group_len(pattern) {
                missing_number = Some(index.to_string());
            }
        },
        |name| {
            let index = groups.to_index(pattern, name);
            if index.is_none() {
                missing_name = Some(name.to_owned());
            }
            index
        },
        &mut literal,
    );
    match (missing_number.or(missing_name), literal.chars().find(|c| !is_legal(*c))) {
        (Some(group), _) => Err(format!(
            "the pattern has no group {group:?}; add one in parentheses, or write ${{1}} where a letter, a digit or '_' follows"
        )),
        (_, Some(illegal)) => {
            Err(format!("a topic name cannot contain {illegal:?}; use letters, digits, '.', '_' and '-'"))
        }
        (None, None) => Ok(()),
    }
}

/// Whether Kafka allows this character in a topic name.
pub fn is_legal(c: char) -> bool {
    c.is_ascii_alphanumeric() || "._-".contains(c)
}

impl Names {
    /// Whether there is no rule, prefix or suffix, so that every topic keeps its name.
    pub fn keeps_all(&self) -> bool {
        self.rules.is_empty() && self.prefix.is_empty() && self.suffix.is_empty()
    }

    /// The target name of a source topic. The name may be illegal in Kafka; [`Self::legal`] checks that.
    pub fn of(&self, topic: &str) -> String {
        let apply = |(regex, to): &(Regex, String)| {
            let mut groups = regex.is_match(topic).then(|| regex.create_captures())?;
            regex.captures(topic, &mut groups);
            Some(groups.interpolate_string(topic, to))
        };
        [&self.prefix, self.rules.iter().find_map(apply).as_deref().unwrap_or(topic), &self.suffix].concat()
    }

    /// The target name of a source topic, or a message that says why Kafka does not allow that name.
    pub fn legal(&self, topic: &str) -> Result<String, String> {
        let name = self.of(topic);
        let objection = match name.as_str() {
            _ if name == topic => return Ok(name),
            "" | "." | ".." => "is not a legal topic name",
            "__consumer_offsets" | "__transaction_state" | "__cluster_metadata" | "__share_group_state" => {
                "Kafka keeps for itself"
            }
            _ if name.len() > 249 => "has more than 249 characters",
            _ => return Ok(name),
        };
        Err(format!(
            "spec.naming renames {topic} to {name:?}, which {objection}; change the rule, or leave the topic out"
        ))
    }
}

/// How the target partition of each record is chosen.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "has(self.partition) == (has(self.type) && self.type == 'Fixed')", "message": "give partition if, and only if, type is Fixed"},
    {"rule": "has(self.expression) == (has(self.type) && self.type == 'Expression')", "message": "give expression if, and only if, type is Expression"},
    {"rule": "!has(self.partitions) || !has(self.partition) || self.partition < self.partitions", "message": "partition must be less than partitions, because partitions are numbered from 0; raise partitions"},
    {"rule": "!has(self.partitions) || (has(self.type) && self.type != 'Preserve')", "message": "with type Preserve, a target topic has its source's partition count; remove partitions"},
]))]
pub struct Partitioning {
    /// The partitioner. `Preserve` keeps each record's partition number. `Murmur2` hashes the key as the Java client
    /// does, `Crc32` as librdkafka does, and `Fnv1a` as Sarama does. `BruckeKeyHash`, `BrodHash` and `KaffeMd5` hash it
    /// as brucke, brod and Kaffe do.
    #[serde(rename = "type")]
    pub kind: Partitioner,
    /// With the type `Fixed`, the partition to which every record is written.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 99_999))]
    pub partition: Option<i32>,
    /// With the type `Expression`, a CEL expression that gives a record's partition. Its variable `partitions` is the
    /// target topic's partition count.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = EXPRESSION_LENGTH))]
    pub expression: Option<String>,
    /// The number of partitions with which a target topic is created. The default is the source topic's partition
    /// count.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100_000))]
    pub partitions: Option<i32>,
}

/// The values of [`Partitioning::kind`].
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

/// The highest rate at which all of a bridge's relays together write to the target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.bytesPerSecond) || has(self.recordsPerSecond)",
    "message": "give bytesPerSecond, recordsPerSecond or both",
}]))]
pub struct RateLimit {
    /// The most bytes per second. Batches are counted as they are sent to the target, which is after compression.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kubernetes-validations" = Size::between("1Ki", "1000Gi")))]
    pub bytes_per_second: Option<Size>,
    /// The most records per second. Only records that are written count, so those that the filter leaves out do not.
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
