//! Computes a scripted broker's response to each request from the [`Script`]. No I/O.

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
use crate::requests::text;

/// The versions that a broker supports, unless [`Script::versions`] says otherwise.
const VERSIONS: [(ApiKey, RangeInclusive<i16>); 6] = [
    (ApiKey::ApiVersions, 0..=3),
    (ApiKey::DescribeConfigs, 1..=4),
    (ApiKey::Fetch, 4..=12),
    (ApiKey::ListOffsets, 1..=7),
    (ApiKey::Metadata, 0..=12),
    (ApiKey::OffsetForLeaderEpoch, 2..=4),
];
/// DescribeConfigs' `config_source` for a config that is set on its topic.
const TOPIC_CONFIG: i8 = 1;
/// The timestamp with which ListOffsets asks for the log start offset.
const EARLIEST: i64 = -2;

fn reply<R: Request>(mut body: Bytes, version: i16, out: &mut BytesMut, answer: impl FnOnce(R) -> R::Response) {
    answer(R::decode(&mut body, version).unwrap()).encode(out, version).unwrap();
}

impl Script {
    fn supported_versions(&self) -> impl Iterator<Item = (ApiKey, RangeInclusive<i16>)> {
        VERSIONS
            .into_iter()
            .map(|usual| self.versions.iter().find(|(key, _)| *key == usual.0).cloned().unwrap_or(usual))
    }

    /// The response to a request, and how long to wait before sending it. `None` if the broker does not support the
    /// request.
    pub(super) fn answer(&mut self, broker: i32, mut request: Bytes) -> Option<(BytesMut, Duration)> {
        let key = ApiKey::try_from((&request[..]).get_i16()).ok()?;
        let version = (&request[2..]).get_i16();
        self.supported_versions()
            .find(|(supported_versions, versions)| *supported_versions == key && versions.contains(&version))?;
        self.requests.push((broker, key));
        let id = RequestHeader::decode(&mut request, key.request_header_version(version)).unwrap().correlation_id;
        let mut response = BytesMut::new();
        let mut delay = Duration::ZERO;
        let out = &mut response;
        ResponseHeader::default().with_correlation_id(id).encode(out, key.response_header_version(version)).unwrap();
        match key {
            ApiKey::ApiVersions => reply(request, version, out, |_: ApiVersionsRequest| self.api_versions()),
            ApiKey::DescribeConfigs => reply(request, version, out, |asked| self.configs(broker, asked)),
            ApiKey::Fetch => reply(request, version, out, |asked| self.fetch(broker, asked, &mut delay)),
            ApiKey::ListOffsets => reply(request, version, out, |asked| self.list_offsets(broker, asked)),
            ApiKey::Metadata => reply(request, version, out, |asked| self.metadata(broker, asked)),
            _ => reply(request, version, out, |asked| self.offset_for_leader_epoch(broker, asked)),
        }
        Some((response, delay))
    }

    fn api_versions(&self) -> ApiVersionsResponse {
        let offer = |(key, versions): (ApiKey, RangeInclusive<i16>)| {
            let offer = ApiVersion::default().with_api_key(key as i16);
            offer.with_min_version(*versions.start()).with_max_version(*versions.end())
        };
        ApiVersionsResponse::default().with_api_keys(self.supported_versions().map(offer).collect())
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

    /// The partition, if `broker` believes that it is the leader and the client's `epoch` is current (KIP-320).
    /// Otherwise the error code.
    fn partition_led_by(&self, broker: i32, topic: &str, index: i32, epoch: i32) -> Result<&Partition, i16> {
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

    fn list_offsets(&self, broker: i32, request: ListOffsetsRequest) -> ListOffsetsResponse {
        let topics = request.topics.into_iter().map(|topic| {
            let partitions = topic.partitions.iter().map(|asked| {
                let answer = ListOffsetsPartitionResponse::default().with_partition_index(asked.partition_index);
                match self.partition_led_by(broker, &topic.name, asked.partition_index, asked.current_leader_epoch) {
                    Ok(partition) => {
                        answer.with_offset(if asked.timestamp == EARLIEST { partition.start } else { partition.end })
                    }
                    Err(code) => answer.with_error_code(code),
                }
            });
            ListOffsetsTopicResponse::default().with_partitions(partitions.collect()).with_name(topic.name)
        });
        ListOffsetsResponse::default().with_topics(topics.collect())
    }

    fn offset_for_leader_epoch(
        &self,
        broker: i32,
        request: OffsetForLeaderEpochRequest,
    ) -> OffsetForLeaderEpochResponse {
        let topics = request.topics.into_iter().map(|topic| {
            let partitions = topic.partitions.iter().map(|asked| {
                let answer = EpochEndOffset::default().with_partition(asked.partition);
                let partition_led_by =
                    self.partition_led_by(broker, &topic.topic, asked.partition, asked.current_leader_epoch);
                match partition_led_by.map(|partition| partition.epoch_end(asked.leader_epoch)) {
                    Ok((epoch, end)) => answer.with_leader_epoch(epoch).with_end_offset(end),
                    Err(code) => answer.with_error_code(code),
                }
            });
            OffsetForLeaderTopicResult::default().with_partitions(partitions.collect()).with_topic(topic.topic)
        });
        OffsetForLeaderEpochResponse::default().with_topics(topics.collect())
    }

    /// Returns all that each partition has, whatever size the request allows. Sets `delay` to how long the broker holds
    /// the response.
    fn fetch(&self, broker: i32, request: FetchRequest, delay: &mut Duration) -> FetchResponse {
        let mut has_read_remotely = false;
        let mut has_records = false;
        let mut topics = Vec::new();
        for topic in request.topics {
            let mut partitions = Vec::new();
            for asked in &topic.partitions {
                let answer = PartitionData::default().with_partition_index(asked.partition);
                let partition_led_by =
                    self.partition_led_by(broker, &topic.topic, asked.partition, asked.current_leader_epoch);
                partitions.push(match self.fetch_error.map_or(partition_led_by, |error| Err(error.code())) {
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
