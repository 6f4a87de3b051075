//! Decides what a bridge copies when it selects more topics or partitions than the limits allow. It does no I/O.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::{Reason, limits};
use kampa_kafka::TopicPartition;

use crate::model::{problem::Problem, topology::Topology};

/// The problem to report, if the topology has too many topics or partitions.
pub fn exceeded(topology: &Topology) -> Option<Problem> {
    let topics = topology.topics.len();
    let partitions = topology.topics.values().map(|topic| topic.copied_partitions().count()).sum();
    check(topics, limits::TOPICS, "topics").or_else(|| check(partitions, limits::PARTITIONS, "partitions"))
}

fn check(count: usize, limit: usize, noun: &str) -> Option<Problem> {
    if count <= limit {
        return None;
    }
    let message = format!(
        "spec.topics selects {count} {noun}, and a bridge copies at most {limit}, so it continues only with those \
         that it had already started; exclude some, and give them a bridge of their own"
    );
    Some(Problem::held(Reason::LimitExceeded, message))
}

/// Cuts the topology down to the `started` partitions. No others are added up to the limit, since the relays might each
/// choose different ones.
pub fn keep_started(topology: &mut Topology, started: impl Iterator<Item = TopicPartition>) {
    let mut counts: BTreeMap<Arc<str>, i32> = BTreeMap::new();
    for TopicPartition { topic, partition } in started {
        let count = counts.entry(topic).or_default();
        *count = partition.saturating_add(1).max(*count);
    }
    topology.topics.retain(|name, topic| {
        topic.partitions = topic.partitions.min(counts.get(name).copied().unwrap_or(0));
        topic.partitions > 0
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::topology::Topic;

    fn topology(counts: impl IntoIterator<Item = usize>) -> Topology {
        let topic = |count| Topic { partitions: count as i32, ..Topic::default() };
        let topics = counts.into_iter().enumerate().map(|(index, count)| (format!("t{index}").into(), topic(count)));
        Topology { topics: topics.collect(), ..Topology::default() }
    }

    #[test]
    fn one_topic_or_partition_past_the_limit_is_refused_with_both_numbers() {
        assert_eq!(exceeded(&topology(vec![limits::PARTITIONS / limits::TOPICS; limits::TOPICS])), None);
        let refusal = |selected| exceeded(&selected).unwrap().message;
        assert!(
            refusal(topology(vec![1; limits::TOPICS + 1])).contains("50001 topics, and a bridge copies at most 50000")
        );
        assert!(refusal(topology([limits::PARTITIONS, 1])).contains("100001 partitions"));
    }

    #[test]
    fn past_the_limit_started_partitions_continue_and_no_others_start() {
        let mut selected = topology([3, limits::PARTITIONS, 5]);
        keep_started(&mut selected, topology([3, 2]).partitions().chain([TopicPartition::new("deleted", 0)]));
        assert_eq!(selected, topology([3, 2]));
    }
}
