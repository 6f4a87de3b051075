//! Finds Kampa's resources among the documents of some files, and joins each bridge to its clusters.

use kampa_crds::{
    KafkaBridge, KafkaCluster, coherence,
    properties::ClientProperties,
    status::config_hash,
    validation::{self, Violation},
};
use kampa_kafka::{Attachments, Connection, Unusable};
use kampa_pipeline::Pipeline;
use kampa_relay::BridgeConfig;
use serde_json::Value;

use super::{Mistake, Origin, Source, node::Node, references::References, text::Text};
use crate::foreign::{Finds, Manner, Options};

const API_VERSION: &str = "kampa.dev/v1";
const KINDS: [&str; 2] = ["KafkaCluster", "KafkaBridge"];

#[derive(Default)]
pub struct Resources {
    pub clusters: Vec<(Origin, KafkaCluster)>,
    pub bridges: Vec<(Origin, KafkaBridge)>,
    /// What other tools' files have become, Secrets included. They are among the above too.
    pub converted: Vec<Value>,
    /// What those files have that is not carried over as it is.
    pub notes: Vec<Mistake>,
    /// How those tools would show themselves while they run.
    pub manners: Vec<Manner>,
    pub(super) references: References,
    files: String,
    hash: String,
    mistakes: Vec<Mistake>,
}

impl Resources {
    /// Documents of other projects' kinds are passed over, so a folder of manifests can be given whole.
    pub(super) fn parse(texts: &[Text], options: &Options) -> Result<Self, Vec<Mistake>> {
        let mut resources = Self {
            files: texts.iter().map(|text| text.file.as_str()).collect::<Vec<_>>().join(", "),
            hash: config_hash(&texts.iter().map(|text| text.content.as_str()).collect::<String>()),
            ..Self::default()
        };
        let mut finds = Finds::new(options);
        for text in texts {
            match finds.sift(text) {
                Ok(documents) => documents.into_iter().for_each(|(number, node)| resources.add_node(number, node)),
                Err(mistake) => resources.mistakes.push(mistake),
            }
        }
        let is_empty = |it: &Self| it.mistakes.is_empty() && it.clusters.is_empty() && it.bridges.is_empty();
        let converted = finds.convert(is_empty(&resources));
        resources.mistakes.extend(converted.mistakes);
        if resources.mistakes.is_empty() {
            for (origin, document) in converted.documents {
                resources.converted.push(document.clone());
                resources.add(&origin, document);
            }
        }
        (resources.notes, resources.manners) = (converted.notes, converted.manners);
        if is_empty(&resources) {
            let message = format!(
                "found no KafkaCluster or KafkaBridge of apiVersion {API_VERSION}, and no file of bifrost, brucke, K2K \
                 or MirrorMaker 2"
            );
            resources.mistakes.push(Mistake::in_file(&resources.files, message));
        }
        if options.start_from.is_some() && resources.converted.is_empty() && resources.mistakes.is_empty() {
            let message = "it is for other tools' files; set spec.startFrom instead";
            resources.mistakes.push(Mistake::in_file("--start-from", message));
        }
        if resources.mistakes.is_empty() { Ok(resources) } else { Err(resources.mistakes) }
    }

    fn add_node(&mut self, number: usize, node: Node) {
        let resource = match (node.text("kind"), node.get("metadata").and_then(|metadata| metadata.text("name"))) {
            (Some(kind), Some(name)) => format!("{kind} {name}"),
            _ => format!("document {number}"),
        };
        let document = node.to_json();
        self.add(&Origin { resource, source: Source::Document(node.into()) }, document);
    }

