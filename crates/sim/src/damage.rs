//! Seeded damage to files and messages, for tests that fuzz their readers.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::random;

// Values at the edges of what readers expect, to be written over the real ones.
const INTEGERS: [u64; 9] = [0, 1, 3, 0x4000, 0xffff, 0x7fff_ffff, 0xffff_ffff, 1 << 62, u64::MAX];
const FLOATS: [f64; 10] = [f64::NAN, f64::INFINITY, 0.0, -1.0, 1e-320, 1e-9, 300.0, -1e9, 1e30, 1e308];
const WORDS: [&str; 12] =
    ["", "-", "0x10", ".nan", "99999999999999999999", "4294967295", "é", "[", "{", "\"", "<", "*a"];

/// Headers and indexes lie within this many bytes of a file's start or end.
const HEADER_BYTES: usize = 400;
/// Fuzzing stops after this many failures.
const MAX_FAILURES: usize = 20;

/// Runs `trial` with each seed below `seeds`, a number that the variable `SUREFOOT_FUZZ` multiplies. Panics with the
/// seeds that failed.
pub fn fuzz(seeds: usize, mut trial: impl FnMut(usize)) {
    let times = std::env::var("SUREFOOT_FUZZ").ok().and_then(|times| times.parse().ok()).unwrap_or(1);
    let failed: Vec<usize> = (0..seeds * times)
        .filter(|seed| catch_unwind(AssertUnwindSafe(|| trial(*seed))).is_err())
        .take(MAX_FAILURES)
        .collect();
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}

/// Damages bytes in one to three places. It aims at the numbers and lines of a text, and at the header and index of
/// binary data.
pub fn damage(bytes: &mut Vec<u8>, seed: usize) {
    let mut rng = random::generator(0, "damage", seed);
    let places = *[1, 1, 1, 2, 3].choose(&mut rng).unwrap_or(&1);
    for _ in 0..places {
        let Some(last) = bytes.len().checked_sub(1) else { return };
        let in_header = rng.random_range(0..=last.min(HEADER_BYTES));
        let anywhere = rng.random_range(0..=last);
        let is_text = bytes.iter().take(30).all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
        if is_text && rng.random_bool(0.8) {
            damage_text(bytes, anywhere, &mut rng);
        } else {
            let at = [in_header, in_header / 4, last - in_header, anywhere][rng.random_range(0..4)];
            damage_bytes(bytes, at, &mut rng);
        }
    }
}

/// Overwrites a number, flips a bit, cuts off the end, or drops or repeats a few bytes.
fn damage_bytes(bytes: &mut Vec<u8>, at: usize, rng: &mut impl RngExt) {
    let integer = INTEGERS[rng.random_range(0..INTEGERS.len())];
    let float = FLOATS[rng.random_range(0..FLOATS.len())];
    let aligned = if rng.random_bool(0.7) { at & !3 } else { at };
    let end = bytes.len().min(at + rng.random_range(1..40));
    let mut put = |new: &[u8]| bytes[aligned..].iter_mut().zip(new).for_each(|(byte, new)| *byte = *new);
    match rng.random_range(0..12) {
        0..=2 => put(&(integer as u32).to_le_bytes()),
        3 => put(&integer.to_le_bytes()),
        4 => put(&(float as f32).to_le_bytes()),
        5 | 6 => put(&float.to_le_bytes()),
        7 | 8 => bytes[at] ^= 1 << rng.random_range(0..8),
        9 => bytes.truncate(at),
        10 => drop(bytes.drain(at..end)),
        _ => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
    }
}

/// Replaces the next number, or drops or repeats a line.
fn damage_text(bytes: &mut Vec<u8>, at: usize, rng: &mut impl RngExt) {
    // The run of bytes around `at` that pass a test.
    let run = |at: usize, belongs: fn(&u8) -> bool| {
        let before = bytes[..at].iter().rev().take_while(|byte| belongs(byte)).count();
        let after = bytes[at..].iter().take_while(|byte| belongs(byte)).count();
        at - before..at + after
    };
    let digit = at + bytes[at..].iter().position(u8::is_ascii_digit).unwrap_or(0);
    let number = run(digit, |byte| byte.is_ascii_digit() || b".-".contains(byte));
    let line = run(at, |byte| *byte != b'\n');
    let (old, new) = match rng.random_range(0..10) {
        0..=5 => (number, format!("{:?}", FLOATS[rng.random_range(0..FLOATS.len())]).into_bytes()),
        6 | 7 => (number, WORDS[rng.random_range(0..WORDS.len())].into()),
        8 => (line, Vec::new()),
        _ => (line.clone(), [&bytes[line.clone()], b"\n", &bytes[line]].concat()),
    };
    bytes.splice(old, new);
}
