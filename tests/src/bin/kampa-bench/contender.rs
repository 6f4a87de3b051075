//! Configures and starts the programs that are compared.
//!
//! Each program writes with `acks=all`, idempotence and the source's codec.

use std::{env, fs, path::Path, process::Command, time::Duration};

use kampa_tests::{
    Bridge, get,
    process::{self, Process},
    unique,
};
use serde_json::{Value, json};

use crate::{idle::IdleTopics, is_chosen_contender};

/// A contender that has not started on its topics after this long has failed.
pub const START_TIMEOUT: Duration = Duration::from_secs(180);

/// A replication tool in the benchmark: Kampa on one lane, or another tool.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Contender {
    /// Kampa, with its value of `tuning.lane`.
    Kampa(&'static str),
    /// bifrost, with the path of its program.
    Bifrost(String),
    /// Redpanda Migrator, with the path of Redpanda Connect.
    RedpandaMigrator(String),
    /// MirrorMaker 2, with its class path.
    MirrorMaker(String),
}

const LANES: [Contender; 2] = [Contender::Kampa("Batch"), Contender::Kampa("Record")];

/// Kampa's two lanes and the other tools that environment variables name, as far as `KAMPA_BENCH_ONLY` selects them.
pub fn available() -> Vec<Contender> {
    let peers = [
        env::var("KAMPA_BENCH_BIFROST").map(Contender::Bifrost),
        env::var("KAMPA_BENCH_REDPANDA_CONNECT").map(Contender::RedpandaMigrator),
        env::var("KAMPA_BENCH_MIRRORMAKER").map(Contender::MirrorMaker),
    ];
    LANES
        .into_iter()
        .chain(peers.into_iter().flatten())
        .filter(|contender| is_chosen_contender(&contender.name()))
        .collect()
}

/// Those of the contenders that are Kampa.
pub fn lanes(contenders: &[Contender]) -> Vec<Contender> {
    contenders.iter().filter(|contender| contender.is_kampa()).cloned().collect()
}

/// What a contender is to copy, and how. The topics exist on both clusters.
#[derive(Default)]
pub struct CopyJob<'a> {
    /// Where the contender reaches the source and the target.
    pub addresses: [String; 2],
    pub busy_topic: Option<&'a str>,
    pub idle: Option<&'a IdleTopics>,
    pub codec: &'a str,
    /// Whether another tool is tuned for latency, and not for throughput. Kampa runs with its defaults either way.
    pub tuned_for_latency: bool,
    /// The CA of both sides, if they have TLS.
    pub trust: Option<&'a Path>,
    /// Whether another tool serves Prometheus metrics, if it can. Kampa always does.
    pub serves_metrics: bool,
    /// Whether Kampa has a bridge for each topic, as bifrost always has.
    pub has_bridge_per_topic: bool,
}

impl<'a> CopyJob<'a> {
    pub fn of_busy_topic(addresses: [String; 2], topic: &'a str, codec: &'a str) -> Self {
        Self { addresses, busy_topic: Some(topic), codec, ..Self::default() }
    }

    pub fn of_idle_topics(addresses: [String; 2], topics: &'a IdleTopics) -> Self {
        Self { addresses, idle: Some(topics), codec: "none", ..Self::default() }
    }

    /// The name of every topic, beginning with the busy one.
    fn topics(&self) -> Vec<&str> {
        let idle = self.idle.iter().flat_map(|idle| &idle.names);
        self.busy_topic.into_iter().chain(idle.map(String::as_str)).collect()
    }

    /// The `linger.ms` of another tool's producer.
    fn linger_millis(&self) -> u32 {
        if self.tuned_for_latency { 0 } else { 10 }
    }
}

/// A contender's process, which is killed on drop.
pub struct Running {
    pub process: Process,
    pub metrics_url: Option<String>,
    /// The URL that answers 200 once every bridge is `Ready`. Only Kampa has one.
    readiness_url: Option<String>,
}

impl Running {
    /// Whether the contender finds itself ready. That is assumed of one that cannot say.
    pub fn is_ready(&self) -> bool {
        self.readiness_url.as_ref().is_none_or(|url| matches!(get(url), Ok((200, _))))
    }

