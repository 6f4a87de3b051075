//! SaslHandshake and SaslAuthenticate, when a connection is new and again before its session ends (KIP-368).
//!
//! This file does I/O on the socket that it is given, and waits for tokens from `security`.

use std::{io, time::Duration};

use bytes::Bytes;
use kafka_protocol::{
    ResponseError,
    messages::{SaslAuthenticateRequest, SaslHandshakeRequest},
};
use kampa_crds::Reason;
use rsasl::prelude::{Mechname, SASLClient, SASLConfig, State};
use tokio::time::Instant;

use super::{
    options::Options,
    socket::{ConnectError, Socket},
};
use crate::security::{Sasl, Secret};

/// The most SCRAM iterations that are accepted. Kafka stores no password with more than 16,384.
const MAX_ITERATIONS: u32 = 100_000;

fn refused(what: String) -> ConnectError {
    ConnectError::Refused(Reason::AuthenticationFailed, what)
}

pub(super) async fn authenticate(socket: &mut Socket, options: &Options) -> Result<(), ConnectError> {
    match &options.sasl {
        None => Ok(()),
        Some(Sasl::Password { mechanism, username, password }) => {
            let fix = "check the username and the password in spec.sasl";
            let mut exchange = SaslExchange::begin(socket, options, mechanism, password, fix).await?;
            if *mechanism == "PLAIN" {
                return exchange.step(format!("\0{}\0{}", username.expose(), password.expose()).into()).await.map(drop);
            }
            scram(exchange, mechanism, username).await
        }
        Some(sasl @ Sasl::Bearer { tokens, extensions }) => {
            let token = tokens.current().await.map_err(ConnectError::Other)?.value;
            let fix = "check that the brokers accept the identity, audience and extensions of spec.sasl";
            let mut exchange = SaslExchange::begin(socket, options, sasl.mechanism(), &token, fix).await?;
            let extensions: String = extensions.iter().map(|(name, value)| format!("{name}={value}\x01")).collect();
            let outcome = match exchange
                .step(format!("n,,\x01auth=Bearer {}\x01{extensions}\x01", token.expose()).into())
                .await
            {
                // RFC 7628 has a refusal sent as a challenge, which the client acknowledges to get the error.
                Ok(challenge) if !challenge.is_empty() => exchange.step(vec![1]).await,
                outcome => outcome,
            };
            outcome.map(drop).inspect_err(|_| tokens.report_refused())
        }
    }
}

/// Sends SaslHandshake with the mechanism. A listener that lacks it answers UNSUPPORTED_SASL_MECHANISM, with
/// the mechanisms that it has.
pub(super) async fn handshake(
    socket: &mut Socket,
    options: &Options,
    mechanism: &'static str,
) -> Result<(), ConnectError> {
    let answer = socket.ask(SaslHandshakeRequest::default().with_mechanism(mechanism.into()), 1, options).await?;
    match ResponseError::try_from_code(answer.error_code) {
        None => Ok(()),
        Some(ResponseError::UnsupportedSaslMechanism) => {
            let offered = answer.mechanisms.iter().map(|name| name.as_str()).collect::<Vec<_>>().join(", ");
            Err(refused(format!(
                "wants SASL with one of {:.200}; set spec.sasl.mechanism to match",
                offered.escape_debug().to_string()
            )))
        }
        Some(_) if options.sasl.is_none() => Ok(()),
        Some(_) => Err(refused("does not use SASL; give a SASL listener, or remove spec.sasl".into())),
    }
}

/// The SaslAuthenticate requests of one authentication.
struct SaslExchange<'a> {
    socket: &'a mut Socket,
    options: &'a Options,
    /// The password or token, which is scrubbed from the broker's messages.
    secret: &'a Secret,
    /// The advice to the user, if the broker refuses.
    fix: &'static str,
}

impl<'a> SaslExchange<'a> {
    async fn begin(
        socket: &'a mut Socket,
        options: &'a Options,
        mechanism: &'static str,
        secret: &'a Secret,
        fix: &'static str,
    ) -> Result<Self, ConnectError> {
        handshake(socket, options, mechanism).await?;
        Ok(Self { socket, options, secret, fix })
    }

    async fn step(&mut self, message: Vec<u8>) -> Result<Bytes, ConnectError> {
        let request = SaslAuthenticateRequest::default().with_auth_bytes(message.into());
        let sent_at = Instant::now();
        let answer = self.socket.ask(request, 1, self.options).await?;
        if answer.error_code != 0 {
            let why = self.secret.scrub(answer.error_message.as_deref().unwrap_or("no reason"));
            return Err(refused(format!("refuses the credentials ({why}); {}", self.fix)));
        }
        // The session is renewed after three quarters of its life, which leaves time for requests that are in flight.
        let lifetime = u32::try_from(answer.session_lifetime_ms.min(u32::MAX.into())).ok().filter(|millis| *millis > 0);
        self.socket.reauthenticate_at = lifetime.map(|millis| sent_at + Duration::from_millis(millis.into()) * 3 / 4);
        Ok(answer.auth_bytes)
    }
}

/// The password is used as it is, without SASLprep, as Kafka does.
async fn scram(mut exchange: SaslExchange<'_>, mechanism: &str, username: &Secret) -> Result<(), ConnectError> {
    let config = SASLConfig::with_credentials(None, username.expose().to_owned(), exchange.secret.expose().to_owned());
    let name = Mechname::parse(mechanism.as_bytes()).map_err(io::Error::other)?;
    let mut session =
        config.and_then(|config| SASLClient::new(config).start_suggested(&[name])).map_err(io::Error::other)?;
    let mut challenge: Option<Bytes> = None;
    loop {
        let mut message = Vec::new();
        let state = session.step(challenge.as_deref(), &mut message).map_err(|error| {
            refused(format!("does not prove that it knows the password ({error}); check that it is the broker"))
        })?;
        if state != State::Running {
            return Ok(());
        }
        let answer = exchange.step(message).await?;
        if !is_well_formed(&answer, challenge.is_none()) {
            return Err(refused("does not answer as SCRAM should; check that it is the broker".into()));
        }
        challenge = Some(answer);
    }
}

/// Checks a SCRAM message from the broker. rsasl panics on a message that is too short, and hashes as many times as
/// it is told to.
fn is_well_formed(answer: &[u8], is_first: bool) -> bool {
    let attributes: Vec<&str> = str::from_utf8(answer).unwrap_or_default().split(',').collect();
    let iterations = attributes.get(2).and_then(|attribute| attribute.strip_prefix("i=")?.parse::<u32>().ok());
    attributes.iter().all(|attribute| attribute.len() > 2)
        && (!is_first || iterations.is_some_and(|count| count <= MAX_ITERATIONS))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scram_answer_that_is_cut_short_or_asks_for_endless_hashing_is_not_read() {
        assert!(is_well_formed(b"r=abc,s=c2FsdA==,i=4096", true) && is_well_formed(b"v=c2ln", false));
        for first in ["", "r", "r=abc,s,i=4096", "r=abc,s=c2FsdA==", "r=abc,s=c2FsdA==,i=4000000000"] {
            assert!(!is_well_formed(first.as_bytes(), true), "{first}");
        }
        assert!(!is_well_formed(b"", false) && !is_well_formed(b"v", false));
    }
}
