//! `kampa discover`. It finds `workloads` by their `settings`, and `strimzi`'s resources, puts them together by cluster,
//! and has a `draft` made.

mod draft;
mod settings;
mod strimzi;
mod workloads;

use std::{collections::BTreeSet, path::PathBuf};

use kampa_crds::definition::to_yaml;
use kampa_operator::Kubernetes;
use serde_json::{Value, json};
use strimzi::Kafka;
use workloads::Workload;

use crate::{Failure, files, output, subject::Place};

#[derive(clap::Args)]
pub struct Args {
    /// Files or folders with manifests; - is standard input [default: a namespace in Kubernetes]
    #[arg(short = 'f', long = "filename", value_name = "FILE", num_args = 1..)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    place: Place,
    /// The bridge is to run beside the source, and not in the target's Kubernetes cluster, so an internal listener will do
    #[arg(long)]
    in_cluster: bool,
    #[command(flatten)]
    output: output::Args,
}

/// A Kafka cluster, and what is known to use it.
#[derive(Default)]
struct Cluster<'a> {
    kafka: Option<&'a Kafka<'a>>,
    addresses: BTreeSet<String>,
    topics: BTreeSet<String>,
    workloads: Vec<&'a Workload>,
}

pub async fn run(args: &Args) -> Result<(), Failure> {
    let mut notes = Vec::new();
    let manifests = match args.files.is_empty() {
        true => read_namespace(&args.place.connect().await?, &mut notes).await?,
        false => files::manifests(&args.files).map_err(|mistake| vec![mistake])?,
    };
    let kafkas = strimzi::find(&manifests);
    let workloads = workloads::find(&manifests, &kafkas);
    let (mut names, mut resources, mut rows) = (BTreeSet::new(), Vec::new(), Vec::new());
    let (clusters, strays) = gather(&kafkas, &workloads);
    for cluster in &clusters {
        let draft = draft::of(cluster, args.in_cluster, &mut names);
        rows.extend(cluster.workloads.iter().map(|workload| workload.row(Some(&draft.name))));
        resources.extend(draft.resources);
        notes.extend(draft.notes);
    }
    if resources.is_empty() {
        let message = "found no Strimzi resource, and no workload that names a bootstrap address or a topic; give another namespace with -n, or manifests with -f";
        return Err(Failure::failed(message));
    }
    rows.extend(strays.iter().map(|workload| workload.row(None)));
    args.output
        .print(&text(&resources, &notes, &rows), &json!({"resources": resources, "notes": notes, "workloads": rows}))
}

/// Its manifests, with Strimzi's resources of each other namespace that a workload's address points to.
async fn read_namespace(kubernetes: &Kubernetes, notes: &mut Vec<String>) -> Result<Vec<Value>, Failure> {
    let (mut manifests, mut others) = (kubernetes.manifests().await?, BTreeSet::new());
    for workload in workloads::find(&manifests, &[]) {
        let services = workload.addresses.iter().flatten().filter_map(|address| strimzi::service(address)?.1);
        others.extend(services.filter(|namespace| *namespace != workload.namespace).map(String::from));
    }
    for namespace in others {
        match kubernetes.strimzi(&namespace, &["Kafka", "KafkaTopic"]).await {
            Ok(found) => manifests.extend(found),
            Err(error) => notes.push(format!("Strimzi's resources in namespace {namespace} were not read: {error}.")),
        }
    }
    Ok(manifests)
}

/// The clusters, and the workloads whose cluster cannot be told.
fn gather<'a>(kafkas: &'a [Kafka<'a>], workloads: &'a [Workload]) -> (Vec<Cluster<'a>>, Vec<&'a Workload>) {
    let of_kafka =
        |kafka: &'a Kafka<'a>| Cluster { kafka: Some(kafka), topics: kafka.topics.clone(), ..Cluster::default() };
    let (mut clusters, mut strays) = (Vec::from_iter(kafkas.iter().map(of_kafka)), Vec::new());
    for workload in workloads {
        let mut used = BTreeSet::new();
        for list in &workload.addresses {
            let has = |cluster: &Cluster<'_>, address: &String| match cluster.kafka {
                Some(kafka) => kafka.answers_at(address, &workload.namespace),
                None => cluster.addresses.contains(address),
            };
            let at =
                clusters.iter().position(|cluster| list.iter().any(|it| has(cluster, it))).unwrap_or(clusters.len());
            clusters.resize_with(clusters.len().max(at + 1), Cluster::default);
            clusters[at].addresses.extend(list.clone());
            used.insert(at);
        }
        if used.is_empty() {
            strays.push(workload);
        }
        // Of a workload with two clusters, it cannot be told which has which topic.
        let topics = workload.topics.iter().filter(|_| used.len() == 1);
        for at in &used {
            clusters[*at].topics.extend(topics.clone().cloned());
            clusters[*at].workloads.push(workload);
        }
    }
    if clusters.is_empty() && !strays.is_empty() {
        clusters.push(Cluster::default());
    }
    // A workload without an address belongs to the only cluster, or to the only one that has its topics.
    let is_alone = clusters.len() == 1;
    strays.retain(|workload| {
        let mut owners = clusters.iter_mut().filter(|it| is_alone || !it.topics.is_disjoint(&workload.topics));
        let (Some(cluster), None) = (owners.next(), owners.next()) else { return true };
        cluster.topics.extend(workload.topics.clone());
        cluster.workloads.push(workload);
        false
    });
    // One that nothing uses, beside one that is used, is likely the target.
    let is_used = |cluster: &Cluster<'_>| !cluster.topics.is_empty() || !cluster.workloads.is_empty();
    if clusters.iter().any(is_used) {
        clusters.retain(is_used);
    }
    (clusters, strays)
}

/// YAML, with all else as its comments.
fn text(resources: &[Value], notes: &[String], workloads: &[Value]) -> String {
    let mut head = String::from("Replace each <placeholder>, and check the result with `kampa plan -f`.\n");
    notes.iter().for_each(|note| head += &format!("{}\n", kampa::plain(note)));
    if !workloads.is_empty() {
        let joined = |(name, value): (&String, &Value)| match value.as_array() {
            Some(items) if items.is_empty() => (name.clone(), Value::Null),
            Some(items) => (name.clone(), Vec::from_iter(items.iter().filter_map(Value::as_str)).join(", ").into()),
            None => (name.clone(), value.clone()),
        };
        let rows = Vec::from_iter(workloads.iter().filter_map(|it| Some(it.as_object()?.iter().map(joined).collect())));
        head += "\nRepoint these at the cutover:\n";
        head += &output::table(&["workload", "namespace", "cluster", "topics", "settings"], &rows);
    }
    String::from_iter(head.lines().map(|line| format!("# {line}").trim_end().to_owned() + "\n")) + &to_yaml(resources)
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// A manifest's name and its namespace, which may be empty.
fn identity(manifest: &Value) -> (&str, &str) {
    ["name", "namespace"].map(|field| manifest["metadata"][field].as_str().unwrap_or_default()).into()
}

/// A manifest without a namespace may be applied to any.
fn are_together(one: &str, other: &str) -> bool {
    one == other || one.is_empty() || other.is_empty()
}
