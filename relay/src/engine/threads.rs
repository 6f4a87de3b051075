//! The threads on which the engines of all bridges in a process run.
//!
//! An engine and its connections stay on one thread, so no batch is handed from one thread to another. Each engine has a
//! thread to itself while there are few. Beyond that they share, so that threads do not grow with the number of bridges.

use std::{cell::Cell, future::pending, io, num::NonZeroUsize, sync::Arc, thread, time::Duration};

use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle};

/// With more threads than cores, an engine that is busy with a plug-in or with compression delays fewer others.
const THREADS_PER_CORE: usize = 2;

/// Each running engine holds a clone of its thread's entry, so the reference count gives the thread's load.
static THREADS: Mutex<Vec<Arc<Handle>>> = Mutex::new(Vec::new());

thread_local! {
/// See [`sleep_when_idle`].
static SLEEP: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// Has this thread sleep for so long once it has nothing to do, before it waits for its sockets. Several responses then share
/// one wake-up, which in a backlog of small batches costs more than their handling does. A timer would not do, since each
/// response would still wake the thread.
pub fn sleep_when_idle(duration: Duration) {
    SLEEP.set(duration);
}

/// Runs an engine's driver to its end, on the thread that has the fewest.
pub fn spawn(driver: impl Future<Output = ()> + Send + 'static) -> io::Result<()> {
    let mut threads = THREADS.lock();
    let least_loaded = threads.iter().min_by_key(|thread| Arc::strong_count(thread));
    let thread = match least_loaded {
        Some(thread) if Arc::strong_count(thread) == 1 || threads.len() >= max_threads() => thread.clone(),
        _ => {
            let thread = Arc::new(start_thread()?);
            threads.push(thread.clone());
            thread
        }
    };
    Handle::clone(&thread).spawn(async move {
        driver.await;
        drop(thread);
    });
    Ok(())
}

fn max_threads() -> usize {
    THREADS_PER_CORE * thread::available_parallelism().map_or(1, NonZeroUsize::get)
}

/// The runtime is built on its own thread, since tokio forbids dropping one inside the caller's, as an error would.
fn start_thread() -> io::Result<Handle> {
    let (started, handle) = std::sync::mpsc::channel();
    thread::Builder::new().name("engine".into()).spawn(move || {
        match Builder::new_current_thread().enable_all().on_thread_park(|| thread::sleep(SLEEP.take())).build() {
            Ok(runtime) => {
                started.send(Ok(runtime.handle().clone())).ok();
                runtime.block_on(pending::<()>());
            }
            Err(error) => drop(started.send(Err(error))),
        }
    })?;
    handle.recv().map_err(io::Error::other)?
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use tokio_util::sync::CancellationToken;

    use super::*;

    #[test]
    fn many_engines_share_a_number_of_threads_that_depends_only_on_the_cores() {
        let stop = CancellationToken::new();
        let (started, threads) = std::sync::mpsc::channel();
        let engines = 10 * max_threads();
        for _ in 0..engines {
            let started = started.clone();
            let stopped = stop.clone().cancelled_owned();
            spawn(async move {
                started.send(thread::current().id()).unwrap();
                stopped.await;
            })
            .unwrap();
        }
        let distinct: HashSet<_> = threads.iter().take(engines).collect();
        stop.cancel();
        assert_eq!(distinct.len(), max_threads());
    }
}
