//! Access control lists.

use std::collections::BTreeMap;

use crate::{
    client::{
        Admin,
        admin::{CHANGE, with_retries},
        native::acls as native,
    },
    error::Error,
    types::{Acl, Rights},
};

impl Admin {
    /// All ACLs of the kinds above. A cluster without an authorizer has none.
    pub async fn acls(&self) -> Result<Vec<Acl>, Error> {
        self.call(|client| with_retries(|timeout| native::describe(client, timeout))).await
    }

    /// What the principal may do with the cluster, and with each topic. Brokers before 2.3 do not tell.
    pub async fn rights(&self, topics: &[String]) -> Result<(Rights, BTreeMap<String, Rights>), Error> {
        self.courier()?.rights(topics).await
    }

    /// A cluster without an authorizer fails with [`crate::Code::SecurityDisabled`].
    pub async fn create_acls(&self, acls: Vec<Acl>) -> Result<(), Error> {
        self.call(move |client| acls.chunks(500).try_for_each(|part| native::create(client, part, CHANGE))).await
    }
}
