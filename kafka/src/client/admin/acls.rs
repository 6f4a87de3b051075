//! The admin client's methods for ACLs, and for the principal's own rights.

use std::collections::BTreeMap;

use super::{
    super::controller::{CHANGE_TIMEOUT, Effect},
    Admin, ITEMS_PER_REQUEST,
};
use crate::{
    error::Error,
    types::{Acl, Rights},
    wire::BrokerConnection,
};

impl Admin {
    /// All ACLs that an [`Acl`] can express. A cluster without an authorizer has none.
    pub async fn acls(&self) -> Result<Vec<Acl>, Error> {
        self.client().ask_controller(Effect::Reads, BrokerConnection::describe_acls).await
    }

    /// A cluster without an authorizer fails with SECURITY_DISABLED.
    pub async fn create_acls(&self, acls: Vec<Acl>) -> Result<(), Error> {
        for chunk in acls.chunks(ITEMS_PER_REQUEST) {
            self.client()
                .ask_controller(Effect::Changes, |controller| controller.create_acls(chunk, CHANGE_TIMEOUT))
                .await?;
        }
        Ok(())
    }

    /// What the principal may do with the cluster, and with each topic. Brokers before Kafka 2.3 report neither.
    pub async fn rights(&self, topics: &[String]) -> Result<(Rights, BTreeMap<String, Rights>), Error> {
        self.client().with_brokers(|brokers| brokers.rights(topics)).await
    }
}
