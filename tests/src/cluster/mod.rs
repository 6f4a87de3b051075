//! Starts, signals and restarts real Kafka brokers on loopback. Each is a child JVM with its own scratch folder.

mod replicated;

use std::{
    collections::BTreeSet,
    fs, io,
    path::{Path, PathBuf},
    sync::{Arc, LazyLock, Mutex},
    thread,
};

use anyhow::{Result, anyhow};
use kampa_kafka::batch::Batch;
pub use replicated::ReplicatedCluster;

use crate::{
    Client, Link, Service, eventually, host,
    process::{self, Process, free_port},
    tools::{self, Kind},
};

/// How many spare listeners the first broker has. Each [`Link`] to the cluster takes one until it is dropped.
const LINK_LISTENERS: usize = 6;

/// The broker configs of every cluster. They keep internal topics small, and make groups and compaction react quickly.
const SETTINGS: &str = "
auto.create.topics.enable=false
inter.broker.listener.name=PLAINTEXT
offsets.topic.replication.factor=1
offsets.topic.num.partitions=2
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=2
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1
share.coordinator.state.topic.num.partitions=1
group.initial.rebalance.delay.ms=0
group.streams.initial.rebalance.delay.ms=0
group.streams.min.session.timeout.ms=1000
group.streams.session.timeout.ms=10000
group.streams.min.heartbeat.interval.ms=500
group.streams.heartbeat.interval.ms=500
group.min.session.timeout.ms=1000
log.cleaner.backoff.ms=500
log.cleaner.dedupe.buffer.size=8388608
# Also how often a broker looks for logs to delete, which at 0 takes a tenth of a core.
log.segment.delete.delay.ms=500
log.index.size.max.bytes=262144
num.network.threads=1
num.io.threads=4
";

/// The source and the target that tests share. A test that stops or reconfigures a broker must start its own cluster.
pub fn shared() -> (&'static Cluster, &'static Cluster) {
    static PAIR: LazyLock<[Cluster; 2]> = LazyLock::new(|| Cluster::start_pair().expect("two clusters"));
    (&PAIR[0], &PAIR[1])
}

/// A running Kafka cluster, which dereferences to a [`Client`] of itself.
///
/// The first broker is also the controller, unless the cluster uses ZooKeeper or is a [`ReplicatedCluster`].
pub struct Cluster {
    client: Client,
    kind: Kind,
    id: String,
    settings: String,
    brokers: Mutex<Vec<Broker>>,
    /// The spare listeners, each as the port that it advertises and the port that it binds. A link joins the two ports.
    links: Arc<Mutex<Vec<(u16, u16)>>>,
    /// ZooKeeper, or a KRaft controller that is not also a broker.
    _controller: Option<Process>,
}

/// An extra listener of the first broker, on loopback.
pub struct Listener {
    pub name: String,
    /// The security protocol, such as `SASL_SSL`.
    pub protocol: &'static str,
    /// The port that the broker gives out in metadata. If it differs from `port`, a [`Link`] must listen there.
    pub advertised: u16,
    /// The port that the broker binds.
    pub port: u16,
}

struct Broker {
    folder: PathBuf,
    process: Process,
}

impl std::ops::Deref for Cluster {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Cluster {
    /// Starts a cluster of one broker, with `settings` as more lines of its properties.
    pub fn start(settings: &str) -> Result<Self> {
        Self::start_as(Kind::Quick, settings)
    }

    /// Like [`Self::start`], with the Kafka release and the JVM options of `kind`.
    pub fn start_as(kind: Kind, settings: &str) -> Result<Self> {
        Self::start_with(kind, settings, &[])
    }

