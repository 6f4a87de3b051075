//! Child processes and scratch folders that do not outlive this process.

use std::{
    fs::{self, File},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    sync::LazyLock,
};

use anyhow::{Context, Result};
pub use kampa_setup::output;

pub use crate::ports::free_port;

/// Starts a shell that runs `script` when this process ends, even by SIGKILL. The shell waits for its standard input to
/// close.
fn reaper(script: &str, argument: impl AsRef<std::ffi::OsStr>) -> std::io::Result<Child> {
    Command::new("sh")
        .args(["-c", &format!("read -r _; {script}"), "reaper"])
        .arg(argument)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        // In a process group of its own, the shell survives the terminal's Ctrl-C.
        .process_group(0)
        .spawn()
}

/// A new folder, removed when this process ends unless `KAMPA_KEEP` is set.
pub fn scratch(name: &str) -> PathBuf {
    static ROOT: LazyLock<(PathBuf, Option<Child>)> = LazyLock::new(|| {
        let root = tempfile::Builder::new().prefix("kampa-").tempdir().expect("a temporary folder").keep();
        // The processes that write there are being killed at the same time.
        let remove = || reaper(r#"rm -rf "$1"; sleep 1; rm -rf "$1""#, &root).expect("a shell");
        let reaper = std::env::var_os("KAMPA_KEEP").is_none().then(remove);
        (root, reaper)
    });
    let folder = ROOT.0.join(crate::unique(name));
    fs::create_dir(&folder).expect("a scratch folder");
    folder
}

/// Sends a signal such as `TERM` to a process that the test bed started.
pub fn signal(id: u32, name: &str) {
    let mut kill = Command::new("sh");
    output(kill.args(["-c", r#"kill -s "$1" "$2""#, "kill", name, &id.to_string()])).expect("a signal is sent");
}

/// A running program, killed on drop. If a test is failing by then, the end of its log is shown.
pub struct Process {
    child: Child,
    reaper: Child,
    log: PathBuf,
}

impl Process {
    /// Starts a program whose output is appended to the file `log`.
    pub fn start(command: &mut Command, log: &Path) -> Result<Self> {
        Self::start_with(command, log, None)
    }

    /// Like [`Self::start`], but standard error goes to `stderr` if that is given.
    pub fn start_with(command: &mut Command, log: &Path, stderr: Option<Stdio>) -> Result<Self> {
        let file = File::options().create(true).append(true).open(log)?;
        command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(stderr.unwrap_or(file.into())).process_group(0);
        let child = command.env("AWS_EC2_METADATA_DISABLED", "true").spawn();
        let child = child.with_context(|| format!("cannot start {:?}", command.get_program()))?;
        Ok(Self { reaper: reaper(r#"kill -9 "$1""#, child.id().to_string())?, child, log: log.into() })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends a signal such as `TERM` or `STOP`, unless the program has ended.
    pub fn signal(&mut self, name: &str) {
        if self.exited().is_none() {
            signal(self.child.id(), name);
        }
    }

    /// The exit status, or `None` while the program runs.
    pub fn exited(&mut self) -> Option<ExitStatus> {
        // Once the child is waited for, the system may reuse its process ID, so the reaper must not kill that ID.
        self.child.try_wait().expect("the child is ours").inspect(|_| drop(self.reaper.kill()))
    }

    /// Waits for the program to exit.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        crate::eventually("the process to end", || self.exited().ok_or("it still runs"))
    }

    pub fn log_file(&self) -> &Path {
        &self.log
    }

    /// All that the program has logged so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// The last lines of the log.
    pub fn tail(&self) -> String {
        let log = self.log();
        let lines: Vec<&str> = log.lines().collect();
        lines[lines.len().saturating_sub(40)..].join("\n")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        for child in [&mut self.reaper, &mut self.child] {
            child.kill().and_then(|()| child.wait()).ok();
        }
        if std::thread::panicking() {
            eprintln!("--- {}\n{}", self.log.display(), self.tail());
        }
    }
}
