//! CreateAcls.

use std::time::Duration;

use kafka_protocol::messages::{CreateAclsRequest, create_acls_request::AclCreation};

use super::{
    acl_codes::{ALLOW, DENY, LITERAL, PREFIXED, takes_prefix},
    entries::{check, needs_kafka},
};
use crate::{
    error::Error,
    types::Acl,
    wire::{BrokerConnection, encoded_whole, versions_of},
};

impl BrokerConnection {
    /// Fails with the error of the first ACL that the broker refuses. The others may have been created.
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
        let versions = versions_of::<CreateAclsRequest>(..);
        let answered = self.call_with::<CreateAclsRequest>(encoded_whole(request), max_wait, versions).await;
        let response = answered.map_err(needs_kafka("2.0", "CreateAcls with prefixes"))?.response;
        response.results.iter().try_for_each(|result| check(result.error_code, result.error_message.as_deref()))
    }
}
