//! Builds the resources of a bridge, and runs the `kampa` binary on them.
//!
//! This module writes scratch files, starts child processes, and reads the state topic on the target.

use std::{
    fs,
    path::PathBuf,
    process::{Command, Stdio},
};

use kampa_crds::{definition::to_yaml, timers};
use kampa_kafka::{ClusterConfig, TopicPartition};
use kampa_relay::{
    BridgeConfig,
    state::{Checkpoint, State},
};
use serde_json::{Value, from_value, json};

use crate::{
    Relay, block_on,
    process::{self, Process},
    state::{Checkpoints, StateWatch},
    tools, unique, until,
};

/// The number that [`Bridge::with_short_timers`] divides the relay's [`timers`] by.
pub const TIMER_DIVISOR: &str = "3";

/// The values of `tuning.lane` that force a lane: `Batch` forwards whole batches, and `Record` encodes each record
/// again.
pub const LANES: [&str; 2] = ["Batch", "Record"];

/// The lane of a bridge whose test names none: `KAMPA_LANE`, or else `Auto`, which chooses the batch lane where it can.
pub fn lane() -> String {
    std::env::var("KAMPA_LANE").unwrap_or("Auto".into())
}

/// A KafkaBridge and its two KafkaClusters, from which relays are started and commands are run.
///
/// By default the bridge copies the topic of its own name, has three shards, and uses short intervals, so that it
/// notices new topics and dead relays quickly. Each method that changes the bridge returns a changed clone.
#[derive(Clone)]
pub struct Bridge {
    pub name: String,
    /// The plaintext addresses of the source and the target.
    addresses: [String; 2],
    spec: Value,
    /// The KafkaCluster specs of the source and the target, if relays are to use these in place of `addresses`.
    clusters: Option<[Value; 2]>,
    /// More documents for the bridge's file, such as Secrets.
    others: Vec<Value>,
    env: Vec<(String, String)>,
    /// Another `kampa` binary than the one under test.
    binary: Option<PathBuf>,
}

