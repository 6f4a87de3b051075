//! Turns a KafkaCluster, and what it refers to, into a [`ClusterConfig`], and finds a bridge's [`Attachments`].
//!
//! The caller supplies the Kubernetes objects. Files and variables are read only if it allows that, and nothing connects.

mod attachments;
mod heroku;
mod reader;
mod sources;
mod strimzi;
mod strimzi_status;

use std::collections::BTreeSet;

pub use attachments::{Attachments, HashKey};
use kampa_crds::{Reason, cluster::KafkaClusterSpec};
use reader::{ExpandedSpec, SecretReader};
pub use sources::{ReferencedObject, ResolveError, Resolver};
pub use strimzi::relevant_fields as strimzi_relevant_fields;
#[doc(hidden)]
pub use strimzi_status::{last_strimzi_status, restore_strimzi_status};

use super::cluster::ClusterConfig;
use crate::types::Prefix;

pub struct ResolvedCluster {
    /// How to reach the cluster.
    pub connection: ClusterConfig,
    /// Each Secret and key that was read.
    pub keys: BTreeSet<(String, String)>,
}

impl Resolver {
    pub fn resolve(&self, cluster: &KafkaClusterSpec) -> Result<ResolvedCluster, ResolveError> {
        ClusterConfig::check_properties(&cluster.config)
            .map_err(|error| ResolveError::new(Reason::InvalidSpec, "spec.config", error.message))?;
        let mut reader = SecretReader::new(self);
        let mut expanded = ExpandedSpec { spec: cluster.clone(), roots: Vec::new(), prefix: Prefix::default() };
        if let Some(strimzi) = &cluster.strimzi {
            strimzi::expand(strimzi, &mut reader, &mut expanded)?;
            if cluster.tls.is_none() && cluster.sasl.is_none() {
                reader.blamed_field = Some("spec.strimzi");
            }
        }
        if let Some(heroku) = &cluster.heroku {
            reader.blamed_field = Some("spec.heroku");
            heroku::expand(heroku, &mut reader, &mut expanded)?;
        }

        let ExpandedSpec { spec, roots, prefix } = expanded;
        let mut config = ClusterConfig::plaintext(&spec.bootstrap_servers).with_properties(&spec.config);
        config.prefix = prefix;
        config.on_behalf_of = self.on_behalf_of.clone();
        if let Some(tls) = &spec.tls {
            config.tls = Some(reader.tls("spec.tls", tls, roots)?);
        }
        if let Some(sasl) = &spec.sasl {
            config.sasl = Some(reader.sasl(sasl, &spec.bootstrap_servers)?);
        }
        // No platform fills in the registry.
        reader.blamed_field = None;
        if let Some(registry) = &cluster.schema_registry {
            config.registry = Some(reader.registry(registry)?);
        }
        Ok(ResolvedCluster { connection: config, keys: reader.keys })
    }
}
