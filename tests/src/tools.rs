//! Finds the programs that the bed runs, and fetches or builds them the first time.

use std::{
    env,
    fs::{self, File},
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, bail};
use sha2::{Digest, Sha256};

use crate::process::output;

/// The root of the repository.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("this crate is in a workspace")
}

/// The `kampa` binary: `KAMPA_BIN`, or the one that was built with this program.
pub fn kampa() -> PathBuf {
    let given = env::var_os("KAMPA_BIN").map(PathBuf::from);
    given.or_else(|| built("kampa")).expect("kampa is not built; run `cargo build --bin kampa`")
}

/// A program that was built with this one.
pub fn built(name: &str) -> Option<PathBuf> {
    env::current_exe().ok()?.ancestors().skip(1).take(2).map(|folder| folder.join(name)).find(|file| file.is_file())
}

/// Fails, with how to install it, unless `program` is on the PATH.
pub fn require(program: &str, install: &str) -> Result<()> {
    if !env::split_paths(&env::var_os("PATH").unwrap_or_default()).any(|folder| folder.join(program).is_file()) {
        bail!("{program} is not installed; {install}");
    }
    Ok(())
}

/// A folder that `fill` fills once for each content of the file `recipe`. It is in `KAMPA_CACHE`, or else in `target/`.
pub fn cached(name: &str, recipe: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    let cache = env::var_os("KAMPA_CACHE").map_or_else(|| repository().join("target/bed"), PathBuf::from);
    let hash: String = Sha256::digest(fs::read(recipe)?)[..4].iter().map(|byte| format!("{byte:02x}")).collect();
    fs::create_dir_all(&cache).with_context(|| format!("cannot create {}", cache.display()))?;
    let folder = cache.canonicalize()?.join(format!("{name}-{hash}"));
    let lock = File::create(folder.with_extension("lock"))?;
    lock.lock()?;
    if !folder.exists() {
        let partial = folder.with_extension("partial");
        fs::remove_dir_all(&partial).ok();
        fs::create_dir(&partial)?;
        fill(&partial)?;
        fs::rename(&partial, &folder)?;
    }
    Ok(folder)
}

/// Which Apache Kafka to run, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The newest, set to start quickly and stay small.
    Quick,
    /// The newest, with the JVM's best compiler and room to work.
    Fast,
    /// An older one, by its Scala version and its own.
    ZooKeeper(&'static str, &'static str),
}

/// The folder of Apache Kafka's jars.
fn kafka_jars(kind: Kind) -> Result<PathBuf> {
    require("java", "install a JDK, 17 or later: `apt install default-jdk-headless` or `brew install openjdk`")?;
    let (name, pom, versions) = match kind {
        Kind::Quick | Kind::Fast => ("kafka".into(), "pom.xml", Vec::new()),
        Kind::ZooKeeper(scala, kafka) => (
            format!("kafka-{}", kafka.replace('.', "_")),
            "zookeeper.xml",
            vec![format!("-Dscala.version={scala}"), format!("-Dkafka.version={kafka}")],
        ),
    };
    let pom = repository().join("tests/kafka").join(pom);
    cached(&name, &pom, |folder| {
        require("mvn", "install Maven: `apt install maven` or `brew install maven`")?;
        eprintln!("Fetching Apache Kafka with Maven, once.");
        let mut maven = Command::new("mvn");
        maven.args(["--quiet", "--batch-mode", "dependency:copy-dependencies", "--file"]).arg(&pom).args(versions);
        output(maven.arg(format!("-DoutputDirectory={}", folder.display()))).map(drop)
    })
}

/// Runs a class of Apache Kafka's.
pub fn java(kind: Kind, class: &str) -> Result<Command> {
    let mut java = Command::new("java");
    java.args(match kind {
        Kind::Fast => ["-Xmx1g", "-Xms1g", "-XX:+AlwaysPreTouch"],
        _ => ["-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"],
    });
    java.args(["-XX:-UsePerfData", "-Dlog4j2.level=WARN", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]);
    // An old ZooKeeper client cannot look up its server's principal on a new JDK.
    java.args(["-Dzookeeper.sasl.client=false", "-Dzookeeper.admin.enableServer=false"]);
    java.arg("-cp").arg(kafka_jars(kind)?.join("*")).arg(class);
    Ok(java)
}

/// The example plug-in, built by the first `rustc` on the PATH that has WebAssembly's standard library.
pub fn example_plugin() -> Result<PathBuf> {
    let source = repository().join("examples/plugin/split.rs");
    let folder = cached("plugin", &source, |folder| {
        let mut failures = String::new();
        let compilers =
            env::split_paths(&env::var_os("PATH").unwrap_or_default()).map(|it| it.join("rustc")).collect::<Vec<_>>();
        for rustc in compilers.into_iter().filter(|program| program.is_file()) {
            let flags = "--edition 2021 --target wasm32-unknown-unknown --crate-type cdylib -O -C strip=symbols \
                -C link-arg=-zstack-size=65536 -D warnings --out-dir";
            match output(Command::new(rustc).args(flags.split_whitespace()).arg(folder).arg(&source)) {
                Ok(_) => return Ok(()),
                Err(failure) => failures += &failure.to_string(),
            }
        }
        bail!(
            "{failures}\nrun `rustup target add wasm32-unknown-unknown`, or `apt install rustc libstd-rust-dev-wasm32 lld-14`"
        )
    })?;
    Ok(folder.join("split.wasm"))
}
