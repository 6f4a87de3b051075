//! Checks that the committed CRDs, API reference and converted samples match their generators. `make generate` rewrites
//! them. No server runs.

use kampa_crds::{definition, reference};
use kampa_tests::{files::assert_generated, foreign::EVERY_SETTING};

use crate::foreign::EVERY;

#[test]
fn the_committed_crds_are_the_generated_ones() {
    assert_generated(["deploy/crds.yaml", "charts/kampa/files/crds.yaml"].map(|file| (file, definition::yaml())));
}

#[test]
fn the_committed_reference_is_the_generated_one() {
    assert_generated([("docs/reference/api.md", reference::markdown())]);
}

#[test]
fn every_setting_becomes_what_it_always_has_or_is_remarked_on() {
    assert_generated(EVERY_SETTING.map(|arguments| {
        let (code, resources, notes) = EVERY.0.kampa(&format!("convert --without-secrets -f {arguments}"));
        assert!(code == 0 && !notes.contains("Kampa does not know it") && !notes.contains("hunter2"), "{notes}");
        let file = format!("tests/foreign/converted/{}.yaml", arguments.split('.').next().unwrap());
        (file, notes.lines().map(|note| format!("# {note}\n")).collect::<String>() + &resources)
    }));
}
