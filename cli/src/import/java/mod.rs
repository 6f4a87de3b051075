//! What the readers of K2K and MirrorMaker 2 share, since both tools are built on Kafka's Java client.
//!
//! [`stores`] decodes key stores. `ignored` lists the client properties that have no effect in Kampa, and `properties`
//! looks properties up across layers. `client` converts a consumer's and a producer's properties into fields of a
//! bridge, and `security` converts the connection's properties into a cluster.

pub(super) mod client;
pub(super) mod ignored;
pub(super) mod properties;
pub(super) mod security;
pub mod stores;
