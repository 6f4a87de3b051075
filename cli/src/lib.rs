//! The part of the `kampa` command that reads [`files`], other tools' [`foreign`] ones included. It is a library so that
//! it can be fuzzed.

pub mod files;
pub mod foreign;

/// Whether Prometheus takes this for the name of a label. It then does for a log field too.
pub fn is_label(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit()) && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// Text from outside, which must not be able to start a line or drive the terminal.
pub fn plain(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_debug().to_string() } else { c.into() }).collect()
}
