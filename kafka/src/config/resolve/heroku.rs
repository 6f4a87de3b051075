//! Fills in a cluster's spec from the variables of Heroku's Kafka add-on, which it reads through a `SecretReader`.

use kampa_crds::{
    Reason,
    security::{Heroku, SecretRef, Tls},
    validation::is_address,
};

use super::{
    reader::{ExpandedSpec, SecretReader},
    sources::ResolveError,
};
use crate::types::Prefix;

const FIELD: &str = "spec.heroku";

pub fn expand(heroku: &Heroku, reader: &mut SecretReader<'_>, expanded: &mut ExpandedSpec) -> Result<(), ResolveError> {
    let variable = |suffix: &str| {
        let name = format!("{}_{suffix}", heroku.name);
        match &heroku.secret {
            Some(secret) => SecretRef::key(secret, &name),
            None => SecretRef::Env { env: name },
        }
    };
    let invalid = |suffix, why| ResolveError::new(Reason::InvalidSecret, FIELD, format!("{} {why}", variable(suffix)));

    if heroku.secret.is_none() && reader.bytes(FIELD, &variable("URL")).is_err() {
        let message =
            format!("{} is not set; set the add-on's variables, or name a Secret that has them", variable("URL"));
        return Err(ResolveError::new(Reason::SecretNotFound, FIELD, message));
    }
    let urls = reader.text(FIELD, &variable("URL"))?;
    let with_scheme = |scheme: &str| -> Option<Vec<String>> {
        let address = |url: &str| url.trim().strip_prefix(scheme).filter(|rest| is_address(rest)).map(String::from);
        urls.expose().split(',').map(address).collect()
    };
    let secured = with_scheme("kafka+ssl://");
    expanded.spec.tls = secured.is_some().then(|| Tls {
        trust: vec![variable("TRUSTED_CERT")],
        certificate: Some(variable("CLIENT_CERT")),
        key: Some(variable("CLIENT_CERT_KEY")),
        // The brokers' certificates do not have their host names. Each add-on has a CA of its own.
        verify_hostname: false,
    });
    expanded.spec.bootstrap_servers = secured
        .or_else(|| with_scheme("kafka://"))
        .ok_or_else(|| invalid("URL", "must be kafka+ssl://host:port, or several of them with commas between"))?;

    // Only multi-tenant plans have a prefix.
    let prefix = reader.bytes(FIELD, &variable("PREFIX")).unwrap_or_default();
    expanded.prefix = Prefix::new(String::from_utf8_lossy(&prefix).trim())
        .ok_or_else(|| invalid("PREFIX", "must be of letters, digits, '.', '_' and '-'"))?;
    Ok(())
}
