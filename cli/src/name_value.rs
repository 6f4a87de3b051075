//! Parses the `NAME=VALUE` of the flags that add a log field or a metric label. No I/O.

use kampa::text::is_label_name;

/// Refuses the `reserved` names, which Kampa uses itself, and those that start with `__`, which Prometheus reserves.
pub fn parse(text: &str, reserved: &[&str]) -> Result<(String, String), String> {
    match text.split_once('=') {
        Some((name, _)) if reserved.contains(&name) || name.starts_with("__") => {
            Err("that name is taken; give another".into())
        }
        Some((name, value)) if is_label_name(name) => Ok((name.into(), value.into())),
        _ => Err("give NAME=VALUE, with a name of letters, digits and _".into()),
    }
}
