//! Safe Rust for yakjob's mappers. docs/mappers.md is the guide, and `yakjob/mapper.h` has the
//! C functions behind these. `yakjob run` and the Python client offer this file as the crate
//! `yakjob`. It needs Rust 1.63.

use std::ffi::CString;
use std::fmt::Display;
use std::marker::PhantomData;
use std::os::raw::c_char;
use std::{ptr, slice};

extern "C" {
    fn yak_emit(key: *const u8, key_len: usize, value: *const u8, value_len: usize);
    fn yak_emit_i64(key: *const u8, key_len: usize, value: i64);
    fn yak_emit_f64(key: *const u8, key_len: usize, value: f64);
    fn yak_delete(key: *const u8, key_len: usize);
    fn yak_next_value(value: *mut *const u8, len: *mut usize) -> bool;
    fn yak_param(name: *const c_char, len: *mut usize) -> *const u8;
    fn yak_lookup(
        table: u32,
        key: *const u8,
        key_len: usize,
        value: *mut *const u8,
        value_len: *mut usize,
    ) -> bool;
    fn yak_count(counter: *const c_char, amount: i64);
    fn yak_log(format: *const c_char, ...);
    fn yak_fail(format: *const c_char, ...) -> !;
}

/// What a callback returns. An error goes to the job's log. From `map` it makes the record a bad
/// one; from any other callback it fails the job.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Makes functions of these names the mapper's callbacks, as in `export!(map, reduce)`:
///
/// ```text
/// fn init() -> Result
/// fn map(key: &[u8], value: &[u8]) -> Result
/// fn combine(key: &[u8], values: &mut Values) -> Result
/// fn reduce(key: &[u8], values: &mut Values) -> Result
/// fn finish() -> Result
/// ```
#[macro_export]
macro_rules! export {
    ($($callback:ident),+ $(,)?) => { $($crate::export!(@$callback $callback);)+ };
    (@init $function:ident) => { $crate::export!(@plain yak_init $function); };
    (@finish $function:ident) => { $crate::export!(@plain yak_finish $function); };
    (@combine $function:ident) => { $crate::export!(@keyed yak_combine $function); };
    (@reduce $function:ident) => { $crate::export!(@keyed yak_reduce $function); };
    (@map $function:ident) => {
        #[no_mangle]
        unsafe extern "C" fn yak_map(k: *const u8, k_len: usize, v: *const u8, len: usize) -> i32 {
            unsafe { $crate::internal::call_map($function, k, k_len, v, len) }
        }
    };
    (@plain $symbol:ident $function:ident) => {
        #[no_mangle]
        extern "C" fn $symbol() -> i32 {
            $crate::internal::status($function())
        }
    };
    (@keyed $symbol:ident $function:ident) => {
        #[no_mangle]
        unsafe extern "C" fn $symbol(key: *const u8, key_len: usize) -> i32 {
            unsafe { $crate::internal::call_keyed($function, key, key_len) }
        }
    };
    (@$other:ident $function:ident) => {
        compile_error!("a callback is called init, map, combine, reduce or finish");
    };
}

/// Names the merge operator of the output table, as in `merge!("INT64ADD")`.
#[macro_export]
macro_rules! merge {
    ($name:literal) => {
        #[no_mangle]
        #[allow(non_upper_case_globals)]
        static yak_merge: [u8; $name.len() + 1] = $crate::internal::with_nul($name);
    };
}

/// A key's values, in input order. It is no `Iterator`, because each lasts only until the next.
pub struct Values(PhantomData<*const u8>);

impl Values {
    #[inline]
    #[allow(clippy::should_implement_trait)]
    pub fn next(&mut self) -> Option<&[u8]> {
        let (mut data, mut len) = (ptr::null(), 0);
        unsafe { yak_next_value(&mut data, &mut len).then(|| bytes(data, len)) }
    }
}

