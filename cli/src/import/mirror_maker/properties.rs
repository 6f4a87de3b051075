//! Reads `mm2.properties`, the file of a dedicated MirrorMaker 2 cluster, into flows. Reads the files and environment
//! variables that its config providers and key stores name.

use std::collections::BTreeMap;

use kampa_crds::validation::nearest;
use regex::{Captures, Regex};

use super::{
    convert::add_flow,
    flow::{Flow, FlowCluster, is_connection_property},
    ignored::IGNORED_PROPERTIES,
};
use crate::{
    document::{
        diagnostic::Diagnostic,
        node::{Node, NodeValue},
    },
    import::{
        conversion::Conversion,
        draft::Draft,
        java::{
            self,
            properties::{Properties, list},
            security,
        },
        setting::{Setting, read_file},
    },
};

/// Every ordered pair of clusters is a possible flow, so the work grows with the square of their number.
const MAX_CLUSTERS: usize = 100;

/// Parses the file, and resolves each `${provider:path:key}` of a config provider (KIP-297).
pub fn parse(file: &str, text: &str, local_access: bool) -> Result<Node, Diagnostic> {
    let mut document = java::properties::parse(file, text)?;
    // The class of each provider, without its package, by the provider's name.
    let classes = BTreeMap::from_iter(document.entries().iter().filter_map(|(key, _)| {
        let name = key.strip_prefix("config.providers.")?.strip_suffix(".class")?;
        Some((name.to_owned(), document.text(key)?.trim().rsplit('.').next()?.to_owned()))
    }));
    let variable = Regex::new(r"\$\{([^}:]*):(?:([^}]*?):)?([^}]*)\}").expect("the pattern is valid");
    let NodeValue::Map(entries) = &mut document.value else { return Ok(document) };
    for (key, node) in entries {
        let NodeValue::Scalar(_, text) = &node.value else { continue };
        let mut error = None;
        let resolve = |found: &Captures<'_>| {
            // Kafka also leaves the variable as it is if no provider has that name.
            let Some(class) = classes.get(&found[1]) else { return found[0].to_owned() };
            let path = found.get(2).map_or("", |path| path.as_str());
            provide(class, path, &found[3], local_access).unwrap_or_else(|why| {
                error = Some(format!("{}: {why}", &found[0]));
                String::new()
            })
        };
        let resolved = variable.replace_all(text, resolve).into_owned();
        if let Some(message) = error {
            return Err(Diagnostic { field: Some(key.clone()), ..Diagnostic::at(node, message) });
        }
        node.value = NodeValue::Scalar(resolved.clone().into(), resolved);
    }
    Ok(document)
}

/// The value that Kafka's config provider of this `class` would return.
fn provide(class: &str, path: &str, key: &str, local_access: bool) -> Result<String, String> {
    let read = |path: &str| -> Result<String, String> {
        let bytes = read_file(path.as_ref(), local_access).map_err(|error| format!("cannot read {path}: {error}"))?;
        Ok(String::from_utf8(bytes).unwrap_or_else(|error| encoding_rs::mem::decode_latin1(error.as_bytes()).into()))
    };
    match class {
        "EnvVarConfigProvider" => {
            let value = if local_access { std::env::var(key).ok() } else { None };
            value.ok_or("the variable is not set; set it".into())
        }
        "DirectoryConfigProvider" => read(&format!("{path}/{key}")),
        "FileConfigProvider" => {
            let properties = java::properties::parse(path, &read(path)?).map_err(|error| error.to_string())?;
            properties.text(key).map(String::from).ok_or("the file has no such key; add it".into())
        }
        _ => Err("Kampa has only Kafka's file, directory and environment providers; use one of those".into()),
    }
}

/// A possible flow, with the properties under `SOURCE->TARGET.`.
struct ClusterPair<'a> {
    source: &'a str,
    target: &'a str,
    own: Properties<'a>,
}

impl ClusterPair<'_> {
    fn is_enabled(&self, all: &Properties<'_>) -> bool {
        self.own.get("enabled").boolean().or_else(|| all.get("enabled").boolean()) == Some(true)
    }
}

