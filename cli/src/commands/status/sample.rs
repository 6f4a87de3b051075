//! Takes one sample of the status of some bridges: from Kubernetes and the relay pods, from relays at given addresses,
//! or from Kafka itself.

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

use crate::{bridge_args::BridgeArgs, failure::Failure};

/// Where the samples come from.
pub enum StatusSource {
    /// The KafkaBridge's own status, and the reports of its relay pods.
    Kubernetes { kubernetes: Kubernetes, bridge: String },
    /// The `/status` of running relays, for one bridge or for all that they run.
    Relays { addresses: BTreeSet<SocketAddr>, bridge: Option<String> },
    /// The checkpoints in each bridge's state topic, and the end offsets of its source.
    Kafka(Vec<BridgeConfig>),
}

/// The status of some bridges at one moment.
pub struct Sample {
    pub taken_at: Instant,
    /// The partitions of each bridge are sorted by topic and number.
    pub bridges: Vec<BridgeDetails>,
    /// False for a sample from checkpoints, which show neither what holds a partition up nor how old its backlog is.
    pub from_relays: bool,
    /// Whether the conditions describe an earlier generation of the spec.
    pub is_stale: bool,
    /// Whether the conditions are the operator's, and no relay runs or answers to confirm them.
    pub is_unconfirmed: bool,
    /// The bridges in which two relays report the same partition, as happens during a rebalance. Their groups are left
    /// out, because that partition's lag would be counted twice.
    pub handovers: BTreeSet<String>,
    /// The errors of the relays that did not answer.
    pub unanswered: Vec<String>,
}

impl Sample {
    /// A sample with no bridges, and with these errors.
    pub fn unanswered(unanswered: Vec<String>) -> Self {
        Self {
            taken_at: Instant::now(),
            bridges: Vec::new(),
            from_relays: true,
            is_stale: false,
            is_unconfirmed: false,
            handovers: BTreeSet::new(),
            unanswered,
        }
    }

    /// Combines the answers of several relays.
    fn from_answers(answers: Vec<Result<Vec<BridgeDetails>, LookupError>>) -> Self {
        let mut unanswered = Vec::new();
        let mut reports_by_bridge: BTreeMap<String, Vec<BridgeDetails>> = BTreeMap::new();
        for answer in answers {
            match answer {
                Ok(reports) => {
                    for report in reports {
                        reports_by_bridge.entry(report.name.clone()).or_default().push(report);
                    }
                }
                Err(error) => unanswered.push(error.to_string()),
            }
        }
        unanswered.dedup();
        let mut sample = Self::unanswered(unanswered);
        for mut bridge in reports_by_bridge.into_values().map(merge) {
            if sort_and_deduplicate(&mut bridge.partitions) {
                bridge.groups.clear();
                sample.handovers.insert(bridge.name.clone());
            }
            sample.bridges.push(bridge);
        }
        sample
    }
}

impl StatusSource {
    pub async fn choose(args: &BridgeArgs, relays: &[SocketAddr]) -> Result<Self, Failure> {
        if !relays.is_empty() {
            return Ok(Self::Relays { addresses: relays.iter().copied().collect(), bridge: args.name.clone() });
        }
        match &args.name {
            Some(name) if args.files.is_empty() => {
                Ok(Self::Kubernetes { kubernetes: args.kubernetes.connect().await?, bridge: name.clone() })
            }
            _ => Ok(Self::Kafka(args.load_all().await?)),
        }
    }

    pub async fn sample(&self) -> Result<Sample, Failure> {
        match self {
            Self::Kubernetes { kubernetes, bridge: name } => {
                let bridge = kubernetes.bridge(name).await?;
                let answers = kubernetes.relays(&bridge).await?;
                // A relay that the user may not ask says nothing about the bridge.
                let is_unconfirmed = answers.iter().all(|answer| matches!(answer, Err(LookupError::Silent(_))));
                let mut sample = Sample { is_unconfirmed, ..Sample::from_answers(answers) };
                // The conditions come from the operator, and the partitions and groups from the relays.
                let status = bridge.status.unwrap_or_default();
                let reported = sample.bridges.pop().unwrap_or_default();
                sample.is_stale =
                    status.observed_generation.is_some_and(|observed| Some(observed) < bridge.metadata.generation);
                sample.bridges = vec![BridgeDetails { name: name.clone(), status, ..reported }];
                Ok(sample)
            }
            Self::Relays { addresses, bridge: name } => {
                let mut sample = Sample::from_answers(join_all(addresses.iter().copied().map(ask_relay)).await);
                if let Some(name) = name {
                    sample.bridges.retain(|bridge| bridge.name == *name);
                }
                if sample.bridges.is_empty() && sample.unanswered.is_empty() {
                    return Err(Failure::bad_input(
                        "the relay runs no bridge of that name; leave the name out to see all bridges",
                    ));
                }
                Ok(sample)
            }
            Self::Kafka(configs) => {
                let bridges = try_join_all(configs.iter().map(commands::status::read)).await?;
                Ok(Sample { bridges, from_relays: false, ..Sample::unanswered(Vec::new()) })
            }
        }
    }
}

/// Merges several relays' reports of one bridge. The conditions are those of the least healthy relay.
fn merge(mut reports: Vec<BridgeDetails>) -> BridgeDetails {
    reports.sort_by_key(|report| Health::of(&report.status.conditions).map(|health| health.phase));
    let mut merged = reports.pop().unwrap_or_default();
    for mut report in reports {
        report.status.problems.retain(|problem| !merged.status.problems.contains(problem));
        merged.status.problems.extend(report.status.problems);
        merged.partitions.extend(report.partitions);
        merged.groups.extend(report.groups);
    }
    BridgeDetails { groups: GroupReport::sum(merged.groups), ..merged }
}

/// Sorts the reports by topic and partition. Of two reports of one partition, keeps the one with the higher position.
/// Returns whether there were any such duplicates.
fn sort_and_deduplicate(partitions: &mut Vec<PartitionReport>) -> bool {
    let count_before = partitions.len();
    partitions.sort_by(|a, b| (&a.topic, a.partition).cmp(&(&b.topic, b.partition)).then(b.position.cmp(&a.position)));
    partitions.dedup_by(|a, b| (&a.topic, a.partition) == (&b.topic, b.partition));
    partitions.len() < count_before
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The sample of two relays. Each reports one partition at a position, and a group that lags by 5 in that
    /// partition.
    fn sample(relays: [(i32, i64); 2]) -> Sample {
        let answer = |(partition, position)| {
            let partitions = vec![PartitionReport { partition, position: Some(position), ..Default::default() }];
            let groups = vec![GroupReport { lag: 5, ..Default::default() }];
            Ok(vec![BridgeDetails { partitions, groups, ..Default::default() }])
        };
        Sample::from_answers(relays.map(answer).into())
    }

    #[test]
    fn a_group_is_added_up_over_the_relays_but_never_counted_twice() {
        let apart = sample([(1, 7), (0, 9)]);
        let overlapping = sample([(0, 7), (0, 9)]);

        assert_eq!((apart.bridges[0].groups[0].lag, apart.handovers.len()), (10, 0));
        let BridgeDetails { partitions, groups, .. } = &overlapping.bridges[0];
        assert_eq!(Vec::from_iter(partitions.iter().map(|report| report.position)), [Some(9)]);
        assert_eq!((groups.len(), overlapping.handovers.len()), (0, 1));
    }
}
