// Collections, 128-bit integers, formatting and dispatch, with one body as combiner and reducer.
use std::collections::{BTreeMap, HashMap};
use yakjob::{Result, Values};

yakjob::export!(map, combine, reduce);

#[derive(Clone, Copy, Debug)]
enum Amount {
    Small(u8),
    Large(u128),
    Signed { tag: u16, value: i128 },
}

static START: [(u8, Amount); 3] = [
    (1, Amount::Small(2)),
    (3, Amount::Large(1 << 100)),
    (4, Amount::Signed { tag: 5, value: -6 }),
];

fn grow(amount: Amount, by: u128) -> Option<(u8, u128)> {
    match amount {
        Amount::Small(small) => Some((small, by)),
        Amount::Large(large) => Some((0, large.checked_mul(by)?)),
        Amount::Signed { tag, value } => Some((tag as u8, (value as u128) / (by + 1))),
    }
}

#[target_feature(enable = "sse4.2")]
unsafe fn checksum(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |sum, &byte| std::arch::x86_64::_mm_crc32_u8(sum, byte))
}

fn map(_key: &[u8], value: &[u8]) -> Result {
    let line = std::str::from_utf8(value)?;
    let mut counts: HashMap<u128, i64> = HashMap::new();
    for letter in line.to_uppercase().chars() {
        *counts.entry((letter as u128) << 70).or_default() += 1;
    }
    let sorted: BTreeMap<_, _> = counts.into_iter().collect();
    for (letter, count) in &sorted {
        yakjob::emit_i64(format!("{:x}", letter), *count);
    }
    let by = (line.len() as u128) << (line.len() % 30);
    let grown: Vec<_> = START.iter().map(|(_, amount)| grow(*amount, by)).collect();
    let mean = value.iter().map(|&byte| byte as f64 * 0.1 + 0.7).sum::<f64>() / 3.0;
    let sum = is_x86_feature_detected!("sse4.2").then(|| unsafe { checksum(value) });
    let home = std::env::var("HOME").ok();
    let start = START[line.len() % 3];
    yakjob::emit_i64(format!("{:?} {:?} {:e} {:?} {:?}", start, grown, mean, sum, home), 1);
    Ok(())
}

fn reduce(key: &[u8], values: &mut Values) -> Result {
    let mut total = 0;
    while let Some(value) = values.next() {
        total += i64::from_le_bytes(value.try_into()?);
    }
    yakjob::emit_i64(key, total);
    Ok(())
}

use reduce as combine;
