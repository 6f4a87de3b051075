//! A fake kubelet: watches Pods on the API server, and runs each one's container as a local process.
//!
//! It takes everything from the Pod object and knows nothing of bridges, so a wrong Deployment fails the tests. `pod`
//! follows one Pod's life cycle, `container` starts its process, and `dns` lets it resolve Services.

mod container;
mod dns;
mod node;
mod pod;

use std::{collections::HashMap, net::Ipv4Addr};

use anyhow::{Context, Result};
use dns::Dns;
use futures::StreamExt;
use k8s_openapi::api::core::v1::Pod;
use kampa_tests::{process, tools};
use kube::{Api, Client, ResourceExt};
use kube_runtime::{WatchStreamExt, watcher};
use node::Node;
use tokio::sync::watch;

use crate::pod_logs::PodLogs;

pub struct Kubelet;

impl Kubelet {
    /// Fails, with the fix, unless this machine can run pods.
    pub fn check_machine() -> Result<()> {
        tools::require("unshare", "pods need Linux, with util-linux: `apt install util-linux`")?;
        let probe = process::output(std::process::Command::new("unshare").args(["-Urm", "true"]));
        probe.map(drop).context(
            "pods need user namespaces; on Ubuntu, run `sysctl kernel.apparmor_restrict_unprivileged_userns=0`",
        )
    }

    /// Runs the cluster's pods, until this future is dropped.
    pub async fn run(client: Client, api_port: u16, logs: PodLogs) {
        let dns = Dns::default();
        let node = Node { client: client.clone(), api_port, folder: process::scratch("pods"), logs, dns: dns.clone() };
        tokio::join!(run_pods(node), dns.run(client));
    }
}

/// Starts a task for each new Pod, and passes it every later version of that Pod.
async fn run_pods(node: Node) {
    // Each pod has an address of its own, so that all can have port 8080. The API server's port picks the range of
    // addresses, to keep test beds that run at the same time apart.
    let first = Ipv4Addr::new(127, 1 + (node.api_port % 251) as u8, 0, 1).to_bits();
    // By UID. Entries are never removed, so no address is used twice.
    let mut pods: HashMap<Option<String>, watch::Sender<Pod>> = HashMap::new();
    let mut changes =
        watcher(Api::<Pod>::all(node.client.clone()), watcher::Config::default()).default_backoff().boxed();
    while let Some(change) = changes.next().await {
        match change {
            Ok(watcher::Event::Apply(pod) | watcher::Event::InitApply(pod)) => {
                let address = Ipv4Addr::from_bits(first + pods.len() as u32);
                let updates = pods.entry(pod.uid()).or_insert_with(|| {
                    let (updates, seen) = watch::channel(pod.clone());
                    tokio::spawn(pod::run(node.clone(), address, seen));
                    updates
                });
                updates.send_replace(pod);
            }
            // Replacing the sender closes the task's channel, which kills a pod that was deleted without a grace
            // period.
            Ok(watcher::Event::Delete(pod)) => {
                pods.insert(pod.uid(), watch::Sender::new(pod));
            }
            _ => {}
        }
    }
}
