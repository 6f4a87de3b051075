//! Spreads a periodic check of many topics over several rounds, so that a round of a large bridge costs little. No I/O.

use kampa_pipeline::partitioner::fnv1a;

/// Up to this many topics or partitions are all checked in every round.
const ITEMS_PER_ROUND: usize = 50;

#[derive(Debug)]
pub struct Rotation {
    max_rounds: u32,
    /// Over how many rounds the topics are spread, and which of those the current one is.
    rounds: u32,
    round: u32,
}

impl Rotation {
    /// Each topic gets a turn in any `max_rounds` rounds, as long as their number stays about the same.
    pub fn new(max_rounds: u32) -> Self {
        Self { max_rounds, rounds: 1, round: 0 }
    }

    /// Begins the next round, for this many topics or partitions.
    pub fn advance(&mut self, items: usize) {
        self.rounds = items.div_ceil(ITEMS_PER_ROUND).clamp(1, self.max_rounds as usize) as u32;
        self.round = self.round.wrapping_add(1);
    }

    /// Whether it is this topic's turn in the current round.
    pub fn includes(&self, topic: &str) -> bool {
        fnv1a(topic.as_bytes()) % self.rounds == self.round % self.rounds
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How often each of so many topics gets a turn in twelve rounds, and the most topics in one round.
    fn turns(topics: usize) -> (Vec<usize>, usize) {
        let mut rotation = Rotation::new(12);
        let mut turns = vec![0; topics];
        let mut largest_round = 0;
        for _ in 0..12 {
            rotation.advance(topics);
            let included = (0..topics).filter(|number| rotation.includes(&format!("topic-{number}")));
            largest_round = largest_round.max(included.map(|number| turns[number] += 1).count());
        }
        (turns, largest_round)
    }

    #[test]
    fn a_small_bridge_checks_every_topic_in_every_round() {
        assert_eq!(turns(50), (vec![12; 50], 50));
    }

    #[test]
    fn a_large_bridge_checks_each_topic_once_in_the_most_rounds() {
        let (turns, largest_round) = turns(12_000);
        assert_eq!(turns, vec![1; 12_000]);
        assert!(largest_round < 1200, "{largest_round}");
    }
}
