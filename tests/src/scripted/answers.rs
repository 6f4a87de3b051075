//! What a scripted broker answers.

use std::{ops::RangeInclusive, time::Duration};

use bytes::{Buf, Bytes, BytesMut};
use kafka_protocol::{
    ResponseError,
    messages::{
        api_versions_response::ApiVersion,
        describe_configs_response::{DescribeConfigsResourceResult, DescribeConfigsResult},
        fetch_response::{AbortedTransaction, FetchableTopicResponse, PartitionData},
        list_offsets_response::{ListOffsetsPartitionResponse, ListOffsetsTopicResponse},
        metadata_response::{MetadataResponseBroker, MetadataResponsePartition, MetadataResponseTopic},
        offset_for_leader_epoch_response::{EpochEndOffset, OffsetForLeaderTopicResult},
        *,
    },
    protocol::{Decodable, Encodable, Request},
};

use super::{Partition, Script};
use crate::raw::text;

const VERSIONS: [(ApiKey, RangeInclusive<i16>); 6] = [
    (ApiKey::ApiVersions, 0..=3),
    (ApiKey::DescribeConfigs, 1..=4),
    (ApiKey::Fetch, 4..=12),
    (ApiKey::ListOffsets, 1..=7),
    (ApiKey::Metadata, 0..=12),
    (ApiKey::OffsetForLeaderEpoch, 2..=4),
];
/// The source of a config that is set on its topic.
const TOPIC_CONFIG: i8 = 1;
const EARLIEST: i64 = -2;

fn reply<R: Request>(mut body: Bytes, version: i16, out: &mut BytesMut, answer: impl FnOnce(R) -> R::Response) {
    answer(R::decode(&mut body, version).unwrap()).encode(out, version).unwrap();
}

impl Script {
    fn offered(&self) -> impl Iterator<Item = (ApiKey, RangeInclusive<i16>)> {
        VERSIONS
            .into_iter()
            .map(|usual| self.versions.iter().find(|(key, _)| *key == usual.0).cloned().unwrap_or(usual))
    }

    /// The response, and how long to wait before it is sent.
    pub(super) fn answer(&mut self, broker: i32, mut request: Bytes) -> Option<(BytesMut, Duration)> {
        let (key, version) = (ApiKey::try_from((&request[..]).get_i16()).ok()?, (&request[2..]).get_i16());
        self.offered().find(|(offered, versions)| *offered == key && versions.contains(&version))?;
        self.requests.push((broker, key));
        let id = RequestHeader::decode(&mut request, key.request_header_version(version)).unwrap().correlation_id;
        let (mut response, mut delay) = (BytesMut::new(), Duration::ZERO);
        let out = &mut response;
        ResponseHeader::default().with_correlation_id(id).encode(out, key.response_header_version(version)).unwrap();
        match key {
            ApiKey::ApiVersions => reply(request, version, out, |_: ApiVersionsRequest| self.api_versions()),
            ApiKey::DescribeConfigs => reply(request, version, out, |asked| self.configs(broker, asked)),
            ApiKey::Fetch => reply(request, version, out, |asked| self.fetch(broker, asked, &mut delay)),
            ApiKey::ListOffsets => reply(request, version, out, |asked| self.offsets(broker, asked)),
            ApiKey::Metadata => reply(request, version, out, |asked| self.metadata(broker, asked)),
            _ => reply(request, version, out, |asked| self.epoch_ends(broker, asked)),
        }
        Some((response, delay))
    }

    fn api_versions(&self) -> ApiVersionsResponse {
        let offer = |(key, versions): (ApiKey, RangeInclusive<i16>)| {
            let offer = ApiVersion::default().with_api_key(key as i16);
            offer.with_min_version(*versions.start()).with_max_version(*versions.end())
        };
        ApiVersionsResponse::default().with_api_keys(self.offered().map(offer).collect())
    }

    fn metadata(&self, broker: i32, request: MetadataRequest) -> MetadataResponse {
        let known = self.known_to(broker);
        let node = |(id, port): (&i32, &u16)| {
            let node = MetadataResponseBroker::default().with_node_id(BrokerId(*id));
            node.with_host(text("127.0.0.1")).with_port((*port).into())
        };
        let partition = |(index, partition): (i32, &Partition)| {
            MetadataResponsePartition::default()
                .with_partition_index(index)
                .with_leader_id(BrokerId(partition.leader))
                .with_leader_epoch(partition.epoch - self.epoch_lag)
                .with_replica_nodes(vec![BrokerId(partition.leader)])
                .with_isr_nodes(vec![BrokerId(partition.leader)])
        };
        let describe = |name: TopicName| {
            let answer = match known.topics.get(name.as_str()) {
                None => MetadataResponseTopic::default().with_error_code(ResponseError::UnknownTopicOrPartition.code()),
                Some(topic) => MetadataResponseTopic::default()
                    .with_topic_id(topic.id)
                    .with_partitions((0..).zip(&topic.partitions).map(partition).collect()),
            };
            answer.with_name(Some(name))
        };
        let names: Vec<TopicName> = match request.topics {
            Some(topics) => topics.into_iter().filter_map(|topic| topic.name).collect(),
            None => known.topics.keys().map(|name| TopicName(text(name))).collect(),
        };
        MetadataResponse::default()
            .with_cluster_id(Some(text(&self.id)))
            .with_controller_id(BrokerId(broker))
            .with_brokers(known.ports.iter().map(node).collect())
            .with_topics(names.into_iter().map(describe).collect())
    }

