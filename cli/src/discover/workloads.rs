//! Finds the workloads whose settings name a bootstrap address or a topic. Nothing else of a setting's value is kept,
//! since a password may stand beside them.

use std::collections::BTreeSet;

use kampa_crds::validation::is_address;
use serde_json::{Value, json};

use super::{are_together, identity, items, strimzi::Kafka};

/// What may stand before an address of Kafka's.
const SCHEMES: [&str; 6] = ["kafka", "kafka+ssl", "plaintext", "sasl_plaintext", "sasl_ssl", "ssl"];

#[derive(Default)]
pub struct Workload {
    /// With its kind.
    name: String,
    pub namespace: String,
    /// The addresses in each setting that has any.
    pub addresses: Vec<Vec<String>>,
    pub topics: BTreeSet<String>,
    /// Where the addresses are set.
    settings: BTreeSet<String>,
}

struct Setting<'a> {
    key: &'a str,
    /// Absent if it is in a Secret.
    value: Option<&'a str>,
    place: String,
}

pub fn find(manifests: &[Value], kafkas: &[Kafka<'_>]) -> Vec<Workload> {
    let maps = Vec::from_iter(manifests.iter().filter(|it| it["kind"] == "ConfigMap"));
    let of_manifest = |manifest: &Value| {
        // Its owner is what one edits. That of Strimzi's own pods is the cluster.
        let pod = pod_spec(manifest).filter(|_| items(&manifest["metadata"]["ownerReferences"]).next().is_none())?;
        let (name, namespace) = identity(manifest);
        let name = format!("{}/{name}", manifest["kind"].as_str()?);
        let mut workload = Workload { name, namespace: namespace.into(), ..Workload::default() };
        let settings =
            settings(pod, &Vec::from_iter(maps.iter().copied().filter(|it| are_together(identity(it).1, namespace))));
        settings.iter().for_each(|setting| workload.read(setting, kafkas));
        // A topic under a key that does not say so counts only for a known client: `APP=orders` names no topic.
        let is_known = |value: &&str| kafkas.iter().any(|kafka| kafka.topics.contains(*value));
        let known =
            settings.iter().filter_map(|it| it.value).filter(is_known).filter(|_| !workload.settings.is_empty());
        workload.topics.extend(Vec::from_iter(known.map(String::from)));
        (!workload.settings.is_empty() || !workload.topics.is_empty()).then_some(workload)
    };
    manifests.iter().filter_map(of_manifest).collect()
}

fn pod_spec(manifest: &Value) -> Option<&Value> {
    let places = ["/spec", "/spec/template/spec", "/spec/jobTemplate/spec/template/spec"];
    places.into_iter().filter_map(|place| manifest.pointer(place)).find(|spec| spec["containers"].is_array())
}

/// A pod's variables and arguments, and each line of the ConfigMaps that it refers to.
fn settings<'a>(pod: &'a Value, maps: &[&'a Value]) -> Vec<Setting<'a>> {
    let entries = |reference: &Value| {
        let map = maps.iter().find(|map| reference["name"] == identity(map).0);
        let (name, data) = (map.map_or("", |map| identity(map).0), map.and_then(|map| map["data"].as_object()));
        data.into_iter()
            .flatten()
            .map(move |(key, value)| (key.as_str(), value.as_str(), format!("ConfigMap {name}: {key}")))
    };
    let volumes = items(&pod["volumes"]).flat_map(|it| items(&it["projected"]["sources"]).chain([it]));
    let mut found = Vec::from_iter(volumes.flat_map(|volume| entries(&volume["configMap"])));
    for container in items(&pod["containers"]).chain(items(&pod["initContainers"])) {
        found.extend(items(&container["envFrom"]).flat_map(|source| entries(&source["configMapRef"])));
        for variable in items(&container["env"]) {
            let (name, from) = (variable["name"].as_str().unwrap_or_default(), &variable["valueFrom"]);
            let mapped = entries(&from["configMapKeyRef"]).find(|(key, ..)| from["configMapKeyRef"]["key"] == *key);
            found.push(match (mapped, from["secretKeyRef"]["name"].as_str()) {
                (Some((_, value, place)), _) => (name, value, place),
                (_, Some(secret)) => (name, None, format!("Secret {secret}, for {name}")),
                _ => (name, variable["value"].as_str().or(Some("")), format!("env {name}")),
            });
        }
        let arguments = items(&container["command"]).chain(items(&container["args"])).filter_map(Value::as_str);
        let words = Vec::from_iter([""].into_iter().chain(arguments.flat_map(str::split_whitespace)));
        for pair in words.windows(2) {
            let flag = if pair[0].starts_with('-') && !pair[0].contains('=') { pair[0] } else { "" };
            let (key, value) = pair[1].split_once('=').unwrap_or((flag, pair[1]));
            found.push((key, Some(value), "its arguments".into()));
        }
    }
    let lines =
        |(key, value, place): (&'a str, Option<&'a str>, String)| match value.filter(|it| it.trim().contains('\n')) {
            None => vec![Setting { key, value: value.map(str::trim), place }],
            Some(file) => Vec::from_iter(entries_of(file).map(|(key, value)| Setting {
                key,
                value: Some(value),
                place: place.clone(),
            })),
        };
    found.into_iter().flat_map(lines).collect()
}

/// The keys and values of a file of properties, YAML or JSON, line by line. A list's items have its key.
fn entries_of(file: &str) -> impl Iterator<Item = (&str, &str)> {
    let lines = file.lines().map(str::trim).filter(|line| !line.starts_with('#'));
    lines.scan("", |last, line| {
        let item = line.strip_prefix("- ");
        Some(match item.filter(|item| !item.contains(": ") && !item.ends_with(':')) {
            Some(item) => (*last, item),
            None => {
                let (key, value) = item.unwrap_or(line).split_once(['=', ':']).unwrap_or_default();
                *last = key;
                (key, value.split(" #").next().unwrap_or_default().trim())
            }
        })
    })
}

impl Workload {
    fn read(&mut self, setting: &Setting<'_>, kafkas: &[Kafka<'_>]) {
        let key = setting.key.to_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "");
        let is_bootstrap = key.contains("bootstrapserver") || key.contains("brokers") || key.contains("brokerlist");
        let Some(value) = setting.value else {
            return self.settings.extend(is_bootstrap.then(|| setting.place.clone()));
        };
        let words = || value.split(|c: char| c.is_whitespace() || ",;\"'[]".contains(c)).filter(|it| !it.is_empty());
        let is_kafkas = |address: &&str| {
            let usual = address
                .rsplit_once(':')
                .is_some_and(|(_, port)| port.len() >= 4 && port[..port.len() - 1].ends_with("909"));
            is_bootstrap
                || usual && (key.contains("kafka") || key.contains("broker") || address.contains("kafka"))
                || kafkas.iter().any(|kafka| kafka.answers_at(address, &self.namespace))
        };
        let addresses = Vec::from_iter(words().filter_map(address).filter(is_kafkas).map(String::from));
        if !addresses.is_empty() {
            self.settings.insert(setting.place.clone());
            self.addresses.push(addresses);
        } else if ["topic", "topics", "topicname", "topicnames"].iter().any(|end| key.ends_with(end)) {
            self.topics.extend(words().filter(|word| is_topic(word)).map(String::from));
        }
    }

    /// `cluster` is the name that the draft gives its cluster.
    pub fn row(&self, cluster: Option<&str>) -> Value {
        let namespace = Some(&self.namespace).filter(|it| !it.is_empty());
        json!({"workload": self.name, "namespace": namespace, "cluster": cluster, "topics": self.topics, "settings": self.settings})
    }
}

fn address(word: &str) -> Option<&str> {
    let (scheme, address) = word.split_once("://").unwrap_or(("kafka", word));
    let is_local = ["localhost:", "127.", "0.0.0.0:"].iter().any(|local| address.starts_with(local));
    (SCHEMES.contains(&scheme.to_lowercase().as_str()) && is_address(address) && !is_local).then_some(address)
}

fn is_topic(word: &str) -> bool {
    word.len() < 250
        && word.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
        && word.contains(|c: char| c.is_ascii_alphabetic())
        && !["true", "false", "null"].contains(&word)
}
