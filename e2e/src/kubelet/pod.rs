//! The life cycle of one Pod: binds it, runs and probes its container, restarts that when it fails, writes the Pod's
//! status, and stops it on deletion.

use std::{net::Ipv4Addr, time::Duration};

use anyhow::{Context, Result};
use k8s_openapi::{
    api::core::v1::{Container, Pod, Probe},
    apimachinery::pkg::util::intstr::IntOrString,
};
use kampa_tests::process::Process;
use kube::{
    Api, ResourceExt,
    api::{DeleteParams, Patch, PatchParams, PostParams},
};
use serde_json::{Value, json};
use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use super::{container, node::Node};

/// Probes are made at these intervals whatever their `periodSeconds`, so that tests wait less.
const UNREADY_PROBE_INTERVAL: Duration = Duration::from_millis(200);
const READY_PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// How often a process that was sent SIGTERM is checked for its exit.
const EXIT_POLL_INTERVAL: Duration = Duration::from_millis(50);

pub(super) async fn run(node: Node, address: Ipv4Addr, mut updates: watch::Receiver<Pod>) {
    let pod = updates.borrow().clone();
    let name = pod.name_any();
    let api = Api::<Pod>::namespaced(node.client.clone(), &pod.namespace().unwrap_or_default());
    let mut running =
        RunningPod { node, api: api.clone(), pod, address, process: None, restarts: 0, last_state: json!({}) };
    let deleted =
        async { updates.wait_for(|pod| pod.metadata.deletion_timestamp.is_some()).await.map(|pod| pod.clone()) };
    let deleted = tokio::select! {
        deleted = deleted => deleted,
        never = running.keep_running() => match never {},
    };
    let grace = deleted.ok().and_then(|pod| pod.metadata.deletion_grace_period_seconds).unwrap_or(0);
    if let Some(mut process) = running.process.take() {
        process.signal("TERM");
        let deadline = Instant::now() + Duration::from_secs(grace as u64);
        while process.exited().is_none() && Instant::now() < deadline {
            sleep(EXIT_POLL_INTERVAL).await;
        }
    }
    api.delete(&name, &DeleteParams::default().grace_period(0)).await.ok();
}

struct RunningPod {
    node: Node,
    api: Api<Pod>,
    pod: Pod,
    address: Ipv4Addr,
    process: Option<Process>,
    restarts: i32,
    /// The container's `lastState`.
    last_state: Value,
}

impl RunningPod {
    /// Binds the Pod, and then restarts its container whenever that ends.
    async fn keep_running(&mut self) -> std::convert::Infallible {
        // The API server deletes a Pod that has no node without any grace period.
        let name = self.pod.name_any();
        let binding =
            json!({"apiVersion": "v1", "kind": "Binding", "metadata": {"name": name}, "target": {"name": "bed"}});
        self.api.create_subresource::<_, Value>("binding", &name, &PostParams::default(), &binding).await.ok();
        loop {
            let waiting = match self.run_container().await {
                Ok(()) => json!({"reason": "CrashLoopBackOff"}),
                Err(error) => json!({"reason": "CreateContainerError", "message": format!("{error:#}")}),
            };
            if let Some(mut process) = self.process.take() {
                // A process without an exit code is reported as killed by SIGKILL: 128 + 9.
                let code = process.exited().and_then(|status| status.code()).unwrap_or(137);
                self.last_state =
                    json!({"terminated": {"exitCode": code, "reason": "Error", "message": process.tail()}});
            }
            self.write_status(false, json!({"waiting": waiting})).await.ok();
            self.restarts += 1;
            sleep(Duration::from_secs(1)).await;
        }
    }

    /// Returns when the container has exited or has failed its liveness probe.
    async fn run_container(&mut self) -> Result<()> {
        let container = self.pod.spec.iter().flat_map(|spec| &spec.containers).next().context("no container")?.clone();
        self.process = Some(container::start(&self.node, &self.pod, &container, self.address).await?);
        let seconds_to_fail = |probe: &Probe| probe.period_seconds.unwrap_or(10) * probe.failure_threshold.unwrap_or(3);
        let liveness_timeout =
            Duration::from_secs(container.liveness_probe.as_ref().map_or(i32::MAX, seconds_to_fail) as u64);
        let mut reported = None;
        let mut alive_at = Instant::now();
        while self.process.as_mut().is_some_and(|process| process.exited().is_none())
            && alive_at.elapsed() < liveness_timeout
        {
            let ready = self.probe_passes(&container, container.readiness_probe.as_ref()).await;
            if reported != Some(ready) && self.write_status(ready, json!({"running": {}})).await.is_ok() {
                reported = Some(ready);
            }
            if self.probe_passes(&container, container.liveness_probe.as_ref()).await {
                alive_at = Instant::now();
            }
            sleep(if ready { READY_PROBE_INTERVAL } else { UNREADY_PROBE_INTERVAL }).await;
        }
        Ok(())
    }

    /// Makes one probe. A container without the probe passes, and a probe other than `httpGet` fails.
    async fn probe_passes(&self, container: &Container, probe: Option<&Probe>) -> bool {
        let Some(get) = probe.and_then(|probe| probe.http_get.as_ref()) else { return probe.is_none() };
        let port = match &get.port {
            IntOrString::Int(port) => Some(*port),
            IntOrString::String(name) => container
                .ports
                .iter()
                .flatten()
                .find(|port| port.name.as_ref() == Some(name))
                .map(|port| port.container_port),
        };
        let Some(port) = port else { return false };
        let url = format!("http://{}:{port}{}", self.address, get.path.as_deref().unwrap_or("/"));
        kampa_tests::http().get(url).send().await.is_ok_and(|response| response.status().is_success())
    }

    async fn write_status(&self, ready: bool, state: Value) -> Result<()> {
        let container = self.pod.spec.iter().flat_map(|spec| &spec.containers).next().context("no container")?;
        let now = jiff::Timestamp::now().strftime("%FT%TZ").to_string();
        let status = json!({"status": {
            "phase": "Running",
            "podIP": self.address,
            "podIPs": [{"ip": self.address}],
            "conditions": [{"type": "Ready", "status": if ready { "True" } else { "False" }, "lastTransitionTime": now}],
            "containerStatuses": [{
                "name": container.name,
                "image": container.image,
                "imageID": "",
                "ready": ready,
                "restartCount": self.restarts,
                "state": state,
                "lastState": self.last_state,
                "containerID": self.process.as_ref().map(|process| format!("process://{}", process.id())),
            }],
        }});
        self.api.patch_status(&self.pod.name_any(), &PatchParams::default(), &Patch::Merge(status)).await?;
        Ok(())
    }
}
