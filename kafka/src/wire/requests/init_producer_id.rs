//! InitProducerId: the ID and epoch of an idempotent or a transactional producer (KIP-98).

use std::time::Duration;

use kafka_protocol::{messages::InitProducerIdRequest, protocol::StrBytes};

use super::entries::check;
use crate::{
    batch::ProducerId,
    error::Error,
    wire::{BrokerConnection, Brokers},
};

impl Brokers {
    /// A new ID for an idempotent producer, which any broker can give.
    pub fn producer_id(&mut self) -> impl Future<Output = Result<ProducerId, Error>> + use<> {
        let request =
            InitProducerIdRequest::default().with_transactional_id(None).with_transaction_timeout_ms(i32::MAX);
        let answered = self.ask_any(request, .., |answered| check(answered.response.error_code, None));
        async {
            let response = answered.await?.response;
            Ok(ProducerId { id: response.producer_id.0, epoch: response.producer_epoch })
        }
    }
}

impl BrokerConnection {
    /// Has the coordinator raise the epoch of a transactional ID, which fences its earlier producers.
    pub async fn init_transactions(self, transactional_id: StrBytes, timeout: Duration) -> Result<ProducerId, Error> {
        let request = InitProducerIdRequest::default()
            .with_transactional_id(Some(transactional_id.into()))
            .with_transaction_timeout_ms(timeout.as_millis() as i32);
        let response = self.call(request).await?;
        check(response.error_code, None)?;
        Ok(ProducerId { id: response.producer_id.0, epoch: response.producer_epoch })
    }
}
