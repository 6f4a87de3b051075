//! What all clients of one [`crate::ClusterConfig`] know of its cluster: its ID, and the latest leader epochs. No I/O.

use std::{
    collections::{BTreeSet, HashMap},
    sync::OnceLock,
    time::{Duration, Instant},
};

use kampa_crds::{Reason, timers};
use parking_lot::{Mutex, MutexGuard};

use crate::{
    error::Error,
    types::{TopicId, TopicIdPartition, TopicPartition},
};

/// A partition that no metadata has named for this long is forgotten.
const RETENTION: Duration = Duration::from_secs(1800);

#[derive(Debug, Default)]
pub(crate) struct KnownCluster {
    id: OnceLock<String>,
    epochs: Mutex<LeaderEpochs>,
}

impl KnownCluster {
    /// Only the first call counts.
    pub fn expect_id(&self, id: &str) {
        self.id.get_or_init(|| id.into());
    }

    pub fn has_id(&self) -> bool {
        self.id.get().is_some()
    }

    /// Fails if `address` has answered as another cluster than the expected one.
    pub fn check_id(&self, address: &str, found: Option<&str>) -> Result<(), Error> {
        match (self.id.get(), found) {
            (Some(expected), Some(found)) if !found.is_empty() && found != expected => {
                let found = found.escape_debug();
                let message = format!(
                    "{address} now leads to cluster {found} instead of {expected}; point it back or, if that is meant, \
                     restart the relays"
                );
                Err(Error::refusal(Reason::ClusterChanged, message))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn epochs(&self) -> MutexGuard<'_, LeaderEpochs> {
        self.epochs.lock()
    }
}

/// How a leader epoch in a broker's metadata compares with the latest that is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Freshness {
    FirstSeen,
    Same,
    Newer,
    Stale,
}

/// The broker whose metadata is being judged.
#[derive(Clone, Copy)]
pub(crate) struct Responder {
    /// `None` if the broker was reached at a bootstrap address, behind which any broker can be.
    pub broker: Option<i32>,
    /// How many brokers its metadata lists.
    pub brokers: usize,
    /// When the metadata came.
    pub at: Instant,
}

/// Each partition's highest leader epoch.
///
/// A broker that is cut off from its controller keeps serving its last metadata, in which it still leads. As in Java's
/// client, metadata with a lower epoch is ignored (KIP-320). But epochs do go back when a cluster is restored from a backup,
/// or a topic without an ID is created again. So a lower epoch is believed once most brokers have given it, and none
/// the higher one for [`timers::STALE_LEADER`].
#[derive(Debug, Default)]
pub(crate) struct LeaderEpochs {
    partitions: HashMap<TopicPartition, Latest>,
    pruned_at: Option<Instant>,
}

#[derive(Debug)]
struct Latest {
    topic: TopicId,
    epoch: i32,
    /// When metadata last named the partition.
    named_at: Instant,
    /// Since when every answer has had a lower epoch, and which brokers gave those.
    lower: Option<(Instant, BTreeSet<i32>)>,
}

impl LeaderEpochs {
    /// Takes note of the epoch of a record that was read from the partition.
    pub fn raise(&mut self, partition: &TopicIdPartition, epoch: i32, now: Instant) {
        let latest = self.partitions.get(&partition.name).filter(|latest| !latest.topic.differs_from(partition.topic));
        if latest.is_none_or(|latest| latest.epoch < epoch) {
            self.partitions
                .insert(partition.name.clone(), Latest { topic: partition.topic, epoch, named_at: now, lower: None });
        }
    }

    /// Compares a leader epoch from metadata with the latest, and records it if it is to be believed.
    pub fn judge(&mut self, partition: TopicIdPartition, epoch: i32, responder: Responder) -> Freshness {
        let now = responder.at;
        let current = Latest { topic: partition.topic, epoch, named_at: now, lower: None };
        let known =
            self.partitions.get_mut(&partition.name).filter(|latest| !latest.topic.differs_from(partition.topic));
        let Some(latest) = known else {
            self.partitions.insert(partition.name, current);
            return Freshness::FirstSeen;
        };
        if epoch < latest.epoch {
            latest.named_at = now;
            let (since, brokers) = latest.lower.get_or_insert((now, BTreeSet::new()));
            brokers.extend(responder.broker);
            let is_majority = 2 * brokers.len() > responder.brokers;
            if !is_majority || now.saturating_duration_since(*since) < timers::STALE_LEADER.period() {
                return Freshness::Stale;
            }
        }
        let freshness = if epoch == latest.epoch { Freshness::Same } else { Freshness::Newer };
        *latest = current;
        freshness
    }

    /// Forgets the partitions that no metadata has named for [`RETENTION`].
    pub fn prune(&mut self, now: Instant) {
        let is_old = |at: Instant| now.saturating_duration_since(at) > RETENTION;
        if self.pruned_at.is_none_or(is_old) {
            self.pruned_at = Some(now);
            self.partitions.retain(|_, latest| !is_old(latest.named_at));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Freshness::*, *};

    fn partition(topic: u128) -> TopicIdPartition {
        TopicIdPartition { name: TopicPartition::new("orders", 0), topic: TopicId(uuid::Uuid::from_u128(topic)) }
    }

    /// Judges answers of a cluster of three, each of a broker, with an epoch, after so many periods.
    fn judge(epochs: &mut LeaderEpochs, answers: &[(i32, i32, u32)]) -> Vec<Freshness> {
        let start = Instant::now();
        let judge = |&(broker, epoch, periods): &(i32, i32, u32)| {
            let at = start + periods * timers::STALE_LEADER.period();
            epochs.judge(partition(1), epoch, Responder { broker: Some(broker), brokers: 3, at })
        };
        answers.iter().map(judge).collect()
    }

    #[test]
    fn one_broker_is_never_believed_at_a_lower_epoch() {
        let answers = [(1, 4, 0), (2, 5, 0), (1, 4, 0), (1, 4, 100), (3, 5, 100)];

        assert_eq!(judge(&mut LeaderEpochs::default(), &answers), [FirstSeen, Newer, Stale, Stale, Same]);
    }

    #[test]
    fn most_brokers_are_believed_at_a_lower_epoch_if_none_contradicts_them_for_a_while() {
        let answers = [(1, 5, 0), (1, 2, 0), (2, 2, 0), (3, 5, 1), (1, 2, 1), (2, 2, 1), (3, 2, 2), (1, 2, 2)];

        let judged = judge(&mut LeaderEpochs::default(), &answers);

        assert_eq!(judged, [FirstSeen, Stale, Stale, Same, Stale, Stale, Newer, Same]);
    }

    #[test]
    fn a_records_epoch_counts_but_not_for_another_topic_of_that_name() {
        let mut epochs = LeaderEpochs::default();
        epochs.raise(&partition(1), 5, Instant::now());
        assert_eq!(judge(&mut epochs, &[(1, 4, 0)]), [Stale]);

        epochs.raise(&partition(2), 9, Instant::now());
        assert_eq!(judge(&mut epochs, &[(1, 0, 0)]), [FirstSeen]);
    }
}
