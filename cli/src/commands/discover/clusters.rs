//! Groups the workloads and their topics by the Kafka cluster that they use. No I/O.

use std::collections::BTreeSet;

use super::{strimzi::Kafka, workloads::Workload};

/// A Kafka cluster, and what is known to use it.
#[derive(Default)]
pub struct Cluster<'a> {
    /// `None` for a cluster that Strimzi does not manage.
    pub kafka: Option<&'a Kafka<'a>>,
    /// The bootstrap addresses that its workloads use.
    pub addresses: BTreeSet<String>,
    pub topics: BTreeSet<String>,
    pub workloads: Vec<&'a Workload>,
}

pub struct Grouping<'a> {
    pub clusters: Vec<Cluster<'a>>,
    /// The workloads whose cluster could not be determined.
    pub unassigned: Vec<&'a Workload>,
}

impl Cluster<'_> {
    /// Whether `address` leads to this cluster, for a client in `namespace`.
    fn has_address(&self, address: &str, namespace: &str) -> bool {
        match self.kafka {
            Some(kafka) => kafka.has_address(address, namespace),
            None => self.addresses.contains(address),
        }
    }

    fn is_used(&self) -> bool {
        !self.topics.is_empty() || !self.workloads.is_empty()
    }
}

pub fn group<'a>(kafkas: &'a [Kafka<'a>], workloads: &'a [Workload]) -> Grouping<'a> {
    let of_kafka =
        |kafka: &'a Kafka<'a>| Cluster { kafka: Some(kafka), topics: kafka.topics.clone(), ..Cluster::default() };
    let mut clusters = Vec::from_iter(kafkas.iter().map(of_kafka));
    let mut without_address = Vec::new();
    for workload in workloads {
        if workload.addresses.is_empty() {
            without_address.push(workload);
        } else {
            assign_by_address(workload, &mut clusters);
        }
    }
    if clusters.is_empty() && !without_address.is_empty() {
        clusters.push(Cluster::default());
    }
    let mut unassigned = Vec::new();
    for workload in without_address {
        if let Some(cluster) = only_candidate(workload, &mut clusters) {
            cluster.topics.extend(workload.topics.clone());
            cluster.workloads.push(workload);
        } else {
            unassigned.push(workload);
        }
    }
    // An unused cluster beside a used one is probably the target of the migration, and needs no draft.
    if clusters.iter().any(Cluster::is_used) {
        clusters.retain(Cluster::is_used);
    }
    Grouping { clusters, unassigned }
}

/// Adds the workload to the cluster of each of its bootstrap lists. A list that matches no cluster starts a new one.
fn assign_by_address<'a>(workload: &'a Workload, clusters: &mut Vec<Cluster<'a>>) {
    let mut used = BTreeSet::new();
    for list in &workload.addresses {
        let matches =
            |cluster: &Cluster<'_>| list.iter().any(|address| cluster.has_address(address, &workload.namespace));
        let index = clusters.iter().position(matches).unwrap_or_else(|| {
            clusters.push(Cluster::default());
            clusters.len() - 1
        });
        clusters[index].addresses.extend(list.clone());
        used.insert(index);
    }
    for &index in &used {
        // If a workload uses two clusters, nothing shows which of its topics is on which.
        if used.len() == 1 {
            clusters[index].topics.extend(workload.topics.clone());
        }
        clusters[index].workloads.push(workload);
    }
}

/// The cluster of a workload without an address: the only cluster, or the only one that has any of its topics.
fn only_candidate<'c, 'a>(workload: &Workload, clusters: &'c mut [Cluster<'a>]) -> Option<&'c mut Cluster<'a>> {
    if clusters.len() == 1 {
        return clusters.first_mut();
    }
    let mut candidates = clusters.iter_mut().filter(|cluster| !cluster.topics.is_disjoint(&workload.topics));
    let first = candidates.next()?;
    candidates.next().is_none().then_some(first)
}
