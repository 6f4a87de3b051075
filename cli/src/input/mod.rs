//! Turns the files given with `-f` into validated resources, and those into the configuration of a relay.
//!
//! [`args`] has the flags, [`load`] reads the files, [`resources`] validates their documents, and `references` holds
//! the Secrets and other objects that those refer to. These modules read files and environment variables, and use
//! [`crate::document`] and [`crate::import`].

pub mod args;
pub mod load;
mod references;
pub mod resources;
