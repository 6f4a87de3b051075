//! Finds Kampa's resources among the documents of the input files, validates them, and joins each bridge to its
//! clusters. Hands other tools' files to `import`, and resolves Secrets through `references`.

use kampa_crds::{
    KafkaBridge, KafkaCluster, coherence,
    properties::ClientProperties,
    status::config_hash,
    validation::{self, Violation},
};
use kampa_kafka::{Attachments, ClusterConfig, ResolveError};
use kampa_pipeline::Pipeline;
use kampa_relay::BridgeConfig;
use serde_json::Value;

use super::references::References;
use crate::{
    document::{
        diagnostic::Diagnostic,
        origin::{Origin, Source},
        text_file::TextFile,
    },
    import::{
        importer::{Importer, NumberedDocument},
        options::ImportOptions,
        runtime_settings::RuntimeSettings,
    },
};

const API_VERSION: &str = "kampa.dev/v1";
const KINDS: [&str; 2] = ["KafkaCluster", "KafkaBridge"];

/// The valid resources of a set of input files.
#[derive(Default)]
pub struct Resources {
    pub clusters: Vec<(Origin, KafkaCluster)>,
    pub bridges: Vec<(Origin, KafkaBridge)>,
    /// The resources that were converted from other tools' files, Secrets included. The clusters and bridges among them
    /// are also in the two lists above.
    pub converted: Vec<Value>,
    /// Notes on the settings of those files that have no effect, or that were changed in the conversion.
    pub notes: Vec<Diagnostic>,
    /// The metrics, logging and HTTP settings of each bifrost or brucke file, which no resource can express.
    pub manners: Vec<RuntimeSettings>,
    pub(super) references: References,
    /// The names of the files, for messages.
    files: String,
    /// A hash of the files' content, which identifies this configuration.
    hash: String,
    errors: Vec<Diagnostic>,
}

impl Resources {
    /// Documents of other projects' kinds are skipped, so the user can give a whole folder of manifests.
    pub(super) fn parse(texts: &[TextFile], options: &ImportOptions) -> Result<Self, Vec<Diagnostic>> {
        let mut resources = Self {
            files: texts.iter().map(|text| text.name.as_str()).collect::<Vec<_>>().join(", "),
            hash: config_hash(&texts.iter().map(|text| text.content.as_str()).collect::<String>()),
            ..Self::default()
        };
        let mut importer = Importer::new(options);
        for text in texts {
            match importer.add_file(text) {
                Ok(documents) => {
                    for document in documents {
                        resources.add_written(document);
                    }
                }
                Err(error) => resources.errors.push(error),
            }
        }
        let has_own_resources = !resources.is_empty();
        let converted = importer.convert(has_own_resources);
        resources.errors.extend(converted.errors);
        if resources.errors.is_empty() {
            for (origin, document) in converted.documents {
                resources.converted.push(document.clone());
                resources.add(&origin, document);
            }
        }
        resources.notes = converted.notes;
        resources.manners = converted.runtime_settings;
        if resources.is_empty() {
            let message = format!(
                "found no KafkaCluster or KafkaBridge of apiVersion {API_VERSION}, and no file of bifrost, brucke, K2K \
                 or MirrorMaker 2"
            );
            resources.errors.push(Diagnostic::in_file(&resources.files, message));
        }
        if options.start_from.is_some() && resources.converted.is_empty() && resources.errors.is_empty() {
            let message = "this flag applies only to other tools' files; set spec.startFrom instead";
            resources.errors.push(Diagnostic::in_file("--start-from", message));
        }
        if resources.errors.is_empty() { Ok(resources) } else { Err(resources.errors) }
    }

    /// True until a cluster, a bridge or an error has been found.
    fn is_empty(&self) -> bool {
        self.errors.is_empty() && self.clusters.is_empty() && self.bridges.is_empty()
    }

    /// Adds a document that the user wrote, as opposed to one that was converted.
    fn add_written(&mut self, NumberedDocument { number, node }: NumberedDocument) {
        let resource = match (node.text("kind"), node.get("metadata").and_then(|metadata| metadata.text("name"))) {
            (Some(kind), Some(name)) => format!("{kind} {name}"),
            _ => format!("document {number}"),
        };
        let document = node.to_json();
        self.add(&Origin { resource, source: Source::Document(node.into()) }, document);
    }

