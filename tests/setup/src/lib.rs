//! Finds the programs that the tests and the demos run, and fetches or builds each one the first time.
//!
//! `make` runs this crate's binary before it compiles Kampa, so that a program which cannot be had is named at once. A
//! test that is started without `make` gets its programs through the same functions.

mod cache;
mod class_archive;
mod command;
mod go;
mod kafka;
mod kubernetes;
mod node;
mod packages;
mod plugin;
mod prometheus;
mod storage;

use anyhow::Result;
pub use cache::repository;
pub use class_archive::java;
pub use command::{output, require};
pub use go::{GoModule, flux_health, lua, registry};
pub use kafka::{Kind, flink};
pub use kubernetes::kubernetes_tool;
pub use node::{argocd, argocd_crds, argocd_helpers, node_folder};
pub use plugin::example_plugin;
pub use prometheus::prometheus;
pub use storage::copy_bootstrap_metadata;

/// Programs that are needed together, under the name that the binary takes as an argument.
pub struct Part {
    pub name: &'static str,
    pub prepare: fn() -> Result<()>,
}

/// The plug-in is first, since its compiler is the likeliest to be out of reach. What Go always builds is last.
pub const PARTS: [Part; 9] = [
    Part { name: "plugin", prepare: || example_plugin().map(drop) },
    Part { name: "kafka", prepare: || storage::formatted().and_then(|_| java(Kind::Quick, "kafka.Kafka")).map(drop) },
    Part { name: "old-kafka", prepare: || Kind::OLD.into_iter().try_for_each(|kind| kafka::jars(kind).map(drop)) },
    Part { name: "kubernetes-clients", prepare: || kubernetes_tool("kubectl").map(drop) },
    Part { name: "control-plane", prepare: || kubernetes_tool("kube-apiserver").map(drop) },
    Part { name: "prometheus", prepare: || prometheus("prometheus").and(prometheus("promtool")).map(drop) },
    Part { name: "registry", prepare: || registry().map(drop) },
    Part { name: "lua", prepare: || lua().map(drop) },
    Part { name: "flux", prepare: || flux_health().map(drop) },
];

/// The parts that only the tests on a real node need. They are set up only when they are named.
pub const NODE_PARTS: [Part; 2] = [
    Part { name: "node", prepare: || node_folder().map(drop) },
    Part {
        name: "argocd",
        prepare: || argocd_helpers().and_then(|_| argocd_crds()).and_then(|_| argocd("argocd")).map(drop),
    },
];

/// Fetches or builds every program that `make test` runs.
pub fn prepare() -> Result<()> {
    PARTS.iter().try_for_each(|part| (part.prepare)())
}
