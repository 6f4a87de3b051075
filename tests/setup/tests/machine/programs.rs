//! Where each program comes from, and what is said when it cannot be had.

use std::{collections::BTreeSet, fs};

use crate::Machine;

const SETUP: &str = env!("CARGO_BIN_EXE_kampa-setup");
const CONTROL_PLANE: [&str; 3] = ["etcd", "kube-apiserver", "kube-controller-manager"];

/// A fake `rustc`, which has the WebAssembly target once `~/wasm` exists.
const RUSTC: &str = r#"if [ "$1" = --print ]; then echo "$HOME/wasm"; fi"#;
const GO: &str = r#"cd "$3"; for name in server kube-apiserver kube-controller-manager; do : >$name; done"#;

/// A micromamba whose programs all run this script.
fn micromamba(script: &str) -> String {
    format!(
        r#"while [ "$1" != --prefix ]; do shift; done; mkdir -p "$2/bin"; cd "$2/bin"
        for name in {}; do printf '#!/bin/sh\n{script}\n' >$name; chmod +x $name; done"#,
        CONTROL_PLANE.join(" ")
    )
}

fn cached_files(machine: &Machine) -> BTreeSet<String> {
    let folders = fs::read_dir(machine.0.path().join("cache")).unwrap().flatten().map(|entry| entry.path());
    let whole = folders.filter(|folder| folder.extension().is_none());
    whole
        .flat_map(|folder| fs::read_dir(folder).unwrap())
        .map(|file| file.unwrap().file_name().into_string().unwrap())
        .collect()
}

#[test]
fn packaged_programs_are_fetched_once_and_need_no_go() {
    let machine = Machine::new().with("micromamba", &micromamba("exit 0"));

    let (code, printed) = machine.run(SETUP, "control-plane");

    assert!(code == 0 && printed.contains("with micromamba"), "{printed}");
    assert_eq!(Vec::from_iter(cached_files(&machine)), CONTROL_PLANE);
    assert_eq!(machine.run(SETUP, "control-plane"), (0, String::new()));
}

#[test]
fn go_builds_the_programs_where_no_package_can_be_fetched_or_run() {
    for manager in [None, Some("exit 1".to_owned()), Some(micromamba("exit 127"))] {
        let mut machine = Machine::new().with("go", GO);
        if let Some(script) = &manager {
            machine = machine.with("micromamba", script);
        }

        let (code, printed) = machine.run(SETUP, "control-plane");

        assert!(code == 0 && printed.contains("with Go"), "{printed}");
        assert_eq!(Vec::from_iter(cached_files(&machine)), CONTROL_PLANE);
    }
}

#[test]
fn a_missing_wasm_target_is_added_with_rustup_or_else_named_with_its_command() {
    let offline = Machine::new().with("rustc", RUSTC).with("rustup", "exit 1");
    let (code, printed) = offline.run(SETUP, "plugin");
    assert!(code == 1 && printed.contains("run `rustup target add wasm32-unknown-unknown`"), "{printed}");

    let online = offline.with("rustup", r#"mkdir "$HOME/wasm""#);
    let (code, printed) = online.run(SETUP, "plugin");
    assert!(code == 0 && printed.contains("Running `rustup target add"), "{printed}");
}

#[test]
fn all_that_a_machine_lacks_is_named_at_once_with_how_to_install_it() {
    let old_java = "echo '    java.specification.version = 1.8' >&2";
    let machine = Machine::new().with("cargo", "").with("cc", "").with("java", old_java).with("keytool", "");

    let (code, printed) = machine.run("tests/setup/check-machine", "rust jdk maven go");

    let fixes = ["build-essential", "a JDK, 17 or later", "apt install maven", "go.dev/dl"];
    assert!(code == 1 && printed.lines().count() == fixes.len(), "{printed}");
    assert!(printed.lines().zip(fixes).all(|(line, fix)| line.contains(fix)), "{printed}");
}

#[test]
fn a_real_node_is_refused_at_once_without_root_or_without_a_feature_of_the_kernel() {
    let machine = |user: u32, unshare: &str| {
        let machine =
            Machine::new().with("uname", "echo Linux").with("id", &format!("echo {user}")).with("unshare", unshare);
        ["setpriv", "mount", "ip", "openssl", "git", "apt-get", "grep"]
            .iter()
            .fold(machine, |machine, name| machine.with(name, ""))
    };
    for (user, unshare, expected) in [
        (1000, "", "needs root"),
        (0, "exit 1", "cgroup namespaces"),
        (0, r#"case "$*" in *veth*) exit 1 ;; esac"#, "modprobe veth"),
        (0, r#"case "$*" in *overlay*) exit 1 ;; esac"#, "modprobe overlay"),
    ] {
        let (code, printed) = machine(user, unshare).run("tests/setup/check-machine", "node");
        assert!(code == 1 && printed.contains(expected), "{printed}");
    }
}
