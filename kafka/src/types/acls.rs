//! ACLs and authorized operations, as plain data, with the protocol's numbers for them.

use std::fmt;

/// An ACL's resource type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    Topic,
    Group,
    Cluster,
    TransactionalId,
}

impl Resource {
    const ALL: [Self; 4] = [Self::Topic, Self::Group, Self::Cluster, Self::TransactionalId];

    /// The protocol numbers the resource types in the order above, from 2.
    pub(crate) fn code(self) -> i8 {
        self as i8 + 2
    }

    pub(crate) fn from_code(code: i8) -> Option<Self> {
        Self::ALL.into_iter().find(|resource| resource.code() == code)
    }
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

impl Operation {
    const ALL: [Self; 11] = [
        Self::All,
        Self::Read,
        Self::Write,
        Self::Create,
        Self::Delete,
        Self::Alter,
        Self::Describe,
        Self::ClusterAction,
        Self::DescribeConfigs,
        Self::AlterConfigs,
        Self::IdempotentWrite,
    ];

    /// The protocol numbers the operations in the order above, from 2.
    pub(crate) fn code(self) -> i8 {
        self as i8 + 2
    }

    pub(crate) fn from_code(code: i8) -> Option<Self> {
        Self::ALL.into_iter().find(|operation| operation.code() == code)
    }
}

/// What the principal may do with one resource, as a broker's authorized operations (KIP-430): a bit for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rights(pub(crate) i32);

impl Rights {
    pub const NONE: Self = Self(0);
    /// What a broker gives if it does not report authorized operations.
    pub const UNKNOWN: Self = Self(i32::MIN);

    /// Whether the operation is allowed. `None` if the broker does not report authorized operations.
    pub fn allow(self, operation: Operation) -> Option<bool> {
        (self != Self::UNKNOWN).then_some(self.0 & (1 << operation.code()) != 0)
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
    /// `true` for an ACL that allows, and `false` for one that denies.
    pub allows: bool,
}

impl Acl {
    /// Whether the ACL applies to the resource of that name.
    pub fn covers(&self, name: &str) -> bool {
        if self.prefixed { name.starts_with(&self.name) } else { self.name == name || self.name == "*" }
    }
}

impl fmt::Display for Acl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = if self.allows { "allow" } else { "deny" };
        let wildcard = if self.prefixed { "*" } else { "" };
        write!(f, "{verb} {} {:?} on {:?} {}{wildcard}", self.principal, self.operation, self.resource, self.name)
    }
}
