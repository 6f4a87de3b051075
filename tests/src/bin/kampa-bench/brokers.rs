//! Starts the benchmark's source and target, each of one broker with a plaintext and a TLS listener.

use std::{fs, path::PathBuf};

use anyhow::Result;
use kampa_tests::{
    Cluster, Kind, Listener,
    pki::Pair,
    process::{self, free_port},
};

/// Restores Kafka's own defaults, where the test bed has lower values.
const SETTINGS: &str = "num.network.threads=3\nnum.io.threads=8\nlog.index.size.max.bytes=10485760";

/// The TLS listeners' addresses, and a file with their CA.
pub struct Tls {
    pub addresses: [String; 2],
    pub trust: PathBuf,
}

pub fn start() -> Result<([Cluster; 2], Tls)> {
    let authority = Pair::authority("brokers");
    let folder = process::scratch("pki");
    let broker = authority.issue("broker", &[]);
    let trust = folder.join("ca.pem");
    let keystore = folder.join("broker.pem");
    fs::write(&trust, authority.certificate())?;
    fs::write(&keystore, broker.key() + &broker.certificate())?;
    let settings = format!("{SETTINGS}\nssl.keystore.type=PEM\nssl.keystore.location={}", keystore.display());
    let start = |port| {
        Cluster::start_with(
            Kind::Fast,
            &settings,
            &[Listener { name: "tls".into(), protocol: "SSL", advertised: port, port }],
        )
    };
    let ports = [free_port(), free_port()];
    Ok(([start(ports[0])?, start(ports[1])?], Tls { addresses: ports.map(|port| format!("127.0.0.1:{port}")), trust }))
}
