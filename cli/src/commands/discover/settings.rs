//! Extracts keys and values from a workload's environment variables, arguments and ConfigMaps. No I/O.

use std::sync::LazyLock;

use kampa::document::yaml;
use regex::Regex;
use serde_json::Value;

use super::manifest::{self, items};

/// Matches `key = value` or `key: value`, where the value is a list in brackets, quoted text, or words separated by
/// commas. The match must end with the value, because a password may follow on the same line.
static ASSIGNMENT: LazyLock<Regex> = LazyLock::new(|| {
    let value = r#"\[[^\]{=]*\]|"[^"\n]*"|'[^'\n]*'|(?:[^\s,;"'=]+,[ \t]*)*[^\s,;"']+"#;
    Regex::new(&format!(r#"([\w.-]+)["']?[ \t]*[=:][ \t]*({value})"#)).expect("the pattern is valid")
});
/// Matches a variable with a default: Spring's `${NAME:default}` or a shell's `${NAME:-default}`.
static VARIABLE_WITH_DEFAULT: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\$\{[\w.-]+:-?([^}]*)\}").expect("the pattern is valid"));

pub struct Setting {
    pub key: String,
    /// `None` if the value is in a Secret.
    pub value: Option<String>,
    /// Where the user would change it, such as `env KAFKA_BROKERS`.
    pub location: String,
}

/// A variable, an argument or an entry of a ConfigMap. Its value may be a whole configuration file.
struct Entry<'a> {
    key: &'a str,
    value: Option<&'a str>,
    location: String,
}

/// The settings of a workload, or `None` for a manifest that runs nothing. `config_maps` are those of its namespace.
pub fn of_workload(manifest: &Value, config_maps: &[&Value]) -> Option<Vec<Setting>> {
    // The pod spec of a Pod, of a Deployment or the like, and of a CronJob.
    let paths = ["/spec", "/spec/template/spec", "/spec/jobTemplate/spec/template/spec"];
    let pod = paths.into_iter().filter_map(|path| manifest.pointer(path)).find(|spec| spec["containers"].is_array());
    let entries = match pod {
        Some(pod) => pod_entries(pod, config_maps),
        // A custom resource, such as Strimzi's KafkaConnect, can name its cluster directly.
        None => {
            let key = "spec.bootstrapServers";
            vec![Entry { key, value: Some(manifest["spec"]["bootstrapServers"].as_str()?), location: key.into() }]
        }
    };
    let mut settings = Vec::new();
    for Entry { key, value, location } in entries {
        let mut add = |key: &str, value: Option<&str>| {
            let value = value.map(|value| VARIABLE_WITH_DEFAULT.replace_all(value.trim(), "$1").into());
            settings.push(Setting { key: key.into(), value, location: location.clone() });
        };
        match value {
            Some(text) if text.trim().contains(['\n', '=']) || text.starts_with('{') => parse_embedded(text, &mut add),
            _ => add(key, value),
        }
    }
    Some(settings)
}

/// Every variable and argument of a pod's containers, and every entry of the ConfigMaps that the pod refers to.
fn pod_entries<'a>(pod: &'a Value, config_maps: &[&'a Value]) -> Vec<Entry<'a>> {
    let mut entries = Vec::new();
    for volume in items(&pod["volumes"]) {
        for source in items(&volume["projected"]["sources"]).chain([volume]) {
            entries.extend(config_map_entries(&source["configMap"], config_maps));
        }
    }
    for container in items(&pod["containers"]).chain(items(&pod["initContainers"])) {
        for source in items(&container["envFrom"]) {
            entries.extend(config_map_entries(&source["configMapRef"], config_maps));
        }
        entries.extend(items(&container["env"]).map(|variable| variable_entry(variable, config_maps)));
        entries.extend(argument_entries(container));
    }
    entries
}

/// The entries of the ConfigMap that `reference` names. There are none if it is not among `config_maps`.
fn config_map_entries<'a>(reference: &Value, config_maps: &[&'a Value]) -> Vec<Entry<'a>> {
    let Some(&map) = config_maps.iter().find(|map| reference["name"] == manifest::name(map)) else { return Vec::new() };
    let Some(data) = map["data"].as_object() else { return Vec::new() };
    let name = manifest::name(map);
    data.iter()
        .map(|(key, value)| Entry { key, value: value.as_str(), location: format!("ConfigMap {name}: {key}") })
        .collect()
}

fn variable_entry<'a>(variable: &'a Value, config_maps: &[&'a Value]) -> Entry<'a> {
    let name = variable["name"].as_str().unwrap_or_default();
    let reference = &variable["valueFrom"]["configMapKeyRef"];
    if let Some(entry) =
        config_map_entries(reference, config_maps).into_iter().find(|entry| reference["key"] == entry.key)
    {
        Entry { key: name, ..entry }
    } else if let Some(secret) = variable["valueFrom"]["secretKeyRef"]["name"].as_str() {
        Entry { key: name, value: None, location: format!("Secret {secret}, for {name}") }
    } else {
        Entry {
            key: name,
            value: Some(variable["value"].as_str().unwrap_or_default()),
            location: format!("env {name}"),
        }
    }
}

/// An entry for each word of a container's command line. Its key is what precedes an `=` in the word, or else the flag
/// before the word, if there is one.
fn argument_entries(container: &Value) -> Vec<Entry<'_>> {
    let arguments = items(&container["command"]).chain(items(&container["args"])).filter_map(Value::as_str);
    let mut entries = Vec::new();
    let mut previous = "";
    for word in arguments.flat_map(str::split_whitespace) {
        let flag = if previous.starts_with('-') && !previous.contains('=') { previous } else { "" };
        let (key, value) = word.split_once('=').unwrap_or((flag, word));
        entries.push(Entry { key, value: Some(value), location: "its arguments".into() });
        previous = word;
    }
    entries
}

/// Calls `add` for each setting in an embedded file. YAML and JSON are parsed. Anything else, such as properties, TOML,
/// a script or a line of options, is searched for assignments.
fn parse_embedded(text: &str, add: &mut impl FnMut(&str, Option<&str>)) {
    if let Some(documents) = yaml::parse_as_json(text)
        && documents.iter().all(Value::is_object)
    {
        for document in &documents {
            flatten("", document, add);
        }
        return;
    }
    let uncommented = Vec::from_iter(text.lines().filter(|line| !line.trim_start().starts_with('#'))).join("\n");
    for found in ASSIGNMENT.captures_iter(&uncommented) {
        add(&found[1], Some(&found[2]));
    }
}

/// Calls `add` for each string in `value`, with its dotted path as the key. The strings of a list are joined into one
/// value.
fn flatten(path: &str, value: &Value, add: &mut impl FnMut(&str, Option<&str>)) {
    match value {
        Value::Object(entries) => {
            for (key, child) in entries {
                flatten(&format!("{path}.{key}"), child, add);
            }
        }
        Value::Array(list) => {
            add(path, Some(&Vec::from_iter(list.iter().filter_map(Value::as_str)).join(",")));
            for item in list.iter().filter(|item| !item.is_string()) {
                flatten(path, item, add);
            }
        }
        Value::String(text) => add(path, Some(text)),
        _ => {}
    }
}
