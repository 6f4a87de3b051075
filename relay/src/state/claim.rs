//! Becoming a shard's owner.

use kampa_kafka::TopicPartition;

use super::{
    log::{Read, Tail},
    ownership_lost::OwnershipLost,
    record::{Claim, Entry, Key, Ownership, Write},
    replay::{Replay, ShardState},
    writer::StateWriter,
};
use crate::model::shard::shard_of;

/// Decides when a relay that has written a claim is the owner, and of what.
#[derive(Debug, Default)]
pub struct Claimant {
    ledger: Replay,
    claimed_at: Option<i64>,
    /// The log's end, if nothing has been read since.
    end: Option<i64>,
}

impl Claimant {
    pub fn handle_acknowledgement(&mut self, offset: i64) {
        self.claimed_at = Some(offset);
    }

    pub fn handle_entry(&mut self, entry: &Entry) -> Result<(), OwnershipLost> {
        self.end = None;
        self.ledger.apply(entry).map_err(OwnershipLost::Corrupt)
    }

    pub fn handle_end(&mut self, offset: i64) {
        self.end = Some(offset);
    }

    pub fn poll(&self) -> Option<Result<(Ownership, ShardState), OwnershipLost>> {
        // Stopping at the claim would not do: a later owner may have replaced what lies before it.
        let ownership = Ownership(self.claimed_at.filter(|offset| self.end.is_some_and(|end| end > *offset))?);
        Some(match self.ledger.last_claim() == Some(ownership) {
            true => self.ledger.resolve().map(|state| (ownership, state)).map_err(OwnershipLost::Corrupt),
            false => Err(OwnershipLost::Fenced),
        })
    }
}

/// Writes a claim, and reads the shard's state up to the end that follows it. The tail goes on from there.
///
/// With transactions the claim is in one too. A relay that the broker has fenced could otherwise still claim the shard,
/// and so void a checkpoint whose records are committed.
pub async fn claim(writer: &StateWriter<'_>, shards: i32) -> Result<(Ownership, ShardState, Tail), OwnershipLost> {
    let TopicPartition { topic, partition: shard } = writer.partition();
    let relay = format!("{}/{}", std::env::var("HOSTNAME").unwrap_or_default(), std::process::id());
    let mut written = writer.write(vec![Write::put(
        Key::Claim(Key::random_word()),
        &Claim { relay, transactional: writer.transactions().is_some() },
    )]);
    let (mut tail, mut claimant) = (writer.log().tail(*shard), Claimant::default());
    loop {
        tokio::select! {
            offset = &mut written, if claimant.claimed_at.is_none() => match offset {
                Ok(offset) => claimant.handle_acknowledgement(offset.unwrap_or_default()),
                Err(error) => return Err(writer.disown(&error).await),
            },
            read = tail.next() => match read {
                Read::Entry(entry) => claimant.handle_entry(&entry)?,
                Read::End(offset) => claimant.handle_end(offset),
                Read::Failed(error) => return Err(OwnershipLost::from_error(topic, "read", &error)),
            },
        }
        if let Some((ownership, state)) = claimant.poll().transpose()? {
            let dead = state.garbage.iter().filter_map(|key| match key {
                Key::Checkpoint { partition, .. } => Some(partition),
                _ => None,
            });
            if let Some(stray) = state.partitions.keys().chain(dead).find(|name| shard_of(name, shards) != *shard) {
                return Err(OwnershipLost::MisplacedCheckpoint(stray.clone()));
            }
            tracing::debug!(shard, ownership = ownership.0, "claimed the shard");
            return Ok((ownership, state, tail));
        }
    }
}
