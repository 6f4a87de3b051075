//! Sends brucke's four metrics of each partition to Graphite over TCP, in every second in which they change.

use std::{collections::HashMap, io, time::Duration};

use kampa::import::runtime_settings::BruckeRoute;
use kampa_relay::Viewer;
use tokio::{io::AsyncWriteExt, net::TcpStream, time::timeout};

use super::environment::{port, variable};
use crate::failure::Failure;

const SEND_INTERVAL: Duration = Duration::from_secs(1);
/// The limit for connecting and writing one round of values.
const SEND_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Graphite {
    host: String,
    port: u16,
    /// The first part of every metric's path.
    root: String,
}

impl Graphite {
    /// Returns `None` unless `BRUCKE_GRAPHITE_HOST` is set.
    pub fn from_environment() -> Result<Option<Self>, Failure> {
        let Some(host) = variable("BRUCKE_GRAPHITE_HOST") else { return Ok(None) };
        let root = variable("BRUCKE_GRAPHITE_ROOT_PATH").unwrap_or("brucke".into());
        Ok(Some(Self { host, port: port("BRUCKE_GRAPHITE_PORT", 2003)?, root }))
    }

    pub async fn run(self, routes: Vec<(BruckeRoute, Viewer)>) {
        let mut last_sent = HashMap::new();
        let mut connection = None;
        let mut was_failing = false;
        loop {
            tokio::time::sleep(SEND_INTERVAL).await;
            let now = jiff::Timestamp::now().as_second();
            let mut lines = String::new();
            for (route, viewer) in &routes {
                for (path, value) in self.metrics(route, viewer).await {
                    if last_sent.insert(path.clone(), value) != Some(value) {
                        lines += &format!("{path} {value} {now}\n");
                    }
                }
            }
            let outcome =
                timeout(SEND_TIMEOUT, self.send(&mut connection, &lines)).await.map_err(io::Error::from).flatten();
            if let Err(error) = &outcome {
                // Reconnect in the next round, and send every value again.
                connection = None;
                last_sent.clear();
                if !was_failing {
                    tracing::warn!("cannot send to Graphite at {}:{}: {error}", self.host, self.port);
                }
            }
            was_failing = outcome.is_err();
        }
    }

    /// The path and the current value of each metric of a route.
    async fn metrics(&self, route: &BruckeRoute, viewer: &Viewer) -> Vec<(String, i64)> {
        let topic = format!("{}.{}.{}", self.root, route.cluster, route.topic.replace('.', "-"))
            .replace(char::is_whitespace, "_");
        let mut metrics = Vec::new();
        for partition in viewer.now().await.partitions() {
            let Some((next, lag)) = partition.position.zip(partition.lag) else { continue };
            // brucke counts from the last offset that was copied, so a partition that is caught up lags by 1.
            let values = [
                ("bytes", partition.bytes as i64),
                ("high-wm", next + lag.records),
                ("current", next - 1),
                ("lagging", lag.records + 1),
            ];
            metrics.extend(values.map(|(name, value)| (format!("{topic}.{}.{name}", partition.partition), value)));
        }
        metrics
    }

    async fn send(&self, connection: &mut Option<TcpStream>, lines: &str) -> io::Result<()> {
        let stream = match connection {
            Some(stream) => stream,
            None => connection.insert(TcpStream::connect((self.host.as_str(), self.port)).await?),
        };
        stream.write_all(lines.as_bytes()).await
    }
}