pub fn read(root: &Setting<'_>, conversion: &mut Conversion<'_>) {
    conversion.namespace = None;
    let all = Properties::of(root);
    let aliases = list(all.get("clusters").required()).unwrap_or_default();
    // `parse` has used the providers already.
    for (_, provider) in all.only(|key| key.starts_with("config.providers")).unhandled() {
        provider.mark_handled();
    }
    if aliases.len() > MAX_CLUSTERS {
        all.get("clusters").invalid(&format!("the list has more than {MAX_CLUSTERS} clusters; split the file"));
        return;
    }
    let mut pairs = Vec::new();
    for source in &aliases {
        for target in aliases.iter().filter(|target| *target != source) {
            pairs.push(ClusterPair { source, target, own: all.under(&format!("{source}->{target}.")) });
        }
    }
    let mut has_flow = false;
    for pair in pairs.iter().filter(|pair| pair.is_enabled(&all)) {
        add_flow(read_flow(&all, pair), conversion);
        has_flow = true;
    }
    report_unhandled(&all, &aliases, &pairs);
    if !has_flow && let (Some(first), Some(last)) = (aliases.first(), aliases.last()) {
        all.get("clusters").invalid(&format!("no flow is enabled; add a line such as {first}->{last}.enabled = true"));
    }
}

/// Reports the properties that no flow has read, from the most specific prefix to the least.
fn report_unhandled(all: &Properties<'_>, aliases: &[&str], pairs: &[ClusterPair<'_>]) {
    for pair in pairs {
        let ClusterPair { source, target, own } = pair;
        if pair.is_enabled(all) {
            own.report_unhandled(IGNORED_PROPERTIES);
            continue;
        }
        // A misspelt `enabled` is why the flow is off, so it is reported as a misspelling.
        let resembles_enabled =
            |key: &str| strsim::damerau_levenshtein(&key[..key.floor_char_boundary(16)], "enabled") <= 2;
        own.only(resembles_enabled).report_unhandled(IGNORED_PROPERTIES);
        for (_, setting) in own.unhandled() {
            setting.ignore(&format!("{source}->{target}.enabled is not true"));
        }
    }
    for alias in aliases {
        all.under(&format!("{alias}.")).report_unhandled(IGNORED_PROPERTIES);
    }
    // What is left of these two forms names a cluster that is not declared.
    for (key, setting) in all.only(|key| key.contains("->") || key.ends_with(".bootstrap.servers")).unhandled() {
        let prefix = key.split('.').next().unwrap_or_default();
        let alias = prefix.split("->").find(|alias| !aliases.contains(alias)).unwrap_or(prefix);
        let hint = nearest(alias, aliases.iter().copied()).map(|meant| format!("; did you mean {meant}?"));
        setting.ignore(&format!("{alias} is not in clusters{}", hint.unwrap_or_default()));
    }
    all.report_unhandled(IGNORED_PROPERTIES);
}

/// Gathers a flow's properties from all the places where MirrorMaker looks for them.
fn read_flow<'a>(all: &Properties<'a>, pair: &ClusterPair<'a>) -> Flow<'a> {
    let own = &pair.own;
    let shared = all.only(is_connection_property);
    let source = all.under(&format!("{}.", pair.source)).with_defaults(&shared);
    let target = all.under(&format!("{}.", pair.target)).with_defaults(&shared);
    let client = |cluster: &Properties<'a>, side: &str, role: &str| {
        cluster
            .clone()
            .with_overrides(&own.under(&format!("{side}.cluster.")))
            .with_overrides(&cluster.under(role))
            .with_overrides(&own.under(role))
            .with_overrides(&own.under(&format!("{side}.{role}")))
    };
    let consumer = client(&source, "source", "consumer.");
    let producer = client(&target, "target", "producer.").with_overrides(&own.under("producer.override."));
    let connectors = own.clone().with_defaults(all);
    let worker = own.clone().with_defaults(&target).with_defaults(all);

    let mut draft = Draft::default();
    draft.carry_text("startFrom.mirrorMaker2.group", &target.get("group.id"));
    let offsets_topic = all.clone().with_defaults(&target).get("offset.storage.topic");
    draft.carry_text("startFrom.mirrorMaker2.offsetsTopic", &offsets_topic);
    let cluster = |client: &Properties<'a>| security::cluster(client, &client.get("bootstrap.servers"));
    Flow {
        name: format!("{}-to-{}", pair.source, pair.target),
        setting: own.get("enabled"),
        source: FlowCluster::new(pair.source, cluster(&consumer)),
        target: FlowCluster::new(pair.target, cluster(&producer)),
        checkpoint_connector: Some(connectors.clone()),
        heartbeat_connector: Some(connectors.clone()),
        source_connector: connectors,
        worker,
        consumer,
        producer,
        draft,
    }
}
