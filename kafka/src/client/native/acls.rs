//! Admin requests about ACLs.

use std::{ptr, slice, sync::Arc, time::Duration};

use rdkafka::bindings::{
    self as c, rd_kafka_AclOperation_t::*, rd_kafka_AclPermissionType_t::*, rd_kafka_ResourcePatternType_t::*,
    rd_kafka_ResourceType_t::*,
};

use super::{
    Client, Owned, c_string,
    request::{arguments, check_error, invalid, list, request},
    text,
};
use crate::{
    error::{Code, Error},
    types::{Acl, Operation, Resource},
};

const RESOURCES: [(Resource, c::rd_kafka_ResourceType_t); 4] = [
    (Resource::Topic, RD_KAFKA_RESOURCE_TOPIC),
    (Resource::Group, RD_KAFKA_RESOURCE_GROUP),
    (Resource::Cluster, RD_KAFKA_RESOURCE_BROKER),
    (Resource::TransactionalId, RD_KAFKA_RESOURCE_TRANSACTIONAL_ID),
];
const OPERATIONS: [(Operation, c::rd_kafka_AclOperation_t); 11] = [
    (Operation::All, RD_KAFKA_ACL_OPERATION_ALL),
    (Operation::Read, RD_KAFKA_ACL_OPERATION_READ),
    (Operation::Write, RD_KAFKA_ACL_OPERATION_WRITE),
    (Operation::Create, RD_KAFKA_ACL_OPERATION_CREATE),
    (Operation::Delete, RD_KAFKA_ACL_OPERATION_DELETE),
    (Operation::Alter, RD_KAFKA_ACL_OPERATION_ALTER),
    (Operation::Describe, RD_KAFKA_ACL_OPERATION_DESCRIBE),
    (Operation::ClusterAction, RD_KAFKA_ACL_OPERATION_CLUSTER_ACTION),
    (Operation::DescribeConfigs, RD_KAFKA_ACL_OPERATION_DESCRIBE_CONFIGS),
    (Operation::AlterConfigs, RD_KAFKA_ACL_OPERATION_ALTER_CONFIGS),
    (Operation::IdempotentWrite, RD_KAFKA_ACL_OPERATION_IDEMPOTENT_WRITE),
];

fn ours<A: Copy, B: PartialEq>(table: &[(A, B)], theirs: B) -> Option<A> {
    table.iter().find(|(_, each)| *each == theirs).map(|(ours, _)| *ours)
}

fn theirs<A: PartialEq, B: Copy>(table: &[(A, B)], ours: A) -> Result<B, Error> {
    table.iter().find(|(each, _)| *each == ours).map(|(_, theirs)| *theirs).ok_or_else(invalid)
}

fn has_prefix(resource: Resource, name: &str) -> bool {
    matches!(resource, Resource::Topic | Resource::Group) && name != "*"
}

