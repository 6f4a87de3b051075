//! `kampa discover`: finds Kafka clusters and their users in Kubernetes manifests, and drafts the resources to migrate
//! them.
//!
//! `strimzi` finds Strimzi's clusters and topics, and `workloads` finds Kafka clients by their `settings`. `clusters`
//! groups them, and `draft` writes the resources for each cluster. Only this module does I/O: it reads files or the
//! Kubernetes API, and never connects to Kafka.

mod clusters;
mod draft;
mod manifest;
mod settings;
mod strimzi;
mod workloads;

use std::{collections::BTreeSet, path::PathBuf};

use clusters::Grouping;
use kampa::{input::load, text::escape_controls};
use kampa_crds::definition::to_yaml;
use kampa_operator::Kubernetes;
use serde_json::{Value, json};

use crate::{
    bridge_args::KubernetesArgs,
    failure::Failure,
    output::{self, OutputArgs},
};

#[derive(clap::Args)]
pub struct Args {
    /// Files or folders with manifests; - reads standard input [default: read a namespace in Kubernetes]
    #[arg(short = 'f', long = "filename", value_name = "FILE", num_args = 1..)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    kubernetes: KubernetesArgs,
    /// Draft a bridge that runs in the source's Kubernetes cluster instead of the target's, and so can use an internal
    /// listener
    #[arg(long)]
    in_cluster: bool,
    #[command(flatten)]
    output: OutputArgs,
}

pub async fn run(args: &Args) -> Result<(), Failure> {
    let mut notes = Vec::new();
    let manifests = if args.files.is_empty() {
        read_namespace(&args.kubernetes.connect().await?, &mut notes).await?
    } else {
        load::read_manifests(&args.files).map_err(|error| vec![error])?
    };
    let kafkas = strimzi::find(&manifests);
    let workloads = workloads::find(&manifests, &kafkas);
    let Grouping { clusters, unassigned } = clusters::group(&kafkas, &workloads);
    let mut used_names = BTreeSet::new();
    let mut resources = Vec::new();
    let mut rows = Vec::new();
    for cluster in &clusters {
        let draft = draft::for_cluster(cluster, args.in_cluster, &mut used_names);
        rows.extend(cluster.workloads.iter().map(|workload| workload.row(Some(&draft.name))));
        resources.extend(draft.resources);
        notes.extend(draft.notes);
    }
    if resources.is_empty() {
        let message = "found no Strimzi resource, and no workload that names a bootstrap address or a topic; give \
             another namespace with -n, or manifests with -f";
        return Err(Failure::failed(message));
    }
    rows.extend(unassigned.iter().map(|workload| workload.row(None)));
    args.output
        .print(&text(&resources, &notes, &rows), &json!({"resources": resources, "notes": notes, "workloads": rows}))
}

/// Reads the manifests of one namespace, and Strimzi's resources in each other namespace that a workload's address
/// names.
async fn read_namespace(kubernetes: &Kubernetes, notes: &mut Vec<String>) -> Result<Vec<Value>, Failure> {
    let mut manifests = kubernetes.manifests().await?;
    let mut other_namespaces = BTreeSet::new();
    for workload in workloads::find(&manifests, &[]) {
        let namespaces =
            workload.addresses.iter().flatten().filter_map(|address| strimzi::Service::parse(address)?.namespace);
        other_namespaces.extend(namespaces.filter(|namespace| *namespace != workload.namespace).map(String::from));
    }
    for namespace in other_namespaces {
        match kubernetes.strimzi(&namespace, &["Kafka", "KafkaTopic"]).await {
            Ok(found) => manifests.extend(found),
            Err(error) => notes.push(format!("Strimzi's resources in namespace {namespace} were not read: {error}.")),
        }
    }
    Ok(manifests)
}

/// The resources as YAML, after the notes and the table of workloads as comments.
fn text(resources: &[Value], notes: &[String], workloads: &[Value]) -> String {
    let mut comment = String::from("Replace each <placeholder>, and check the result with `kampa plan -f`.\n");
    for note in notes {
        comment += &format!("{}\n", escape_controls(note));
    }
    if !workloads.is_empty() {
        let rows = Vec::from_iter(workloads.iter().map(join_lists));
        comment += "\nPoint these workloads to the target at the cutover:\n";
        comment += &output::table(&["workload", "namespace", "cluster", "topics", "settings"], &rows);
    }
    let mut text = String::new();
    for line in comment.lines() {
        text += format!("# {line}").trim_end();
        text.push('\n');
    }
    text + &to_yaml(resources)
}

/// A workload's row for the table, with each list as comma-separated text, and each empty list as null.
fn join_lists(row: &Value) -> Value {
    let mut row = row.clone();
    for field in ["topics", "settings"] {
        let items = Vec::from_iter(manifest::items(&row[field]).filter_map(Value::as_str));
        row[field] = if items.is_empty() { Value::Null } else { items.join(", ").into() };
    }
    row
}
