//! A bridge's file, and `kampa run` processes of it.

use std::{
    fs,
    path::PathBuf,
    process::{Command, ExitStatus, Stdio},
    sync::LazyLock,
};

use kampa_crds::{
    Reason,
    condition::{self, Condition, Health},
    definition::to_yaml,
    status::{BridgeReport, Problem, RelayReport},
    timers,
};
use kampa_kafka::{Connection, TopicPartition};
use kampa_relay::{
    BridgeConfig,
    state::{Checkpoint, State},
};
use serde_json::{Value, from_value, json};

use crate::{
    block_on, eventually,
    process::{self, Process},
    state::{Checkpoints, StateWatch},
    tools, unique, until,
};

/// An HTTP client for loopback.
pub fn http() -> &'static reqwest::Client {
    static HTTP: LazyLock<reqwest::Client> = LazyLock::new(|| {
        let timeout = std::time::Duration::from_secs(20);
        reqwest::Client::builder().no_proxy().timeout(timeout).build().expect("an HTTP client")
    });
    &HTTP
}

/// The status code and body of an HTTP GET.
pub fn get(url: &str) -> Result<(u16, String), reqwest::Error> {
    block_on(async {
        let response = http().get(url).send().await?;
        Ok((response.status().as_u16(), response.text().await?))
    })
}

/// What a test divides the [`timers`] by.
pub const TIMER_DIVISOR: &str = "3";

pub const LANES: [&str; 2] = ["Batch", "Record"];

/// The lane of a bridge whose test names none: `KAMPA_LANE`, or else `Auto`, which gives them the batch lane.
pub fn lane() -> String {
    std::env::var("KAMPA_LANE").unwrap_or("Auto".into())
}

/// A bridge that notices changes and dead relays quickly. It copies the topic of its own name.
#[derive(Clone)]
pub struct Bridge {
    pub name: String,
    addresses: [String; 2],
    spec: Value,
    /// The clusters' specs, where they are more than those addresses.
    clusters: Option<[Value; 2]>,
    /// Secrets and the like.
    others: Vec<Value>,
    env: Vec<(String, String)>,
}

impl Bridge {
    pub fn new(source: impl Into<String>, target: impl Into<String>) -> Self {
        let name = unique("t");
        let spec = json!({
            "source": {"cluster": "source"},
            "target": {"cluster": "target", "config": {"session.timeout.ms": 4000}},
            "topics": {"names": [name]},
            "state": {"shards": 3},
            "tuning": {"lane": lane(), "discoveryInterval": "1s", "fetch": {"maxWait": "250ms"}},
        });
        Self {
            name,
            addresses: [source.into(), target.into()],
            spec,
            clusters: None,
            others: Vec::new(),
            env: Vec::new(),
        }
    }

    /// The same bridge, with a JSON merge patch applied to its spec.
    pub fn with(&self, patch: Value) -> Self {
        fn merge(into: &mut Value, patch: Value) {
            match patch {
                Value::Object(fields) if fields.is_empty() && into.is_null() => *into = json!({}),
                Value::Object(fields) => fields.into_iter().for_each(|(name, value)| merge(&mut into[name], value)),
                value => *into = value,
            }
            if let Some(fields) = into.as_object_mut() {
                fields.retain(|_, value| !value.is_null());
            }
        }
        let mut bridge = self.clone();
        merge(&mut bridge.spec, patch);
        bridge
    }

    /// The same bridge, on one of the [`LANES`].
    pub fn on_lane(&self, lane: &str) -> Self {
        self.with(json!({"tuning": {"lane": lane}}))
    }

    /// The same bridge, between other addresses.
    pub fn between(&self, source: impl Into<String>, target: impl Into<String>) -> Self {
        Self { addresses: [source.into(), target.into()], ..self.clone() }
    }

    /// The same bridge, whose relays use these specs of its clusters, and these documents beside them.
    pub fn through(&self, clusters: [Value; 2], others: &[Value]) -> Self {
        Self { clusters: Some(clusters), others: others.into(), ..self.clone() }
    }

    /// The same bridge, whose processes have one more variable.
    pub fn with_env(&self, name: &str, value: &str) -> Self {
        Self { env: [&self.env[..], &[(name.into(), value.into())]].concat(), ..self.clone() }
    }

    /// The same bridge, whose relays wait a third as long for each of the [`timers`]. This is for a test that waits one
    /// out. On a busy machine such a relay may report a passing problem, or give up a clean stop, where another would not.
    pub fn with_short_timers(&self) -> Self {
        self.with_env(timers::DIVISOR_VARIABLE, TIMER_DIVISOR)
    }