    /// If the process has ended, prints the end of its log and returns an error.
    pub fn ensure_alive(&mut self) -> Result<(), String> {
        let Some(status) = self.process.exited() else { return Ok(()) };
        eprintln!("{}", self.process.tail());
        Err(format!("ended with {status}"))
    }
}

impl Contender {
    pub fn name(&self) -> String {
        match self {
            Self::Kampa(lane) => format!("Kampa, {} lane", lane.to_lowercase()),
            Self::Bifrost(_) => "bifrost".into(),
            Self::RedpandaMigrator(_) => "Redpanda Migrator".into(),
            Self::MirrorMaker(_) => "MirrorMaker 2".into(),
        }
    }

    pub fn is_kampa(&self) -> bool {
        matches!(self, Self::Kampa(_))
    }

    pub fn is_record_lane(&self) -> bool {
        *self == Self::Kampa("Record")
    }

    /// Whether one process can run several bridges between the same two clusters.
    pub fn has_bridges(&self) -> bool {
        matches!(self, Self::Kampa(_) | Self::Bifrost(_))
    }

    pub fn start(&self, job: &CopyJob<'_>) -> Running {
        let name = unique("run");
        let file = process::scratch(&name).join("config.yaml");
        let metrics_address = format!("127.0.0.1:{}", process::free_port());
        let mut metrics_url = job.serves_metrics.then(|| format!("http://{metrics_address}/metrics"));
        let mut command = match self {
            Self::Kampa(lane) => return start_kampa(lane, job),
            Self::Bifrost(program) => {
                fs::write(&file, bifrost(&name, job, &metrics_address).to_string()).unwrap();
                command(program, &["-c"])
            }
            Self::RedpandaMigrator(program) => {
                fs::write(&file, redpanda_migrator(&name, job, &metrics_address).to_string()).unwrap();
                command(program, &["run"])
            }
            Self::MirrorMaker(classes) => {
                // MirrorMaker 2 has its metrics only in JMX.
                metrics_url = None;
                fs::write(&file, mirror_maker(&name, job)).unwrap();
                let main = "org.apache.kafka.connect.mirror.MirrorMaker";
                let options = ["-Xmx1g", "-XX:+UseParallelGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"];
                command("java", &[&options[..], &["-cp", classes, main]].concat())
            }
        };
        let process = Process::start(command.arg(&file), &file.with_file_name("log")).unwrap();
        Running { process, metrics_url, readiness_url: None }
    }
}

fn command(program: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.args(arguments);
    command
}

/// Everything is at its default but the lane, and the record lane's codec.
fn start_kampa(lane: &str, job: &CopyJob<'_>) -> Running {
    let codec = (lane == "Record").then(|| job.codec[..1].to_uppercase() + &job.codec[1..]);
    let cluster = |address| json!({"bootstrapServers": [address], "tls": job.trust.map(|file| json!({"trust": [{"file": file}]}))});
    let [source, target] = job.addresses.clone();
    let topics = job.topics();
    let mut bridge = default_bridge(source, target, lane, topics[0]).with(json!({"target": {"compression": codec}}));
    let mut other_bridges = Vec::new();
    if job.has_bridge_per_topic {
        other_bridges.extend(topics[1..].iter().map(|topic| {
            let spec = json!({"source": {"cluster": "source"}, "target": {"cluster": "target", "compression": codec},
                "topics": {"names": [topic]}, "tuning": {"lane": lane}});
            json!({"apiVersion": "kampa.dev/v1", "kind": "KafkaBridge", "metadata": {"name": unique("t")}, "spec": spec})
        }));
    } else if let Some(idle) = job.idle {
        let names = job.busy_topic.map(|topic| [topic]);
        bridge = bridge.with(json!({"topics": {"names": names, "patterns": [idle.pattern()]}}));
    }
    let relay = bridge.through(job.addresses.each_ref().map(cluster), &other_bridges).start();
    Running {
        metrics_url: Some(relay.url("/metrics")),
        readiness_url: Some(relay.url("/readyz")),
        process: relay.process,
    }
}

/// A bridge of one topic with Kampa's defaults, in place of the test bed's short intervals and three shards.
pub fn default_bridge(source: String, target: String, lane: &str, topic: &str) -> Bridge {
    let bridge = Bridge::new(source, target).with(json!({"state": null, "tuning": null, "target": {"config": null}}));
    bridge.with(json!({"topics": {"names": [topic]}, "tuning": {"lane": lane}}))
}

