//! Passes changes of the source topics' configs on to the target. It reads both clusters' topic configs, alters the
//! target's, and keeps what it last applied in the checkpoint of each topic's lead partition.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::Reason;

use super::{
    context::SyncContext,
    round::{SyncOutcome, sync_failed},
};
use crate::{
    cluster::topics::per_topic,
    config::{topic_configs, topic_configs::Configs},
    discovery::CreatedTopics,
    model::problem::Problem,
};

/// One source topic's configs for the target, before and after this round.
struct TopicUpdate {
    before: Configs,
    after: Configs,
}

pub async fn round(
    context: &SyncContext,
    created: &CreatedTopics,
    notes: &mut Vec<Problem>,
) -> Result<SyncOutcome, Problem> {
    let SyncContext { config, source, target, shard_table, topology_feed, .. } = context;
    let Some(topology) = topology_feed.latest() else { return Ok(SyncOutcome::NotYet) };
    let is_ours = |name: &Arc<str>| {
        let target = topology.topics.get(name).and_then(|topic| topic.target.as_ref());
        target.is_some_and(|target| !target.follows_another_source)
            && shard_table.read(|assigned| assigned.manages_topic(config, name))
    };
    let mut stored = stored_configs(context).await;
    stored.retain(|topic, _| is_ours(topic));

    let source_of: BTreeMap<String, Arc<str>> =
        stored.keys().map(|topic| (config.target_name(topic).to_string(), topic.clone())).collect();
    let source_names = stored.keys().filter(|_| config.spec.topic_sync.configs).map(ToString::to_string).collect();
    let target_names = source_of.keys().cloned().collect();
    let (sources, targets) = match tokio::join!(source.topic_configs(source_names), target.topic_configs(target_names))
    {
        (Ok(sources), Ok(targets)) => (sources, targets),
        (Err(error), _) => {
            return fail_unless_unsupported(sync_failed("read the source's topic configs")(error), notes);
        }
        (_, Err(error)) => {
            return fail_unless_unsupported(sync_failed("read the target's topic configs")(error), notes);
        }
    };

    let mut changes = Vec::new();
    let mut updates = BTreeMap::new();
    for (topic, before) in stored {
        let target_name = config.target_name(&topic);
        let on_source = sources.get(&*topic).map(Result::as_ref).transpose();
        let on_target = targets.get(&*target_name).map(Result::as_ref);
        let (on_source, on_target) = match (on_source, on_target) {
            (Ok(on_source), Some(Ok(on_target))) => (on_source, on_target),
            (Err(error), _) | (_, Some(Err(error))) => {
                notes.push(sync_failed("read the topic's configs")(error.clone()).of_topic(&topic));
                continue;
            }
            (_, None) => continue,
        };
        // A target topic that Kampa did not create keeps the configs that it has, except for the spec's overrides.
        let created_with = created.lock().remove(&*topic);
        let before = created_with.or(before).unwrap_or_else(|| topic_configs::copied(config, on_source));
        let wanted = topic_configs::desired(config, &topic, on_source);
        let change = topic_configs::changes(config, &before, &wanted, on_target);
        if !change.is_empty() {
            changes.push((target_name.to_string(), change));
        } else if let Some(difference) = topic_configs::retention_warning(&wanted, on_target) {
            notes.push(difference.of_topic(&topic));
        }
        updates.insert(topic, TopicUpdate { before, after: wanted });
    }

    let changed: Vec<String> = changes.iter().map(|(topic, _)| topic.clone()).collect();
    for (target_name, outcome) in per_topic(&changed, target.alter_configs(changes).await) {
        let Some(topic) = source_of.get(&target_name) else { continue };
        match (outcome, updates.get_mut(topic)) {
            (Err(error), Some(update)) => {
                notes.push(sync_failed("change the target topic's configs")(error).of_topic(topic));
                update.after.clone_from(&update.before);
            }
            _ => {
                tracing::info!(topic = target_name, "changed the target topic's configs");
                topology_feed.request_refresh();
            }
        }
    }
    let is_waiting =
        topology.topics.keys().any(|topic| is_ours(topic) && !updates.contains_key(topic)) && notes.is_empty();
    record_configs(context, updates).await;
    if is_waiting {
        return Ok(SyncOutcome::NotYet);
    }
    Ok(SyncOutcome::Done("changes of the source's configs are passed on".into()))
}

/// The configs that were last applied, for each topic whose lead partition has a checkpoint in this relay.
async fn stored_configs(context: &SyncContext) -> BTreeMap<Arc<str>, Option<Configs>> {
    let config = context.config.clone();
    let stored = context.owners.visit(move |owner| {
        let leads = owner.live_partitions().filter(|(name, _)| **name == config.first_partition(&name.topic));
        leads
            .filter_map(|(name, partition)| Some((name.topic.clone(), partition.checkpoint()?.configs.clone())))
            .collect::<Vec<_>>()
    });
    stored.await.into_iter().flatten().collect()
}

async fn record_configs(context: &SyncContext, updates: BTreeMap<Arc<str>, TopicUpdate>) {
    let config = context.config.clone();
    let visit = context.owners.visit(move |owner| {
        for (name, partition) in
            owner.live_partitions().filter(|(name, _)| **name == config.first_partition(&name.topic))
        {
            let Some(update) = updates.get(&name.topic) else { continue };
            partition.edit_checkpoint(|checkpoint| {
                let changed = checkpoint.configs.as_ref() != Some(&update.after);
                checkpoint.configs = Some(update.after.clone());
                changed
            });
        }
    });
    visit.await;
}

/// A cluster that does not support DescribeConfigs only gives a note, since that is no reason to fail a one-off copy.
fn fail_unless_unsupported(problem: Problem, notes: &mut Vec<Problem>) -> Result<SyncOutcome, Problem> {
    if problem.reason != Reason::Unsupported {
        return Err(problem);
    }
    notes.push(problem.with_advice("keep the configs alike by other means, and set spec.topicSync.configs to false"));
    Ok(SyncOutcome::Done(String::new()))
}
