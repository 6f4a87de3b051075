//! Turns fetched batches into batches for the target. No I/O.
//!
//! - A [`PartitionEncoder`] takes one partition's batches off its fetch queue, and gives out the `output` of each. By the
//!   `rules` of the moment, it forwards a batch as it is or has it re-encoded.
//! - The [`Reencoder`], which all partitions share, decompresses batches and passes each record through the partition's
//!   `transform`. The `packer` puts the results into new batches.
//! - After the target has refused a batch, a `bisection` finds the record that is to blame.

mod bisection;
mod encoder;
mod output;
mod packer;
mod reencoder;
mod rules;
#[cfg(test)]
mod tests;
mod transform;

pub use bisection::Bisection;
pub use encoder::PartitionEncoder;
pub use output::{Encoded, FanOutBatches, OutgoingBatch, Refusal, SourceRange, Span};
pub use reencoder::Reencoder;
pub use rules::EncodeRules;
pub use transform::pipeline_problem;
