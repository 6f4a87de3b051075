//! Waiting for conditions.

use std::{
    fmt::Debug,
    sync::LazyLock,
    thread,
    time::{Duration, Instant},
};

use tokio::runtime::Runtime;

/// Generous, since it only ends a test that has failed.
const PATIENCE: Duration = Duration::from_secs(90);
/// The pause between two tries grows with the wait, since each try costs a broker or a relay some work.
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

/// Tries `probe` until it succeeds. On giving up it shows the last error, which should be what was seen instead.
#[track_caller]
pub fn eventually<T, E: Debug>(what: &str, mut probe: impl FnMut() -> Result<T, E>) -> T {
    let start = Instant::now();
    loop {
        match probe() {
            Ok(value) => return value,
            Err(last) if start.elapsed() > PATIENCE => panic!("gave up waiting for {what}; last saw {last:#?}"),
            Err(_) => thread::sleep((start.elapsed() / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)),
        }
    }
}

/// Observes until `holds`, and returns that observation.
#[track_caller]
pub fn until<T: Debug>(what: &str, mut observe: impl FnMut() -> T, holds: impl Fn(&T) -> bool) -> T {
    eventually(what, || {
        let seen = observe();
        if holds(&seen) { Ok(seen) } else { Err(seen) }
    })
}

/// Where the bed's asynchronous parts run.
pub fn runtime() -> &'static Runtime {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().expect("a runtime"));
    &RUNTIME
}

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    runtime().block_on(future)
}