    /// The same bridge, of every topic whose name starts with the bridge's.
    pub fn by_pattern(&self) -> Self {
        self.with(json!({"topics": {"names": null, "patterns": [format!("{}.*", self.name)]}}))
    }

    pub fn state_topic(&self) -> String {
        self.config().state_topic
    }

    pub fn shard_of(&self, topic: &str, partition: i32) -> i32 {
        self.config().shard_of(&TopicPartition::new(topic, partition))
    }

    pub fn group(&self) -> String {
        self.config().state_group
    }

    /// The two clusters and the bridge.
    fn documents(&self) -> [Value; 3] {
        let document = |kind, name: &str, spec| json!({"apiVersion": "kampa.dev/v1", "kind": kind, "metadata": {"name": name}, "spec": spec});
        let plain = || self.addresses.each_ref().map(|address| json!({"bootstrapServers": [address]}));
        let [source, target] = self.clusters.clone().unwrap_or_else(plain);
        [
            document("KafkaCluster", "source", source),
            document("KafkaCluster", "target", target),
            document("KafkaBridge", &self.name, self.spec.clone()),
        ]
    }

    fn config(&self) -> BridgeConfig {
        let ([.., bridge], clusters) =
            (self.documents(), self.addresses.clone().map(|it| Connection::plaintext(&[it])));
        BridgeConfig::new(&from_value(bridge).unwrap(), clusters, String::new()).unwrap()
    }

    fn kampa(&self) -> Command {
        let mut command = Command::new(tools::kampa());
        // Whoever runs the tests may have real credentials.
        std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"AWS_")).for_each(|(name, _)| {
            command.env_remove(name);
        });
        command.envs([
            ("AWS_CONFIG_FILE", "/dev/null"),
            ("AWS_SHARED_CREDENTIALS_FILE", "/dev/null"),
            ("AWS_EC2_METADATA_DISABLED", "true"),
        ]);
        command.envs(self.env.iter().cloned());
        command
    }

    pub fn file(&self) -> PathBuf {
        let file = process::scratch(&self.name).join("bridge.yaml");
        fs::write(&file, to_yaml(&[&self.documents()[..], &self.others].concat())).unwrap();
        file
    }

    /// What the state topic holds.
    pub fn checkpoints(&self) -> Checkpoints {
        block_on(State::of(&self.config())).map(|state| state.checkpoints).unwrap_or_default()
    }

    /// The checkpoint of partition 0 of the bridge's own topic.
    pub fn checkpoint(&self) -> Option<Checkpoint> {
        self.checkpoints().remove(&TopicPartition::new(self.name.as_str(), 0))
    }

    /// Waits until that checkpoint is at `position`.
    #[track_caller]
    pub fn await_checkpoint(&self, position: i64) {
        let own = TopicPartition::new(self.name.as_str(), 0);
        self.await_checkpoints(&format!("a checkpoint at {position}"), |checkpoints| {
            checkpoints.get(&own).is_some_and(|checkpoint| checkpoint.position.next.0 == position)
        });
    }

    /// Waits until `holds` is true of what the state topic holds.
    #[track_caller]
    pub fn await_checkpoints(&self, what: &str, holds: impl Fn(&Checkpoints) -> bool) {
        let mut watch = StateWatch::new(self.config());
        until(what, || watch.checkpoints(), holds);
    }

    pub fn start(&self) -> Relay {
        self.start_with(&[])
    }

    pub fn start_with(&self, arguments: &[&str]) -> Relay {
        self.launch(arguments, None)
    }

    pub fn start_logging_to(&self, stderr: impl Into<Stdio>) -> Relay {
        self.launch(&[], Some(stderr.into()))
    }

    fn launch(&self, arguments: &[&str], stderr: Option<Stdio>) -> Relay {
        let (file, address) = (self.file(), format!("127.0.0.1:{}", process::free_port()));
        let mut command = self.kampa();
        command.args(["run", "--listen", &address, "-f"]).arg(&file).args(arguments);
        Relay {
            process: Process::start_with(&mut command, &file.with_file_name("relay.log"), stderr).unwrap(),
            address,
        }
    }

    /// Runs with `--until-caught-up`. Returns the exit code and all output.
    #[track_caller]
    pub fn run_once(&self) -> (Option<i32>, String) {
        let mut relay = self.start_with(&["--until-caught-up"]);
        (relay.process.wait().code(), relay.process.log())
    }

    /// Runs a command on the bridge's file. Returns the exit code, and stdout or else stderr.
    pub fn command(&self, arguments: &str) -> (i32, String) {
        let output = self.kampa().args(arguments.split(' ')).arg("-f").arg(self.file()).output().unwrap();
        let text = if output.stdout.is_empty() { output.stderr } else { output.stdout };
        (output.status.code().unwrap(), String::from_utf8(text).unwrap())
    }

    /// Fails, with the command's output, unless `kampa verify` finds the copy whole.
    #[track_caller]
    pub fn verify(&self) {
        let (code, output) = self.command("verify");
        assert_eq!(code, 0, "{output}");
    }

    /// The bridge in the opposite direction, which starts from this one's cutover.
    pub fn rollback(&self) -> Self {
        let from = json!({"cutover": null, "startFrom": {"type": "Cutover", "cutover": {"bridge": self.name}}});
        Self { name: format!("back-{}", self.name), ..self.between(&self.addresses[1], &self.addresses[0]).with(from) }
    }

    /// Copies all that the source holds.
    #[track_caller]
    pub fn copy(&self) {
        let (code, output) = self.run_once();
        assert_eq!(code, Some(0), "{output}");
    }
}

