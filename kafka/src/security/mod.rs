//! Credentials, ready for use by either client: `tls` and `pem`; and `tokens`, which come from `oauth` or `aws`.

pub mod aws;
pub mod oauth;
pub mod pem;
pub mod tls;
mod tokens;

use std::collections::BTreeMap;

use secrecy::{ExposeSecret, SecretString};

pub use tls::{Certificate, Identity, Tls};
pub use tokens::{Issuer, Subscription, Token, Tokens};

/// Text that no log or message may have.
#[derive(Clone, Debug)]
pub struct Secret(SecretString);

impl Secret {
    pub fn new(text: String) -> Self {
        Self(text.into())
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
    /// An [`excerpt`] without this text.
    pub fn scrub(&self, words: &str) -> String {
        excerpt(&words.replace(self.expose(), "[hidden]"))
    }
}

/// Makes another party's words fit for a message: on one line, and short.
pub fn excerpt(words: &str) -> String {
    words.chars().filter(|c| !c.is_control()).take(300).collect()
}

#[derive(Clone, Debug)]
pub enum Sasl {
    /// The mechanism is named as in the protocol.
    Password {
        mechanism: &'static str,
        username: Secret,
        password: Secret,
    },
    Bearer {
        tokens: Tokens,
        extensions: BTreeMap<String, String>,
    },
}

impl Sasl {
    pub fn mechanism(&self) -> &'static str {
        match self {
            Self::Password { mechanism, .. } => mechanism,
            Self::Bearer { .. } => "OAUTHBEARER",
        }
    }
}

/// An error with its causes, which libraries leave out of their own message.
pub fn with_causes(error: &dyn std::error::Error) -> String {
    let mut words: Vec<String> =
        std::iter::successors(Some(error), |it| it.source()).map(ToString::to_string).collect();
    words.dedup();
    words.join(": ")
}
