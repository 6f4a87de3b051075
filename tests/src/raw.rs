//! What librdkafka cannot ask of a cluster, asked of its first broker directly.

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
    fn ask<R: Request>(&self, request: &R, version: i16) -> R::Response {
        self.try_ask(request, version, Duration::from_secs(90)).unwrap()
    }

    pub(crate) fn try_ask<R: Request>(&self, request: &R, version: i16, timeout: Duration) -> Result<R::Response> {
        let (header, mut frame) = (RequestHeader::default().with_request_api_key(R::KEY), BytesMut::new());
        header.with_request_api_version(version).encode(&mut frame, R::header_version(version))?;
        request.encode(&mut frame, version)?;

        let (mut socket, mut length) = (TcpStream::connect(self.address().split(',').next().unwrap_or(""))?, [0; 4]);
        socket.set_read_timeout(Some(timeout))?;
        socket.write_all(&[&(frame.len() as u32).to_be_bytes(), &frame[..]].concat())?;
        socket.read_exact(&mut length)?;
        let mut response = vec![0; u32::from_be_bytes(length) as usize];
        socket.read_exact(&mut response)?;
        let mut response = Bytes::from(response);
        ResponseHeader::decode(&mut response, R::Response::header_version(version))?;
        R::Response::decode(&mut response, version)
    }

    /// Writes these bytes to partition 0. Returns their offset, or the error code.
    pub fn write_batch(&self, topic: &str, batch: Bytes) -> Result<i64, i16> {
        let data = TopicProduceData::default()
            .with_name(TopicName(text(topic)))
            .with_partition_data(vec![PartitionProduceData::default().with_records(Some(batch))]);
        let request = ProduceRequest::default().with_acks(-1).with_timeout_ms(30_000).with_topic_data(vec![data]);
        let answer = self.ask(&request, 8).responses.remove(0).partition_responses.remove(0);
        if answer.error_code == 0 { Ok(answer.base_offset) } else { Err(answer.error_code) }
    }

    /// Writes one batch of empty records with these timestamps to partition 0.
    pub fn write_timestamps(&self, topic: &str, timestamps: &[i64]) {
        let mut builder = Builder::default();
        timestamps.iter().for_each(|&timestamp| builder.push(Record { offset: 0, timestamp, body: &[1, 0, 0] }));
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
            assert_eq!(self.ask(&request, 0).results[0].error_code, 0);
        }
    }

    pub fn set_broker_config(&self, name: &str, value: &str) {
        let change = AlterableConfig::default().with_name(text(name)).with_value(Some(text(value)));
        let broker = AlterConfigsResource::default().with_resource_type(4).with_resource_name(text("1"));
        let request = IncrementalAlterConfigsRequest::default().with_resources(vec![broker.with_configs(vec![change])]);
        assert_eq!(self.ask(&request, 1).responses[0].error_message.as_deref().unwrap_or_default(), "");
    }

    /// Deletes every ACL that has this name for its topics or groups.
    pub fn revoke(&self, name: &str) {
        // For each of these, 1 stands for any.
        let filter = DeleteAclsFilter::default()
            .with_resource_type_filter(1)
            .with_pattern_type_filter(1)
            .with_operation(1)
            .with_permission_type(1);
        let filter =
            filter.with_resource_name_filter(Some(text(name))).with_principal_filter(None).with_host_filter(None);
        let answer = self.ask(&DeleteAclsRequest::default().with_filters(vec![filter]), 2);
        assert!(!answer.filter_results[0].matching_acls.is_empty());
    }

    /// Sets a quota, such as `producer_byte_rate`, for a client ID.
    pub fn set_quota(&self, client: &str, name: &str, value: f64) {
        let entity = EntityData::default().with_entity_type(text("client-id")).with_entity_name(Some(text(client)));
        let change = OpData::default().with_key(text(name)).with_value(value);
        let entry = EntryData::default().with_entity(vec![entity]).with_ops(vec![change]);
        assert_eq!(
            self.ask(&AlterClientQuotasRequest::default().with_entries(vec![entry]), 1).entries[0].error_code,
            0
        );
    }

    fn placement(&self, topic: &str) -> Vec<MetadataResponsePartition> {
        let asked = vec![MetadataRequestTopic::default().with_name(Some(TopicName(text(topic))))];
        self.ask(&MetadataRequest::default().with_topics(Some(asked)), 7).topics.remove(0).partitions
    }

    /// The replicas in sync of every partition of every topic, beside all its replicas.
    pub(crate) fn replica_sets(&self) -> Vec<[Vec<i32>; 2]> {
        let topics = self.ask(&MetadataRequest::default().with_topics(None), 7).topics;
        let ids = |brokers: Vec<BrokerId>| brokers.into_iter().map(|id| id.0).collect();
        topics
            .into_iter()
            .flat_map(|topic| topic.partitions)
            .map(|it| [it.isr_nodes, it.replica_nodes].map(ids))
            .collect()
    }

    /// The brokers that the controller has not fenced.
    pub fn live_brokers(&self) -> Vec<i32> {
        let answer = self.ask(&MetadataRequest::default().with_topics(Some(Vec::new())), 7);
        answer.brokers.iter().map(|broker| broker.node_id.0).collect()
    }

    /// The leader of partition 0, or -1.
    pub fn leader(&self, topic: &str) -> i32 {
        self.placement(topic).iter().find(|it| it.partition_index == 0).map_or(-1, |it| it.leader_id.0)
    }

    /// The leader epoch of partition 0.
    pub fn leader_epoch(&self, topic: &str) -> i32 {
        self.placement(topic)[0].leader_epoch
    }

    /// The latest epoch of partition 0 up to `asked` and its end, or the error code, for a client at the `current` epoch.
    pub fn epoch_end(&self, topic: &str, current: i32, asked: i32) -> Result<(i32, i64), i16> {
        let partition = OffsetForLeaderPartition::default().with_current_leader_epoch(current).with_leader_epoch(asked);
        let topic = OffsetForLeaderTopic::default().with_topic(TopicName(text(topic))).with_partitions(vec![partition]);
        let request = OffsetForLeaderEpochRequest::default().with_replica_id(BrokerId(-1)).with_topics(vec![topic]);
        let answer = self.ask(&request, 4).topics.remove(0).partitions.remove(0);
        if answer.error_code == 0 { Ok((answer.leader_epoch, answer.end_offset)) } else { Err(answer.error_code) }
    }

    /// Gives the partitions of a topic these replicas, and waits until all are in sync and the first of each leads.
    pub fn reassign(&self, topic: &str, replicas: &[&[i32]]) {
        let ids = |partition: i32| Vec::from_iter(replicas[partition as usize].iter().copied().map(BrokerId));
        let partitions = (0..replicas.len() as i32)
            .map(|it| ReassignablePartition::default().with_partition_index(it).with_replicas(Some(ids(it))));
        let change =
            ReassignableTopic::default().with_name(TopicName(text(topic))).with_partitions(partitions.collect());
        self.ask(&AlterPartitionReassignmentsRequest::default().with_topics(vec![change]), 0);
        let has_moved = |found: &MetadataResponsePartition| {
            let wanted = ids(found.partition_index);
            found.replica_nodes == wanted && found.isr_nodes.len() == wanted.len() && found.leader_id == wanted[0]
        };
        until("the reassignment", || self.placement(topic), |partitions| partitions.iter().all(has_moved));
    }

    /// Waits until every replica of a topic is in sync.
    pub fn await_replicas(&self, topic: &str) {
        let whole = |partition: &MetadataResponsePartition| partition.isr_nodes.len() == partition.replica_nodes.len();
        until("the replicas", || self.placement(topic), |partitions| partitions.iter().all(whole));
    }

    /// Hands every partition to its first replica, if that is in sync.
    pub fn elect_preferred_leaders(&self) {
        self.ask(&ElectLeadersRequest::default().with_topic_partitions(None), 2);
    }

    /// Hands each partition of a topic to its next replica.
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
        let wanted: Vec<_> = self.placement(topic).iter().map(reorder).collect();
        let change = ReassignableTopic::default().with_name(TopicName(text(topic))).with_partitions(wanted.clone());
        self.ask(&AlterPartitionReassignmentsRequest::default().with_topics(vec![change]), 0);
        let leaders = || {
            self.elect_preferred_leaders();
            self.placement(topic)
        };
        let moved = |(found, wanted): (&MetadataResponsePartition, &ReassignablePartition)| {
            wanted.replicas.as_ref().is_some_and(|replicas| replicas[0] == found.leader_id)
        };
        until("the new leaders", leaders, |found| found.iter().zip(&wanted).all(moved));
    }
}
