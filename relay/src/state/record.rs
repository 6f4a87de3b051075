//! Encodes and decodes the state topic's records. No I/O. `docs/internals/state-format.md` describes the formats.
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

/// What a relay gives as its rack in the relays' group, before the number of the newest format that it reads.
const RACK_PREFIX: &str = "kampa-state-format-";
/// The Protocol Buffers tag of field 2047, a `fixed32`, which holds a value's checksum. The field goes first, since a
/// message that is cut short between two fields would still decode.
const CHECKSUM_TAG: [u8; 2] = [0xfd, 0x7f];

/// A version of the state's format. A key begins with that of the oldest format which can hold its record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Format {
    /// A checkpoint holds its groups.
    V1 = 1,
    /// A checkpoint lists the group pages that hold its groups.
    V2 = 2,
}

impl Format {
    /// The rack ID by which a member of the relays' group tells the others that it reads this format and all before it.
    ///
    /// The rack is the only text of a subscription (KIP-881) that librdkafka lets a consumer choose. The member reads no
    /// record, so it has no use for a real one.
    pub fn rack(self) -> String {
        format!("{RACK_PREFIX}{}", self as u32)
    }

    /// The newest format that members with these racks all read. A member with any other rack, or none, reads format 1.
    pub fn common_to(racks: &[Option<String>]) -> Self {
        let newest_read = |rack: &Option<String>| {
            // The relay's identity may follow the format.
            rack.as_ref()?.strip_prefix(RACK_PREFIX)?.split('@').next()?.parse::<u32>().ok()
        };
        match racks.iter().map(newest_read).min() {
            Some(Some(2..)) => Self::V2,
            _ => Self::V1,
        }
    }
}

/// Why a record cannot be used. Such a record must never be taken for the absence of a checkpoint.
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

/// Names a page of an offset map or of groups: the owner that wrote it, and its number among that owner's pages.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Message)]
pub struct PageId {
    #[prost(int64, tag = "1")]
    pub ownership: i64,
    #[prost(uint64, tag = "2")]
    pub number: u64,
}

/// A record's key, which says what its value is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    /// An [`Identity`]. The suffix is random, so that compaction keeps the first when two relays each write one.
    Identity(String),
    /// A [`Claim`]. The suffix is random, so that compaction keeps each claim until it is deleted.
    Claim(String),
    /// A partition's checkpoint. An owner writes slots 0 and 1 in turn.
    Checkpoint { partition: TopicPartition, ownership: Ownership, slot: u8, format: Format },
    /// A sealed page of an offset map.
    Page(PageId),
    /// Some of a partition's groups, in format 2.
    GroupPage(PageId),
    /// A [`StoredCutover`]. It is written once, and a later claim invalidates a late one as it does a checkpoint.
    Cutover { ownership: Ownership, scope: Scope },
}

impl Key {
    pub fn random_suffix() -> String {
        uuid::Uuid::new_v4().simple().to_string()
    }

    pub fn decode(bytes: Option<&[u8]>) -> Result<Self, Unreadable> {
        // Compaction treats `01` and `1` as different keys, so only one spelling of each number is accepted.
        fn number<T: FromStr + ToString>(text: &str) -> Result<T, Unreadable> {
            let number = text.parse().ok().filter(|number: &T| number.to_string() == text && !text.starts_with('-'));
            number.ok_or(Unreadable::Foreign)
        }
        let text = bytes.and_then(|bytes| str::from_utf8(bytes).ok()).ok_or(Unreadable::Foreign)?;
        let parts: Vec<&str> = text.splitn(8, '/').collect();
        let ["kampa", format, parts @ ..] = parts.as_slice() else { return Err(Unreadable::Foreign) };
        match (number(format)?, parts) {
            (1, ["identity", suffix]) => Ok(Self::Identity((*suffix).into())),
            (1, ["claim", suffix]) => Ok(Self::Claim((*suffix).into())),
            (format @ (1 | 2), ["checkpoint", topic, partition, ownership, slot @ ("0" | "1")]) => {
                Ok(Self::Checkpoint {
                    partition: TopicPartition::new(*topic, number(partition)?),
                    ownership: Ownership(number(ownership)?),
                    slot: number(slot)?,
                    format: if format == 1 { Format::V1 } else { Format::V2 },
                })
            }
            (1, ["page", ownership, page]) => {
                Ok(Self::Page(PageId { ownership: number(ownership)?, number: number(page)? }))
            }
            (2, ["groups", ownership, page]) => {
                Ok(Self::GroupPage(PageId { ownership: number(ownership)?, number: number(page)? }))
            }
            (1, ["cutover", ownership, topic]) => Ok(Self::Cutover {
                ownership: Ownership(number(ownership)?),
                scope: (*topic != "*").then(|| (*topic).into()),
            }),
            // A later version may add kinds of record to format 2.
            (format @ 2.., _) => Err(Unreadable::Newer(format)),
            _ => Err(Unreadable::Foreign),
        }
    }

