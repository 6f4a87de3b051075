//! Passes changes of the source topics' configs on to the target. It reads both clusters' topic configs, alters the
//! target's, and keeps what it last applied in the checkpoint of each topic's lead partition. In a large bridge, the idle
//! topics take turns.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
    time::Instant,
};

use kampa_crds::Reason;

use super::{
    context::SyncContext,
    round::{SyncOutcome, sync_failed},
};
use crate::{
    cluster::topics::per_topic,
    config::{
        topic_configs,
        topic_configs::{Configs, MAX_CHECK_ROUNDS, TOPICS_PER_READ},
    },
    discovery::CreatedTopics,
    model::{problem::Problem, rotation::Rotation},
};

/// One source topic's configs for the target, before and after this round.
struct TopicUpdate {
    before: Configs,
    after: Configs,
    /// Whether the topic keeps the configs for padding for now, and so must be checked in the next round too.
    awaits_padding: bool,
}

/// What one round leaves to the next.
pub struct ConfigSync {
    rotation: Rotation,
    /// The topics whose last check found nothing to report. Every other is checked in each round.
    in_sync: HashSet<Arc<str>>,
    last_round_at: Instant,
}

impl Default for ConfigSync {
    fn default() -> Self {
        Self { rotation: Rotation::new(MAX_CHECK_ROUNDS), in_sync: HashSet::new(), last_round_at: Instant::now() }
    }
}

impl ConfigSync {
    /// Has the next round check every topic.
    pub fn check_all(&mut self) {
        self.in_sync.clear();
    }

    pub async fn round(
        &mut self,
        context: &SyncContext,
        created: &CreatedTopics,
        notes: &mut Vec<Problem>,
    ) -> Result<SyncOutcome, Problem> {
        let SyncContext { config, shard_table, topology_feed, .. } = context;
        let Some(topology) = topology_feed.latest() else { return Ok(SyncOutcome::NotYet) };
        let leads = topology
            .topics
            .iter()
            .filter(|(_, topic)| topic.target.as_ref().is_some_and(|target| !target.follows_another_source));
        let ours: Vec<&Arc<str>> = shard_table
            .read(|assigned| leads.map(|(name, _)| name).filter(|name| assigned.manages_topic(config, name)).collect());
        self.rotation.advance(ours.len());
        // After its cutover a topic is never checked again, so it cannot wait for its turn.
        let pending_cutovers = shard_table.read(|assigned| assigned.pending_cutovers(config));
        let last_round_at = std::mem::replace(&mut self.last_round_at, Instant::now());
        let urgent = shard_table.read(|assigned| assigned.topics_that_depend_on_configs(last_round_at));
        let was_in_sync = std::mem::take(&mut self.in_sync);
        let (skipped, due): (Vec<_>, Vec<_>) = ours.into_iter().cloned().partition(|topic| {
            was_in_sync.contains(topic)
                && !urgent.contains(topic)
                && !self.rotation.includes(topic)
                && pending_cutovers.of(topic).is_none()
        });
        self.in_sync.extend(skipped);

        let mut checked = 0;
        for topics in due.chunks(TOPICS_PER_READ) {
            let notes_before = notes.len();
            let updates = match sync_topics(context, topics, created, notes).await {
                Ok(updates) => updates,
                Err(problem) => return fail_unless_unsupported(problem, notes),
            };
            let has_note =
                |topic: &&Arc<str>| notes[notes_before..].iter().any(|note| note.topic.as_ref() == Some(*topic));
            self.in_sync
                .extend(updates.keys().filter(|topic| !has_note(topic) && !updates[*topic].awaits_padding).cloned());
            checked += updates.len();
            record_configs(context, updates).await;
        }
        // A topic whose lead partition has no checkpoint yet could not be checked.
        if checked < due.len() && notes.is_empty() {
            return Ok(SyncOutcome::NotYet);
        }
        Ok(SyncOutcome::Done("changes of the source's configs are passed on".into()))
    }
}

/// Alters the configs of these topics' targets where that is needed, and returns an update for each topic that was checked.
async fn sync_topics(
    context: &SyncContext,
    topics: &[Arc<str>],
    created: &CreatedTopics,
    notes: &mut Vec<Problem>,
) -> Result<BTreeMap<Arc<str>, TopicUpdate>, Problem> {
    let SyncContext { config, source, target, topology_feed, .. } = context;
    let stored = stored_configs(context, topics).await;
    let source_of: BTreeMap<String, Arc<str>> =
        stored.keys().map(|topic| (config.target_name(topic).to_string(), topic.clone())).collect();
    let source_names = stored.keys().filter(|_| config.spec.topic_sync.configs).map(ToString::to_string).collect();
    let target_names = source_of.keys().cloned().collect();
    let (sources, targets) = tokio::join!(source.topic_configs(source_names), target.topic_configs(target_names));
    let sources = sources.map_err(sync_failed("read the source's topic configs"))?;
    let targets = targets.map_err(sync_failed("read the target's topic configs"))?;

    let topology = topology_feed.latest().unwrap_or_default();
    let awaiting_padding = context.padded_topics.unfinished(topics, config, &topology, &context.shard_table).await;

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
        let mut before = created_with.or(before).unwrap_or_else(|| topic_configs::copied(config, on_source));
        let mut wanted = topic_configs::desired(config, &topic, on_source);
        let has_padding_configs = topic_configs::has_padding_configs(config, &wanted, on_target);
        let awaits_padding = has_padding_configs && awaiting_padding.contains(&topic);
        if has_padding_configs {
            before = topic_configs::with_padding_configs(before);
        }
        if awaits_padding {
            wanted = topic_configs::with_padding_configs(wanted);
        }
        let change = topic_configs::changes(config, &before, &wanted, on_target);
        if !change.is_empty() {
            changes.push((target_name.to_string(), change));
        } else if let Some(difference) = topic_configs::retention_warning(&wanted, on_target) {
            notes.push(difference.of_topic(&topic));
        }
        updates.insert(topic, TopicUpdate { before, after: wanted, awaits_padding });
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
                topology_feed.request_refresh_of(topic);
            }
        }
    }
    Ok(updates)
}

/// The configs that were last applied, for each of these topics whose lead partition has a checkpoint in this relay.
async fn stored_configs(context: &SyncContext, topics: &[Arc<str>]) -> BTreeMap<Arc<str>, Option<Configs>> {
    let leads: Vec<_> = topics.iter().map(|topic| context.config.first_partition(topic)).collect();
    let stored = context.owners.visit(move |owner| {
        let stored = leads
            .iter()
            .filter_map(|lead| Some((lead.topic.clone(), owner.live_partition(lead)?.checkpoint()?.configs.clone())));
        stored.collect::<Vec<_>>()
    });
    stored.await.into_iter().flatten().collect()
}

async fn record_configs(context: &SyncContext, updates: BTreeMap<Arc<str>, TopicUpdate>) {
    let config = context.config.clone();
    let visit = context.owners.visit(move |owner| {
        for (topic, update) in &updates {
            let Some(partition) = owner.live_partition(&config.first_partition(topic)) else { continue };
            partition.edit_checkpoint(|checkpoint| {
                let changed = checkpoint.configs.as_ref() != Some(&update.after);
                if changed {
                    checkpoint.configs = Some(update.after.clone());
                }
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