    fn add(&mut self, origin: &Origin, document: Value) {
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let version = text(&document["apiVersion"]);
        let kind = text(&document["kind"]);
        let invalid = |field: &str, message: String| Err(vec![Violation { field: field.into(), message }]);
        let outcome = match (version.as_str(), kind.as_str()) {
            (API_VERSION, "KafkaCluster") => self.add_cluster(origin, document),
            (API_VERSION, "KafkaBridge") => self.add_bridge(origin, document),
            (API_VERSION, _) | (_, "") => {
                invalid("kind", format!("give {}, with apiVersion {API_VERSION}", KINDS.join(" or ")))
            }
            // Strimzi also has a KafkaBridge, and other operators have a KafkaCluster. So a document with another
            // apiVersion is an error only if that version mentions Kampa or has no API group.
            (other, kind) if other.contains("kampa") || (KINDS.contains(&kind) && !other.contains('.')) => {
                invalid("apiVersion", format!("give {API_VERSION}"))
            }
            _ => return self.references.add_if_referable(document),
        };
        for violation in outcome.err().unwrap_or_default() {
            self.errors.push(origin.diagnostic(&violation.field, violation.message));
        }
    }

    fn add_cluster(&mut self, origin: &Origin, document: Value) -> Result<(), Vec<Violation>> {
        let cluster = validation::parse_cluster(document)?;
        check_properties("spec.config", &cluster.spec.config)?;
        let name = cluster.metadata.name.as_deref().unwrap_or_default();
        if let Some((first, _)) = self.cluster(namespace_of(&cluster), name) {
            return Err(duplicate_of(first));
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
            return Err(duplicate_of(first));
        }
        self.bridges.push((origin.clone(), bridge));
        Ok(())
    }

    fn cluster(&self, namespace: &str, name: &str) -> Option<&(Origin, KafkaCluster)> {
        self.clusters
            .iter()
            .find(|(_, cluster)| namespace_of(cluster) == namespace && cluster.metadata.name.as_deref() == Some(name))
    }

    /// Joins each bridge to its two clusters, which must be in the files. `connect` gives a cluster's connection
    /// settings, and `replace_source` can stand in for those of a bridge's source that are not to be had.
    fn configs(
        &self,
        replace_source: impl Fn(&KafkaBridge) -> Option<ClusterConfig>,
        connect: impl Fn(&KafkaCluster) -> Result<ClusterConfig, ResolveError>,
    ) -> Result<Vec<BridgeConfig>, Vec<Diagnostic>> {
        let mut configs = Vec::new();
        let mut errors = Vec::new();
        for (origin, bridge) in &self.bridges {
            let side = |field, name| {
                let (cluster_origin, cluster) =
                    self.cluster_of(bridge, name).map_err(|message| origin.diagnostic(field, message))?;
                coherence::check_cluster(bridge, cluster)
                    .map_err(|error| origin.diagnostic(&error.field, error.message))?;
                connect(cluster).map_err(|unusable| cluster_origin.diagnostic(&unusable.field, unusable.message))
            };
            match [
                side("spec.source.cluster", &bridge.spec.source.cluster)
                    .or_else(|error| replace_source(bridge).ok_or(error)),
                side("spec.target.cluster", &bridge.spec.target.cluster),
            ] {
                [Ok(source), Ok(target)] => match BridgeConfig::new(bridge, [source, target], self.hash.clone()) {
                    Ok(config) => configs.push(config),
                    Err(error) => errors.push(origin.diagnostic(&error.field, error.message)),
                },
                sides => errors.extend(sides.into_iter().filter_map(Result::err)),
            }
        }
        if errors.is_empty() { Ok(configs) } else { Err(errors) }
    }

