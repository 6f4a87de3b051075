//! Copies the source's ACLs to the target. Only the relay that owns shard 0 does so. It reads both clusters' ACLs and the
//! source's groups, and only ever creates ACLs.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound,
    sync::Arc,
};

use kampa_crds::{Reason, migration::AclMode};
use kampa_kafka::{Acl, Code, Operation, Resource};

use super::{
    context::SyncContext,
    groups::listing,
    round::{SyncOutcome, sync_failed},
};
use crate::model::problem::Problem;

/// How many of the ACLs that are left out are named in status.
const MAX_NAMED: usize = 10;

pub async fn round(context: &SyncContext, notes: &mut Vec<Problem>) -> Result<SyncOutcome, Problem> {
    let SyncContext { config, source, target, shard_table, topology_feed, .. } = context;
    let Some(acls) = config.spec.acls.filter(|_| shard_table.read(|assigned| assigned.owns(0))) else {
        return Ok(SyncOutcome::NotOurs);
    };
    if shard_table.read(|assigned| assigned.has_total_cutover()) {
        return Ok(SyncOutcome::Done("all topics are cut over, so ACLs are no longer copied".into()));
    }
    let Some(topology) = topology_feed.latest() else { return Ok(SyncOutcome::NotYet) };
    let source_acls = source.acls().await.map_err(sync_failed("read the source's ACLs"))?;
    if source_acls.is_empty() {
        return Err(Problem::warning(
            Reason::NoAuthorizer,
            "the source has no authorizer, or no ACL at all; remove spec.acls",
        ));
    }
    let target_acls = target.acls().await.map_err(sync_failed("read the target's ACLs"))?;

    let live = topology.topics.keys().filter(|topic| !shard_table.read(|assigned| assigned.has_ended(config, topic)));
    let mut live: Vec<Arc<str>> = live.cloned().collect();
    // A consumer could read padding before it is deleted.
    let awaiting_padding = context.padded_topics.unfinished(&live, config, &topology, shard_table).await;
    live.retain(|topic| !awaiting_padding.contains(topic));
    if let Some(topic) = awaiting_padding.iter().min() {
        notes
            .push(Problem::warning(Reason::Padding, "its ACLs are copied once its padding is deleted").of_topic(topic));
    }
    let mut groups: BTreeSet<String> =
        listing::selected(config, source, &context.owners).await?.groups.into_keys().collect();
    // A group's rights are often granted before it first runs.
    let named = source_acls.iter().filter(|acl| acl.resource == Resource::Group && !acl.prefixed && acl.name != "*");
    groups.extend(
        named
            .map(|acl| acl.name.clone())
            .filter(|name| config.groups.as_ref().is_some_and(|selection| selection.selects(name))),
    );

    // Expanding a wildcard takes time in proportion to the topics, and the other tasks on this thread must not wait for it.
    let config = config.clone();
    let planning = tokio::task::spawn_blocking(move || {
        let mut topics: BTreeMap<String, Vec<&str>> = BTreeMap::new();
        for (target, source) in live.iter().filter_map(|source| Some((config.names.legal(source).ok()?, source))) {
            topics.entry(target).or_default().push(source);
        }
        plan(&source_acls, &topics, &groups.iter().map(String::as_str).collect::<Vec<_>>(), acls.mode)
    });
    let Ok(plan) = planning.await else { return Ok(SyncOutcome::NotYet) };
    let target_acls: BTreeSet<Acl> = target_acls.into_iter().collect();
    target.create_acls(plan.wanted.difference(&target_acls).cloned().collect()).await.map_err(|error| {
        match error.code {
            Code::SecurityDisabled => {
                Problem::warning(Reason::NoAuthorizer, "the target has no authorizer; give it one, or remove spec.acls")
            }
            _ => sync_failed("create ACLs on the target")(error),
        }
    })?;
    if !plan.left_out.is_empty() {
        let named: Vec<String> =
            plan.left_out.iter().take(MAX_NAMED).map(|acl| acl.to_string().escape_debug().to_string()).collect();
        let more = if plan.left_out.len() > MAX_NAMED { "; and more" } else { "" };
        notes.push(Problem::warning(
            Reason::AclsLeftOut,
            format!("not copied, or not in full: {}{more}", named.join("; ")),
        ));
    }
    Ok(SyncOutcome::Done(format!("ACLs on the target: {}; left out: {}", plan.wanted.len(), plan.left_out.len())))
}

#[derive(Debug, Default)]
struct Plan {
    wanted: BTreeSet<Acl>,
    /// The ACLs that the target does not get in full: those on copied topics and groups, and the same principals' others.
    left_out: Vec<Acl>,
}

