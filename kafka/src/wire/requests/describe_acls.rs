//! DescribeAcls: all ACLs of a cluster.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use kafka_protocol::messages::{
    DescribeAclsRequest, DescribeAclsResponse,
    describe_acls_response::{AclDescription, DescribeAclsResource},
};

use super::{
    acl_codes::{ALLOW, ANY, LITERAL, PREFIXED, takes_prefix},
    entries::{check, needs_kafka},
    version_0::{self, NULL, get_array, get_nullable_string, get_string},
};
use crate::{
    error::{Code, Error},
    types::{Acl, Operation, Resource},
    wire::{BrokerConnection, Options, versions_of},
};

impl BrokerConnection {
    /// A cluster without an authorizer answers SECURITY_DISABLED, which is taken as an empty list.
    pub async fn describe_acls(self) -> Result<Vec<Acl>, Error> {
        let encoder = version_0::encoder(request_for_all(), encode_version_0);
        let versions = versions_of::<DescribeAclsRequest>(..);
        let answered = self.call_with::<DescribeAclsRequest>(encoder, Duration::ZERO, versions).await;
        let response = answered.map_err(needs_kafka("0.11", "DescribeAcls"))?.response;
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

fn request_for_all() -> DescribeAclsRequest {
    DescribeAclsRequest::default()
        .with_resource_type_filter(ANY)
        .with_resource_name_filter(None)
        .with_pattern_type_filter(ANY)
        .with_principal_filter(None)
        .with_host_filter(None)
        .with_operation(ANY)
        .with_permission_type(ANY)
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

/// Encodes [`request_for_all`]. Version 0 has no filter on the pattern type.
fn encode_version_0(request: &DescribeAclsRequest, out: &mut BytesMut) -> anyhow::Result<()> {
    out.put_i8(request.resource_type_filter);
    // The filters on the resource's name, the principal and the host.
    for _ in 0..3 {
        out.put_i16(NULL);
    }
    out.put_i8(request.operation);
    out.put_i8(request.permission_type);
    Ok(())
}

pub fn decode_version_0(body: &mut Bytes) -> anyhow::Result<DescribeAclsResponse> {
    Ok(DescribeAclsResponse::default()
        .with_throttle_time_ms(body.try_get_i32()?)
        .with_error_code(body.try_get_i16()?)
        .with_error_message(get_nullable_string(body)?)
        .with_resources(get_array(body, get_resource)?))
}

/// Before KIP-290, every ACL is literal.
fn get_resource(body: &mut Bytes) -> anyhow::Result<DescribeAclsResource> {
    Ok(DescribeAclsResource::default()
        .with_resource_type(body.try_get_i8()?)
        .with_resource_name(get_string(body)?)
        .with_pattern_type(LITERAL)
        .with_acls(get_array(body, get_acl)?))
}

fn get_acl(body: &mut Bytes) -> anyhow::Result<AclDescription> {
    Ok(AclDescription::default()
        .with_principal(get_string(body)?)
        .with_host(get_string(body)?)
        .with_operation(body.try_get_i8()?)
        .with_permission_type(body.try_get_i8()?))
}

#[cfg(test)]
mod tests {
    use kampa_crds::properties::Scope;

    use super::*;
    use crate::config::ClusterConfig;

    #[test]
    fn version_0_of_the_request_is_version_1_without_the_pattern_type() {
        let encode = |version| version_0::encoder(request_for_all(), encode_version_0)(version).unwrap().concat();

        assert_eq!(encode(0), b"\x01\xff\xff\xff\xff\xff\xff\x01\x01");
        assert_eq!(encode(1), b"\x01\xff\xff\x01\xff\xff\xff\xff\x01\x01");
    }

    #[test]
    fn version_0_of_the_response_gives_literal_acls() {
        let response = version_0::decode_whole::<DescribeAclsRequest>(
            b"\0\0\0\0\0\0\xff\xff\0\0\0\x01\x02\0\x06orders\0\0\0\x01\0\x06User:a\0\x01*\x04\x03",
        );

        let options = Options::new(&ClusterConfig::plaintext(&[]), Scope::All).unwrap();
        let acl = Acl {
            resource: Resource::Topic,
            name: "orders".into(),
            prefixed: false,
            principal: "User:a".into(),
            host: "*".into(),
            operation: Operation::Write,
            allows: true,
        };
        assert_eq!(acls_of(&response.resources[0], &options), Some(vec![acl]));
    }
}