pub fn describe(client: &Arc<Client>, timeout: Duration) -> Result<Vec<Acl>, Error> {
    // SAFETY: a filter's strings may be null. The event answers this request, and outlives every pointer taken from it.
    unsafe {
        let filter = c::rd_kafka_AclBindingFilter_new(
            RD_KAFKA_RESOURCE_ANY,
            ptr::null(),
            RD_KAFKA_RESOURCE_PATTERN_ANY,
            ptr::null(),
            ptr::null(),
            RD_KAFKA_ACL_OPERATION_ANY,
            RD_KAFKA_ACL_PERMISSION_TYPE_ANY,
            ptr::null_mut(),
            0,
        );
        let filter = Owned::new(filter, c::rd_kafka_AclBinding_destroy).ok_or_else(invalid)?;
        let event = request(client, timeout, |options, queue| {
            c::rd_kafka_DescribeAcls(client.get(), filter.get(), options, queue)
        })?;
        let read = |&acl| {
            let (resource, name) =
                (ours(&RESOURCES, c::rd_kafka_AclBinding_restype(acl))?, text(c::rd_kafka_AclBinding_name(acl)));
            Some(Acl {
                resource,
                name: if has_prefix(resource, &name) { client.prefix.strip(&name)?.into() } else { name },
                prefixed: c::rd_kafka_AclBinding_resource_pattern_type(acl) == RD_KAFKA_RESOURCE_PATTERN_PREFIXED,
                principal: text(c::rd_kafka_AclBinding_principal(acl)),
                host: text(c::rd_kafka_AclBinding_host(acl)),
                operation: ours(&OPERATIONS, c::rd_kafka_AclBinding_operation(acl))?,
                allows: c::rd_kafka_AclBinding_permission_type(acl) == RD_KAFKA_ACL_PERMISSION_TYPE_ALLOW,
            })
        };
        let acls = list(c::rd_kafka_event_DescribeAcls_result(event.0.get()), c::rd_kafka_DescribeAcls_result_acls);
        // librdkafka drops this answer's error code, so a refusal looks like an empty list.
        if acls.is_empty() && !may_describe_cluster(client, timeout)? {
            return Err(Error::new(Code::ClusterAuthorizationFailed, "the right to describe the cluster is missing"));
        }
        Ok(acls.iter().filter_map(read).collect())
    }
}

fn may_describe_cluster(client: &Arc<Client>, timeout: Duration) -> Result<bool, Error> {
    // SAFETY: the event answers this request, and outlives the array taken from it.
    unsafe {
        let event = request(client, timeout, |options, queue| {
            Owned::new(
                c::rd_kafka_AdminOptions_set_include_authorized_operations(options, 1),
                c::rd_kafka_error_destroy,
            );
            c::rd_kafka_DescribeCluster(client.get(), options, queue);
        })?;
        let (result, mut count) = (c::rd_kafka_event_DescribeCluster_result(event.0.get()), 0);
        let allowed = c::rd_kafka_DescribeCluster_result_authorized_operations(result, &mut count);
        // A broker that does not say is taken to allow it.
        Ok(allowed.is_null() || slice::from_raw_parts(allowed, count).contains(&RD_KAFKA_ACL_OPERATION_DESCRIBE))
    }
}

pub fn create(client: &Arc<Client>, acls: &[Acl], timeout: Duration) -> Result<(), Error> {
    // SAFETY: librdkafka copies its arguments. The event answers this request, and outlives every pointer taken from it.
    unsafe {
        let (_acls, mut pointers) = arguments(acls, |acl| {
            let name = if has_prefix(acl.resource, &acl.name) { client.c_name(&acl.name) } else { c_string(&acl.name) };
            let binding = c::rd_kafka_AclBinding_new(
                theirs(&RESOURCES, acl.resource)?,
                name?.as_ptr(),
                if acl.prefixed { RD_KAFKA_RESOURCE_PATTERN_PREFIXED } else { RD_KAFKA_RESOURCE_PATTERN_LITERAL },
                c_string(&acl.principal)?.as_ptr(),
                c_string(&acl.host)?.as_ptr(),
                theirs(&OPERATIONS, acl.operation)?,
                if acl.allows { RD_KAFKA_ACL_PERMISSION_TYPE_ALLOW } else { RD_KAFKA_ACL_PERMISSION_TYPE_DENY },
                ptr::null_mut(),
                0,
            );
            Owned::new(binding, c::rd_kafka_AclBinding_destroy).ok_or_else(invalid)
        })?;
        let event = request(client, timeout, |options, queue| {
            c::rd_kafka_CreateAcls(client.get(), pointers.as_mut_ptr(), pointers.len(), options, queue);
        })?;
        let results = list(c::rd_kafka_event_CreateAcls_result(event.0.get()), c::rd_kafka_CreateAcls_result_acls);
        results.iter().try_for_each(|&result| check_error(c::rd_kafka_acl_result_error(result)))
    }
}