/// A prefix or a wildcard becomes one ACL for each selected name that it covers: on the target it could otherwise
/// cover someone else's topics. `topics` has each target topic with its sources. Where those are several, a right is
/// given only if one ACL gives it for all of them, and a denial holds if it does for any.
fn plan(source_acls: &[Acl], topics: &BTreeMap<String, Vec<&str>>, groups: &[&str], mode: AclMode) -> Plan {
    let mut plan = Plan::default();
    // The ACLs that are not on topics, and cover no selected group.
    let mut others = Vec::new();
    let by_source = topics
        .iter()
        .flat_map(|(target, sources)| sources.iter().map(move |source| (*source, (target, sources))))
        .collect();
    let groups = groups.iter().map(|name| (*name, *name)).collect();
    for acl in source_acls {
        let touched: BTreeMap<_, _> = covered(acl, Resource::Topic, &by_source).collect();
        let (whole, partly): (Vec<_>, Vec<_>) = touched
            .into_iter()
            .partition(|(_, sources)| !acl.allows || sources.iter().all(|source| acl.covers(source)));
        let groups = covered(acl, Resource::Group, &groups);
        let covered: Vec<&str> = whole.into_iter().map(|(target, _)| target.as_str()).chain(groups).collect();
        let operation = match acl.operation {
            operation if mode == AclMode::Full || !acl.allows => Some(operation),
            Operation::All => Some(Operation::Read),
            operation @ (Operation::Read | Operation::Describe | Operation::DescribeConfigs) => Some(operation),
            _ => None,
        };
        if !partly.is_empty() {
            plan.left_out.push(acl.clone());
        } else if covered.is_empty() {
            if acl.resource != Resource::Topic {
                others.push(acl);
            }
        } else if operation != Some(acl.operation) {
            plan.left_out.push(acl.clone());
        }
        if let Some(operation) = operation {
            for name in covered {
                plan.wanted.insert(Acl { name: name.into(), prefixed: false, operation, ..acl.clone() });
            }
        }
    }
    let principals: BTreeSet<String> =
        plan.wanted.iter().chain(&plan.left_out).map(|acl| acl.principal.clone()).collect();
    for acl in others.into_iter().filter(|acl| !acl.allows || principals.contains(&acl.principal)) {
        // A transactional or idempotent producer needs these rights as well as those on its topics.
        if mode == AclMode::Full
            && (acl.resource == Resource::TransactionalId || acl.operation == Operation::IdempotentWrite)
        {
            plan.wanted.insert(acl.clone());
        } else if principals.contains(&acl.principal) {
            plan.left_out.push(acl.clone());
        }
    }
    plan
}

/// The entries whose names an ACL covers, if it is about this kind of resource. They are adjacent in the map, so only
/// they are visited.
fn covered<T: Copy>(acl: &Acl, resource: Resource, by_name: &BTreeMap<&str, T>) -> impl Iterator<Item = T> {
    let first = if acl.name == "*" && !acl.prefixed { "" } else { acl.name.as_str() };
    let from_first = by_name.range::<str, _>((Bound::Included(first), Bound::Unbounded));
    from_first.take_while(move |(name, _)| acl.resource == resource && acl.covers(name)).map(|(_, entry)| *entry)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn planned(mode: AclMode) -> [Vec<String>; 2] {
        planned_for(mode, "orders", &["orders"])
    }

    fn planned_for(mode: AclMode, target: &str, sources: &[&str]) -> [Vec<String>; 2] {
        let acl = |resource, name: &str, operation, allows| Acl {
            resource,
            name: name.trim_end_matches('+').into(),
            prefixed: name.ends_with('+'),
            principal: "me".into(),
            host: "*".into(),
            operation,
            allows,
        };
        let source_acls = [
            acl(Resource::Topic, "ord+", Operation::All, true),
            acl(Resource::Topic, "*", Operation::Delete, false),
            acl(Resource::Topic, "other", Operation::Read, true),
            acl(Resource::Group, "billing", Operation::Read, true),
            acl(Resource::TransactionalId, "tx+", Operation::Write, true),
            acl(Resource::Cluster, "kafka-cluster", Operation::Alter, true),
        ];
        let plan = plan(&source_acls, &[(target.into(), sources.into())].into(), &["billing"], mode);
        [plan.wanted.iter().map(Acl::to_string).collect(), plan.left_out.iter().map(|acl| acl.to_string()).collect()]
    }

    /// Comparing each ACL with each topic would take 2.5 billion steps.
    #[test]
    fn fifty_thousand_topics_get_their_own_acls() {
        let names: Vec<String> = (0..50_000).map(|number| format!("topic-{number}")).collect();
        let reading = |name: &String| Acl {
            resource: Resource::Topic,
            name: name.clone(),
            prefixed: false,
            principal: "me".into(),
            host: "*".into(),
            operation: Operation::Read,
            allows: true,
        };
        let source_acls: Vec<Acl> = names.iter().map(reading).collect();
        let topics = names.iter().map(|name| (name.clone(), vec![name.as_str()])).collect();

        assert!(plan(&source_acls, &topics, &[], AclMode::Full).wanted == BTreeSet::from_iter(source_acls));
    }

    #[test]
    fn read_only_keeps_reads_and_denials_on_exactly_the_selected_names_and_lists_the_rest() {
        let [wanted, left_out] = planned(AclMode::ReadOnly);
        assert_eq!(
            wanted,
            ["allow me Read on Topic orders", "deny me Delete on Topic orders", "allow me Read on Group billing"]
        );
        assert_eq!(
            left_out,
            [
                "allow me All on Topic ord*",
                "allow me Write on TransactionalId tx*",
                "allow me Alter on Cluster kafka-cluster"
            ]
        );
    }

    #[test]
    fn a_right_follows_a_rename_but_opens_no_other_topics_records() {
        let on_topics = |sources| planned_for(AclMode::ReadOnly, "all", sources)[0][..2].join(", ");
        assert_eq!(on_topics(&["orders", "orders-eu"]), "allow me Read on Topic all, deny me Delete on Topic all");
        assert_eq!(on_topics(&["orders", "payments"]), "deny me Delete on Topic all, allow me Read on Group billing");
    }

    #[test]
    fn full_adds_writes_and_transactions_but_no_power_over_the_cluster() {
        let [wanted, left_out] = planned(AclMode::Full);
        assert!(
            wanted.contains(&"allow me All on Topic orders".into())
                && wanted.contains(&"allow me Write on TransactionalId tx*".into())
        );
        assert_eq!(left_out, ["allow me Alter on Cluster kafka-cluster"]);
    }
}
