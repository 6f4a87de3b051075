//! The plain manifests in `deploy`, the operator's RBAC rights, the image's files, and the demo.

use std::{fs, path::Path, process::Command};

use kampa_e2e::{OPERATOR_NAMESPACE, tool};
use kampa_tests::{
    eventually,
    process::{self, Process, output},
    tools::{self, repository},
    until,
};

use crate::{kubernetes, machine_lock};

#[test]
fn an_overlay_sets_the_image_of_the_operator_and_of_the_relays_at_once() {
    let overlay = process::scratch("overlay");
    std::os::unix::fs::symlink(repository().join("deploy"), overlay.join("base")).unwrap();
    fs::write(
        overlay.join("kustomization.yaml"),
        "resources: [base]\nimages: [{name: kampa, newName: mine, newTag: v9}]",
    )
    .unwrap();

    let rendered = output(tool("kubectl").unwrap().arg("kustomize").arg(&overlay)).unwrap();

    assert_eq!(rendered.matches("image: mine:v9").count(), 2);
    kubernetes().run("kubectl apply --dry-run=server -k deploy").unwrap();
}

#[test]
fn the_operator_can_list_no_secret_and_can_neither_edit_nor_delete_a_bridge_or_a_pod() {
    for right in ["watch secrets", "list secrets", "patch kbridge", "delete kbridge", "create pods", "delete pods"] {
        let can_i = format!("kubectl auth can-i {right} -A --as system:serviceaccount:{OPERATOR_NAMESPACE}:kampa");
        assert!(kubernetes().run(&can_i).unwrap_err().to_string().contains("\nno"), "{right}");
    }
}

#[test]
fn those_who_may_view_a_namespace_may_read_its_bridges_and_editors_may_not_write_them_by_default() {
    let namespace = kubernetes().namespace();
    for role in ["view", "edit"] {
        namespace.kubectl(&format!("create rolebinding {role} --clusterrole={role} --user={role}"));
    }

    eventually("the roles to be aggregated", || namespace.try_kubectl("get kbridge,kcluster --as view"));
    assert!(namespace.try_kubectl("auth can-i create kbridge --as edit").is_err());
}

#[test]
fn the_demo_copies_and_compares() {
    let _lock = machine_lock();
    let shown = output(&mut Command::new(env!("CARGO_BIN_EXE_kampa-demo"))).unwrap();
    assert!(shown.contains("orders: both sides are equal, 15000 records"), "{shown}");
}

/// How many brokers run with their files in this folder.
fn brokers_in(folder: &Path) -> usize {
    let command_lines =
        fs::read_dir("/proc").unwrap().flatten().flat_map(|entry| fs::read_to_string(entry.path().join("cmdline")));
    command_lines.filter(|line| line.contains("kafka.Kafka") && line.contains(folder.to_str().unwrap())).count()
}

#[test]
fn the_demo_cleans_up_after_ctrl_c() {
    let folder = process::scratch("demo");
    let temporary = process::scratch("tmp");
    let mut command = Command::new(env!("CARGO_BIN_EXE_kampa-demo"));
    let mut demo =
        Process::start(command.env("TMPDIR", &temporary).env_remove("KAMPA_KEEP"), &folder.join("log")).unwrap();
    let locks = || output(Command::new("find").arg(&temporary).args(["-name", ".lock"])).unwrap_or_default();
    until("both brokers to lock their log directories", locks, |locks| locks.lines().count() == 2);
    assert_eq!(brokers_in(&temporary), 2);

    // A shell starts background jobs with SIGINT ignored. The demo handles neither signal, so both end it alike.
    demo.signal("INT");
    demo.signal("TERM");

    until("the brokers to end", || brokers_in(&temporary), |running| *running == 0);
    until("the files to go", || fs::read_dir(&temporary).unwrap().count(), |left| *left == 0);
}

#[test]
fn each_library_in_the_image_has_a_package_record_for_scanners_and_its_licence() {
    let root = process::scratch("image").join("rootfs");
    let mut rootfs = Command::new(repository().join("packaging/rootfs"));
    output(rootfs.arg(tools::kampa()).arg(&root)).unwrap();

    // Elsewhere than on Debian or Ubuntu, the script warns that it cannot write the records.
    assert!(root.join("kampa").is_file() && root.join("etc/ssl/certs/ca-certificates.crt").is_file());
    if tools::require("dpkg-query", "").is_err() {
        return;
    }
    let records = fs::read_dir(root.join("var/lib/dpkg/status.d")).unwrap();
    let packages = Vec::from_iter(records.map(|record| record.unwrap().file_name().into_string().unwrap()));
    for expected in ["ca-certificates", "libc6"] {
        assert!(packages.iter().any(|package| package == expected), "{packages:?}");
    }
    let links_openssl = output(Command::new("ldd").arg(tools::kampa())).unwrap().contains("libssl");
    assert_eq!(packages.iter().any(|package| package.starts_with("libssl")), links_openssl);
    for package in packages {
        assert!(fs::read_to_string(root.join("var/lib/dpkg/status.d").join(&package)).unwrap().contains("\nVersion: "));
        assert!(root.join(format!("usr/share/doc/{package}/copyright")).is_file(), "{package}");
    }
    assert!(root.join("etc/os-release").is_file());
}
