//! Chooses a record's target partition as other Kafka clients do, bit for bit. Pure functions.

use kampa_crds::routing::Partitioner;
use md5::{Digest, Md5};

/// What Erlang's `phash2` makes of the atom `undefined`, which is how brod's users write a null key.
const PHASH2_OF_UNDEFINED: u32 = 180_132_084;
/// The Java client (KIP-480) and librdkafka send records without a key to one partition for a batch at a time. Here,
/// runs of this many source offsets stay together instead.
const STICKY_OFFSETS: i64 = 256;

/// Chooses one of `count` target partitions for a record with this key, at this source partition and offset. Where a
/// client would choose at random, the source partition and offset decide, so that a record which is copied again goes
/// where its first copy went.
///
/// Returns `None` if the client would fail, as `KaffeMd5` does without a key, or if `count` is not positive. It also
/// does for `Preserve`, `Fixed` and `Expression`, which depend on more than these arguments.
pub fn choose(kind: Partitioner, key: Option<&[u8]>, (partition, offset): (i32, i64), count: i32) -> Option<i32> {
    let count = u64::try_from(count).ok().filter(|count| *count > 0)?;
    let partition = partition as u64;
    let number = match (kind, key) {
        (Partitioner::Murmur2, Some(key)) => u64::from(murmur2(key) & 0x7fff_ffff),
        (Partitioner::Crc32, Some(key)) => crc32fast::hash(key).into(),
        (Partitioner::Fnv1a, Some(key)) => fnv1a(key).cast_signed().unsigned_abs().into(),
        (Partitioner::BruckeKeyHash, key) => phash2(key.unwrap_or_default()).into(),
        (Partitioner::BrodHash, key) => u64::from(key.map_or(PHASH2_OF_UNDEFINED, phash2) & 0x07ff_ffff),
        (Partitioner::KaffeMd5, key) => Md5::digest(key?).into_iter().map(u64::from).sum(),
        (Partitioner::Murmur2 | Partitioner::Crc32, None) => partition.wrapping_add((offset / STICKY_OFFSETS) as u64),
        (Partitioner::RoundRobin, _) => partition.wrapping_add(offset as u64),
        (Partitioner::Random | Partitioner::Fnv1a, _) => scramble(scramble(partition) ^ offset as u64),
        (Partitioner::Preserve | Partitioner::Fixed | Partitioner::Expression, _) => return None,
    };
    Some((number % count) as i32)
}

/// Reads up to four bytes as a little-endian number.
fn le_word(bytes: &[u8]) -> u32 {
    bytes.iter().rfold(0, |word, byte| word << 8 | u32::from(*byte))
}

/// MurmurHash2 in 32 bits, with the seed of the Java client.
fn murmur2(key: &[u8]) -> u32 {
    const FACTOR: u32 = 0x5bd1_e995;
    let mix = |hash: u32, shift: u32| (hash ^ hash >> shift).wrapping_mul(FACTOR);
    let hash = key.chunks(4).fold(0x9747_b28c ^ key.len() as u32, |hash, chunk| match chunk.len() {
        4 => hash.wrapping_mul(FACTOR) ^ mix(le_word(chunk).wrapping_mul(FACTOR), 24),
        _ => (hash ^ le_word(chunk)).wrapping_mul(FACTOR),
    });
    let hash = mix(hash, 13);
    hash ^ hash >> 15
}

/// FNV-1a, in 32 bits.
pub fn fnv1a(key: &[u8]) -> u32 {
    key.iter().fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(*byte)).wrapping_mul(0x0100_0193))
}

/// Erlang's hash of a binary, which is Bob Jenkins' lookup2.
fn phash2(key: &[u8]) -> u32 {
    const SEED: u32 = 0x08d1_2e65;
    if key.is_empty() {
        return SEED;
    }
    let mut state = [0x9e37_79b9, 0x9e37_79b9, SEED];
    let mut absorb = |words: [u32; 3]| {
        state = std::array::from_fn(|index| state[index].wrapping_add(words[index]));
        // The nine rows of lookup2's mix. Each updates one word of the state from the other two.
        for (row, shift) in [13, 8, 13, 12, 16, 5, 3, 10, 15].into_iter().enumerate() {
            let [x, y, z] = [0, 1, 2].map(|step| state[(row + step) % 3]);
            let shifted = if row % 3 == 1 { z << shift } else { z >> shift };
            state[row % 3] = x.wrapping_sub(y).wrapping_sub(z) ^ shifted;
        }
    };
    let words = |block: &[u8]| [0, 1, 2].map(|index| block.chunks(4).nth(index).map_or(0, le_word));
    let (blocks, rest) = key.as_chunks::<12>();
    for block in blocks {
        absorb(words(block));
    }
    let [a, b, c] = words(rest);
    absorb([a, b, (c << 8).wrapping_add(key.len() as u32)]);
    state[2]
}

/// Spreads consecutive numbers evenly, with SplitMix64's finaliser.
fn scramble(number: u64) -> u64 {
    let number = (number ^ number >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let number = (number ^ number >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    number ^ number >> 31
}
