//! The part of the `kampa` command that reads [`files`], other tools' [`foreign`] ones included. It is a library so that
//! it can be fuzzed.

pub mod files;
pub mod foreign;

/// Whether Prometheus takes this for the name of a label. It then does for a log field too.
pub fn is_label(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit()) && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}
