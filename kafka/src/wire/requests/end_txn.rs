//! EndTxn, which goes to the transaction coordinator.

use kafka_protocol::{messages::EndTxnRequest, protocol::StrBytes};

use super::entries::check;
use crate::{batch::ProducerId, error::Error, wire::BrokerConnection};

impl BrokerConnection {
    pub async fn commit_transaction(self, transactional_id: StrBytes, producer: ProducerId) -> Result<(), Error> {
        let request = EndTxnRequest::default()
            .with_transactional_id(transactional_id.into())
            .with_producer_id(producer.id.into())
            .with_producer_epoch(producer.epoch)
            .with_committed(true);
        check(self.call(request).await?.error_code, None)
    }
}