/// A bridge of bifrost copies one topic. The bridges of idle topics have its defaults: with the
/// "resource-constrained" profile of its docs, a bridge stalls after a fetch with records of more than 12 partitions.
fn bifrost(name: &str, job: &CopyJob<'_>, metrics_address: &str) -> Value {
    let [source, target] = &job.addresses;
    let bridge = |topic| {
        let mut bridge = json!({"name": format!("{name}-{topic}"), "replicas": 1, "headers": {"source": {"enabled": false}},
            "from": {"cluster": "a", "topic": topic}, "to": {"cluster": "b", "topic": topic}});
        if Some(topic) == job.busy_topic {
            bridge["batch_size"] = json!(5000);
            bridge["max_in_flight_batches"] = json!(256);
        }
        bridge
    };
    let producer = json!({"required_acks": "all", "disable_idempotent_write": false,
        "batch_compression": job.codec, "linger": format!("{}ms", job.linger_millis())});
    let tls = job.trust.map_or(json!({}), |file| json!({"enabled": true, "ca_file": file}));
    json!({
        "clusters": {"a": {"brokers": [source], "tls": tls}, "b": {"brokers": [target], "tls": tls, "producer": producer}},
        "bridges": Value::from_iter(job.topics().into_iter().map(bridge)),
        "metrics": {"enabled": job.serves_metrics, "listen_addr": metrics_address},
    })
}

fn redpanda_migrator(group: &str, job: &CopyJob<'_>, metrics_address: &str) -> Value {
    let [source, target] = &job.addresses;
    let tls = job.trust.map_or(json!({}), |file| json!({"enabled": true, "root_cas_file": file}));
    json!({
        "http": {"enabled": job.serves_metrics, "address": metrics_address},
        "input": {"redpanda_migrator": {"seed_brokers": [source], "tls": tls, "topics": job.topics(), "consumer_group": group,
            "partition_buffer_bytes": "2MB", "max_yield_batch_bytes": "1MB", "fetch_max_wait": "100ms"}},
        "output": {"redpanda_migrator": {"seed_brokers": [target], "tls": tls, "compression": job.codec, "max_in_flight": 40,
            "consumer_groups": {"enabled": false}, "schema_registry": {"url": "", "enabled": false},
            "provenance_header": "", "offset_header": ""}},
    })
}

/// MirrorMaker 2 is told to follow no groups, since no other contender does. `plugin.discovery` saves it
/// a scan of its class path at each start.
fn mirror_maker(alias: &str, job: &CopyJob<'_>) -> String {
    let CopyJob { addresses: [source, target], codec, trust, .. } = job;
    let patterns = job.busy_topic.map(String::from).into_iter().chain(job.idle.map(IdleTopics::pattern));
    let topics = patterns.collect::<Vec<_>>().join(",");
    let linger = job.linger_millis();
    let single = [
        "",
        "offset.storage.",
        "config.storage.",
        "status.storage.",
        "offset-syncs.topic.",
        "heartbeats.topic.",
        "checkpoints.topic.",
    ];
    let off = ["emit.heartbeats", "sync.topic.acls", "sync.topic.configs"];
    let flow = format!(
        "clusters={alias},b\n{alias}.bootstrap.servers={source}\nb.bootstrap.servers={target}\n\
         {alias}->b.enabled=true\n{alias}->b.topics={topics}\ngroups.exclude=.*\ntasks.max=2\noffset.lag.max=1000000\n\
         replication.policy.class=org.apache.kafka.connect.mirror.IdentityReplicationPolicy\n\
         plugin.discovery=service_load\noffset.storage.partitions=1\nstatus.storage.partitions=1\n{alias}.consumer.max.poll.records=5000\n\
         b.producer.enable.idempotence=true\nb.producer.max.in.flight.requests.per.connection=5\n\
         b.producer.compression.type={codec}\nb.producer.batch.size=500000\nb.producer.linger.ms={linger}\n"
    );
    let lines = single.map(|of| format!("{of}replication.factor=1\n")).concat();
    let tls = |file: &Path| {
        format!("security.protocol=SSL\nssl.truststore.type=PEM\nssl.truststore.location={}\n", file.display())
    };
    flow + &trust.map(tls).unwrap_or_default() + &lines + &off.map(|what| format!("{what}.enabled=false\n")).concat()
}
