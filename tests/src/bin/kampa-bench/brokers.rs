//! Starts the benchmark's source and target, each of one broker with a plaintext and a TLS listener.

use std::{fs, path::PathBuf, thread};

use anyhow::Result;
use kampa_tests::{
    Cluster, Kind, Listener,
    pki::Pair,
    process::{self, free_port},
};

/// Restores Kafka's own defaults, where the test bed has lower values.
const THREADS: &str = "num.network.threads=3\nnum.io.threads=8";

/// What a pair of brokers is configured for.
#[derive(Clone, Copy)]
pub enum Sizing {
    Throughput,
    ManyPartitions,
}

impl Sizing {
    fn settings(self) -> &'static str {
        match self {
            // Kafka's own default.
            Self::Throughput => "log.index.size.max.bytes=10485760",
            // The test bed's small index files stay. Each partition and each connection takes a file descriptor, and a
            // broker that runs out of them shuts down. A tool with a client for each topic could otherwise cause that.
            Self::ManyPartitions => "max.connections=8000",
        }
    }
}

/// The TLS listeners' addresses, and a file with their CA.
pub struct Tls {
    pub addresses: [String; 2],
    pub trust: PathBuf,
}

pub struct Brokers {
    /// The source and the target.
    pub clusters: [Cluster; 2],
    pub tls: Tls,
}

impl Brokers {
    pub fn start(sizing: Sizing) -> Result<Self> {
        let authority = Pair::authority("brokers");
        let folder = process::scratch("pki");
        let broker = authority.issue("broker", &[]);
        let trust = folder.join("ca.pem");
        let keystore = folder.join("broker.pem");
        fs::write(&trust, authority.certificate())?;
        fs::write(&keystore, broker.key() + &broker.certificate())?;
        let settings = format!(
            "{THREADS}\n{}\nssl.keystore.type=PEM\nssl.keystore.location={}",
            sizing.settings(),
            keystore.display()
        );
        let start = |port| {
            let listener = Listener { name: "tls".into(), protocol: "SSL", advertised: port, port };
            Cluster::start_with(Kind::Fast, &settings, &[listener])
        };
        let ports = [free_port(), free_port()];
        let [source, target] = thread::scope(|scope| {
            ports.map(|port| scope.spawn(move || start(port))).map(|starting| starting.join().unwrap())
        });
        let addresses = ports.map(|port| format!("127.0.0.1:{port}"));
        Ok(Self { clusters: [source?, target?], tls: Tls { addresses, trust } })
    }
}

/// The plaintext addresses of the source and the target.
pub fn addresses(clusters: &[Cluster; 2]) -> [String; 2] {
    clusters.each_ref().map(|cluster| cluster.address())
}