impl Bridge {
    /// A bridge with a unique name between these two bootstrap addresses.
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
            binary: None,
        }
    }

    /// The same bridge, with a JSON merge patch applied to its spec.
    pub fn with(&self, patch: Value) -> Self {
        fn merge(into: &mut Value, patch: Value) {
            match patch {
                Value::Object(fields) if fields.is_empty() && into.is_null() => *into = json!({}),
                Value::Object(fields) => {
                    for (name, value) in fields {
                        merge(&mut into[name], value);
                    }
                }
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

    /// The same bridge, with `offsets.mode: Identical`.
    pub fn with_identical_offsets(&self) -> Self {
        self.with(json!({"offsets": {"mode": "Identical"}}))
    }

    /// The same bridge, between other addresses.
    pub fn between(&self, source: impl Into<String>, target: impl Into<String>) -> Self {
        Self { addresses: [source.into(), target.into()], ..self.clone() }
    }

    /// The same bridge, whose relays connect with these KafkaCluster specs (source, then target). `others` are more
    /// documents for the file, such as Secrets. The test bed itself still reads the state topic at the plaintext
    /// address.
    pub fn through(&self, clusters: [Value; 2], others: &[Value]) -> Self {
        Self { clusters: Some(clusters), others: others.into(), ..self.clone() }
    }

    /// The same bridge, whose processes have one more environment variable.
    pub fn with_env(&self, name: &str, value: &str) -> Self {
        Self { env: [&self.env[..], &[(name.into(), value.into())]].concat(), ..self.clone() }
    }

    /// The same bridge, whose processes run this `kampa` binary, such as an earlier release's.
    pub fn with_binary(&self, path: impl Into<PathBuf>) -> Self {
        Self { binary: Some(path.into()), ..self.clone() }
    }

    /// The same bridge, whose relays wait a third as long for each of the [`timers`]. Use it only in a test that has to
    /// wait for a timer to expire: on a busy machine, such a relay may report a transient problem or abandon a clean
    /// shutdown.
    pub fn with_short_timers(&self) -> Self {
        self.with_env(timers::DIVISOR_VARIABLE, TIMER_DIVISOR)
    }

    /// The same bridge, which selects every topic whose name starts with the bridge's name.
    pub fn by_pattern(&self) -> Self {
        self.with(json!({"topics": {"names": null, "patterns": [format!("{}.*", self.name)]}}))
    }

    pub fn state_topic(&self) -> String {
        self.config().state_topic
    }

    /// The shard that copies this source partition.
    pub fn shard_of(&self, topic: &str, partition: i32) -> i32 {
        self.config().shard_of(&TopicPartition::new(topic, partition))
    }

    /// The consumer group in which the bridge's relays share the shards.
    pub fn group(&self) -> String {
        self.config().state_group
    }

    /// The two KafkaClusters and the KafkaBridge.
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
        let [.., bridge] = self.documents();
        let clusters = self.addresses.clone().map(|address| ClusterConfig::plaintext(&[address]));
        BridgeConfig::new(&from_value(bridge).unwrap(), clusters, String::new()).unwrap()
    }

    /// A command for the `kampa` binary, with the bridge's environment.
    fn kampa(&self) -> Command {
        let mut command = Command::new(self.binary.clone().unwrap_or_else(tools::kampa));
        // Whoever runs the tests may have real AWS credentials, which a relay must not pick up.
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"AWS_")) {
            command.env_remove(name);
        }
        command.envs([
            ("AWS_CONFIG_FILE", "/dev/null"),
            ("AWS_SHARED_CREDENTIALS_FILE", "/dev/null"),
            ("AWS_EC2_METADATA_DISABLED", "true"),
        ]);
        command.envs(self.env.iter().cloned());
        command
    }

    /// Writes the bridge's resources to a new scratch file, and returns its path.
    pub fn file(&self) -> PathBuf {
        let file = process::scratch(&self.name).join("bridge.yaml");
        fs::write(&file, to_yaml(&[&self.documents()[..], &self.others].concat())).unwrap();
        file
    }

    /// Reads every checkpoint from the state topic. The result is empty if the topic cannot be read.
    pub fn checkpoints(&self) -> Checkpoints {
        block_on(State::of(&self.config())).map(|state| state.checkpoints).unwrap_or_default()
    }

    /// The checkpoint of partition 0 of the bridge's own topic.
    pub fn checkpoint(&self) -> Option<Checkpoint> {
        self.checkpoints().remove(&TopicPartition::new(self.name.as_str(), 0))
    }

    /// Waits until the checkpoint of partition 0 of the bridge's own topic has `position` as its next source offset.
    #[track_caller]
    pub fn await_checkpoint(&self, position: i64) {
        let own = TopicPartition::new(self.name.as_str(), 0);
        self.await_checkpoints(&format!("a checkpoint at {position}"), |checkpoints| {
            checkpoints.get(&own).is_some_and(|checkpoint| checkpoint.position.next.0 == position)
        });
    }

    /// Waits until `holds` is true of the checkpoints in the state topic. `what` names the wait if it times out.
    #[track_caller]
    pub fn await_checkpoints(&self, what: &str, holds: impl Fn(&Checkpoints) -> bool) {
        let mut watch = StateWatch::new(self.config());
        until(what, || watch.checkpoints(), holds);
    }

    /// Starts `kampa run`, and returns without waiting for the relay to be ready.
    pub fn start(&self) -> Relay {
        self.start_with(&[])
    }

    /// Starts `kampa run` with more arguments.
    pub fn start_with(&self, arguments: &[&str]) -> Relay {
        self.launch(arguments, None, None)
    }

    /// Kills a relay, and starts another on its address, as a kubelet does with a container that has crashed.
    pub fn crash_and_restart(&self, relay: Relay) -> Relay {
        let address = relay.address().to_owned();
        relay.end("KILL");
        self.launch(&[], Some(address), None)
    }

    /// Starts `kampa run` with its standard error going to `stderr` and not to the log file.
    pub fn start_logging_to(&self, stderr: impl Into<Stdio>) -> Relay {
        self.launch(&[], None, Some(stderr.into()))
    }

    fn launch(&self, arguments: &[&str], address: Option<String>, stderr: Option<Stdio>) -> Relay {
        let file = self.file();
        let address = address.unwrap_or_else(|| format!("127.0.0.1:{}", process::free_port()));
        let mut command = self.kampa();
        command.args(["run", "--listen", &address, "-f"]).arg(&file).args(arguments);
        Relay::of(Process::start_with(&mut command, &file.with_file_name("relay.log"), stderr).unwrap(), address)
    }

    /// Runs `kampa run --until-caught-up` to its end. Returns the exit code and all output.
    #[track_caller]
    pub fn run_once(&self) -> (Option<i32>, String) {
        let mut relay = self.start_with(&["--until-caught-up"]);
        (relay.process.wait().code(), relay.process.log())
    }

    /// Runs a `kampa` command on the bridge's file. Returns the exit code, and stdout or, if that is empty, stderr.
    pub fn command(&self, arguments: &str) -> (i32, String) {
        let output = self.kampa().args(arguments.split(' ')).arg("-f").arg(self.file()).output().unwrap();
        let text = if output.stdout.is_empty() { output.stderr } else { output.stdout };
        (output.status.code().unwrap(), String::from_utf8(text).unwrap())
    }

    /// Fails the test, with the command's output, unless `kampa verify` finds the copy complete and equal.
    #[track_caller]
    pub fn verify(&self) {
        let (code, output) = self.command("verify");
        assert_eq!(code, 0, "{output}");
    }

    /// The bridge in the opposite direction, which starts from this bridge's cutover.
    pub fn rollback(&self) -> Self {
        let from = json!({"cutover": null, "startFrom": {"type": "Cutover", "cutover": {"bridge": self.name}}});
        Self { name: format!("back-{}", self.name), ..self.between(&self.addresses[1], &self.addresses[0]).with(from) }
    }

    /// Copies all that the source holds with [`Self::run_once`], and fails the test unless the relay exits with 0.
    #[track_caller]
    pub fn copy(&self) {
        let (code, output) = self.run_once();
        assert_eq!(code, Some(0), "{output}");
    }
}
