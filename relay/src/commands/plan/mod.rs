//! What a bridge would do if it started now. It asks what a relay asks, and writes nothing.
//!
//! This file gathers the plan, `changes` finds what would change on the target, and `rights` what the principals lack.

mod changes;
mod rights;

use std::collections::{BTreeMap, BTreeSet};

use kampa_crds::{Reason, condition::Phase, status};
use kampa_kafka::Admin;
pub use rights::MissingRight;
use serde::Serialize;

use super::{Clusters, failed};
use crate::{
    cluster::{preflight, probe::identify, watermarks},
    config::BridgeConfig,
    discovery::Survey,
    model::{problem::Problem, side::Side},
    state,
    state::{State, record::Identity},
    status::migration,
    sync::groups,
};

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Plan {
    pub name: String,
    /// Whether the bridge has run, and would go on from its checkpoints.
    pub resumes: bool,
    pub lane_reason: String,
    pub topics: Vec<TopicPlan>,
    pub groups: Vec<String>,
    pub left_out: Vec<LeftOut>,
    /// What would be created or changed on the target.
    pub changes: Vec<String>,
    pub missing_rights: Vec<MissingRight>,
    /// What would keep the bridge from being Ready.
    pub obstacles: Vec<status::Problem>,
    pub warnings: Vec<status::Problem>,
    /// What could not be found out.
    pub unchecked: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct TopicPlan {
    pub topic: String,
    pub target: String,
    pub partitions: usize,
    /// What the source holds of those partitions, where it tells.
    pub offsets: Option<i64>,
    pub bytes: Option<u64>,
    pub lane: String,
}

#[derive(Debug, Serialize)]
pub struct LeftOut {
    pub topic: String,
    /// Absent for a topic that no name or pattern asks for.
    pub why: Option<String>,
    /// Whether it is one of Kafka's own or a replicator's, which no pattern selects.
    pub internal: bool,
}

impl Plan {
    /// Whether nothing was found that would stop records.
    pub fn is_clear(&self) -> bool {
        self.obstacles.is_empty() && self.missing_rights.is_empty()
    }

    fn report(&mut self, problem: &Problem) {
        if problem.phase == Phase::Ready { &mut self.warnings } else { &mut self.obstacles }.push(problem.into());
    }
}

/// It fails only if a cluster cannot be read. All else is in the plan.
pub async fn plan(config: &BridgeConfig) -> Result<Plan, Problem> {
    let admin = |connection| Admin::new(connection).map_err(Problem::invalid);
    let clusters = Clusters { source: admin(&config.source)?, target: admin(&config.target)? };
    let (source, target) = tokio::join!(
        identify(config, &clusters.source, Side::Source),
        identify(config, &clusters.target, Side::Target)
    );
    let identity = Identity::of(config, source?, target?);

    let (state, lane) = (State::find(config).await, config.lane());
    let mut plan = Plan { name: config.name.clone(), resumes: matches!(state, Ok(Some(_))), ..Plan::default() };
    if config.spec.suspend {
        plan.report(&Problem::warning(Reason::Suspended, "nothing is copied while spec.suspend is true"));
    }
    if let Some(mode) = state.iter().flatten().flat_map(|state| &state.cutovers).find_map(|it| it.0.values().next()) {
        let (reason, _) = migration::done(*mode);
        plan.report(&Problem::warning(reason, "a cutover is recorded, and nothing more is copied of its topics"));
    }
    let checks = [
        preflight::check_clusters(config, &identity.cluster_ids()),
        preflight::check_target(config).await,
        lane.clone().map(|choice| plan.lane_reason = choice.reason),
        match &state {
            Ok(state) => state.iter().try_for_each(|it| state::topic::check(config, &it.identity, &identity)),
            Err(problem) => Err(problem.clone()),
        },
    ];
    checks.iter().filter_map(|check| check.as_ref().err()).for_each(|problem| plan.report(problem));

    let mut survey = Survey::new(config, &clusters.source, &clusters.target);
    survey.run(None, preflight::is_one_cluster(config, &identity.cluster_ids())).await?;
    let lane = lane.map(|choice| format!("{:?}", choice.lane)).unwrap_or_default();
    plan.topics = measure(config, &clusters.source, &survey, &lane).await;
    plan.left_out = left_out(config, &clusters.source, &survey).await?;
    find_groups(config, &clusters.source, &mut plan).await;
    let needs = changes::find(config, &clusters, &mut survey, state.ok().flatten().as_ref(), &mut plan).await;
    rights::check(config, &clusters, &needs, &mut plan).await;
    survey.topology.problems.sort();
    survey.topology.problems.iter().for_each(|problem| plan.report(problem));
    Ok(plan)
}

async fn measure(config: &BridgeConfig, source: &Admin, survey: &Survey<'_>, lane: &str) -> Vec<TopicPlan> {
    let (partitions, end) =
        (Vec::from_iter(survey.topology.partitions()), watermarks::source_end(config.spec.source.isolation));
    let (logs, sizes) = tokio::join!(watermarks::measure(source, partitions.clone(), end), source.sizes(&partitions));
    let sizes = sizes.unwrap_or_default();
    let targets: BTreeMap<_, _> =
        survey.routes.iter().flat_map(|(target, sources)| sources.iter().map(move |it| (it, target))).collect();
    let topics = partitions.chunk_by(|a, b| a.topic == b.topic).filter_map(|same| {
        Some(TopicPlan {
            topic: same[0].topic.to_string(),
            target: targets.get(&same[0].topic)?.to_string(),
            partitions: same.len(),
            offsets: same.iter().map(|it| logs.partitions.get(it)?.as_ref().ok().map(|it| it.end - it.start)).sum(),
            bytes: same.iter().map(|it| sizes.get(it)).sum(),
            lane: lane.into(),
        })
    });
    topics.collect()
}

async fn left_out(config: &BridgeConfig, source: &Admin, survey: &Survey<'_>) -> Result<Vec<LeftOut>, Problem> {
    let mut names = source.topic_names().await.map_err(failed(Side::Source))?;
    names.sort();
    let of_topic = |topic: String| {
        let why = match survey.topology.topics.get(topic.as_str()) {
            Some(found) => {
                let left = found.partitions as usize - found.numbers().count();
                (left > 0).then(|| Some(format!("spec.topics.partitions leaves out {left} of its partitions")))?
            }
            None if config.topics.selects(&topic) => return None,
            None => config.topics.objection("spec.topics", &topic),
        };
        Some(LeftOut { internal: config.topics.is_internal(&topic), topic, why })
    };
    Ok(names.into_iter().filter_map(of_topic).collect())
}

async fn find_groups(config: &BridgeConfig, source: &Admin, plan: &mut Plan) {
    let list = match groups::list(config, source).await {
        Ok(list) => list,
        Err(problem) => return plan.report(&problem),
    };
    if list.groups.is_empty() && config.groups.is_some() {
        plan.report(&Problem::warning(Reason::NoGroupsMatched, "spec.groups selects no group on the source"));
    }
    // A relay leaves a group alone that has no commit in its topics.
    let topics = BTreeSet::from_iter(plan.topics.iter().map(|it| it.topic.as_str()));
    let (mut followed, unmovable) =
        (groups::with_commits(&list), groups::unmovable(source, &list, |it| topics.contains(it)).await);
    let commits = source.commits(followed.clone()).await.unwrap_or_default();
    let is_foreign = |group: &String| matches!(commits.get(group), Some(Ok(found)) if !found.keys().any(|it| topics.contains(&*it.topic)));
    let is_named = |group: &String| config.groups.as_ref().is_some_and(|it| it.has_name(group));
    followed.retain(|group| is_named(group) || !is_foreign(group));
    plan.groups = followed;
    groups::gap(&list).iter().chain(unmovable.values()).for_each(|problem| plan.report(problem));
}
