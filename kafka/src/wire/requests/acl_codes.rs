//! The protocol's numbers for the parts of an ACL, for DescribeAcls and CreateAcls. No I/O.

use crate::types::Resource;

/// In a filter, matches every resource type, pattern type, operation or permission type.
pub const ANY: i8 = 1;

// Pattern types (KIP-290).
pub const LITERAL: i8 = 3;
pub const PREFIXED: i8 = 4;

// Permission types.
pub const DENY: i8 = 2;
pub const ALLOW: i8 = 3;

/// Whether a tenant's prefix belongs before this name. The wildcard has none.
pub fn takes_prefix(resource: Resource, name: &str) -> bool {
    matches!(resource, Resource::Topic | Resource::Group) && name != "*"
}
