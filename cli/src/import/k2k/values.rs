//! Parses the kinds of value that several sections of K2K's file use, and holds the reasons that they share. No I/O.

use crate::import::setting::Setting;

/// Why the settings of K2K's control topics have no effect.
pub const NO_CONTROL_TOPICS: &str = "Kampa keeps its position in one topic of its own, which it creates and checks";

/// Reads a feature switch.
pub fn switch(setting: &Setting<'_>) -> Option<bool> {
    setting.choice(&[("enabled", true), ("disabled", false), ("true", true), ("false", false)])
}

/// Reads a duration such as `2 seconds`, and returns it in milliseconds.
pub fn duration(setting: &Setting<'_>) -> Option<i64> {
    setting.parse("a duration such as 2 seconds", |text| {
        let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
        let millis_per_unit = match unit.trim() {
            "ms" | "milli" | "millis" | "millisecond" | "milliseconds" => 1,
            "s" | "second" | "seconds" => 1000,
            "minute" | "minutes" => 60_000,
            "hour" | "hours" => 3_600_000,
            _ => return None,
        };
        number.parse::<i64>().ok()?.checked_mul(millis_per_unit)
    })
}
