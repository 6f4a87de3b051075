//! Durations, sizes and patterns.

use std::time::Duration;

use kampa_crds::{
    selector::Patterns,
    units::{Period, Size},
};

pub fn run(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let (period, size) = (text.parse::<Period>().ok(), text.parse::<Size>().ok());
    // The operator writes them again for the relay. Beyond these bounds, which no field allows, they are rounded.
    for period in period.iter().filter(|period| period.0 < Duration::from_secs(1 << 20)) {
        assert_eq!(period.to_string().parse(), Ok(*period));
    }
    for size in size.iter().filter(|size| size.0 < 1 << 50) {
        assert_eq!(size.to_string().parse(), Ok(*size));
    }
    let patterns = Patterns::compile("field", [&*text]);
    patterns.iter().for_each(|patterns| _ = patterns.matches("orders.eu-1"));
    period.is_some() || size.is_some() || patterns.is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    ["1h2m3.5s400ms", "1.5Gi", "64000k", r"(?i)orders\.(eu|us)-[0-9]{1,3}.*"].map(Vec::from).into()
}
