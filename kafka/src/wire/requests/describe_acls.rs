//! DescribeAcls: all ACLs of a cluster.

use kafka_protocol::messages::{DescribeAclsRequest, describe_acls_response::DescribeAclsResource};

use super::{
    acl_codes::{ALLOW, ANY, PREFIXED, takes_prefix},
    entries::{check, needs_kafka},
};
use crate::{
    error::{Code, Error},
    types::{Acl, Operation, Resource},
    wire::{BrokerConnection, Options},
};

impl BrokerConnection {
    /// A cluster without an authorizer answers SECURITY_DISABLED, which is taken as an empty list.
    pub async fn describe_acls(self) -> Result<Vec<Acl>, Error> {
        let request = DescribeAclsRequest::default()
            .with_resource_type_filter(ANY)
            .with_resource_name_filter(None)
            .with_pattern_type_filter(ANY)
            .with_principal_filter(None)
            .with_host_filter(None)
            .with_operation(ANY)
            .with_permission_type(ANY);
        let response = self.call(request).await.map_err(needs_kafka("2.0", "DescribeAcls with prefixes"))?;
        match check(response.error_code, response.error_message.as_deref()) {
            Err(error) if error.code == Code::SecurityDisabled => return Ok(Vec::new()),
            // The broker's own message is a dump of the request.
            Err(error) if error.is_denied() => {
                return Err(Error::new(error.code, "the right to describe the cluster is missing"));
            }
            outcome => outcome?,
        }
        Ok(response.resources.iter().filter_map(|entry| acls_of(entry, &self.options)).flatten().collect())
    }
}

/// `None` for another tenant's resource, and for a resource type that [`Resource`] lacks.
fn acls_of(entry: &DescribeAclsResource, options: &Options) -> Option<Vec<Acl>> {
    let resource = Resource::from_code(entry.resource_type)?;
    let mut name = entry.resource_name.as_str();
    if takes_prefix(resource, name) {
        name = options.prefix.strip(name)?;
    }
    let acls = entry.acls.iter().filter_map(|acl| {
        Some(Acl {
            resource,
            name: name.into(),
            prefixed: entry.pattern_type == PREFIXED,
            principal: acl.principal.to_string(),
            host: acl.host.to_string(),
            operation: Operation::from_code(acl.operation)?,
            allows: acl.permission_type == ALLOW,
        })
    });
    Some(acls.collect())
}
