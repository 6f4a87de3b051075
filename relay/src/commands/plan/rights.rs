//! Compares the rights that a bridge needs with those that the brokers say its principals have.

use std::collections::{BTreeMap, BTreeSet};

use kampa_crds::bridge::Delivery;
use kampa_kafka::{Admin, Operation, Operation::*, Resource, Rights};
use serde::Serialize;

use super::{Clusters, Plan, changes::Needs};
use crate::{
    config::{
        BridgeConfig,
        internal_topics::{InternalTopic, InternalTopicKind},
    },
    model::side::Side,
};

#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct MissingRight {
    pub side: String,
    pub resource: String,
    pub name: String,
    pub operation: String,
}

type Wanted = BTreeSet<(Resource, String, Operation)>;

pub async fn check(config: &BridgeConfig, clusters: &Clusters, needs: &Needs, plan: &mut Plan) {
    let [of_source, of_target] = wanted(config, needs, plan);
    for (side, admin, wanted) in
        [(Side::Source, &clusters.source, of_source), (Side::Target, &clusters.target, of_target)]
    {
        let (rights, mut untold) = (ask(admin, &wanted).await, false);
        for (resource, name, operation) in wanted {
            let told = rights.get(&(resource, name.clone())).and_then(|rights| rights.allow(operation));
            // Creating was tried, since a right on the cluster allows it too.
            match if operation == Create { Some(false) } else { told } {
                Some(true) => {}
                Some(false) => plan.missing_rights.push(MissingRight {
                    side: side.to_string(),
                    resource: format!("{resource:?}"),
                    name,
                    operation: format!("{operation:?}"),
                }),
                None => untold = true,
            }
        }
        plan.unchecked.extend(untold.then(|| format!("some rights on the {side}, which does not tell them")));
    }
    if config.spec.delivery == Delivery::ExactlyOnce {
        let prefix = &config.state_group;
        plan.unchecked.push(format!("the right to write the transactional IDs {prefix}*, which only a write shows"));
    }
}

/// On the source and on the target, as docs/security.md lists them.
fn wanted(config: &BridgeConfig, needs: &Needs, plan: &Plan) -> [Wanted; 2] {
    let (spec, mut source, mut target) = (&config.spec, Wanted::new(), Wanted::new());
    let want = |side: &mut Wanted, resource, name: &str, operations: &[(Operation, bool)]| {
        side.extend(operations.iter().filter(|(_, needed)| *needed).map(|(it, _)| (resource, name.to_owned(), *it)));
    };
    // A topic that may not be described has no plan, and is known only if it is named.
    let planned = plan.topics.iter().map(|topic| topic.topic.as_str());
    for topic in planned.chain(config.topics.names()) {
        want(&mut source, Resource::Topic, topic, &[(Read, true), (DescribeConfigs, spec.topic_sync.configs)]);
        let operations =
            [(Write, true), (Read, spec.groups.is_some()), (DescribeConfigs, spec.topic_sync.has_configs())];
        want(&mut target, Resource::Topic, &config.target_name(&topic.into()), &operations);
    }
    for topic in InternalTopic::all(config) {
        let is_state = topic.purpose == InternalTopicKind::State;
        want(&mut target, Resource::Topic, topic.name, &[(Write, true), (Read, is_state), (DescribeConfigs, is_state)]);
    }
    target.extend(needs.iter().map(|(topic, operation)| (Resource::Topic, topic.clone(), *operation)));
    for group in &plan.groups {
        source.insert((Resource::Group, group.clone(), Describe));
        target.insert((Resource::Group, group.clone(), Read));
    }
    source.extend(spec.progress_group.clone().map(|group| (Resource::Group, group, Read)));
    target.insert((Resource::Group, config.state_group.clone(), Read));
    want(&mut source, Resource::Cluster, "", &[(Describe, spec.acls.is_some())]);
    want(&mut target, Resource::Cluster, "", &[(Alter, spec.acls.is_some())]);
    [source, target]
}

/// What a cluster does not answer for is left out.
async fn ask(admin: &Admin, wanted: &Wanted) -> BTreeMap<(Resource, String), Rights> {
    let names =
        |kind| Vec::from_iter(BTreeSet::from_iter(wanted.iter().filter(|it| it.0 == kind).map(|it| it.1.clone())));
    let mut rights = BTreeMap::new();
    if let Ok((cluster, topics)) = admin.rights(&names(Resource::Topic)).await {
        rights.insert((Resource::Cluster, String::new()), cluster);
        rights.extend(topics.into_iter().map(|(name, found)| ((Resource::Topic, name), found)));
    }
    let groups = admin.group_rights(names(Resource::Group)).await.unwrap_or_default();
    rights.extend(groups.into_iter().filter_map(|(name, found)| Some(((Resource::Group, name), found.ok()?))));
    rights
}
