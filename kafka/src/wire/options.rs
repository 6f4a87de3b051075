//! A cluster's client properties, as the connections here obey them, and the state that those connections share. No I/O.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use kafka_protocol::{
    messages::{GroupId, RequestHeader, TopicName},
    protocol::StrBytes,
};
use kampa_crds::properties::Scope;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::{
    config::{ClusterConfig, KnownCluster, Observers},
    dns::PodDns,
    error::Error,
    security::{Sasl, Tls},
    types::{Backoff, Prefix},
};

/// The limits of a client that connects on behalf of another namespace. It asks only for the list of brokers, and
/// whoever runs those brokers must not be able to exhaust the process.
const PROBE_RESPONSE_BYTES: usize = 256 << 10;
const PROBE_CONCURRENT_CONNECTS: usize = 16;

/// The settings of one client. The public fields are for its caller to obey.
#[derive(Clone, Debug)]
pub struct Options {
    /// `client.rack`.
    pub rack: String,
    /// `retry.backoff.ms` and `retry.backoff.max.ms`.
    pub retry: Backoff,
    /// The shorter of `topic.metadata.refresh.interval.ms` and `metadata.max.age.ms`.
    pub metadata_interval: Duration,
    /// `max.partition.fetch.bytes`, if the user has set it.
    pub partition_fetch_bytes: Option<usize>,
    /// `batch.num.messages`, if the user has set it.
    pub batch_records: Option<usize>,
    /// `compression.level`, if the user has set it.
    pub compression_level: Option<u32>,
    pub(crate) bootstrap: Vec<Arc<str>>,
    /// Whether a bootstrap address stands for the names that its IP addresses have (KIP-235).
    pub(super) uses_canonical_names: bool,
    /// Set by the first connection that reaches a broker from before Kafka 2.3.
    pub(super) has_pre_2_3_broker: Arc<AtomicBool>,
    pub(crate) cluster: Arc<KnownCluster>,
    /// For each host name with several IP addresses, the one that last worked.
    pub(super) last_working_peers: Arc<Mutex<HashMap<String, SocketAddr>>>,
    pub(super) tls: Option<Tls>,
    pub(super) sasl: Option<Sasl>,
    pub(crate) prefix: Prefix,
    pub(super) observers: Observers,
    client_id: String,
    pub(crate) reconnect: Backoff,
    pub(super) connect_timeout: Duration,
    pub(super) produce_timeout: Duration,
    pub(super) idle_timeout: Option<Duration>,
    pub(super) keepalive: bool,
    pub(super) no_delay: bool,
    pub(super) send_buffer: Option<u32>,
    pub(super) receive_buffer: Option<u32>,
    /// `true` allows only IPv4, `false` only IPv6, and `None` both.
    pub(super) wants_ipv4: Option<bool>,
    /// Resolves host names, in place of the system's resolver alone.
    pub(super) dns: Option<PodDns>,
    pub(super) max_response_bytes: usize,
    /// Has a permit for each connection that may be being opened at a time, if that is limited.
    pub(super) connect_permits: Option<Arc<Semaphore>>,
}

impl Options {
    /// The options of a client that obeys the properties of `scope`.
    pub fn new(cluster: &ClusterConfig, scope: Scope) -> Result<Self, Error> {
        Self::with_settings(cluster, scope, &[])
    }

