//! How to reach one cluster: its addresses, credentials and client properties. No I/O.

use std::sync::Arc;

use kampa_crds::properties::{ClientProperties, Scope};
use rdkafka::ClientConfig;

use crate::{
    config::{KnownCluster, Observers},
    dns::PodDns,
    error::Error,
    registry::Registry,
    security::{Certificate, Sasl, Tls},
    types::Prefix,
};

/// Kampa's defaults, where they differ from librdkafka's.
const DEFAULTS: [(&str, &str); 8] = [
    ("client.id", "kampa"),
    ("allow.auto.create.topics", "false"),
    ("enable.metrics.push", "false"),
    ("socket.keepalive.enable", "true"),
    // Cloud load balancers drop a connection that is idle for four minutes, without telling either end.
    ("connections.max.idle.ms", "180000"),
    ("socket.connection.setup.timeout.ms", "10000"),
    ("reconnect.backoff.max.ms", "2000"),
    // A client that knows a topic learns of its new partitions no sooner than this.
    ("topic.metadata.refresh.interval.ms", "10000"),
];

/// All that a client needs to know of a cluster. It holds no connection.
#[derive(Clone, Debug)]
pub struct ClusterConfig {
    addresses: String,
    properties: ClientProperties,
    pub(crate) tls: Option<Tls>,
    pub(crate) sasl: Option<Sasl>,
    /// Requests add it to names and responses strip it, so callers never see it.
    pub(crate) prefix: Prefix,
    /// Whether a writer asks for a producer ID.
    pub(crate) idempotent: bool,
    /// Shared with the config's clones, and with all clients that are made from them.
    pub(crate) known: Arc<KnownCluster>,
    /// See [`crate::Resolver::on_behalf_of`].
    pub(crate) on_behalf_of: Option<PodDns>,
    pub registry: Option<Registry>,
    /// Told of the traffic on connections to brokers. The clients that only probe the cluster or serve the relay's
    /// internal topics report nothing, and neither does librdkafka.
    pub observers: Observers,
}

impl ClusterConfig {
    pub fn plaintext(addresses: &[String]) -> Self {
        init_openssl();
        Self {
            addresses: addresses.join(","),
            properties: ClientProperties::default(),
            tls: None,
            sasl: None,
            prefix: Prefix::default(),
            idempotent: true,
            known: Arc::default(),
            on_behalf_of: None,
            registry: None,
            observers: Observers::default(),
        }
    }

    /// Stands for a cluster whose KafkaCluster, or something that it refers to, is missing. It has no address, so each
    /// of its requests fails at once.
    pub fn unresolved() -> Self {
        Self::plaintext(&[])
    }

    pub fn is_unresolved(&self) -> bool {
        self.addresses.is_empty()
    }

    /// The same config, for a cluster that gives no producer IDs. A write that is retried can then be stored twice.
    pub fn without_idempotence(self) -> Self {
        Self { idempotent: false, ..self }
    }

    /// The same config, with one bridge's properties over the cluster's.
    pub fn with_properties(mut self, properties: &ClientProperties) -> Self {
        self.properties.0.extend(properties.0.clone());
        Self { known: Arc::default(), ..self }
    }

    /// From now on, the clients of this config and of its clones refuse a broker of any other cluster. An address can
    /// be pointed elsewhere at any time, as DNS names are in a migration. Only the first call counts.
    pub fn expect_cluster(&self, id: &str) {
        if !id.is_empty() {
            self.known.expect_id(id);
        }
    }

    /// The bootstrap addresses, for messages.
    pub fn addresses(&self) -> &str {
        &self.addresses
    }

    /// A topic's or a group's name on the cluster, for a client that is made outside this crate.
    pub fn full_name(&self, name: &str) -> String {
        self.prefix.add(name)
    }

    /// Whether the two configs could share no topic even on one cluster, as with two tenants of it.
    pub fn is_apart_from(&self, other: &Self) -> bool {
        !self.prefix.overlaps(&other.prefix)
    }

    /// The client's certificate chain, and then the CAs that it trusts.
    pub fn certificates(&self) -> Vec<Certificate> {
        self.tls.iter().flat_map(Tls::certificates).collect()
    }

    /// The value that the user gave a property.
    pub fn property(&self, name: &str) -> Option<String> {
        self.properties.0.get(name).map(ToString::to_string)
    }

    /// The names of the properties that the user set for a client of this scope.
    pub(crate) fn property_names(&self, scope: Scope) -> impl Iterator<Item = &'static str> {
        self.properties.for_scope(scope).map(|(name, _)| name)
    }

    /// librdkafka's configuration: Kampa's defaults, then the caller's `settings`, then the user's properties.
    /// The result holds secrets, and a client that is made from it needs [`crate::Authenticated`] as well.
    pub fn librdkafka_config(&self, scope: Scope, settings: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.addresses);
        for (name, value) in DEFAULTS.iter().chain(settings) {
            config.set(*name, *value);
        }
        for (name, value) in
            self.properties.for_scope(scope).chain(self.tls.iter().flat_map(Tls::librdkafka_properties))
        {
            config.set(name, value);
        }
        let transport = if self.tls.is_some() { "ssl" } else { "plaintext" };
        match &self.sasl {
            None => config.set("security.protocol", transport),
            Some(sasl) => {
                config.set("security.protocol", format!("sasl_{transport}")).set("sasl.mechanism", sasl.mechanism())
            }
        };
        if let Some(Sasl::Password { username, password, .. }) = &self.sasl {
            config.set("sasl.username", username.expose()).set("sasl.password", password.expose());
        }
        config
    }

    /// Checks each property's value, without connecting.
    pub fn check_properties(properties: &ClientProperties) -> Result<(), Error> {
        init_openssl();
        for (name, value) in &properties.0 {
            ClientConfig::new().set(name, value.to_string()).create_native_config()?;
        }
        Ok(())
    }
}

/// Must run before librdkafka starts OpenSSL, which would then free its state at exit, under threads that still use it.
fn init_openssl() {
    openssl::init();
}

#[cfg(test)]
mod tests {
    use kampa_crds::{properties::ALLOWED, units::Scalar};

    use super::*;

    fn properties(name: &str, value: &str) -> ClientProperties {
        ClientProperties([(name.to_owned(), Scalar::Text(value.into()))].into())
    }

    #[test]
    fn librdkafka_knows_every_allowed_property() {
        for (name, _) in ALLOWED {
            let refusal = ClusterConfig::check_properties(&properties(name, "?")).err().map(|error| error.message);
            assert!(!refusal.unwrap_or_default().contains("No such"), "{name}");
        }
    }

    #[test]
    fn a_wrong_value_names_its_property() {
        let error = ClusterConfig::check_properties(&properties("session.timeout.ms", "soon")).unwrap_err();
        assert!(error.message.contains("session.timeout.ms"), "{error}");
    }

    #[test]
    fn a_property_off_the_allow_list_never_reaches_a_client() {
        let cluster = ClusterConfig::plaintext(&[]).with_properties(&properties("plugin.library.paths", "x"));
        assert_eq!(cluster.librdkafka_config(Scope::All, &[]).get("plugin.library.paths"), None);
    }
}
