//! Converts a flow's topic filter and replication policy into the bridge's `topics` and `naming`. No I/O.

use serde_json::json;

use super::flow::{Flow, is_enabled};
use crate::import::{
    draft::Draft,
    java::properties::{list, reject_custom_class},
    patterns,
    setting::Setting,
};

/// How MirrorMaker names the topics that it writes.
pub struct ReplicationPolicy<'a> {
    /// True for IdentityReplicationPolicy, which keeps the names. DefaultReplicationPolicy adds the source's alias.
    is_identity: bool,
    separator_setting: Setting<'a>,
    /// What stands between the alias and the topic's name.
    separator: &'a str,
    /// What stands between the parts of the names of MirrorMaker's internal topics.
    internal_separator: &'a str,
}

impl<'a> ReplicationPolicy<'a> {
    pub fn read(flow: &Flow<'a>) -> Self {
        let connector = &flow.source_connector;
        let class = connector.get("replication.policy.class");
        reject_custom_class(
            &class,
            &["DefaultReplicationPolicy", "IdentityReplicationPolicy"],
            "remove this setting, run `kampa convert`, and describe the names in spec.naming of the result",
        );
        let separator_setting = connector.get("replication.policy.separator");
        let separator = separator_setting.text().map_or(".", str::trim);
        let applies_to_internal = is_enabled(connector, "replication.policy.internal.topic.separator", true);
        Self {
            is_identity: class.trimmed().is_some_and(|class| class.ends_with("IdentityReplicationPolicy")),
            separator_setting,
            separator,
            internal_separator: if applies_to_internal { separator } else { "." },
        }
    }

    pub fn checkpoints_topic(&self, source_alias: &str) -> String {
        [source_alias, "checkpoints", "internal"].join(self.internal_separator)
    }
}

/// Escapes text for a pattern. A hyphen needs no escape there, and is easier to read without one.
fn escape(text: &str) -> String {
    regex::escape(text).replace(r"\-", "-")
}

/// Sets `topics` and `naming`, and returns whether the flow's own filter lists any topic.
pub fn read(flow: &Flow<'_>, policy: &ReplicationPolicy<'_>, emits_heartbeats: bool, draft: &mut Draft) -> bool {
    let connector = &flow.source_connector;
    reject_custom_class(
        &connector.get("topic.filter.class"),
        &["DefaultTopicFilter"],
        "list the topics in the property topics",
    );
    let included = connector.get("topics");
    let excluded = connector.get("topics.exclude").or(connector.get("topics.blacklist"));
    let mut include = Vec::from_iter(list(&included).unwrap_or(vec![".*"]).into_iter().map(String::from));
    let mut exclude = Vec::from_iter(list(&excluded).unwrap_or(vec![r".*\.replica"]).into_iter().map(String::from));
    let selects_any = !include.is_empty();

    // MirrorMaker copies heartbeat topics whatever its filter says.
    let separator = escape(policy.separator);
    let copies_heartbeats = is_enabled(connector, "heartbeats.replication", true) && emits_heartbeats;
    if copies_heartbeats && !patterns::matches(&include, "heartbeats") {
        include.push(format!("(.*{separator})?heartbeats"));
    }
    patterns::carry(&included, include, &exclude, draft);

    // MirrorMaker never copies its internal topics.
    let internal = escape(policy.internal_separator);
    exclude.push(format!("mm2.*{internal}internal"));
    exclude.push(format!(".*{internal}checkpoints{internal}internal"));
    exclude.push(r"\..*".into());

    let prefix = format!("{}{}", flow.source.alias, policy.separator);
    if policy.is_identity {
        // Even the identity policy adds the alias to heartbeat topics.
        draft.set("naming.rules", json!([{"pattern": "(.*heartbeats)", "to": format!("{prefix}${{1}}")}]));
    } else if !prefix.is_empty() {
        draft.carry("naming.prefix", &policy.separator_setting, Some(prefix));
    }
    // A topic with the target's alias in its name was copied from there, and copying it back would make a cycle.
    if !policy.separator.is_empty() {
        let target = escape(flow.target.alias);
        let prefixed_topics = if policy.is_identity { ".*heartbeats" } else { ".+" };
        exclude.push(format!("(.*{separator})?{target}{separator}{prefixed_topics}"));
    }
    draft.carry("topics.exclude", &excluded, Some(exclude));
    selects_any
}
