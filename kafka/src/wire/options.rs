//! A connection's client properties, as this client obeys them.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, Mutex, atomic::AtomicBool},
    time::Duration,
};

use kafka_protocol::{
    messages::{RequestHeader, TopicName},
    protocol::StrBytes,
};
use kampa_crds::properties::Scope;

use crate::{
    config::{ClusterConfig, KnownCluster, Observers},
    error::Error,
    security::{Sasl, Tls},
    types::{Backoff, Prefix},
};

#[derive(Clone, Debug)]
pub struct Options {
    pub rack: String,
    pub retry: Backoff,
    pub metadata_interval: Duration,
    pub partition_fetch_bytes: Option<usize>,
    pub batch_records: Option<usize>,
    pub compression_level: Option<u32>,
    pub(crate) bootstrap: Vec<Arc<str>>,
    /// Whether a bootstrap address stands for the names that its IP addresses have.
    pub(crate) canonical: bool,
    /// Set by a connection, for [`super::Brokers::has_pre_2_3_broker`].
    pub(crate) dated: Arc<AtomicBool>,
    pub(crate) cluster: Arc<KnownCluster>,
    /// For each host name with several IP addresses, the one that last worked.
    pub(crate) working: Arc<Mutex<HashMap<String, SocketAddr>>>,
    pub(crate) tls: Option<Tls>,
    pub(crate) sasl: Option<Sasl>,
    pub(crate) prefix: Prefix,
    pub(crate) observers: Observers,
    client_id: String,
    pub(crate) reconnect: Backoff,
    pub(crate) connect_timeout: Duration,
    pub(crate) produce_timeout: Duration,
    pub(crate) idle_timeout: Option<Duration>,
    pub(crate) keepalive: bool,
    pub(crate) no_delay: bool,
    pub(crate) send_buffer: Option<u32>,
    pub(crate) receive_buffer: Option<u32>,
    /// Whether addresses must be IPv4, or must not.
    pub(crate) ipv4: Option<bool>,
}

impl Options {
    /// The options of a fetcher or a producer.
    pub fn new(connection: &ClusterConfig, scope: Scope) -> Result<Self, Error> {
        // librdkafka parses the values and supplies the defaults, so that a property means one thing to both clients.
        let config = connection.librdkafka_config(scope, &[("socket.nagle.disable", "true")]).create_native_config()?;
        let text = |name: &str| config.get(name).unwrap_or_default().trim_end_matches('\0').to_owned();
        let given = |name: &str| connection.properties(scope).any(|it| it == name).then(|| text(name));
        let positive = |text: String| text.parse::<u32>().ok().filter(|number| *number > 0);
        let period = |text: String| positive(text).map(|millis| Duration::from_millis(millis.into()));
        let backoff = |first, longest| Backoff {
            first: period(text(first)).unwrap_or_default(),
            longest: period(text(longest)).unwrap_or_default(),
        };
        Ok(Self {
            retry: backoff("retry.backoff.ms", "retry.backoff.max.ms"),
            reconnect: backoff("reconnect.backoff.ms", "reconnect.backoff.max.ms"),
            rack: text("client.rack"),
            metadata_interval: (["topic.metadata.refresh.interval.ms", "metadata.max.age.ms"].into_iter())
                .filter_map(|name| period(text(name)))
                .min()
                .unwrap_or(Duration::from_secs(900)),
            partition_fetch_bytes: given("max.partition.fetch.bytes").and_then(positive).map(|bytes| bytes as usize),
            batch_records: given("batch.num.messages").and_then(positive).map(|records| records as usize),
            compression_level: given("compression.level").and_then(|level| level.parse().ok()),
            canonical: text("client.dns.lookup") == "resolve_canonical_bootstrap_servers_only",
            dated: Arc::default(),
            cluster: connection.cluster.clone(),
            working: Arc::default(),
            bootstrap: connection.addresses().split(',').map(Into::into).collect(),
            tls: connection.tls.clone(),
            sasl: connection.sasl.clone(),
            prefix: connection.prefix.clone(),
            observers: connection.observers.clone(),
            client_id: text("client.id"),
            connect_timeout: period(text("socket.connection.setup.timeout.ms")).unwrap_or_default(),
            produce_timeout: period(text("request.timeout.ms")).unwrap_or(Duration::from_secs(30)),
            idle_timeout: period(text("connections.max.idle.ms")),
            keepalive: text("socket.keepalive.enable") == "true",
            no_delay: text("socket.nagle.disable") == "true",
            send_buffer: positive(text("socket.send.buffer.bytes")),
            receive_buffer: positive(text("socket.receive.buffer.bytes")),
            ipv4: Some(text("broker.address.family")).filter(|family| family != "any").map(|family| family == "v4"),
        })
    }

    pub(crate) fn header(&self, id: i32) -> RequestHeader {
        RequestHeader::default().with_correlation_id(id).with_client_id(Some(StrBytes::from(self.client_id.clone())))
    }

    /// A topic's name on the cluster.
    pub(crate) fn full_name(&self, name: &str) -> TopicName {
        TopicName(self.prefix.add(name).into())
    }
}

#[cfg(test)]
mod tests {
    use kampa_crds::{
        properties::{ALLOWED, ClientProperties},
        units::Scalar,
    };

    use super::*;

    fn options(scope: Scope, name: &str, value: &str) -> Result<String, Error> {
        let config = ClientProperties([(name.to_owned(), Scalar::Text(value.into()))].into());
        let connection = ClusterConfig::plaintext(&["kafka:9092".into()]).with_properties(&config);
        Options::new(&connection, scope).map(|options| format!("{options:?}"))
    }

    #[test]
    fn every_allowed_property_changes_the_options() {
        // Names are looked up for each connection, which is within any time to live.
        let relevant = |(name, scope): &(&str, Scope)| *scope != Scope::Member && *name != "broker.address.ttl";
        for (name, scope) in ALLOWED.into_iter().filter(relevant) {
            let value = match name {
                "broker.address.family" => "v6",
                "client.dns.lookup" => "resolve_canonical_bootstrap_servers_only",
                "compression.level" => "5",
                "socket.keepalive.enable" | "socket.nagle.disable" => "false",
                _ => "1234",
            };
            assert_ne!(options(scope, name, value).unwrap(), options(scope, "client.id", "kampa").unwrap(), "{name}");
        }
    }

    #[test]
    fn a_backoff_doubles_up_to_its_bound_and_is_spread_below_that() {
        fastrand::seed(1);
        let backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(30) };
        for (failures, full) in [(1, 1000), (3, 4000), (6, 30_000), (u32::MAX, 30_000)] {
            let delays: Vec<u128> = (0..100).map(|_| backoff.after(failures).as_millis()).collect();
            let [least, most] = [delays.iter().min(), delays.iter().max()].map(|delay| delay.unwrap() * 100 / full);
            assert!((75..80).contains(&least) && (95..=100).contains(&most), "{failures}: {least} to {most}");
        }
    }
}
