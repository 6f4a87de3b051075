//! Checks and escapes text that comes from a file, a flag or a cluster. No I/O.

/// Whether `name` is a valid Prometheus label name. Such a name is also safe as the name of a log field.
pub fn is_label_name(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit()) && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// Escapes control characters, so that untrusted text cannot start a new line or send commands to a terminal.
pub fn escape_controls(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_debug().to_string() } else { c.into() }).collect()
}
