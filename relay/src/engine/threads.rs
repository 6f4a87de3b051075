//! The threads on which the engines of all bridges in a process run.
//!
//! An engine and its connections stay on one thread, so no batch is handed from one thread to another. Each engine has a
//! thread to itself while there are few. Beyond that they share, so that threads do not grow with the number of bridges.

use std::{future::pending, io, num::NonZeroUsize, sync::Arc, thread};

use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle};

/// With more threads than cores, an engine that is busy with a plug-in or with compression delays fewer others.
const THREADS_PER_CORE: usize = 2;

/// Each running engine holds a clone of its thread's entry, so the reference count gives the thread's load.
static THREADS: Mutex<Vec<Arc<Handle>>> = Mutex::new(Vec::new());

/// Runs an engine's driver to its end, on the thread that has the fewest.
pub fn spawn(driver: impl Future<Output = ()> + Send + 'static) -> io::Result<()> {
    let max_threads = THREADS_PER_CORE * thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let mut threads = THREADS.lock();
    let least_loaded = threads.iter().min_by_key(|thread| Arc::strong_count(thread));
    let thread = match least_loaded {
        Some(thread) if Arc::strong_count(thread) == 1 || threads.len() >= max_threads => thread.clone(),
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

/// The runtime is built on its own thread, since tokio forbids dropping one inside the caller's, as an error would.
fn start_thread() -> io::Result<Handle> {
    let (started, handle) = std::sync::mpsc::channel();
    thread::Builder::new().name("engine".into()).spawn(move || {
        match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                started.send(Ok(runtime.handle().clone())).ok();
                runtime.block_on(pending::<()>());
            }
            Err(error) => drop(started.send(Err(error))),
        }
    })?;
    handle.recv().map_err(io::Error::other)?
}
