//! Runs `kampa` in a scratch folder that holds the config files of other tools: bifrost, brucke, K2K and MirrorMaker 2.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use openssl::{pkcs12::Pkcs12, pkey::PKey, x509::X509};

use crate::{Relay, pki::Pair, process, tools};

/// The files in `tests/foreign` that use every setting, with the flags that each needs.
pub const EVERY_SETTING: [&str; 6] = [
    "bifrost.yaml",
    "brucke.yml --start-from offsets:offsets.csv",
    "k2k.yml --start-from earliest",
    "k2k-early.yml --start-from 2026-01-01T00:00:00Z",
    "mm2.properties",
    "strimzi.yaml",
];

/// A working directory for `kampa`, with the environment variables that it is run with.
pub struct Folder {
    pub path: PathBuf,
    env: Vec<(String, String)>,
}

impl Folder {
    /// A new scratch folder with one file.
    pub fn with(file: &str, content: impl AsRef<[u8]>) -> Self {
        Self { path: process::scratch("files"), env: Vec::new() }.and(file, content)
    }

    /// Adds a file.
    pub fn and(self, file: &str, content: impl AsRef<[u8]>) -> Self {
        fs::write(self.path.join(file), content).unwrap();
        self
    }

    /// Adds an environment variable.
    pub fn env(mut self, name: &str, value: impl ToString) -> Self {
        self.env.push((name.into(), value.to_string()));
        self
    }

    /// A folder with the files of [`EVERY_SETTING`], and the passwords, stores and variables that those refer to.
    pub fn with_every_setting(authority: &Pair, client: &Pair) -> Self {
        let folder = Self::with("password.txt", "hunter2\n")
            .and("passwords.properties", "old=hunter2")
            .env("JAAS", r#"a.PlainLoginModule required username="k2k" password="hunter2";"#);
        for file in fs::read_dir(tools::repository().join("tests/foreign")).unwrap().flatten() {
            fs::copy(file.path(), folder.path.join(file.file_name())).ok();
        }
        folder.with_stores(authority, client)
    }

    /// Adds a CA as `ca.pem`, `trust.jks` and `trust.p12`, and a client as `client.pem` with `client.key`, `client.jks`
    /// and `client.p12`. Java's `keytool` makes the trust stores and `client.jks`. Each store has the password
    /// `changeit`, and the key in JKS has `keypass`.
    pub fn with_stores(self, authority: &Pair, client: &Pair) -> Self {
        let certificate = X509::from_pem(client.certificate().as_bytes()).unwrap();
        let key = PKey::private_key_from_pem(client.key().as_bytes()).unwrap();
        let store = Pkcs12::builder().name("client").cert(&certificate).pkey(&key).build2("changeit").unwrap();
        let folder = (self.and("ca.pem", authority.certificate()).and("client.pem", client.certificate()))
            .and("client.key", client.key())
            .and("client.p12", store.to_der().unwrap());
        let import = "-importcert -noprompt -file ca.pem -storepass changeit";
        for arguments in [
            format!("{import} -keystore trust.jks -storetype JKS"),
            format!("{import} -keystore trust.p12 -storetype PKCS12"),
            "-importkeystore -srckeystore client.p12 -srcstorepass changeit -alias client -destkeystore client.jks \
             -deststoretype JKS -deststorepass changeit -destkeypass keypass"
                .into(),
        ] {
            process::output(Command::new("keytool").args(arguments.split(' ')).current_dir(&folder.path)).unwrap();
        }
        folder
    }

    pub fn read(&self, file: impl AsRef<Path>) -> String {
        fs::read_to_string(self.path.join(file)).unwrap()
    }

    /// A `kampa` command that will run in this folder. `arguments` are split at white space.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(tools::kampa());
        command.args(arguments.split_whitespace()).envs(self.env.iter().cloned()).current_dir(&self.path);
        command
    }

    /// Runs `kampa` to its end. Returns the exit code, stdout and stderr.
    pub fn kampa(&self, arguments: &str) -> (i32, String, String) {
        let output = self.command(arguments).stdin(Stdio::null()).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        (output.status.code().unwrap(), stdout, stderr)
    }

    /// Runs `kampa run --until-caught-up`, and fails the test unless it exits with 0. Returns stderr.
    #[track_caller]
    pub fn copy(&self, arguments: &str) -> String {
        let (code, stdout, stderr) = self.kampa(&format!("run --until-caught-up {arguments}"));
        assert_eq!(code, 0, "{stdout}{stderr}");
        stderr
    }

    /// Starts a relay. Its arguments, file or environment must make it listen on `port`.
    pub fn start(&self, arguments: &str, port: u16) -> Relay {
        let log = process::scratch("relay").join("relay.log");
        Relay::of(process::Process::start(&mut self.command(arguments), &log).unwrap(), format!("127.0.0.1:{port}"))
    }
}
