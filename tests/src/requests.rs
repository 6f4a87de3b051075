//! The methods of [`Client`] that send one Kafka request directly, for what librdkafka cannot do or would hide.
//!
//! Each request opens a blocking connection to the client's first bootstrap address.

use std::{
    io::{Read, Write},
    net::TcpStream,
    time::Duration,
};

use anyhow::Result;
use bytes::{Bytes, BytesMut};
use kafka_protocol::{
    messages::{
        AlterClientQuotasRequest, AlterPartitionReassignmentsRequest, AlterUserScramCredentialsRequest, BrokerId,
        DeleteAclsRequest, ElectLeadersRequest, IncrementalAlterConfigsRequest, MetadataRequest,
        OffsetForLeaderEpochRequest, ProduceRequest, RequestHeader, ResponseHeader, TopicName,
        alter_client_quotas_request::{EntityData, EntryData, OpData},
        alter_partition_reassignments_request::{ReassignablePartition, ReassignableTopic},
        alter_user_scram_credentials_request::ScramCredentialUpsertion,
        delete_acls_request::DeleteAclsFilter,
        incremental_alter_configs_request::{AlterConfigsResource, AlterableConfig},
        metadata_request::MetadataRequestTopic,
        metadata_response::MetadataResponsePartition,
        offset_for_leader_epoch_request::{OffsetForLeaderPartition, OffsetForLeaderTopic},
        produce_request::{PartitionProduceData, TopicProduceData},
    },
    protocol::{Decodable, Encodable, HeaderVersion, Request, StrBytes},
};
use kampa_kafka::batch::{Builder, Codec, Record};
use openssl::{hash::MessageDigest, pkcs5::pbkdf2_hmac};

use crate::{Client, until};

pub(crate) fn text(text: &str) -> StrBytes {
    StrBytes::from_string(text.into())
}

impl Client {
    fn send_request<R: Request>(&self, request: &R, version: i16) -> R::Response {
        self.try_send_request(request, version, Duration::from_secs(90)).unwrap()
    }

    pub(crate) fn try_send_request<R: Request>(
        &self,
        request: &R,
        version: i16,
        timeout: Duration,
    ) -> Result<R::Response> {
        let header = RequestHeader::default().with_request_api_key(R::KEY);
        let mut frame = BytesMut::new();
        header.with_request_api_version(version).encode(&mut frame, R::header_version(version))?;
        request.encode(&mut frame, version)?;

        let mut socket = TcpStream::connect(self.address().split(',').next().unwrap_or(""))?;
        let mut length = [0; 4];
        socket.set_read_timeout(Some(timeout))?;
        socket.write_all(&[&(frame.len() as u32).to_be_bytes(), &frame[..]].concat())?;
        socket.read_exact(&mut length)?;
        let mut response = vec![0; u32::from_be_bytes(length) as usize];
        socket.read_exact(&mut response)?;
        let mut response = Bytes::from(response);
        ResponseHeader::decode(&mut response, R::Response::header_version(version))?;
        R::Response::decode(&mut response, version)
    }

    /// Produces these bytes to partition 0 as they are. Returns their base offset, or the broker's error code.
    pub fn write_batch(&self, topic: &str, batch: Bytes) -> Result<i64, i16> {
        let data = TopicProduceData::default()
            .with_name(TopicName(text(topic)))
            .with_partition_data(vec![PartitionProduceData::default().with_records(Some(batch))]);
        let request = ProduceRequest::default().with_acks(-1).with_timeout_ms(30_000).with_topic_data(vec![data]);
        let answer = self.send_request(&request, 8).responses.remove(0).partition_responses.remove(0);
        if answer.error_code == 0 { Ok(answer.base_offset) } else { Err(answer.error_code) }
    }

    /// Writes one batch of empty records with these timestamps to partition 0.
    pub fn write_timestamps(&self, topic: &str, timestamps: &[i64]) {
        let mut builder = Builder::default();
        for &timestamp in timestamps {
            builder.push(Record { offset: 0, timestamp, body: &[1, 0, 0] });
        }
        let mut batch = builder.finish(Codec::None);
        batch.stamp(None);
        self.write_batch(topic, batch.to_bytes()).unwrap();
    }

