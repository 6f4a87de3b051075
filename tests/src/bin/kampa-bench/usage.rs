//! Reads the CPU time, the memory and the thread count of a running process from `/proc`.

use std::{fs, time::Instant};

use kampa_tests::process::Process;

/// A handle on a process, which must still be running when it is read.
#[derive(Clone, Copy)]
pub struct Usage(u32);

impl Usage {
    pub fn of(process: &Process) -> Self {
        Self(process.id())
    }

    /// Starts to measure time and CPU time.
    pub fn stopwatch(self) -> Stopwatch {
        Stopwatch { usage: self, started: Instant::now(), cpu_seconds_before: self.cpu_seconds() }
    }

    /// The CPU time of all threads. Linux gives two figures, of which neither is ever too high: the process's own is
    /// rounded down to 10 ms, and the sum of its threads' leaves out those that have ended.
    fn cpu_seconds(self) -> f64 {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.0)).expect("Linux");
        let fields = stat.rsplit(')').next().unwrap().split_whitespace();
        // The fields `utime` and `stime`, in hundredths of a second.
        let of_process: f64 = fields.skip(11).take(2).map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum();
        let threads = fs::read_dir(format!("/proc/{}/task", self.0)).expect("Linux").flatten();
        let schedstats = threads.filter_map(|thread| fs::read_to_string(thread.path().join("schedstat")).ok());
        let nanoseconds: f64 = schedstats.filter_map(|line| line.split(' ').next()?.parse::<f64>().ok()).sum();
        of_process.max(nanoseconds / 1e9)
    }

    pub fn peak_mebibytes(self) -> f64 {
        self.status("VmHWM:") / 1024.0
    }

    pub fn resident_mebibytes(self) -> f64 {
        self.status("VmRSS:") / 1024.0
    }

    pub fn threads(self) -> f64 {
        self.status("Threads:")
    }

    /// The number in one line of `/proc/PID/status`.
    fn status(self, field: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0)).expect("Linux");
        let value = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
        value.expect("the process still runs").parse().unwrap()
    }
}

/// Measures what a process has used since one moment.
#[derive(Clone, Copy)]
pub struct Stopwatch {
    usage: Usage,
    pub started: Instant,
    cpu_seconds_before: f64,
}

impl Stopwatch {
    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn cpu_seconds(&self) -> f64 {
        self.usage.cpu_seconds() - self.cpu_seconds_before
    }

    /// How many cores the process has kept busy on average.
    pub fn cores(&self) -> f64 {
        self.cpu_seconds() / self.seconds()
    }
}
