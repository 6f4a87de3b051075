//! Keeps secrets out of logs and messages, and tidies the text that a server has sent. No I/O.

use secrecy::{ExposeSecret, SecretString};

/// A password or a token. `Debug` does not show it, and its memory is wiped when it is dropped.
#[derive(Clone, Debug)]
pub struct Secret(SecretString);

impl Secret {
    pub fn new(text: String) -> Self {
        Self(text.into())
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
    /// Makes a server's text fit for a message, with this secret taken out of it.
    pub fn scrub(&self, text: &str) -> String {
        excerpt(&text.replace(self.expose(), "[hidden]"))
    }
}

/// Makes a server's text fit for a message: on one line, and short.
pub fn excerpt(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(300).collect()
}

/// An error with its causes, which libraries leave out of their own message.
pub fn with_causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()).map(ToString::to_string) {
        // Some errors do include their cause.
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}
