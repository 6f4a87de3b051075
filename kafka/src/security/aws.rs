//! Tokens for Amazon MSK: a presigned request for `kafka-cluster:Connect`, which the broker passes on to IAM.
//!
//! The AWS SDK finds the credentials, for which it may read files and variables and call AWS's services.

use std::{
    env,
    time::{Duration, SystemTime},
};

use aws_config::{BehaviorVersion, Region, sts::AssumeRoleProvider};
use aws_credential_types::{Credentials, provider::ProvideCredentials};
use aws_sigv4::{
    http_request::{SignableBody, SignableRequest, SignatureLocation, SigningSettings, sign},
    sign::v4::SigningParams,
};
use aws_smithy_http_client::{
    Connector,
    proxy::ProxyConfig,
    tls::{Provider, rustls_provider::CryptoMode},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use kampa_crds::{Reason, security as spec};
use reqwest::Url;

use super::{
    secret::{Secret, with_causes},
    token::Token,
};
use crate::error::Error;

const LONGEST_LIFETIME: Duration = Duration::from_secs(900);
/// The name of an assumed role's session. It is part of the principal, which a broker does not let change on a live connection.
const SESSION_NAME: &str = "kampa";

pub struct Aws(spec::Aws);

fn unavailable(message: impl Into<String>) -> Error {
    Error::refusal(Reason::TokenUnavailable, message)
}

impl Aws {
    pub fn new(spec: spec::Aws, addresses: &[String]) -> Self {
        Self(spec::Aws {
            region: spec.region.or_else(|| addresses.iter().find_map(|address| region_of(address))),
            ..spec
        })
    }

    pub async fn issue(&self) -> Result<Token, Error> {
        let proxy = https_proxy()?;
        let http = aws_smithy_http_client::Builder::new().build_with_connector_fn(move |settings, components| {
            let mut connector = Connector::builder().proxy_config(proxy.clone());
            connector.set_connector_settings(settings.cloned());
            connector.set_sleep_impl(components.and_then(|components| components.sleep_impl()));
            connector.tls_provider(Provider::Rustls(CryptoMode::Ring)).build()
        });
        let mut loader = aws_config::defaults(BehaviorVersion::latest()).http_client(http);
        if let Some(region) = &self.0.region {
            loader = loader.region(Region::new(region.clone()));
        }
        let config = loader.load().await;
        let region = config.region().ok_or_else(|| unavailable("the region is unknown; set spec.sasl.aws.region"))?;
        let credentials = match (&self.0.role_arn, config.credentials_provider()) {
            (Some(role), _) => {
                let role = AssumeRoleProvider::builder(role).session_name(SESSION_NAME).configure(&config);
                role.build().await.provide_credentials().await
            }
            (None, Some(chain)) => chain.provide_credentials().await,
            (None, None) => return Err(unavailable("AWS's credential chain is empty")),
        };
        let credentials = credentials.map_err(|error| {
            let fix = match self.0.role_arn {
                Some(_) => "let the relay's own identity assume spec.sasl.aws.roleArn",
                None => "give the relay an IAM role, through spec.pod.serviceAccountName of its bridge",
            };
            unavailable(format!("no AWS credentials ({:.300}); {fix}", with_causes(&error)))
        })?;
        token(credentials, region.as_ref(), SystemTime::now())
    }
}

/// The proxy for STS, from `HTTPS_PROXY` and `NO_PROXY`. `HTTP_PROXY` is ignored, because the only services that the SDK
/// calls without TLS are on the node itself: the instance metadata service and the Pod Identity agent.
fn https_proxy() -> Result<ProxyConfig, Error> {
    let variable = |names: [&str; 2]| names.iter().find_map(|name| env::var(name).ok().filter(|text| !text.is_empty()));
    let Some(mut url) = variable(["HTTPS_PROXY", "https_proxy"]) else { return Ok(ProxyConfig::disabled()) };
    if !url.contains("://") {
        url.insert_str(0, "http://");
    }
    // The error is not shown, since the URL may have a password.
    let proxy = ProxyConfig::https(url).map_err(|_| unavailable("HTTPS_PROXY is not usable; give http://HOST:PORT"))?;
    Ok(proxy.no_proxy(variable(["NO_PROXY", "no_proxy"]).unwrap_or_default()))
}

/// MSK's host names end in `kafka.REGION.amazonaws.com` or `kafka-serverless.REGION.amazonaws.com`.
fn region_of(address: &str) -> Option<String> {
    let mut labels = address.split_once(".amazonaws.com")?.0.rsplit('.');
    let region = labels.next()?;
    labels.next()?.starts_with("kafka").then(|| region.into())
}

fn token(credentials: Credentials, region: &str, now: SystemTime) -> Result<Token, Error> {
    // A token expires with the credentials that signed it, whatever lifetime it states.
    let left = credentials.expiry().map_or(LONGEST_LIFETIME, |end| end.duration_since(now).unwrap_or_default());
    let lifetime = Duration::from_secs(left.min(LONGEST_LIFETIME).as_secs());
    if lifetime.is_zero() {
        return Err(unavailable("the AWS credentials have expired; check what renews them, and the clock"));
    }
    let presign = || -> Result<Url, Box<dyn std::error::Error>> {
        let mut url = Url::parse(&format!("https://kafka.{region}.amazonaws.com/?Action=kafka-cluster%3AConnect"))?;
        let mut settings = SigningSettings::default();
        settings.signature_location = SignatureLocation::QueryParams;
        settings.expires_in = Some(lifetime);
        let identity = credentials.into();
        let signer = SigningParams::builder().identity(&identity).region(region).name("kafka-cluster");
        let request = SignableRequest::new("GET", url.as_str(), std::iter::empty(), SignableBody::empty())?;
        let (signed, _) = sign(request, &signer.time(now).settings(settings).build()?.into())?.into_parts();
        // The user agent is added after signing, as AWS's own signers do.
        url.query_pairs_mut().extend_pairs(signed.params()).append_pair("User-Agent", "kampa");
        Ok(url)
    };
    let url = presign().map_err(|error| unavailable(format!("cannot sign a token: {error}")))?;
    Ok(Token { value: Secret::new(BASE64_URL_SAFE_NO_PAD.encode(url.as_str())), expires: now + lifetime })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000 + seconds)
    }

    fn signed(expiry: Option<u64>) -> Result<(String, SystemTime), Error> {
        let credentials =
            Credentials::new("AKIDEXAMPLE", "secret/key+1", Some("to/ken+=".into()), expiry.map(at), "test");
        let Token { value, expires } = token(credentials, "eu-west-1", at(0))?;
        Ok((String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(value.expose()).unwrap()).unwrap(), expires))
    }

    #[test]
    fn the_signature_is_the_one_that_botocore_makes() {
        let (url, expires) = signed(None).unwrap();
        assert!(
            url.contains("X-Amz-Signature=cb0f81ef5d9bcd2b4a86fd7bbbd1f3b558eae4148e799f43550dea5e8afffb92"),
            "{url}"
        );
        assert_eq!(expires, at(900));
    }

    #[test]
    fn a_token_never_claims_to_outlive_its_credentials() {
        let (url, expires) = signed(Some(61)).unwrap();
        assert!(url.contains("X-Amz-Expires=61&") && expires == at(61), "{url}");
        assert_eq!(signed(Some(0)).unwrap_err().refusal, Some(Reason::TokenUnavailable));
    }

    #[test]
    fn the_region_is_read_from_msks_host_names_only() {
        let hosts = ["b-1.a.x.c2.kafka.eu-west-1", "boot-a.c1.kafka-serverless.us-east-2", "lb.elb.eu-west-1"];
        let regions = hosts.map(|host| region_of(&format!("{host}.amazonaws.com:9098")));
        assert_eq!(regions, [Some("eu-west-1".into()), Some("us-east-2".into()), None]);
    }
}
