//! Makes a relay a shard's owner. [`Claimant`] decides without I/O, and [`claim`] drives it over the state topic.

use kampa_kafka::TopicPartition;

use super::{
    log::{Read, Tail},
    ownership_lost::OwnershipLost,
    record::{Claim, Entry, Key, Ownership, Write},
    replay::{Replay, ShardState},
    writer::StateWriter,
};
use crate::model::shard::shard_of;

/// Decides when a relay that has written a claim is the shard's owner, and which state it inherits.
#[derive(Debug, Default)]
pub struct Claimant {
    replay: Replay,
    /// The claim's offset, once the target has acknowledged it.
    claimed_at: Option<i64>,
    /// The log's end offset, if no record has been read since the end was reached.
    end: Option<i64>,
}

impl Claimant {
    /// Takes the offset at which the target has written the claim.
    pub fn handle_acknowledgement(&mut self, offset: i64) {
        self.claimed_at = Some(offset);
    }

    /// Takes the next record of the shard's partition.
    pub fn handle_entry(&mut self, entry: &Entry) -> Result<(), OwnershipLost> {
        self.end = None;
        self.replay.apply(entry).map_err(OwnershipLost::Corrupt)
    }

    /// Notes that the partition has been read to its end, which is at `offset`.
    pub fn handle_end(&mut self, offset: i64) {
        self.end = Some(offset);
    }

    /// The outcome of the claim. There is none until the log has been read to an end that lies after the claim.
    pub fn poll(&self) -> Option<Result<(Ownership, ShardState), OwnershipLost>> {
        let claimed_at = self.claimed_at?;
        // Reading only up to the claim would not do: a later owner may have replaced the records before it.
        if self.end? <= claimed_at {
            return None;
        }
        let ownership = Ownership(claimed_at);
        if self.replay.last_claim() != Some(ownership) {
            return Some(Err(OwnershipLost::Fenced));
        }
        Some(self.replay.resolve().map(|state| (ownership, state)).map_err(OwnershipLost::Corrupt))
    }
}

/// Writes a claim, and reads the shard's state up to the end that follows it. The returned reader goes on from there.
///
/// With `ExactlyOnce` the claim is written in a transaction too. A relay that the broker has fenced could otherwise
/// still claim the shard, and so invalidate a checkpoint whose records are committed.
pub async fn claim(writer: &StateWriter<'_>, shards: i32) -> Result<(Ownership, ShardState, Tail), OwnershipLost> {
    let TopicPartition { topic, partition: shard } = writer.partition();
    let relay = format!("{}/{}", std::env::var("HOSTNAME").unwrap_or_default(), std::process::id());
    let claim = Claim { relay, transactional: writer.transactions().is_some() };
    let mut written = writer.write(vec![Write::put(Key::Claim(Key::random_suffix()), &claim)]);
    let mut tail = writer.log().tail(*shard);
    let mut claimant = Claimant::default();
    loop {
        tokio::select! {
            offset = &mut written, if claimant.claimed_at.is_none() => match offset {
                Ok(offset) => claimant.handle_acknowledgement(offset.unwrap_or_default()),
                Err(error) => return Err(writer.classify_failure(&error).await),
            },
            read = tail.next() => match read {
                Read::Entry(entry) => claimant.handle_entry(&entry)?,
                Read::End(offset) => claimant.handle_end(offset),
                Read::Failed(error) => return Err(OwnershipLost::from_error(topic, "read", &error)),
            },
        }
        if let Some((ownership, state)) = claimant.poll().transpose()? {
            let superseded = state.garbage.iter().filter_map(|key| match key {
                Key::Checkpoint { partition, .. } => Some(partition),
                _ => None,
            });
            let mut partitions = state.partitions.keys().chain(superseded);
            if let Some(misplaced) = partitions.find(|name| shard_of(name, shards) != *shard) {
                return Err(OwnershipLost::MisplacedCheckpoint(misplaced.clone()));
            }
            tracing::debug!(shard, ownership = ownership.0, "claimed the shard");
            return Ok((ownership, state, tail));
        }
    }
}
