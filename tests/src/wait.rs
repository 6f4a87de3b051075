//! Polls until a condition holds, and runs futures from blocking tests. Uses no other module of the test bed.

use std::{
    fmt::Debug,
    sync::LazyLock,
    thread,
    time::{Duration, Instant},
};

use tokio::runtime::Runtime;

/// How long any wait may take. The limit is generous, since only a failing test reaches it.
const WAIT_TIMEOUT: Duration = Duration::from_secs(90);
/// The pause between two tries grows with the wait, since each try costs a broker or a relay some work.
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

/// Calls `probe` until it succeeds. A timeout panics with `what` and the last error, which should say what was seen
/// instead.
#[track_caller]
pub fn eventually<T, E: Debug>(what: &str, mut probe: impl FnMut() -> Result<T, E>) -> T {
    let start = Instant::now();
    loop {
        match probe() {
            Ok(value) => return value,
            Err(last) if start.elapsed() > WAIT_TIMEOUT => panic!("gave up waiting for {what}; last saw {last:#?}"),
            Err(_) => thread::sleep((start.elapsed() / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)),
        }
    }
}

/// Calls `observe` until `holds` is true of its result, and returns that result. A timeout panics as in [`eventually`].
#[track_caller]
pub fn until<T: Debug>(what: &str, mut observe: impl FnMut() -> T, holds: impl Fn(&T) -> bool) -> T {
    eventually(what, || {
        let seen = observe();
        if holds(&seen) { Ok(seen) } else { Err(seen) }
    })
}

/// The Tokio runtime of the test bed's proxies, servers and clients.
pub fn runtime() -> &'static Runtime {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().expect("a runtime"));
    &RUNTIME
}

/// Runs a future to its end on [`runtime`].
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    runtime().block_on(future)
}
