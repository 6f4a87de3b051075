//! Imitates ArgoCD: runs the shipped Lua health checks, and syncs manifests into a namespace by sync waves.

use std::{collections::BTreeMap, fs};

use kampa_tests::{
    files,
    process::{self, output},
    until,
};
use serde_json::Value;

use crate::namespace::Namespace;

/// An object's health as ArgoCD would show it, such as `Healthy` or `Degraded`, and the message with it.
pub fn health(object: &Value) -> (String, String) {
    let script = match object["kind"].as_str() {
        Some("KafkaBridge") => "bridge.lua",
        Some("KafkaCluster") => "cluster.lua",
        _ => return (if has_rolled_out(object) { "Healthy" } else { "Progressing" }.into(), String::new()),
    };
    let script = files::read(&format!("deploy/argocd/{script}"));
    // ArgoCD does not give a health check Lua's string library by default, so it is taken away here too.
    let program = format!(
        "string, getmetatable('').__index = nil, nil\nobj = {}\nlocal health = (function()\n{script}\nend)()\n\
         print(health.status)\nprint(health.message)",
        lua_literal(object)
    );
    let file = process::scratch("lua").join("health.lua");
    fs::write(&file, program).expect("a scratch file");
    let printed = output(kampa_setup::lua().expect("Lua").arg(file)).expect("the script runs");
    let (status, message) = printed.split_once('\n').expect("two lines");
    (status.into(), message.trim_end().into())
}

/// ArgoCD's built-in health check of a Deployment. Pods that are still terminating do not count.
fn has_rolled_out(deployment: &Value) -> bool {
    let status = &deployment["status"];
    let wanted = deployment["spec"]["replicas"].as_i64();
    status["observedGeneration"] == deployment["metadata"]["generation"]
        && ["replicas", "updatedReplicas", "availableReplicas"]
            .iter()
            .all(|count| status[count].as_i64().or(Some(0)) == wanted)
}

/// A JSON value as a Lua expression.
fn lua_literal(value: &Value) -> String {
    // Every byte is written as a decimal escape, so that none needs quoting.
    let text = |text: &str| format!("'{}'", text.bytes().map(|byte| format!("\\{byte:03}")).collect::<String>());
    match value {
        Value::Null => "nil".into(),
        Value::String(string) => text(string),
        Value::Array(items) => format!("{{{}}}", items.iter().map(|item| lua_literal(item) + ",").collect::<String>()),
        Value::Object(fields) => {
            format!(
                "{{{}}}",
                fields
                    .iter()
                    .map(|(name, item)| format!("[{}]={},", text(name), lua_literal(item)))
                    .collect::<String>()
            )
        }
        other => other.to_string(),
    }
}

/// An ArgoCD Application in one namespace.
pub struct Application<'a> {
    namespace: &'a Namespace<'a>,
    /// The objects of the last sync, to prune those that the next one lacks.
    synced: Vec<String>,
}

impl<'a> Application<'a> {
    pub fn new(namespace: &'a Namespace<'a>) -> Self {
        Self { namespace, synced: Vec::new() }
    }

    /// Applies each wave once the one before is healthy, and then prunes.
    pub fn sync(&mut self, manifests: &[Value]) {
        let mut waves: BTreeMap<i32, Vec<&Value>> = BTreeMap::new();
        for object in manifests {
            let wave = object["metadata"]["annotations"]["argocd.argoproj.io/sync-wave"].as_str();
            waves.entry(wave.map_or(0, |wave| wave.parse().unwrap())).or_default().push(object);
        }
        for wave in waves.values() {
            for object in wave {
                self.namespace.apply(object);
            }
            for object in wave {
                let check_health = || health(&self.namespace.get(&kubectl_name(object)));
                let (status, message) = until(&kubectl_name(object), check_health, |(status, _)| {
                    status == "Healthy" || status == "Degraded"
                });
                assert_eq!(status, "Healthy", "{}: {message}", kubectl_name(object));
            }
        }
        for previous in std::mem::replace(&mut self.synced, manifests.iter().map(kubectl_name).collect()) {
            if !self.synced.contains(&previous) {
                self.namespace.kubectl(&format!("delete {previous}"));
            }
        }
    }
}

/// An object's name as kubectl takes it: `KIND.GROUP/NAME`.
fn kubectl_name(object: &Value) -> String {
    let kind = object["kind"].as_str().unwrap();
    let group = object["apiVersion"].as_str().and_then(|version| version.split('/').next()).unwrap();
    let name = object["metadata"]["name"].as_str().unwrap();
    format!("{kind}.{group}/{name}")
}
