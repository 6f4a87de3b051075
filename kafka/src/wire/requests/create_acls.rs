//! CreateAcls: adds ACLs to a cluster, and gives a result for each.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use kafka_protocol::messages::{
    CreateAclsRequest, CreateAclsResponse, create_acls_request::AclCreation, create_acls_response::AclCreationResult,
};

use super::{
    acl_codes::{ALLOW, DENY, LITERAL, PREFIXED, takes_prefix},
    entries::{check, needs_kafka},
    version_0::{self, get_array, get_nullable_string, put_string},
};
use crate::{
    error::Error,
    types::Acl,
    wire::{BrokerConnection, versions_of},
};

/// The first version with pattern types (KIP-290). An older broker would take a prefix for a whole name.
const FIRST_WITH_PREFIXES: i16 = 1;

impl BrokerConnection {
    /// Fails with the error of the first ACL that the broker refuses. The others may have been created.
    /// A broker before Kafka 2.0 is sent none of them if one is prefixed.
    pub async fn create_acls(self, acls: &[Acl], max_wait: Duration) -> Result<(), Error> {
        let creation = |acl: &Acl| {
            let name = if takes_prefix(acl.resource, &acl.name) {
                self.options.prefix.add(&acl.name)
            } else {
                acl.name.clone()
            };
            AclCreation::default()
                .with_resource_type(acl.resource.code())
                .with_resource_name(name.into())
                .with_resource_pattern_type(if acl.prefixed { PREFIXED } else { LITERAL })
                .with_principal(acl.principal.clone().into())
                .with_host(acl.host.clone().into())
                .with_operation(acl.operation.code())
                .with_permission_type(if acl.allows { ALLOW } else { DENY })
        };
        let request = CreateAclsRequest::default().with_creations(acls.iter().map(creation).collect());
        let (oldest, unsupported) = if acls.iter().any(|acl| acl.prefixed) {
            (FIRST_WITH_PREFIXES, needs_kafka("2.0", "CreateAcls with prefixes"))
        } else {
            (0, needs_kafka("0.11", "CreateAcls"))
        };
        let encoder = version_0::encoder(request, encode_version_0);
        let versions = versions_of::<CreateAclsRequest>(oldest..);
        let answered = self.call_with::<CreateAclsRequest>(encoder, max_wait, versions).await;
        let response = answered.map_err(unsupported)?.response;
        response.results.iter().try_for_each(|result| check(result.error_code, result.error_message.as_deref()))
    }
}

fn encode_version_0(request: &CreateAclsRequest, out: &mut BytesMut) -> anyhow::Result<()> {
    out.put_i32(request.creations.len().try_into()?);
    for creation in &request.creations {
        anyhow::ensure!(creation.resource_pattern_type == LITERAL, "version 0 of CreateAcls has no prefixes");
        out.put_i8(creation.resource_type);
        put_string(out, &creation.resource_name)?;
        put_string(out, &creation.principal)?;
        put_string(out, &creation.host)?;
        out.put_i8(creation.operation);
        out.put_i8(creation.permission_type);
    }
    Ok(())
}

pub fn decode_version_0(body: &mut Bytes) -> anyhow::Result<CreateAclsResponse> {
    Ok(CreateAclsResponse::default()
        .with_throttle_time_ms(body.try_get_i32()?)
        .with_results(get_array(body, get_result)?))
}

fn get_result(body: &mut Bytes) -> anyhow::Result<AclCreationResult> {
    Ok(AclCreationResult::default().with_error_code(body.try_get_i16()?).with_error_message(get_nullable_string(body)?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::decode_checked;

    fn encode(pattern_type: i8, version: i16) -> Option<Vec<u8>> {
        let creation = AclCreation::default()
            .with_resource_type(2)
            .with_resource_name("orders".into())
            .with_resource_pattern_type(pattern_type)
            .with_principal("User:a".into())
            .with_host("*".into())
            .with_operation(4)
            .with_permission_type(DENY);
        let request = CreateAclsRequest::default().with_creations(vec![creation]);
        version_0::encoder(request, encode_version_0)(version).ok().map(|parts| parts.concat())
    }

    #[test]
    fn version_0_of_the_request_is_version_1_without_the_pattern_type_and_takes_no_prefix() {
        assert_eq!(encode(LITERAL, 0).unwrap(), b"\0\0\0\x01\x02\0\x06orders\0\x06User:a\0\x01*\x04\x02");
        assert_eq!(encode(LITERAL, 1).unwrap(), b"\0\0\0\x01\x02\0\x06orders\x03\0\x06User:a\0\x01*\x04\x02");
        assert_eq!(encode(PREFIXED, 0), None);
    }

    #[test]
    fn version_0_of_the_response_is_the_same_as_version_1() {
        let bytes: &[u8] = b"\0\0\0\x09\0\0\0\x02\0\0\xff\xff\0\x1f\0\x02no";

        let response = version_0::decode_whole::<CreateAclsRequest>(bytes);

        assert_eq!(response, decode_checked::<CreateAclsResponse>(&mut Bytes::from(bytes), 1).unwrap());
    }
}
