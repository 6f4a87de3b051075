//! Keeps the output of every pod that has run, in a file for each. The fake kubelet writes to those files itself. On a
//! real cluster, whose kubelet deletes a log with its pod, each log is followed through the API server.

use std::{
    collections::HashSet,
    fs::{self, File},
    io::Write,
    path::PathBuf,
};

use anyhow::Result;
use futures::{AsyncBufReadExt, StreamExt};
use k8s_openapi::api::core::v1::Pod;
use kampa_tests::process;
use kube::{Api, Client, ResourceExt, api::LogParams};
use kube_runtime::{WatchStreamExt, watcher};

#[derive(Clone)]
pub struct PodLogs(PathBuf);

impl PodLogs {
    pub fn new() -> Self {
        Self(process::scratch("logs"))
    }

    pub fn file(&self, namespace: &str, pod: &str) -> PathBuf {
        self.0.join(format!("{namespace}.{pod}.log"))
    }

    pub fn of_pod(&self, namespace: &str, pod: &str) -> String {
        fs::read_to_string(self.file(namespace, pod)).unwrap_or_default()
    }

    /// The output of all pods that have ever run in a namespace.
    pub fn of_namespace(&self, namespace: &str) -> String {
        let files = fs::read_dir(&self.0).into_iter().flatten().flatten();
        let ours = files.filter(|file| file.file_name().to_string_lossy().starts_with(&format!("{namespace}.")));
        ours.flat_map(|file| fs::read_to_string(file.path())).collect()
    }

    /// Follows the log of each container that starts in the cluster, until this future is dropped.
    pub async fn follow_all(self, client: Client) {
        let mut followed = HashSet::new();
        let pods = watcher(Api::<Pod>::all(client.clone()), watcher::Config::default());
        let mut pods = pods.default_backoff().applied_objects().boxed();
        while let Some(change) = pods.next().await {
            let Ok(pod) = change else { continue };
            let mut containers = pod.status.iter().flat_map(|status| status.container_statuses.iter().flatten());
            if containers
                .next()
                .and_then(|container| container.container_id.clone())
                .is_some_and(|id| followed.insert(id))
            {
                tokio::spawn(self.clone().follow(client.clone(), pod));
            }
        }
    }

    async fn follow(self, client: Client, pod: Pod) -> Result<()> {
        let namespace = pod.namespace().unwrap_or_default();
        let mut file = File::options().create(true).append(true).open(self.file(&namespace, &pod.name_any()))?;
        let api = Api::<Pod>::namespaced(client, &namespace);
        let mut lines =
            api.log_stream(&pod.name_any(), &LogParams { follow: true, ..LogParams::default() }).await?.lines();
        while let Some(line) = lines.next().await {
            file.write_all(format!("{}\n", line?).as_bytes())?;
        }
        Ok(())
    }
}
