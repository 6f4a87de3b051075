//! `--start-from`.

use kampa_crds::{selector::TopicSelector, start::StartOffset};
use serde_json::{Value, json};

use super::draft::Draft;
use crate::files::text;

#[derive(Clone, Debug)]
pub enum Start {
    /// A whole `startFrom`.
    Everywhere(Value),
    Offsets(Vec<StartOffset>),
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

    /// Returns whether it has anything to say of this bridge.
    pub fn apply(&self, bridge: &mut Draft) -> bool {
        let mut from = match self {
            Self::Everywhere(from) => from.clone(),
            Self::Offsets(all) => {
                let selector = serde_json::from_value::<TopicSelector>(bridge.spec["topics"].clone());
                // What is wrong with the topics is reported with the bridge.
                let Some(topics) = selector.ok().and_then(|selector| selector.compile().ok()) else { return true };
                let own =
                    Vec::from_iter(all.iter().filter(|it| it.topic.as_ref().is_some_and(|it| topics.selects(it))));
                if own.is_empty() {
                    return false;
                }
                json!({"type": "Offsets", "offsets": own})
            }
        };
        if let Some(former) = bridge.spec["startFrom"].get("formerGroup") {
            from["formerGroup"] = former.clone();
        }
        bridge.set("startFrom", from);
        true
    }
}

/// Reads what `kafka-consumer-groups --reset-offsets --export` writes, also as a spreadsheet saves it.
fn offsets(text: &str) -> Result<Vec<StartOffset>, String> {
    let mut offsets: Vec<StartOffset> = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        let cells = line.split('#').next().unwrap_or_default().split([',', ';', '\t', ' ']);
        let cells = Vec::from_iter(cells.map(|cell| cell.trim().trim_matches('"')).filter(|cell| !cell.is_empty()));
        match cells[..] {
            [] => {}
            [_, partition, _] if offsets.is_empty() && partition.eq_ignore_ascii_case("partition") => {}
            [topic, partition, offset]
                if let (Ok(partition @ 0..), Ok(offset @ 0..)) = (partition.parse(), offset.parse()) =>
            {
                offsets.push(StartOffset { topic: Some(topic.into()), partition: Some(partition), offset });
            }
            _ => return Err(format!("line {number}: give TOPIC,PARTITION,OFFSET, with the first offset to copy")),
        }
    }
    if offsets.is_empty() { Err("the file has no line of TOPIC,PARTITION,OFFSET".into()) } else { Ok(offsets) }
}
