//! Finds what a bridge would create and change on the target, and the settings there that would refuse records. It
//! reads both clusters, and its only CreateTopics requests are `validate_only`.

use std::collections::BTreeSet;

use kampa_crds::Reason;
use kampa_kafka::{Admin, NewTopic, Operation, PerTopic, TopicConfig};

use super::{report::Plan, rights::NeededRights};
use crate::{
    cluster::{topics::per_topic, watermarks},
    commands::clusters::Clusters,
    config::{BridgeConfig, internal_topics::InternalTopic, topic_configs},
    discovery::survey::{Survey, changes::change_refused},
    model::{problem::Problem, topic_limits::TopicLimits},
    state::{State, earlier_records_warning},
};

/// Adds the changes to the plan, and returns the rights on the target that they need. `Create` is among those only for
/// a topic that the target has refused to create for want of it.
pub async fn find(
    config: &BridgeConfig,
    clusters: &Clusters,
    survey: &mut Survey<'_>,
    state: Option<&State>,
    plan: &mut Plan,
) -> NeededRights {
    let mut rights = NeededRights::default();
    let undersized = survey.undersized_targets();
    let new_topics = survey.topics_to_create(survey.missing_targets.clone()).await;
    plan_creations(config, &clusters.target, &new_topics, plan, &mut rights).await;
    for topic in survey.topics_to_grow(undersized) {
        plan.changes.push(format!("grow {} from {} to {} partitions", topic.name, topic.partitions, topic.needed));
        rights.add_topic(&topic.name, Operation::Alter);
    }

    let source_topics = survey.topology.topics.keys().map(ToString::to_string).collect();
    let (sources, targets) = tokio::join!(
        clusters.source.topic_configs(source_topics),
        clusters.target.topic_configs(survey.existing_targets.clone())
    );
    let mut configs = TopicConfigs { sources: sources.unwrap_or_default(), targets: targets.unwrap_or_default() };
    if config.spec.topic_sync.has_configs() {
        plan_config_changes(config, survey, state, &mut configs, plan, &mut rights);
    }
    for topic in new_topics {
        configs.targets.insert(topic.name, Ok(TopicConfig { own: topic.configs, ..Default::default() }));
    }
    compare_limits(survey, &configs, plan);
    if state.is_none() {
        find_existing_records(config, &clusters.target, survey, plan).await;
    }
    rights
}

struct TopicConfigs {
    sources: PerTopic<TopicConfig>,
    /// The planned changes are applied to these, so that the limits are compared as they would then be.
    targets: PerTopic<TopicConfig>,
}

/// Plans the new target topics and the bridge's internal topics. The target validates each creation, which tests its
/// create topic policy and its ACLs at once.
async fn plan_creations(
    config: &BridgeConfig,
    target: &Admin,
    new_topics: &[NewTopic],
    plan: &mut Plan,
    rights: &mut NeededRights,
) {
    for NewTopic { name, partitions, replication_factor, configs } in new_topics {
        let replicas = replication_factor.map_or("the target's default".into(), |factor| factor.to_string());
        let configs: String = configs.iter().map(|(name, value)| format!(", {name}={value}")).collect();
        plan.changes.push(format!("create {name}: partitions {partitions}, replication factor {replicas}{configs}"));
    }
    let mut topics = new_topics.to_vec();
    for topic in InternalTopic::all(config) {
        if matches!(target.topic(topic.name).await, Ok(None)) {
            match topic.check_creatable() {
                Ok(()) => {
                    plan.changes.push(format!("create {}, {}", topic.name, topic.kind));
                    topics.push(topic.with_required_configs());
                }
                Err(problem) => plan.report(&problem),
            }
        }
    }
    let names: Vec<String> = topics.iter().map(|topic| topic.name.clone()).collect();
    for (name, outcome) in per_topic(&names, target.validate_topics(topics).await) {
        match outcome {
            Ok(()) => {}
            Err(error) if error.is_denied() => rights.add_topic(&name, Operation::Create),
            Err(error) => plan.report(&change_refused("create it on the target", &error).of_topic(&name)),
        }
    }
}

/// Plans what config sync would change on the existing target topics.
fn plan_config_changes(
    config: &BridgeConfig,
    survey: &Survey<'_>,
    state: Option<&State>,
    configs: &mut TopicConfigs,
    plan: &mut Plan,
    rights: &mut NeededRights,
) {
    for target in &survey.existing_targets {
        let Some(Ok(target_config)) = configs.targets.get_mut(target) else { continue };
        let lead = survey.lead_source(target);
        let source_config = match configs.sources.get(&*lead) {
            Some(Ok(source_config)) if config.spec.topic_sync.configs => Some(source_config),
            _ => None,
        };
        let stored = state.and_then(|state| state.checkpoints.get(&config.first_partition(&lead))?.configs.clone());
        let last_synced = stored.unwrap_or_else(|| topic_configs::copied(config, source_config));
        let wanted = topic_configs::desired(config, &lead, source_config);
        for (name, value) in topic_configs::changes(config, &last_synced, &wanted, target_config) {
            plan.changes.push(format!("set {name} of {target} to {}", value.as_deref().unwrap_or("its default")));
            rights.add_topic(target, Operation::AlterConfigs);
            if let Some(value) = value {
                target_config.own.insert(name, value);
            }
        }
        if let Some(problem) = topic_configs::retention_warning(&wanted, target_config) {
            plan.report(&problem.of_topic(&lead));
        }
    }
}

/// Warns of each kind of record that a source topic accepts and its target topic would refuse.
fn compare_limits(survey: &Survey<'_>, configs: &TopicConfigs, plan: &mut Plan) {
    let limits = |configs: &PerTopic<TopicConfig>, name: &str| configs.get(name)?.as_ref().ok().map(TopicLimits::of);
    for (target, sources) in &survey.routes {
        for source in sources {
            let both = limits(&configs.targets, target).zip(limits(&configs.sources, source));
            let Some((target_limits, source_limits)) = both else {
                plan.unchecked
                    .push(format!("what {target} would refuse, as its configs or its source's cannot be read"));
                continue;
            };
            for refused in target_limits.stricter_than(&source_limits) {
                let message = format!("the target topic would refuse {refused}");
                plan.report(&Problem::warning(Reason::RecordRefused, message).of_topic(source));
            }
        }
    }
}

/// Lists each topic whose target already has records. A first run appends to them, which is seldom what a migration
/// wants.
async fn find_existing_records(config: &BridgeConfig, target: &Admin, survey: &Survey<'_>, plan: &mut Plan) {
    let topology = &survey.topology;
    let routes = topology.partitions().filter_map(|name| topology.route(&name).map(|route| (name, route.target.name)));
    let logs = watermarks::measure_targets(target, routes.collect()).await;
    let mut listed = BTreeSet::new();
    for (name, log) in logs {
        let Ok(log) = log else { continue };
        if log.end <= log.start || listed.contains(&name.topic) {
            continue;
        }
        listed.insert(name.topic.clone());
        // A rollback expects the old cluster's records on its target.
        if config.opposite_state_topic.is_none()
            && let Some(warning) = earlier_records_warning(config, log.start..log.end)
        {
            plan.report(&warning.of(&name));
        }
        let source = name.topic;
        plan.changes.push(format!("append the copy of {source} to the records that its target topic has already"));
    }
}
