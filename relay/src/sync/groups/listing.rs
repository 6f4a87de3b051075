//! Finds the selected groups, and their members. It only reads, from a cluster and from the shards' owners.

use std::collections::{BTreeMap, BTreeSet};

use kampa_crds::{Reason, limits};
use kampa_kafka::{Code, Error, GroupList, GroupType, ListedGroup, Members, PerGroup};

use super::handles::{GroupAdmin, OwnerAccess};
use crate::{config::BridgeConfig, model::problem::Problem, sync::round::sync_failed};

/// What is assumed of a group that the listing lacks, and that is asked for by name.
const UNLISTED: ListedGroup =
    ListedGroup { kind: GroupType::Classic, may_have_members: true, may_have_had_members: true };

/// The selected groups on the source. Fails if they are more than a bridge may follow.
pub async fn selected(
    config: &BridgeConfig,
    source: &impl GroupAdmin,
    owners: &impl OwnerAccess,
) -> Result<GroupList, Problem> {
    let FollowedGroups { list, over_limit } = followed(config, source, owners).await?;
    over_limit.map_or(Ok(list), Err)
}

pub struct FollowedGroups {
    pub list: GroupList,
    /// Set if the spec selects too many groups. `list` then has only those that were followed before.
    pub over_limit: Option<Problem>,
}

/// The groups to follow.
///
/// A group whose coordinator is unavailable is missing from ListGroups just as a deleted one is. So a group that was
/// followed before stays until it has been asked for by name, and found to have no commit.
pub async fn followed(
    config: &BridgeConfig,
    source: &impl GroupAdmin,
    owners: &impl OwnerAccess,
) -> Result<FollowedGroups, Problem> {
    let mut list = list(config, source).await?;
    let known = owners.visit(|owner| {
        let mut known = BTreeSet::new();
        for (_, partition) in owner.live_partitions() {
            let Some(checkpoint) = partition.checkpoint() else { continue };
            let on_source = checkpoint.groups.iter().filter(|(_, position)| position.source.is_some());
            known.extend(on_source.map(|(group, _)| group.clone()));
        }
        known
    });
    let mut known: BTreeSet<_> = known.await.into_iter().flatten().collect();
    known.retain(|group| config.groups.as_ref().is_some_and(|selection| selection.selects(group)));
    for group in &known {
        list.groups.entry(group.to_string()).or_insert(UNLISTED);
    }
    let over_limit = over_limit(list.groups.len());
    if over_limit.is_some() {
        list.groups.retain(|group, _| known.contains(group.as_str()));
    }
    Ok(FollowedGroups { list, over_limit })
}

/// The groups of every type that the spec selects.
pub async fn list(config: &BridgeConfig, source: &impl GroupAdmin) -> Result<GroupList, Problem> {
    let Some(selection) = &config.groups else { return Ok(GroupList::default()) };
    let mut list = source.list_groups().await.map_err(sync_failed("list the source's groups"))?;
    list.groups.retain(|name, _| selection.selects(name));
    // ListGroups omits a group that the principal may not describe. Only a request that names the group is answered with
    // GROUP_AUTHORIZATION_FAILED.
    for name in selection.names() {
        list.groups.entry(name.into()).or_insert(UNLISTED);
    }
    Ok(list)
}

/// The failure, if some groups may be missing from a listing of the source.
pub fn gap(list: &GroupList) -> Option<Problem> {
    list.gap.clone().map(sync_failed("list all of the source's groups"))
}

/// The groups that keep their positions as committed offsets, which share groups (KIP-932) do not.
pub fn with_commits(list: &GroupList) -> Vec<String> {
    list.groups.iter().filter(|(_, group)| group.kind.has_commits()).map(|(name, _)| name.clone()).collect()
}

/// A warning for each group whose positions are not commits, unless it is known to have no position in any topic that
/// `is_copied`.
pub async fn unmovable(
    source: &impl GroupAdmin,
    list: &GroupList,
    is_copied: impl Fn(&str) -> bool,
) -> BTreeMap<String, Problem> {
    let share_groups =
        list.groups.iter().filter(|(_, group)| group.kind == GroupType::Share).map(|(name, _)| name.clone());
    let topics = source.share_group_topics(share_groups.collect()).await.unwrap_or_default();
    let warning = |(name, group): (&String, &ListedGroup)| {
        let message = match &group.kind {
            _ if matches!(topics.get(name), Some(Ok(topics)) if !topics.iter().any(|topic| is_copied(topic))) => return None,
            GroupType::Share => "it is a share group, whose positions Kampa cannot move; let it finish its backlog on the \
                                 source, or set its offsets on the target with kafka-share-groups.sh. Otherwise it starts \
                                 there where share.auto.offset.reset says, which by default is the end"
                .to_owned(),
            GroupType::Other(kind) => format!(
                "it is a group of type {}, whose positions Kampa cannot move; set them on the target yourself",
                kind.escape_debug()
            ),
            _ => return None,
        };
        Some((name.clone(), Problem::warning(Reason::GroupTypeUnsupported, message).of_group(name)))
    };
    list.groups.iter().filter_map(warning).collect()
}

fn over_limit(count: usize) -> Option<Problem> {
    let message = format!(
        "spec.groups selects {count} groups, and a bridge follows at most {}, so it goes on only with those that it had \
         begun; narrow its patterns, or add to spec.groups.exclude",
        limits::GROUPS
    );
    (count > limits::GROUPS).then(|| Problem::warning(Reason::LimitExceeded, message))
}

/// The members of those groups in `list` that have any, or that cannot be described.
///
/// If a group also reads a topic that Kampa may not describe (TOPIC_AUTHORIZATION_FAILED), or is of a type that Kampa
/// cannot describe, it counts as having one member whose topics are unknown.
pub async fn members(cluster: &impl GroupAdmin, list: &GroupList) -> Result<PerGroup<Members>, Error> {
    let unknown = || Ok(Members { count: 1, topics: BTreeSet::new() });
    let possibly_active = list.groups.iter().filter(|(_, group)| group.may_have_members);
    let (of_unknown_type, of_known_type): (Vec<_>, Vec<_>) =
        possibly_active.partition(|(_, group)| matches!(group.kind, GroupType::Other(_)));
    let mut found = cluster.members(of_known_type.into_iter().map(|(name, _)| name.clone()).collect()).await?;
    for members in found.values_mut() {
        if members.as_ref().is_err_and(|error| error.code == Code::TopicAuthorizationFailed) {
            *members = unknown();
        }
    }
    found.retain(|_, members| !matches!(members, Ok(Members { count: 0, .. })));
    found.extend(of_unknown_type.into_iter().map(|(name, _)| (name.clone(), unknown())));
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_group_past_the_limit_is_refused_with_both_numbers() {
        assert_eq!(over_limit(limits::GROUPS), None);
        assert!(
            over_limit(limits::GROUPS + 1)
                .unwrap()
                .message
                .contains("100001 groups, and a bridge follows at most 100000")
        );
    }
}
