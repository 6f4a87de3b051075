//! Writing to a log: Produce, and the producer ID that makes it idempotent.

use bytes::{BufMut, Bytes, BytesMut};
use kafka_protocol::messages::{InitProducerIdRequest, ProduceRequest, TopicName};
use kampa_crds::bridge::Acks;
use uuid::Uuid;

use super::{
    Answers, Brokers, Purpose, by_topic, check,
    connection::{Answered, calls, versions_of},
    newest,
};
use crate::{
    batch::{Batch, ProducerId},
    error::{Code, Error},
    types::TopicIdPartition,
};

/// Before this version, of Kafka 2.4, a record that breaks a topic's rule gets CORRUPT_MESSAGE and not INVALID_RECORD
/// (KIP-467). That is so for a record without a key in a compacted topic.
const INVALID_RECORD: i16 = 8;

calls! {
    ProduceRequest: 3 to 13,
    InitProducerIdRequest: 0 to 4,
}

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
    /// With their partitions.
    batches: Vec<(i32, Batch)>,
}

impl Produce {
    fn parts(&self, version: i16) -> Vec<Bytes> {
        let flexible = version >= 9;
        // A flexible version writes a length plus one as a varint, and ends each structure with its tagged fields.
        let put_length = |out: &mut BytesMut, length: i64, width: usize| {
            if !flexible {
                return out.put_int(length, width);
            }
            let mut rest = length + 1;
            while rest >= 0x80 {
                out.put_u8(rest as u8 | 0x80);
                rest >>= 7;
            }
            out.put_u8(rest as u8);
        };
        let (mut parts, mut out, no_tags) = (Vec::new(), BytesMut::with_capacity(512), &[0][..flexible.into()]);
        put_length(&mut out, self.transaction.as_ref().map_or(-1, |id| id.len() as i64), 2);
        out.put_slice(self.transaction.as_deref().unwrap_or_default().as_bytes());
        out.put_i16(self.acks);
        out.put_i32(self.timeout_ms);
        put_length(&mut out, self.topics.len() as i64, 4);
        for topic in &self.topics {
            if version >= 13 {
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
                out.put_slice(no_tags);
            }
            out.put_slice(no_tags);
        }
        out.put_slice(no_tags);
        parts.push(out.freeze());
        parts
    }
}

impl Brokers {
    pub fn producer_id(&mut self) -> impl Future<Output = Result<ProducerId, Error>> + use<> {
        let request =
            InitProducerIdRequest::default().with_transactional_id(None).with_transaction_timeout_ms(i32::MAX);
        let answered = self.ask_any(request, .., |answered| check(answered.response.error_code, None));
        async {
            let response = answered.await?.response;
            Ok(ProducerId { id: response.producer_id.0, epoch: response.producer_epoch })
        }
    }

    /// Sends one batch for each of some partitions, and gives the offset that each got. DUPLICATE_SEQUENCE_NUMBER means
    /// that the batch is stored, at an offset which the broker does not tell.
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
        sorted.sort_by_key(|(place, _)| &place.name);
        // A broker would store one of the two, and its answer would pass for both.
        assert!(
            sorted.windows(2).all(|pair| pair[0].0.name != pair[1].0.name),
            "a request has one batch for a partition"
        );
        let partitions = sorted.into_iter().map(|(place, batch)| (place, (place.name.partition, batch.clone())));
        let topics = by_topic(partitions).map(|(place, batches)| Topic {
            name: options.full_name(&place.name.topic),
            id: place.topic.0,
            batches,
        });
        let request = Produce {
            transaction: transaction.map(Into::into),
            acks: if acks == Acks::All { -1 } else { 1 },
            timeout_ms: options.produce_timeout.as_millis() as i32,
            topics: topics.collect(),
        };
        let places: Vec<TopicIdPartition> = batches.into_iter().map(|(place, _)| place).collect();
        let body = Box::new(move |version| Ok(request.parts(version)));
        let channel = self.channel(broker, Purpose::Records(connection));
        // Later versions are for the second version of the transaction protocol.
        let newest = if transaction.is_some() { 10 } else { newest(places.iter()) };
        let response = channel.call_with::<ProduceRequest>(
            body,
            options.produce_timeout,
            versions_of::<ProduceRequest>(..=newest),
        );
        async move {
            let Answered { response, version, .. } = match response.await {
                Ok(answered) => answered,
                Err(error) => return vec![Err(error); places.len()],
            };
            let topics = response.responses.iter().map(|it| (&it.name, &it.topic_id, &it.partition_responses));
            let answers = Answers::new(topics, &options, |it| it.index);
            let answer = |place: &TopicIdPartition| {
                let found = answers.of(place)?;
                let of_record = found.record_errors.iter().find_map(|error| error.batch_index_error_message.as_deref());
                match check(found.error_code, of_record.or(found.error_message.as_deref())) {
                    Err(error) if error.code == Code::DuplicateSequenceNumber && found.base_offset > 0 => {}
                    Err(error) if error.code == Code::InvalidMessage && version < INVALID_RECORD => {
                        let message = format!("{error}, as for a record without a key in a compacted topic");
                        return Err(Error::new(Code::InvalidRecord, message));
                    }
                    outcome => outcome?,
                }
                match found.base_offset {
                    offset @ 0..=0x3fff_ffff_ffff_ffff => Ok(offset),
                    _ => Err(Error::new(Code::OffsetNotAvailable, "the broker gave the batch no offset")),
                }
            };
            places.iter().map(answer).collect()
        }
    }
}

#[cfg(test)]
mod tests {
    use kafka_protocol::messages::produce_request::{PartitionProduceData, TopicProduceData};

    use super::{
        super::{connection::Call, frame::encode},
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
        let (name, id) = (TopicName("orders".into()), Uuid::new_v4());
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
