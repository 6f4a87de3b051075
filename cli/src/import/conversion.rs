//! Gives the readers' drafts their names, makes resources of them, and sorts the findings into notes and errors. No
//! I/O.

use kampa_crds::status::config_hash;
use serde_json::{Value, json};

use super::{
    draft::Draft,
    finding::{Finding, Severity},
    options::ImportOptions,
    runtime_settings::RuntimeSettings,
    setting::Setting,
};
use crate::document::{
    diagnostic::Diagnostic,
    origin::{Origin, Source},
};

/// The longest name that Kampa's resources can have.
const MAX_NAME_LENGTH: usize = 63;

/// The result of converting all the other tools' files of one input.
pub struct Converted {
    pub documents: Vec<(Origin, Value)>,
    pub notes: Vec<Diagnostic>,
    pub errors: Vec<Diagnostic>,
    pub runtime_settings: Vec<RuntimeSettings>,
}

/// Collects what the readers produce.
pub struct Conversion<'a> {
    options: &'a ImportOptions,
    documents: Vec<(Origin, Value)>,
    clusters: Vec<AddedCluster>,
    /// The line numbers of `--start-from offsets:FILE`, each once for every bridge that used the line.
    used_offset_lines: Vec<usize>,
    /// The namespace of the resources that are added next. Each reader sets it first.
    pub namespace: Option<String>,
    pub findings: Vec<Finding>,
    pub runtime_settings: Vec<RuntimeSettings>,
}

struct AddedCluster {
    namespace: Option<String>,
    name: String,
    draft: Draft,
}

/// What the names of a converted bridge, its state topic and its relays' group are made from. If any part changes,
/// a running bridge loses its checkpoints.
pub struct BridgeIdentity<'a> {
    /// A short name of the tool, such as `mm2`.
    pub tool: &'a str,
    /// The tool's name for the copy.
    pub name: &'a str,
    /// What the tool itself tells this copy from others by, such as its consumer group. Two files can use one name for
    /// different copies into the same target, and those must not share a state topic.
    pub discriminator: &'a str,
}

fn short_hash(text: &str) -> String {
    config_hash(text)[..6].into()
}

/// The nearest name that Kubernetes accepts. If more than the case changes, the result ends in a hash of `name`, so
/// that different names stay different. It leaves room for the number that tells two clusters of one name apart.
fn resource_name(name: &str) -> String {
    let lower = name.to_lowercase();
    let words = lower.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let hyphenated = words.collect::<Vec<_>>().join("-");
    if hyphenated == lower && (1..=MAX_NAME_LENGTH - 4).contains(&hyphenated.len()) {
        return hyphenated;
    }
    let start = hyphenated[..hyphenated.len().min(MAX_NAME_LENGTH - 11)].trim_end_matches('-');
    format!("{start}-{}", short_hash(name)).trim_start_matches('-').into()
}

impl<'a> Conversion<'a> {
    pub fn new(options: &'a ImportOptions) -> Self {
        Self {
            options,
            documents: Vec::new(),
            clusters: Vec::new(),
            used_offset_lines: Vec::new(),
            namespace: None,
            findings: Vec::new(),
            runtime_settings: Vec::new(),
        }
    }

    /// Adds a resource with `content` as its spec or, for a Secret, as its data.
    fn add_resource(&mut self, kind: &str, name: &str, content: Value, from: &Setting<'_>, draft: &Draft) {
        let mut document = match kind {
            "Secret" => json!({"apiVersion": "v1", "kind": kind, "metadata": {"name": name}, "stringData": content}),
            _ => json!({"apiVersion": "kampa.dev/v1", "kind": kind, "metadata": {"name": name}, "spec": content}),
        };
        if let Some(namespace) = &self.namespace {
            document["metadata"]["namespace"] = namespace.as_str().into();
        }
        let source = Source::Imported { location: from.location(), fields: draft.field_locations.clone() };
        self.documents.push((Origin { resource: format!("{kind} {name}"), source }, document));
    }