    pub fn format(&self) -> Format {
        match self {
            Self::Checkpoint { format, .. } => *format,
            Self::GroupPage(_) => Format::V2,
            _ => Format::V1,
        }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "kampa/{}/", self.format() as u32)?;
        match self {
            Self::Identity(suffix) => write!(f, "identity/{suffix}"),
            Self::Claim(suffix) => write!(f, "claim/{suffix}"),
            Self::Checkpoint { partition, ownership, slot, .. } => {
                write!(f, "checkpoint/{partition}/{}/{slot}", ownership.0)
            }
            Self::Cutover { ownership, scope } => {
                write!(f, "cutover/{}/{}", ownership.0, scope.as_deref().unwrap_or("*"))
            }
            Self::Page(id) => write!(f, "page/{}/{}", id.ownership, id.number),
            Self::GroupPage(id) => write!(f, "groups/{}/{}", id.ownership, id.number),
        }
    }
}

/// A record to write. One without a value is a tombstone, which deletes its key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    pub key: Key,
    pub value: Option<Bytes>,
}

impl Write {
    /// A record whose value is a message, preceded by its checksum.
    pub fn put(key: Key, value: &impl Message) -> Self {
        let fields = value.encode_to_vec();
        Self { value: Some([&CHECKSUM_TAG[..], &checksum(&key, &fields), &fields].concat().into()), key }
    }

    pub fn delete(key: Key) -> Self {
        Self { key, value: None }
    }
}

/// Verifies the checksum of a value, and decodes it. Older releases wrote no checksum, but never an empty value.
pub fn decode_value<T: Message + Default>(key: &Key, value: &[u8]) -> Result<T, Unreadable> {
    let fields = match value.strip_prefix(&CHECKSUM_TAG).map(<[u8]>::split_first_chunk) {
        None if value.is_empty() => return Err(Unreadable::Damaged("it is empty".into())),
        None => value,
        Some(Some((stored, fields))) if *stored == checksum(key, fields) => fields,
        Some(_) => return Err(Unreadable::Damaged("its checksum does not match".into())),
    };
    Ok(T::decode(fields)?)
}

/// The CRC-32C of the key and the value's other fields. Including the key detects a value under the wrong key.
fn checksum(key: &Key, fields: &[u8]) -> [u8; 4] {
    let mut digest = crc_fast::Digest::new(crc_fast::CrcAlgorithm::Crc32Iscsi);
    digest.update(key.to_string().as_bytes());
    digest.update(fields);
    (digest.finalize() as u32).to_le_bytes()
}

/// A record that was read from the state topic, not yet decoded.
#[derive(Clone, Debug)]
pub struct Entry {
    pub offset: i64,
    pub key: Option<Bytes>,
    pub value: Option<Bytes>,
}

/// Says which bridge a state topic belongs to, and holds the start offsets of `spec.startFrom`.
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
    /// The identity of a bridge between the clusters with these IDs, still without start offsets.
    pub(crate) fn of(config: &BridgeConfig, source_cluster: String, target_cluster: String) -> Self {
        let shards = config.spec.state.shards;
        let group = config.state_group.clone();
        Self { source_cluster, target_cluster, shards, group, starts: Vec::new() }
    }

    pub(crate) fn cluster_ids(&self) -> ClusterIds {
        ClusterIds { source: self.source_cluster.as_str().into(), target: self.target_cluster.as_str().into() }
    }
}

/// The start offsets of some partitions of one source topic. `partitions` and `offsets` are parallel lists.
#[derive(Clone, PartialEq, Eq, Message)]
pub struct StoredStart {
    #[prost(string, tag = "1")]
    pub topic: String,
    /// The topic's ID.
    #[prost(bytes = "vec", tag = "2")]
    pub id: Vec<u8>,
    #[prost(int32, repeated, tag = "3")]
    pub partitions: Vec<i32>,
    #[prost(int64, repeated, tag = "4")]
    pub offsets: Vec<i64>,
}

/// The value of a claim. What counts for fencing is the record's offset, which is the [`Ownership`].
#[derive(Clone, PartialEq, Eq, Message)]
pub struct Claim {
    /// The relay's host name and process ID, for people who read the topic.
    #[prost(string, tag = "1")]
    pub relay: String,
    /// Whether the owner uses transactions, so that its successor knows to abort one that was left open.
    #[prost(bool, tag = "2")]
    pub transactional: bool,
}

/// The value of a cutover.
#[derive(Clone, PartialEq, Eq, Message)]
pub struct StoredCutover {
    /// Whether the mode is `Failover` rather than `Promote`.
    #[prost(bool, tag = "1")]
    pub failover: bool,
    /// When the cutover was recorded, in milliseconds since the epoch.
    #[prost(int64, tag = "2")]
    pub at: i64,
}