    /// Sets a user's password for both SCRAM mechanisms.
    pub fn set_password(&self, user: &str, password: &str) {
        for (mechanism, digest) in [(1, MessageDigest::sha256()), (2, MessageDigest::sha512())] {
            let mut salted = vec![0; digest.size()];
            pbkdf2_hmac(password.as_bytes(), b"salt", 4096, digest, &mut salted).unwrap();
            let change = ScramCredentialUpsertion::default()
                .with_name(text(user))
                .with_mechanism(mechanism)
                .with_iterations(4096);
            let change = change.with_salt("salt".into()).with_salted_password(salted.into());
            let request = AlterUserScramCredentialsRequest::default().with_upsertions(vec![change]);
            assert_eq!(self.send_request(&request, 0).results[0].error_code, 0);
        }
    }

    /// Sets a dynamic config of broker 1.
    pub fn set_broker_config(&self, name: &str, value: &str) {
        let change = AlterableConfig::default().with_name(text(name)).with_value(Some(text(value)));
        let broker = AlterConfigsResource::default().with_resource_type(4).with_resource_name(text("1"));
        let request = IncrementalAlterConfigsRequest::default().with_resources(vec![broker.with_configs(vec![change])]);
        assert_eq!(self.send_request(&request, 1).responses[0].error_message.as_deref().unwrap_or_default(), "");
    }

    /// Deletes every ACL whose resource has this name, and fails the test if there is none.
    pub fn revoke(&self, name: &str) {
        // In each of these four fields, 1 is the code for ANY.
        let filter = DeleteAclsFilter::default()
            .with_resource_type_filter(1)
            .with_pattern_type_filter(1)
            .with_operation(1)
            .with_permission_type(1);
        let filter =
            filter.with_resource_name_filter(Some(text(name))).with_principal_filter(None).with_host_filter(None);
        let answer = self.send_request(&DeleteAclsRequest::default().with_filters(vec![filter]), 2);
        assert!(!answer.filter_results[0].matching_acls.is_empty());
    }

    /// Sets a quota, such as `producer_byte_rate`, for a client ID.
    pub fn set_quota(&self, client: &str, name: &str, value: f64) {
        let entity = EntityData::default().with_entity_type(text("client-id")).with_entity_name(Some(text(client)));
        let change = OpData::default().with_key(text(name)).with_value(value);
        let entry = EntryData::default().with_entity(vec![entity]).with_ops(vec![change]);
        assert_eq!(
            self.send_request(&AlterClientQuotasRequest::default().with_entries(vec![entry]), 1).entries[0].error_code,
            0
        );
    }

    fn partition_metadata(&self, topic: &str) -> Vec<MetadataResponsePartition> {
        let asked = vec![MetadataRequestTopic::default().with_name(Some(TopicName(text(topic))))];
        self.send_request(&MetadataRequest::default().with_topics(Some(asked)), 7).topics.remove(0).partitions
    }

    /// The ISR and the replicas, in that order, of every partition of every topic.
    pub(crate) fn replica_sets(&self) -> Vec<[Vec<i32>; 2]> {
        let topics = self.send_request(&MetadataRequest::default().with_topics(None), 7).topics;
        let ids = |brokers: Vec<BrokerId>| brokers.into_iter().map(|id| id.0).collect();
        topics
            .into_iter()
            .flat_map(|topic| topic.partitions)
            .map(|partition| [partition.isr_nodes, partition.replica_nodes].map(ids))
            .collect()
    }

    /// The brokers that the controller has not fenced.
    pub fn live_brokers(&self) -> Vec<i32> {
        let answer = self.send_request(&MetadataRequest::default().with_topics(Some(Vec::new())), 7);
        answer.brokers.iter().map(|broker| broker.node_id.0).collect()
    }

    /// The leader of partition 0, or -1.
    pub fn leader(&self, topic: &str) -> i32 {
        self.partition_metadata(topic)
            .iter()
            .find(|partition| partition.partition_index == 0)
            .map_or(-1, |partition| partition.leader_id.0)
    }

