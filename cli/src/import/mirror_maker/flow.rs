//! One replication flow of MirrorMaker 2, in the form that both kinds of file are reduced to. No I/O.

use crate::import::{draft::Draft, java::properties::Properties, setting::Setting};

/// The replication from one cluster to another, such as `A->B`.
pub struct Flow<'a> {
    /// What the bridge is named after.
    pub name: String,
    /// The setting at which notes on the whole flow are reported.
    pub setting: Setting<'a>,
    pub source: FlowCluster<'a>,
    pub target: FlowCluster<'a>,
    /// The properties of the MirrorSourceConnector.
    pub source_connector: Properties<'a>,
    /// The properties of the MirrorCheckpointConnector, if that runs.
    pub checkpoint_connector: Option<Properties<'a>>,
    /// The properties of the MirrorHeartbeatConnector, if that runs.
    pub heartbeat_connector: Option<Properties<'a>>,
    /// The properties of the Connect workers.
    pub worker: Properties<'a>,
    /// The properties of the consumer that reads the source.
    pub consumer: Properties<'a>,
    /// The properties of the producer that writes the target.
    pub producer: Properties<'a>,
    /// The fields of the bridge that each kind of file gives in its own way, such as the workers' group and offsets
    /// topic.
    pub draft: Draft,
}

/// The source or the target of a flow.
pub struct FlowCluster<'a> {
    /// What the KafkaCluster is named after: the alias under which the file declares the cluster.
    pub name: &'a str,
    /// The alias in topic names and stored offsets. It equals `name` unless the source connector overrides it.
    pub alias: &'a str,
    pub draft: Draft,
}

impl<'a> FlowCluster<'a> {
    pub fn new(alias: &'a str, draft: Draft) -> Self {
        Self { name: alias, alias, draft }
    }
}

/// Whether a client property says where or how the client connects.
pub fn is_connection_property(key: &str) -> bool {
    ["ssl.", "sasl.", "security.", "bootstrap."].iter().any(|prefix| key.starts_with(prefix))
}

/// Reads the property `FEATURE.enabled`.
pub fn is_enabled(properties: &Properties<'_>, feature: &str, default: bool) -> bool {
    properties.get(&format!("{feature}.enabled")).boolean().unwrap_or(default)
}
