//! Safe Rust for yakjob's mappers. docs/mappers.md is the guide, and `yakjob/mapper.h` and
//! `yakjob/fields.h` have the C functions behind these. `yakjob run` and the Python client offer
//! this file as the crate `yakjob`. It needs Rust 1.63.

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
/// one, which leaves no output; from any other callback it fails the job.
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

/// Declares the output's columns, as in `columns!("state text key, delay f64 mean")`.
#[macro_export]
macro_rules! columns {
    ($columns:literal) => {
        #[export_name = "yak.columns"]
        static YAK_COLUMNS: [u8; $columns.len() + 1] = $crate::internal::with_nul($columns);
    };
}

/// Emits a row. Each column takes a `Text`, a string, a number, or an `Option` of one for null.
/// Each is converted to its column's type with nothing lost, or makes the record a bad one.
#[macro_export]
macro_rules! row {
    ($($cell:expr),+ $(,)?) => { $crate::fields::emit_row([$(&$cell as &dyn $crate::fields::Cell),+]) };
}

/// Fields by name, patterns, joins and declared rows. docs/columns.md is the guide.
pub mod fields {
    use super::{bytes, c_char, c_text, ptr};
    use std::cmp::Ordering;
    use std::hash::{Hash, Hasher};

    #[repr(C)]
    #[derive(Clone, Copy)]
    struct RawText {
        data: *const u8,
        len: usize,
    }

    const NULL: RawText = RawText { data: ptr::null(), len: 0 };

    #[doc(hidden)]
    #[repr(C)]
    pub struct RawCell {
        /// A `CellKind`, and above its byte a text's origin.
        kind: u32,
        data: *const u8,
        word: u64,
    }

    enum CellKind {
        Null,
        Text,
        I64,
        U64,
        F64,
    }

    extern "C" {
        fn yak_field(name: *const c_char) -> RawText;
        fn yak_is_blank(text: RawText) -> bool;
        #[link_name = "yak.origin"]
        fn yak_origin(text: RawText) -> u32;
        #[link_name = "yak.with_origin"]
        fn yak_with_origin(text: RawText, origin: u32) -> RawText;
        fn yak_i64(text: RawText) -> i64;
        fn yak_f64(text: RawText) -> f64;
        fn yak_time(text: RawText, format: *const c_char) -> i64;
        fn yak_to_i64(text: RawText, number: *mut i64) -> bool;
        fn yak_to_f64(text: RawText, number: *mut f64) -> bool;
        fn yak_to_time(text: RawText, format: *const c_char, seconds: *mut i64) -> bool;
        #[link_name = "yak.match"]
        fn yak_match(
            pattern: *const u8,
            len: usize,
            text: RawText,
            groups: *mut RawText,
            count: usize,
        ) -> bool;
        fn yak_lookup_field(table: *const c_char, key: RawText, name: *const c_char) -> RawText;
        fn yak_table(table: *const c_char) -> u32;
        fn yak_field_of(table: *const c_char, value: RawText, name: *const c_char) -> RawText;
        fn yak_from(table: *const c_char) -> bool;
        fn yak_emit_record(key: RawText);
        fn yak_row_cells(cells: *const RawCell, count: usize);
    }

    /// Bytes, or null. It owns them, so it outlasts the record that it came from.
    #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
    pub struct Text(pub Option<Vec<u8>>, Origin);

    /// The type that a field had, for joins and `row!`. Texts compare by their bytes alone.
    #[derive(Clone, Copy, Debug, Default, Eq)]
    struct Origin(u32);

    impl PartialEq for Origin {
        fn eq(&self, _: &Origin) -> bool {
            true
        }
    }

    impl PartialOrd for Origin {
        fn partial_cmp(&self, other: &Origin) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    impl Ord for Origin {
        fn cmp(&self, _: &Origin) -> Ordering {
            Ordering::Equal
        }
    }

    impl Hash for Origin {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }

    impl<T: AsRef<[u8]> + ?Sized> From<&T> for Text {
        fn from(text: &T) -> Text {
            Text(Some(text.as_ref().to_vec()), Origin(0))
        }
    }

    impl Text {
        #[inline]
        unsafe fn copy(raw: RawText) -> Text {
            let copy = (!raw.data.is_null()).then(|| bytes(raw.data, raw.len).to_vec());
            Text(copy, Origin(yak_origin(raw)))
        }

        fn as_key(&self) -> RawText {
            match self.1 {
                Origin(0) => self.raw(),
                Origin(origin) => unsafe { yak_with_origin(self.raw(), origin) },
            }
        }

        #[inline]
        fn raw(&self) -> RawText {
            self.0.as_deref().map_or(NULL, raw)
        }

        pub fn is_null(&self) -> bool {
            self.0.is_none()
        }

        /// Whether it is exactly this. A null text, such as an empty cell, is "".
        pub fn is(&self, other: impl AsRef<[u8]>) -> bool {
            self.0.as_deref().unwrap_or_default() == other.as_ref()
        }

        /// `None` if it is null or not UTF-8.
        pub fn as_str(&self) -> Option<&str> {
            std::str::from_utf8(self.0.as_deref()?).ok()
        }

        /// Whether it is null, empty or only blanks.
        #[inline]
        pub fn is_blank(&self) -> bool {
            unsafe { yak_is_blank(self.raw()) }
        }

        /// `None` if it is blank. If it is no integer, the record is a bad one.
        #[inline]
        pub fn i64(&self) -> Option<i64> {
            (!self.is_blank()).then(|| unsafe { yak_i64(self.raw()) })
        }

        /// `None` if it is blank. If it is no number, the record is a bad one.
        #[inline]
        pub fn f64(&self) -> Option<f64> {
            (!self.is_blank()).then(|| unsafe { yak_f64(self.raw()) })
        }

