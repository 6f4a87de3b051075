//! The variables of Heroku's Kafka add-on.

use kampa_crds::{
    Reason,
    security::{Heroku, SecretRef, Tls},
    validation::is_address,
};

use super::{Plain, Reader, ResolveError};
use crate::types::Prefix;

const FIELD: &str = "spec.heroku";

pub fn fill(heroku: &Heroku, reader: &mut Reader<'_>, plain: &mut Plain) -> Result<(), ResolveError> {
    let variable = |suffix: &str| {
        let name = format!("{}_{suffix}", heroku.name);
        heroku.secret.as_ref().map_or_else(|| SecretRef::Env { env: name.clone() }, |it| SecretRef::key(it, &name))
    };
    let invalid = |suffix, why| ResolveError::new(Reason::InvalidSecret, FIELD, format!("{} {why}", variable(suffix)));

    if heroku.secret.is_none() && reader.bytes(FIELD, &variable("URL")).is_err() {
        let message =
            format!("{} is not set; set the add-on's variables, or name a Secret that has them", variable("URL"));
        return Err(ResolveError::new(Reason::SecretNotFound, FIELD, message));
    }
    let urls = reader.text(FIELD, &variable("URL"))?;
    let with_scheme = |scheme: &str| -> Option<Vec<String>> {
        let address = |url: &str| url.trim().strip_prefix(scheme).filter(|it| is_address(it)).map(String::from);
        urls.expose().split(',').map(address).collect()
    };
    let secured = with_scheme("kafka+ssl://");
    plain.spec.tls = secured.is_some().then(|| Tls {
        trust: vec![variable("TRUSTED_CERT")],
        certificate: Some(variable("CLIENT_CERT")),
        key: Some(variable("CLIENT_CERT_KEY")),
        // The brokers' certificates do not have their host names. Each add-on has a CA of its own.
        verify_hostname: false,
    });
    plain.spec.bootstrap_servers = secured
        .or_else(|| with_scheme("kafka://"))
        .ok_or_else(|| invalid("URL", "must be kafka+ssl://host:port, or several of them with commas between"))?;

    // Only multi-tenant plans have one.
    let prefix = reader.bytes(FIELD, &variable("PREFIX")).unwrap_or_default();
    plain.prefix = Prefix::new(String::from_utf8_lossy(&prefix).trim())
        .ok_or_else(|| invalid("PREFIX", "must be of letters, digits, '.', '_' and '-'"))?;
    Ok(())
}
