//! Compares the rights that a bridge needs with the authorized operations that the brokers report for its principals
//! (KIP-430). It only reads. docs/guides/security.md lists the same rights for users.

use std::collections::{BTreeMap, BTreeSet};

use kampa_crds::bridge::Delivery;
use kampa_kafka::{Admin, Operation, Resource, Rights};

use super::report::{MissingRight, Plan};
use crate::{
    commands::clusters::Clusters,
    config::{
        BridgeConfig,
        internal_topics::{InternalTopic, InternalTopicKind},
        repeats,
    },
    model::side::Side,
};

/// The cluster resource has no name of its own here.
const CLUSTER: &str = "";

/// The rights that a bridge needs on one cluster.
#[derive(Default)]
pub struct NeededRights(BTreeSet<Right>);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Right {
    resource: Resource,
    name: String,
    operation: Operation,
}

impl NeededRights {
    pub fn add_topic(&mut self, topic: &str, operation: Operation) {
        self.add(Resource::Topic, topic, operation);
    }

    fn add(&mut self, resource: Resource, name: &str, operation: Operation) {
        self.0.insert(Right { resource, name: name.into(), operation });
    }

    /// The names of the resources of one type, each once.
    fn names(&self, resource: Resource) -> Vec<String> {
        let names: BTreeSet<&String> =
            self.0.iter().filter(|right| right.resource == resource).map(|right| &right.name).collect();
        names.into_iter().cloned().collect()
    }
}

/// Adds the missing rights to the plan. `for_changes` are those that the planned changes need on the target.
pub async fn check(config: &BridgeConfig, clusters: &Clusters, for_changes: NeededRights, plan: &mut Plan) {
    let on_source = needed_on_source(config, plan);
    let on_target = needed_on_target(config, plan, for_changes);
    check_side(Side::Source, &clusters.source, on_source, plan).await;
    check_side(Side::Target, &clusters.target, on_target, plan).await;
    warn_of_unreadable_targets(config, &clusters.target, plan).await;
    if config.spec.delivery == Delivery::ExactlyOnce {
        let prefix = &config.state_group;
        plan.unchecked.push(format!("the right to write the transactional IDs {prefix}*, which only a write shows"));
    }
}

/// A bridge runs without Read on its target topics, but cannot recognise its own records there after a crash.
async fn warn_of_unreadable_targets(config: &BridgeConfig, target: &Admin, plan: &mut Plan) {
    let Some(warning) = repeats::unreadable_target_warning(&config.spec) else { return };
    let names: Vec<String> = plan.topics.iter().map(|planned| planned.target.clone()).collect();
    let Ok((_, granted)) = target.rights(&names).await else { return };
    let is_unreadable =
        |name: &String| granted.get(name).and_then(|rights| rights.allow(Operation::Read)) == Some(false);
    let unreadable =
        plan.topics.iter().filter(|planned| is_unreadable(&planned.target) && !config.keeps_offsets(&planned.topic));
    let warnings: Vec<_> = unreadable.map(|planned| warning.clone().of_topic(&planned.topic)).collect();
    for warning in &warnings {
        plan.report(warning);
    }
}

async fn check_side(side: Side, admin: &Admin, needed: NeededRights, plan: &mut Plan) {
    let granted = granted(admin, &needed).await;
    let mut any_unknown = false;
    for Right { resource, name, operation } in needed.0 {
        // `Create` is listed only where the target has denied a creation. The topic's own rights would not settle it,
        // since a right on the cluster allows it too.
        let is_allowed = match operation {
            Operation::Create => Some(false),
            _ => granted.get(&(resource, name.clone())).and_then(|rights| rights.allow(operation)),
        };
        match is_allowed {
            Some(true) => {}
            Some(false) => plan.missing_rights.push(MissingRight {
                side: side.to_string(),
                resource: format!("{resource:?}"),
                name,
                operation: format!("{operation:?}"),
            }),
            None => any_unknown = true,
        }
    }
    if any_unknown {
        plan.unchecked.push(format!("some rights on the {side}, which does not report them"));
    }
}

/// The planned topics and those that the spec names. A topic that may not be described is not planned, and is known
/// only by its name in the spec.
fn source_topics<'a>(config: &'a BridgeConfig, plan: &'a Plan) -> impl Iterator<Item = &'a str> {
    plan.topics.iter().map(|planned| planned.topic.as_str()).chain(config.topics.names())
}

fn needed_on_source(config: &BridgeConfig, plan: &Plan) -> NeededRights {
    let spec = &config.spec;
    let mut needed = NeededRights::default();
    for topic in source_topics(config, plan) {
        needed.add_topic(topic, Operation::Read);
        if spec.topic_sync.configs {
            needed.add_topic(topic, Operation::DescribeConfigs);
        }
    }
    for group in &plan.groups {
        needed.add(Resource::Group, group, Operation::Describe);
    }
    if let Some(group) = &spec.progress_group {
        needed.add(Resource::Group, group, Operation::Read);
    }
    if spec.acls.is_some() {
        needed.add(Resource::Cluster, CLUSTER, Operation::Describe);
    }
    needed
}

fn needed_on_target(config: &BridgeConfig, plan: &Plan, for_changes: NeededRights) -> NeededRights {
    let spec = &config.spec;
    let mut needed = for_changes;
    for source in source_topics(config, plan) {
        let topic = config.target_name(&source.into());
        needed.add_topic(&topic, Operation::Write);
        // OffsetCommit needs Read on the topic as well as on the group.
        if spec.groups.is_some() {
            needed.add_topic(&topic, Operation::Read);
        }
        if spec.topic_sync.has_configs() {
            needed.add_topic(&topic, Operation::DescribeConfigs);
        }
    }
    for topic in InternalTopic::all(config) {
        needed.add_topic(topic.name, Operation::Write);
        if topic.kind == InternalTopicKind::State {
            needed.add_topic(topic.name, Operation::Read);
            needed.add_topic(topic.name, Operation::DescribeConfigs);
        }
    }
    for group in &plan.groups {
        needed.add(Resource::Group, group, Operation::Read);
    }
    needed.add(Resource::Group, &config.state_group, Operation::Read);
    if spec.acls.is_some() {
        needed.add(Resource::Cluster, CLUSTER, Operation::Alter);
    }
    needed
}

/// The principal's rights on each needed resource. A resource that the cluster gives no answer for is left out.
async fn granted(admin: &Admin, needed: &NeededRights) -> BTreeMap<(Resource, String), Rights> {
    let mut granted = BTreeMap::new();
    if let Ok((on_cluster, on_topics)) = admin.rights(&needed.names(Resource::Topic)).await {
        granted.insert((Resource::Cluster, CLUSTER.into()), on_cluster);
        granted.extend(on_topics.into_iter().map(|(name, rights)| ((Resource::Topic, name), rights)));
    }
    for (name, rights) in admin.group_rights(needed.names(Resource::Group)).await.unwrap_or_default() {
        if let Ok(rights) = rights {
            granted.insert((Resource::Group, name), rights);
        }
    }
    granted
}
