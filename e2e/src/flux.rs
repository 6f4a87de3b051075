//! Judges objects with the status libraries of Flux, one of which Helm uses too. Flux's controllers do not run.

use std::fs;

use kampa_tests::{
    files,
    process::{self, output},
};
use serde_json::{Value, json};

/// The Kustomizations of the migration example's three waves, in order.
pub fn waves() -> Vec<Value> {
    let all: Vec<Value> =
        serde_saphyr::from_multiple(&files::read("deploy/examples/migration/flux/one-cluster.yaml")).unwrap();
    all.into_iter().filter(|kustomization| kustomization["spec"]["path"] == "migration/live").collect()
}

/// An object's status according to kstatus, such as `Current`, `InProgress` or `Failed`. `helm --wait` waits for
/// `Current`, and so does Flux unless it is given expressions.
pub fn kstatus(object: &Value) -> String {
    judge(&json!({"object": object}))
}

/// A bridge's status according to the expressions in the migration example.
pub fn health(bridge: &Value) -> String {
    judge(&json!({"object": bridge, "expressions": waves()[1]["spec"]["healthCheckExprs"][0]}))
}

fn judge(input: &Value) -> String {
    let file = process::scratch("flux").join("input.json");
    fs::write(&file, input.to_string()).expect("a scratch file");
    output(kampa_setup::flux_health().expect("Flux's library").arg(file)).expect("the object is judged").trim().into()
}
