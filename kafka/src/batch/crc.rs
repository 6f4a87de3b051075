//! A batch's CRC-32C, and how it changes when the header does. No I/O.

/// Castagnoli's polynomial. Here the highest bit is the coefficient of x⁰.
const POLYNOMIAL: u32 = 0x82f6_3b78;

pub fn of(bytes: &[u8]) -> u32 {
    crc_fast::crc32_iscsi(bytes)
}

/// What a CRC becomes when the first bytes change from `old` to `new`, and `rest` more stay as they are.
///
/// This spares a second pass over the payload, and the broker still checks it against what the source stored.
pub fn amend(crc: u32, old: &[u8], new: &[u8], rest: usize) -> u32 {
    // A CRC is linear: the change moves through the rest as through zeros, each of which multiplies it by x⁸.
    let mut change = of(old) ^ of(new);
    // This is x⁸. It is squared for each bit of `rest`.
    let mut power = 1 << 23;
    for bit in 0..usize::BITS - rest.leading_zeros() {
        if rest >> bit & 1 == 1 {
            change = multiply(change, power);
        }
        power = multiply(power, power);
    }
    crc ^ change
}

/// The product of two polynomials, modulo [`POLYNOMIAL`].
fn multiply(a: u32, mut b: u32) -> u32 {
    let mut product = 0;
    for bit in (0..32).rev() {
        // Multiplying by a bit, in place of a branch, keeps this loop fast. It runs many times for each batch.
        product ^= b * (a >> bit & 1);
        b = (b >> 1) ^ (POLYNOMIAL * (b & 1));
    }
    product
}
