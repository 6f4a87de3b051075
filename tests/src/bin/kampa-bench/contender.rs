//! Configures and starts the programs that are compared, and reads their CPU and memory use from `/proc`.
//!
//! Each program writes with `acks=all`, idempotence and the source's codec.

use std::{env, fs, path::Path, process::Command};

use kampa_tests::{
    Bridge,
    process::{self, Process},
    unique,
};
use serde_json::json;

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

pub const LANES: [Contender; 2] = [Contender::Kampa("Batch"), Contender::Kampa("Record")];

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
        .filter(|contender| crate::is_chosen(1, &contender.name()))
        .collect()
}

/// One topic to copy, which exists on both clusters.
pub struct CopyJob<'a> {
    pub source: String,
    pub target: String,
    pub topic: &'a str,
    pub codec: &'a str,
    /// Whether another tool is tuned for latency, and not for throughput. Kampa runs with its defaults either way.
    pub tuned_for_latency: bool,
    /// The CA of both sides, if they have TLS.
    pub trust: Option<&'a Path>,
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

    pub fn start(&self, job: &CopyJob<'_>) -> Process {
        let CopyJob { source, target, topic, codec, tuned_for_latency, trust } = job;
        let name = unique("run");
        let linger = if *tuned_for_latency { 0 } else { 10 };
        let (mut command, config) = match self {
            Self::Kampa(lane) => return start_kampa(lane, job),
            Self::Bifrost(program) => {
                let producer = json!({"required_acks": "all", "disable_idempotent_write": false,
                    "batch_compression": codec, "linger": format!("{linger}ms")});
                let tls = trust.map_or(json!({}), |file| json!({"enabled": true, "ca_file": file}));
                let config = json!({
                    "clusters": {"a": {"brokers": [source], "tls": tls}, "b": {"brokers": [target], "tls": tls, "producer": producer}},
                    "bridges": [{"name": name, "from": {"cluster": "a", "topic": topic}, "to": {"cluster": "b", "topic": topic},
                        "replicas": 1, "batch_size": 5000, "max_in_flight_batches": 256, "headers": {"source": {"enabled": false}}}],
                    "metrics": {"enabled": false},
                });
                (command(program, &["-c"]), config.to_string())
            }
            Self::RedpandaMigrator(program) => {
                let tls = trust.map_or(json!({}), |file| json!({"enabled": true, "root_cas_file": file}));
                let config = json!({
                    "http": {"enabled": false},
                    "input": {"redpanda_migrator": {"seed_brokers": [source], "tls": tls, "topics": [topic], "consumer_group": name,
                        "partition_buffer_bytes": "2MB", "max_yield_batch_bytes": "1MB", "fetch_max_wait": "100ms"}},
                    "output": {"redpanda_migrator": {"seed_brokers": [target], "tls": tls, "compression": codec, "max_in_flight": 40,
                        "consumer_groups": {"enabled": false}, "schema_registry": {"url": "", "enabled": false},
                        "provenance_header": "", "offset_header": ""}},
                });
                (command(program, &["run"]), config.to_string())
            }
            Self::MirrorMaker(classes) => {
                let main = "org.apache.kafka.connect.mirror.MirrorMaker";
                let options = ["-Xmx1g", "-XX:+UseParallelGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"];
                (command("java", &[&options[..], &["-cp", classes, main]].concat()), mirror_maker(&name, job, linger))
            }
        };
        let file = process::scratch(&name).join("config.yaml");
        fs::write(&file, config).unwrap();
        Process::start(command.arg(&file), &file.with_file_name("log")).unwrap()
    }
}

fn command(program: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.args(arguments);
    command
}

/// Everything is at its default but the lane, and the record lane's codec.
fn start_kampa(lane: &str, job: &CopyJob<'_>) -> Process {
    let codec = (lane == "Record").then(|| job.codec[..1].to_uppercase() + &job.codec[1..]);
    let cluster = |address| json!({"bootstrapServers": [address], "tls": job.trust.map(|file| json!({"trust": [{"file": file}]}))});
    let bridge = default_bridge(job.source.clone(), job.target.clone(), lane, job.topic);
    let bridge = bridge.through([&job.source, &job.target].map(cluster), &[]);
    bridge.with(json!({"target": {"compression": codec}})).start().process
}

/// A bridge of one topic with Kampa's defaults, in place of the test bed's short intervals and three shards.
pub fn default_bridge(source: String, target: String, lane: &str, topic: &str) -> Bridge {
    let bridge = Bridge::new(source, target).with(json!({"state": null, "tuning": null, "target": {"config": null}}));
    bridge.with(json!({"topics": {"names": [topic]}, "tuning": {"lane": lane}}))
}

fn mirror_maker(alias: &str, CopyJob { source, target, topic, codec, trust, .. }: &CopyJob<'_>, linger: u32) -> String {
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
         {alias}->b.enabled=true\n{alias}->b.topics={topic}\ntasks.max=2\noffset.lag.max=1000000\n\
         replication.policy.class=org.apache.kafka.connect.mirror.IdentityReplicationPolicy\n\
         offset.storage.partitions=1\nstatus.storage.partitions=1\n{alias}.consumer.max.poll.records=5000\n\
         b.producer.enable.idempotence=true\nb.producer.max.in.flight.requests.per.connection=5\n\
         b.producer.compression.type={codec}\nb.producer.batch.size=500000\nb.producer.linger.ms={linger}\n"
    );
    let lines = single.map(|of| format!("{of}replication.factor=1\n")).concat();
    let tls = |file: &Path| {
        format!("security.protocol=SSL\nssl.truststore.type=PEM\nssl.truststore.location={}\n", file.display())
    };
    flow + &trust.map(tls).unwrap_or_default() + &lines + &off.map(|what| format!("{what}.enabled=false\n")).concat()
}

/// Reads the CPU time and the peak memory of a process from `/proc`.
pub struct Usage(u32);

impl Usage {
    pub fn of(process: &Process) -> Self {
        Self(process.id())
    }

    pub fn cpu_seconds(&self) -> f64 {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.0)).expect("Linux");
        let fields = stat.rsplit(')').next().unwrap().split_whitespace();
        // The fields `utime` and `stime`, in hundredths of a second.
        fields.skip(11).take(2).map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum()
    }

    pub fn peak_mebibytes(&self) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0)).expect("Linux");
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        peak.expect("it still runs").parse::<f64>().unwrap() / 1024.0
    }
}
