//! The steps that a session takes before it joins the relays' group. They read both clusters, may create the state
//! topic and write the bridge's identity to it, and update the probes and the runtime's status.

use std::{future::pending, sync::Arc, time::Duration};

use kampa_kafka::{Admin, TopicId};
use parking_lot::Mutex;

use crate::{
    cluster::{preflight, probe::Probe},
    config::{BridgeConfig, lane::LaneDecision},
    model::{problem::Problem, side::Side},
    start::{positions, rollback},
    state,
    state::{State, log::StateLog, record::Identity},
    status::observations::{RuntimeStatus, StatusSources},
};

/// The wait before a step of the startup is tried again.
pub const RETRY_INTERVAL: Duration = Duration::from_secs(2);

pub struct IdentifiedClusters {
    pub identity: Identity,
    /// False if the source's cluster ID was taken from the state topic, in which case the startup must not need the
    /// source.
    pub source_answered: bool,
}

/// Waits for both clusters' IDs, and checks that the bridge may copy between those two.
pub async fn identify_clusters(
    config: &BridgeConfig,
    source: &Admin,
    target: &Admin,
    status: &StatusSources,
) -> Result<IdentifiedClusters, Problem> {
    let identify_target = async { Ok(status.target_probe.wait_for_answer(target).await) };
    let (source_cluster, target_cluster) =
        tokio::try_join!(identify_source(config, source, target, &status.source_probe), identify_target)?;
    let identity = Identity::of(config, source_cluster.id, target_cluster);
    preflight::check_clusters(config, &identity.cluster_ids())?;
    Ok(IdentifiedClusters { identity, source_answered: source_cluster.answered })
}

struct SourceCluster {
    id: String,
    answered: bool,
}

/// Finds the source's cluster ID. For a failover, and once all topics are cut over, the source may be gone for good, so
/// the ID in the state topic is used instead.
async fn identify_source(
    config: &BridgeConfig,
    source: &Admin,
    target: &Admin,
    probe: &Probe,
) -> Result<SourceCluster, Problem> {
    if config.spec.is_failing_over() {
        return Ok(SourceCluster { id: State::read_identity(config, target).await?.source_cluster, answered: false });
    }
    let recorded_at_cutover = async {
        loop {
            tokio::time::sleep(RETRY_INTERVAL).await;
            match State::find(config).await {
                Ok(Some(state)) if state.cutovers.iter().any(|cutovers| cutovers.covers_all_topics()) => {
                    return state.identity.source_cluster;
                }
                Ok(_) => pending().await,
                Err(_) => {}
            }
        }
    };
    tokio::select! {
        id = probe.wait_for_answer(source) => Ok(SourceCluster { id, answered: true }),
        id = recorded_at_cutover => Ok(SourceCluster { id, answered: false }),
    }
}

/// Reads the state of the opposite bridge, if this bridge rolls one back. That state need only be valid, or exist at
/// all, until this bridge has state of its own.
pub async fn read_opposite_state(config: &BridgeConfig, identity: &Identity) -> Result<Option<State>, Problem> {
    let Some(topic) = &config.opposite_state_topic else { return Ok(None) };
    let opposite = State::read(config, Side::Source, topic).await?;
    match rollback::check(config, identity, opposite.as_ref()) {
        Err(problem) if State::find(config).await?.is_none() => Err(problem),
        _ => Ok(opposite),
    }
}

/// The engine's callback for its choice of lane. It puts the decision into status, and logs it if it has changed.
pub fn lane_listener(runtime: Arc<Mutex<RuntimeStatus>>) -> impl Fn(LaneDecision) + Send + Sync {
    move |decision| {
        let previous = runtime.lock().lane.replace(decision.clone());
        if previous.as_ref() != Some(&decision) {
            tracing::info!(lane = ?decision.lane, "{}", decision.reason);
        }
    }
}

/// A state topic that is known to be this bridge's.
pub struct OpenedStateTopic {
    pub id: TopicId,
    pub log: StateLog,
    /// The identity as the topic has it, with the positions of `startFrom`.
    pub stored_identity: Identity,
}

/// Creates the state topic if it is missing, and checks that it is this bridge's. On a bridge's first start, resolves
/// `startFrom` to offsets and stores them with the identity.
pub async fn open_state_topic(
    config: &BridgeConfig,
    source: &Admin,
    target: &Admin,
    identity: &Identity,
    runtime: &Mutex<RuntimeStatus>,
) -> Result<OpenedStateTopic, Problem> {
    let (id, warning) = state::topic::ensure(config, target).await?;
    runtime.lock().state_topic_warning = warning;
    let log = StateLog::of(config).map_err(Problem::invalid_client_config)?;
    let first_identity =
        async { Ok(Identity { starts: positions::resolve(config, source, target).await?, ..identity.clone() }) };
    let stored_identity = state::topic::ensure_identity(config, target, &log, identity, first_identity).await?;
    Ok(OpenedStateTopic { id, log, stored_identity })
}
