//! A bridge's spec, parsed once, and the rules that follow from it. Nothing here does I/O.

mod bridge;
pub mod internal_topics;
pub mod lane;
mod rate_limit;
pub mod topic_configs;

pub use bridge::BridgeConfig;
pub use rate_limit::SharedRateLimit;
