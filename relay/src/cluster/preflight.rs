//! Refuses two clusters that cannot do what the spec asks of them.

use kampa_crds::{
    Reason,
    bridge::{Acks, Delivery},
};
use kampa_kafka::wire;

use crate::{
    config::BridgeConfig,
    model::{problem::Problem, side::ClusterIds},
};

/// Whether a topic on the target could be one of the source.
pub fn is_one_cluster(config: &BridgeConfig, ids: &ClusterIds) -> bool {
    ids.source == ids.target && !config.source.is_apart_from(&config.target)
}

/// Within one cluster, a bridge can only copy to other names. Discovery checks each of those.
pub fn check_clusters(config: &BridgeConfig, ids: &ClusterIds) -> Result<(), Problem> {
    let harm = match () {
        () if !is_one_cluster(config, ids) => return Ok(()),
        () if config.names.keeps_all() || config.source.full_name("") != config.target.full_name("") => {
            "each topic would be copied onto itself; set spec.target.cluster to another cluster, or give spec.naming"
        }
        () if config.groups.is_some() => "a group would be its own copy; remove spec.groups",
        () => return Ok(()),
    };
    let (source, target, id) = (config.source.addresses(), config.target.addresses(), &ids.source);
    Err(Problem::held(Reason::SameCluster, format!("{source} and {target} are both cluster {id}, so {harm}")))
}

/// Refuses a guarantee that the target cannot give.
pub async fn check_target(config: &BridgeConfig) -> Result<(), Problem> {
    // A target that fails to answer these is reported by whatever is asked of it next.
    if config.spec.delivery == Delivery::ExactlyOnce && wire::has_transactions(&config.target).await == Ok(false) {
        let message = "the target has no transactions, which spec.delivery ExactlyOnce needs; set it to AtLeastOnce";
        return Err(Problem::held(Reason::Unsupported, message));
    }
    if config.spec.target.acks == Acks::All && wire::has_idempotence(&config.target).await == Ok(false) {
        let message = "the target has no idempotent writes, without which a retry can repeat records; to accept that, \
            and that a broker's failure can lose some, set spec.target.acks to Leader";
        return Err(Problem::held(Reason::Unsupported, message));
    }
    Ok(())
}
