//! Keeps a panic in a library that is given users' schemas, expressions or records from ending the process, which would
//! meet the same record again.

use std::{
    cell::Cell,
    panic::{AssertUnwindSafe, catch_unwind},
};

thread_local!(static CONTAINED: Cell<bool> = const { Cell::new(false) });

/// There is no result if `work` has panicked.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Option<T> {
    let outer = CONTAINED.replace(true);
    let result = catch_unwind(AssertUnwindSafe(work));
    CONTAINED.set(outer);
    result.ok()
}

/// For a panic hook: whether this thread's panic will be caught. Its message can hold a record's content.
pub fn is_panic_caught() -> bool {
    CONTAINED.get()
}
