//! What every pod needs to know of the node that it runs on. Plain data.

use std::path::PathBuf;

use kube::Client;

use super::dns::Dns;
use crate::pod_logs::PodLogs;

#[derive(Clone)]
pub struct Node {
    pub client: Client,
    /// The API server's port on loopback.
    pub api_port: u16,
    /// Holds each pod's root file system.
    pub folder: PathBuf,
    pub logs: PodLogs,
    pub dns: Dns,
}
