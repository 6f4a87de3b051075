//! Batches, settings and metadata for the engine's unit tests and for the simulation.

mod session_cache;

use std::{
    ops::{ControlFlow, Range},
    time::Duration,
};

use bytes::Bytes;
use kampa_kafka::{
    Error, TopicId, TopicIdPartition, TopicPartition,
    batch::{Batch, Builder, Codec, Codecs, ProducerId, Record, body},
    wire::{Backoff, Leader},
};

pub use session_cache::{AcceptedFetch, SessionCache};

use super::{request::Leaders, settings::EngineSettings};
use crate::{config::BridgeConfig, model::side::ClusterIds};

/// The leader epoch of every batch that is made here.
pub const LEADER_EPOCH: i32 = 5;
pub const LEADER: Leader = Leader { broker: 1, epoch: LEADER_EPOCH };
pub const NO_BACKOFF: Backoff = Backoff { first: Duration::ZERO, longest: Duration::ZERO };

/// Where some fields are in a record batch's header.
const BASE_OFFSET_AT: usize = 0;
const LEADER_EPOCH_AT: usize = 12;
const CRC_AT: usize = 17;
const ATTRIBUTES_AT: usize = 21;
/// The attribute of a control batch, in the attributes' second byte.
const CONTROL: u8 = 1 << 5;

/// Metadata in which one broker leads every partition.
pub struct OneLeader(pub Leader);

impl Leaders for OneLeader {
    fn leader(&self, _: &TopicIdPartition) -> Result<Leader, Error> {
        Ok(self.0)
    }

    fn is_stale(&self) -> bool {
        false
    }
}

pub fn orders(partition: i32) -> TopicIdPartition {
    TopicIdPartition { name: TopicPartition::new("orders", partition), topic: TopicId::default() }
}

pub fn settings(config: &BridgeConfig) -> EngineSettings {
    EngineSettings::new(config, ClusterIds { source: "source".into(), target: "target".into() }).unwrap()
}

/// A batch as a broker stores it at these offsets. Each record's value begins with its offset, and has `padding` more bytes.
pub fn source_batch(offsets: Range<i64>, codec: Codec, padding: usize) -> Bytes {
    let mut builder = Builder::default();
    for offset in offsets.clone() {
        let value = [&offset.to_be_bytes()[..], &vec![0; padding]].concat();
        builder.push(Record { offset: 0, timestamp: 1, body: &body(None, Some(&value)) });
    }
    stored_at(offsets.start, builder.finish(codec).to_bytes().into())
}

/// A transaction's commit marker.
pub fn marker(offset: i64) -> Bytes {
    let mut builder = Builder::default();
    builder.push(Record { offset: 0, timestamp: 1, body: &body(Some(&[0, 0, 0, 1]), Some(&[0; 6])) });
    let mut batch = builder.finish(Codec::None);
    batch.stamp_in_transaction(ProducerId { id: 77, epoch: 0 }, -1);
    let mut bytes: Vec<u8> = batch.to_bytes().into();
    bytes[ATTRIBUTES_AT + 1] |= CONTROL;
    let crc = crc_fast::checksum(crc_fast::CrcAlgorithm::Crc32Iscsi, &bytes[ATTRIBUTES_AT..]) as u32;
    bytes[CRC_AT..][..4].copy_from_slice(&crc.to_be_bytes());
    stored_at(offset, bytes)
}

/// The CRC covers neither of the two fields that a broker fills in.
pub fn stored_at(base_offset: i64, mut batch: Vec<u8>) -> Bytes {
    batch[BASE_OFFSET_AT..][..8].copy_from_slice(&base_offset.to_be_bytes());
    batch[LEADER_EPOCH_AT..][..4].copy_from_slice(&LEADER_EPOCH.to_be_bytes());
    batch.into()
}

/// Checks a batch's CRC, as a broker does.
pub fn parse(mut bytes: Bytes) -> Batch {
    Batch::take(&mut bytes).unwrap().unwrap()
}

/// The source offsets that a batch's records were made with by [`source_batch`].
pub fn source_offsets(batch: &Batch) -> Vec<i64> {
    let mut offsets = Vec::new();
    let read = batch.read(&mut Codecs::default(), 1 << 20, |record| {
        let value = kampa_kafka::batch::Message::of(record).unwrap().value.unwrap();
        offsets.push(i64::from_be_bytes(*value.first_chunk().unwrap()));
        ControlFlow::Continue(())
    });
    assert_eq!(read, Ok(ControlFlow::Continue(())));
    offsets
}

/// The producer and the base sequence in a batch's header.
pub fn producer_and_sequence(batch: &Batch) -> (ProducerId, i32) {
    batch.producer_and_sequence().expect("the producer is idempotent")
}
