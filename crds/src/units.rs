//! Durations and sizes, in the notation that Kubernetes uses elsewhere. No I/O.

use std::{borrow::Cow, fmt, str::FromStr, time::Duration};

use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::formats::{DURATION_PATTERN, SIZE_PATTERN};

/// The error for text that is not a valid duration or size.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}")]
pub struct UnitError {
    text: String,
    expected: &'static str,
}

/// A Go-style duration, such as `500ms` or `1m30s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Period(pub Duration);

impl Period {
    pub const fn from_millis(millis: u64) -> Self {
        Self(Duration::from_millis(millis))
    }

    /// The CEL rule that keeps a duration between two bounds.
    pub(crate) fn between(min: &str, max: &str) -> Value {
        json!([{
            "rule": format!("duration(self) >= duration('{min}') && duration(self) <= duration('{max}')"),
            "message": format!("give a duration from {min} to {max}"),
        }])
    }
}

impl FromStr for Period {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let invalid = || UnitError { text: text.into(), expected: "a duration such as 500ms or 1m30s" };
        let mut rest = text;
        let mut nanos = 0.0;
        loop {
            let (number, tail) = split_number(rest).ok_or_else(invalid)?;
            let (unit, tail) = tail.split_at(tail.find(|c: char| c.is_ascii_digit()).unwrap_or(tail.len()));
            let nanos_per_unit = match unit {
                "ms" => 1e6,
                "s" => 1e9,
                "m" => 60e9,
                "h" => 3600e9,
                _ => return Err(invalid()),
            };
            nanos += number * nanos_per_unit;
            if tail.is_empty() {
                return Ok(Self::from_millis((nanos / 1e6).round() as u64));
            }
            rest = tail;
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0.as_secs(), self.0.subsec_millis()) {
            (0, millis @ 1..) => write!(f, "{millis}ms"),
            (seconds, 0) => write!(f, "{seconds}s"),
            (seconds, millis) => write!(f, "{seconds}s{millis}ms"),
        }
    }
}

impl TryFrom<String> for Period {
    type Error = UnitError;

    fn try_from(text: String) -> Result<Self, UnitError> {
        text.parse()
    }
}

impl From<Period> for String {
    fn from(period: Period) -> Self {
        period.to_string()
    }
}

impl JsonSchema for Period {
    fn schema_name() -> Cow<'static, str> {
        "Period".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "maxLength": 24, "pattern": DURATION_PATTERN})
    }
}

/// A number of bytes, written as a Kubernetes quantity such as `64Mi`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Scalar", into = "IntOrString")]
pub struct Size(pub usize);

impl Size {
    pub const fn from_mebibytes(mebibytes: usize) -> Self {
        Self(mebibytes << 20)
    }

    /// The CEL rule that keeps a size between two bounds.
    pub(crate) fn between(min: &str, max: &str) -> Value {
        let size = "quantity(string(self))";
        json!([{
            "rule": format!("!{size}.isLessThan(quantity('{min}')) && !{size}.isGreaterThan(quantity('{max}'))"),
            "message": format!("give a size from {min} to {max}"),
        }])
    }
}

impl FromStr for Size {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let invalid = || UnitError { text: text.into(), expected: "a size such as 512Ki or 64Mi" };
        let (number, unit) = split_number(text).ok_or_else(invalid)?;
        let factor: u32 = match unit {
            "" => 1,
            "k" => 1_000,
            "M" => 1_000_000,
            "G" => 1_000_000_000,
            "Ki" => 1 << 10,
            "Mi" => 1 << 20,
            "Gi" => 1 << 30,
            _ => return Err(invalid()),
        };
        Ok(Self((number * f64::from(factor)).round() as usize))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(1 << 30, "Gi"), (1 << 20, "Mi"), (1_000_000, "M"), (1 << 10, "Ki")];
        match units.into_iter().find(|(factor, _)| self.0 > 0 && self.0.is_multiple_of(*factor)) {
            Some((factor, unit)) => write!(f, "{}{unit}", self.0 / factor),
            None => write!(f, "{}", self.0),
        }
    }
}

impl TryFrom<Scalar> for Size {
    type Error = UnitError;

    fn try_from(value: Scalar) -> Result<Self, UnitError> {
        value.to_string().parse()
    }
}

impl From<Size> for IntOrString {
    fn from(size: Size) -> Self {
        Self::String(size.to_string())
    }
}

impl JsonSchema for Size {
    fn schema_name() -> Cow<'static, str> {
        "Size".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"x-kubernetes-int-or-string": true, "maxLength": 16, "pattern": SIZE_PATTERN})
    }
}

/// A text value that YAML may also give as an integer, so that users need not quote numbers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Scalar {
    Integer(i64),
    Text(String),
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

impl JsonSchema for Scalar {
    fn schema_name() -> Cow<'static, str> {
        "Scalar".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"x-kubernetes-int-or-string": true, "maxLength": 1024})
    }
}

/// Splits text into its leading decimal number and the rest.
fn split_number(text: &str) -> Option<(f64, &str)> {
    let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    Some((number.parse().ok()?, rest))
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn durations_and_sizes_read_as_in_kubernetes() {
        assert_eq!("1m30s".parse(), Ok(Period::from_millis(90_000)));
        assert_eq!("1.5s".parse(), Ok(Period::from_millis(1_500)));
        assert_eq!("1.5Ki".parse(), Ok(Size(1_536)));
        assert_eq!("2M".parse(), Ok(Size(2_000_000)));
        for text in ["", "10", "s", "1 s", "-1s", "1d"] {
            assert!(text.parse::<Period>().is_err(), "{text}");
        }
        for text in ["", "Mi", "64MB", "-1"] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn what_is_written_fits_the_schema_and_reads_back(millis in 0..86_400_000u64, bytes in 0..4usize << 30) {
            let period = Period::from_millis(millis);
            let size = Size(bytes);
            prop_assert_eq!(period.to_string().parse(), Ok(period));
            prop_assert_eq!(size.to_string().parse(), Ok(size));
            prop_assert!(regex::Regex::new(DURATION_PATTERN).unwrap().is_match(&period.to_string()));
            prop_assert!(regex::Regex::new(SIZE_PATTERN).unwrap().is_match(&size.to_string()));
        }
    }
}
