//! The state topic's records, format 1. `docs/state-format.md` describes it.
//!
//! A key is text, so that a console consumer shows what a record is. A value is a Protocol Buffers message. A new
//! optional field needs no new format, unless a reader that ignored it would go wrong.

use std::{fmt, str::FromStr};

use bytes::Bytes;
use kampa_kafka::TopicPartition;
use prost::Message;

use crate::{
    config::BridgeConfig,
    model::{cutovers::Scope, offset_map::Malformed, side::ClusterIds},
};

const FORMAT: u32 = 1;
/// Begins field 2047, a `fixed32`, which holds a message's checksum. It goes first, since a message that is cut short
/// between two fields is still a message.
const CHECKSUM_TAG: [u8; 2] = [0xfd, 0x7f];

/// Why a record cannot be used. It must never be taken for the absence of a checkpoint.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("it was not written by Kampa; give the bridge a spec.state.topic of its own")]
    Foreign,
    #[error("it has format {0}, from a newer Kampa; run that version or a later one")]
    Newer(u32),
    #[error("it is damaged ({0}); delete the state topic to copy everything again")]
    Damaged(String),
}

impl From<prost::DecodeError> for Unreadable {
    fn from(error: prost::DecodeError) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl From<Malformed> for Unreadable {
    fn from(error: Malformed) -> Self {
        Self::Damaged(error.to_string())
    }
}

/// The offset of the claim that made a relay a shard's owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ownership(pub i64);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Message)]
pub struct PageId {
    #[prost(int64, tag = "1")]
    pub ownership: i64,
    #[prost(uint64, tag = "2")]
    pub number: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    /// With a random word, so that compaction keeps the first of two.
    Identity(String),
    /// With a random word, so that compaction keeps each until it is deleted.
    Claim(String),
    /// An owner writes its two slots in turn.
    Checkpoint {
        partition: TopicPartition,
        ownership: Ownership,
        slot: u8,
    },
    Page(PageId),
    /// Written once, and fenced as a checkpoint is.
    Cutover {
        ownership: Ownership,
        scope: Scope,
    },
}

impl Key {
    pub fn random_word() -> String {
        uuid::Uuid::new_v4().simple().to_string()
    }

    pub fn decode(bytes: Option<&[u8]>) -> Result<Self, Unreadable> {
        // Compaction takes `01` for another key than `1`, so each number has one spelling.
        fn number<T: FromStr + ToString>(text: &str) -> Result<T, Unreadable> {
            let number = text.parse().ok().filter(|number: &T| number.to_string() == text && !text.starts_with('-'));
            number.ok_or(Unreadable::Foreign)
        }
        let text = bytes.and_then(|bytes| str::from_utf8(bytes).ok()).ok_or(Unreadable::Foreign)?;
        let words: Vec<&str> = text.splitn(8, '/').collect();
        let ["kampa", format, words @ ..] = words.as_slice() else { return Err(Unreadable::Foreign) };
        match (number(format)?, words) {
            (FORMAT, ["identity", word]) => Ok(Self::Identity((*word).into())),
            (FORMAT, ["claim", word]) => Ok(Self::Claim((*word).into())),
            (FORMAT, ["checkpoint", topic, partition, ownership, slot @ ("0" | "1")]) => Ok(Self::Checkpoint {
                partition: TopicPartition::new(*topic, number(partition)?),
                ownership: Ownership(number(ownership)?),
                slot: number(slot)?,
            }),
            (FORMAT, ["page", ownership, page]) => {
                Ok(Self::Page(PageId { ownership: number(ownership)?, number: number(page)? }))
            }
            (FORMAT, ["cutover", ownership, topic]) => Ok(Self::Cutover {
                ownership: Ownership(number(ownership)?),
                scope: (*topic != "*").then(|| (*topic).into()),
            }),
            (format, _) if format > FORMAT => Err(Unreadable::Newer(format)),
            _ => Err(Unreadable::Foreign),
        }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "kampa/{FORMAT}/")?;
        match self {
            Self::Identity(word) => write!(f, "identity/{word}"),
            Self::Claim(word) => write!(f, "claim/{word}"),
            Self::Checkpoint { partition, ownership, slot } => {
                write!(f, "checkpoint/{partition}/{}/{slot}", ownership.0)
            }
            Self::Cutover { ownership, scope } => {
                write!(f, "cutover/{}/{}", ownership.0, scope.as_deref().unwrap_or("*"))
            }
            Self::Page(id) => write!(f, "page/{}/{}", id.ownership, id.number),
        }
    }
}

