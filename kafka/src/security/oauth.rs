//! Tokens from an OAuth issuer, by the client credentials grant. It makes HTTP requests to the issuer's token URL.

use std::{
    io,
    time::{Duration, SystemTime},
};

use kampa_crds::{Reason, security as spec};
use oauth2::{
    ClientId, ClientSecret, HttpRequest, HttpResponse, RequestTokenError, Scope, TokenResponse, TokenUrl,
    basic::BasicClient, url::ParseError,
};
use openssl::x509::X509;
use serde_json::Value;

use super::{
    secret::{Secret, with_causes},
    tls,
    token::Token,
};
use crate::{
    dns::{HttpDns, PodDns},
    error::Error,
};

const MAX_ANSWER_BYTES: usize = 1 << 20;
/// The lifetime of a token whose issuer does not state one.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(300);
const LONGEST_LIFETIME: Duration = Duration::from_secs(7 * 86_400);

pub struct OAuth {
    spec: spec::OAuth,
    url: TokenUrl,
    secret: Secret,
    /// The CAs to trust. If there are none, the system's are trusted.
    roots: Vec<X509>,
    dns: Option<PodDns>,
}

impl OAuth {
    pub fn new(spec: spec::OAuth, secret: Secret, roots: Vec<X509>, dns: Option<PodDns>) -> Result<Self, ParseError> {
        Ok(Self { url: TokenUrl::new(spec.token_url.clone())?, spec, secret, roots, dns })
    }

    pub async fn issue(&self) -> Result<Token, Error> {
        let client = BasicClient::new(ClientId::new(self.spec.client_id.clone()))
            .set_client_secret(ClientSecret::new(self.secret.expose().to_owned()))
            .set_token_uri(self.url.clone());
        let mut request = client.exchange_client_credentials().add_scopes(self.spec.scope.clone().map(Scope::new));
        if let Some(audience) = &self.spec.audience {
            request = request.add_extra_param("audience", audience);
        }
        let asked_at = SystemTime::now();
        let issuer = self.url.url().authority();
        let answer = request.request_async(&|request| self.send(request)).await.map_err(|error| {
            // Only the response's code is shown. The URL may name an internal service, whose responses the user
            // must not see.
            let why = match error {
                RequestTokenError::ServerResponse(refusal) => {
                    let code = self.secret.scrub(refusal.error().as_ref());
                    let message = format!(
                        "the token issuer at {issuer} answers {code:.64}; check clientId, clientSecret and scope in \
                         spec.sasl.oauth"
                    );
                    return Error::refusal(Reason::AuthenticationFailed, message);
                }
                RequestTokenError::Request(error) => self.secret.scrub(&error.to_string()),
                RequestTokenError::Parse(..) | RequestTokenError::Other(_) => "its answer is not a token".into(),
            };
            let message = format!("no token from {issuer} ({why}); check tokenUrl and trust in spec.sasl.oauth");
            Error::refusal(Reason::TokenUnavailable, message)
        })?;
        let value = answer.access_token().secret();
        if value.is_empty() || !value.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::refusal(
                Reason::TokenUnavailable,
                format!("{issuer} gives a token that Kafka cannot carry"),
            ));
        }
        let lifetime = answer.expires_in().unwrap_or(DEFAULT_LIFETIME).min(LONGEST_LIFETIME);
        Ok(Token { value: Secret::new(value.clone()), expires: asked_at + lifetime })
    }

    async fn send(&self, request: HttpRequest) -> io::Result<HttpResponse> {
        let failed = |error: reqwest::Error| io::Error::other(with_causes(&error.without_url()));
        // A redirect would take the secret elsewhere.
        let mut client = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none());
        if let Some(dns) = &self.dns {
            client = client
                .dns_resolver(HttpDns { host: self.url.url().host_str().unwrap_or_default().into(), dns: dns.clone() });
        }
        let client = tls::trusting(client, &self.roots).and_then(reqwest::ClientBuilder::build).map_err(failed)?;
        let mut answer = client.execute(request.try_into().map_err(failed)?).await.map_err(failed)?;
        let mut response = HttpResponse::default();
        if !matches!(answer.status().as_u16(), 200 | 400 | 401 | 403) {
            return Err(io::Error::other(format!("it answers {}", answer.status())));
        }
        *response.status_mut() = answer.status();
        while let Some(chunk) =
            answer.chunk().await.map_err(failed)?.filter(|_| response.body().len() < MAX_ANSWER_BYTES)
        {
            response.body_mut().extend(chunk);
        }
        Ok(response.map(normalize))
    }
}

/// Some issuers put `expires_in` in quotes, give 0 for no end, or leave `token_type` out.
fn normalize(body: Vec<u8>) -> Vec<u8> {
    let Ok(Value::Object(mut fields)) = serde_json::from_slice(&body) else { return body };
    let seconds = fields.get("expires_in").and_then(|value| value.as_u64().or_else(|| value.as_str()?.parse().ok()));
    fields.insert("expires_in".into(), seconds.filter(|seconds| *seconds > 0).into());
    fields.entry("token_type").or_insert("bearer".into());
    Value::Object(fields).to_string().into()
}

#[cfg(test)]
mod tests {
    use oauth2::basic::BasicTokenResponse;

    use super::*;

    #[test]
    fn an_answer_that_bends_the_standard_is_read() {
        for (lifetime, expected) in [("60", Some(60)), ("\"3599\"", Some(3599)), ("0", None)] {
            let body = normalize(format!(r#"{{"access_token": "a", "expires_in": {lifetime}}}"#).into());
            let answer: BasicTokenResponse = serde_json::from_slice(&body).unwrap();
            assert_eq!(answer.expires_in(), expected.map(Duration::from_secs));
        }
    }
}
