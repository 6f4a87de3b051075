//! How `tests/run` selects tests and counts their results, with a fake Cargo.

use crate::Machine;

/// A machine whose Cargo lists three tests of brokers, and runs `script` for any tests that it is asked to run.
fn with_cargo(script: &str) -> Machine {
    let list = r"printf '%s: test\n' faults::all lanes::faults::restart relay::groups::move";
    Machine::new().with("cargo", &format!(r#"case "$*" in *--no-run*) ;; *--list*) {list} ;; *) {script} ;; esac"#))
}

fn result(passed: u32, failed: u32) -> String {
    format!("echo 'test result: any. {passed} passed; {failed} failed; 0 ignored; 0 measured; 0 filtered out'")
}

#[test]
fn the_last_line_counts_the_tests_and_a_crash_or_a_run_of_nothing_fails() {
    for (script, expected) in [
        (result(3, 0), (0, "6 passed, 0 failed")),
        (result(3, 1) + "; exit 101", (1, "6 passed, 2 failed")),
        (result(3, 0) + "; exit 101", (1, "6 passed, 1 failed")),
        (result(0, 0), (1, "0 passed, 0 failed")),
    ] {
        let (code, printed) = with_cargo(&script).run("tests/run", "offline");
        assert_eq!((code, printed.lines().last().unwrap()), expected);
    }
}

#[test]
fn an_area_is_matched_from_the_start_of_a_tests_name_and_an_unknown_one_is_refused() {
    let machine = with_cargo(&format!(r#"echo "$*"; {}"#, result(1, 0)));

    for (area, test) in [("faults", "faults::all"), ("relay::groups", "relay::groups::move")] {
        let (code, printed) = machine.run("tests/run", area);
        assert!(code == 0 && printed.contains(&format!("--exact {test}\n")), "{printed}");
    }
    let (code, printed) = machine.run("tests/run", "rela");
    assert!(code == 2 && printed.contains("relay routes security kubernetes"), "{printed}");
}
