//! What every pod needs to know of the node that it runs on. Plain data.

use std::path::{Path, PathBuf};

use kube::Client;

#[derive(Clone)]
pub struct Node {
    pub client: Client,
    /// The API server's port on loopback.
    pub api_port: u16,
    /// Holds each pod's root file system and its log.
    pub folder: PathBuf,
}

pub fn log_file(node_folder: &Path, namespace: &str, pod: &str) -> PathBuf {
    node_folder.join(format!("{namespace}.{pod}.log"))
}
