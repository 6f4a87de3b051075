//! The Kafka client properties that users may set. No I/O.
//!
//! The properties are on an allow list because some others load code or read files (`plugin.library.paths`,
//! `*.location`), and some would break a guarantee (`enable.idempotence`, `transactional.id`).

use std::{borrow::Cow, collections::BTreeMap};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::units::Scalar;

/// The clients that a property applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    All,
    Fetcher,
    Producer,
    /// The member of the relays' consumer group, through which a relay is assigned its shards.
    Member,
}

/// Every allowed property, by its librdkafka name.
pub const ALLOWED: [(&str, Scope); 23] = [
    ("batch.num.messages", Scope::Producer),
    ("broker.address.family", Scope::All),
    ("broker.address.ttl", Scope::All),
    ("client.dns.lookup", Scope::All),
    ("client.id", Scope::All),
    ("client.rack", Scope::All),
    ("compression.level", Scope::Producer),
    ("connections.max.idle.ms", Scope::All),
    ("heartbeat.interval.ms", Scope::Member),
    ("max.partition.fetch.bytes", Scope::Fetcher),
    ("metadata.max.age.ms", Scope::All),
    ("reconnect.backoff.max.ms", Scope::All),
    ("reconnect.backoff.ms", Scope::All),
    ("request.timeout.ms", Scope::Producer),
    ("retry.backoff.max.ms", Scope::All),
    ("retry.backoff.ms", Scope::All),
    ("session.timeout.ms", Scope::Member),
    ("socket.connection.setup.timeout.ms", Scope::All),
    ("socket.keepalive.enable", Scope::All),
    ("socket.nagle.disable", Scope::All),
    ("socket.receive.buffer.bytes", Scope::All),
    ("socket.send.buffer.bytes", Scope::All),
    ("topic.metadata.refresh.interval.ms", Scope::All),
];

/// Client properties from the allow list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClientProperties(pub BTreeMap<String, Scalar>);

impl ClientProperties {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The properties that apply to a client of the given scope. A property that is not on the allow list is never
    /// returned.
    pub fn for_scope(&self, scope: Scope) -> impl Iterator<Item = (&'static str, String)> {
        ALLOWED
            .into_iter()
            .filter(move |(_, applies)| [Scope::All, scope].contains(applies))
            .filter_map(|(name, _)| Some((name, self.0.get(name)?.to_string())))
    }
}

impl JsonSchema for ClientProperties {
    fn schema_name() -> Cow<'static, str> {
        "ClientProperties".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let names = ALLOWED.map(|(name, _)| name);
        json_schema!({
            "type": "object",
            "maxProperties": 64,
            "additionalProperties": Scalar::json_schema(generator),
            "x-kubernetes-validations": [{
                "rule": format!("self.all(name, name in ['{}'])", names.join("', '")),
                "message": format!("only these client properties may be set: {}", names.join(", ")),
            }],
        })
    }
}
