//! Becoming a shard's owner.

use kampa_kafka::{Code, Error, TopicPartition};

use super::{
    log::{Read, Tail},
    record::{Claim, Entry, Key, Ownership, Write},
    replay::{Replay, ShardState},
    topic,
    write_plan::Deposed,
    writer::StateWriter,
};
use crate::model::{problem::Problem, shard::shard_of};

/// Why a relay is not, or is no longer, a shard's owner.
#[derive(Debug)]
pub enum Disowned {
    /// Another relay has claimed the shard, or the broker has ended its transaction for taking too long.
    Fenced,
    /// The state topic could not be used. The shard must be claimed again.
    Interrupted(Problem),
    /// The whole bridge must stop.
    Fault(Problem),
}

impl Disowned {
    pub fn failed(topic: &str, verb: &str, error: &Error) -> Self {
        match error.code {
            Code::AutoOffsetReset => Self::Fault(topic::lost(topic)),
            _ => Self::Interrupted(topic::unavailable(topic, verb, error)),
        }
    }

    pub fn deposed(topic: &str, shard: i32, deposed: Deposed) -> Self {
        match deposed {
            Deposed::Fenced => Self::Fenced,
            Deposed::Lost => Self::Fault(topic::lost(topic)),
            Deposed::Corrupt(error) => Self::Fault(topic::corrupt(topic, shard, &error)),
        }
    }
}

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

    pub fn handle_entry(&mut self, entry: &Entry) -> Result<(), Deposed> {
        self.end = None;
        self.ledger.apply(entry).map_err(Deposed::Corrupt)
    }

    pub fn handle_end(&mut self, offset: i64) {
        self.end = Some(offset);
    }

    pub fn poll(&self) -> Option<Result<(Ownership, ShardState), Deposed>> {
        // Stopping at the claim would not do: a later owner may have replaced what lies before it.
        let ownership = Ownership(self.claimed_at.filter(|offset| self.end.is_some_and(|end| end > *offset))?);
        Some(match self.ledger.last_claim() == Some(ownership) {
            true => self.ledger.resolve().map(|state| (ownership, state)).map_err(Deposed::Corrupt),
            false => Err(Deposed::Fenced),
        })
    }
}

/// Writes a claim, and reads the shard's state up to the end that follows it. The tail goes on from there.
///
/// With transactions the claim is in one too. A relay that the broker has fenced could otherwise still claim the shard,
/// and so void a checkpoint whose records are committed.
pub async fn claim(writer: &StateWriter<'_>, shards: i32) -> Result<(Ownership, ShardState, Tail), Disowned> {
    let TopicPartition { topic, partition: shard } = writer.partition();
    let deposed = |deposed| Disowned::deposed(topic, *shard, deposed);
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
                Read::Entry(entry) => claimant.handle_entry(&entry).map_err(deposed)?,
                Read::End(offset) => claimant.handle_end(offset),
                Read::Failed(error) => return Err(Disowned::failed(topic, "read", &error)),
            },
        }
        if let Some((ownership, state)) = claimant.poll().transpose().map_err(deposed)? {
            let dead = state.garbage.iter().filter_map(|key| match key {
                Key::Checkpoint { partition, .. } => Some(partition),
                _ => None,
            });
            if let Some(stray) = state.partitions.keys().chain(dead).find(|name| shard_of(name, shards) != *shard) {
                return Err(Disowned::Fault(topic::misplaced(topic, *shard, stray)));
            }
            tracing::debug!(shard, ownership = ownership.0, "claimed the shard");
            return Ok((ownership, state, tail));
        }
    }
}
