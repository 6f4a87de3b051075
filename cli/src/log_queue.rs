//! Writes log lines to stderr or stdout on a thread of its own. A pipe that nobody reads blocks its writer, and must
//! not stop a relay or the operator.

use std::{
    io::{self, IsTerminal, Write},
    sync::{
        LazyLock, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, SyncSender},
    },
    thread,
    time::{Duration, Instant},
};

use indicatif::MultiProgress;

/// How many lines may be queued. Further lines are dropped and counted.
const CAPACITY: usize = 4096;
/// How long queued lines may delay the exit of the process.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// The progress bars, which are drawn only on a terminal. Log lines are written above them.
pub static PROGRESS_BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
static QUEUE: OnceLock<SyncSender<QueuedLine>> = OnceLock::new();
/// The number of lines that are queued or being written.
static UNWRITTEN: AtomicU64 = AtomicU64::new(0);
/// The number of lines dropped since the last warning about that.
static DROPPED: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy)]
pub enum Stream {
    Stdout,
    Stderr,
}

struct QueuedLine {
    stream: Stream,
    line: Vec<u8>,
}

/// Starts the writer thread, for the commands that keep running. Without it, each line is written at once and none is
/// dropped.
pub fn start() {
    QUEUE.get_or_init(|| {
        let (queue, lines) = mpsc::sync_channel(CAPACITY);
        thread::spawn(move || drain(&lines));
        queue
    });
}

/// Writes or queues `line`, which must include its line break. A line that cannot be written is lost.
pub fn write(stream: Stream, line: Vec<u8>) {
    let Some(queue) = QUEUE.get() else { return write_now(stream, &line) };
    UNWRITTEN.fetch_add(1, Relaxed);
    if queue.try_send(QueuedLine { stream, line }).is_err() {
        UNWRITTEN.fetch_sub(1, Relaxed);
        DROPPED.fetch_add(1, Relaxed);
    }
}

/// Waits until the queue is empty, for at most [`FLUSH_TIMEOUT`].
pub fn flush() {
    let start = Instant::now();
    while UNWRITTEN.load(Relaxed) > 0 && start.elapsed() < FLUSH_TIMEOUT {
        thread::sleep(Duration::from_millis(2));
    }
}

fn drain(lines: &Receiver<QueuedLine>) {
    for QueuedLine { stream, line } in lines {
        write_now(stream, &line);
        // Warn only once the queue is empty, so that the warning is not dropped too. This line still counts as
        // unwritten, so `flush` also waits for the warning.
        if UNWRITTEN.load(Relaxed) == 1 {
            let dropped = DROPPED.swap(0, Relaxed);
            if dropped > 0 {
                tracing::warn!(dropped, "log lines were dropped, as the log was not being read");
            }
        }
        UNWRITTEN.fetch_sub(1, Relaxed);
    }
}

fn write_now(stream: Stream, line: &[u8]) {
    let write = || match stream {
        Stream::Stdout => io::stdout().write_all(line),
        Stream::Stderr => io::stderr().write_all(line),
    };
    // Suspending the bars blocks every task that updates one. So do it only on a terminal, and never around a write to
    // a pipe, which can block for ever.
    let written = if io::stderr().is_terminal() { PROGRESS_BARS.suspend(write) } else { write() };
    written.ok();
}
