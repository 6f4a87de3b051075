//! Where `kampa offsets reset` moves a partition to. Plain data.

/// The source offset from which a partition is copied after a reset.
#[derive(Clone, Copy, Debug)]
pub enum ResetOffset {
    /// The start of the source's log.
    Earliest,
    /// The end of the source's log.
    Latest,
    /// An offset from the start to the end of the source's log.
    Offset(i64),
}