    /// `settings` are librdkafka's properties. They override Kampa's defaults, and the user's properties override them.
    pub(crate) fn with_settings(
        cluster: &ClusterConfig,
        scope: Scope,
        settings: &[(&str, &str)],
    ) -> Result<Self, Error> {
        let settings = [&[("socket.nagle.disable", "true")], settings].concat();
        // librdkafka parses the values and supplies the defaults, so that a property means one thing to both clients.
        let config = cluster.librdkafka_config(scope, &settings).create_native_config()?;
        let text = |name: &str| config.get(name).unwrap_or_default().trim_end_matches('\0').to_owned();
        let given = |name: &str| {
            let is_given =
                cluster.property_names(scope).any(|set| set == name) || settings.iter().any(|(set, _)| *set == name);
            is_given.then(|| text(name))
        };
        // librdkafka has two names for this property.
        let partition_fetch_bytes = given("max.partition.fetch.bytes").or_else(|| given("fetch.message.max.bytes"));
        let positive = |text: String| text.parse::<u32>().ok().filter(|number| *number > 0);
        let period = |name: &str| positive(text(name)).map(|millis| Duration::from_millis(millis.into()));
        let backoff = |first, longest| Backoff {
            first: period(first).unwrap_or_default(),
            longest: period(longest).unwrap_or_default(),
        };
        let metadata_intervals = [period("topic.metadata.refresh.interval.ms"), period("metadata.max.age.ms")];
        let is_probe = cluster.on_behalf_of.is_some();
        Ok(Self {
            dns: cluster.on_behalf_of.clone(),
            max_response_bytes: if is_probe { PROBE_RESPONSE_BYTES } else { usize::MAX },
            connect_permits: is_probe.then(|| Semaphore::new(PROBE_CONCURRENT_CONNECTS).into()),
            retry: backoff("retry.backoff.ms", "retry.backoff.max.ms"),
            reconnect: backoff("reconnect.backoff.ms", "reconnect.backoff.max.ms"),
            rack: text("client.rack"),
            metadata_interval: metadata_intervals.into_iter().flatten().min().unwrap_or(Duration::from_secs(900)),
            partition_fetch_bytes: partition_fetch_bytes.and_then(positive).map(|bytes| bytes as usize),
            batch_records: given("batch.num.messages").and_then(positive).map(|records| records as usize),
            compression_level: given("compression.level").and_then(|level| level.parse().ok()),
            uses_canonical_names: text("client.dns.lookup") == "resolve_canonical_bootstrap_servers_only",
            has_pre_2_3_broker: Arc::default(),
            cluster: cluster.known.clone(),
            last_working_peers: Arc::default(),
            bootstrap: cluster.addresses().split(',').map(Into::into).collect(),
            tls: cluster.tls.clone(),
            sasl: cluster.sasl.clone(),
            prefix: cluster.prefix.clone(),
            observers: cluster.observers.clone(),
            client_id: text("client.id"),
            connect_timeout: period("socket.connection.setup.timeout.ms").unwrap_or_default(),
            produce_timeout: period("request.timeout.ms").unwrap_or(Duration::from_secs(30)),
            idle_timeout: period("connections.max.idle.ms"),
            keepalive: text("socket.keepalive.enable") == "true",
            no_delay: text("socket.nagle.disable") == "true",
            send_buffer: positive(text("socket.send.buffer.bytes")),
            receive_buffer: positive(text("socket.receive.buffer.bytes")),
            wants_ipv4: match text("broker.address.family").as_str() {
                "any" => None,
                family => Some(family == "v4"),
            },
        })
    }

    /// The options of a client that polls all the time, and whose traffic would drown that of the copy in the metrics.
    pub(crate) fn unobserved(self) -> Self {
        Self { observers: Observers::default(), ..self }
    }

    /// The options of a client that talks to whichever cluster it finds, even if another ID is expected.
    pub(crate) fn for_any_cluster(self) -> Self {
        Self { cluster: Arc::default(), ..self }
    }

    pub(super) fn request_header(&self, correlation_id: i32) -> RequestHeader {
        let client_id = StrBytes::from(self.client_id.clone());
        RequestHeader::default().with_correlation_id(correlation_id).with_client_id(Some(client_id))
    }

    /// A topic's name on the cluster.
    pub(super) fn topic_name(&self, name: &str) -> TopicName {
        TopicName(self.prefix.add(name).into())
    }

    /// A group's ID on the cluster.
    pub(super) fn group_id(&self, name: &str) -> GroupId {
        GroupId(self.prefix.add(name).into())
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
        let cluster = ClusterConfig::plaintext(&["kafka:9092".into()]).with_properties(&config);
        Options::new(&cluster, scope).map(|options| format!("{options:?}"))
    }

    #[test]
    fn a_setting_counts_unless_the_user_has_set_the_same_property() {
        let properties = ClientProperties([("client.id".to_owned(), Scalar::Text("user".into()))].into());
        let cluster = ClusterConfig::plaintext(&[]).with_properties(&properties);
        let settings = [("client.id", "caller"), ("batch.num.messages", "7"), ("fetch.message.max.bytes", "2048")];

        let options = Options::with_settings(&cluster, Scope::Producer, &settings).unwrap();

        assert_eq!(options.client_id, "user");
        assert_eq!(options.batch_records, Some(7));
        assert_eq!(options.partition_fetch_bytes, Some(2048));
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
}
