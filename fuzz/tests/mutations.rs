//! Each target, on seeded damage to its seeds.

use proptest::{
    collection::vec,
    prelude::*,
    sample::{self, Index},
    test_runner::{RngSeed, TestRunner},
};

#[derive(Clone, Debug)]
enum Damage {
    Replace(u8),
    Insert(u8),
    Remove(usize),
    Repeat(usize),
    Cut,
}

fn damage() -> impl Strategy<Value = Damage> {
    let byte = || prop_oneof![any::<u8>(), sample::select(&b"\0\x01\x02\x7f\x80\xff019-./: \n"[..])];
    prop_oneof![
        6 => byte().prop_map(Damage::Replace),
        2 => byte().prop_map(Damage::Insert),
        2 => (1..9usize).prop_map(Damage::Remove),
        2 => (1..40usize).prop_map(Damage::Repeat),
        1 => Just(Damage::Cut),
    ]
}

fn damaged(mut bytes: Vec<u8>, damage: Vec<(Index, Damage)>) -> Vec<u8> {
    for (index, damage) in damage {
        let at = index.index(bytes.len() + 1);
        let (before, rest) = bytes.split_at(at);
        let split = |length: usize| rest.split_at(length.min(rest.len()));
        bytes = match damage {
            Damage::Replace(byte) => [before, &[byte], split(1).1].concat(),
            Damage::Insert(byte) => [before, &[byte], rest].concat(),
            Damage::Remove(length) => [before, split(length).1].concat(),
            Damage::Repeat(length) => [before, split(length).0, rest].concat(),
            Damage::Cut => before.into(),
        };
    }
    bytes
}

fn survives(name: &str, cases: u32) {
    let (target, seeds) = (kampa_fuzz::target(name), (kampa_fuzz::target(name).seeds)());
    // Damage to a seed that is refused already would try nothing but that refusal.
    seeds.iter().enumerate().for_each(|(index, seed)| assert!((target.run)(seed), "seed {index} is refused"));
    let inputs =
        (sample::select(seeds), vec((any::<Index>(), damage()), 1..4)).prop_map(|(seed, it)| damaged(seed, it));
    let config = ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() };
    let run = |input: Vec<u8>| {
        (target.run)(&input);
        Ok(())
    };
    TestRunner::new(config).run(&inputs, run).unwrap();
}

#[test]
fn a_damaged_batch_is_refused_or_is_copied_as_it_reads() {
    survives("batches", 3000);
}

#[test]
fn damaged_messages_of_the_old_formats_are_refused_or_make_sound_batches() {
    survives("messages", 1000);
}

#[test]
fn damaged_state_is_refused_or_can_be_gone_on_from() {
    survives("state", 3000);
}

#[test]
fn a_damaged_file_is_valid_or_has_mistakes_of_one_line_each() {
    survives("files", 200);
}

#[test]
fn damaged_heroku_variables_and_pem_are_used_or_refused_in_one_line() {
    survives("secrets", 500);
}

#[test]
fn a_damaged_duration_size_or_pattern_is_refused_or_can_be_used() {
    survives("words", 1000);
}

#[test]
fn a_damaged_schema_or_payload_is_refused_or_still_fits_once_it_is_masked() {
    survives("records", 2000);
}

#[test]
fn a_damaged_expression_is_refused_or_can_be_evaluated() {
    survives("expressions", 500);
}

#[test]
fn another_tools_damaged_file_is_converted_or_has_mistakes_of_one_line_each() {
    survives("foreign", 150);
}

#[test]
fn a_damaged_key_store_is_read_or_refused() {
    survives("stores", 1000);
}
