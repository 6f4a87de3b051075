//! One look at some bridges, from whoever can tell.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::SocketAddr,
    time::Instant,
};

use futures::future::{join_all, try_join_all};
use kampa_crds::{
    condition::Health,
    status::{BridgeDetails, GroupReport, PartitionReport},
};
use kampa_operator::{Kubernetes, LookupError, ask_relay};
use kampa_relay::{BridgeConfig, commands};

use crate::{Failure, subject};

pub enum Informant {
    /// The bridge of this name, and its pods.
    Kubernetes(Kubernetes, String),
    /// Their bridge of this name, or all.
    Relays(BTreeSet<SocketAddr>, Option<String>),
    /// The state topics and the sources.
    Kafka(Vec<BridgeConfig>),
}

pub struct Sample {
    pub at: Instant,
    /// Each with its partitions in order.
    pub bridges: Vec<BridgeDetails>,
    /// Checkpoints alone tell neither what holds a partition nor how old its backlog is.
    pub of_relays: bool,
    /// Whether the conditions are those of an earlier spec.
    pub is_stale: bool,
    /// The bridges of which two relays tell of one partition. Their groups would be counted twice, and are left out.
    pub handovers: BTreeSet<String>,
    pub unanswered: Vec<String>,
}

impl Sample {
    pub fn unanswered(unanswered: Vec<String>) -> Self {
        let (bridges, handovers) = Default::default();
        Self { at: Instant::now(), bridges, handovers, of_relays: true, is_stale: false, unanswered }
    }

    fn of(answers: Vec<Result<Vec<BridgeDetails>, LookupError>>) -> Self {
        let mut unanswered = Vec::from_iter(answers.iter().filter_map(|it| Some(it.as_ref().err()?.to_string())));
        unanswered.dedup();
        let mut bridges: BTreeMap<String, Vec<BridgeDetails>> = BTreeMap::new();
        answers
            .into_iter()
            .flatten()
            .flatten()
            .for_each(|part| bridges.entry(part.name.clone()).or_default().push(part));
        let mut sample = Self::unanswered(unanswered);
        for mut bridge in bridges.into_values().map(merge) {
            if drop_twins(&mut bridge.partitions) {
                bridge.groups.clear();
                sample.handovers.insert(bridge.name.clone());
            }
            sample.bridges.push(bridge);
        }
        sample
    }
}

impl Informant {
    pub async fn of(subject: &subject::Args, relays: &[SocketAddr]) -> Result<Self, Failure> {
        Ok(match &subject.name {
            name if !relays.is_empty() => Self::Relays(relays.iter().copied().collect(), name.clone()),
            Some(name) if subject.files.is_empty() => Self::Kubernetes(subject.place.connect().await?, name.clone()),
            _ => Self::Kafka(subject.all().await?),
        })
    }

    pub async fn sample(&self) -> Result<Sample, Failure> {
        match self {
            Self::Kubernetes(kubernetes, name) => {
                let bridge = kubernetes.bridge(name).await?;
                let mut sample = Sample::of(kubernetes.relays(&bridge).await?);
                let (status, told) = (bridge.status.unwrap_or_default(), sample.bridges.pop().unwrap_or_default());
                sample.is_stale =
                    status.observed_generation.is_some_and(|seen| Some(seen) < bridge.metadata.generation);
                sample.bridges = vec![BridgeDetails { name: name.clone(), status, ..told }];
                Ok(sample)
            }
            Self::Relays(addresses, name) => {
                let mut sample = Sample::of(join_all(addresses.iter().copied().map(ask_relay)).await);
                sample.bridges.retain(|bridge| name.as_ref().is_none_or(|name| bridge.name == *name));
                match sample.bridges.is_empty() && sample.unanswered.is_empty() {
                    true => Err(Failure::bad("the relay runs no bridge of that name; leave it out to see all")),
                    false => Ok(sample),
                }
            }
            Self::Kafka(configs) => {
                let bridges = try_join_all(configs.iter().map(commands::status::read)).await?;
                Ok(Sample { bridges, of_relays: false, ..Sample::unanswered(Vec::new()) })
            }
        }
    }
}

/// What several relays tell of one bridge. The worst speaks for it.
fn merge(mut parts: Vec<BridgeDetails>) -> BridgeDetails {
    parts.sort_by_key(|part| Health::of(&part.status.conditions).map(|health| health.phase));
    let mut whole = parts.pop().unwrap_or_default();
    for mut part in parts {
        part.status.problems.retain(|problem| !whole.status.problems.contains(problem));
        whole.status.problems.extend(part.status.problems);
        whole.partitions.extend(part.partitions);
        whole.groups.extend(part.groups);
    }
    BridgeDetails { groups: GroupReport::sum(whole.groups), ..whole }
}

/// Puts partitions in order. Of two reports on one, the one that is further stays. Returns whether there were any such.
fn drop_twins(partitions: &mut Vec<PartitionReport>) -> bool {
    let told = partitions.len();
    partitions.sort_by(|a, b| (&a.topic, a.partition, b.position).cmp(&(&b.topic, b.partition, a.position)));
    partitions.dedup_by(|a, b| (&a.topic, a.partition) == (&b.topic, b.partition));
    partitions.len() < told
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What relays come to that each have one partition, at a position, in which one group lags by 5.
    fn sample(relays: [(i32, i64); 2]) -> Sample {
        let answer = |(partition, position)| {
            let partitions = vec![PartitionReport { partition, position: Some(position), ..Default::default() }];
            let groups = vec![GroupReport { lag: 5, ..Default::default() }];
            Ok(vec![BridgeDetails { partitions, groups, ..Default::default() }])
        };
        Sample::of(relays.map(answer).into())
    }

    #[test]
    fn a_group_is_added_up_over_the_relays_but_never_counted_twice() {
        let (apart, overlapping) = (sample([(1, 7), (0, 9)]), sample([(0, 7), (0, 9)]));

        assert_eq!((apart.bridges[0].groups[0].lag, apart.handovers.len()), (10, 0));
        let BridgeDetails { partitions, groups, .. } = &overlapping.bridges[0];
        assert_eq!(Vec::from_iter(partitions.iter().map(|it| it.position)), [Some(9)]);
        assert_eq!((groups.len(), overlapping.handovers.len()), (0, 1));
    }
}
