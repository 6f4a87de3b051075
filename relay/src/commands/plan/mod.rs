//! Shows what a bridge would do if it started now. It asks both clusters what a relay would ask, and writes nothing.
//!
//! This file gathers the plan, `changes` finds what would change on the target, `offsets` what would become of the
//! offsets, `rights` finds the ACLs that the principals lack, and `report` holds the result.

mod changes;
mod offsets;
mod report;
mod rights;

use std::collections::{BTreeMap, BTreeSet};

use kampa_crds::Reason;
use kampa_kafka::{Admin, LogRange, TopicPartition};
pub use report::{DifferingOffsets, LeftOut, MissingRight, PaddingPlan, Plan, TopicPlan};

use super::clusters::{Clusters, read_failed};
use crate::{
    cluster::{preflight, probe::identify, watermarks},
    config::{BridgeConfig, repeats},
    discovery::survey::Survey,
    model::{problem::Problem, side::Side},
    state,
    state::{State, record::Identity},
    status::cutover_conditions,
    sync::groups,
};

/// Makes a bridge's plan. Fails only if a cluster cannot be read; every other problem is listed in the plan.
pub async fn plan(config: &BridgeConfig) -> Result<Plan, Problem> {
    let clusters = Clusters {
        source: Admin::new(&config.source).map_err(Problem::invalid_client_config)?,
        target: Admin::new(&config.target).map_err(Problem::invalid_client_config)?,
    };
    let (source_cluster, target_cluster) = tokio::join!(
        identify(config, &clusters.source, Side::Source),
        identify(config, &clusters.target, Side::Target)
    );
    let identity = Identity::of(config, source_cluster?, target_cluster?);
    let found_state = State::find(config).await;
    let state = found_state.as_ref().ok().and_then(Option::as_ref);
    let lane = config.lane();

    let mut plan = Plan {
        name: config.name.clone(),
        resumes: state.is_some(),
        lane_reason: lane.as_ref().map(|decision| decision.reason.clone()).unwrap_or_default(),
        ..Plan::default()
    };
    warn_if_not_copying(config, state, &mut plan);
    let startup_problems = [
        preflight::check_clusters(config, &identity.cluster_ids()).err(),
        preflight::check_target(config).await.err(),
        lane.as_ref().err().cloned(),
        found_state.as_ref().err().cloned(),
        state.and_then(|state| state::topic::check_identity(config, &state.identity, &identity).err()),
    ];
    for problem in startup_problems.iter().flatten() {
        plan.report(problem);
    }

    for warning in [repeats::bridge_warning(&config.spec), repeats::plugin_warning(&config.spec)].iter().flatten() {
        plan.report(warning);
    }

    let mut survey = Survey::new(config, &clusters.source, &clusters.target);
    survey.run(None, preflight::is_one_cluster(config, &identity.cluster_ids())).await?;
    let lane = lane.map(|decision| format!("{:?}", decision.lane)).unwrap_or_default();
    let (topics, source_logs) = measure_topics(config, &clusters.source, &survey, &lane).await;
    plan.topics = topics;
    plan.left_out = find_left_out(config, &clusters.source, &survey).await?;
    find_groups(config, &clusters.source, &mut plan).await;
    let mut rights_for_changes = changes::find(config, &clusters, &mut survey, state, &mut plan).await;
    offsets::find(config, &clusters, &survey.topology, source_logs, state, &mut plan, &mut rights_for_changes).await;
    rights::check(config, &clusters, rights_for_changes, &mut plan).await;
    survey.topology.problems.sort();
    for problem in &survey.topology.problems {
        plan.report(problem);
    }
    Ok(plan)
}

/// Warns if the bridge is suspended, or has recorded a cutover.
fn warn_if_not_copying(config: &BridgeConfig, state: Option<&State>, plan: &mut Plan) {
    if config.spec.suspend {
        plan.report(&Problem::warning(Reason::Suspended, "nothing is copied while spec.suspend is true"));
    }
    if let Some(state) = state
        && let Some(mode) = state.cutovers.iter().find_map(|cutovers| cutovers.0.values().next())
    {
        let reason = cutover_conditions::completion_reason(*mode);
        plan.report(&Problem::warning(reason, "a cutover is recorded, and nothing more is copied of its topics"));
    }
}

