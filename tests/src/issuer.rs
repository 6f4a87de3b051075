//! An HTTP server on loopback that stands in for an OAuth issuer, and for AWS's STS and IAM.
//!
//! Relays get tokens and temporary credentials from it, and a broker validates every token at its introspection
//! endpoint.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use axum::{
    Json, Router,
    extract::State,
    http::{HeaderMap, StatusCode},
    routing::post,
};
use base64::prelude::*;
use jiff::{Timestamp, civil::DateTime, tz::TimeZone};
use openssl::{hash::MessageDigest, pkey::PKey, sign::Signer};
use reqwest::Url;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::net::TcpListener;

use crate::{block_on, runtime, unique};

/// How long an OAuth token and a role's temporary credentials last. This is short, so that tests see renewals.
const LIFETIME_SECONDS: i64 = 8;

/// A running issuer. It accepts any OAuth client ID that comes with `client_secret`.
#[derive(Clone)]
pub struct Issuer {
    pub url: String,
    pub client_secret: String,
    /// The secret of any access key whose ID begins with `static`.
    pub aws_secret: String,
    tokens: Arc<Mutex<Tokens>>,
}

/// What the issuer has given out and validated.
#[derive(Default)]
struct Tokens {
    /// The principal and the expiry time of each OAuth token and each AWS session token.
    granted: BTreeMap<String, (String, i64)>,
    /// Each token that passed a broker's introspection, with its principal.
    accepted: BTreeMap<String, String>,
    /// See [`Issuer::faults`].
    faults: Vec<String>,
}

fn parse_form(text: &str) -> BTreeMap<String, String> {
    Url::parse(&format!("form:?{text}")).unwrap().query_pairs().into_owned().collect()
}

fn now() -> i64 {
    Timestamp::now().as_second()
}

impl Issuer {
    pub fn start(client_secret: &str) -> Self {
        let listener = block_on(TcpListener::bind((crate::host(), 0))).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let issuer = Self {
            url,
            client_secret: client_secret.into(),
            aws_secret: unique("aws/secret+"),
            tokens: Arc::default(),
        };
        let routes = Router::new()
            .route("/token", post(token))
            .route("/introspect", post(introspect))
            .route("/", post(assume_role));
        runtime().spawn(axum::serve(listener, routes.with_state(issuer.clone())).into_future());
        issuer
    }

    /// The tokens that brokers have accepted, of one principal or of all.
    pub fn accepted(&self, principal: Option<&str>) -> Vec<String> {
        let tokens = self.tokens.lock().unwrap();
        tokens
            .accepted
            .iter()
            .filter(|(_, of)| principal.is_none_or(|wanted| wanted == *of))
            .map(|(token, _)| token.clone())
            .collect()
    }

    /// The MSK IAM tokens whose expiry was later than that of the temporary credentials that signed them.
    pub fn faults(&self) -> Vec<String> {
        self.tokens.lock().unwrap().faults.clone()
    }

    /// Issues a token. Returns it with its expiry time, in seconds since the epoch.
    fn grant(&self, kind: &str, principal: String) -> (String, i64) {
        let name = unique(&unique(kind));
        let end = now() + LIFETIME_SECONDS;
        self.tokens.lock().unwrap().granted.insert(name.clone(), (principal, end));
        (name, end)
    }

