//! Checks that the runbook has an entry for every alert and every reason, and for nothing else. It only reads files.

use std::collections::BTreeSet;

use kampa_crds::Reason;
use kampa_tests::files::{ALERTS, lines_after};

use crate::alerts::alert_names;

const RUNBOOK: &str = "docs/runbook.md";

#[test]
fn every_alert_links_to_an_entry_of_its_own() {
    let entries: Vec<String> = lines_after("### Kampa", RUNBOOK).iter().map(|rest| format!("Kampa{rest}")).collect();
    let links: Vec<String> = entries.iter().map(|entry| format!("{RUNBOOK}#{}", entry.to_lowercase())).collect();

    assert_eq!((alert_names(), lines_after("runbook: ", ALERTS)), (entries, links));
}

#[test]
fn every_reason_has_an_entry() {
    let rows = lines_after("| `", RUNBOOK);
    let entries: BTreeSet<&str> = rows.iter().flat_map(|row| row.split_once("` |").unwrap().0.split("`, `")).collect();
    let reasons: BTreeSet<&str> = Reason::ALL.iter().map(|(reason, _)| reason.as_str()).collect();

    let missing = &reasons - &entries;
    let unknown = &entries - &reasons;
    assert!(missing.is_empty() && unknown.is_empty(), "{RUNBOOK} lacks {missing:?}, and should not have {unknown:?}");
}
