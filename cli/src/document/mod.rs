//! Reads a file into a tree that remembers its line numbers, and describes problems by their position in that tree.
//!
//! `text_file` finds and decodes files, and is the only module here that does I/O. `yaml` parses their text into a
//! `node` tree. A [`diagnostic`] is a message with a position, and an [`origin`] finds the position of a resource's
//! field.

pub mod diagnostic;
pub(crate) mod node;
pub mod origin;
pub(crate) mod text_file;
pub mod yaml;
