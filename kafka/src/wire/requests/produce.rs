//! Produce, with an encoder of its own that does not copy the batches.

use bytes::{BufMut, Bytes, BytesMut};
use kafka_protocol::messages::{ProduceRequest, TopicName, produce_response::PartitionProduceResponse};
use kampa_crds::bridge::Acks;
use uuid::Uuid;

use super::entries::{PartitionEntries, by_topic, check, newest_version_for};
use crate::{
    batch::Batch,
    error::{Code, Error},
    types::TopicIdPartition,
    wire::{Answered, Brokers, ConnectionRole, versions_of},
};

/// Before this version, of Kafka 2.4, a record that breaks a topic's rule gets CORRUPT_MESSAGE and not INVALID_RECORD
/// (KIP-467). That is so for a record without a key in a compacted topic.
const FIRST_WITH_INVALID_RECORD: i16 = 8;
/// The first version in the flexible encoding (KIP-482).
const FIRST_FLEXIBLE: i16 = 9;
/// Later versions are for the second version of the transaction protocol (KIP-890).
const NEWEST_IN_TRANSACTIONS: i16 = 10;
const FIRST_WITH_TOPIC_IDS: i16 = 13;

/// A Produce request. kafka-protocol would copy each batch into one buffer; here each payload is a part of its own.
struct Produce {
    transaction: Option<String>,
    acks: i16,
    timeout_ms: i32,
    topics: Vec<Topic>,
}

struct Topic {
    name: TopicName,
    id: Uuid,
    /// Each batch, after the index of its partition.
    batches: Vec<(i32, Batch)>,
}

impl Produce {
    fn parts(&self, version: i16) -> Vec<Bytes> {
        let is_flexible = version >= FIRST_FLEXIBLE;
        // A flexible version writes a length plus one as a varint. Older ones write the length in `width` bytes.
        let put_length = |out: &mut BytesMut, length: i64, width: usize| {
            if !is_flexible {
                return out.put_int(length, width);
            }
            let mut rest = length + 1;
            while rest >= 0x80 {
                out.put_u8(rest as u8 | 0x80);
                rest >>= 7;
            }
            out.put_u8(rest as u8);
        };
        // A flexible version ends each structure with the number of its tagged fields.
        let no_tagged_fields: &[u8] = if is_flexible { &[0] } else { &[] };

        let mut parts = Vec::new();
        let mut out = BytesMut::with_capacity(512);
        put_length(&mut out, self.transaction.as_ref().map_or(-1, |id| id.len() as i64), 2);
        out.put_slice(self.transaction.as_deref().unwrap_or_default().as_bytes());
        out.put_i16(self.acks);
        out.put_i32(self.timeout_ms);
        put_length(&mut out, self.topics.len() as i64, 4);
        for topic in &self.topics {
            if version >= FIRST_WITH_TOPIC_IDS {
                out.put_slice(topic.id.as_bytes());
            } else {
                put_length(&mut out, topic.name.len() as i64, 2);
                out.put_slice(topic.name.as_bytes());
            }
            put_length(&mut out, topic.batches.len() as i64, 4);
            for (partition, batch) in &topic.batches {
                out.put_i32(*partition);
                put_length(&mut out, batch.size() as i64, 4);
                out.put_slice(batch.header());
                parts.extend([out.split().freeze(), batch.payload().clone()]);
                out.put_slice(no_tagged_fields);
            }
            out.put_slice(no_tagged_fields);
        }
        out.put_slice(no_tagged_fields);
        parts.push(out.freeze());
        parts
    }
}

