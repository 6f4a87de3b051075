//! Builds an archive of the classes that a broker loads (AppCDS), by running a broker on loopback once.
//!
//! A JVM maps the archive, and starts sooner because it need not parse and verify each class again.

use std::{
    fs,
    net::{TcpListener, TcpStream},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::OnceLock,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};

use crate::{
    cache::{announce, cached, with_work_folder},
    command::output,
    kafka::{Kind, jars, jvm},
    storage::format_single_node,
};

const ARCHIVE: &str = "classes.jsa";
const START_TIMEOUT: Duration = Duration::from_secs(90);

/// A command that runs a class of Apache Kafka's, with the class archive if `kind` is `Quick`.
pub fn java(kind: Kind, class: &str) -> Result<Command> {
    static FOUND: OnceLock<Option<PathBuf>> = OnceLock::new();
    let mut java = jvm(kind)?;
    if kind == Kind::Quick {
        let explain =
            |error: &_| announce(format!("Brokers will start more slowly, without a class archive: {error:#}"));
        let archive = FOUND.get_or_init(|| archive().inspect_err(explain).ok());
        if let Some(file) = archive {
            java.arg(format!("-XX:SharedArchiveFile={}", file.display()));
        }
    }
    java.arg(class);
    Ok(java)
}

/// An archive is valid only for the JVM that wrote it, and for the same class path.
fn archive() -> Result<PathBuf> {
    let jvm_version = output(Command::new("java").arg("-Xinternalversion"))?;
    let recipe = format!("{jvm_version}{}", jars(Kind::Quick)?.display());
    let folder = cached("kafka-classes", recipe, |folder| {
        announce("Running a broker to archive the classes that it loads, once.");
        with_work_folder(folder, |work| {
            let classes = list_loaded_classes(work)?;
            let mut dump = jvm(Kind::Quick)?;
            dump.arg("-Xshare:dump").arg(format!("-XX:SharedClassListFile={}", classes.display()));
            output(dump.arg(format!("-XX:SharedArchiveFile={}", folder.join(ARCHIVE).display()))).map(drop)
        })
    })?;
    Ok(folder.join(ARCHIVE))
}

/// Runs a broker that is written to and read from. Returns the file that lists the classes which it loaded.
fn list_loaded_classes(folder: &Path) -> Result<PathBuf> {
    let listeners = [TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?];
    let ports = [listeners[0].local_addr()?.port(), listeners[1].local_addr()?.port()];
    let properties = format_single_node(folder, ports)?;
    drop(listeners);

    let classes = folder.join("classes.txt");
    let mut java = jvm(Kind::Quick)?;
    java.arg(format!("-XX:DumpLoadedClassList={}", classes.display())).arg("kafka.Kafka").arg(properties);
    let mut broker =
        java.current_dir(folder).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    let outcome = produce_and_consume(&format!("127.0.0.1:{}", ports[0]));
    broker.kill()?;
    broker.wait()?;
    outcome?;

    // The broker may have been killed in the middle of a line.
    let list = fs::read_to_string(&classes)?;
    fs::write(&classes, &list[..list.rfind('\n').map_or(0, |end| end + 1)])?;
    Ok(classes)
}

fn produce_and_consume(address: &str) -> Result<()> {
    let start = Instant::now();
    while TcpStream::connect(address).is_err() {
        ensure!(start.elapsed() < START_TIMEOUT, "the broker did not start");
        thread::sleep(Duration::from_millis(100));
    }
    for tool in [
        "ProducerPerformance --num-records 10 --record-size 10 --throughput -1 --transactional-id archive",
        "consumer.ConsoleConsumer --group archive --from-beginning --max-messages 10 --timeout-ms 60000",
    ] {
        let line = format!("org.apache.kafka.tools.{tool} --topic archive --bootstrap-server {address}");
        output(jvm(Kind::Quick)?.args(line.split(' ')))?;
    }
    Ok(())
}
