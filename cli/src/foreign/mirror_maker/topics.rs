//! Which topics a flow copies, and what its replication policy calls them.

use kampa_crds::selector::Patterns;
use serde_json::json;

use super::{Flow, is_on};
use crate::foreign::{draft::Draft, java};

/// Topics that MirrorMaker's patterns select and Kampa's do not.
const INTERNAL: [&str; 2] = ["_schemas", "_confluent-command"];

pub struct Policy {
    /// What stands between the parts of MirrorMaker's own topics' names.
    internal_separator: String,
}

impl Policy {
    pub fn checkpoints_topic(&self, source: &str) -> String {
        [source, "checkpoints", "internal"].join(&self.internal_separator)
    }
}

/// Returns the policy, and whether the flow selects anything.
pub fn read(flow: &Flow<'_>, has_heartbeats: bool, draft: &mut Draft) -> (Policy, bool) {
    let (Flow { mirror, .. }, [source, target]) = (flow, flow.aliases);
    let (class, known) =
        (mirror.get("replication.policy.class"), ["DefaultReplicationPolicy", "IdentityReplicationPolicy"]);
    java::refuse_class(
        &class,
        &known,
        "write the names as spec.naming, in what `kampa convert` makes of the file without it",
    );
    java::refuse_class(&mirror.get("topic.filter.class"), &["DefaultTopicFilter"], "list the topics in topics");
    let (separator, everywhere) =
        (mirror.get("replication.policy.separator"), "replication.policy.internal.topic.separator");
    let between = separator.text().map_or(".", str::trim);
    let policy = Policy { internal_separator: if is_on(mirror, everywhere, true) { between } else { "." }.into() };
    let [dot, internal, returned] =
        [between, &policy.internal_separator, target].map(|text| regex::escape(text).replace(r"\-", "-"));

    let (included, excluded) = (mirror.get("topics"), mirror.get("topics.exclude").or(mirror.get("topics.blacklist")));
    let listed = java::list(&included).unwrap_or(vec![".*"]);
    let selects_any = !listed.is_empty();
    let (names, patterns): (Vec<&str>, _) = listed.into_iter().partition(|it| INTERNAL.contains(it));
    let mut patterns = Vec::from_iter(patterns.into_iter().map(String::from));
    let mut exclude =
        Vec::from_iter(java::list(&excluded).unwrap_or(vec![r".*\.replica"]).into_iter().map(String::from));
    let matches =
        |list: &[String], name| Patterns::compile("", list.iter().map(String::as_str)).is_ok_and(|it| it.matches(name));
    if !names.contains(&INTERNAL[0]) && matches(&patterns, INTERNAL[0]) && !matches(&exclude, INTERNAL[0]) {
        included
            .note("Kampa's patterns leave out _schemas, _confluent* and _redpanda*; list _schemas by name to copy it");
    }
    if is_on(mirror, "heartbeats.replication", true) && has_heartbeats && !matches(&patterns, "heartbeats") {
        patterns.push(format!("(.*{dot})?heartbeats"));
    }
    exclude.extend([
        format!("mm2.*{internal}internal"),
        format!(".*{internal}checkpoints{internal}internal"),
        r"\..*".into(),
    ]);

    // A topic that has the target's alias in its name has come from there.
    if class.word().is_some_and(|class| class.ends_with(known[1])) {
        draft.set("naming.rules", json!([{"pattern": "(.*heartbeats)", "to": format!("{source}{between}${{1}}")}]));
        exclude.extend((!between.is_empty()).then(|| format!("(.*{dot})?{returned}{dot}.*heartbeats")));
    } else {
        let prefix = format!("{source}{between}");
        draft.carry("naming.prefix", &separator, Some(prefix).filter(|prefix| !prefix.is_empty()));
        exclude.extend((!between.is_empty()).then(|| format!("(.*{dot})?{returned}{dot}.+")));
    }
    draft.carry("topics.names", &included, Some(names).filter(|names| !names.is_empty()));
    draft.carry("topics.patterns", &included, Some(patterns));
    draft.carry("topics.exclude", &excluded, Some(exclude));
    (policy, selects_any)
}