/// Each topic that has a route, with how much the source holds of it, and the logs of the partitions that could be measured.
async fn measure_topics(
    config: &BridgeConfig,
    source: &Admin,
    survey: &Survey<'_>,
    lane: &str,
) -> (Vec<TopicPlan>, BTreeMap<TopicPartition, LogRange>) {
    let partitions: Vec<TopicPartition> = survey.topology.partitions().collect();
    let end = watermarks::source_end(config.spec.source.isolation);
    let (logs, sizes) = tokio::join!(watermarks::measure(source, partitions.clone(), end), source.sizes(&partitions));
    let sizes = sizes.unwrap_or_default();
    let logs = BTreeMap::from_iter(logs.into_iter().filter_map(|(name, log)| Some((name, log.ok()?))));
    let offsets_in = |name: &TopicPartition| logs.get(name).map(|log| log.end - log.start);
    let targets: BTreeMap<_, _> =
        survey.routes.iter().flat_map(|(target, sources)| sources.iter().map(move |source| (source, target))).collect();

    let mut topics = Vec::new();
    for of_topic in partitions.chunk_by(|one, other| one.topic == other.topic) {
        let topic = &of_topic[0].topic;
        let Some(target) = targets.get(topic) else { continue };
        topics.push(TopicPlan {
            topic: topic.to_string(),
            target: target.to_string(),
            partitions: of_topic.len(),
            offsets: of_topic.iter().map(offsets_in).sum(),
            bytes: of_topic.iter().map(|name| sizes.get(name)).sum(),
            lane: lane.into(),
        });
    }
    (topics, logs)
}

async fn find_left_out(config: &BridgeConfig, source: &Admin, survey: &Survey<'_>) -> Result<Vec<LeftOut>, Problem> {
    let mut names = source.topic_names().await.map_err(read_failed(Side::Source))?;
    names.sort();
    let mut left_out = Vec::new();
    for topic in names {
        let why = match survey.topology.topics.get(topic.as_str()) {
            Some(selected) => match selected.partitions as usize - selected.copied_partitions().count() {
                0 => continue,
                omitted => Some(format!("spec.topics.partitions leaves out {omitted} of its partitions")),
            },
            // The spec selects the topic, so it is the survey that reports why it is not copied.
            None if config.topics.selects(&topic) => continue,
            None => config.topics.objection("spec.topics", &topic),
        };
        left_out.push(LeftOut { internal: config.topics.is_internal(&topic), topic, why });
    }
    Ok(left_out)
}

/// Adds the groups that would be synced to the plan, and a problem for each that cannot be.
async fn find_groups(config: &BridgeConfig, source: &Admin, plan: &mut Plan) {
    let list = match groups::list(config, source).await {
        Ok(list) => list,
        Err(problem) => return plan.report(&problem),
    };
    if list.groups.is_empty() && config.groups.is_some() {
        plan.report(&Problem::warning(Reason::NoGroupsMatched, "spec.groups selects no group on the source"));
    }
    let topics: BTreeSet<&str> = plan.topics.iter().map(|planned| planned.topic.as_str()).collect();
    let mut synced = groups::with_commits(&list);
    let unmovable = groups::unmovable(source, &list, |topic| topics.contains(topic)).await;

    // A relay ignores a group that has no commit in the bridge's topics. The plan still lists one that the spec names.
    let commits = source.commits(synced.clone()).await.unwrap_or_default();
    let is_named = |group: &String| config.groups.as_ref().is_some_and(|selection| selection.has_name(group));
    let may_read_topics = |group: &String| match commits.get(group) {
        Some(Ok(commits)) => commits.keys().any(|name| topics.contains(&*name.topic)),
        _ => true,
    };
    synced.retain(|group| is_named(group) || may_read_topics(group));
    plan.groups = synced;
    for problem in groups::gap(&list).iter().chain(unmovable.values()) {
        plan.report(problem);
    }
}
