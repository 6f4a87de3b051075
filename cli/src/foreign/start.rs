//! `--start-from`.

use std::collections::BTreeMap;

use kampa_crds::{routing::is_legal, selector::TopicSelector};
use serde_json::{Value, json};

use super::{
    draft::Draft,
    setting::{Gravity, Remark},
};
use crate::files::{Mistake, text};

#[derive(Clone, Debug)]
pub enum Start {
    /// A whole `startFrom`.
    Everywhere(Value),
    Offsets(Vec<Line>),
}

/// One line of `offsets:FILE`.
#[derive(Clone, Debug)]
pub struct Line {
    number: usize,
    /// The tool's group, which tells two bridges of one topic apart.
    group: Option<String>,
    topic: String,
    partition: i32,
    offset: i64,
}

impl Start {
    pub fn parse(text: &str) -> Result<Self, String> {
        Ok(Self::Everywhere(match text.split_once(':') {
            _ if text.eq_ignore_ascii_case("earliest") => json!({"type": "Earliest"}),
            _ if text.eq_ignore_ascii_case("latest") => json!({"type": "Latest"}),
            Some(("group", group)) if !group.is_empty() => json!({"type": "Group", "group": group}),
            Some(("offsets", file)) => {
                let text = text::read(file.as_ref()).map_err(|mistake| mistake.to_string())?;
                return offsets(&text.content).map(Self::Offsets);
            }
            _ => match text.parse::<jiff::Timestamp>() {
                Ok(time) => json!({"type": "Timestamp", "timestamp": time.to_string()}),
                Err(_) => {
                    return Err(
                        "give earliest, latest, a time such as 2026-01-01T00:00:00Z, group:NAME or offsets:FILE".into(),
                    );
                }
            },
        }))
    }

    /// Returns whether it has anything to say of this bridge. `taken` gets the numbers of the lines that it has used.
    pub fn apply(&self, bridge: &mut Draft, taken: &mut Vec<usize>) -> bool {
        let former = bridge.spec["startFrom"].clone();
        let mut from = match self {
            Self::Everywhere(from) => from.clone(),
            Self::Offsets(all) => {
                let selector = serde_json::from_value::<TopicSelector>(bridge.spec["topics"].clone());
                // What is wrong with the topics is reported with the bridge.
                let Some(topics) = selector.ok().and_then(|selector| selector.compile().ok()) else { return true };
                let is_own = |line: &&Line| {
                    let reads_as = |group: &String| former["group"] == **group || former["formerGroup"] == **group;
                    topics.selects(&line.topic) && line.group.as_ref().is_none_or(reads_as)
                };
                let own = Vec::from_iter(all.iter().filter(is_own));
                if own.is_empty() {
                    return false;
                }
                taken.extend(own.iter().map(|line| line.number));
                let entry = |it: &&Line| json!({"topic": it.topic, "partition": it.partition, "offset": it.offset});
                json!({"type": "Offsets", "offsets": Vec::from_iter(own.iter().map(entry))})
            }
        };
        // The tool must have stopped all the same.
        if let Some(group) = former.get("formerGroup") {
            from["formerGroup"] = group.clone();
        }
        for field in ["alias", "group"] {
            if let Some(value) = former["mirrorMaker2"].get(field) {
                from["mirrorMaker2"][field] = value.clone();
            }
        }
        bridge.set("startFrom", from);
        true
    }

    /// Remarks on each line that was `taken` by no bridge, or by several, of which it can be true for only one.
    pub fn review(&self, taken: &[usize]) -> Vec<Remark> {
        let Self::Offsets(lines) = self else { return Vec::new() };
        let mut counts = BTreeMap::new();
        taken.iter().for_each(|number| *counts.entry(number).or_insert(0) += 1);
        let remark = |Line { number, topic, .. }: &Line| {
            let (message, gravity) = match counts.get(number) {
                None => (format!("it has no effect, as it is for no bridge that copies {topic}"), Gravity::Note),
                Some(1) => return None,
                Some(_) => (
                    format!("several bridges copy {topic}; begin the line with the group of the one that it is for"),
                    Gravity::Mistake,
                ),
            };
            Some((Mistake { line: Some(*number), ..Mistake::in_file("--start-from", message) }, gravity))
        };
        lines.iter().filter_map(remark).collect()
    }
}

/// Reads what `kafka-consumer-groups --reset-offsets --export` writes, also as a spreadsheet saves it.
fn offsets(text: &str) -> Result<Vec<Line>, String> {
    const FORM: &str = "TOPIC,PARTITION,OFFSET";
    let mut lines: BTreeMap<_, Line> = BTreeMap::new();
    for (line, number) in text.replace("\r\n", "\n").split(['\n', '\r']).zip(1..) {
        let cells = line.split('#').next().unwrap_or_default().split([',', ';', '\t', ' ']);
        let cells = Vec::from_iter(cells.map(|cell| cell.trim().trim_matches('"')).filter(|cell| !cell.is_empty()));
        match cells[..] {
            [] => {}
            [.., partition, _] if lines.is_empty() && partition.eq_ignore_ascii_case("partition") => {}
            [ref group @ .., topic, partition, offset]
                if group.len() <= 1
                    && topic.chars().all(is_legal)
                    && let (Ok(partition @ 0..), Ok(offset @ 0..)) = (partition.parse(), offset.parse()) =>
            {
                let group = group.first().map(|it| (*it).to_owned());
                let line = Line { number, group: group.clone(), topic: topic.into(), partition, offset };
                if let Some(earlier) = lines.insert((group, topic.to_owned(), partition), line) {
                    return Err(format!("line {number}: line {} is for this partition too; keep one", earlier.number));
                }
            }
            _ => return Err(format!("line {number}: give {FORM} or GROUP,{FORM}, with the first offset to copy")),
        }
    }
    if lines.is_empty() { Err(format!("the file has no line of {FORM}")) } else { Ok(lines.into_values().collect()) }
}
