//! The fixed periods that the relay and the operator wait before they report a fault or take their next step.
//!
//! The timers are in one place so that a test which has to wait for one can shorten them all by the same factor, which
//! keeps their order. A release build always has the values below. Request timeouts and the operator's Lease are not
//! here, because a busy test machine would miss them if they were shorter. No I/O.

use std::{num::NonZeroU32, sync::OnceLock, time::Duration};

/// The variable from which a debug build of `kampa` takes the argument of [`divide_all_by`].
pub const DIVISOR_VARIABLE: &str = "KAMPA_TEST_TIMER_DIVISOR";

/// How long a cluster may fail to respond before the status reports it as unreachable. One request may go to a broker
/// that is being restarted, so this leaves time for the next request.
pub const CLUSTER_SILENCE: Timer = Timer::seconds(10);
/// How long a partition may go without a response before the status reports it as unavailable, and its lag as unknown.
pub const PARTITION_SILENCE: Timer = Timer::seconds(15);
/// How long most brokers must report a lower leader epoch than was seen before, until the relay accepts the lower
/// epoch.
pub const STALE_LEADER: Timer = Timer::seconds(15);
/// How long an HTTP client may take to send its next request, or to read more of a response.
pub const HTTP_IDLE: Timer = Timer::seconds(15);
/// The partitions of a large backlog are fetched in turns. After this long, one partition that flows is therefore
/// enough for the bridge to be Ready.
pub const WARM_UP: Timer = Timer::seconds(10);

/// The first backoff before a held partition is retried, unless `spec.tuning.retry` sets it.
pub const FIRST_PARTITION_RETRY: Timer = Timer::seconds(1);
/// The longest backoff before a held partition is retried, unless `spec.tuning.retry` sets it.
pub const LONGEST_PARTITION_RETRY: Timer = Timer::seconds(30);
/// How long to wait before a deleted target topic is created again, so that every relay has time to drop the batches
/// that it had queued for the topic.
pub const TARGET_TOPIC_RECREATION: Timer = Timer::seconds(5);
/// How often a relay checks that its state topic still exists and is compacted. The relay stops if three checks in a
/// row do not find the topic.
pub const STATE_TOPIC_CHECK: Timer = Timer::seconds(2);
/// How long a Failover tries to complete a last round of group sync before it continues without one.
pub const FAILOVER_GROUP_SYNC: Timer = Timer::seconds(10);

/// Copying pauses while a checkpoint takes longer than this, because a crash would duplicate every record that no
/// checkpoint covers.
pub const SLOW_CHECKPOINT: Timer = Timer::seconds(10);
/// A shard is released in three stages, which together fit in Kubernetes' grace period of 30 s. After this long, the
/// relay discards the records that it has not sent yet.
pub const RELEASE_ABANDON: Timer = Timer::seconds(5);
/// The second stage of a release: the relay writes a checkpoint without waiting for the writes that are still in
/// flight.
pub const RELEASE_CHECKPOINT: Timer = Timer::seconds(14);
/// The last stage of a release: the relay gives up waiting for the target.
pub const RELEASE_GIVE_UP: Timer = Timer::seconds(20);

/// How often the operator probes a KafkaCluster.
pub const CLUSTER_PROBE: Timer = Timer::seconds(10);
/// How long the operator caches a KafkaCluster's Secrets and Strimzi resources before it reads them again.
pub const REFERENCE_CACHE: Timer = Timer::seconds(5);
/// How often the operator asks the relays of a Ready bridge for their status.
pub const READY_BRIDGE_POLL: Timer = Timer::seconds(3);
/// How often the operator asks the relays of a bridge that is not Ready for their status.
pub const UNREADY_BRIDGE_POLL: Timer = Timer::seconds(1);
/// How long a ready relay pod may fail to answer the operator before the status reports it as unreachable. A relay that
/// has just been told to stop no longer answers, and the operator may learn of that a moment later.
pub const RELAY_SILENCE: Timer = Timer::seconds(6);
/// For how long after a pod has come or gone a shard without an owner counts as part of that rollout or scale change.
pub const SHARD_HANDOVER: Timer = Timer::seconds(45);

static DIVISOR: OnceLock<NonZeroU32> = OnceLock::new();

/// Shortens every timer of this process. Only the first call has an effect.
pub fn divide_all_by(divisor: NonZeroU32) {
    DIVISOR.get_or_init(|| divisor);
}

/// A fixed period that tests can shorten with [`divide_all_by`].
#[derive(Clone, Copy, Debug)]
pub struct Timer(Duration);

impl Timer {
    const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }

    pub fn period(self) -> Duration {
        DIVISOR.get().map_or(self.0, |divisor| self.0 / divisor.get())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shard_is_released_in_stages_that_end_within_the_pods_grace_period() {
        let stages = [RELEASE_ABANDON, RELEASE_CHECKPOINT, RELEASE_GIVE_UP].map(Timer::period);
        assert!(stages.is_sorted() && stages[2] < Duration::from_secs(30), "{stages:?}");
    }
}
