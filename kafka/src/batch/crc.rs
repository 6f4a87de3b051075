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
    for (powers, byte) in POWERS.iter().zip(rest.to_le_bytes()) {
        if byte != 0 {
            change = multiply(change, powers[usize::from(byte)]);
        }
    }
    crc ^ change
}

/// `POWERS[i][n]` is what `n × 256ⁱ` zero bytes multiply a CRC by. A batch's length fits in four bytes.
static POWERS: [[u32; 256]; 4] = {
    const ONE: u32 = 1 << 31;
    let mut powers = [[ONE; 256]; 4];
    // This is x⁸, for one zero byte.
    let mut step = 1 << 23;
    let mut place = 0;
    while place < powers.len() {
        let mut count = 1;
        while count < 256 {
            powers[place][count] = multiply(powers[place][count - 1], step);
            count += 1;
        }
        step = multiply(powers[place][255], step);
        place += 1;
    }
    powers
};

/// The product of two polynomials, modulo [`POLYNOMIAL`].
const fn multiply(a: u32, mut b: u32) -> u32 {
    let mut product = 0;
    let mut bit = u32::BITS;
    while bit > 0 {
        bit -= 1;
        // Multiplying by a bit, in place of a branch, keeps this loop fast.
        product ^= b * (a >> bit & 1);
        b = (b >> 1) ^ (POLYNOMIAL * (b & 1));
    }
    product
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_amended_crc_is_that_of_the_new_bytes_for_a_length_of_any_size() {
        for rest in [0, 1, 255, 256, 4321, 65_536, 0x0101_0203] {
            let whole = |first: &[u8]| of(&[first, &vec![7; rest]].concat());
            assert_eq!(amend(whole(b"old"), b"old", b"new", rest), whole(b"new"), "{rest}");
        }
    }
}
