//! Finds the selected groups, and their members.

use std::collections::{BTreeMap, BTreeSet};

use kampa_crds::{Reason, limits};
use kampa_kafka::{Admin, Error, Members};

use crate::{BridgeConfig, chores::failed, problem::Problem, session::Session};

/// The selected groups on the source, and for each whether it may have members. It fails if they are too many.
pub async fn selected(session: &Session) -> Result<BTreeMap<String, bool>, Problem> {
    let groups = list(&session.config, &session.source).await?;
    excess(groups.len()).map_or(Ok(groups), Err)
}

/// The groups to follow. If too many are selected, those are the ones that were followed before, with the refusal.
pub async fn followed(session: &Session) -> Result<(Vec<String>, Option<Problem>), Problem> {
    let mut groups = list(&session.config, &session.source).await?;
    let excess = excess(groups.len());
    if excess.is_some() {
        let known = session.owners.visit(|owner| {
            let checkpoints = owner.live().filter_map(|(_, partition)| partition.checkpoint.as_ref());
            checkpoints.flat_map(|checkpoint| checkpoint.groups.keys().cloned()).collect::<BTreeSet<_>>()
        });
        let known = known.await;
        groups.retain(|group, _| known.iter().any(|of_shard| of_shard.contains(group.as_str())));
    }
    Ok((groups.into_keys().collect(), excess))
}

pub async fn list(config: &BridgeConfig, source: &Admin) -> Result<BTreeMap<String, bool>, Problem> {
    let Some(selection) = &config.groups else { return Ok(BTreeMap::new()) };
    let mut groups = source.groups().await.map_err(failed("list the source's groups"))?;
    groups.retain(|name, _| selection.selects(name));
    // A group that may not be seen is not listed, and only asking for it by name tells why.
    for name in selection.names() {
        groups.entry(name.into()).or_insert(false);
    }
    Ok(groups)
}

fn excess(count: usize) -> Option<Problem> {
    let message = format!(
        "spec.groups selects {count} groups, and a bridge follows at most {}, so it goes on only with those that it had \
         begun; narrow its patterns, or add to spec.groups.exclude",
        limits::GROUPS
    );
    (count > limits::GROUPS).then(|| Problem::warning(Reason::LimitExceeded, message))
}

/// The members of those `groups` that have any.
pub async fn members(
    cluster: &Admin,
    groups: impl Iterator<Item = String>,
) -> Result<BTreeMap<String, Members>, Error> {
    let described = cluster.members(groups.collect()).await?.into_iter().map(|(group, members)| Ok((group, members?)));
    described.filter(|found| !matches!(found, Ok((_, Members { count: 0, .. })))).collect()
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
