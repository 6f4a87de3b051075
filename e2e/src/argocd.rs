//! Plays ArgoCD's part: judges health with the shipped scripts, and syncs by waves.

use std::{collections::BTreeMap, fs};

use kampa_tests::{
    files,
    process::{self, output},
    until,
};
use serde_json::Value;

use crate::Namespace;

/// An object's health, and the message with it.
pub fn health(object: &Value) -> (String, String) {
    let script = match object["kind"].as_str() {
        Some("KafkaBridge") => "bridge.lua",
        Some("KafkaCluster") => "cluster.lua",
        _ => return (if has_rolled_out(object) { "Healthy" } else { "Progressing" }.into(), String::new()),
    };
    let script = files::read(&format!("deploy/argocd/{script}"));
    let program = format!(
        "string, getmetatable('').__index = nil, nil\nobj = {}\nlocal health = (function()\n{script}\nend)()\n\
         print(health.status)\nprint(health.message)",
        literal(object)
    );
    let file = process::scratch("lua").join("health.lua");
    fs::write(&file, program).expect("a scratch file");
    let printed = output(kampa_setup::lua().expect("Lua").arg(file)).expect("the script runs");
    let (status, message) = printed.split_once('\n').expect("two lines");
    (status.into(), message.trim_end().into())
}

/// As ArgoCD judges a Deployment. Pods that are still terminating do not count.
fn has_rolled_out(deployment: &Value) -> bool {
    let (status, wanted) = (&deployment["status"], deployment["spec"]["replicas"].as_i64());
    status["observedGeneration"] == deployment["metadata"]["generation"]
        && ["replicas", "updatedReplicas", "availableReplicas"]
            .iter()
            .all(|count| status[count].as_i64().or(Some(0)) == wanted)
}

fn literal(value: &Value) -> String {
    let text = |text: &str| format!("'{}'", text.bytes().map(|byte| format!("\\{byte:03}")).collect::<String>());
    match value {
        Value::Null => "nil".into(),
        Value::String(string) => text(string),
        Value::Array(items) => format!("{{{}}}", items.iter().map(|item| literal(item) + ",").collect::<String>()),
        Value::Object(fields) => {
            format!(
                "{{{}}}",
                fields.iter().map(|(name, item)| format!("[{}]={},", text(name), literal(item))).collect::<String>()
            )
        }
        other => other.to_string(),
    }
}

/// An Application in one namespace.
pub struct Application<'a> {
    namespace: &'a Namespace<'a>,
    synced: Vec<String>,
}

impl<'a> Application<'a> {
    pub fn new(namespace: &'a Namespace<'a>) -> Self {
        Self { namespace, synced: Vec::new() }
    }

    /// Applies each wave once the one before is healthy, and then prunes.
    pub fn sync(&mut self, manifests: &[Value]) {
        let id = |object: &Value| {
            let group = object["apiVersion"].as_str().and_then(|version| version.split('/').next());
            format!(
                "{}.{}/{}",
                object["kind"].as_str().unwrap(),
                group.unwrap(),
                object["metadata"]["name"].as_str().unwrap()
            )
        };
        let mut waves: BTreeMap<i32, Vec<&Value>> = BTreeMap::new();
        for object in manifests {
            let wave = object["metadata"]["annotations"]["argocd.argoproj.io/sync-wave"].as_str();
            waves.entry(wave.map_or(0, |wave| wave.parse().unwrap())).or_default().push(object);
        }
        for wave in waves.values() {
            wave.iter().for_each(|object| self.namespace.apply(object));
            for object in wave {
                let judge = || health(&self.namespace.get(&id(object)));
                let (status, message) =
                    until(&id(object), judge, |(status, _)| status == "Healthy" || status == "Degraded");
                assert_eq!(status, "Healthy", "{}: {message}", id(object));
            }
        }
        for gone in std::mem::replace(&mut self.synced, manifests.iter().map(id).collect()) {
            if !self.synced.contains(&gone) {
                self.namespace.kubectl(&format!("delete {gone}"));
            }
        }
    }
}
