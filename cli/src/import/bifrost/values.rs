//! Parses the kinds of value that several sections of bifrost's file use. No I/O.

use std::collections::BTreeMap;

use jiff::SignedDuration;

use crate::import::{finding::Severity, setting::Setting};

/// Parses a duration in Go's syntax, and returns it in milliseconds.
pub fn duration(setting: &Setting<'_>) -> Option<i64> {
    setting.parse("a duration such as 250ms or 1h30m", |text| {
        if text == "0" {
            return Some(0);
        }
        // jiff accepts more than Go does, such as spaces and long names of units.
        if !text.chars().all(|c| "0123456789.nuµμmsh".contains(c)) {
            return None;
        }
        // Go accepts both the Greek letter mu and the micro sign.
        let duration: SignedDuration = text.replace('μ', "µ").parse().ok()?;
        duration.as_millis().try_into().ok()
    })
}

/// Reads a mapping of strings that bifrost accepts under a `current` key and a `former` one. If both are given, they
/// must agree. `check` returns the error for an invalid key or value.
pub fn string_map(
    current: &Setting<'_>,
    former: &Setting<'_>,
    check: impl Fn(&str, &str) -> Option<&'static str>,
) -> BTreeMap<String, String> {
    let read = |map: &Setting<'_>| {
        let mut strings = BTreeMap::new();
        for (key, value) in map.entries() {
            let key = key.trim();
            let text = value.text().unwrap_or_default();
            if let Some(error) = check(key, text) {
                value.report(Severity::Error, error);
            }
            strings.insert(key.to_owned(), text.to_owned());
        }
        strings
    };
    let new = read(current);
    let old = read(former);
    if !new.is_empty() && !old.is_empty() && trim_values(&new) != trim_values(&old) {
        former.invalid("it differs from the same setting under its new name; remove one");
    }
    if new.is_empty() { old } else { new }
}

pub fn trim_values(map: &BTreeMap<String, String>) -> BTreeMap<String, String> {
    map.iter().map(|(key, value)| (key.clone(), value.trim().into())).collect()
}