    /// Like [`Self::start_as`], with more listeners.
    pub fn start_with(kind: Kind, settings: &str, extra_listeners: &[Listener]) -> Result<Self> {
        let address = format!("{}:{}", host(), free_port());
        let controller = free_port();
        let links: Vec<(u16, u16)> = (0..LINK_LISTENERS).map(|_| (free_port(), free_port())).collect();
        let linked =
            |(n, &(advertised, port))| Listener { name: format!("link{n}"), protocol: "PLAINTEXT", advertised, port };
        let linked: Vec<Listener> = links.iter().enumerate().map(linked).collect();
        let list_entries = |entry: fn(&Listener) -> String| {
            linked
                .iter()
                .chain(extra_listeners)
                .map(|listener| format!(",{}:{}", listener.name.to_uppercase(), entry(listener)))
                .collect()
        };
        let [listeners, advertised, protocols]: [String; 3] = [
            list_entries(|listener| format!("//127.0.0.1:{}", listener.port)),
            list_entries(|listener| format!("//{}:{}", host(), listener.advertised)),
            list_entries(|listener| listener.protocol.into()),
        ];
        let uses_zookeeper = matches!(kind, Kind::ZooKeeper(..));
        let zookeeper = if uses_zookeeper { Some(start_zookeeper(kind, controller)?) } else { None };
        let common = if uses_zookeeper {
            format!(
                "zookeeper.connect=127.0.0.1:{controller}\nzookeeper.connection.timeout.ms=60000\nzookeeper.session.timeout.ms=30000"
            )
        } else {
            format!("controller.listener.names=CONTROLLER\ncontroller.quorum.voters=1@127.0.0.1:{controller}")
        };
        // In KRaft mode the first broker is also the controller. This text continues its `listeners` line.
        let controller_role = if uses_zookeeper {
            String::new()
        } else {
            format!(",CONTROLLER://127.0.0.1:{controller}\nprocess.roles=broker,controller")
        };
        let cluster = Self {
            client: Client::new(&address),
            kind,
            id: new_id(),
            settings: format!(
                "{SETTINGS}{common}\n\
                 listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT{protocols}\n{settings}\n"
            ),
            brokers: Mutex::default(),
            links: Arc::new(links.into()),
            _controller: zookeeper,
        };
        cluster.start_broker(&format!(
            "advertised.listeners=PLAINTEXT://{address}{advertised}\nlisteners=PLAINTEXT://{address}{listeners}{controller_role}"
        ))?;
        Ok(cluster)
    }

    /// Starts two clusters of one broker in parallel.
    pub fn start_pair() -> Result<[Self; 2]> {
        let second = thread::spawn(|| Self::start(""));
        Ok([Self::start("")?, second.join().map_err(|_| anyhow!("the second cluster did not start"))??])
    }

    /// Adds a broker that has no listeners for links. Returns its ID. The broker's rack is `rack-ID`.
    pub fn add_broker(&self) -> i32 {
        self.start_broker(&format!("process.roles=broker\nlisteners=PLAINTEXT://127.0.0.1:{}", free_port()))
            .expect("a broker")
    }

    /// Starts a cluster whose second broker reaches the controller through a link, so that a test can isolate that
    /// broker. Returns the cluster, the link, and a client that bootstraps from the second broker alone.
    ///
    /// The link needs a controller listener of its own, since a broker fetches metadata from the address that the
    /// controller advertises, whatever `controller.quorum.voters` says.
    pub fn start_with_remote_broker(settings: &str) -> Result<(Self, Link, Client)> {
        let listener =
            Listener { name: "remote".into(), protocol: "PLAINTEXT", advertised: free_port(), port: free_port() };
        let link = Link::open(listener.advertised, listener.port, None, || ());
        let settings = format!("controller.listener.names=CONTROLLER,REMOTE\n{settings}");
        let cluster = Self::start_with(Kind::Quick, &settings, &[listener])?;
        let address = format!("127.0.0.1:{}", free_port());
        let controller = format!("controller.listener.names=REMOTE\ncontroller.quorum.voters=1@{}", link.address());
        cluster.start_broker(&format!("process.roles=broker\nlisteners=PLAINTEXT://{address}\n{controller}"))?;
        Ok((cluster, link, Client::new(&address)))
    }

    /// Configures and starts the next broker, and waits until it is in the cluster's metadata. Returns its ID.
    fn start_broker(&self, settings: &str) -> Result<i32> {
        let folder = process::scratch("broker");
        let mut brokers = self.brokers.lock().unwrap();
        let id = brokers.len() as i32 + 1;
        let properties = folder.join("server.properties");
        let kraft = !matches!(self.kind, Kind::ZooKeeper(..));
        let own = format!("{}.id={id}\nbroker.rack=rack-{id}", if kraft { "node" } else { "broker" });
        fs::write(&properties, format!("{}{settings}\n{own}\nlog.dirs={}/data\n", self.settings, folder.display()))?;
        if kraft {
            format_storage(&folder, &self.id, id, id == 1)?;
        }
        let process = self.launch(id, &folder)?;
        brokers.push(Broker { folder, process });
        Ok(id)
    }

    fn launch(&self, id: i32, folder: &Path) -> Result<Process> {
        let mut process = start_kafka(self.kind, folder)?;
        self.await_start(id, &mut process)?;
        Ok(process)
    }

    fn await_start(&self, id: i32, process: &mut Process) -> Result<()> {
        eventually("the broker to start", || match process.exited() {
            Some(status) => Ok(Err(anyhow!("the broker ended ({status}):\n{}", process.tail()))),
            None => self.client.brokers().contains(&id).then_some(Ok(())).ok_or("no answer"),
        })
    }