/// A `kampa run` process.
pub struct Relay {
    pub process: Process,
    address: String,
}

impl Relay {
    pub(crate) fn of(process: Process, address: String) -> Self {
        Self { process, address }
    }

    pub fn address(&self) -> &str {
        &self.address
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> (u16, String) {
        eventually("the relay to answer", || get(&self.url(path)))
    }

    #[track_caller]
    pub fn report(&self) -> BridgeReport {
        serde_json::from_str::<RelayReport>(&self.get("/status").1).unwrap().bridges.remove(0)
    }

    /// The report, unless the relay does not answer.
    pub fn try_report(&self) -> Option<BridgeReport> {
        let (_, body) = get(&self.url("/status")).ok()?;
        serde_json::from_str::<RelayReport>(&body).ok()?.bridges.pop()
    }

    /// Waits until `Ready` has this reason.
    #[track_caller]
    pub fn await_reason(&self, reason: Reason) -> Health {
        let health = |report: &BridgeReport| Health::of(&report.status.conditions).unwrap();
        health(&until(reason.as_str(), || self.report(), |report| health(report).reason == reason.as_str()))
    }

    #[track_caller]
    pub fn await_ready(&self) {
        self.await_reason(Reason::Replicating);
    }

    /// Waits until a condition has this reason.
    #[track_caller]
    pub fn await_condition(&self, kind: &str, reason: Reason) -> Condition {
        eventually(reason.as_str(), || {
            let report = self.report();
            let found =
                condition::find(&report.status.conditions, kind).filter(|found| found.reason == reason.as_str());
            found.cloned().ok_or(Box::new(report))
        })
    }

    /// Waits for a whole round of group sync that begins after this call.
    #[track_caller]
    pub fn await_group_sync(&self) {
        for _ in 0..2 {
            let last = || self.metric("kampa_groups_last_sync_timestamp_seconds");
            let before = last();
            until("a round of group sync", last, |now| *now > before);
        }
    }

    /// Waits until status lists a problem with this reason.
    #[track_caller]
    pub fn await_problem(&self, reason: Reason) -> Problem {
        eventually(reason.as_str(), || {
            let report = self.report();
            report
                .status
                .problems
                .iter()
                .find(|problem| problem.reason == reason.as_str())
                .cloned()
                .ok_or(Box::new(report))
        })
    }

    /// The sum of a metric's series, if it has any.
    pub fn metric(&self, name: &str) -> Option<f64> {
        let text = self.get("/metrics").1;
        let series = text.lines().filter(|line| line.split(['{', ' ']).next() == Some(name));
        series.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).reduce(|a, b| a + b)
    }

    #[track_caller]
    pub fn await_metric(&self, name: &str, value: f64) {
        until(name, || self.metric(name), |found| *found == Some(value));
    }

    /// Sends SIGTERM, and expects a clean stop.
    #[track_caller]
    pub fn stop(self) {
        let status = self.end("TERM");
        assert!(status.success(), "{status}");
    }

    #[track_caller]
    pub fn end(mut self, signal: &str) -> ExitStatus {
        self.process.signal(signal);
        let status = self.process.wait();
        if signal == "TERM" && !status.success() {
            eprintln!("{}", self.process.tail());
        }
        status
    }
}