/// Emits a copy of the record.
#[inline]
pub fn emit(key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
    let (key, value) = (key.as_ref(), value.as_ref());
    unsafe { yak_emit(key.as_ptr(), key.len(), value.as_ptr(), value.len()) }
}

/// Emits a number as its 8 little-endian bytes.
#[inline]
pub fn emit_i64(key: impl AsRef<[u8]>, value: i64) {
    let key = key.as_ref();
    unsafe { yak_emit_i64(key.as_ptr(), key.len(), value) }
}

/// Emits a number as its 8 little-endian bytes.
#[inline]
pub fn emit_f64(key: impl AsRef<[u8]>, value: f64) {
    let key = key.as_ref();
    unsafe { yak_emit_f64(key.as_ptr(), key.len(), value) }
}

/// Removes the key from the output table, along with what the job emitted for it earlier.
#[inline]
pub fn delete(key: impl AsRef<[u8]>) {
    let key = key.as_ref();
    unsafe { yak_delete(key.as_ptr(), key.len()) }
}

/// A job parameter.
pub fn param(name: &str) -> Option<&'static [u8]> {
    let mut len = 0;
    let data = unsafe { yak_param(CString::new(name).ok()?.as_ptr(), &mut len) };
    (!data.is_null()).then(|| unsafe { bytes(data, len) })
}

/// Reads a key from a table that the job names in `yak.lookup`.
pub fn lookup(table: u32, key: impl AsRef<[u8]>) -> Option<Vec<u8>> {
    let key = key.as_ref();
    let (mut data, mut len) = (ptr::null(), 0);
    unsafe {
        yak_lookup(table, key.as_ptr(), key.len(), &mut data, &mut len)
            .then(|| bytes(data, len).to_vec())
    }
}

/// Adds to a counter in the job's statistics.
pub fn count(counter: &str, amount: i64) {
    unsafe { yak_count(c_text(counter).as_ptr(), amount) }
}

/// Adds a line to the job's log.
pub fn log(line: impl Display) {
    unsafe { yak_log(AS_IT_IS, c_text(line).as_ptr()) }
}

/// Fails the whole job with this message.
pub fn fail(message: impl Display) -> ! {
    unsafe { yak_fail(AS_IT_IS, c_text(message).as_ptr()) }
}

const AS_IT_IS: *const c_char = b"%s\0".as_ptr().cast();

fn c_text(text: impl Display) -> CString {
    CString::new(text.to_string().replace('\0', "\\0")).unwrap_or_default()
}

/// A slice may not start at a null pointer, even if it is empty.
#[inline]
unsafe fn bytes<'a>(data: *const u8, len: usize) -> &'a [u8] {
    if len == 0 {
        &[]
    } else {
        slice::from_raw_parts(data, len)
    }
}

/// What the macros expand to. The pointers are those that the server passes to a callback.
#[doc(hidden)]
pub mod internal {
    use super::{bytes, log, PhantomData, Result, Values};

    #[inline]
    pub fn status(result: Result) -> i32 {
        result.map_err(log).is_err().into()
    }

    #[inline]
    pub unsafe fn call_map(
        map: impl Fn(&[u8], &[u8]) -> Result,
        key: *const u8,
        key_len: usize,
        value: *const u8,
        value_len: usize,
    ) -> i32 {
        status(map(bytes(key, key_len), bytes(value, value_len)))
    }

    #[inline]
    pub unsafe fn call_keyed(
        callback: impl Fn(&[u8], &mut Values) -> Result,
        key: *const u8,
        key_len: usize,
    ) -> i32 {
        status(callback(bytes(key, key_len), &mut Values(PhantomData)))
    }

    pub const fn with_nul<const SIZE: usize>(text: &str) -> [u8; SIZE] {
        let mut array = [0; SIZE];
        let mut i = 0;
        while i < text.len() {
            array[i] = text.as_bytes()[i];
            i += 1;
        }
        array
    }
}
