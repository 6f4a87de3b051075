//! Reads the configuration of MirrorMaker 2, from a dedicated cluster's `properties` file or from `strimzi`'s resource.
//!
//! Both readers reduce their input to one `flow` for each pair of source and target. `convert` makes a bridge of a
//! flow, with `topics` for the selection and the naming of topics. `ignored` lists the properties that have no effect.

mod convert;
mod flow;
mod ignored;
pub mod properties;
pub mod strimzi;
mod topics;
