//! Starts Kafka's own Java clients as applications that run until they are stopped. Each is a child JVM with a log
//! file.

use std::process::Command;

use crate::{
    Client, Kind,
    process::{self, Process},
    tools,
};

fn start(java: &mut Command) -> Process {
    Process::start(java, &process::scratch("application").join("application.log")).expect("a JVM")
}

impl Client {
    /// Starts a Kafka Streams application on the `classic` or the `streams` (KIP-1071) group protocol. The application
    /// logs `read VALUE` for each record.
    pub fn start_streams(&self, application: &str, protocol: &str, topic: &str) -> Process {
        let source = tools::repository().join("tests/kafka/Counter.java");
        let mut java = tools::java(Kind::Quick, source.to_str().expect("a path in UTF-8")).expect("Kafka's jars");
        start(java.args([&self.address(), application, protocol, topic]).arg(process::scratch("streams")))
    }

    /// Starts a member of a share group (KIP-932), which logs the value of each record.
    pub fn start_share_consumer(&self, group: &str, topic: &str) -> Process {
        let mut java =
            tools::java(Kind::Quick, "org.apache.kafka.tools.consumer.ConsoleShareConsumer").expect("Kafka's jars");
        start(java.args(["--bootstrap-server", &self.address(), "--group", group, "--topic", topic]))
    }
}
