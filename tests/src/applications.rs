//! Runs applications on Kafka's own Java clients. Each is a child JVM, and those that run until they are stopped have a log
//! file.

use std::{path::Path, process::Command};

use crate::{
    Client, Kind,
    process::{self, Process},
    tools,
};

fn start(java: &mut Command) -> Process {
    Process::start(java, &process::scratch("application").join("application.log")).expect("a JVM")
}

/// The path of a Java source file in `tests/kafka`, which `java` runs without a separate compilation.
fn source_file(name: &str) -> String {
    tools::repository().join("tests/kafka").join(name).to_str().expect("a path in UTF-8").into()
}

impl Client {
    /// The first `records` records of a partition as Kafka's own console consumer prints them, with every field.
    pub fn read_with_java(&self, topic: &str, partition: i32, records: usize) -> String {
        let mut java = self.console_consumer(topic, partition, records);
        for property in ["print.timestamp=true", "print.key=true", "print.headers=true", "null.literal=<null>"] {
            java.args(["--formatter-property", property]);
        }
        process::output(&mut java).unwrap()
    }

    /// The offsets and values of the first `records` records that Java's consumer gets from partition 0 with this
    /// `isolation.level`.
    pub fn read_offsets_with_java(&self, topic: &str, isolation: &str, records: usize) -> Vec<(i64, String)> {
        let mut java = self.console_consumer(topic, 0, records);
        java.args(["--isolation-level", isolation, "--formatter-property", "print.offset=true"]);
        let parse = |line: &str| {
            let (offset, value) = line.strip_prefix("Offset:")?.split_once('\t')?;
            Some((offset.parse().ok()?, value.to_owned()))
        };
        process::output(&mut java).unwrap().lines().filter_map(parse).collect()
    }

    fn console_consumer(&self, topic: &str, partition: i32, records: usize) -> Command {
        let mut java = tools::java(Kind::Quick, "org.apache.kafka.tools.consumer.ConsoleConsumer").unwrap();
        java.args(["--bootstrap-server", &self.address(), "--topic", topic, "--offset", "earliest"]);
        java.args(["--partition", &partition.to_string(), "--max-messages", &records.to_string()]);
        java.args(["--timeout-ms", "60000"]);
        java
    }

    /// Starts a Kafka Streams application on the `classic` or the `streams` (KIP-1071) group protocol. It logs `read VALUE`
    /// for each record, and `count VALUE N` once it has counted that value N times.
    pub fn start_streams(&self, application: &str, protocol: &str, topic: &str) -> Process {
        self.start_streams_in(
            application,
            topic,
            &process::scratch("streams"),
            &[&format!("group.protocol={protocol}")],
        )
    }

    /// Starts that application with its state in `folder`, and with more of Streams' properties as `NAME=VALUE`.
    pub fn start_streams_in(&self, application: &str, topic: &str, folder: &Path, properties: &[&str]) -> Process {
        let mut java = tools::java(Kind::Quick, &source_file("Counter.java")).expect("Kafka's jars");
        // RocksDB unpacks its native library, and a JVM that is killed leaves it behind.
        java.env("ROCKSDB_SHAREDLIB_DIR", process::scratch("rocksdb"));
        start(java.args([&self.address(), application, topic]).arg(folder).args(properties))
    }

    /// Starts a Flink job that logs `read> VALUE` for each record, from the savepoint in `folder` if there is one. When a file
    /// `stop` appears there, the job ends with a savepoint.
    pub fn start_flink_job(&self, topic: &str, folder: &Path) -> Process {
        let mut java = tools::flink().expect("Flink's jars");
        java.arg(format!("-Djava.io.tmpdir={}", process::scratch("flink").display()));
        start(java.args([&source_file("FlinkJob.java"), &self.address(), topic]).arg(folder))
    }

    /// Starts a member of a share group (KIP-932), which logs the value of each record.
    pub fn start_share_consumer(&self, group: &str, topic: &str) -> Process {
        let mut java =
            tools::java(Kind::Quick, "org.apache.kafka.tools.consumer.ConsoleShareConsumer").expect("Kafka's jars");
        start(java.args(["--bootstrap-server", &self.address(), "--group", group, "--topic", topic]))
    }
}
