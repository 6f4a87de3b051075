//! Finds the records that the target has already, so that they are not written again. No I/O.
//!
//! A target partition's *tail* is what follows the last record that a copy knows to be acknowledged. It holds copies if a
//! former owner wrote beyond its checkpoint, or if an acknowledgement was lost. So a copy reads the tail before its first
//! write, and again after each write that has failed.
//!
//! - A [`TailReader`] has what is fetched of one tail, and says what to ask next.
//! - A [`Matcher`] compares that with the batches that the copy is about to write. With identical offsets, it also
//!   tracks the `holes` that compaction has left in the tail.
//! - A [`TailCheck`] has the two for one copy.
//! - The [`TailFetcher`], which all copies share, gathers the readers' needs into requests.

mod check;
mod fetcher;
mod holes;
mod matcher;
mod reader;

pub use check::TailCheck;
pub use fetcher::{HasTail, TailCandidate, TailFetcher};
pub use matcher::{Comparison, Found, Matcher};
pub use reader::TailReader;
