//! Takes a workload's variables, arguments and ConfigMaps apart into keys and values.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;

use super::{identity, items};
use crate::files;

/// A key with its own value and no more: a list in brackets, quoted text, or words with commas between them.
static ASSIGNMENT: LazyLock<Regex> = LazyLock::new(|| {
    let value = r#"\[[^\]{=]*\]|"[^"\n]*"|'[^'\n]*'|(?:[^\s,;"'=]+,[ \t]*)*[^\s,;"']+"#;
    Regex::new(&format!(r#"([\w.-]+)["']?[ \t]*[=:][ \t]*({value})"#)).expect("it is valid")
});
/// `${NAME:default}`, as Spring has it, or with a shell's `:-`.
static DEFAULTED: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\$\{[\w.-]+:-?([^}]*)\}").expect("it is valid"));

pub struct Setting {
    pub key: String,
    /// Absent if it is in a Secret.
    pub value: Option<String>,
    pub place: String,
}

/// Absent for a manifest that runs nothing. `maps` are the ConfigMaps of its namespace.
pub fn of(manifest: &Value, maps: &[&Value]) -> Option<Vec<Setting>> {
    let places = ["/spec", "/spec/template/spec", "/spec/jobTemplate/spec/template/spec"];
    let pod = places.into_iter().filter_map(|place| manifest.pointer(place)).find(|spec| spec["containers"].is_array());
    let found = match pod {
        Some(pod) => of_pod(pod, maps),
        // As in Strimzi's KafkaConnect.
        None => {
            let field = "spec.bootstrapServers";
            vec![(field, Some(manifest["spec"]["bootstrapServers"].as_str()?), field.into())]
        }
    };
    let mut settings = Vec::new();
    for (key, value, place) in found {
        let mut add = |key: &str, value: Option<&str>| {
            let value = value.map(|it| DEFAULTED.replace_all(it.trim(), "$1").into());
            settings.push(Setting { key: key.into(), value, place: place.clone() });
        };
        match value.filter(|text| text.trim().contains(['\n', '=']) || text.starts_with('{')) {
            Some(text) => take_apart(text, &mut add),
            None => add(key, value),
        }
    }
    Some(settings)
}

/// The key, the value and the place of each variable, each argument, and each entry of a ConfigMap that it refers to.
fn of_pod<'a>(pod: &'a Value, maps: &[&'a Value]) -> Vec<(&'a str, Option<&'a str>, String)> {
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
    found
}

/// Reads YAML or JSON, or else finds the assignments in properties, TOML, a script or a line of options.
fn take_apart(text: &str, add: &mut impl FnMut(&str, Option<&str>)) {
    match files::documents(text).filter(|documents| documents.iter().all(Value::is_object)) {
        Some(documents) => documents.iter().for_each(|document| flatten("", document, add)),
        None => {
            let lines = Vec::from_iter(text.lines().filter(|line| !line.trim_start().starts_with('#')));
            ASSIGNMENT.captures_iter(&lines.join("\n")).for_each(|found| add(&found[1], Some(&found[2])));
        }
    }
}

/// Each text has its whole path for a key. The texts of one list are one value.
fn flatten(path: &str, value: &Value, add: &mut impl FnMut(&str, Option<&str>)) {
    match value {
        Value::Object(entries) => entries.iter().for_each(|(key, value)| flatten(&format!("{path}.{key}"), value, add)),
        Value::Array(list) => {
            add(path, Some(&Vec::from_iter(list.iter().filter_map(Value::as_str)).join(",")));
            list.iter().filter(|item| !item.is_string()).for_each(|item| flatten(path, item, add));
        }
        Value::String(text) => add(path, Some(text)),
        _ => {}
    }
}
