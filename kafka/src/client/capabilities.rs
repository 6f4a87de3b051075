//! What a cluster can do, by the ApiVersions response of the first bootstrap address that answers.

use kafka_protocol::messages::{AddPartitionsToTxnRequest, EndTxnRequest, InitProducerIdRequest};
use kampa_crds::properties::Scope;

use crate::{
    config::ClusterConfig,
    error::Error,
    wire::{Options, open_first},
};

/// Whether the cluster gives out producer IDs.
pub async fn has_idempotence(cluster: &ClusterConfig) -> Result<bool, Error> {
    let socket = open_first(&Options::new(cluster, Scope::All)?).await?;
    Ok(socket.newest_version::<InitProducerIdRequest>().is_some())
}

/// Whether the cluster has the requests that transactions need.
pub async fn has_transactions(cluster: &ClusterConfig) -> Result<bool, Error> {
    let socket = open_first(&Options::new(cluster, Scope::All)?).await?;
    Ok(socket.newest_version::<InitProducerIdRequest>().is_some()
        && socket.newest_version::<AddPartitionsToTxnRequest>().is_some()
        && socket.newest_version::<EndTxnRequest>().is_some())
}
