//! Passes changes of the source topics' configs on to the target.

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

pub async fn round(
    context: &SyncContext,
    created: &CreatedTopics,
    notes: &mut Vec<Problem>,
) -> Result<SyncOutcome, Problem> {
    let SyncContext { config, source, target, shard_table, topology_feed, .. } = context;
    let Some(topology) = topology_feed.latest() else { return Ok(SyncOutcome::NotYet) };
    let shared = config.clone();
    let stored = context.owners.visit(move |owner| {
        let firsts = owner.live_partitions().filter(|(name, _)| **name == shared.lead(&name.topic));
        firsts
            .filter_map(|(name, it)| Some((name.topic.clone(), it.checkpoint.as_ref()?.configs.clone())))
            .collect::<Vec<_>>()
    });
    let mut stored: BTreeMap<Arc<str>, Option<Configs>> = stored.await.into_iter().flatten().collect();
    let led = |topic: &Arc<str>| {
        topology.topics.get(topic).is_some_and(|it| it.target.as_ref().is_some_and(|it| !it.follows_another))
            && shard_table.read(|assigned| assigned.leads(config, topic))
    };
    stored.retain(|topic, _| led(topic));

    let originals: BTreeMap<String, Arc<str>> =
        stored.keys().map(|it| (config.target_name(it).to_string(), it.clone())).collect();
    let followed = stored.keys().filter(|_| config.spec.topic_sync.configs).map(ToString::to_string).collect();
    let names = originals.keys().cloned().collect();
    let (sources, targets) = match tokio::join!(source.topic_configs(followed), target.topic_configs(names)) {
        (Ok(sources), Ok(targets)) => (sources, targets),
        (Err(error), _) => return give_up(sync_failed("read the source's topic configs")(error), notes),
        (_, Err(error)) => return give_up(sync_failed("read the target's topic configs")(error), notes),
    };

    let (mut changes, mut followed) = (Vec::new(), BTreeMap::new());
    for (topic, before) in stored {
        let copy = config.target_name(&topic);
        let (source, target) =
            match (sources.get(&*topic).map(Result::as_ref).transpose(), targets.get(&*copy).map(Result::as_ref)) {
                (Ok(source), Some(Ok(target))) => (source, target),
                (Err(error), _) | (_, Some(Err(error))) => {
                    notes.push(sync_failed("read the topic's configs")(error.clone()).of_topic(&topic));
                    continue;
                }
                (_, None) => continue,
            };
        // A topic that was there first is taken as it is, but for the overrides.
        let created = created.lock().remove(&*topic);
        let before = created.or(before).unwrap_or_else(|| topic_configs::copied(config, source));
        let wanted = topic_configs::wanted(config, &topic, source);
        let change = topic_configs::changes(config, &before, &wanted, target);
        if !change.is_empty() {
            changes.push((copy.to_string(), change));
        } else if let Some(difference) = topic_configs::difference(&wanted, target) {
            notes.push(difference.of_topic(&topic));
        }
        followed.insert(topic, (before, wanted));
    }

    let changed: Vec<String> = changes.iter().map(|(topic, _)| topic.clone()).collect();
    for (copy, outcome) in per_topic(&changed, target.alter_configs(changes).await) {
        let Some(topic) = originals.get(&copy) else { continue };
        match (outcome, followed.get_mut(topic)) {
            (Err(error), Some((before, wanted))) => {
                notes.push(sync_failed("change the target topic's configs")(error).of_topic(topic));
                wanted.clone_from(before);
            }
            _ => {
                tracing::info!(topic = copy, "changed the target topic's configs");
                context.topology_feed.request_refresh();
            }
        }
    }
    let pending = topology.topics.keys().any(|topic| led(topic) && !followed.contains_key(topic)) && notes.is_empty();
    let config = config.clone();
    let remember = context.owners.visit(move |owner| {
        for (name, partition) in owner.live_partitions().filter(|(name, _)| **name == config.lead(&name.topic)) {
            if let (Some(checkpoint), Some((_, wanted))) = (&mut partition.checkpoint, followed.get(&name.topic)) {
                partition.dirty |= checkpoint.configs.replace(wanted.clone()).as_ref() != Some(wanted);
            }
        }
    });
    remember.await;
    Ok(if pending {
        SyncOutcome::NotYet
    } else {
        SyncOutcome::Done("changes of the source's configs are passed on".into())
    })
}

/// A cluster that lacks the call is no reason to fail a one-off copy.
fn give_up(problem: Problem, notes: &mut Vec<Problem>) -> Result<SyncOutcome, Problem> {
    if problem.reason != Reason::Unsupported {
        return Err(problem);
    }
    notes.push(problem.advise("keep the configs alike by other means, and set spec.topicSync.configs to false"));
    Ok(SyncOutcome::Done(String::new()))
}