    /// Sends a broker a signal, such as `KILL`, `STOP` or `CONT`.
    pub fn signal(&self, broker: i32, name: &str) {
        self.brokers.lock().unwrap()[broker as usize - 1].process.signal(name);
    }

    /// Stops a broker with a signal, calls `meanwhile`, and starts it again.
    pub fn restart(&self, broker: i32, signal: &str, meanwhile: impl FnOnce()) {
        let mut brokers = self.brokers.lock().unwrap();
        let Broker { folder, process } = &mut brokers[broker as usize - 1];
        process.signal(signal);
        process.wait();
        meanwhile();
        *process = self.launch(broker, folder).expect("the broker starts again");
    }

    /// Makes a broker advertise the address of `to` in place of that of `from`, from its next start on.
    pub fn change_advertised_address(&self, broker: i32, from: &Link, to: &Link) {
        let file = self.brokers.lock().unwrap()[broker as usize - 1].folder.join("server.properties");
        let properties = fs::read_to_string(&file).unwrap().replace(&from.address(), &to.address());
        fs::write(&file, properties).unwrap();
    }

    /// The path of the first log segment of partition 0 on a broker.
    pub fn segment(&self, broker: i32, topic: &str) -> PathBuf {
        self.brokers.lock().unwrap()[broker as usize - 1].folder.join(format!("data/{topic}-0/{:020}.log", 0))
    }

    /// The record batches of partition 0, read from the first broker's segment files.
    pub fn batches(&self, topic: &str) -> Vec<Batch> {
        let read = || {
            let files = fs::read_dir(self.segment(1, topic).with_file_name(""))?.map(|file| Ok(file?.path()));
            let files: BTreeSet<PathBuf> = files.collect::<io::Result<_>>()?;
            files
                .iter()
                .filter(|file| file.extension() == Some("log".as_ref()))
                .map(fs::read)
                .collect::<io::Result<Vec<_>>>()
        };
        // The log cleaner may delete a segment between the listing and the read.
        let mut log = eventually("the segments", read).concat().into();
        std::iter::from_fn(|| Batch::take(&mut log).unwrap()).collect()
    }

    /// Opens another address of this cluster, whose traffic the caller can delay and cut. The broker advertises that
    /// address, so a client that bootstraps from it stays on it.
    pub fn link(&self) -> Link {
        self.open_link(None)
    }

    /// Opens another address of this cluster, at which requests and responses pass through the hooks of `service`.
    pub fn emulate(&self, service: Service) -> Link {
        self.open_link(Some(service))
    }

    fn open_link(&self, service: Option<Service>) -> Link {
        let (advertised_port, listener_port) =
            eventually("a free link", || self.links.lock().unwrap().pop().ok_or("all are in use"));
        let links = self.links.clone();
        Link::open(advertised_port, listener_port, service, move || {
            links.lock().unwrap().push((advertised_port, listener_port))
        })
    }
}

/// A random cluster ID or directory ID, in Kafka's format of 22 Base64 digits.
fn new_id() -> String {
    // Hexadecimal digits are Base64 too, and the last of these 22 has no spare bits set.
    format!("{}A", &uuid::Uuid::new_v4().simple().to_string()[..21])
}

/// Gives a node's log directory what `kafka-storage format` would, without starting a JVM.
fn format_storage(folder: &Path, cluster: &str, node: i32, is_controller: bool) -> Result<()> {
    let log_dir = folder.join("data");
    fs::create_dir(&log_dir)?;
    if is_controller {
        kampa_setup::copy_bootstrap_metadata(&log_dir)?;
    }
    let identity = format!("version=1\ncluster.id={cluster}\nnode.id={node}\ndirectory.id={}\n", new_id());
    Ok(fs::write(log_dir.join("meta.properties"), identity)?)
}

fn start_kafka(kind: Kind, folder: &Path) -> Result<Process> {
    let mut java = tools::java(kind, "kafka.Kafka")?;
    Process::start(java.arg(folder.join("server.properties")), &folder.join("broker.log"))
}

fn start_zookeeper(kind: Kind, port: u16) -> Result<Process> {
    let folder = process::scratch("zookeeper");
    let properties = folder.join("zookeeper.properties");
    let location = format!("dataDir={}\nclientPort={port}\nclientPortAddress=127.0.0.1", folder.display());
    fs::write(&properties, format!("{location}\nforceSync=no\npreAllocSize=1024\n"))?;
    let mut java = tools::java(kind, "org.apache.zookeeper.server.ZooKeeperServerMain")?;
    Process::start(java.arg(properties), &folder.join("zookeeper.log"))
}
