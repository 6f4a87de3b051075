//! The target `words`, which fuzzes the parsers of single values in a spec: durations, sizes and topic patterns.

use std::time::Duration;

use kampa_crds::{
    selector::Patterns,
    units::{Period, Size},
};

pub fn run(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let period = text.parse::<Period>().ok();
    let size = text.parse::<Size>().ok();
    // The operator formats these values for the relay, which must parse the same value back. Values above the two
    // bounds here are rounded, and no field allows them.
    if let Some(period) = period
        && period.0 < Duration::from_secs(1 << 20)
    {
        assert_eq!(period.to_string().parse(), Ok(period));
    }
    if let Some(size) = size
        && size.0 < 1 << 50
    {
        assert_eq!(size.to_string().parse(), Ok(size));
    }
    let patterns = Patterns::compile("field", [&*text]);
    if let Ok(patterns) = &patterns {
        // Called only to check that it does not panic.
        _ = patterns.matches("orders.eu-1");
    }
    period.is_some() || size.is_some() || patterns.is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    ["1h2m3.5s400ms", "1.5Gi", "64000k", r"(?i)orders\.(eu|us)-[0-9]{1,3}.*"].map(Vec::from).into()
}
