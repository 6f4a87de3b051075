//! Questions to a cluster, and the handles through which their latest answers reach other tasks.

pub mod preflight;
pub mod probe;
pub mod quota;
pub mod refresh;
pub mod topics;
pub mod topology_feed;
pub mod watermarks;