    /// The principal and the expiry time of an MSK IAM token, if its SigV4 signature is right. The check shares no code
    /// with the relay's signer.
    fn verify(&self, token: &str) -> Option<(String, i64)> {
        let url = Url::parse(&String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(token).ok()?).ok()?).ok()?;
        let mut fields = parse_form(url.query()?);
        let signature = fields.remove("X-Amz-Signature")?;
        let _agent = fields.remove("User-Agent")?;
        let (key, scope) = fields.get("X-Amz-Credential")?.split_once('/')?;
        let escape = |byte: u8| match byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte) {
            true => char::from(byte).to_string(),
            false => format!("%{byte:02X}"),
        };
        let query =
            fields.iter().map(|(name, value)| format!("{name}={}", String::from_iter(value.bytes().map(escape))));
        let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
        let query = Vec::from_iter(query).join("&");
        let empty = hex(&Sha256::digest(""));
        let request = hex(&Sha256::digest(format!("GET\n/\n{query}\nhost:{}\n\nhost\n{empty}", url.host_str()?)));
        let mac = |key: Vec<u8>, text: &str| {
            let key = PKey::hmac(&key).unwrap();
            Signer::new(MessageDigest::sha256(), &key).unwrap().sign_oneshot_to_vec(text.as_bytes()).unwrap()
        };
        let date = fields.get("X-Amz-Date")?;
        let signing = scope.split('/').fold(format!("AWS4{}", self.aws_secret).into(), mac);
        let is_for_msk = fields.get("Action")? == "kafka-cluster:Connect"
            && scope.ends_with("/eu-west-1/kafka-cluster/aws4_request");
        let expected = hex(&mac(signing, &format!("AWS4-HMAC-SHA256\n{date}\n{scope}\n{request}")));
        if !is_for_msk || signature != expected {
            return None;
        }

        let signed_at = DateTime::strptime("%Y%m%dT%H%M%SZ", date).ok()?.to_zoned(TimeZone::UTC).ok()?.timestamp();
        let end = signed_at.as_second() + fields.get("X-Amz-Expires")?.parse::<i64>().ok()?;
        if key.starts_with("static") {
            return Some((key.into(), end));
        }
        let mut tokens = self.tokens.lock().unwrap();
        let (principal, granted) = tokens.granted.get(fields.get("X-Amz-Security-Token")?)?.clone();
        if end > granted {
            tokens.faults.push(url.to_string());
        }
        Some((principal, end))
    }
}

/// The token endpoint, for the client credentials grant.
async fn token(State(issuer): State<Issuer>, headers: HeaderMap, body: String) -> (StatusCode, Json<Value>) {
    let basic = headers.get("authorization").and_then(|value| value.to_str().ok()?.strip_prefix("Basic "));
    let basic = String::from_utf8(BASE64_STANDARD.decode(basic.unwrap_or_default()).unwrap()).unwrap();
    match parse_form(&basic.replacen(':', "=", 1)).pop_first() {
        Some((client, secret))
            if secret == issuer.client_secret && parse_form(&body)["grant_type"] == "client_credentials" =>
        {
            let principal = parse_form(&body).get("scope").map_or(client.clone(), |scope| format!("{client}/{scope}"));
            let (token, _) = issuer.grant("token", principal);
            (
                StatusCode::OK,
                Json(json!({"access_token": token, "token_type": "Bearer", "expires_in": LIFETIME_SECONDS - 1})),
            )
        }
        _ => (StatusCode::UNAUTHORIZED, Json(json!({"error": "invalid_client", "error_description": basic}))),
    }
}

/// The introspection endpoint (RFC 7662), which a broker calls for both OAuth and MSK IAM tokens.
async fn introspect(State(issuer): State<Issuer>, body: String) -> Json<Value> {
    let token = parse_form(&body).remove("token").unwrap_or_default();
    let granted = issuer.tokens.lock().unwrap().granted.get(&token).cloned();
    let Some((principal, end)) = granted.or_else(|| issuer.verify(&token)).filter(|(_, end)| *end > now()) else {
        return Json(json!({"active": false}));
    };
    issuer.tokens.lock().unwrap().accepted.insert(token, principal.clone());
    Json(json!({"active": true, "sub": principal, "exp": end, "token_type": "Bearer"}))
}

/// STS's AssumeRole. As in AWS, the session's name is part of the principal.
async fn assume_role(State(issuer): State<Issuer>, body: String) -> String {
    let asked = parse_form(&body);
    let secret = &issuer.aws_secret;
    let (session, end) = issuer.grant("session", format!("{}/{}", asked["RoleArn"], asked["RoleSessionName"]));
    format!(
        "<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>temporary</AccessKeyId>\
         <SecretAccessKey>{secret}</SecretAccessKey><SessionToken>{session}</SessionToken>\
         <Expiration>{}</Expiration></Credentials></AssumeRoleResult></AssumeRoleResponse>",
        Timestamp::from_second(end).unwrap()
    )
}
