//! Imitates bifrost: `metrics` registers its Prometheus metrics, `logs` formats log lines as it does, and `stats` logs
//! its lines on start-up and its periodic statistics.

pub mod logs;
pub mod metrics;
pub mod stats;
