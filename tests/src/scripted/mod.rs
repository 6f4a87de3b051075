//! A fake source cluster inside the test's process, for responses that real brokers give rarely, or that only other
//! vendors' give.
//!
//! Its brokers listen on loopback, and serve ApiVersions, Metadata, Fetch, ListOffsets, OffsetForLeaderEpoch and
//! DescribeConfigs. They have no Produce, groups, replication or fetch sessions. `log` holds a partition's batches, and
//! `responses` computes what a broker answers. The tests in `lanes/rules.rs` compare the fake with real brokers.

mod log;
mod responses;

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    ops::RangeInclusive,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use kafka_protocol::{ResponseError, messages::ApiKey};
pub use log::Partition;
use tokio::{net::TcpStream, task::JoinSet};
use uuid::Uuid;

use crate::{
    Client, block_on,
    ports::{self, free_port},
    runtime,
    service::{read, write},
    unique,
};

/// What the cluster holds, and how its brokers misbehave.
#[derive(Default)]
pub struct Script {
    id: String,
    current: Metadata,
    /// For each broker that is isolated from the controller, the metadata and logs that it last had.
    isolated: BTreeMap<i32, Metadata>,
    /// The requests for which the brokers support other versions than by default.
    pub versions: Vec<(ApiKey, RangeInclusive<i16>)>,
    /// Metadata gives leader epochs that are lower by this much, as it can before Kafka 2.4.
    pub epoch_lag: i32,
    /// Whether a fetch serves only the first of its partitions that is behind, as from tiered storage before Kafka 4.2.
    pub is_tiered: bool,
    /// The partitions whose reads from tiered storage time out, which leaves their answers empty.
    pub slow_partitions: BTreeSet<i32>,
    /// The error that every fetch gets, for each of its partitions.
    pub fetch_error: Option<ResponseError>,
    /// A fetch that has records is answered this much later, with that as its throttle time, as before Kafka 2.0.
    pub throttle_delay: Duration,
    /// Every request so far, with the broker that got it.
    requests: Vec<(i32, ApiKey)>,
}

#[derive(Clone, Default)]
struct Metadata {
    ports: BTreeMap<i32, u16>,
    topics: BTreeMap<String, Topic>,
}

#[derive(Clone)]
struct Topic {
    id: Uuid,
    configs: Vec<(String, String)>,
    partitions: Vec<Partition>,
}

impl Script {
    /// Creates an empty topic, with broker 1 as the leader of every partition.
    pub fn create_topic(&mut self, name: &str, partitions: usize, configs: &[(&str, &str)]) {
        let configs = configs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
        let topic = Topic { id: Uuid::new_v4(), configs, partitions: vec![Partition::new(1); partitions] };
        self.current.topics.insert(name.into(), topic);
    }

    pub fn partition(&mut self, topic: &str, partition: usize) -> &mut Partition {
        &mut self.current.topics.get_mut(topic).expect("the topic exists").partitions[partition]
    }

    /// Cuts a broker off from the controller. The broker goes on serving what it has now, and the others no longer list
    /// it.
    pub fn isolate_from_controller(&mut self, broker: i32) {
        self.isolated.insert(broker, self.current.clone());
        self.current.ports.remove(&broker);
    }

    /// Makes the other brokers list an isolated broker again, although its metadata is still stale.
    pub fn list_again(&mut self, broker: i32) {
        self.current.ports.insert(broker, self.isolated[&broker].ports[&broker]);
    }

    /// How many requests of one kind a broker has received.
    pub fn request_count(&self, broker: i32, key: ApiKey) -> usize {
        self.requests.iter().filter(|request| **request == (broker, key)).count()
    }

    fn known_to(&self, broker: i32) -> &Metadata {
        self.isolated.get(&broker).unwrap_or(&self.current)
    }
}

/// The listeners of the fake brokers, which answer from one [`Script`].
pub struct ScriptedCluster {
    script: Arc<Mutex<Script>>,
    /// One more port of broker 1, which no metadata names.
    bootstrap: u16,
    _bootstrap_listener: JoinSet<()>,
    listeners: JoinSet<()>,
}

impl ScriptedCluster {
    /// Starts this many brokers, with IDs from 1.
    pub fn start(brokers: i32) -> Self {
        let script = Arc::new(Mutex::new(Script { id: unique("scripted"), ..Script::default() }));
        script.lock().unwrap().current.ports = (1..=brokers).map(|broker| (broker, 0)).collect();
        let mut listener = JoinSet::new();
        let bootstrap = listen(&mut listener, &script, 1);
        let mut cluster = Self { script, bootstrap, _bootstrap_listener: listener, listeners: JoinSet::new() };
        cluster.move_brokers();
        cluster
    }

    /// The bootstrap address.
    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.bootstrap)
    }

    /// A client that bootstraps from this broker alone.
    pub fn broker(&self, id: i32) -> Client {
        Client::new(&format!("127.0.0.1:{}", self.script().known_to(id).ports[&id]))
    }

    /// Locks the script. No broker answers until the guard is dropped.
    pub fn script(&self) -> MutexGuard<'_, Script> {
        self.script.lock().unwrap()
    }

    /// Closes every broker's port, and gives it a new one. The bootstrap address stays.
    pub fn move_brokers(&mut self) {
        block_on(self.listeners.shutdown());
        let brokers: Vec<i32> = self.script().current.ports.keys().copied().collect();
        let ports =
            brokers.into_iter().map(|broker| (broker, listen(&mut self.listeners, &self.script, broker))).collect();
        self.script().current.ports = ports;
    }
}

fn listen(listeners: &mut JoinSet<()>, script: &Arc<Mutex<Script>>, broker: i32) -> u16 {
    let port = free_port();
    let script = script.clone();
    let listener = ports::listen(port);
    let accept = async move {
        let mut connections = JoinSet::new();
        while let Ok((client, _)) = listener.accept().await {
            connections.spawn(serve(client, script.clone(), broker));
        }
    };
    listeners.spawn_on(accept, runtime().handle());
    port
}

/// Serves one connection, one request at a time as a real broker does. An unsupported request closes the connection.
async fn serve(mut client: TcpStream, script: Arc<Mutex<Script>>, broker: i32) -> io::Result<()> {
    loop {
        let request = read(&mut client).await?;
        let answer = script.lock().unwrap().answer(broker, request);
        let Some((response, delay)) = answer else { return Ok(()) };
        tokio::time::sleep(delay).await;
        write(&mut client, &response).await?;
    }
}
