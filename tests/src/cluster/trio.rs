//! Three brokers, any of which can be harmed.

use std::{array, fs, sync::Mutex};

use anyhow::Result;

use super::{Broker, Cluster, SETTINGS, format_storage, new_id, start_kafka};
use crate::{
    Client, Kind, Link,
    process::{self, free_port},
};

const CONTROLLER: i32 = 100;

const REPLICATED: &str = "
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

/// Brokers 1, 2 and 3, with three replicas of every topic and a link in front of each.
///
/// The controller is a fourth process, so that leaders are still elected while two brokers are frozen.
pub struct Trio {
    cluster: Cluster,
    brokers: [Client; 3],
    /// The links whose addresses the brokers advertise, and others to the same listeners that never move.
    advertised: Mutex<[Link; 3]>,
    bootstrap: [Link; 3],
    to_controller: [Link; 3],
}

impl std::ops::Deref for Trio {
    type Target = Cluster;

    fn deref(&self) -> &Cluster {
        &self.cluster
    }
}

impl Trio {
    pub const BROKERS: [i32; 3] = [1, 2, 3];

    pub fn start() -> Result<Self> {
        let (id, quorum) = (new_id(), format!("127.0.0.1:{}", free_port()));
        // The controller has a listener for each broker, and advertises a link to it.
        let (mut listeners, mut advertised) = (format!("CONTROLLER://{quorum}"), format!("CONTROLLER://{quorum}"));
        let to_controller = Self::BROKERS.map(|node| {
            let port = free_port();
            let link = Link::open(free_port(), port, None, || ());
            listeners += &format!(",FOR{node}://127.0.0.1:{port}");
            advertised += &format!(",FOR{node}://{}", link.address());
            link
        });
        let settings = format!("{SETTINGS}{REPLICATED}controller.quorum.voters={CONTROLLER}@{quorum}\n");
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
        for ((node, address), (outer, inner)) in Self::BROKERS.into_iter().zip(&addresses).zip(ports) {
            let own = format!(
                "controller.listener.names=FOR{node}\ncontroller.quorum.voters={CONTROLLER}@{}\n\
                 process.roles=broker\nlisteners=PLAINTEXT://{address},LINK://127.0.0.1:{inner}\n\
                 advertised.listeners=PLAINTEXT://{address},LINK://127.0.0.1:{outer}",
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
        let links = ports.map(|(outer, inner)| Link::open(outer, inner, None, || ()));
        let (bootstrap, advertised) = (links.each_ref().map(Link::twin), Mutex::new(links));
        Ok(Self {
            cluster,
            brokers: addresses.map(|address| Client::new(&address)),
            advertised,
            bootstrap,
            to_controller,
        })
    }

    /// A client that starts from this broker alone, for when another may not answer.
    pub fn broker(&self, id: i32) -> &Client {
        &self.brokers[id as usize - 1]
    }

    /// A client that starts from these reaches every broker through that broker's links.
    pub fn bootstrap_addresses(&self) -> [String; 3] {
        self.bootstrap.each_ref().map(Link::address)
    }

    /// Acts on both links that lead to a broker.
    pub fn on_links(&self, broker: i32, act: impl Fn(&Link)) {
        act(&self.advertised.lock().unwrap()[broker as usize - 1]);
        act(&self.bootstrap[broker as usize - 1]);
    }

    pub fn link_to_controller(&self, broker: i32) -> &Link {
        &self.to_controller[broker as usize - 1]
    }

    /// Closes a broker's advertised address, and has it advertise a new one from its next start on.
    pub fn move_broker(&self, broker: i32) {
        let link = &mut self.advertised.lock().unwrap()[broker as usize - 1];
        let moved = link.twin();
        self.readvertise(broker, link, &moved);
        *link = moved;
    }

    /// Whether `witness` knows that the controller has given up on a broker.
    pub fn is_fenced(&self, broker: i32, witness: i32) -> bool {
        !self.broker(witness).live_brokers().contains(&broker)
    }

    /// Whether every replica is in sync. All brokers are asked, since one that has just woken does not know yet.
    pub fn is_whole(&self) -> bool {
        let whole = |[in_sync, all]: &[Vec<i32>; 2]| in_sync.len() == all.len();
        self.brokers.iter().all(|broker| broker.live_brokers().len() == 3 && broker.replica_sets().iter().all(whole))
    }
}
