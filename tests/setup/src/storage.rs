//! Caches what `kafka-storage format` writes for a KRaft controller. Copying that spares each test cluster the start of
//! a JVM.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::Result;

use crate::{
    cache::cached,
    command::output,
    kafka::{Kind, jars, jvm},
};

/// Copies the snapshot that gives a new cluster its feature levels into a controller's log directory. The snapshot names
/// neither the cluster nor the node: those are in `meta.properties`, which the caller writes.
pub fn copy_bootstrap_metadata(log_dir: &Path) -> Result<()> {
    output(Command::new("cp").arg("-R").arg(formatted()?.join(".")).arg(log_dir)).map(drop)
}

/// A formatted log directory, without its `meta.properties`.
pub fn formatted() -> Result<PathBuf> {
    let folder = cached("kafka-storage", jars(Kind::Quick)?.as_os_str().as_encoded_bytes(), |folder| {
        // Formatting opens no port.
        format_single_node(folder, [9092, 9093])?;
        Ok(fs::remove_file(folder.join("data/meta.properties"))?)
    })?;
    Ok(folder.join("data"))
}

/// Configures and formats a cluster of one node in `folder`. Returns its properties file.
///
/// The node must run in `folder`. Kafka reads a path as ISO-8859-1 and splits it at commas, so `log.dirs` is relative.
pub fn format_single_node(folder: &Path, [broker_port, controller_port]: [u16; 2]) -> Result<PathBuf> {
    let settings = format!(
        "node.id=1\nprocess.roles=broker,controller\nlog.dirs=data\n\
         listeners=PLAINTEXT://127.0.0.1:{broker_port},CONTROLLER://127.0.0.1:{controller_port}\n\
         controller.listener.names=CONTROLLER\ncontroller.quorum.voters=1@127.0.0.1:{controller_port}\n\
         offsets.topic.replication.factor=1\noffsets.topic.num.partitions=1\ngroup.initial.rebalance.delay.ms=0\n\
         transaction.state.log.replication.factor=1\ntransaction.state.log.min.isr=1\n\
         transaction.state.log.num.partitions=1\n"
    );
    let properties = folder.join("server.properties");
    fs::write(&properties, settings)?;
    let mut format = jvm(Kind::Quick)?;
    format.args(["kafka.tools.StorageTool", "format", "--cluster-id", "kampa-test-bed-formatA", "--config"]);
    output(format.arg(&properties).current_dir(folder))?;
    Ok(properties)
}
