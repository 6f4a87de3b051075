//! A running relay, as a test sees it: a child process and its HTTP API.

use std::{process::ExitStatus, sync::LazyLock};

use kampa_crds::{
    Reason,
    condition::{self, Condition, Health},
    status::{BridgeReport, Problem, RelayReport},
};

use crate::{block_on, eventually, process::Process, until};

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

/// A running `kampa run` process, which is killed on drop.
pub struct Relay {
    pub process: Process,
    address: String,
}

impl Relay {
    pub(crate) fn of(process: Process, address: String) -> Self {
        Self { process, address }
    }

    /// The address of the relay's HTTP server.
    pub fn address(&self) -> &str {
        &self.address
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// The status code and body of a path on the relay's HTTP server. Retries until the server answers.
    #[track_caller]
    pub fn get(&self, path: &str) -> (u16, String) {
        eventually("the relay to answer", || get(&self.url(path)))
    }

    /// The bridge's entry in `/status`.
    #[track_caller]
    pub fn report(&self) -> BridgeReport {
        serde_json::from_str::<RelayReport>(&self.get("/status").1).unwrap().bridges.remove(0)
    }

    /// The bridge's entry in `/status`, or `None` at once if the relay does not answer.
    pub fn try_report(&self) -> Option<BridgeReport> {
        let (_, body) = get(&self.url("/status")).ok()?;
        serde_json::from_str::<RelayReport>(&body).ok()?.bridges.pop()
    }

    /// Waits until the `Ready` condition has this reason.
    #[track_caller]
    pub fn await_reason(&self, reason: Reason) -> Health {
        let health = |report: &BridgeReport| Health::of(&report.status.conditions).unwrap();
        health(&until(reason.as_str(), || self.report(), |report| health(report).reason == reason.as_str()))
    }

    /// Waits until the `Ready` condition has the reason `Replicating`.
    #[track_caller]
    pub fn await_ready(&self) {
        self.await_reason(Reason::Replicating);
    }

    /// Waits until the condition of type `kind` has this reason.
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
        // The first round to end may have begun before this call.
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

    /// Waits until the sum of a metric's series equals `value`.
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

    /// Sends a signal such as `KILL` or `TERM`, and waits for the process to exit.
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