    /// The leader epoch of partition 0.
    pub fn leader_epoch(&self, topic: &str) -> i32 {
        self.partition_metadata(topic)[0].leader_epoch
    }

    /// Sends OffsetForLeaderEpoch for partition 0, as a client that takes `current` for the leader epoch (KIP-320).
    /// Returns the latest epoch up to `asked` with its end offset, or the broker's error code.
    pub fn epoch_end(&self, topic: &str, current: i32, asked: i32) -> Result<(i32, i64), i16> {
        let partition = OffsetForLeaderPartition::default().with_current_leader_epoch(current).with_leader_epoch(asked);
        let topic = OffsetForLeaderTopic::default().with_topic(TopicName(text(topic))).with_partitions(vec![partition]);
        let request = OffsetForLeaderEpochRequest::default().with_replica_id(BrokerId(-1)).with_topics(vec![topic]);
        let answer = self.send_request(&request, 4).topics.remove(0).partitions.remove(0);
        if answer.error_code == 0 { Ok((answer.leader_epoch, answer.end_offset)) } else { Err(answer.error_code) }
    }

    /// Reassigns the partitions of a topic to these replicas, and waits until all are in sync and each preferred
    /// replica leads.
    pub fn reassign(&self, topic: &str, replicas: &[&[i32]]) {
        let ids = |partition: i32| Vec::from_iter(replicas[partition as usize].iter().copied().map(BrokerId));
        let partitions = (0..replicas.len() as i32).map(|partition| {
            ReassignablePartition::default().with_partition_index(partition).with_replicas(Some(ids(partition)))
        });
        let change =
            ReassignableTopic::default().with_name(TopicName(text(topic))).with_partitions(partitions.collect());
        self.send_request(&AlterPartitionReassignmentsRequest::default().with_topics(vec![change]), 0);
        let has_moved = |found: &MetadataResponsePartition| {
            let wanted = ids(found.partition_index);
            found.replica_nodes == wanted && found.isr_nodes.len() == wanted.len() && found.leader_id == wanted[0]
        };
        until("the reassignment", || self.partition_metadata(topic), |partitions| partitions.iter().all(has_moved));
    }

    /// Waits until every replica of a topic is in sync.
    pub fn await_replicas(&self, topic: &str) {
        let is_in_sync =
            |partition: &MetadataResponsePartition| partition.isr_nodes.len() == partition.replica_nodes.len();
        until("the replicas", || self.partition_metadata(topic), |partitions| partitions.iter().all(is_in_sync));
    }

    /// Makes every partition's preferred replica its leader, if that replica is in sync.
    pub fn elect_preferred_leaders(&self) {
        self.send_request(&ElectLeadersRequest::default().with_topic_partitions(None), 2);
    }

    /// Moves the leadership of each partition of a topic to its next replica, and waits for the new leaders.
    pub fn move_leaders(&self, topic: &str) {
        self.await_replicas(topic);
        let reorder = |partition: &MetadataResponsePartition| {
            let mut replicas: Vec<BrokerId> = partition.replica_nodes.clone();
            let leader = replicas.iter().position(|replica| *replica == partition.leader_id).unwrap();
            replicas.rotate_left(leader + 1);
            ReassignablePartition::default()
                .with_partition_index(partition.partition_index)
                .with_replicas(Some(replicas))
        };
        let wanted: Vec<_> = self.partition_metadata(topic).iter().map(reorder).collect();
        let change = ReassignableTopic::default().with_name(TopicName(text(topic))).with_partitions(wanted.clone());
        self.send_request(&AlterPartitionReassignmentsRequest::default().with_topics(vec![change]), 0);
        let leaders = || {
            self.elect_preferred_leaders();
            self.partition_metadata(topic)
        };
        let moved = |(found, wanted): (&MetadataResponsePartition, &ReassignablePartition)| {
            wanted.replicas.as_ref().is_some_and(|replicas| replicas[0] == found.leader_id)
        };
        until("the new leaders", leaders, |found| found.iter().zip(&wanted).all(moved));
    }
}
