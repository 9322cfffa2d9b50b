//! RVL, the lossless code for depth images (Wilson, 2017): runs of zeros alternate with runs of differences.

use crate::error::{Malformed, Parsed};
use crate::limits;

/// The width and the values, from the two sides and the code as `compressed_depth_image_transport` writes them.
pub(super) fn decode(bytes: &[u8]) -> Parsed<(usize, Vec<u16>)> {
    let broken = || Malformed::because("the RVL image is cut short or damaged");
    let mut words = bytes.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word));
    let width = words.next().ok_or_else(broken)? as usize;
    let height = words.next().ok_or_else(broken)? as usize;
    limits::SIDE.check(width.max(height))?;
    let mut nibbles = words.flat_map(|word| (0..8).rev().map(move |place| word >> (4 * place) & 0xf));
    let mut next = || number(&mut nibbles).ok_or_else(broken);

    let count = width * height;
    let mut values: Vec<u16> = Vec::new();
    let mut last = 0_u16;
    while values.len() < count {
        let zeros = next()? as usize;
        let differences = next()? as usize;
        if values.len() + zeros + differences > count {
            return Err(broken());
        }
        values.resize(values.len() + zeros, 0);
        for _ in 0..differences {
            // The lowest bit is the sign.
            let zigzag = next()?;
            last = last.wrapping_add((zigzag >> 1 ^ (zigzag & 1).wrapping_neg()) as u16);
            values.push(last);
        }
    }
    if count > 0 { Ok((width, values)) } else { Err(broken()) }
}

/// Each nibble holds three bits of a number, lowest first, and a fourth that says whether more follow.
fn number(nibbles: &mut impl Iterator<Item = u32>) -> Option<u32> {
    let mut value = 0;
    for shift in (0..30).step_by(3) {
        let nibble = nibbles.next()?;
        value |= (nibble & 7) << shift;
        if nibble < 8 {
            return Some(value);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zeros_and_differences_of_both_signs_are_decoded() {
        // One zero; two values, +1500 and -2; one zero; no values.
        let bytes = [2, 2, 0x128f_e531, 0].map(u32::to_le_bytes).concat();
        assert_eq!(decode(&bytes).unwrap(), (2, vec![0, 1500, 1498, 0]));
        assert!(decode(&bytes[..12]).is_err() && decode(&[0; 16]).is_err());
    }
}
