// Adds up bytes by status code, over lines of "status bytes". A line that makes it panic is a bad
// record. `yakjob run status_codes.rs` builds it with:
//
//   rustc --edition 2021 -O -C lto -C panic=abort --crate-type staticlib \
//       --emit llvm-bc,link status_codes.rs

extern "C" {
    fn yak_emit_i64(key: *const u8, key_len: usize, value: i64);
}

#[no_mangle]
#[allow(non_upper_case_globals)]
pub static yak_merge: [u8; 9] = *b"INT64ADD\0";

fn emit(key: &str, value: i64) {
    unsafe { yak_emit_i64(key.as_ptr(), key.len(), value) }
}

fn map(line: &[u8]) {
    let line = String::from_utf8_lossy(line);
    let fields: Vec<&str> = line.split_whitespace().collect();
    emit(fields[0], fields[1].parse().expect("the size is not a number"));
}

/// # Safety
/// The server passes `len` readable bytes at `line`.
#[no_mangle]
pub unsafe extern "C" fn yak_map(_key: *const u8, _: usize, line: *const u8, len: usize) -> i32 {
    map(std::slice::from_raw_parts(line, len));
    0
}