    /// Finds what would keep a bridge from copying, as far as the files can tell.
    ///
    /// Secrets are seldom stored beside the resources, so a reference to an absent object is not an error. It ends the
    /// check of its resource, and the result lists each such field.
    pub fn check(&self) -> Result<Vec<String>, Vec<Diagnostic>> {
        let mut unchecked = Vec::new();
        let mut errors = Vec::new();
        for (origin, cluster) in &self.clusters {
            match self.connection(cluster) {
                Ok(_) => {}
                Err(unusable) if unusable.is_not_found() => {
                    unchecked.push(format!("{}: {}", origin.resource, unusable.field))
                }
                Err(unusable) => errors.push(origin.diagnostic(&unusable.field, unusable.message)),
            }
        }
        for (origin, bridge) in &self.bridges {
            match self.references.attachments(bridge).map(|attachments| Pipeline::check(&bridge.spec, &attachments)) {
                Ok(Ok(_)) => {}
                Ok(Err(violation)) => errors.push(origin.diagnostic(&violation.field, violation.message)),
                Err(unusable) if unusable.is_not_found() => {
                    unchecked.push(format!("{}: {}", origin.resource, unusable.field))
                }
                Err(unusable) => errors.push(origin.diagnostic(&unusable.field, unusable.message)),
            }
        }
        // Files with no cluster at all are valid, because their bridges may use clusters that are declared elsewhere.
        if !self.clusters.is_empty() {
            let without_secrets = |cluster: &KafkaCluster| {
                Ok(ClusterConfig::plaintext(&cluster.spec.bootstrap_servers).with_properties(&cluster.spec.config))
            };
            let configs = self.configs(without_source_for_failover, without_secrets)?;
            for ((origin, _), config) in self.bridges.iter().zip(configs) {
                if let Err(problem) = config.check_lane() {
                    errors.push(origin.diagnostic("spec.tuning.lane", problem.message));
                }
            }
        }
        if errors.is_empty() { Ok(unchecked) } else { Err(errors) }
    }

    /// The bridges to run in one process. There must be at least one, and their names must differ even across
    /// namespaces, because metrics are labelled by name alone.
    pub fn runnable(&self) -> Result<Vec<BridgeConfig>, Vec<Diagnostic>> {
        for (index, (origin, bridge)) in self.bridges.iter().enumerate() {
            if self.bridges[..index].iter().any(|(_, other)| other.metadata.name == bridge.metadata.name) {
                return Err(vec![origin.diagnostic(
                    "metadata.name",
                    "a bridge in another namespace has this name too; run the two in separate processes",
                )]);
            }
        }
        if self.bridges.is_empty() {
            return Err(vec![Diagnostic::in_file(
                &self.files,
                "found no KafkaBridge; add the file that has it with -f",
            )]);
        }
        let configs = self.configs(without_source_for_failover, |cluster| self.connection(cluster))?;
        let mut runnable = Vec::new();
        for ((origin, bridge), config) in self.bridges.iter().zip(configs) {
            let attachments = self
                .references
                .attachments(bridge)
                .map_err(|error| vec![origin.diagnostic(&error.field, error.message)])?;
            runnable.push(
                config.attach(&attachments).map_err(|error| vec![origin.diagnostic(&error.field, error.message)])?,
            );
        }
        Ok(runnable)
    }

    /// What is wrong with the sources that [`Self::runnable`] does without, since their bridges are failing over.
    pub fn unusable_sources(&self) -> Vec<Diagnostic> {
        self.configs(|_| None, |cluster| self.connection(cluster)).err().unwrap_or_default()
    }

    fn connection(&self, cluster: &KafkaCluster) -> Result<ClusterConfig, ResolveError> {
        self.references.connection(namespace_of(cluster), cluster)
    }

    /// The cluster that a bridge names. The error suggests a similar name if there is one.
    fn cluster_of(&self, bridge: &KafkaBridge, name: &str) -> Result<&(Origin, KafkaCluster), String> {
        let namespace = bridge.namespace_or_default();
        self.cluster(namespace, name).ok_or_else(|| {
            let neighbours = self.clusters.iter().filter(|(_, cluster)| namespace_of(cluster) == namespace);
            let fix =
                match validation::nearest(name, neighbours.filter_map(|(_, cluster)| cluster.metadata.name.as_deref()))
                {
                    Some(meant) => format!("did you mean {meant}?"),
                    None => "add it, or give the file that has it with -f".into(),
                };
            format!("the files have no KafkaCluster {name} in namespace {namespace}; {fix}")
        })
    }
}

fn without_source_for_failover(bridge: &KafkaBridge) -> Option<ClusterConfig> {
    bridge.spec.is_failing_over().then(ClusterConfig::unresolved)
}

fn namespace_of(cluster: &KafkaCluster) -> &str {
    cluster.metadata.namespace.as_deref().unwrap_or("default")
}

fn duplicate_of(first: &Origin) -> Vec<Violation> {
    vec![Violation {
        field: "metadata.name".into(),
        message: format!("it is also in {}; rename or remove one", first.diagnostic("", "").file),
    }]
}

fn check_properties(field: &str, properties: &ClientProperties) -> Result<(), Vec<Violation>> {
    ClusterConfig::check_properties(properties)
        .map_err(|error| vec![Violation { field: field.into(), message: error.message }])
}
