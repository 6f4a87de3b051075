//! Converts the configuration files of bifrost, brucke, Lenses K2K and MirrorMaker 2 into Kampa's resources, and
//! reports every setting that is not carried over as it is.
//!
//! The `importer` recognises a file by its content and calls that tool's reader. The reader visits each `setting`,
//! fills in a `draft` of each resource, and hands the drafts to the `conversion`, which names them.
//!
//! A module imports only from those before it in this list:
//!
//! 1. Shared by the readers: `finding`, `setting`, `draft`, `patterns`, `start_from`, [`options`],
//!    [`runtime_settings`], `conversion`, and `java` for the properties of Java clients.
//! 2. The readers: `bifrost`, `brucke`, `k2k`, `mirror_maker`.
//! 3. `importer`.
//!
//! The only I/O is to read the local files and environment variables that a configuration file or a flag refers to.

mod bifrost;
mod brucke;
mod conversion;
mod draft;
mod finding;
pub(crate) mod importer;
pub mod java;
mod k2k;
mod mirror_maker;
pub mod options;
mod patterns;
pub mod runtime_settings;
mod setting;
mod start_from;
