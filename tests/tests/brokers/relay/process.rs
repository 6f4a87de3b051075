//! A relay and its commands keep working with slow HTTP clients, an unread log, a quota, or a log that is purged
//! meanwhile.

use std::{
    io::{Read, Write},
    net::TcpStream,
    sync::atomic::{AtomicBool, Ordering::SeqCst},
    thread,
    time::Duration,
};

use kafka_protocol::messages::ApiKey;
use kampa_crds::Reason;
use kampa_tests::{Record, Service, until};
use serde_json::json;

use super::{bridge, bridge_of, numbers};

#[test]
fn idle_and_slow_http_clients_are_bounded_in_number_and_in_time() {
    let (_, _, bridge) = bridge_of(0..1);
    let relay = bridge.with_short_timers().start();
    relay.await_ready();
    let open_files = || std::fs::read_dir(format!("/proc/{}/fd", relay.process.id())).unwrap().count();
    let before = open_files();

    let mut clients: Vec<TcpStream> = (0..400).map(|_| TcpStream::connect(relay.address()).unwrap()).collect();
    clients[399].write_all(b"GET /healthz HTTP/1.1\r\nHost: never finished").unwrap();

    assert_eq!(relay.get("/healthz").0, 200);
    assert!(open_files() < before + 200);
    for mut client in clients {
        client.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        let ended = client.read(&mut [0]).map_err(|error| error.kind());
        assert!(matches!(ended, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{ended:?}");
    }
}

#[test]
fn a_log_that_nobody_reads_stops_neither_the_copy_nor_status_nor_the_exit() {
    let (_, target, bridge) = bridge_of(0..10);
    let (_unread, mut log) = std::io::pipe().unwrap();
    // Fill the pipe's 64 KiB buffer, so that the relay's first log line would block.
    log.write_all(&[b'\n'; 64 << 10]).unwrap();

    let relay = bridge.start_logging_to(log);

    target.await_size(&bridge.name, 10);
    relay.await_ready();
    relay.stop();
}

#[test]
fn a_quota_on_the_target_leaves_the_bridge_ready_and_is_named() {
    let (source, target, bridge) = bridge();
    let topic = &bridge.name;
    let writer = source.writer(&[("batch.size", "900000"), ("linger.ms", "500")]);
    source.create_topic(topic, 4, &[]);
    target.set_quota(topic, "producer_byte_rate", 100_000.0);
    let relay = bridge.with(json!({"target": {"config": {"client.id": topic}}})).start();
    relay.await_ready();

    writer.write(topic, (0..6000).map(|number| Record { partition: number % 4, ..Record::of_size(1000) }));

    assert!(relay.await_problem(Reason::Throttled).message.contains("producer_byte_rate"));
    assert!(relay.await_reason(Reason::Replicating).message.contains("quota on the target"));
    bridge.await_checkpoints("all of it", |all| {
        all.values().map(|checkpoint| checkpoint.position.next.0).sum::<i64>() == 6000
    });
    let metrics = relay.get("/metrics").1;
    let problems: Vec<&str> = metrics.lines().filter(|line| line.starts_with("kampa_errors_total")).collect();
    assert!(problems.iter().all(|line| line.contains("Throttled")), "{problems:?}");
}

#[test]
fn verify_goes_on_from_the_new_start_of_a_log_that_is_purged_under_it() {
    static IS_FETCHING: AtomicBool = AtomicBool::new(false);
    static IS_PURGED: AtomicBool = AtomicBool::new(false);
    let detains = |key| {
        IS_FETCHING.fetch_or(key == ApiKey::Fetch, SeqCst);
        key == ApiKey::Fetch && !IS_PURGED.load(SeqCst)
    };
    let (source, target, bridge) = bridge_of(0..40);
    source.write(&bridge.name, numbers(40..100));
    bridge.copy();
    let service = source.emulate(Service { detains, ..Service::default() });

    let (code, output) = thread::scope(|scope| {
        let verifying = scope.spawn(|| bridge.between(service.address(), target.address()).command("verify"));
        until("the first fetch", || IS_FETCHING.load(SeqCst), |is_fetching| *is_fetching);
        source.delete_records(&bridge.name, 0, 40);
        IS_PURGED.store(true, SeqCst);
        verifying.join().unwrap()
    });

    assert!(code == 0 && output.contains("60 records equal") && output.contains("offsets 0-39"), "{output}");
}
