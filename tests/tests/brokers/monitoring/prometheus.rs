//! A real Prometheus on loopback, which scrapes one relay.

use std::fs;

use kampa_tests::{
    Relay,
    files::read,
    get,
    process::{self, Process},
    tools::{self, repository},
    until,
};
use reqwest::Url;
use serde_json::Value;

pub struct Prometheus {
    _process: Process,
    address: String,
}

impl Prometheus {
    /// Starts Prometheus on deploy/prometheus.yaml with intervals of 1 s, and gives the relay's series these labels.
    pub fn scrape(relay: &Relay, labels: Value) -> Self {
        let folder = process::scratch("prometheus");
        let address = format!("127.0.0.1:{}", process::free_port());
        let target = relay.url("").replace("http://", "");
        let configuration = read("deploy/prometheus.yaml")
            .replace("30s", "1s")
            .replace("../", &format!("{}/", repository().display()))
            .replace(r#"["127.0.0.1:8080"]"#, &format!("[{target:?}]\n        labels: {labels}"));
        assert!(configuration.contains(&target), "{configuration}");
        fs::write(folder.join("prometheus.yaml"), configuration).unwrap();
        let mut command = tools::prometheus("prometheus").unwrap();
        command.args(["--config.file=prometheus.yaml", "--storage.tsdb.path=data", "--web.listen-address", &address]);
        Self { _process: Process::start(command.current_dir(&folder), &folder.join("log")).unwrap(), address }
    }

    /// The answer to a query, or null while Prometheus starts.
    fn query(&self, query: &str) -> Value {
        let url = Url::parse_with_params(&format!("http://{}/api/v1/query", self.address), [("query", query)]).unwrap();
        get(url.as_str()).ok().and_then(|(_, body)| serde_json::from_str(&body).ok()).unwrap_or_default()
    }

    /// Waits until a query gives a number, and returns the labels of its series.
    #[track_caller]
    pub fn await_data(&self, query: &str) -> Value {
        let has_number =
            |answer: &Value| answer["data"]["result"][0]["value"][1].as_str().is_some_and(|value| value != "NaN");
        until(query, || self.query(query), has_number)["data"]["result"][0]["metric"].take()
    }

    /// Waits until an alert is pending or firing, and returns its labels.
    #[track_caller]
    pub fn await_alert(&self, name: &str) -> Value {
        self.await_data(&format!("ALERTS{{alertname={name:?}}}"))
    }
}
