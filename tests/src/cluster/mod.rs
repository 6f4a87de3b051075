//! A real Kafka cluster on loopback.

mod trio;

use std::{
    collections::BTreeSet,
    fs, io,
    path::{Path, PathBuf},
    sync::{Arc, LazyLock, Mutex},
    thread,
};

use anyhow::{Result, anyhow};
use kampa_kafka::batch::Batch;
pub use trio::Trio;

use crate::{
    Client, Link, Service, eventually,
    process::{self, Process, free_port},
    tools::{self, Kind},
};

/// How many tests at once can have a link of their own to a cluster.
const LINKS: usize = 6;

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

/// The source and the target that tests share, unless they do harm to a whole cluster.
pub fn shared() -> (&'static Cluster, &'static Cluster) {
    static PAIR: LazyLock<[Cluster; 2]> = LazyLock::new(|| Cluster::start_pair().expect("two clusters"));
    (&PAIR[0], &PAIR[1])
}

/// A cluster whose first broker is also its controller, unless it has a ZooKeeper or is a [`Trio`]. It is a
/// [`Client`] of itself.
pub struct Cluster {
    client: Client,
    kind: Kind,
    id: String,
    settings: String,
    brokers: Mutex<Vec<Broker>>,
    /// For each listener that has no link yet, the port that it advertises and the port that it is on.
    links: Arc<Mutex<Vec<(u16, u16)>>>,
    /// ZooKeeper, or a controller that is no broker.
    _controller: Option<Process>,
}

/// A listener of the first broker, on loopback.
pub struct Listener {
    pub name: String,
    pub protocol: &'static str,
    pub advertised: u16,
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

    pub fn start_as(kind: Kind, settings: &str) -> Result<Self> {
        Self::start_with(kind, settings, &[])
    }

    pub fn start_with(kind: Kind, settings: &str, more: &[Listener]) -> Result<Self> {
        // Pods of a real Kubernetes cluster need another address of this machine than loopback.
        let host = std::env::var("KAMPA_BED_HOST").unwrap_or("127.0.0.1".into());
        let (address, controller) = (format!("{host}:{}", free_port()), free_port());
        let links: Vec<(u16, u16)> = (0..LINKS).map(|_| (free_port(), free_port())).collect();
        let linked =
            |(n, &(advertised, port))| Listener { name: format!("link{n}"), protocol: "PLAINTEXT", advertised, port };
        let linked: Vec<Listener> = links.iter().enumerate().map(linked).collect();
        let each = |entry: fn(&Listener) -> String| {
            linked.iter().chain(more).map(|it| format!(",{}:{}", it.name.to_uppercase(), entry(it))).collect()
        };
        let [listeners, advertised, protocols]: [String; 3] = [
            each(|it| format!("//127.0.0.1:{}", it.port)),
            each(|it| format!("//127.0.0.1:{}", it.advertised)),
            each(|it| it.protocol.into()),
        ];
        let (zookeeper, common, first) = if let Kind::ZooKeeper(..) = kind {
            let common = format!(
                "zookeeper.connect=127.0.0.1:{controller}\nzookeeper.connection.timeout.ms=60000\nzookeeper.session.timeout.ms=30000"
            );
            (Some(start_zookeeper(kind, controller)?), common, String::new())
        } else {
            let common =
                format!("controller.listener.names=CONTROLLER\ncontroller.quorum.voters=1@127.0.0.1:{controller}");
            (None, common, format!(",CONTROLLER://127.0.0.1:{controller}\nprocess.roles=broker,controller"))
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
        cluster.add(&format!(
            "advertised.listeners=PLAINTEXT://{address}{advertised}\nlisteners=PLAINTEXT://{address}{listeners}{first}"
        ))?;
        Ok(cluster)
    }

    /// Starts two clusters at once.
    pub fn start_pair() -> Result<[Self; 2]> {
        let second = thread::spawn(|| Self::start(""));
        Ok([Self::start("")?, second.join().map_err(|_| anyhow!("the second cluster did not start"))??])
    }

    /// Adds a broker, which no link reaches. Returns its ID, which also ends the name of its rack, `rack-ID`.
    pub fn add_broker(&self) -> i32 {
        self.add(&format!("process.roles=broker\nlisteners=PLAINTEXT://127.0.0.1:{}", free_port())).expect("a broker")
    }

    /// Starts a cluster whose second broker reaches the controller through a link. Returns that link too, and a client that
    /// starts from that broker alone.
    ///
    /// The link needs a controller listener of its own, since a broker fetches metadata from the address that the
    /// controller advertises, whatever `controller.quorum.voters` says.
    pub fn start_with_remote_broker(settings: &str) -> Result<(Self, Link, Client)> {
        let listener =
            Listener { name: "remote".into(), protocol: "PLAINTEXT", advertised: free_port(), port: free_port() };
        let link = Link::open(listener.advertised, listener.port, None, || ());
        let settings = format!("controller.listener.names=CONTROLLER,REMOTE\n{settings}");
        let (cluster, address) =
            (Self::start_with(Kind::Quick, &settings, &[listener])?, format!("127.0.0.1:{}", free_port()));
        let controller = format!("controller.listener.names=REMOTE\ncontroller.quorum.voters=1@{}", link.address());
        cluster.add(&format!("process.roles=broker\nlisteners=PLAINTEXT://{address}\n{controller}"))?;
        Ok((cluster, link, Client::new(&address)))
    }

    fn add(&self, settings: &str) -> Result<i32> {
        let (folder, mut brokers) = (process::scratch("broker"), self.brokers.lock().unwrap());
        let (id, properties) = (brokers.len() as i32 + 1, folder.join("server.properties"));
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

    /// Has a broker advertise one link's address in the place of another's, from its next start on.
    pub fn readvertise(&self, broker: i32, from: &Link, to: &Link) {
        let file = self.brokers.lock().unwrap()[broker as usize - 1].folder.join("server.properties");
        let properties = fs::read_to_string(&file).unwrap().replace(&from.address(), &to.address());
        fs::write(&file, properties).unwrap();
    }

    /// The first segment of partition 0 on a broker.
    pub fn segment(&self, broker: i32, topic: &str) -> PathBuf {
        self.brokers.lock().unwrap()[broker as usize - 1].folder.join(format!("data/{topic}-0/{:020}.log", 0))
    }

    /// The batches of partition 0 on the first broker, as they are stored.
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
        // Compaction may take a file away meanwhile.
        let mut log = eventually("the segments", read).concat().into();
        std::iter::from_fn(|| Batch::take(&mut log).unwrap()).collect()
    }

    /// Another address of this cluster, whose traffic the caller can delay and cut.
    pub fn link(&self) -> Link {
        self.open_link(None)
    }

    /// Another address of this cluster, at which it behaves as that service does.
    pub fn disguise(&self, service: Service) -> Link {
        self.open_link(Some(service))
    }

    fn open_link(&self, service: Option<Service>) -> Link {
        let (outer, inner) = eventually("a free link", || self.links.lock().unwrap().pop().ok_or("all are in use"));
        let links = self.links.clone();
        Link::open(outer, inner, service, move || links.lock().unwrap().push((outer, inner)))
    }
}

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
    let place = format!("dataDir={}\nclientPort={port}\nclientPortAddress=127.0.0.1", folder.display());
    fs::write(&properties, format!("{place}\nforceSync=no\npreAllocSize=1024\n"))?;
    let mut java = tools::java(kind, "org.apache.zookeeper.server.ZooKeeperServerMain")?;
    Process::start(java.arg(properties), &folder.join("zookeeper.log"))
}
