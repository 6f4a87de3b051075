//! Copies ACLs, from the owner of shard 0. It only ever adds them.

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

/// How many of the ACLs that are left out are named.
const NAMED: usize = 10;

pub async fn round(context: &SyncContext, notes: &mut Vec<Problem>) -> Result<SyncOutcome, Problem> {
    let SyncContext { config, source, target, shard_table, topology_feed, .. } = context;
    let Some(acls) = config.spec.acls.filter(|_| shard_table.read(|assigned| assigned.owns(0))) else {
        return Ok(SyncOutcome::NotOurs);
    };
    if shard_table.read(|assigned| assigned.shards.values().any(|shard| shard.cutovers.is_total())) {
        return Ok(SyncOutcome::Done("all topics are cut over, so ACLs are no longer copied".into()));
    }
    let Some(topology) = topology_feed.latest() else { return Ok(SyncOutcome::NotYet) };
    let original = source.acls().await.map_err(sync_failed("read the source's ACLs"))?;
    if original.is_empty() {
        return Err(Problem::warning(
            Reason::NoAuthorizer,
            "the source has no authorizer, or no ACL at all; remove spec.acls",
        ));
    }
    let present = target.acls().await.map_err(sync_failed("read the target's ACLs"))?;

    let live = topology.topics.keys().filter(|topic| !shard_table.read(|assigned| assigned.has_ended(config, topic)));
    let live: Vec<Arc<str>> = live.cloned().collect();
    let mut groups: BTreeSet<String> =
        listing::selected(config, source, &context.owners).await?.groups.into_keys().collect();
    // A group's rights are often granted before it first runs.
    let named = original.iter().filter(|acl| acl.resource == Resource::Group && !acl.prefixed && acl.name != "*");
    groups.extend(
        named.map(|acl| acl.name.clone()).filter(|name| config.groups.as_ref().is_some_and(|it| it.selects(name))),
    );

    // A wildcard's ACLs take time in proportion to the topics, which the session's other work must not wait for.
    let config = config.clone();
    let planning = tokio::task::spawn_blocking(move || {
        let mut topics: BTreeMap<String, Vec<&str>> = BTreeMap::new();
        for (target, source) in live.iter().filter_map(|source| Some((config.names.legal(source).ok()?, source))) {
            topics.entry(target).or_default().push(source);
        }
        plan(&original, &topics, &groups.iter().map(String::as_str).collect::<Vec<_>>(), acls.mode)
    });
    let Ok(plan) = planning.await else { return Ok(SyncOutcome::NotYet) };
    let present: BTreeSet<Acl> = present.into_iter().collect();
    target.create_acls(plan.wanted.difference(&present).cloned().collect()).await.map_err(|error| {
        match error.code {
            Code::SecurityDisabled => {
                Problem::warning(Reason::NoAuthorizer, "the target has no authorizer; give it one, or remove spec.acls")
            }
            _ => sync_failed("create ACLs on the target")(error),
        }
    })?;
    if !plan.left_out.is_empty() {
        let named: Vec<String> =
            plan.left_out.iter().take(NAMED).map(|acl| acl.to_string().escape_debug().to_string()).collect();
        let more = if plan.left_out.len() > NAMED { "; and more" } else { "" };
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
    /// Those about what is copied, and the other rights of the same principals, that the target does not get whole.
    left_out: Vec<Acl>,
}

/// A prefix or a wildcard becomes one ACL for each selected name that it covers: on the target it could otherwise
/// cover someone else's topics. `topics` has each target topic with its sources. Where those are several, a right is
/// given only if one ACL gives it for all of them, and a denial holds if it does for any.
fn plan(original: &[Acl], topics: &BTreeMap<String, Vec<&str>>, groups: &[&str], mode: AclMode) -> Plan {
    let (mut plan, mut rest) = (Plan::default(), Vec::new());
    let by_source = topics.iter().flat_map(|route| route.1.iter().map(move |source| (*source, route))).collect();
    let groups = groups.iter().map(|name| (*name, *name)).collect();
    for acl in original {
        let touched: BTreeMap<_, _> = covered(acl, Resource::Topic, &by_source).collect();
        let (whole, partly): (Vec<_>, Vec<_>) =
            touched.into_iter().partition(|(_, sources)| !acl.allows || sources.iter().all(|it| acl.covers(it)));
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
            rest.extend((acl.resource != Resource::Topic).then_some(acl));
        } else if operation != Some(acl.operation) {
            plan.left_out.push(acl.clone());
        }
        for (name, operation) in covered.into_iter().zip(operation.into_iter().cycle()) {
            plan.wanted.insert(Acl { name: name.into(), prefixed: false, operation, ..acl.clone() });
        }
    }
    let principals: BTreeSet<String> =
        plan.wanted.iter().chain(&plan.left_out).map(|acl| acl.principal.clone()).collect();
    for acl in rest.into_iter().filter(|acl| !acl.allows || principals.contains(&acl.principal)) {
        // What a producer needs beside its topics.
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

/// The entries whose names an ACL covers, if it is about this kind of resource. They are neighbours in the map.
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
        let original = [
            acl(Resource::Topic, "ord+", Operation::All, true),
            acl(Resource::Topic, "*", Operation::Delete, false),
            acl(Resource::Topic, "other", Operation::Read, true),
            acl(Resource::Group, "billing", Operation::Read, true),
            acl(Resource::TransactionalId, "tx+", Operation::Write, true),
            acl(Resource::Cluster, "kafka-cluster", Operation::Alter, true),
        ];
        let plan = plan(&original, &[(target.into(), sources.into())].into(), &["billing"], mode);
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
        let original: Vec<Acl> = names.iter().map(reading).collect();
        let topics = names.iter().map(|name| (name.clone(), vec![name.as_str()])).collect();

        assert!(plan(&original, &topics, &[], AclMode::Full).wanted == BTreeSet::from_iter(original));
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