impl Brokers {
    /// Sends one batch for each of some partitions, and gives each batch's base offset, in the order of `batches`.
    /// DUPLICATE_SEQUENCE_NUMBER means that the batch is stored, at an offset which the broker does not tell.
    ///
    /// Requests keep their order only among those with one `connection` number. `transaction` is the transactional ID of
    /// all the batches' producer.
    pub fn produce(
        &mut self,
        (broker, connection): (i32, usize),
        batches: Vec<(TopicIdPartition, Batch)>,
        acks: Acks,
        transaction: Option<&str>,
    ) -> impl Future<Output = Vec<Result<i64, Error>>> + use<> {
        let options = self.options.clone();
        let mut sorted: Vec<&(TopicIdPartition, Batch)> = batches.iter().collect();
        sorted.sort_by_key(|(partition, _)| &partition.name);
        // Of two batches for one partition a broker would store one, and its answer would pass for both.
        assert!(
            sorted.windows(2).all(|pair| pair[0].0.name != pair[1].0.name),
            "a request has one batch for a partition"
        );
        let entries =
            sorted.into_iter().map(|(partition, batch)| (partition, (partition.name.partition, batch.clone())));
        let topics = by_topic(entries).map(|(first, batches)| Topic {
            name: options.topic_name(&first.name.topic),
            id: first.topic.0,
            batches,
        });
        let request = Produce {
            transaction: transaction.map(Into::into),
            acks: if acks == Acks::All { -1 } else { 1 },
            timeout_ms: options.produce_timeout.as_millis() as i32,
            topics: topics.collect(),
        };
        let partitions: Vec<TopicIdPartition> = batches.into_iter().map(|(partition, _)| partition).collect();
        let newest = if transaction.is_some() { NEWEST_IN_TRANSACTIONS } else { newest_version_for(partitions.iter()) };
        let answered = self.connection(broker, ConnectionRole::Records(connection)).call_with::<ProduceRequest>(
            Box::new(move |version| Ok(request.parts(version))),
            options.produce_timeout,
            versions_of::<ProduceRequest>(..=newest),
        );
        async move {
            let Answered { response, version, .. } = match answered.await {
                Ok(answered) => answered,
                Err(error) => return vec![Err(error); partitions.len()],
            };
            let topics =
                response.responses.iter().map(|topic| (&topic.name, &topic.topic_id, &topic.partition_responses));
            let entries = PartitionEntries::new(topics, &options, |entry| entry.index);
            partitions.iter().map(|partition| base_offset(entries.get(partition)?, version)).collect()
        }
    }
}

fn base_offset(entry: &PartitionProduceResponse, version: i16) -> Result<i64, Error> {
    let record_message = entry.record_errors.iter().find_map(|error| error.batch_index_error_message.as_deref());
    match check(entry.error_code, record_message.or(entry.error_message.as_deref())) {
        // The batch was stored before, and the broker says where.
        Err(error) if error.code == Code::DuplicateSequenceNumber && entry.base_offset > 0 => {}
        Err(error) if error.code == Code::InvalidMessage && version < FIRST_WITH_INVALID_RECORD => {
            let message = format!("{error}, as for a record without a key in a compacted topic");
            return Err(Error::new(Code::InvalidRecord, message));
        }
        outcome => outcome?,
    }
    // The upper bound keeps the caller's arithmetic on offsets from overflowing.
    if !(0..=i64::MAX / 2).contains(&entry.base_offset) {
        return Err(Error::new(Code::OffsetNotAvailable, "the broker gave the batch no offset"));
    }
    Ok(entry.base_offset)
}

#[cfg(test)]
mod tests {
    use kafka_protocol::messages::produce_request::{PartitionProduceData, TopicProduceData};

    use super::{
        super::super::{call::Call, frame::encode},
        *,
    };
    use crate::batch::{Builder, Codec, Record};

    #[test]
    fn the_parts_of_a_produce_request_are_kafka_protocols_bytes_in_every_version() {
        let batches = [1, 127, 20_000].map(|size| {
            let mut builder = Builder::default();
            builder.push(Record { offset: 0, timestamp: 1, body: &vec![7; size] });
            (3, builder.finish(Codec::None))
        });
        let name = TopicName("orders".into());
        let id = Uuid::new_v4();
        let topic = || Topic { name: name.clone(), id, batches: batches.to_vec() };
        let ours = Produce { transaction: Some("t".into()), acks: -1, timeout_ms: 9, topics: vec![topic(), topic()] };

        let data =
            |(_, batch): (_, Batch)| PartitionProduceData::default().with_index(3).with_records(Some(batch.to_bytes()));
        let topic =
            TopicProduceData::default().with_name(name).with_topic_id(id).with_partition_data(batches.map(data).into());
        let theirs = ProduceRequest::default().with_acks(-1).with_timeout_ms(9).with_topic_data(vec![topic; 2]);
        let theirs = theirs.with_transactional_id(Some(kafka_protocol::messages::TransactionalId("t".into())));
        for version in ProduceRequest::OLDEST..=ProduceRequest::NEWEST {
            assert!(ours.parts(version).concat() == encode(&theirs, version).unwrap(), "{version}");
        }
    }
}
