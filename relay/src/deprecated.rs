//! The former names of public items, which code that was written against a release may still use.

#![allow(deprecated)]

#[deprecated(note = "renamed to `SharedRateLimit`")]
pub type Valve = crate::config::SharedRateLimit;

#[deprecated(note = "renamed to `GroupPosition`")]
pub type Mark = crate::model::checkpoint::GroupPosition;

#[deprecated(note = "renamed to `ResetOffset`")]
pub type Place = crate::commands::reset::ResetOffset;