    fn add(&mut self, origin: &Origin, document: Value) {
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let (version, kind) = (text(&document["apiVersion"]), text(&document["kind"]));
        let wrong = |field: &str, message: String| Err(vec![Violation { field: field.into(), message }]);
        let outcome = match (version.as_str(), kind.as_str()) {
            (API_VERSION, "KafkaCluster") => self.add_cluster(origin, document),
            (API_VERSION, "KafkaBridge") => self.add_bridge(origin, document),
            (API_VERSION, _) | (_, "") => {
                wrong("kind", format!("give {}, with apiVersion {API_VERSION}", KINDS.join(" or ")))
            }
            // Strimzi has a KafkaBridge too, and other operators a KafkaCluster.
            (other, kind) if other.contains("kampa") || (KINDS.contains(&kind) && !other.contains('.')) => {
                wrong("apiVersion", format!("give {API_VERSION}"))
            }
            _ => return self.references.offer(document),
        };
        let violations = outcome.err().unwrap_or_default();
        self.mistakes
            .extend(violations.into_iter().map(|violation| origin.mistake(&violation.field, violation.message)));
    }

    fn add_cluster(&mut self, origin: &Origin, document: Value) -> Result<(), Vec<Violation>> {
        let cluster = validation::parse_cluster(document)?;
        check_properties("spec.config", &cluster.spec.config)?;
        let name = cluster.metadata.name.as_deref().unwrap_or_default();
        if let Some((first, _)) = self.cluster(namespace(&cluster), name) {
            return Err(twice(first));
        }
        self.clusters.push((origin.clone(), cluster));
        Ok(())
    }

    fn add_bridge(&mut self, origin: &Origin, document: Value) -> Result<(), Vec<Violation>> {
        let bridge = validation::parse_bridge(document)?;
        check_properties("spec.source.config", &bridge.spec.source.config)?;
        check_properties("spec.target.config", &bridge.spec.target.config)?;
        Pipeline::check(&bridge.spec, &Attachments::default()).map_err(|violation| vec![violation])?;
        let same = |other: &KafkaBridge| {
            other.metadata.name == bridge.metadata.name && other.namespace_or_default() == bridge.namespace_or_default()
        };
        if let Some((first, _)) = self.bridges.iter().find(|(_, other)| same(other)) {
            return Err(twice(first));
        }
        self.bridges.push((origin.clone(), bridge));
        Ok(())
    }

    fn cluster(&self, within: &str, name: &str) -> Option<&(Origin, KafkaCluster)> {
        self.clusters.iter().find(|(_, it)| namespace(it) == within && it.metadata.name.as_deref() == Some(name))
    }

    /// Each bridge with its clusters, which must be among the files. `connect` gives a cluster's connection.
    fn configs(
        &self,
        connect: impl Fn(&KafkaCluster) -> Result<Connection, Unusable>,
    ) -> Result<Vec<BridgeConfig>, Vec<Mistake>> {
        let (mut configs, mut mistakes) = (Vec::new(), Vec::new());
        for (origin, bridge) in &self.bridges {
            let side = |field, name| {
                let (declared, cluster) =
                    self.resolve(bridge, name).map_err(|message| origin.mistake(field, message))?;
                coherence::check_cluster(bridge, cluster).map_err(|it| origin.mistake(&it.field, it.message))?;
                connect(cluster).map_err(|unusable| declared.mistake(&unusable.field, unusable.message))
            };
            match [
                side("spec.source.cluster", &bridge.spec.source.cluster),
                side("spec.target.cluster", &bridge.spec.target.cluster),
            ] {
                [Ok(source), Ok(target)] => match BridgeConfig::new(bridge, [source, target], self.hash.clone()) {
                    Ok(config) => configs.push(config),
                    Err(error) => mistakes.push(origin.mistake(&error.field, error.message)),
                },
                sides => mistakes.extend(sides.into_iter().filter_map(Result::err)),
            }
        }
        if mistakes.is_empty() { Ok(configs) } else { Err(mistakes) }
    }

