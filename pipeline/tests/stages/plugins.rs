//! WebAssembly modules that break the plug-in interface or its limits.

use std::sync::Arc;

use kampa_kafka::Attachments;
use kampa_pipeline::{Pipeline, ProcessError};
use serde_json::json;

use crate::{message, process, refusal, route, spec};

fn compile(module: Vec<u8>) -> Result<Arc<Pipeline>, String> {
    let wasm = json!({"module": {"file": "m"}, "fuel": 100_000, "memory": "256Ki", "totalMemory": "320Ki"});
    let spec = spec(json!({"transform": {"wasm": wasm}}));
    let attachments = Attachments { module: Some(module), ..Default::default() };
    Pipeline::compile(&spec, &attachments).map(Option::unwrap).map_err(|violation| violation.message)
}

/// A module with `pages` of memory, the extra definitions `more`, and `process` as the body of `kampa_process`. Its
/// memory begins with four zero bytes, so `(i64.const 4)` returns an answer of no records.
fn module(pages: usize, more: &str, process: &str) -> Vec<u8> {
    let text = format!(
        r#"(module {more} (memory (export "memory") {pages})
          (func (export "kampa_buffer") (param i32) (result i32) (i32.const 100))
          (func (export "kampa_init") (param i32) (result i64) (i64.const 4))
          (func $process (export "kampa_process") (param i32) (result i64) {process}))"#
    );
    wat::parse_str(text).unwrap()
}

#[test]
fn a_module_that_could_never_run_is_refused_at_once() {
    let valid = module(1, "", "(i64.const 4)");
    for (module, cause) in [
        (b"(module)".to_vec(), "not a WebAssembly binary"),
        (valid[..valid.len() / 2].to_vec(), "at offset"),
        (wat::parse_str("(module)").unwrap(), "does not export its memory"),
        (module(1, r#"(import "wasi" "fd_write" (func))"#, "(i64.const 4)"), "imports wasi.fd_write"),
        (module(5, "", "(i64.const 4)"), "256Ki of spec.transform.wasm.memory"),
        (wat::parse_str(r#"(module (memory (export "memory") 1))"#).unwrap(), "kampa_buffer(i32) -> i32"),
    ] {
        let refusal = compile(module).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn a_start_that_never_ends_holds_its_partition() {
    let pipeline = compile(module(1, "(start $spin) (func $spin (loop (br 0)))", "(i64.const 4)")).unwrap();
    let outcome = process(&mut pipeline.open(route("orders", 0)), 0, &message(b"", b"", &[]), |_| ());
    assert!(matches!(&outcome, Err(ProcessError::Held(failure)) if failure.message.contains("fuel")), "{outcome:?}");
}

#[test]
fn a_memory_leak_gets_no_record_refused() {
    let mut partition =
        compile(module(1, "", "(drop (memory.grow (i32.const 1))) (i64.const 4)")).unwrap().open(route("orders", 0));
    assert!((0..10).all(|offset| process(&mut partition, offset, &message(b"", b"", &[]), |_| ()).is_ok()));
}

#[test]
fn a_wrong_answer_or_a_crash_refuses_the_record() {
    let answer = |count: i32| format!("(i32.store (i32.const 8) (i32.const {count})) (i64.const 0x800000006)");
    for (body, cause) in [
        ("(i64.const -1)".into(), "malformed"),
        (answer(1), "malformed"),
        (answer(i32::MAX), "more than 65536"),
        (answer(-1), "it says"),
        ("(unreachable)".into(), "crashed"),
        ("(i64.add (call $process (i32.const 0)) (i64.const 1))".into(), "crashed"),
    ] {
        let mut partition = compile(module(1, "", &body)).unwrap().open(route("orders", 0));
        let message = refusal(process(&mut partition, 0, &message(b"", b"", &[]), |_| ()));
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn past_the_total_memory_a_partition_is_held_until_another_frees_its_instance() {
    let pipeline = compile(module(2, "", "(i64.const 4)")).unwrap();
    let mut partitions: Vec<_> = (0..3).map(|partition| pipeline.open(route("orders", partition))).collect();
    let run = |partition: &mut _| process(partition, 0, &message(b"", b"", &[]), |_| ());

    let outcomes: Vec<_> = partitions.iter_mut().map(run).collect();

    assert!(
        matches!(&outcomes[..], [Ok(_), Ok(_), Err(ProcessError::Held(failure))] if failure.message.contains("totalMemory")),
        "{outcomes:?}"
    );
    partitions.remove(0);
    assert_eq!(run(&mut partitions[1]), Ok(vec![]));
}
