//! Sends brucke's four figures of each partition to Graphite, every second in which they change.

use std::{collections::HashMap, io, time::Duration};

use kampa::foreign::brucke::Route;
use kampa_relay::Viewer;
use tokio::{io::AsyncWriteExt, net::TcpStream, time::timeout};

use super::{port, variable};
use crate::Failure;

const INTERVAL: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Graphite {
    address: (String, u16),
    root: String,
}

impl Graphite {
    pub fn from_environment() -> Result<Option<Self>, Failure> {
        let Some(host) = variable("BRUCKE_GRAPHITE_HOST") else { return Ok(None) };
        let root = variable("BRUCKE_GRAPHITE_ROOT_PATH").unwrap_or("brucke".into());
        Ok(Some(Self { address: (host, port("BRUCKE_GRAPHITE_PORT", 2003)?), root }))
    }

    pub async fn run(self, routes: Vec<(Route, Viewer)>) {
        let (mut sent, mut connection, mut failing) = (HashMap::new(), None, false);
        loop {
            tokio::time::sleep(INTERVAL).await;
            let (mut lines, now) = (String::new(), jiff::Timestamp::now().as_second());
            for (route, viewer) in &routes {
                for (path, value) in self.figures(route, viewer).await {
                    if sent.insert(path.clone(), value) != Some(value) {
                        lines += &format!("{path} {value} {now}\n");
                    }
                }
            }
            let outcome =
                timeout(PATIENCE, self.send(&mut connection, &lines)).await.map_err(io::Error::from).flatten();
            if let Err(error) = &outcome {
                (connection, sent) = Default::default();
                if !failing {
                    tracing::warn!("cannot send to Graphite at {}:{}: {error}", self.address.0, self.address.1);
                }
            }
            failing = outcome.is_err();
        }
    }

    async fn figures(&self, route: &Route, viewer: &Viewer) -> Vec<(String, i64)> {
        let topic = format!("{}.{}.{}", self.root, route.cluster, route.topic.replace('.', "-"))
            .replace(char::is_whitespace, "_");
        let mut figures = Vec::new();
        for partition in viewer.now().await.partitions() {
            let Some((next, lag)) = partition.position.zip(partition.lag) else { continue };
            // brucke counts from the last offset that was copied, so a partition that is caught up lags by 1.
            let own = [
                ("bytes", partition.bytes as i64),
                ("high-wm", next + lag.records),
                ("current", next - 1),
                ("lagging", lag.records + 1),
            ];
            figures.extend(own.map(|(name, value)| (format!("{topic}.{}.{name}", partition.partition), value)));
        }
        figures
    }

    async fn send(&self, connection: &mut Option<TcpStream>, lines: &str) -> io::Result<()> {
        let stream = match connection {
            Some(stream) => stream,
            None => connection.insert(TcpStream::connect(&self.address).await?),
        };
        stream.write_all(lines.as_bytes()).await
    }
}
