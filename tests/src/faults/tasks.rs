//! Polling, threads and log lines for the fault suite. Uses no other module of the test bed.
//!
//! A wait that times out is an error and not a panic, so that a run that is stuck still produces its report.

use std::{
    fmt::{Debug, Display},
    sync::mpsc::{self, RecvTimeoutError},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Result, bail};

/// Longer than the transaction timeout, which is the slowest way in which anything recovers.
const WAIT_TIMEOUT: Duration = Duration::from_secs(200);

/// Prints a line after a timestamp, so that it can be matched with the relays' logs.
pub fn log_line(line: impl Display) {
    eprintln!("{:.1} {line}", jiff::Timestamp::now());
}

/// Calls `probe` until it succeeds. The probe's error should say what was seen instead.
pub fn wait<T, E: Debug>(what: &str, mut probe: impl FnMut() -> Result<T, E>) -> Result<T> {
    let start = Instant::now();
    loop {
        match probe() {
            Ok(value) => return Ok(value),
            Err(last) if start.elapsed() > WAIT_TIMEOUT => bail!("gave up waiting for {what}; last saw {last:?}"),
            Err(_) => thread::sleep(Duration::from_millis(300)),
        }
    }
}

/// Calls `act` on each item in a thread of its own, and waits for them all.
pub fn in_parallel<T: Send>(items: impl IntoIterator<Item = T>, act: impl Fn(T) + Sync) {
    thread::scope(|scope| {
        for item in items {
            scope.spawn(|| act(item));
        }
    });
}

/// A thread that repeats an action with a pause before each run, until the task is stopped or dropped.
pub struct PeriodicTask {
    _running: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl PeriodicTask {
    pub fn start(pause: Duration, mut action: impl FnMut() + Send + 'static) -> Self {
        let (running, stopped) = mpsc::channel();
        let thread = thread::spawn(move || {
            while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                action();
            }
        });
        Self { _running: running, thread }
    }

    /// Stops the thread, and waits for a running action to end.
    pub fn stop(self) -> Result<()> {
        let Self { _running: running, thread } = self;
        drop(running);
        wait("a thread of the suite to end", || thread.is_finished().then_some(()).ok_or("it still runs"))?;
        thread.join().or_else(|_| bail!("a thread of the suite failed"))
    }
}
