//! One file for each Kafka request, which builds it and turns its response into this crate's types.
//!
//! A request is a method of `Brokers` or, where the caller has chosen the connection, of `BrokerConnection`. These files
//! add a tenant's prefix to topic and group names and strip it again, so callers never see it. None of them retries.
//! The requests that open a connection are in `connect` and `sasl`.

mod acl_codes;
mod add_partitions_to_txn;
mod consumer_group_describe;
mod create_acls;
mod create_partitions;
mod create_topics;
mod delete_records;
mod describe_acls;
mod describe_configs;
mod describe_groups;
mod describe_log_dirs;
mod describe_share_group_offsets;
mod end_txn;
mod entries;
mod fetch;
mod fetch_session;
mod find_coordinator;
mod incremental_alter_configs;
mod init_producer_id;
mod leave_group;
mod list_groups;
mod list_offsets;
mod metadata;
mod offset_commit;
mod offset_fetch;
mod offset_for_leader_epoch;
mod produce;
mod share_group_describe;
mod streams_group_describe;
mod version_0;
mod write_txn_markers;

pub use fetch::{FetchLimits, FetchPartition, FetchedPartition};
pub use fetch_session::{SessionFetch, SessionFetched};
pub(crate) use find_coordinator::{CoordinatorKey, CoordinatorType};
use kafka_protocol::messages::*;
pub(crate) use list_offsets::{OffsetQuery, PartitionOffsets};
pub use metadata::{Leader, Metadata};
pub use offset_for_leader_epoch::EpochEnd;
use streams_group_describe::StreamsGroupDescribeRequest;

use super::call::Call;

/// Makes each request a [`Call`] with these versions. `with` names a decoder for the response in version 0.
macro_rules! versions {
    ($($request:ident: $oldest:literal to $newest:literal $(with $decode_version_0:path)?,)*) => {$(
        impl Call for $request {
            const OLDEST: i16 = $oldest;
            const NEWEST: i16 = $newest;

            fn throttle_time_ms(response: &Self::Response) -> i32 {
                response.throttle_time_ms
            }

            $(fn decode_version_0(body: &mut bytes::Bytes) -> anyhow::Result<Self::Response> {
                $decode_version_0(body)
            })?
        }
    )*};
}

// No request goes back further than Kafka 0.11, the oldest release that Kampa works with.
versions! {
    AddPartitionsToTxnRequest: 0 to 3,
    ConsumerGroupDescribeRequest: 0 to 1,
    CreateAclsRequest: 0 to 2 with create_acls::decode_version_0,
    // A controller mutation quota only delays these versions. It refuses the newest ones (KIP-599).
    CreatePartitionsRequest: 0 to 2,
    CreateTopicsRequest: 2 to 4,
    DeleteRecordsRequest: 0 to 2,
    DescribeAclsRequest: 0 to 2 with describe_acls::decode_version_0,
    DescribeConfigsRequest: 0 to 2 with describe_configs::decode_version_0,
    DescribeGroupsRequest: 0 to 5,
    DescribeLogDirsRequest: 1 to 4,
    DescribeShareGroupOffsetsRequest: 0 to 0,
    EndTxnRequest: 0 to 3,
    FetchRequest: 4 to 17,
    FindCoordinatorRequest: 1 to 6,
    IncrementalAlterConfigsRequest: 0 to 1,
    InitProducerIdRequest: 0 to 4,
    // Later versions name the members in a list.
    LeaveGroupRequest: 1 to 2,
    ListGroupsRequest: 0 to 5,
    ListOffsetsRequest: 2 to 9,
    MetadataRequest: 4 to 13,
    OffsetCommitRequest: 2 to 9,
    OffsetFetchRequest: 2 to 9,
    OffsetForLeaderEpochRequest: 2 to 4,
    ProduceRequest: 3 to 13,
    ShareGroupDescribeRequest: 1 to 1,
    StreamsGroupDescribeRequest: 0 to 0,
}
