//! `make demo` and, with the argument `kubernetes`, `make demo-k8s`. It starts two local Kafka clusters, runs the
//! shipped example bridge between them, and compares the two.

use std::{fs, path::Path, process::Command};

use anyhow::{Result, ensure};
use kampa_e2e::{Kubernetes, example};
use kampa_tests::{
    Cluster, Record,
    process::{self, Process},
    tools,
};

const TOPICS: [&str; 2] = ["orders", "payments.eu"];

fn main() {
    if let Err(error) = demo(std::env::args().nth(1).is_some_and(|argument| argument == "kubernetes")) {
        eprintln!("error: {error:#}");
        std::process::exit(1);
    }
}

fn demo(on_kubernetes: bool) -> Result<()> {
    step("Starting two Kafka clusters");
    let [old, new] = Cluster::start_pair()?;
    println!("old is at {} and new at {}", old.address(), new.address());
    for topic in TOPICS {
        old.create_topic(topic, 3, &[]);
        old.write(topic, (0..10_000).map(order));
    }
    println!("old has 10000 records in each of {}; new is empty", TOPICS.join(" and "));

    step("This is the whole bridge");
    let text = example(&old, &new);
    let file = process::scratch("demo").join("bridge.yaml");
    fs::write(&file, &text)?;
    print!("{text}");

    if on_kubernetes {
        with_the_operator(&old, &new, &file)?;
    } else {
        with_kampa_run(&old, &new, &file)?;
    }

    step("Comparing partitions, keys, values, headers and timestamps");
    for topic in TOPICS {
        let original = old.read(topic);
        let copy = new.read(topic);
        ensure!(original == copy, "{topic} differs: old has {} records and new has {}", original.len(), copy.len());
        println!("{topic}: both sides are equal, {} records", copy.len());
    }
    step("Done; cleaning up");
    Ok(())
}

fn with_kampa_run(old: &Cluster, new: &Cluster, file: &Path) -> Result<()> {
    let address = format!("127.0.0.1:{}", process::free_port());
    step(&format!("kampa run -f bridge.yaml --listen {address}"));
    let mut kampa = Command::new(tools::kampa());
    let mut relay =
        Process::start(kampa.args(["run", "--listen", &address, "-f"]).arg(file), &file.with_extension("log"))?;
    let ready = || kampa_tests::get(&format!("http://{address}/readyz")).ok();
    kampa_tests::until("the relay to be ready", ready, |answer| matches!(answer, Some((200, _))));
    watch_records(old, new);
    relay.signal("TERM");
    let status = relay.wait();
    step("What the relay logged");
    print!("{}", relay.log());
    ensure!(status.success(), "kampa run ended with {status}");
    Ok(())
}

fn with_the_operator(old: &Cluster, new: &Cluster, file: &Path) -> Result<()> {
    step("Starting etcd, kube-apiserver and kube-controller-manager");
    let kubernetes = Kubernetes::start()?;
    let run = |line: &str, file: Option<&Path>| {
        step(&format!("{line}{}", if file.is_some() { " bridge.yaml" } else { "" }));
        process::output(kubernetes.command(line)?.args(file)).map(|output| print!("{output}"))
    };
    run(&kubernetes.install_command()?, None)?;
    run("kubectl apply -f", Some(file))?;
    run("kubectl wait --for=condition=Ready kbridge/orders --timeout=120s", None)?;
    watch_records(old, new);
    run("kubectl wait --for=condition=CaughtUp kbridge/orders --timeout=120s", None)?;
    run("kubectl get kampa", None)?;

    step("The group billing stops at offset 1234 of orders/0; promoting the bridge");
    old.commit("billing", TOPICS[0], 0, 1234);
    let cutover = r#"{"spec":{"groups":{"names":["billing"]},"cutover":{"mode":"Promote","quietPeriod":"3s"}}}"#;
    run(&format!("kubectl patch kbridge/orders --type merge --patch {cutover}"), None)?;
    run("kubectl wait --for=condition=CutoverComplete kbridge/orders --timeout=120s", None)?;
    let [before, after] = [old, new].map(|cluster| cluster.next_of("billing", TOPICS[0], 0));
    println!("billing's next record on old is {before}\nbilling's next record on new is {after}");
    ensure!(before == after, "the group has not moved exactly");
    run("kampa offsets list orders", None)?;
    run("kampa verify orders", None)?;
    run("kubectl get kampa", None)?;
    run("kubectl get deployments,pods,services", None)?;
    run("kubectl delete --cascade=foreground -f", Some(file))
}

fn watch_records(old: &Cluster, new: &Cluster) {
    step("Writing more orders to old, and reading them from new");
    new.await_size(TOPICS[1], 10_000);
    let writer = old.writer(&[]);
    for written in (10_000..15_000).step_by(1000) {
        writer.write(TOPICS[0], (written..written + 1000).map(order));
        new.await_size(TOPICS[0], i64::from(written) + 1000);
        let copy = new.read(TOPICS[0]);
        println!("new has {} orders, such as {}", copy.len(), copy.last().map(Record::text).unwrap_or_default());
    }
}

fn order(number: i32) -> Record {
    Record {
        partition: number % 3,
        key: Some(format!("customer-{}", number % 99).into()),
        value: Some(format!(r#"{{"order": {number}, "cents": {}}}"#, number * 37 % 10_000).into()),
        headers: vec![("type".into(), Some("created".into()))],
        timestamp: None,
    }
}

fn step(title: &str) {
    println!("\n==> {title}");
}
