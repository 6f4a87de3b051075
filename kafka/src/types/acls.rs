//! Access control lists.

use std::fmt;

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
    pub const UNKNOWN: Self = Self(i32::MIN);

    pub fn allow(self, operation: Operation) -> Option<bool> {
        // The protocol numbers the operations in the order above, from 2.
        (self != Self::UNKNOWN).then_some(self.0 & (4 << operation as i32) != 0)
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
