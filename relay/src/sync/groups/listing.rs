//! Finds the selected groups, and their members.

use std::collections::{BTreeMap, BTreeSet};

use kampa_crds::{Reason, limits};
use kampa_kafka::{Admin, Code, Error, GroupList, GroupType, ListedGroup, Members, PerGroup};

use crate::{
    config::BridgeConfig,
    model::problem::Problem,
    sync::{context::SyncContext, round::failed},
};

/// What is assumed of a group that is asked for by name.
const UNLISTED: ListedGroup = ListedGroup { kind: GroupType::Classic, may_have_members: true };

/// The selected groups on the source. It fails if they are too many.
pub async fn selected(context: &SyncContext) -> Result<GroupList, Problem> {
    let (list, excess) = followed(context).await?;
    excess.map_or(Ok(list), Err)
}

/// The groups to follow. If too many are selected, those are the ones that were followed before, with the refusal.
///
/// A group whose coordinator is away is missing from the listing just as a deleted one is. So one that was followed before
/// stays until it has been asked for by name, and found to have no commit.
pub async fn followed(context: &SyncContext) -> Result<(GroupList, Option<Problem>), Problem> {
    let mut list = list(&context.config, &context.source).await?;
    let known = context.owners.visit(|owner| {
        let marks = owner.live().flat_map(|(_, partition)| partition.checkpoint.iter().flat_map(|it| &it.groups));
        marks.filter(|(_, mark)| mark.source.is_some()).map(|(group, _)| group.clone()).collect::<BTreeSet<_>>()
    });
    let mut known: BTreeSet<_> = known.await.into_iter().flatten().collect();
    known.retain(|group| context.config.groups.as_ref().is_some_and(|selection| selection.selects(group)));
    for group in &known {
        list.groups.entry(group.to_string()).or_insert(UNLISTED);
    }
    let excess = excess(list.groups.len());
    if excess.is_some() {
        list.groups.retain(|group, _| known.contains(group.as_str()));
    }
    Ok((list, excess))
}

/// The groups of every type that the spec selects.
pub async fn list(config: &BridgeConfig, source: &Admin) -> Result<GroupList, Problem> {
    let Some(selection) = &config.groups else { return Ok(GroupList::default()) };
    let mut list = source.list_groups().await.map_err(failed("list the source's groups"))?;
    list.groups.retain(|name, _| selection.selects(name));
    // A group that may not be seen is not listed, and only asking for it by name tells why.
    for name in selection.names() {
        list.groups.entry(name.into()).or_insert(UNLISTED);
    }
    Ok(list)
}

/// The failure, if some groups may be missing from a listing of the source.
pub fn gap(list: &GroupList) -> Option<Problem> {
    list.gap.clone().map(failed("list all of the source's groups"))
}

/// The groups whose positions are commits.
pub fn with_commits(list: &GroupList) -> Vec<String> {
    list.groups.iter().filter(|(_, group)| group.kind.has_commits()).map(|(name, _)| name.clone()).collect()
}

/// A warning for each group whose positions are not commits, unless it is known to have no position in any topic that `is_copied`.
pub async fn unmovable(
    source: &Admin,
    list: &GroupList,
    is_copied: impl Fn(&str) -> bool,
) -> BTreeMap<String, Problem> {
    let shared = list.groups.iter().filter(|(_, group)| group.kind == GroupType::Share).map(|(name, _)| name.clone());
    let topics = source.share_group_topics(shared.collect()).await.unwrap_or_default();
    let warning = |(name, group): (&String, &ListedGroup)| {
        let message = match &group.kind {
            _ if matches!(topics.get(name), Some(Ok(topics)) if !topics.iter().any(|it| is_copied(it))) => return None,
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

fn excess(count: usize) -> Option<Problem> {
    let message = format!(
        "spec.groups selects {count} groups, and a bridge follows at most {}, so it goes on only with those that it had \
         begun; narrow its patterns, or add to spec.groups.exclude",
        limits::GROUPS
    );
    (count > limits::GROUPS).then(|| Problem::warning(Reason::LimitExceeded, message))
}

/// The members of those groups in `list` that have any, or that cannot be described.
///
/// A group is known to have members, but not what they read, if it also reads a topic that Kampa may not describe, or if
/// it is of a type that Kampa cannot describe.
pub async fn members(cluster: &Admin, list: &GroupList) -> Result<PerGroup<Members>, Error> {
    let unknown = || Ok(Members { count: 1, topics: BTreeSet::new() });
    let busy = list.groups.iter().filter(|(_, group)| group.may_have_members);
    let (of_unknown_type, of_known_type): (Vec<_>, Vec<_>) =
        busy.partition(|(_, group)| matches!(group.kind, GroupType::Other(_)));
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
        assert_eq!(excess(limits::GROUPS), None);
        assert!(
            excess(limits::GROUPS + 1).unwrap().message.contains("100001 groups, and a bridge follows at most 100000")
        );
    }
}
