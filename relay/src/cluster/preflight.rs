//! Refuses, before anything is copied, two clusters that cannot do what the spec asks. Only [`check_target`] does I/O:
//! it asks the target what it supports.

use kampa_crds::{
    Reason,
    bridge::{Acks, Delivery},
};
use kampa_kafka::client;

use crate::{
    config::BridgeConfig,
    model::{problem::Problem, side::ClusterIds},
};

/// Whether the source and the target are the same cluster, and could share a topic.
pub fn is_one_cluster(config: &BridgeConfig, ids: &ClusterIds) -> bool {
    ids.source == ids.target && !config.source.is_apart_from(&config.target)
}

/// Refuses a bridge within one cluster that would copy a topic or a group onto itself. Such a bridge must rename its
/// topics, and discovery checks each new name.
pub fn check_clusters(config: &BridgeConfig, ids: &ClusterIds) -> Result<(), Problem> {
    // Nothing is copied from a source that is unresolved, and its prefix is not known.
    if !is_one_cluster(config, ids) || config.source.is_unresolved() {
        return Ok(());
    }
    let harm = if config.names.keeps_all() || config.source.full_name("") != config.target.full_name("") {
        "each topic would be copied onto itself; set spec.target.cluster to another cluster, or give spec.naming"
    } else if config.groups.is_some() {
        "a group would be its own copy; remove spec.groups"
    } else {
        return Ok(());
    };
    let source = config.source.addresses();
    let target = config.target.addresses();
    let id = &ids.source;
    Err(Problem::held(Reason::SameCluster, format!("{source} and {target} are both cluster {id}, so {harm}")))
}

/// Refuses a guarantee that the target cannot give.
pub async fn check_target(config: &BridgeConfig) -> Result<(), Problem> {
    // An error is ignored here. A target that does not answer is reported by the next request to it.
    if config.spec.delivery == Delivery::ExactlyOnce && client::has_transactions(&config.target).await == Ok(false) {
        let message = "the target has no transactions, which spec.delivery ExactlyOnce needs; set it to AtLeastOnce";
        return Err(Problem::held(Reason::Unsupported, message));
    }
    if config.spec.target.acks == Acks::All && client::has_idempotence(&config.target).await == Ok(false) {
        let message = "the target has no idempotent writes, without which a retry can repeat records; to accept that, \
            and that a broker's failure can lose some, set spec.target.acks to Leader";
        return Err(Problem::held(Reason::Unsupported, message));
    }
    Ok(())
}