    /// Adds a KafkaCluster and its Secrets, and returns its name. If the name is taken by an identical cluster, that
    /// one is reused. If it is taken by a different cluster, the name gets a number.
    pub fn add_cluster(&mut self, name: &str, from: &Setting<'_>, draft: Draft) -> String {
        let base_name = resource_name(name);
        let mut name = base_name.clone();
        for number in 2.. {
            match self.clusters.iter().find(|other| other.namespace == self.namespace && other.name == name) {
                Some(other) if other.draft.spec == draft.spec && other.draft.secrets == draft.secrets => return name,
                Some(_) => name = format!("{base_name}-{number}"),
                None => break,
            }
        }
        for (suffix, keys) in &draft.secrets {
            let secret = format!("{name}-{suffix}");
            if keys.values().all(Option::is_some) {
                self.add_resource("Secret", &secret, json!(keys), from, &draft);
            } else {
                let keys = Vec::from_iter(keys.keys().map(String::as_str)).join(" and ");
                from.note(&format!(
                    "the Secret {secret} is left out, as one of its files cannot be read; create it with {keys} in PEM"
                ));
            }
        }
        self.add_resource("KafkaCluster", &name, draft.spec_for(&name), from, &draft);
        self.clusters.push(AddedCluster { namespace: self.namespace.clone(), name: name.clone(), draft });
        name
    }

    /// Adds a KafkaBridge, and returns its name. If Kampa cannot read the tool's position, `why_start_unknown` gives
    /// the reason, and the user is asked for `--start-from`.
    pub fn add_bridge(
        &mut self,
        identity: BridgeIdentity<'_>,
        from: &Setting<'_>,
        mut draft: Draft,
        why_start_unknown: Option<&str>,
    ) -> String {
        let name = resource_name(identity.name);
        // The state's name leaves out the namespace. So `kampa run` on the tool's file and the converted resources
        // share their checkpoints, in whichever namespace those are applied.
        let state = format!("kampa.{}.{name}.{}", identity.tool, short_hash(identity.discriminator));
        draft.set("state", json!({"topic": format!("_{state}"), "group": state}));
        let has_start = match &self.options.start_from {
            Some(start) => start.apply(&mut draft, &mut self.used_offset_lines),
            None => false,
        };
        if !has_start && let Some(why) = why_start_unknown {
            from.report(Severity::UnknownStart, &format!("{why}; say where to start copying, with --start-from"));
        }
        // Merging into this skeleton only makes `kampa convert` print these three fields first.
        let mut ordered = Draft {
            spec: json!({"source": {"cluster": ""}, "target": {"cluster": ""}, "topics": {}}),
            ..Draft::default()
        };
        ordered.merge(&draft);
        self.add_resource("KafkaBridge", &name, ordered.spec, from, &draft);
        name
    }

    pub fn finish(mut self) -> Converted {
        let has_bridge = self.documents.iter().any(|(_, document)| document["kind"] == "KafkaBridge");
        if has_bridge && let Some(start) = &self.options.start_from {
            self.findings.extend(start.check_usage(&self.used_offset_lines));
        }
        self.findings.sort();
        self.findings.dedup();
        let mut notes = Vec::new();
        let mut errors = Vec::new();
        for Finding { diagnostic, severity } in self.findings {
            // A discarded route is an error for every command if no bridge is left.
            if self.options.mode.is_error(severity) || (severity == Severity::RouteDiscarded && !has_bridge) {
                errors.push(diagnostic);
            } else {
                notes.push(diagnostic);
            }
        }
        Converted { documents: self.documents, notes, errors, runtime_settings: self.runtime_settings }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_never_changes_since_the_state_topic_is_named_after_it() {
        let names = ["orders", "A-to-B", "my_bridge", "my.bridge", "__"].map(resource_name);
        assert_eq!(names, ["orders", "a-to-b", "my-bridge-984121", "my-bridge-752f98", "9911f4"]);
        assert_eq!(resource_name(&"x".repeat(300)).len(), 59);
    }
}
