//! The former names of public items, which code that was written against a release may still use.

#![allow(deprecated)]

#[deprecated(note = "renamed to `SharedRateLimit`")]
pub type Valve = crate::config::SharedRateLimit;

#[deprecated(note = "renamed to `GroupPosition`")]
pub type Mark = crate::model::checkpoint::GroupPosition;

impl crate::model::problem::Problem {
    #[deprecated(note = "renamed to `with_advice`")]
    pub fn advise(self, fix: &str) -> Self {
        self.with_advice(fix)
    }

    #[deprecated(note = "renamed to `into_warning`")]
    pub fn aside(self) -> Self {
        self.into_warning()
    }

    #[deprecated(note = "renamed to `invalid_client_config`")]
    pub fn invalid(error: kampa_kafka::Error) -> Self {
        Self::invalid_client_config(error)
    }
}

impl crate::model::offset_map::OffsetMap {
    #[deprecated(note = "renamed to `with_unknown_history`")]
    pub fn rough(start: crate::model::offset_map::Anchor) -> Self {
        Self::with_unknown_history(start)
    }
}

impl crate::model::cutovers::Cutovers {
    #[deprecated(note = "renamed to `from_spec`")]
    pub fn asked(cutover: Option<&kampa_crds::migration::Cutover>) -> Self {
        Self::from_spec(cutover)
    }

    #[deprecated(note = "renamed to `covers_all_topics`")]
    pub fn is_total(&self) -> bool {
        self.covers_all_topics()
    }

    #[deprecated(note = "renamed to `not_covered_by`")]
    pub fn beyond(&self, recorded: &Self) -> Self {
        self.not_covered_by(recorded)
    }
}
#[deprecated(note = "renamed to `ResetOffset`")]
pub type Place = crate::model::reset_offset::ResetOffset;
