//! Gives drafts their names, and makes resources of them.

use kampa_crds::status::config_hash;
use serde_json::{Value, json};

use super::{
    Manner, Options,
    draft::Draft,
    setting::{Gravity, Remark, Setting},
};
use crate::files::{Mistake, Origin, Source};

/// A resource's name has at most 63 characters.
const NAME_LENGTH: usize = 63;

pub struct Converted {
    pub documents: Vec<(Origin, Value)>,
    pub notes: Vec<Mistake>,
    pub mistakes: Vec<Mistake>,
    pub manners: Vec<Manner>,
}

pub struct Conversion<'a> {
    options: &'a Options,
    documents: Vec<(Origin, Value)>,
    /// By namespace and name.
    clusters: Vec<(Option<String>, String, Draft)>,
    /// The lines of `--start-from` that bridges have used.
    taken: Vec<usize>,
    /// That of the resources which are made next.
    pub namespace: Option<String>,
    pub remarks: Vec<Remark>,
    pub manners: Vec<Manner>,
}

fn hash(text: &str) -> String {
    config_hash(text)[..6].into()
}

/// The nearest name that Kubernetes takes. Unless only its case changes, it ends in a hash, so that no two become one.
fn legal(name: &str) -> String {
    let lower = name.to_lowercase();
    let words = lower.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let plain = words.collect::<Vec<_>>().join("-");
    if plain == lower && (1..=NAME_LENGTH - 4).contains(&plain.len()) {
        return plain;
    }
    let start = plain[..plain.len().min(NAME_LENGTH - 11)].trim_end_matches('-');
    format!("{start}-{}", hash(name)).trim_start_matches('-').into()
}

impl<'a> Conversion<'a> {
    pub fn new(options: &'a Options) -> Self {
        let (documents, clusters, taken, remarks, manners) = Default::default();
        Self { options, documents, clusters, taken, namespace: None, remarks, manners }
    }

    fn add(&mut self, [version, kind, name]: [&str; 3], body: (&str, Value), from: &Setting<'_>, draft: &Draft) {
        let mut document = json!({"apiVersion": version, "kind": kind, "metadata": {"name": name}, body.0: body.1});
        if let Some(namespace) = &self.namespace {
            document["metadata"]["namespace"] = namespace.as_str().into();
        }
        let source = Source::Settings(from.spot(""), draft.spots.clone());
        self.documents.push((Origin { resource: format!("{kind} {name}"), source }, document));
    }

    /// Returns its name. One that is like an earlier one of its name is that one, and any other gets a number.
    pub fn cluster(&mut self, name: &str, from: &Setting<'_>, draft: Draft) -> String {
        let first = legal(name);
        let mut name = first.clone();
        for number in 2.. {
            match self.clusters.iter().find(|(namespace, taken, _)| *namespace == self.namespace && *taken == name) {
                Some((.., other)) if (&other.spec, &other.secrets) == (&draft.spec, &draft.secrets) => return name,
                Some(_) => name = format!("{first}-{number}"),
                None => break,
            }
        }
        for (part, keys) in &draft.secrets {
            let secret = format!("{name}-{part}");
            if keys.values().all(Option::is_some) {
                self.add(["v1", "Secret", &secret], ("stringData", json!(keys)), from, &draft);
            } else {
                let keys = Vec::from_iter(keys.keys().map(String::as_str)).join(" and ");
                from.note(&format!(
                    "the Secret {secret} is left out, as a file is not here; create it with {keys} in PEM"
                ));
            }
        }
        self.add(["kampa.dev/v1", "KafkaCluster", &name], ("spec", draft.named(&name)), from, &draft);
        self.clusters.push((self.namespace.clone(), name.clone(), draft));
        name
    }

    /// Returns its name. If the tool's position is not known, `unplaced` says why.
    ///
    /// `work` is what the tool tells this copy from others by. Two files can give one name to copies into one target.
    pub fn bridge(
        &mut self,
        [tool, name, work]: [&str; 3],
        from: &Setting<'_>,
        mut draft: Draft,
        unplaced: Option<&str>,
    ) -> String {
        let name = legal(name);
        // Named without the namespace, so that `kampa run` and the converted resources are one bridge wherever those go.
        let state = format!("kampa.{tool}.{name}.{}", hash(work));
        draft.set("state", json!({"topic": format!("_{state}"), "group": state}));
        let placed = self.options.start_from.as_ref().is_some_and(|start| start.apply(&mut draft, &mut self.taken));
        if let Some(why) = unplaced.filter(|_| !placed) {
            from.remark(Gravity::Unplaced, &format!("{why}; say where the copy starts, with --start-from"));
        }
        let mut spec = Draft {
            spec: json!({"source": {"cluster": ""}, "target": {"cluster": ""}, "topics": {}}),
            ..Draft::default()
        };
        // Only for the order in which it is printed.
        spec.merge(&draft);
        self.add(["kampa.dev/v1", "KafkaBridge", &name], ("spec", spec.spec), from, &draft);
        name
    }

    pub fn finish(mut self) -> Converted {
        let has_bridge = self.documents.iter().any(|(_, document)| document["kind"] == "KafkaBridge");
        self.remarks
            .extend(self.options.start_from.iter().filter(|_| has_bridge).flat_map(|it| it.review(&self.taken)));
        self.remarks.sort();
        self.remarks.dedup();
        let (mut notes, mut mistakes) = (Vec::new(), Vec::new());
        for (remark, gravity) in self.remarks {
            let fatal = self.options.purpose.forbids(gravity) || (gravity == Gravity::Discard && !has_bridge);
            if fatal { &mut mistakes } else { &mut notes }.push(remark);
        }
        Converted { documents: self.documents, notes, mistakes, manners: self.manners }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_never_changes_since_the_state_topic_is_named_after_it() {
        let names = ["orders", "A-to-B", "my_bridge", "my.bridge", "__"].map(legal);
        assert_eq!(names, ["orders", "a-to-b", "my-bridge-984121", "my-bridge-752f98", "9911f4"]);
        assert_eq!(legal(&"x".repeat(300)).len(), 59);
    }
}