    /// Finds what would keep a bridge from copying, as far as the files can tell. Secrets are seldom kept beside the
    /// resources, so what is absent is no mistake: it returns the field at which that ended the check of each cluster.
    pub fn check(&self) -> Result<Vec<String>, Vec<Mistake>> {
        let (mut unchecked, mut mistakes) = (Vec::new(), Vec::new());
        for (origin, cluster) in &self.clusters {
            match self.references.connection(namespace(cluster), cluster) {
                Ok(_) => {}
                Err(unusable) if unusable.is_absence() => {
                    unchecked.push(format!("{}: {}", origin.resource, unusable.field))
                }
                Err(unusable) => mistakes.push(origin.mistake(&unusable.field, unusable.message)),
            }
        }
        for (origin, bridge) in &self.bridges {
            match self.references.attachments(bridge).map(|attachments| Pipeline::check(&bridge.spec, &attachments)) {
                Ok(checked) => mistakes.extend(checked.err().map(|it| origin.mistake(&it.field, it.message))),
                Err(unusable) if unusable.is_absence() => {
                    unchecked.push(format!("{}: {}", origin.resource, unusable.field))
                }
                Err(unusable) => mistakes.push(origin.mistake(&unusable.field, unusable.message)),
            }
        }
        // Bridges alone may well use clusters that are declared elsewhere.
        if !self.clusters.is_empty() {
            let configs =
                self.configs(|it| Ok(Connection::plaintext(&it.spec.bootstrap_servers).with(&it.spec.config)))?;
            for ((origin, _), config) in self.bridges.iter().zip(configs) {
                mistakes.extend(
                    config.check_lane().err().map(|problem| origin.mistake("spec.tuning.lane", problem.message)),
                );
            }
        }
        if mistakes.is_empty() { Ok(unchecked) } else { Err(mistakes) }
    }

    /// The bridges to run in one process: at least one, and no two that metrics could not tell apart.
    pub fn runnable(&self) -> Result<Vec<BridgeConfig>, Vec<Mistake>> {
        for (index, (origin, bridge)) in self.bridges.iter().enumerate() {
            if self.bridges[..index].iter().any(|(_, other)| other.metadata.name == bridge.metadata.name) {
                return Err(vec![
                    origin.mistake("metadata.name", "another namespace has this name too; run the two apart"),
                ]);
            }
        }
        if self.bridges.is_empty() {
            return Err(vec![Mistake::in_file(&self.files, "found no KafkaBridge; add the file that has it with -f")]);
        }
        let configs = self.configs(|cluster| self.references.connection(namespace(cluster), cluster))?;
        let attach = |((origin, bridge), config): (&(Origin, KafkaBridge), BridgeConfig)| {
            let attachments =
                self.references.attachments(bridge).map_err(|it| vec![origin.mistake(&it.field, it.message)])?;
            config.attach(&attachments).map_err(|it| vec![origin.mistake(&it.field, it.message)])
        };
        self.bridges.iter().zip(configs).map(attach).collect()
    }

    fn resolve(&self, bridge: &KafkaBridge, name: &str) -> Result<&(Origin, KafkaCluster), String> {
        let within = bridge.namespace_or_default();
        self.cluster(within, name).ok_or_else(|| {
            let neighbours = self.clusters.iter().filter(|(_, cluster)| namespace(cluster) == within);
            let fix = match validation::nearest(name, neighbours.filter_map(|(_, it)| it.metadata.name.as_deref())) {
                Some(meant) => format!("did you mean {meant}?"),
                None => "add it, or the file that has it with -f".into(),
            };
            format!("the files have no KafkaCluster {name} in namespace {within}; {fix}")
        })
    }
}

fn namespace(cluster: &KafkaCluster) -> &str {
    cluster.metadata.namespace.as_deref().unwrap_or("default")
}

fn twice(first: &Origin) -> Vec<Violation> {
    vec![Violation {
        field: "metadata.name".into(),
        message: format!("it is also in {}; rename or remove one", first.mistake("", "").file),
    }]
}

fn check_properties(field: &str, properties: &ClientProperties) -> Result<(), Vec<Violation>> {
    Connection::check(properties).map_err(|error| vec![Violation { field: field.into(), message: error.message }])
}
