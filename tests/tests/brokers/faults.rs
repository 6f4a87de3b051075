//! The short run of the fault suite. `make soak` is the long one.

use kampa_tests::faults::{self, Fault, Options};

#[test]
fn both_lanes_keep_their_promises_in_both_modes_through_every_kind_of_fault() {
    let report = faults::run(&Options::short().unwrap()).unwrap();

    println!("{report}");
    assert!(report.failures.is_empty(), "a promise was broken; see the report above");
    assert_eq!(report.faults.len(), Fault::all().len());
}
