//! Decides what a bridge copies when it selects more topics or partitions than it may.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::{Reason, limits};
use kampa_kafka::TopicPartition;

use crate::model::{problem::Problem, topology::Topology};

/// The refusal, if `found` is past a limit.
pub fn of(found: &Topology) -> Option<Problem> {
    let partitions = found.topics.values().map(|topic| topic.numbers().count()).sum();
    let counts = [(found.topics.len(), limits::TOPICS, "topics"), (partitions, limits::PARTITIONS, "partitions")];
    let (count, limit, what) = counts.into_iter().find(|(count, limit, _)| count > limit)?;
    let message = format!(
        "spec.topics selects {count} {what}, and a bridge copies at most {limit}, so it goes on only with those that it \
         had begun; exclude some, and give them a bridge of their own"
    );
    Some(Problem::held(Reason::LimitExceeded, message))
}

/// Cuts `found` down to the partitions that were `begun`. A choice among the others could differ from relay to relay.
pub fn keep(found: &mut Topology, begun: impl Iterator<Item = TopicPartition>) {
    let mut counts: BTreeMap<Arc<str>, i32> = BTreeMap::new();
    for TopicPartition { topic, partition } in begun {
        let count = counts.entry(topic).or_default();
        *count = partition.saturating_add(1).max(*count);
    }
    found.topics.retain(|name, topic| {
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
        assert_eq!(of(&topology(vec![limits::PARTITIONS / limits::TOPICS; limits::TOPICS])), None);
        let refusal = |found| of(&found).unwrap().message;
        assert!(
            refusal(topology(vec![1; limits::TOPICS + 1])).contains("50001 topics, and a bridge copies at most 50000")
        );
        assert!(refusal(topology([limits::PARTITIONS, 1])).contains("100001 partitions"));
    }

    #[test]
    fn past_the_limit_all_that_was_begun_goes_on_and_nothing_else_begins() {
        let mut found = topology([3, limits::PARTITIONS, 5]);
        keep(&mut found, topology([3, 2]).partitions().chain([TopicPartition::new("deleted", 0)]));
        assert_eq!(found, topology([3, 2]));
    }
}
