//! Seeded damage to files and messages, for tests that fuzz their readers.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rand::Rng;
use rand::seq::IndexedRandom;

const INTEGERS: [u64; 9] = [0, 1, 3, 0x4000, 0xffff, 0x7fff_ffff, 0xffff_ffff, 1 << 62, u64::MAX];
const FLOATS: [f64; 10] = [f64::NAN, f64::INFINITY, 0.0, -1.0, 1e-320, 1e-9, 300.0, -1e9, 1e30, 1e308];
const WORDS: [&str; 12] =
    ["", "-", "0x10", ".nan", "99999999999999999999", "4294967295", "é", "[", "{", "\"", "<", "*a"];

/// Runs a trial for each of so many seeds, or that many times `SUREFOOT_FUZZ`. Panics with the seeds that failed.
pub fn fuzz(seeds: usize, mut trial: impl FnMut(usize)) {
    let times = std::env::var("SUREFOOT_FUZZ").ok().and_then(|times| times.parse().ok()).unwrap_or(1);
    let failed: Vec<usize> = (0..seeds * times)
        .filter(|seed| catch_unwind(AssertUnwindSafe(|| trial(*seed))).is_err())
        .take(20)
        .collect();
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}

/// Does one to three things to some bytes: mostly to the numbers and lines of a text, and else to headers and indexes.
pub fn damage(bytes: &mut Vec<u8>, seed: usize) {
    let mut rng = crate::random(0, "damage", seed);
    for _ in 0..*[1, 1, 1, 2, 3].choose(&mut rng).unwrap_or(&1) {
        let Some(last) = bytes.len().checked_sub(1) else { return };
        let near = rng.random_range(0..=last.min(400));
        let anywhere = rng.random_range(0..=last);
        match bytes.iter().take(30).all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
            && rng.random_bool(0.8)
        {
            true => damage_text(bytes, anywhere, &mut rng),
            false => {
                damage_bytes(bytes, [near, near / 4, last - near, anywhere][rng.random_range(0..4)], &mut rng)
            }
        }
    }
}

fn damage_bytes(bytes: &mut Vec<u8>, at: usize, rng: &mut impl Rng) {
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
fn damage_text(bytes: &mut Vec<u8>, at: usize, rng: &mut impl Rng) {
    let run = |at: usize, holds: fn(&u8) -> bool| {
        at - bytes[..at].iter().rev().take_while(|byte| holds(byte)).count()
            ..at + bytes[at..].iter().take_while(|byte| holds(byte)).count()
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
