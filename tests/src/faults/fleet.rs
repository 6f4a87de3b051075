//! One bridge of the suite, and its two relays.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use kampa_crds::status::{BridgeReport, Problem};
use serde_json::json;

use super::{Options, pace::say};
use crate::{Bridge, Relay, Trio};

const SHARDS: usize = 2;

pub struct Fleet {
    pub bridge: Bridge,
    pub lane: &'static str,
    pub delivery: &'static str,
    /// Whether `onError.sourceLoss` is `Hold` at present.
    pub holds: bool,
    relays: Vec<Relay>,
    /// What the relays did that they should not have.
    pub failures: Vec<String>,
}

impl Fleet {
    /// Both lanes in both modes. No relay runs yet.
    pub fn all(source: &Trio, target: &Trio, options: &Options) -> Vec<Self> {
        let linked = |trio: &Trio| json!({"bootstrapServers": trio.bootstrap_addresses()});
        let kinds = [
            ("Batch", "AtLeastOnce", true),
            ("Record", "AtLeastOnce", false),
            ("Batch", "ExactlyOnce", false),
            ("Record", "ExactlyOnce", true),
        ];
        let fleets = kinds.into_iter().map(|(lane, delivery, holds)| {
            let mut bridge =
                Bridge::new(source.address(), target.address()).through([linked(source), linked(target)], &[]);
            bridge.name = format!("{lane}-{delivery}").to_lowercase();
            let bridge = bridge.by_pattern().with(json!({
                "delivery": delivery,
                "target": {"config": {"session.timeout.ms": options.brief.then_some(5000)}},
                "groups": {"patterns": [format!("{}.*", bridge.name)], "interval": "3s"},
                "state": {"shards": SHARDS},
                "tuning": {"lane": lane, "discoveryInterval": "5s", "fetch": null},
            }));
            Self { bridge, lane, delivery, holds, relays: Vec::new(), failures: Vec::new() }
        });
        fleets.filter(|fleet| fleet.bridge.name.contains(&options.only)).collect()
    }

    pub fn may_repeat(&self) -> bool {
        self.delivery == "AtLeastOnce"
    }

    pub fn topic(&self, purpose: &str) -> String {
        format!("{}.{purpose}", self.bridge.name)
    }

    /// The topics of the load.
    pub fn loaded(&self) -> [String; 2] {
        ["plain", "transactional"].map(|purpose| self.topic(purpose))
    }

    fn launch(&self) -> Relay {
        self.bridge.with(json!({"onError": {"sourceLoss": if self.holds { "Hold" } else { "Continue" }}})).start()
    }

    pub fn start(&mut self) {
        self.relays = vec![self.launch(), self.launch()];
    }

    pub fn signal(&mut self, relay: usize, name: &str) {
        self.revive();
        self.relays[relay].process.signal(name);
    }

    /// Waits for a relay to end. One that had a healthy target to hand its shards over on must end `cleanly`.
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
        self.revive();
        self.relays.iter_mut().for_each(|relay| relay.process.signal("TERM"));
        (0..2).for_each(|relay| self.await_end(relay, true));
    }

    /// No fault is a reason for a relay to exit. One that has is started again, so that the run can find more.
    pub fn revive(&mut self) {
        for relay in 0..self.relays.len() {
            let process = &mut self.relays[relay].process;
            if let Some(status) = process.exited() {
                let failure = format!("a relay exited ({status}); see {}", process.log_file().display());
                self.fail(failure);
                self.replace(relay);
            }
        }
    }

    pub fn fail(&mut self, failure: String) {
        let failure = format!("{}: {failure}", self.bridge.name);
        say(&failure);
        self.failures.push(failure);
    }

    fn reports(&self) -> impl Iterator<Item = BridgeReport> {
        self.relays.iter().filter_map(Relay::try_report)
    }

    /// Fails unless these relays have a shard each, at least, and each shard once between them.
    pub fn share(&self, relays: &[usize]) -> Result<()> {
        let shards = |relay: &usize| self.relays[*relay].try_report().unwrap_or_default().shards;
        let shards: Vec<Vec<i32>> = relays.iter().map(shards).collect();
        let all = shards.concat();
        let shared = all.len() == SHARDS && BTreeSet::from_iter(all).len() == SHARDS && !shards.contains(&Vec::new());
        ensure!(shared, "the relays of {} have shards {shards:?}", self.bridge.name);
        Ok(())
    }

    pub fn problems(&self, topic: &str) -> Vec<Problem> {
        let problems = self.reports().flat_map(|report| report.status.problems);
        problems.filter(|problem| problem.topic.as_deref() == Some(topic)).collect()
    }

    /// The conditions that are true at either relay, as `Stalled/SourceTruncated`.
    pub fn conditions(&self) -> Vec<String> {
        let conditions = self.reports().flat_map(|report| report.status.conditions);
        conditions.filter(|it| it.status == "True").map(|it| format!("{}/{}", it.type_, it.reason)).collect()
    }

    pub fn lanes(&self) -> Vec<String> {
        self.reports().filter_map(|report| report.status.lane).collect()
    }

    /// What each relay says, and where its log is.
    pub fn status(&self) -> String {
        let of = |relay: &Relay| {
            let report = serde_json::to_string(&relay.try_report()).unwrap_or_default();
            format!("{}: {report}\n", relay.process.log_file().display())
        };
        self.relays.iter().map(of).collect()
    }
}
