//! Credentials, ready for use by either client: `tls` and `pem`; and `tokens`, which come from `oauth` or `aws`.

pub mod aws;
pub mod oauth;
pub mod pem;
pub mod tls;
mod tokens;

use std::{collections::BTreeMap, fmt};

pub use tls::{Certificate, Identity, Tls};
pub use tokens::{Issuer, Subscription, Token, Tokens};

/// Text that no log or message may have.
#[derive(Clone, PartialEq, Eq)]
pub struct Hidden(pub String);

impl Hidden {
    /// An [`excerpt`] without this text.
    pub fn scrub(&self, words: &str) -> String {
        excerpt(&words.replace(&self.0, "[hidden]"))
    }
}

/// Makes another party's words fit for a message: on one line, and short.
pub fn excerpt(words: &str) -> String {
    words.chars().filter(|c| !c.is_control()).take(300).collect()
}

impl fmt::Debug for Hidden {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[hidden]")
    }
}

#[derive(Clone, Debug)]
pub enum Sasl {
    /// The mechanism is named as in the protocol.
    Password {
        mechanism: &'static str,
        username: Hidden,
        password: Hidden,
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
