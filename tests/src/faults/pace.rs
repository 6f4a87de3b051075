//! Waiting that ends in an error rather than a panic, so that a run that is stuck still has its report.

use std::{
    fmt::{Debug, Display},
    sync::mpsc::{self, RecvTimeoutError},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Result, bail};

/// Longer than a transaction's timeout, which is the slowest way for anything to heal.
const PATIENCE: Duration = Duration::from_secs(200);

/// Prints a line with the time, as the relays' logs have it.
pub fn say(line: impl Display) {
    eprintln!("{:.1} {line}", jiff::Timestamp::now());
}

/// Tries `probe` until it succeeds. Its error should be what was seen instead.
pub fn wait<T, E: Debug>(what: &str, mut probe: impl FnMut() -> Result<T, E>) -> Result<T> {
    let start = Instant::now();
    loop {
        match probe() {
            Ok(value) => return Ok(value),
            Err(last) if start.elapsed() > PATIENCE => bail!("gave up waiting for {what}; last saw {last:?}"),
            Err(_) => thread::sleep(Duration::from_millis(300)),
        }
    }
}

/// Acts on each item in a thread of its own.
pub fn at_once<T: Send>(items: impl IntoIterator<Item = T>, act: impl Fn(T) + Sync) {
    thread::scope(|scope| items.into_iter().for_each(|item| drop(scope.spawn(|| act(item)))));
}

/// A thread that does something over and over, until this is dropped.
pub struct Routine {
    _running: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl Routine {
    pub fn start(pause: Duration, mut turn: impl FnMut() + Send + 'static) -> Self {
        let (running, stopped) = mpsc::channel();
        let thread = thread::spawn(move || {
            while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                turn();
            }
        });
        Self { _running: running, thread }
    }

    /// Waits for the end of the present turn.
    pub fn stop(self) -> Result<()> {
        let Self { _running: running, thread } = self;
        drop(running);
        wait("a thread of the suite to end", || thread.is_finished().then_some(()).ok_or("it still runs"))?;
        thread.join().or_else(|_| bail!("a thread of the suite failed"))
    }
}
