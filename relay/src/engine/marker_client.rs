//! Does the I/O of the requests that fill gaps with transaction markers, for the driver.

use std::sync::Arc;

use kampa_kafka::{Error, TopicPartition, client::RetryingClient};

use super::request::MarkerMethod;
use crate::{config::BridgeConfig, model::alignment::MarkerWriter};

#[derive(Clone)]
pub struct MarkerClient {
    client: RetryingClient,
    transactional_id_prefix: Arc<str>,
}

impl MarkerClient {
    /// `client` is the target's.
    pub fn new(config: &BridgeConfig, client: RetryingClient) -> Self {
        Self { client, transactional_id_prefix: config.marker_transactions_prefix().into() }
    }

    pub async fn prepare(self, partition: TopicPartition) -> Result<MarkerMethod, Error> {
        match self.client.check_markers_allowed(&partition.topic).await {
            Ok(()) => Ok(MarkerMethod::WriteTxnMarkers),
            Err(error) if error.is_retriable() => Err(error),
            Err(_) => {
                let producer = self.client.init_empty_transactions(&self.transactional_id(&partition)).await?;
                Ok(MarkerMethod::EmptyTransactions(producer))
            }
        }
    }

    pub async fn write(
        self,
        partition: TopicPartition,
        method: MarkerMethod,
        writer: MarkerWriter,
        count: usize,
    ) -> Result<(), Error> {
        match method {
            MarkerMethod::WriteTxnMarkers => {
                self.client.write_markers(&partition, writer.producer_id, writer.coordinator_epoch, count).await
            }
            MarkerMethod::EmptyTransactions(producer) => {
                self.client
                    .write_empty_transactions(&partition, &self.transactional_id(&partition), producer, count)
                    .await
            }
        }
    }

    /// Each partition has its own, so that one without a leader holds up no other's transactions.
    fn transactional_id(&self, partition: &TopicPartition) -> String {
        format!("{}{}-{}", self.transactional_id_prefix, partition.topic, partition.partition)
    }
}