/// A record to write. One without a value deletes its key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    pub key: Key,
    pub value: Option<Bytes>,
}

impl Write {
    pub fn put(key: Key, value: &impl Message) -> Self {
        let fields = value.encode_to_vec();
        Self { value: Some([&CHECKSUM_TAG[..], &checksum(&key, &fields), &fields].concat().into()), key }
    }

    pub fn delete(key: Key) -> Self {
        Self { key, value: None }
    }
}

/// Reads the value of `key`. Older releases wrote no checksum, but never an empty value.
pub fn message<T: Message + Default>(key: &Key, value: &[u8]) -> Result<T, Unreadable> {
    let fields = match value.strip_prefix(&CHECKSUM_TAG).map(<[u8]>::split_first_chunk) {
        None if value.is_empty() => return Err(Unreadable::Damaged("it is empty".into())),
        None => value,
        Some(Some((stored, fields))) if *stored == checksum(key, fields) => fields,
        Some(_) => return Err(Unreadable::Damaged("its checksum does not match".into())),
    };
    Ok(T::decode(fields)?)
}

fn checksum(key: &Key, fields: &[u8]) -> [u8; 4] {
    let mut digest = crc_fast::Digest::new(crc_fast::CrcAlgorithm::Crc32Iscsi);
    digest.update(key.to_string().as_bytes());
    digest.update(fields);
    (digest.finalize() as u32).to_le_bytes()
}

/// A record that was read.
#[derive(Clone, Debug)]
pub struct Entry {
    pub offset: i64,
    pub key: Option<Bytes>,
    pub value: Option<Bytes>,
}

/// Whose state a topic holds.
#[derive(Clone, PartialEq, Eq, Message)]
pub struct Identity {
    #[prost(string, tag = "1")]
    pub source_cluster: String,
    #[prost(string, tag = "2")]
    pub target_cluster: String,
    #[prost(int32, tag = "3")]
    pub shards: i32,
    #[prost(string, tag = "4")]
    pub group: String,
    #[prost(message, repeated, tag = "5")]
    pub starts: Vec<StoredStart>,
}

impl Identity {
    /// That of a bridge between the clusters with these IDs, before its starts are fixed.
    pub(crate) fn of(config: &BridgeConfig, source_cluster: String, target_cluster: String) -> Self {
        let (shards, group) = (config.spec.state.shards, config.state_group.clone());
        Self { source_cluster, target_cluster, shards, group, starts: Vec::new() }
    }

    pub(crate) fn cluster_ids(&self) -> ClusterIds {
        ClusterIds { source: self.source_cluster.as_str().into(), target: self.target_cluster.as_str().into() }
    }
}

/// Where some partitions of one source topic start.
#[derive(Clone, PartialEq, Eq, Message)]
pub struct StoredStart {
    #[prost(string, tag = "1")]
    pub topic: String,
    #[prost(bytes = "vec", tag = "2")]
    pub id: Vec<u8>,
    #[prost(int32, repeated, tag = "3")]
    pub partitions: Vec<i32>,
    #[prost(int64, repeated, tag = "4")]
    pub offsets: Vec<i64>,
}

/// A claim's offset is the ownership. The relay's name is for people.
#[derive(Clone, PartialEq, Eq, Message)]
pub struct Claim {
    #[prost(string, tag = "1")]
    pub relay: String,
    #[prost(bool, tag = "2")]
    pub transactional: bool,
}

#[derive(Clone, PartialEq, Eq, Message)]
pub struct StoredCutover {
    #[prost(bool, tag = "1")]
    pub failover: bool,
    /// In milliseconds since the epoch.
    #[prost(int64, tag = "2")]
    pub at: i64,
}
