//! One bridge of the suite and its two relay processes: starts and signals the relays, and reads their status over
//! HTTP.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use kampa_crds::{
    Reason,
    status::{BridgeReport, Problem},
};
use serde_json::json;

use super::{Options, tasks::log_line};
use crate::{Bridge, Relay, ReplicatedCluster};

const SHARDS: usize = 2;

/// One bridge and its relays, which are known by their index, 0 or 1.
pub struct Deployment {
    pub bridge: Bridge,
    pub lane: &'static str,
    pub delivery: &'static str,
    /// Whether `offsets.mode` is `Identical`.
    pub keeps_offsets: bool,
    /// Whether `onError.sourceLoss` is `Hold` at present.
    pub holds: bool,
    relays: Vec<Relay>,
    /// What the relays did that they should not have.
    pub failures: Vec<String>,
}

impl Deployment {
    /// One deployment for each lane and delivery mode, and one with identical offsets, if `options` selects it. No relay runs
    /// yet.
    pub fn all(source: &ReplicatedCluster, target: &ReplicatedCluster, options: &Options) -> Vec<Self> {
        let linked = |cluster: &ReplicatedCluster| json!({"bootstrapServers": cluster.bootstrap_addresses()});
        let kinds = [
            ("Batch", "AtLeastOnce", "Translated", true),
            ("Record", "AtLeastOnce", "Translated", false),
            ("Batch", "ExactlyOnce", "Translated", false),
            ("Record", "ExactlyOnce", "Translated", true),
            ("Batch", "AtLeastOnce", "Identical", false),
        ];
        let deployments = kinds.into_iter().map(|(lane, delivery, offsets, holds)| {
            let keeps_offsets = offsets == "Identical";
            let mut bridge =
                Bridge::new(source.address(), target.address()).through([linked(source), linked(target)], &[]);
            bridge.name = format!("{lane}-{}", if keeps_offsets { offsets } else { delivery }).to_lowercase();
            let bridge = bridge.by_pattern().with(json!({
                "delivery": delivery,
                "offsets": keeps_offsets.then(|| json!({"mode": offsets, "onMismatch": "Continue"})),
                "target": {"config": {"session.timeout.ms": options.brief.then_some(5000)}},
                "groups": {"patterns": [format!("{}.*", bridge.name)], "interval": "3s"},
                "state": {"shards": SHARDS},
                "tuning": {"lane": lane, "discoveryInterval": "5s", "fetch": null},
            }));
            Self { bridge, lane, delivery, keeps_offsets, holds, relays: Vec::new(), failures: Vec::new() }
        });
        deployments.filter(|deployment| deployment.bridge.name.contains(&options.only)).collect()
    }

    /// Whether the copies are written in transactions, so that only a `read_committed` consumer gets each of them once.
    pub fn uses_transactions(&self) -> bool {
        self.delivery == "ExactlyOnce"
    }

    /// Whether status reports a problem with this reason for a topic.
    pub fn reports_for(&self, topic: &str, reason: Reason) -> bool {
        self.problems(topic).iter().any(|problem| problem.reason == reason.as_str())
    }

    /// The name of one of this bridge's topics.
    pub fn topic(&self, suffix: &str) -> String {
        format!("{}.{suffix}", self.bridge.name)
    }

    /// The two topics that the load writes: one without transactions, and one with.
    pub fn load_topics(&self) -> [String; 2] {
        ["plain", "transactional"].map(|suffix| self.topic(suffix))
    }

    fn launch(&self) -> Relay {
        self.bridge.with(json!({"onError": {"sourceLoss": if self.holds { "Hold" } else { "Continue" }}})).start()
    }

    pub fn start(&mut self) {
        self.relays = vec![self.launch(), self.launch()];
    }

    pub fn signal(&mut self, relay: usize, name: &str) {
        self.restart_exited_relays();
        self.relays[relay].process.signal(name);
    }

    /// Waits for a relay to exit. With `cleanly`, an exit code other than 0 is a failure: a relay whose target is
    /// healthy must be able to hand over its shards.
    pub fn await_end(&mut self, relay: usize, cleanly: bool) {
        let process = &mut self.relays[relay].process;
        let status = process.wait();
        if cleanly && !status.success() {
            let failure = format!("a relay did not stop cleanly ({status}); see {}", process.log_file().display());
            self.fail(failure);
        }
    }

    /// Starts a relay in the place of one that has ended.
    pub fn replace(&mut self, relay: usize) {
        self.relays[relay] = self.launch();
    }

    /// Sends both relays SIGTERM, and waits for them.
    pub fn stop(&mut self) {
        self.restart_exited_relays();
        for relay in &mut self.relays {
            relay.process.signal("TERM");
        }
        for relay in 0..2 {
            self.await_end(relay, true);
        }
    }

    /// Records a failure for each relay that has exited, since no fault may cause that. Starts the relay again, so that
    /// the run can find more.
    pub fn restart_exited_relays(&mut self) {
        for relay in 0..self.relays.len() {
            let process = &mut self.relays[relay].process;
            if let Some(status) = process.exited() {
                let failure = format!("a relay exited ({status}); see {}", process.log_file().display());
                self.fail(failure);
                self.replace(relay);
            }
        }
    }

    /// Logs a failure, and keeps it for the report.
    pub fn fail(&mut self, failure: String) {
        let failure = format!("{}: {failure}", self.bridge.name);
        log_line(&failure);
        self.failures.push(failure);
    }

    fn reports(&self) -> impl Iterator<Item = BridgeReport> {
        self.relays.iter().filter_map(Relay::try_report)
    }

    /// Fails unless each of these relays owns a shard, and each shard has exactly one owner among them.
    pub fn check_shards_shared(&self, relays: &[usize]) -> Result<()> {
        let shards = |relay: &usize| self.relays[*relay].try_report().unwrap_or_default().shards;
        let shards: Vec<Vec<i32>> = relays.iter().map(shards).collect();
        let all = shards.concat();
        let shared = all.len() == SHARDS && BTreeSet::from_iter(all).len() == SHARDS && !shards.contains(&Vec::new());
        ensure!(shared, "the relays of {} have shards {shards:?}", self.bridge.name);
        Ok(())
    }

    /// The problems that either relay reports for a topic.
    pub fn problems(&self, topic: &str) -> Vec<Problem> {
        let problems = self.reports().flat_map(|report| report.status.problems);
        problems.filter(|problem| problem.topic.as_deref() == Some(topic)).collect()
    }

    /// The conditions that are true at either relay, as `Stalled/SourceTruncated`.
    pub fn conditions(&self) -> Vec<String> {
        let conditions = self.reports().flat_map(|report| report.status.conditions);
        conditions
            .filter(|condition| condition.status == "True")
            .map(|condition| format!("{}/{}", condition.type_, condition.reason))
            .collect()
    }

    pub fn lanes(&self) -> Vec<String> {
        self.reports().filter_map(|report| report.status.lane).collect()
    }

    /// Each relay's status as JSON, after the path of its log.
    pub fn status(&self) -> String {
        let of = |relay: &Relay| {
            let report = serde_json::to_string(&relay.try_report()).unwrap_or_default();
            // Status says that a group has moved, but only the log says from which commit that was concluded.
            let log = relay.process.log();
            let moves: String = log.split_inclusive('\n').filter(|line| line.contains("the group has moved")).collect();
            format!("{}: {report}\n{moves}", relay.process.log_file().display())
        };
        self.relays.iter().map(of).collect()
    }
}
