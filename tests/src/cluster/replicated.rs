//! Starts a cluster of three brokers and a separate controller, in which any one broker can fail without losing
//! records.

use std::{array, fs, sync::Mutex};

use anyhow::Result;

use super::{Broker, Cluster, SETTINGS, format_storage, new_id, start_kafka};
use crate::{
    Client, Kind, Link,
    process::{self, free_port},
};

/// The controller's node ID.
const CONTROLLER: i32 = 100;

const REPLICATION_SETTINGS: &str = "
min.insync.replicas=2
offsets.topic.replication.factor=3
offsets.topic.num.partitions=3
transaction.state.log.replication.factor=3
transaction.state.log.min.isr=2
transaction.state.log.num.partitions=3
broker.session.timeout.ms=4000
broker.heartbeat.interval.ms=500
replica.fetch.backoff.ms=200
auto.leader.rebalance.enable=false
controller.listener.names=CONTROLLER
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,LINK:PLAINTEXT,FOR1:PLAINTEXT,FOR2:PLAINTEXT,FOR3:PLAINTEXT
";

/// Brokers 1, 2 and 3, with a default replication factor of 3 and a [`Link`] in front of each broker.
///
/// The controller is a fourth process, so that leaders are still elected while two brokers are frozen.
pub struct ReplicatedCluster {
    cluster: Cluster,
    brokers: [Client; 3],
    /// For each broker, the link whose address it advertises. [`Self::move_broker`] replaces one.
    advertised: Mutex<[Link; 3]>,
    /// For each broker, a second link to the same listener, whose address never changes.
    pub(crate) bootstrap: [Link; 3],
    /// For each broker, the link through which it reaches the controller.
    to_controller: [Link; 3],
}

impl std::ops::Deref for ReplicatedCluster {
    type Target = Cluster;

    fn deref(&self) -> &Cluster {
        &self.cluster
    }
}

impl ReplicatedCluster {
    pub const BROKERS: [i32; 3] = [1, 2, 3];

    /// Starts the four processes, and waits until every broker is in the cluster's metadata.
    pub fn start() -> Result<Self> {
        let id = new_id();
        let quorum = format!("127.0.0.1:{}", free_port());
        // The controller has a listener for each broker, and advertises a link to it.
        let mut listeners = format!("CONTROLLER://{quorum}");
        let mut advertised = format!("CONTROLLER://{quorum}");
        let to_controller = Self::BROKERS.map(|node| {
            let port = free_port();
            let link = Link::open(free_port(), port, None, || ());
            listeners += &format!(",FOR{node}://127.0.0.1:{port}");
            advertised += &format!(",FOR{node}://{}", link.address());
            link
        });
        let settings = format!("{SETTINGS}{REPLICATION_SETTINGS}controller.quorum.voters={CONTROLLER}@{quorum}\n");
        let start = |name: &str, node: i32, own: String| {
            let folder = process::scratch(&format!("{name}{node}"));
            let properties = folder.join("server.properties");
            fs::write(&properties, format!("{settings}{own}\nnode.id={node}\nlog.dirs={}/data\n", folder.display()))?;
            format_storage(&folder, &id, node, node == CONTROLLER)?;
            anyhow::Ok(Broker { process: start_kafka(Kind::Quick, &folder)?, folder })
        };
        let controller = start(
            "controller",
            CONTROLLER,
            format!(
                "process.roles=controller\ncontroller.listener.names=CONTROLLER,FOR1,FOR2,FOR3\nlisteners={listeners}\n\
                 advertised.listeners={advertised}\ndefault.replication.factor=3"
            ),
        )?;

        let addresses: [String; 3] = array::from_fn(|_| format!("127.0.0.1:{}", free_port()));
        let ports: [(u16, u16); 3] = array::from_fn(|_| (free_port(), free_port()));
        let mut brokers = Vec::new();
        for ((node, address), (advertised_port, listener_port)) in Self::BROKERS.into_iter().zip(&addresses).zip(ports)
        {
            let own = format!(
                "controller.listener.names=FOR{node}\ncontroller.quorum.voters={CONTROLLER}@{}\n\
                 process.roles=broker\nlisteners=PLAINTEXT://{address},LINK://127.0.0.1:{listener_port}\n\
                 advertised.listeners=PLAINTEXT://{address},LINK://127.0.0.1:{advertised_port}",
                to_controller[node as usize - 1].address()
            );
            brokers.push(start("broker", node, own)?);
        }
        let cluster = Cluster {
            client: Client::new(&addresses.join(",")),
            kind: Kind::Quick,
            id,
            settings,
            brokers: Mutex::new(brokers),
            links: Default::default(),
            _controller: Some(controller.process),
        };
        for (node, broker) in Self::BROKERS.into_iter().zip(cluster.brokers.lock().unwrap().iter_mut()) {
            cluster.await_start(node, &mut broker.process)?;
        }
        let links =
            ports.map(|(advertised_port, listener_port)| Link::open(advertised_port, listener_port, None, || ()));
        let bootstrap = links.each_ref().map(Link::with_another_port);
        let advertised = Mutex::new(links);
        Ok(Self {
            cluster,
            brokers: addresses.map(|address| Client::new(&address)),
            advertised,
            bootstrap,
            to_controller,
        })
    }

    /// A client that bootstraps from this broker alone, for when another broker may not answer.
    pub fn broker(&self, id: i32) -> &Client {
        &self.brokers[id as usize - 1]
    }

    /// A client that bootstraps from these addresses reaches every broker through that broker's links.
    pub fn bootstrap_addresses(&self) -> [String; 3] {
        self.bootstrap.each_ref().map(Link::address)
    }

    /// Calls `act` on both links that lead to a broker: the advertised one and the bootstrap one.
    pub fn on_links(&self, broker: i32, act: impl Fn(&Link)) {
        act(&self.advertised.lock().unwrap()[broker as usize - 1]);
        act(&self.bootstrap[broker as usize - 1]);
    }

    /// The link that carries a broker's heartbeats and metadata fetches. While it is cut, the broker serves stale
    /// metadata.
    pub fn link_to_controller(&self, broker: i32) -> &Link {
        &self.to_controller[broker as usize - 1]
    }

    /// Closes a broker's advertised address, and has it advertise a new one from its next start on.
    pub fn move_broker(&self, broker: i32) {
        let link = &mut self.advertised.lock().unwrap()[broker as usize - 1];
        let moved = link.with_another_port();
        self.change_advertised_address(broker, link, &moved);
        *link = moved;
    }

    /// Whether the metadata of the broker `observer` shows that the controller has fenced `broker`.
    pub fn is_fenced(&self, broker: i32, observer: i32) -> bool {
        !self.broker(observer).live_brokers().contains(&broker)
    }

    /// Whether all three brokers are live and every replica is in the ISR. Every broker is asked, since one that was
    /// frozen has stale metadata at first.
    pub fn is_fully_replicated(&self) -> bool {
        let is_in_sync = |[in_sync, all]: &[Vec<i32>; 2]| in_sync.len() == all.len();
        self.brokers
            .iter()
            .all(|broker| broker.live_brokers().len() == 3 && broker.replica_sets().iter().all(is_in_sync))
    }
}