    fn configs(&self, broker: i32, request: DescribeConfigsRequest) -> DescribeConfigsResponse {
        let entry = |(name, value): &(String, String)| {
            let entry = DescribeConfigsResourceResult::default().with_name(text(name));
            entry.with_value(Some(text(value))).with_config_source(TOPIC_CONFIG)
        };
        let results = request.resources.into_iter().map(|resource| {
            let topic = self.known_to(broker).topics.get(resource.resource_name.as_str());
            DescribeConfigsResult::default()
                .with_configs(topic.iter().flat_map(|topic| &topic.configs).map(entry).collect())
                .with_resource_type(resource.resource_type)
                .with_resource_name(resource.resource_name)
        });
        DescribeConfigsResponse::default().with_results(results.collect())
    }

    /// A partition, if the broker takes itself for its leader in the client's epoch. Otherwise the error code.
    fn led(&self, broker: i32, topic: &str, index: i32, epoch: i32) -> Result<&Partition, i16> {
        let topic = self.known_to(broker).topics.get(topic);
        let error = match topic.and_then(|topic| topic.partitions.get(index as usize)) {
            None => ResponseError::UnknownTopicOrPartition,
            Some(partition) if epoch > partition.epoch => ResponseError::UnknownLeaderEpoch,
            Some(partition) if (0..partition.epoch).contains(&epoch) => ResponseError::FencedLeaderEpoch,
            Some(partition) if partition.leader != broker => ResponseError::NotLeaderOrFollower,
            Some(partition) => return Ok(partition),
        };
        Err(error.code())
    }

    fn offsets(&self, broker: i32, request: ListOffsetsRequest) -> ListOffsetsResponse {
        let topics = request.topics.into_iter().map(|topic| {
            let partitions = topic.partitions.iter().map(|asked| {
                let answer = ListOffsetsPartitionResponse::default().with_partition_index(asked.partition_index);
                match self.led(broker, &topic.name, asked.partition_index, asked.current_leader_epoch) {
                    Ok(partition) => answer.with_offset(if asked.timestamp == EARLIEST { 0 } else { partition.end }),
                    Err(code) => answer.with_error_code(code),
                }
            });
            ListOffsetsTopicResponse::default().with_partitions(partitions.collect()).with_name(topic.name)
        });
        ListOffsetsResponse::default().with_topics(topics.collect())
    }

    fn epoch_ends(&self, broker: i32, request: OffsetForLeaderEpochRequest) -> OffsetForLeaderEpochResponse {
        let topics = request.topics.into_iter().map(|topic| {
            let partitions = topic.partitions.iter().map(|asked| {
                let answer = EpochEndOffset::default().with_partition(asked.partition);
                let led = self.led(broker, &topic.topic, asked.partition, asked.current_leader_epoch);
                match led.map(|partition| partition.epoch_end(asked.leader_epoch)) {
                    Ok((epoch, end)) => answer.with_leader_epoch(epoch).with_end_offset(end),
                    Err(code) => answer.with_error_code(code),
                }
            });
            OffsetForLeaderTopicResult::default().with_partitions(partitions.collect()).with_topic(topic.topic)
        });
        OffsetForLeaderEpochResponse::default().with_topics(topics.collect())
    }

    /// It gives all that each partition has, whatever the size asked for.
    fn fetch(&self, broker: i32, request: FetchRequest, delay: &mut Duration) -> FetchResponse {
        let (mut has_read_remotely, mut has_records, mut topics) = (false, false, Vec::new());
        for topic in request.topics {
            let mut partitions = Vec::new();
            for asked in &topic.partitions {
                let answer = PartitionData::default().with_partition_index(asked.partition);
                let led = self.led(broker, &topic.topic, asked.partition, asked.current_leader_epoch);
                partitions.push(match self.fetch_error.map_or(led, |error| Err(error.code())) {
                    Err(code) => answer.with_error_code(code),
                    Ok(partition) if asked.fetch_offset > partition.end => {
                        answer.with_error_code(ResponseError::OffsetOutOfRange.code())
                    }
                    Ok(partition) => {
                        let is_left_out = has_read_remotely || self.slow_partitions.contains(&asked.partition);
                        has_read_remotely |= self.is_tiered && asked.fetch_offset < partition.end;
                        let records = if is_left_out { Bytes::new() } else { partition.read(asked.fetch_offset) };
                        has_records |= !records.is_empty();
                        let aborted = partition.aborted.iter().map(|&(first, producer)| {
                            AbortedTransaction::default().with_first_offset(first).with_producer_id(producer.into())
                        });
                        answer
                            .with_high_watermark(partition.end)
                            .with_last_stable_offset(partition.end)
                            .with_aborted_transactions(Some(aborted.collect()))
                            .with_records(Some(records))
                    }
                });
            }
            topics.push(FetchableTopicResponse::default().with_topic(topic.topic).with_partitions(partitions));
        }
        let throttle_time = if has_records { self.throttle_delay } else { Duration::ZERO };
        *delay = if has_records { throttle_time } else { Duration::from_millis(request.max_wait_ms as u64) };
        FetchResponse::default().with_throttle_time_ms(throttle_time.as_millis() as i32).with_responses(topics)
    }
}
