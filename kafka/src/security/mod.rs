//! Credentials, ready for the connections in `wire` and for librdkafka alike.
//!
//! The only I/O here is that of `oauth` and `aws`, which ask an issuer for the tokens that `tokens` keeps fresh.

pub mod aws;
pub mod oauth;
pub mod pem;
mod secret;
mod tls;
mod token;
mod tokens;

use std::collections::BTreeMap;

pub use secret::{Secret, excerpt, with_causes};
pub use tls::{Certificate, Identity, Tls};
pub use token::Token;
pub use tokens::{Issuer, Subscription, Tokens};

#[derive(Clone, Debug)]
pub enum Sasl {
    /// PLAIN or SCRAM. The mechanism is named as in the protocol.
    Password { mechanism: &'static str, username: Secret, password: Secret },
    /// OAUTHBEARER, with its SASL extensions (KIP-342).
    Bearer { tokens: Tokens, extensions: BTreeMap<String, String> },
}

impl Sasl {
    pub fn mechanism(&self) -> &'static str {
        match self {
            Self::Password { mechanism, .. } => mechanism,
            Self::Bearer { .. } => "OAUTHBEARER",
        }
    }
}
