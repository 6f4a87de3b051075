//! Kafka's own Java clients, as applications that run until they are stopped.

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
    /// A Kafka Streams application on the `classic` or the `streams` protocol. It logs `read VALUE` for each record.
    pub fn start_streams(&self, application: &str, protocol: &str, topic: &str) -> Process {
        let source = tools::repository().join("tests/kafka/Counter.java");
        let mut java = tools::java(Kind::Quick, source.to_str().expect("a path in UTF-8")).expect("Kafka's jars");
        start(java.args([&self.address(), application, protocol, topic]).arg(process::scratch("streams")))
    }

    /// A member of a share group. It logs each value.
    pub fn start_share_consumer(&self, group: &str, topic: &str) -> Process {
        let mut java =
            tools::java(Kind::Quick, "org.apache.kafka.tools.consumer.ConsoleShareConsumer").expect("Kafka's jars");
        start(java.args(["--bootstrap-server", &self.address(), "--group", group, "--topic", topic]))
    }
}
