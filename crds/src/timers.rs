//! The fixed periods that the relay and the operator wait before they report a fault or take their next step.
//!
//! They are in one place so that a test which has to wait one out can shorten them all alike, which keeps their order. A
//! release build always has the values below. Timeouts of requests, and the operator's Lease, are not here: a busy test
//! machine would miss them if they were shorter.

use std::{num::NonZeroU32, sync::OnceLock, time::Duration};

/// The variable from which a debug build of `kampa` takes the argument of [`divide_all_by`].
pub const DIVISOR_VARIABLE: &str = "KAMPA_TEST_TIMER_DIVISOR";

/// How long a cluster may fail to answer before status calls it unreachable. One request may go to a broker that is being
/// restarted, so this leaves time for the next.
pub const CLUSTER_SILENCE: Timer = Timer::seconds(10);
/// How long a partition may be silent before status calls it unavailable, and its lag unknown.
pub const PARTITION_SILENCE: Timer = Timer::seconds(15);
/// How long most brokers must give a lower leader epoch than was seen before, until that is believed.
pub const STALE_LEADER: Timer = Timer::seconds(15);
/// How long an HTTP client may take to send its next request, or to take more of an answer.
pub const HTTP_IDLE: Timer = Timer::seconds(15);
/// A backlog of many partitions is fetched in turns, so after this long one that flows is enough to be Ready.
pub const WARM_UP: Timer = Timer::seconds(10);

/// The first and the longest wait before a held partition is tried again, unless `spec.tuning.retry` sets them.
pub const FIRST_PARTITION_RETRY: Timer = Timer::seconds(1);
pub const LONGEST_PARTITION_RETRY: Timer = Timer::seconds(30);
/// A deleted target topic is created again only when every relay has had time to drop what it had queued for it.
pub const TARGET_TOPIC_RECREATION: Timer = Timer::seconds(5);
/// How often a relay checks that its state topic still exists and is compacted. Three misses in a row stop it.
pub const STATE_TOPIC_CHECK: Timer = Timer::seconds(2);
/// How long a Failover tries a last round of group sync before it goes on without one.
pub const FAILOVER_GROUP_SYNC: Timer = Timer::seconds(10);

/// Copying pauses while a checkpoint takes longer than this, since a crash would repeat all that it does not cover.
pub const SLOW_CHECKPOINT: Timer = Timer::seconds(10);
/// The stages of releasing a shard, which fit Kubernetes' grace period of 30 s: take back what is unsent, checkpoint
/// without waiting for the rest, and give up.
pub const RELEASE_PURGE: Timer = Timer::seconds(5);
pub const RELEASE_CHECKPOINT: Timer = Timer::seconds(14);
pub const RELEASE_GIVE_UP: Timer = Timer::seconds(20);

/// How often the operator probes a KafkaCluster.
pub const CLUSTER_PROBE: Timer = Timer::seconds(10);
/// For how long the operator does not read a KafkaCluster's Secrets and Strimzi resources again.
pub const REFERENCE_CACHE: Timer = Timer::seconds(5);
/// How often the operator asks a bridge's relays for their status, while the bridge is Ready and while it is not.
pub const READY_BRIDGE_POLL: Timer = Timer::seconds(3);
pub const UNREADY_BRIDGE_POLL: Timer = Timer::seconds(1);

static DIVISOR: OnceLock<NonZeroU32> = OnceLock::new();

/// Shortens every timer of this process. Only the first call counts.
pub fn divide_all_by(divisor: NonZeroU32) {
    DIVISOR.get_or_init(|| divisor);
}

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
        let stages = [RELEASE_PURGE, RELEASE_CHECKPOINT, RELEASE_GIVE_UP].map(Timer::period);
        assert!(stages.is_sorted() && stages[2] < Duration::from_secs(30), "{stages:?}");
    }
}
