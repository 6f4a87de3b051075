//! Runs each fuzz target on random mutations of its seeds. The random generator has a fixed seed, so every run is the
//! same.

use proptest::{
    collection::vec,
    prelude::*,
    sample::{self, Index},
    test_runner::{RngSeed, TestRunner},
};

#[derive(Clone, Debug)]
enum Mutation {
    Replace(u8),
    Insert(u8),
    Remove(usize),
    Repeat(usize),
    Truncate,
}

fn mutation() -> impl Strategy<Value = Mutation> {
    let byte = || prop_oneof![any::<u8>(), sample::select(&b"\0\x01\x02\x7f\x80\xff019-./: \n"[..])];
    prop_oneof![
        6 => byte().prop_map(Mutation::Replace),
        2 => byte().prop_map(Mutation::Insert),
        2 => (1..9usize).prop_map(Mutation::Remove),
        2 => (1..40usize).prop_map(Mutation::Repeat),
        1 => Just(Mutation::Truncate),
    ]
}

/// Applies each mutation at its position.
fn mutate(mut bytes: Vec<u8>, mutations: Vec<(Index, Mutation)>) -> Vec<u8> {
    for (index, mutation) in mutations {
        let (before, rest) = bytes.split_at(index.index(bytes.len() + 1));
        let split = |length: usize| rest.split_at(length.min(rest.len()));
        bytes = match mutation {
            Mutation::Replace(byte) => [before, &[byte], split(1).1].concat(),
            Mutation::Insert(byte) => [before, &[byte], rest].concat(),
            Mutation::Remove(length) => [before, split(length).1].concat(),
            Mutation::Repeat(length) => [before, split(length).0, rest].concat(),
            Mutation::Truncate => before.into(),
        };
    }
    bytes
}

fn fuzz(name: &str, cases: u32) {
    let target = kampa_fuzz::target(name);
    let seeds = (target.seeds)();
    // Mutations of a seed that is already refused would test nothing but that refusal.
    for (index, seed) in seeds.iter().enumerate() {
        assert!((target.run)(seed), "seed {index} is refused");
    }
    let inputs = (sample::select(seeds), vec((any::<Index>(), mutation()), 1..4))
        .prop_map(|(seed, mutations)| mutate(seed, mutations));
    let config = ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() };
    let run = |input: Vec<u8>| {
        (target.run)(&input);
        Ok(())
    };
    TestRunner::new(config).run(&inputs, run).unwrap();
}

#[test]
fn a_damaged_batch_is_refused_or_is_copied_as_it_reads() {
    fuzz("batches", 3000);
}

#[test]
fn damaged_messages_of_the_old_formats_are_refused_or_make_sound_batches() {
    fuzz("messages", 1000);
}

#[test]
fn damaged_state_is_refused_or_can_be_resumed_from() {
    fuzz("state", 3000);
}

#[test]
fn a_damaged_file_is_valid_or_has_errors_of_one_line_each() {
    fuzz("files", 200);
}

#[test]
fn damaged_heroku_variables_and_pem_are_used_or_refused_in_one_line() {
    fuzz("secrets", 500);
}

#[test]
fn a_damaged_duration_size_or_pattern_is_refused_or_can_be_used() {
    fuzz("words", 1000);
}

#[test]
fn a_damaged_schema_or_payload_is_refused_or_still_fits_once_it_is_masked() {
    fuzz("records", 2000);
}

#[test]
fn a_damaged_expression_is_refused_or_can_be_evaluated() {
    fuzz("expressions", 500);
}

#[test]
fn another_tools_damaged_file_is_converted_or_has_errors_of_one_line_each() {
    fuzz("foreign", 150);
}

#[test]
fn a_damaged_key_store_is_read_or_refused() {
    fuzz("stores", 1000);
}
