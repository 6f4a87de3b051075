//! Downloads prebuilt programs with micromamba or apt. The packages are unpacked into the cache, and nothing is
//! installed.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};

use crate::{
    cache::{announce, cached, path_when_filled, with_work_folder},
    command::{is_installed, output},
    go::GoModule,
};

/// Packages, each as its manager names it.
#[derive(Clone, Copy, Debug)]
pub enum Packages {
    CondaForge(&'static [&'static str]),
    Apt(&'static [&'static str]),
}

impl Packages {
    fn manager(self) -> &'static str {
        match self {
            Self::CondaForge(_) => "micromamba",
            Self::Apt(_) => "apt-get",
        }
    }

    pub fn has_manager(self) -> bool {
        is_installed(self.manager())
    }

    /// Unpacks these packages, without their dependencies, in an empty folder. Returns the folder of their programs.
    pub fn unpack(self, folder: &Path) -> Result<PathBuf> {
        let (Self::CondaForge(names) | Self::Apt(names)) = self;
        announce(format!("Fetching {} with {}, once.", names.join(", "), self.manager()));
        match self {
            Self::CondaForge(_) => unpack_from_conda_forge(names, folder),
            Self::Apt(_) => unpack_from_apt(names, folder),
        }
    }
}

fn unpack_from_conda_forge(names: &[&str], folder: &Path) -> Result<PathBuf> {
    let prefix = folder.join("environment");
    output(micromamba_create(names, &prefix, &folder.join("root")).arg("--no-deps"))?;
    Ok(prefix.join("bin"))
}

/// Unpacks packages from conda-forge, with the libraries that they need, in the subfolder `conda` of a folder of the
/// cache that is being filled.
pub fn create_conda_environment(names: &[&str], folder: &Path) -> Result<()> {
    announce(format!("Fetching {} with micromamba, once.", names.join(", ")));
    with_work_folder(folder, |downloads| {
        let mut create = micromamba_create(names, &folder.join("conda"), downloads);
        // Some programs find their libraries by an absolute path, which must be the one that the folder ends up at.
        output(create.arg("--relocate-prefix").arg(path_when_filled(folder).join("conda"))).map(drop)
    })
}

fn micromamba_create(names: &[&str], prefix: &Path, downloads: &Path) -> Command {
    let mut create = Command::new("micromamba");
    create.args(["create", "--quiet", "--yes", "--override-channels", "--channel", "conda-forge"]);
    create.arg("--root-prefix").arg(downloads).arg("--prefix").arg(prefix).args(names);
    create
}

fn unpack_from_apt(names: &[&str], folder: &Path) -> Result<PathBuf> {
    // With package lists of its own, apt needs no root, and works where the system's lists are missing or stale.
    let lists = folder.join("lists");
    fs::create_dir_all(lists.join("partial"))?;
    let apt = || {
        let mut apt = Command::new("apt-get");
        apt.arg("-qq").arg(format!("-oDir::State::Lists={}", lists.display()));
        apt.arg(format!("-oDir::Cache={}", folder.display())).current_dir(folder);
        apt
    };
    output(apt().arg("update"))?;
    output(apt().arg("download").args(names))?;
    for file in fs::read_dir(folder)? {
        let file = file?.path();
        if file.extension().is_some_and(|extension| extension == "deb") {
            output(Command::new("dpkg-deb").arg("--extract").arg(file).arg(folder))?;
        }
    }
    Ok(folder.join("usr/bin"))
}

/// Go programs that are taken from packages where the machine can get those, and are otherwise built from source.
pub struct Programs {
    pub names: &'static [&'static str],
    pub packages: Packages,
    pub source: GoModule,
    /// The programs that `go build` gives another name, each as Go's name and then the usual one.
    pub renames: &'static [(&'static str, &'static str)],
}

/// Whether `KAMPA_FROM_SOURCE` asks for the versions in the repository's Go modules, which are newer than the packages.
pub fn is_source_preferred() -> bool {
    env::var_os("KAMPA_FROM_SOURCE").is_some_and(|value| !value.is_empty() && value != "0")
}

impl Programs {
    /// The folder that has them all.
    pub fn folder(&self) -> Result<PathBuf> {
        let packages = (!is_source_preferred()).then_some(self.packages);
        let recipe = [self.source.recipe()?, format!("{packages:?}").into()].concat();
        cached(self.source.name, recipe, |folder| {
            if let Some(packages) = packages.filter(|packages| packages.has_manager()) {
                match self.take_from(packages, folder) {
                    Ok(()) => return Ok(()),
                    Err(error) => {
                        announce(format!("That did not work, so the programs are built from source: {error:#}"))
                    }
                }
            }
            self.source.build(folder)?;
            self.renames.iter().try_for_each(|(built, usual)| Ok(fs::rename(folder.join(built), folder.join(usual))?))
        })
    }

    fn take_from(&self, packages: Packages, folder: &Path) -> Result<()> {
        with_work_folder(folder, |work| {
            let unpacked = packages.unpack(work)?;
            for name in self.names {
                // A program that was packaged for another system may not start here.
                output(Command::new(unpacked.join(name)).arg("--help")).context("the program does not run")?;
            }
            self.names.iter().try_for_each(|name| Ok(fs::rename(unpacked.join(name), folder.join(name))?))
        })
    }
}
