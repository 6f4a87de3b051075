//! The stages of a round that name, for status, the groups that are skipped or not exactly in sync. They ask the source
//! and the shards' owners, and change nothing.

use std::collections::{BTreeMap, BTreeSet};

use kampa_crds::Reason;
use kampa_kafka::Members;

use super::GroupRound;
use crate::{
    model::{checkpoint::Checkpoint, problem::Problem},
    sync::{
        groups::{
            handles::{CheckpointPublisher, GroupAdmin, GroupHandles, OwnerAccess},
            listing,
            plan::GroupPlan,
            position,
        },
        round::SyncTask,
    },
};

const BEHIND_TAKEOVER: &str = "skipped, as it has yet to read records from before spec.startFrom, which Kampa did not copy; \
                               its commit on the target, if it has one, is left as it is";

pub(super) struct GroupCounts {
    pub synced: usize,
    pub skipped: usize,
}

impl<A: GroupAdmin, O: OwnerAccess, P: CheckpointPublisher> GroupRound<'_, A, O, P> {
    /// Notes the groups whose commits a cutover has left alone.
    pub(super) async fn note_groups_left_by_cutover(&mut self) {
        let per_shard = self
            .handles
            .owners
            .visit(|owner| owner.frozen_checkpoints().flat_map(groups_left_by_cutover).collect::<BTreeSet<Problem>>());
        let distinct: BTreeSet<Problem> = per_shard.await.into_iter().flatten().collect();
        self.notes.extend(distinct);
    }

    /// Notes the groups that a cutover of all topics could not move. Without a source, they are those of the last round.
    pub(super) async fn note_unmovable_after_cutover(&mut self) {
        let GroupHandles { config, source, source_probe, results, .. } = *self.handles;
        let is_answering = source_probe.result().is_answering();
        if is_answering && let Ok(list) = listing::list(config, source).await {
            let unmovable = listing::unmovable(source, &list, |topic| config.topics.selects(topic)).await;
            self.notes.extend(unmovable.into_values());
        } else if let Some(last) = results.lock().rounds.get(&SyncTask::Groups) {
            self.notes.extend(last.notes.iter().filter(|note| note.reason == Reason::GroupTypeUnsupported).cloned());
        }
    }

    /// Notes each group that is not exactly in sync, once. `active` has the groups with members on the target.
    pub(super) fn note_groups_out_of_sync(
        &mut self,
        plans: &[GroupPlan],
        active: &BTreeMap<String, Members>,
    ) -> GroupCounts {
        let mut groups: BTreeMap<&str, Option<(Reason, &str)>> = BTreeMap::new();
        for GroupPlan { observed, translated, moved, .. } in plans {
            let note = match translated {
                None if active.contains_key(&*observed.group) => {
                    Some((Reason::GroupActive, "skipped, as it has members on the target"))
                }
                None if !moved => Some((Reason::GroupBehindTakeover, BEHIND_TAKEOVER)),
                None => Some((
                    Reason::GroupMoved,
                    "skipped, as it has moved to the target; `kampa offsets reset --group` has it followed again",
                )),
                Some(translated) if !translated.exact => Some((
                    Reason::GroupApproximate,
                    "it is behind the exact part of the offset map, and would repeat records",
                )),
                Some(_) => None,
            };
            let first_note = groups.entry(&observed.group).or_default();
            *first_note = first_note.or(note);
        }
        for (group, note) in &groups {
            if let Some((reason, message)) = *note {
                self.notes.push(Problem::warning(reason, message).of_group(group));
            }
        }
        let skipped = groups.values().flatten().filter(|(reason, _)| *reason != Reason::GroupApproximate).count();
        GroupCounts { synced: groups.len() - skipped, skipped }
    }
}

fn groups_left_by_cutover(checkpoint: &Checkpoint) -> Vec<Problem> {
    let mut notes = Vec::new();
    for (group, stored) in &checkpoint.groups {
        if stored.moved {
            let message = "it had moved before the cutover, which left its commits alone";
            notes.push(Problem::warning(Reason::GroupMoved, message).of_group(group));
        } else if stored.source.as_ref().is_some_and(|source| position::is_behind_takeover(checkpoint, source)) {
            notes.push(Problem::warning(Reason::GroupBehindTakeover, BEHIND_TAKEOVER).of_group(group));
        }
    }
    notes
}
