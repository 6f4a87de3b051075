//! Writes log lines on a thread of its own, so that a log which nobody reads cannot stop a relay or the operator.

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

/// How many lines may wait. Further ones are dropped, and counted.
const CAPACITY: usize = 4096;
/// How long the lines that wait may delay the process's end.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// The progress bars. They are drawn only on a terminal.
pub static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
static QUEUE: OnceLock<SyncSender<(Stream, Vec<u8>)>> = OnceLock::new();
static UNWRITTEN: AtomicU64 = AtomicU64::new(0);
static DROPPED: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy)]
pub enum Stream {
    Stdout,
    Stderr,
}

/// For the commands that keep running. The others write each line at once, and drop none.
pub fn start() {
    QUEUE.get_or_init(|| {
        let (queue, lines) = mpsc::sync_channel(CAPACITY);
        thread::spawn(move || drain(&lines));
        queue
    });
}

/// `line` has its line break. One that cannot be written is lost.
pub fn write(stream: Stream, line: Vec<u8>) {
    let Some(queue) = QUEUE.get() else { return write_now(stream, &line) };
    UNWRITTEN.fetch_add(1, Relaxed);
    if queue.try_send((stream, line)).is_err() {
        UNWRITTEN.fetch_sub(1, Relaxed);
        DROPPED.fetch_add(1, Relaxed);
    }
}

/// Gives the lines that wait a moment to be written.
pub fn flush() {
    let start = Instant::now();
    while UNWRITTEN.load(Relaxed) > 0 && start.elapsed() < FLUSH_TIMEOUT {
        thread::sleep(Duration::from_millis(2));
    }
}

fn drain(lines: &Receiver<(Stream, Vec<u8>)>) {
    for (stream, line) in lines {
        write_now(stream, &line);
        if UNWRITTEN.load(Relaxed) == 1
            && let dropped @ 1.. = DROPPED.swap(0, Relaxed)
        {
            tracing::warn!(dropped, "log lines were dropped, as the log was not being read");
        }
        UNWRITTEN.fetch_sub(1, Relaxed);
    }
}

fn write_now(stream: Stream, line: &[u8]) {
    let write = || match stream {
        Stream::Stdout => io::stdout().write_all(line),
        Stream::Stderr => io::stderr().write_all(line),
    };
    // Whoever updates a bar waits for as long as the bars are suspended.
    if io::stderr().is_terminal() { BARS.suspend(write) } else { write() }.ok();
}
