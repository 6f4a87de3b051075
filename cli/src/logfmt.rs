//! Formats log fields as logfmt, which is `key=value` pairs separated by spaces. No I/O.

use serde_json::Value;

/// One `key=value` pair. A string that needs quotes, and any value that is not a string, is written as JSON.
pub fn field(key: &str, value: &Value) -> String {
    let needs_no_quotes =
        |text: &str| !text.is_empty() && text.chars().all(|c| c.is_ascii_graphic() && !"\"=\\".contains(c));
    match value.as_str() {
        Some(text) if needs_no_quotes(text) => format!("{key}={text}"),
        _ => format!("{key}={value}"),
    }
}