        /// The same for seconds since 1970. The format is strptime's, or `None` for ISO 8601.
        pub fn time(&self, format: Option<&str>) -> Option<i64> {
            let read = |format| unsafe { yak_time(self.raw(), format) };
            (!self.is_blank()).then(|| match format {
                Some(format) => with_nul(format, read),
                None => read(ptr::null()),
            })
        }

        /// The `to_` methods only try. The job counts their failures on texts that are not blank.
        #[inline]
        pub fn to_i64(&self) -> Option<i64> {
            let mut number = 0;
            unsafe { yak_to_i64(self.raw(), &mut number) }.then(|| number)
        }

        #[inline]
        pub fn to_f64(&self) -> Option<f64> {
            let mut number = 0.0;
            unsafe { yak_to_f64(self.raw(), &mut number) }.then(|| number)
        }

        pub fn to_time(&self, format: Option<&str>) -> Option<i64> {
            let mut seconds = 0;
            let mut read = |format| unsafe { yak_to_time(self.raw(), format, &mut seconds) };
            let is_read = match format {
                Some(format) => with_nul(format, read),
                None => read(ptr::null()),
            };
            is_read.then(|| seconds)
        }

        /// Searches, with Perl-style syntax, and gives the whole match and the first groups.
        // Inlined, so that the server sees a constant pattern and makes machine code of it.
        #[inline(always)]
        pub fn find<const N: usize>(&self, pattern: &str) -> Option<[Text; N]> {
            let mut groups = [NULL; N];
            unsafe {
                yak_match(pattern.as_ptr(), pattern.len(), self.raw(), groups.as_mut_ptr(), N)
                    .then(|| groups.map(|group| Text::copy(group)))
            }
        }
    }

    /// Of the record in hand: a column, or a dotted path into JSON.
    #[inline]
    pub fn field(name: &str) -> Text {
        with_nul(name, |name| unsafe { Text::copy(yak_field(name)) })
    }

    /// Lets the input lack a name, which then gives null: `field(&optional("coupon"))`.
    pub fn optional(name: &str) -> String {
        ["\u{1}", name].concat()
    }

    /// A field of the record with this key in a look-up table; null if there is no such record.
    pub fn lookup_field(table: &str, key: &Text, name: &str) -> Text {
        let key = key.as_key();
        with_nul(table, |table| {
            with_nul(name, |name| unsafe { Text::copy(yak_lookup_field(table, key, name)) })
        })
    }

    /// The number that `lookup` takes for a look-up table.
    pub fn table(name: &str) -> u32 {
        with_nul(name, |name| unsafe { yak_table(name) })
    }

    /// A field of a value that `lookup` gave.
    pub fn field_of(table: &str, value: &[u8], name: &str) -> Text {
        with_nul(table, |table| {
            with_nul(name, |name| unsafe { Text::copy(yak_field_of(table, raw(value), name)) })
        })
    }

    /// Whether the record in hand is from this input table.
    pub fn is_from(table: &str) -> bool {
        with_nul(table, |table| unsafe { yak_from(table) })
    }

    /// Sends the record in hand to the reducer, where `Values::next` takes it in hand again.
    pub fn emit_record(key: &Text) {
        unsafe { yak_emit_record(key.as_key()) }
    }

    /// What `row!` takes.
    pub trait Cell {
        #[doc(hidden)]
        fn cell(&self) -> RawCell;
    }

    macro_rules! cells {
        ($($type:ty),+ => |$it:ident| $cell:expr) => {
            $(impl Cell for $type {
                #[inline]
                fn cell(&self) -> RawCell {
                    let $it = self;
                    $cell
                }
            })+
        };
    }

    cells!(i8, i16, i32, i64, isize, bool => |it| number(CellKind::I64, *it as i64 as u64));
    cells!(u8, u16, u32, u64, usize => |it| number(CellKind::U64, *it as u64));
    cells!(f32, f64 => |it| number(CellKind::F64, (*it as f64).to_bits()));
    cells!(str, String, [u8], Vec<u8> => |it| text(raw(it.as_ref()), Origin(0)));
    cells!(Text => |it| text(it.raw(), it.1));

    impl<T: Cell + ?Sized> Cell for &T {
        #[inline]
        fn cell(&self) -> RawCell {
            T::cell(self)
        }
    }

    impl<T: Cell> Cell for Option<T> {
        #[inline]
        fn cell(&self) -> RawCell {
            self.as_ref().map_or(number(CellKind::Null, 0), T::cell)
        }
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn emit_row<const N: usize>(cells: [&dyn Cell; N]) {
        unsafe { yak_row_cells(cells.map(|cell| cell.cell()).as_ptr(), N) }
    }

    #[inline]
    fn number(kind: CellKind, word: u64) -> RawCell {
        RawCell { kind: kind as u32, data: ptr::null(), word }
    }

    #[inline]
    fn text(text: RawText, Origin(origin): Origin) -> RawCell {
        RawCell { kind: CellKind::Text as u32 | origin << 8, data: text.data, word: text.len as u64 }
    }

    /// An empty slice may start at any address, so it is given one that can be read.
    #[inline]
    fn raw(text: &[u8]) -> RawText {
        let data = if text.is_empty() { b"\0".as_ptr() } else { text.as_ptr() };
        RawText { data, len: text.len() }
    }

    /// Spares a short name an allocation.
    #[inline]
    fn with_nul<T>(name: &str, call: impl FnOnce(*const c_char) -> T) -> T {
        let mut copy = [0u8; 64];
        if name.len() >= copy.len() || name.as_bytes().contains(&0) {
            return call(c_text(name).as_ptr());
        }
        copy[..name.len()].copy_from_slice(name.as_bytes());
        call(copy.as_ptr().cast())
    }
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
