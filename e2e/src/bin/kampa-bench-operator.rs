//! `make bench-operator`: measures the operator, installed from the chart on the local test bed, with 200 bridges whose
//! relays are `idle-relay`. docs/reference/performance.md has the method.

use std::{
    fs,
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use k8s_openapi::api::{apps::v1::Deployment, core::v1::Pod};
use kampa_crds::{KafkaBridge, condition};
use kampa_e2e::{Kubernetes, Namespace, OPERATOR_NAMESPACE};
use kampa_tests::{block_on, shared, until};
use kube::{
    Api, Client, ResourceExt,
    api::{ListParams, Patch, PatchParams},
};
use serde_json::{Value, json};

const NAMESPACES: usize = 20;
const BRIDGES_PER_NAMESPACE: usize = 10;
/// For how long the idle operator is measured.
const IDLE_PERIOD: Duration = Duration::from_secs(60);

fn main() -> Result<()> {
    let kubernetes = Kubernetes::start()?;
    let client = kubernetes.client.clone();
    let operator = format!("-n {OPERATOR_NAMESPACE} deployment/kampa");
    kubernetes.run(&kubernetes.install_command()?)?;
    kubernetes.run(&format!("kubectl set env {operator} KAMPA_RELAY_IMAGE=idle-relay"))?;
    kubernetes.run(&format!("kubectl rollout status {operator}"))?;
    let namespaces = [(); NAMESPACES].map(|()| kubernetes.namespace());
    for (done, namespace) in namespaces.iter().enumerate() {
        namespace.apply(&resources());
        await_ready(&client, (done + 1) * BRIDGES_PER_NAMESPACE);
    }
    let all = NAMESPACES * BRIDGES_PER_NAMESPACE;
    let leader = kubernetes.leader();
    let mut edits = namespaces.iter().map(|namespace| edit(&client, namespace)).collect::<Result<Vec<_>>>()?;
    edits.sort();
    await_ready(&client, all);
    sleep(IDLE_PERIOD / 6);

    let writes = || namespaces.iter().map(|namespace| namespace.writes().len()).sum::<usize>();
    let writes_before = writes();
    let cpu_before = cpu_seconds(leader.process)?;
    sleep(IDLE_PERIOD);
    let cores = (cpu_seconds(leader.process)? - cpu_before) / IDLE_PERIOD.as_secs_f64();
    println!("| With {all} bridges | |\n|---|---|");
    println!(
        "| An edit is applied, median and slowest | {:.0?}, {:.0?} |",
        edits[edits.len() / 2],
        edits[edits.len() - 1]
    );
    println!("| The leader's peak memory | {} MiB |", peak_kibibytes(leader.process)? / 1024);
    println!("| Cores at rest | {cores:.2} |\n| Writes at rest, but for the Lease | {} |", writes() - writes_before);

    let pods = relay_pods(&client)?;
    for signal in ["KILL", "TERM"] {
        let leader = kubernetes.leader();
        let begun = Instant::now();
        leader.signal(signal);
        until("another leader", || kubernetes.leader(), |next| next.identity != leader.identity);
        apply(&client, &namespaces[0], &bridge(&signal.to_lowercase(), 0))?;
        println!("| After SIG{signal} of the leader, the next has acted in | {:.1?} |", begun.elapsed());
        kubernetes.run(&format!("kubectl rollout status {operator}"))?;
    }
    println!(
        "| Relays restarted by that | {} |",
        relay_pods(&client)?.iter().filter(|pod| !pods.contains(pod)).count()
    );
    Ok(())
}

fn resource(kind: &str, name: &str, spec: Value) -> Value {
    json!({"apiVersion": "kampa.dev/v1", "kind": kind, "metadata": {"name": name}, "spec": spec})
}

fn bridge(name: &str, replicas: usize) -> Value {
    let spec = json!({"source": {"cluster": "old"}, "target": {"cluster": "new"}, "topics": {"names": [name]}, "replicas": replicas});
    resource("KafkaBridge", name, spec)
}

/// One namespace's clusters and bridges.
fn resources() -> Value {
    let clusters = [("old", shared().0), ("new", shared().1)];
    let clusters = clusters
        .map(|(name, cluster)| resource("KafkaCluster", name, json!({"bootstrapServers": [cluster.address()]})));
    let bridges = (0..BRIDGES_PER_NAMESPACE).map(|number| bridge(&format!("b{number}"), 1));
    json!({"apiVersion": "v1", "kind": "List", "items": Vec::from_iter(clusters.into_iter().chain(bridges))})
}

fn await_ready(client: &Client, count: usize) {
    let is_ready = |bridge: &&KafkaBridge| {
        let current = bridge.status.as_ref().filter(|status| status.observed_generation == bridge.metadata.generation);
        current.is_some_and(|status| condition::is_true(&status.conditions, condition::READY))
    };
    let ready = || {
        sleep(Duration::from_millis(500));
        let bridges = block_on(Api::<KafkaBridge>::all(client.clone()).list(&ListParams::default()));
        bridges.map_or(0, |bridges| bridges.iter().filter(is_ready).count())
    };
    until("the bridges", ready, |ready| *ready == count);
}

/// Applies a change to a bridge, and waits until its Deployment has been written.
fn apply(client: &Client, namespace: &Namespace<'_>, change: &Value) -> Result<Duration> {
    let name = change["metadata"]["name"].as_str().context("no name")?;
    let deployments = Api::<Deployment>::namespaced(client.clone(), &namespace.name);
    let generation = || block_on(deployments.get_opt(&format!("{name}-relay"))).map(|found| found?.metadata.generation);
    let before = generation()?;
    let begun = Instant::now();
    let bridges = Api::<KafkaBridge>::namespaced(client.clone(), &namespace.name);
    block_on(bridges.patch(name, &PatchParams::apply("bench").force(), &Patch::Apply(change)))?;
    until("the Deployment", || generation().ok().flatten(), |now| *now > before);
    Ok(begun.elapsed())
}

fn edit(client: &Client, namespace: &Namespace<'_>) -> Result<Duration> {
    let mut change = bridge("b0", 1);
    change["spec"]["tuning"] = json!({"buffer": "32Mi"});
    apply(client, namespace, &change)
}

/// Each relay's pod, with its count of restarts.
fn relay_pods(client: &Client) -> Result<Vec<(String, i32)>> {
    let pods = block_on(Api::<Pod>::all(client.clone()).list(&ListParams::default().labels("kampa.dev/bridge")))?;
    let restarts = |pod: &Pod| {
        pod.status
            .iter()
            .flat_map(|status| status.container_statuses.iter().flatten())
            .map(|container| container.restart_count)
            .sum()
    };
    Ok(pods.iter().map(|pod| (pod.name_any(), restarts(pod))).collect())
}

/// The fields `utime` and `stime` of `/proc/PID/stat`, which count hundredths of a second.
fn cpu_seconds(process: u32) -> Result<f64> {
    let stat = fs::read_to_string(format!("/proc/{process}/stat"))?;
    Ok(stat.split(' ').skip(13).take(2).map(str::parse::<f64>).sum::<Result<f64, _>>()? / 100.0)
}

fn peak_kibibytes(process: u32) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    Ok(status.split_once("VmHWM:").and_then(|(_, rest)| rest.split_whitespace().next()).context("no peak")?.parse()?)
}
