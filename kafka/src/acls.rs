//! Access control lists.

use std::{collections::BTreeMap, fmt};

use crate::{
    Admin, Error,
    admin::{CHANGE, with_retries},
    native::acls as native,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    Topic,
    Group,
    Cluster,
    TransactionalId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operation {
    All,
    Read,
    Write,
    Create,
    Delete,
    Alter,
    Describe,
    ClusterAction,
    DescribeConfigs,
    AlterConfigs,
    IdempotentWrite,
}

/// What the principal may do with one resource, as a broker tells it: a bit for each operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rights(pub(crate) i32);

impl Rights {
    pub const NONE: Self = Self(0);
    pub const UNTOLD: Self = Self(i32::MIN);

    pub fn allow(self, operation: Operation) -> Option<bool> {
        // The protocol numbers the operations in the order above, from 2.
        (self != Self::UNTOLD).then_some(self.0 & (4 << operation as i32) != 0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Acl {
    pub resource: Resource,
    pub name: String,
    /// Whether `name` stands for all names that start with it.
    pub prefixed: bool,
    pub principal: String,
    pub host: String,
    pub operation: Operation,
    /// If false, it denies.
    pub allows: bool,
}

impl Acl {
    /// Whether this is about the resource of that name.
    pub fn covers(&self, name: &str) -> bool {
        if self.prefixed { name.starts_with(&self.name) } else { self.name == name || self.name == "*" }
    }
}

impl fmt::Display for Acl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verb, more) = (if self.allows { "allow" } else { "deny" }, if self.prefixed { "*" } else { "" });
        write!(f, "{verb} {} {:?} on {:?} {}{more}", self.principal, self.operation, self.resource, self.name)
    }
}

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
