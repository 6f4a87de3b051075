//! The format of the examples in `--help`. No I/O.

/// Builds the examples that end a command's help, from command lines without their leading `kampa`.
macro_rules! examples {
    ($($line:literal),+) => { concat!("Examples:", $("\n  kampa ", $line),+) };
}
pub(crate) use examples;
