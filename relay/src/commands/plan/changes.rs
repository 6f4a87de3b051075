//! What a bridge would create and change on the target, and the settings there that would refuse records.

use std::collections::BTreeSet;

use kampa_crds::Reason;
use kampa_kafka::{NewTopic, Operation, PerTopic, TopicConfig};

use super::{Clusters, Plan};
use crate::{
    cluster::{topics::per_topic, watermarks},
    config::{BridgeConfig, internal_topics::InternalTopic, topic_configs},
    discovery::{Survey, refusal},
    model::{problem::Problem, topic_limits::TopicLimits},
    state::{State, earlier_records_warning},
};

/// The topics that the target refuses to create for want of a right, and those that need one to be changed.
pub type Needs = BTreeSet<(String, Operation)>;

pub async fn find(
    config: &BridgeConfig,
    clusters: &Clusters,
    survey: &mut Survey<'_>,
    state: Option<&State>,
    plan: &mut Plan,
) -> Needs {
    let (mut needs, missing, short) = (Needs::new(), survey.missing.clone(), survey.short());
    let copies = survey.creations(missing).await;
    create(config, clusters, &copies, plan, &mut needs).await;
    for topic in survey.growths(short) {
        plan.changes.push(format!("grow {} from {} to {} partitions", topic.name, topic.has, topic.needs));
        needs.insert((topic.name, Operation::Alter));
    }
    let names = survey.topology.topics.keys().map(ToString::to_string).collect();
    let (sources, targets) =
        tokio::join!(clusters.source.topic_configs(names), clusters.target.topic_configs(survey.present.clone()));
    let (sources, mut targets) = (sources.unwrap_or_default(), targets.unwrap_or_default());
    for target in survey.present.iter().filter(|_| config.spec.topic_sync.has_configs()) {
        let lead = survey.lead(target);
        let source = sources.get(&*lead).and_then(|it| it.as_ref().ok()).filter(|_| config.spec.topic_sync.configs);
        let Some(Ok(found)) = targets.get_mut(target) else { continue };
        let stored = state.and_then(|state| state.checkpoints.get(&config.lead(&lead))?.configs.clone());
        let (before, wanted) = (
            stored.unwrap_or_else(|| topic_configs::copied(config, source)),
            topic_configs::wanted(config, &lead, source),
        );
        for (name, value) in topic_configs::changes(config, &before, &wanted, found) {
            plan.changes.push(format!("set {name} of {target} to {}", value.as_deref().unwrap_or("its default")));
            needs.insert((target.clone(), Operation::AlterConfigs));
            found.own.extend(value.map(|value| (name, value)));
        }
        topic_configs::difference(&wanted, found).inspect(|problem| plan.report(&problem.clone().of_topic(&lead)));
    }
    targets.extend(copies.into_iter().map(|it| (it.name, Ok(TopicConfig { own: it.configs, ..Default::default() }))));
    compare_limits(survey, &sources, &targets, plan);
    if state.is_none() {
        find_occupied(config, clusters, survey, plan).await;
    }
    needs
}

/// Has the target judge each creation, which shows its policy and its rights at once.
async fn create(config: &BridgeConfig, clusters: &Clusters, copies: &[NewTopic], plan: &mut Plan, needs: &mut Needs) {
    let mut topics = copies.to_vec();
    for NewTopic { name, partitions, replication_factor, configs } in copies {
        let replicas = replication_factor.map_or("the target's default".into(), |factor| factor.to_string());
        let configs = String::from_iter(configs.iter().map(|(name, value)| format!(", {name}={value}")));
        plan.changes.push(format!("create {name}: partitions {partitions}, replication factor {replicas}{configs}"));
    }
    for topic in InternalTopic::all(config) {
        if matches!(clusters.target.topic(topic.name).await, Ok(None)) {
            match topic.check_creatable() {
                Ok(()) => {
                    plan.changes.push(format!("create {}, {}", topic.name, topic.purpose));
                    topics.push(topic.plain());
                }
                Err(problem) => plan.report(&problem),
            }
        }
    }
    let names = Vec::from_iter(topics.iter().map(|topic| topic.name.clone()));
    for (name, outcome) in per_topic(&names, clusters.target.rehearse_topics(topics).await) {
        match outcome {
            Ok(()) => {}
            Err(error) if error.is_denied() => drop(needs.insert((name, Operation::Create))),
            Err(error) => plan.report(&refusal("create it on the target", &error).of_topic(&name)),
        }
    }
}

fn compare_limits(
    survey: &Survey<'_>,
    sources: &PerTopic<TopicConfig>,
    targets: &PerTopic<TopicConfig>,
    plan: &mut Plan,
) {
    let limits = |configs: &PerTopic<TopicConfig>, name: &str| configs.get(name)?.as_ref().ok().map(TopicLimits::of);
    for (target, source) in survey.routes.iter().flat_map(|(target, all)| all.iter().map(move |it| (target, it))) {
        let Some((ours, theirs)) = limits(targets, target).zip(limits(sources, source)) else {
            plan.unchecked.push(format!("what {target} would refuse, as its configs or its source's are not told"));
            continue;
        };
        for refused in ours.beyond(&theirs) {
            let message = format!("the target topic would refuse {refused}");
            plan.report(&Problem::warning(Reason::RecordRefused, message).of_topic(source));
        }
    }
}

/// A first run appends to a topic that has records, which is seldom what a migration wants.
async fn find_occupied(config: &BridgeConfig, clusters: &Clusters, survey: &Survey<'_>, plan: &mut Plan) {
    let places =
        survey.topology.partitions().filter_map(|it| survey.topology.route(&it).map(|route| (it, route.target.name)));
    let logs = watermarks::measure_copies(&clusters.target, places.collect()).await.partitions;
    let occupied = logs.into_iter().filter_map(|(name, log)| Some((name, log.ok().filter(|log| log.end > log.start)?)));
    let mut sources = BTreeSet::new();
    for (name, log) in occupied.filter(|(name, _)| sources.insert(name.topic.clone())) {
        if config.opposite_state_topic.is_none()
            && let Some(warning) = earlier_records_warning(config, log.start..log.end)
        {
            plan.report(&warning.of(&name));
        }
        let source = name.topic;
        plan.changes.push(format!("append the copy of {source} to the records that its target topic has already"));
    }
}
