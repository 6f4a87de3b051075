//! Which topics a flow copies, and what its replication policy calls them.

use serde_json::json;

use super::{Flow, is_on};
use crate::foreign::{draft::Draft, java, patterns};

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
    let mut patterns = Vec::from_iter(java::list(&included).unwrap_or(vec![".*"]).into_iter().map(String::from));
    let selects_any = !patterns.is_empty();
    let mut exclude =
        Vec::from_iter(java::list(&excluded).unwrap_or(vec![r".*\.replica"]).into_iter().map(String::from));
    let copies_heartbeats = is_on(mirror, "heartbeats.replication", true) && has_heartbeats;
    if copies_heartbeats && !patterns::matches(&patterns, "heartbeats") {
        patterns.push(format!("(.*{dot})?heartbeats"));
    }
    patterns::carry(&included, patterns, &exclude, draft);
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
    draft.carry("topics.exclude", &excluded, Some(exclude));
    (policy, selects_any)
}
