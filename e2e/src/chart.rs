//! Runs Helm on the chart, with no cluster.

use std::{fs, process::Command};

use anyhow::Result;
use kampa_setup::kubernetes_tool;
use kampa_tests::{
    process::{self, output},
    tools::repository,
};
use serde_json::Value;

use crate::kubernetes::OPERATOR_NAMESPACE;

/// Runs Helm in the repository's root, with these arguments split at spaces.
pub fn helm(arguments: &str) -> Result<String> {
    output(&mut helm_command(arguments)?)
}

fn helm_command(arguments: &str) -> Result<Command> {
    let mut helm = kubernetes_tool("helm")?;
    helm.args(arguments.split(' ')).current_dir(repository());
    Ok(helm)
}

/// Runs a verb such as `template` on the chart, with these values and without the CRDs.
pub fn helm_with(verb: &str, values: &Value) -> Result<String> {
    let file = process::scratch("values").join("values.json");
    fs::write(&file, values.to_string())?;
    let arguments = format!("{verb} kampa charts/kampa --namespace {OPERATOR_NAMESPACE} --set crds.install=false -f");
    output(helm_command(&arguments)?.arg(file))
}

/// The chart's objects of one kind.
pub fn render(kind: &str, values: &Value) -> Vec<Value> {
    let objects: Vec<Value> = serde_saphyr::from_multiple(&helm_with("template", values).unwrap()).unwrap();
    objects.into_iter().filter(|object| object["kind"] == kind).collect()
}
