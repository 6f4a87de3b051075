//! Fetches the releases of Apache Kafka and Flink that the test bed runs into the cache, with Maven, and chooses the JVM's
//! options.

use std::{fs, path::PathBuf, process::Command};

use anyhow::Result;

use crate::{
    cache::{announce, cached, repository},
    command::{output, require},
};

/// Which Apache Kafka to run, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The newest release, with JVM options that start quickly and use little memory. For tests.
    Quick,
    /// The newest release, with the JVM's optimising compiler and a larger heap. For the benchmark.
    Fast,
    /// An older release in ZooKeeper mode, given as its Scala version and its Kafka version.
    ZooKeeper(&'static str, &'static str),
}

impl Kind {
    pub const KAFKA_3_6: Self = Self::ZooKeeper("2.13", "3.6.2");
    pub const KAFKA_2_3: Self = Self::ZooKeeper("2.12", "2.3.1");
    pub const KAFKA_2_1: Self = Self::ZooKeeper("2.12", "2.1.1");
    pub(crate) const OLD: [Self; 3] = [Self::KAFKA_3_6, Self::KAFKA_2_3, Self::KAFKA_2_1];
}

/// The folder of Apache Kafka's jars.
pub fn jars(kind: Kind) -> Result<PathBuf> {
    match kind {
        Kind::Quick | Kind::Fast => fetch("Kafka", "pom.xml", &[]),
        Kind::ZooKeeper(scala, kafka) => {
            let versions = [format!("-Dscala.version={scala}"), format!("-Dkafka.version={kafka}")];
            fetch(&format!("Kafka {kafka}"), "zookeeper.xml", &versions)
        }
    }
}

/// A JVM with Apache Flink and its Kafka connector on its class path. The caller adds the class to run.
pub fn flink() -> Result<Command> {
    let mut java = Command::new("java");
    java.args(["-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", "-cp"]);
    java.arg(fetch("Flink", "flink.xml", &[])?.join("*"));
    Ok(java)
}

/// The folder of the jars that a Maven project in `tests/kafka` depends on.
fn fetch(release: &str, pom: &str, versions: &[String]) -> Result<PathBuf> {
    require("java", "install a JDK, 17 or later: `apt install default-jdk-headless` or `brew install openjdk`")?;
    let pom = repository().join("tests/kafka").join(pom);
    cached(&release.to_lowercase().replace(' ', "-").replace('.', "_"), fs::read(&pom)?, |folder| {
        require("mvn", "install Maven: `apt install maven` or `brew install maven`")?;
        announce(format!("Fetching Apache {release} with Maven, once."));
        let mut maven = Command::new("mvn");
        maven.args(["--quiet", "--batch-mode", "dependency:copy-dependencies", "--file"]).arg(&pom).args(versions);
        output(maven.arg(format!("-DoutputDirectory={}", folder.display()))).map(drop)
    })
}

/// A JVM with Kafka's jars on its class path. The caller adds the class to run.
pub fn jvm(kind: Kind) -> Result<Command> {
    let mut java = Command::new("java");
    java.args(match kind {
        // The heap grows beyond 1 GiB for the benchmark's 10,000 topics.
        Kind::Fast => ["-Xmx3g", "-Xms1g", "-XX:+AlwaysPreTouch"],
        _ => ["-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"],
    });
    if kind != Kind::Fast && cfg!(target_os = "linux") {
        // Many JVMs share each core, and huge pages cut the TLB misses after each context switch.
        java.arg("-XX:+UseTransparentHugePages");
    }
    // The JVM's own warnings, as of a machine without huge pages, must not mix with a tool's output.
    java.args(["-Xlog:disable", "-Xlog:all=warning:stderr", "-XX:+DisplayVMOutputToStderr"]);
    java.args(["-XX:-UsePerfData", "-Dlog4j2.level=WARN", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]);
    // An old ZooKeeper client cannot look up its server's principal on a new JDK.
    java.args(["-Dzookeeper.sasl.client=false", "-Dzookeeper.admin.enableServer=false"]);
    java.arg("-cp").arg(jars(kind)?.join("*"));
    Ok(java)
}
