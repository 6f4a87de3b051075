//! Catches panics in the libraries that are given users' schemas, expressions or records. No I/O.
//!
//! Any other panic ends the process. Here that would cause a crash loop, since the restarted relay would fetch the same
//! record again.

use std::{
    cell::Cell,
    panic::{AssertUnwindSafe, catch_unwind},
};

thread_local!(static CATCHING: Cell<bool> = const { Cell::new(false) });

/// Runs `work`, and returns `None` if it panics.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Option<T> {
    let was_catching = CATCHING.replace(true);
    let result = catch_unwind(AssertUnwindSafe(work));
    CATCHING.set(was_catching);
    result.ok()
}

/// For a panic hook: whether this crate will catch the current thread's panic. The hook should then neither end the
/// process nor print the panic's message, which can contain a record's content.
pub fn is_panic_caught() -> bool {
    CATCHING.get()
}
