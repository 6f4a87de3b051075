//! Parses `--start-from`, and applies it to converted bridges. Reads the file of `offsets:FILE`.

use std::collections::BTreeMap;

use kampa_crds::{routing::is_legal, selector::TopicSelector};
use serde_json::{Value, json};

use super::{
    draft::Draft,
    finding::{Finding, Severity},
};
use crate::document::{diagnostic::Diagnostic, text_file};

#[derive(Clone, Debug)]
pub enum StartFrom {
    /// One value of `spec.startFrom` for every bridge.
    AllBridges(Value),
    /// Offsets of single partitions. Each bridge takes those of its own topics.
    Offsets(Vec<OffsetLine>),
}

/// One line of `offsets:FILE`.
#[derive(Clone, Debug)]
pub struct OffsetLine {
    number: usize,
    /// The other tool's consumer group, which tells apart two bridges that copy the same topic.
    group: Option<String>,
    topic: String,
    partition: i32,
    offset: i64,
}

impl OffsetLine {
    /// The line as an item of `spec.startFrom.offsets`.
    fn to_json(&self) -> Value {
        json!({"topic": self.topic, "partition": self.partition, "offset": self.offset})
    }
}

impl StartFrom {
    pub fn parse(text: &str) -> Result<Self, String> {
        if let Some(file) = text.strip_prefix("offsets:") {
            let file = text_file::read(file.as_ref()).map_err(|error| error.to_string())?;
            return parse_offsets(&file.content).map(Self::Offsets);
        }
        let start_from = if text.eq_ignore_ascii_case("earliest") {
            json!({"type": "Earliest"})
        } else if text.eq_ignore_ascii_case("latest") {
            json!({"type": "Latest"})
        } else if let Some(group) = text.strip_prefix("group:").filter(|group| !group.is_empty()) {
            json!({"type": "Group", "group": group})
        } else if let Ok(time) = text.parse::<jiff::Timestamp>() {
            json!({"type": "Timestamp", "timestamp": time.to_string()})
        } else {
            return Err("give earliest, latest, a time such as 2026-01-01T00:00:00Z, group:NAME or offsets:FILE".into());
        };
        Ok(Self::AllBridges(start_from))
    }

    /// Replaces the bridge's `startFrom`, and adds the numbers of the lines that it used to `used_lines`. Returns false
    /// if the file of offsets has no line for this bridge.
    pub fn apply(&self, bridge: &mut Draft, used_lines: &mut Vec<usize>) -> bool {
        let original = bridge.spec["startFrom"].clone();
        let mut start_from = match self {
            Self::AllBridges(start_from) => start_from.clone(),
            Self::Offsets(all) => {
                let selector = serde_json::from_value::<TopicSelector>(bridge.spec["topics"].clone());
                // Invalid topics are reported when the bridge is validated, so no second error is added here.
                let Some(topics) = selector.ok().and_then(|selector| selector.compile().ok()) else { return true };
                let is_own = |line: &&OffsetLine| {
                    let is_bridge_group =
                        |group: &String| original["group"] == **group || original["formerGroup"] == **group;
                    topics.selects(&line.topic) && line.group.as_ref().is_none_or(is_bridge_group)
                };
                let own = Vec::from_iter(all.iter().filter(is_own));
                if own.is_empty() {
                    return false;
                }
                used_lines.extend(own.iter().map(|line| line.number));

                json!({"type": "Offsets", "offsets": Vec::from_iter(own.iter().map(|line| line.to_json()))})
            }
        };
        // Wherever the copy starts, the relay must still wait until the other tool has stopped. These fields name its
        // group.
        if let Some(group) = original.get("formerGroup") {
            start_from["formerGroup"] = group.clone();
        }
        for field in ["alias", "group"] {
            if let Some(value) = original["mirrorMaker2"].get(field) {
                start_from["mirrorMaker2"][field] = value.clone();
            }
        }
        bridge.set("startFrom", start_from);
        true
    }

    /// Reports each line that no bridge used, and each that several bridges used, since an offset can be right for only
    /// one.
    pub fn check_usage(&self, used_lines: &[usize]) -> Vec<Finding> {
        let Self::Offsets(lines) = self else { return Vec::new() };
        let mut uses = BTreeMap::new();
        for number in used_lines {
            *uses.entry(number).or_insert(0) += 1;
        }
        let mut findings = Vec::new();
        for OffsetLine { number, topic, .. } in lines {
            let (severity, message) = match uses.get(number) {
                None => (Severity::Note, format!("it has no effect, as it matches no bridge that copies {topic}")),
                Some(1) => continue,
                Some(_) => (
                    Severity::Error,
                    format!("several bridges copy {topic}; begin the line with the group of the bridge that it is for"),
                ),
            };
            let diagnostic = Diagnostic { line: Some(*number), ..Diagnostic::in_file("--start-from", message) };
            findings.push(Finding { diagnostic, severity });
        }
        findings
    }
}

/// Parses the CSV that `kafka-consumer-groups --reset-offsets --export` writes. Also accepts what a spreadsheet makes
/// of it: other separators, quotes and a header row.
fn parse_offsets(text: &str) -> Result<Vec<OffsetLine>, String> {
    const FORM: &str = "TOPIC,PARTITION,OFFSET";
    let mut lines: BTreeMap<_, OffsetLine> = BTreeMap::new();
    for (line, number) in text.replace("\r\n", "\n").split(['\n', '\r']).zip(1..) {
        let cells = line.split('#').next().unwrap_or_default().split([',', ';', '\t', ' ']);
        let cells = Vec::from_iter(cells.map(|cell| cell.trim().trim_matches('"')).filter(|cell| !cell.is_empty()));
        match cells[..] {
            [] => {}
            // A header row.
            [.., partition, _] if lines.is_empty() && partition.eq_ignore_ascii_case("partition") => {}
            [ref group @ .., topic, partition, offset]
                if group.len() <= 1
                    && topic.chars().all(is_legal)
                    && let (Ok(partition @ 0..), Ok(offset @ 0..)) = (partition.parse(), offset.parse()) =>
            {
                let group = group.first().map(|group| (*group).to_owned());
                let line = OffsetLine { number, group: group.clone(), topic: topic.into(), partition, offset };
                if let Some(earlier) = lines.insert((group, topic.to_owned(), partition), line) {
                    return Err(format!("line {number}: line {} is for this partition too; keep one", earlier.number));
                }
            }
            _ => return Err(format!("line {number}: give {FORM} or GROUP,{FORM}, with the first offset to copy")),
        }
    }
    if lines.is_empty() { Err(format!("the file has no line of {FORM}")) } else { Ok(lines.into_values().collect()) }
}
