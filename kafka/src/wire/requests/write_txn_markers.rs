//! WriteTxnMarkers, with which a transaction coordinator has a leader append commit markers. A client that has Alter or
//! ClusterAction on the cluster may send it too, and needs no open transaction for that.

use kafka_protocol::messages::{
    WriteTxnMarkersRequest, WriteTxnMarkersResponse,
    write_txn_markers_request::{WritableTxnMarker, WritableTxnMarkerTopic},
};

use super::{Call, entries::check_only_partition};
use crate::{
    error::Error,
    types::TopicPartition,
    wire::{BrokerConnection, encoded_whole, versions_of},
};

impl Call for WriteTxnMarkersRequest {
    const OLDEST: i16 = 1;
    const NEWEST: i16 = 1;

    /// The request is exempt from quotas.
    fn throttle_time_ms(_: &WriteTxnMarkersResponse) -> i32 {
        0
    }
}

impl BrokerConnection {
    /// Appends `count` markers. The leader refuses them if it has one of this producer with a higher `coordinator_epoch`.
    ///
    /// The response has one result for them all, in which a later marker's success replaces an earlier one's error.
    pub async fn write_txn_markers(
        self,
        partition: &TopicPartition,
        producer_id: i64,
        coordinator_epoch: i32,
        count: usize,
    ) -> Result<(), Error> {
        let topic = WritableTxnMarkerTopic::default()
            .with_name(self.options.topic_name(&partition.topic))
            .with_partition_indexes(vec![partition.partition]);
        let marker = WritableTxnMarker::default()
            .with_producer_id(producer_id.into())
            .with_transaction_result(true)
            .with_coordinator_epoch(coordinator_epoch)
            .with_topics(vec![topic]);
        let request = encoded_whole(WriteTxnMarkersRequest::default().with_markers(vec![marker; count]));
        let versions = versions_of::<WriteTxnMarkersRequest>(..);
        let answered =
            self.call_with::<WriteTxnMarkersRequest>(request, self.options.produce_timeout, versions).await?;
        let markers = answered.response.markers.iter();
        let result = markers.flat_map(|marker| &marker.topics).flat_map(|topic| &topic.partitions).next();
        check_only_partition(result.map(|partition| partition.error_code))
    }
}
