//! The names that release 0.1.0 gave to items of this crate. Each forwards to the item's present name.

use crate::{Client, Cluster, Link, ReplicatedCluster, Service};

#[deprecated(note = "use `ReplicatedCluster`")]
pub type Trio = ReplicatedCluster;

impl ReplicatedCluster {
    #[deprecated(note = "use `is_fully_replicated`")]
    pub fn is_whole(&self) -> bool {
        self.is_fully_replicated()
    }

    /// The bootstrap link of each broker. A fault on one of these leaves the broker's advertised link alone.
    #[deprecated(note = "use `bootstrap_addresses` and `on_links`")]
    pub fn links(&self) -> &[Link; 3] {
        &self.bootstrap
    }
}

impl Cluster {
    #[deprecated(note = "use `emulate`")]
    pub fn disguise(&self, service: Service) -> Link {
        self.emulate(service)
    }
}

impl Client {
    #[deprecated(note = "use `create_topic_with_replicas`")]
    pub fn place_topic(&self, topic: &str, replicas: &[&[i32]], configs: &[(&str, &str)]) {
        self.create_topic_with_replicas(topic, replicas, configs);
    }
}

impl Link {
    #[deprecated(note = "use `drop_responses`")]
    pub fn swallow_answers(&self) {
        self.drop_responses();
    }

    #[deprecated(note = "use `blackhole_connections`")]
    pub fn forget(&self) {
        self.blackhole_connections();
    }
}
