"""Bitcode as people really build it."""

import struct
import subprocess

import pytest

from harness import CLANG, Refused, f64, i64, mapper, numbered
from marks import each_once

pytestmark = pytest.mark.release

CLANGS = [name for name in ("clang-14", "clang-19", "clang-22") if name <= CLANG]
FLAGS = [
    ["-O0"],
    ["-O0", "-g"],
    ["-O1"],
    ["-O3", "-g"],
    ["-Os", "-fno-pic"],
    ["-O2", "-march=native"],
    ["-O2", "-S"],
    ["-O0", "-g", "-S"],
    ["-O2", "-fno-plt"],
    ["-flto"],
    ["-flto=thin"],
    ["-O2", "-D_FORTIFY_SOURCE=2", "-fstack-protector-all", "-fvisibility=hidden"],
]

C_FEATURES = r"""
#include <ctype.h>
#include <errno.h>
#include <math.h>
static _Thread_local int calls;
static int order[2];
__attribute__((constructor(200))) static void second(void) { order[calls++] = 2; }
__attribute__((constructor(101))) static void first(void) { order[calls++] = 1; }
static int compare(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }
MAP {
    int n = (int)key_len, many[2000];
    for (int i = 0; i < 2000; i++) many[i] = i * n % 2001;
    qsort(many, 2000, sizeof n, compare);
    unsigned __int128 wide = ((unsigned __int128)n << 100) / ((unsigned __int128)value_len << 98);
    char text[200], *copy = strdup("12.5e1 x");
    double parsed;
    sscanf(copy, "%lf", &parsed);
    errno = 0;
    strtol("99999999999999999999", NULL, 10);
    int len = snprintf(text, sizeof text, "%d%d %d %d %.3f %g %c %d", order[0], order[1], many[1],
                       (int)wide, pow(n, 0.5) + log(n), parsed, toupper(*key), errno == ERANGE);
    fprintf(stderr, "%s\n", copy);
    free(copy);
    yak_emit(key, key_len, text, len);
    return 0;
}"""

CXX_FEATURES = """
#include <algorithm>
#include <iostream>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>
YAK_MERGE("INT64ADD");
struct Greeting {
    std::string text;
    Greeting() : text(std::string(20, 'x') + "!") {}
    virtual ~Greeting() {}
};
static Greeting greeting;
static std::unordered_map<std::string, int64_t> counts;
MAP {
    static auto once = std::make_shared<std::map<int, int>>();
    thread_local std::vector<std::string> keys;
    keys.emplace_back(key, key_len);
    std::sort(keys.begin(), keys.end());
    (*once)[keys.size()]++;
    counts[std::string(key + 6, 1) + greeting.text]++;
    return 0;
}
int yak_finish() {
    for (const auto &pair : counts) yak_emit_i64(pair.first.data(), pair.first.size(), pair.second);
    std::cout << "finished" << std::endl;
    return 0;
}"""


@pytest.mark.parametrize("clang", CLANGS)
def test_c(client, clang):
    client.put(1, numbered(1))
    for table, flags in enumerate(FLAGS, start=2):
        client.run(mapper(C_FEATURES, *flags, clang=clang), 1, table, 1)
        assert client.get(table, b"k000000") == [b"12 1 14 4.592 125 K 1"], flags


CXX_FLAGS = [["-O0", "-g"], ["-O2"], ["-O3", "-fno-exceptions", "-std=c++20"]]


@pytest.mark.parametrize("flags, clang", each_once(CXX_FLAGS, CLANGS))
def test_cxx(client, clang, flags):
    client.put(1, numbered(100))
    entry = client.run(mapper(CXX_FEATURES, *flags, clang=clang, language="c++"))
    assert client.dump(2) == {b"%d%s!" % (i, b"x" * 20): i64(10) for i in range(10)}
    assert client.log(entry.apid).count("finished") == 2


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_callbacks_and_the_operator_may_be_aliases(client, level):
    client.put(1, numbered(10))
    code = mapper(
        """
        #define IS(other) __attribute__((alias(#other)))
        static const char operator[] = "APPEND";
        static int once(void) { static int calls; if (calls++) yak_emit("k", 1, "!", 1); return 0; }
        static int each(const char *key, size_t key_len, const char *value, size_t value_len) {
            yak_emit(key, 1, value + 1, 1);
            return 0;
        }
        static int twice(const char *key, size_t key_len) {
            for (const char *value; yak_next_value(&value, NULL);) {
                yak_emit(key, key_len, (char[]){*value, *value}, 2);
            }
            return 0;
        }
        extern const char yak_merge[7] IS(operator);
        int yak_init(void) IS(once);
        int yak_finish(void) IS(yak_init);
        MAP IS(each);
        REDUCE IS(twice);""",
        level,
    )
    client.run(code, workers=1)
    assert client.dump(2) == {b"k": b"00112233445566778899!!"}


@pytest.mark.parametrize(
    "flags, result",
    [
        (["-O0"], 0),
        (["-O2"], 0),
        (["-ffp-contract=fast"], 0),
        (["-ffast-math"], 0),
        (["-frounding-math"], 0),
        (["-mfma"], 2**-60),
        (["-mfma", "-ffp-contract=fast"], 2**-60),
        (["-mfma", "-ffp-contract=fast", "-O0"], 0),
        (["-mfma", "-frounding-math"], 2**-60),
    ],
    ids=str,
)
def test_a_multiply_and_an_add_are_fused_only_if_the_clients_target_fuses(client, flags, result):
    """The square needs 61 bits, so only a fused operation keeps its last one."""
    client.put(1, {b"k": f64(1 + 2**-30) + f64(-1 - 2**-29)})
    source = """
    MAP {
        double in[2];
        memcpy(in, value, sizeof in);
        yak_emit_f64(key, key_len, in[0] * in[0] + in[1]);
        return 0;
    }"""
    client.run(mapper(source, *flags))
    assert client.dump(2) == {b"k": f64(result)}


@pytest.mark.parametrize("difference, sign", [("a * a - b", 1), ("b - a * a", -1)])
def test_a_contracted_difference_keeps_its_sign(client, difference, sign):
    client.put(1, {b"k": f64(1 + 2**-30) + f64(1 + 2**-29)})
    source = f"""
    MAP {{
        double a, b;
        memcpy(&a, value, 8);
        memcpy(&b, value + 8, 8);
        yak_emit_f64(key, key_len, {difference});
        return 0;
    }}"""
    client.run(mapper(source, "-mfma", "-ffp-contract=fast"))
    assert client.dump(2) == {b"k": f64(sign * 2**-60)}


def test_fast_math_leaves_a_library_call_a_call(client):
    client.put(1, {b"k": f64(1.1)})
    source = """
    #include <math.h>
    MAP { double x; memcpy(&x, value, 8); yak_emit_f64(key, key_len, pow(x, 17)); return 0; }"""
    client.run(mapper(source, "-O0", "-ffast-math"))
    assert client.dump(2) == {b"k": f64(1.1**17)}


LINKING = """
static char zeros[100] __attribute__((aligned(1 << 16)));
static struct { void *self; int number; } filled __attribute__((aligned(8192))) = {&filled, 5};
static volatile int started;
static void early(void) { started = started * 10 + filled.number; }
__attribute__((constructor)) static void late(void) { started = started * 10 + 6; }
__attribute__((used, section(".init_array.00200"))) static void (*hook)(void) = early;
static long triple(long a, ...) { return 3 * a; }
static void *choose(void) { return triple; }
long chosen(long, ...) __attribute__((ifunc("choose")));
static void never(void) { abort(); }
MAP {
    void *(*volatile allocate)(size_t) = malloc;
    void (*volatile count)(const char *, int64_t) = yak_count;
    volatile uintptr_t a = (uintptr_t)zeros, b = (uintptr_t)&filled;
    count("aligned", a % (1 << 16) == 0 && b % 8192 == 0 && filled.self == &filled);
    count("allocated", allocate(key_len) != NULL && atexit(never) == 0 && zeros[key_len]++ == 0);
    count("started", started);
    count("chosen", chosen(key_len, 1.5));
    return 0;
}"""


@pytest.mark.parametrize("flags", [["-O0"], ["-O2", "-fno-pic"], ["-O2", "-fPIC", "-fno-plt"]])
def test_what_a_system_linker_and_loader_would_do_is_done(client, flags):
    client.put(1, numbered(1))
    entry = client.run(mapper(LINKING, *flags))
    assert entry.counters == {"aligned": 1, "allocated": 1, "started": 56, "chosen": 21}


def test_code_from_the_headers_of_newer_systems(client):
    """The declarations are those of glibc 2.38 and libstdc++ 13, which has no static Init."""
    client.put(1, {b"k": b"42 0.5"})
    code = mapper(
        """
        #include <ostream>
        namespace std { extern ostream cout; }
        __asm__(".globl _ZSt21ios_base_library_initv");
        extern "C" long __isoc23_strtoimax(const char *, char **, int);
        extern "C" int __isoc23_sscanf(const char *, const char *, ...);
        void replace(void *, char *, size_t, const char *, size_t, size_t) __asm__(
            "_ZNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEE15_M_replace_coldEPcmPKcmm");
        MAP {
            char text[16] = "abcdef";
            replace(nullptr, text + 1, 2, text + 2, 4, 3);
            float half;
            __isoc23_sscanf("0.5", "%a", &half);
            std::cout << text << ' ' << __isoc23_strtoimax(value, nullptr, 10) + half << std::endl;
            return 0;
        }""",
        language="c++",
    )
    assert client.log(client.run(code).apid) == "acdefdef 42.5\n"


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_libstdcxx_uses_the_mappers_operator_new(client, level):
    client.put(1, numbered(50))
    code = mapper(
        """
        #include <sstream>
        static long live;
        void *operator new(size_t size) { live++; return (char *)malloc(size + 32) + 32; }
        void operator delete(void *p) noexcept { if (p) { live--; free((char *)p - 32); } }
        MAP {
            {
                std::ostringstream out;
                out << std::string(40, 'x') << std::string(value, value_len);
                delete[] new volatile char[key_len];
                yak_emit(key, key_len, out.str().data() + 40, value_len);
                yak_count("held", live > 0);
            }
            yak_count("leaked", live);
            return 0;
        }""",
        level,
        language="c++",
    )
    assert client.run(code).counters == {"held": 50, "leaked": 0}
    assert client.scan(2) == numbered(50)


@pytest.mark.parametrize("clang", CLANGS)
@pytest.mark.parametrize("flags", [["-O0"], ["-O2"]])
def test_a_fast_path_for_another_cpu_is_compiled_and_not_taken(client, clang, flags):
    """No CPU has both XOP and AVX-512."""
    client.put(1, {b"k": bytes(range(64))})
    code = mapper(
        """
        #include <x86intrin.h>
        __attribute__((target("xop,avx512bw"))) static int exotic(const char *bytes) {
            __m512i all = _mm512_loadu_si512(bytes);
            __m128i sums = _mm512_castsi512_si128(_mm512_sad_epu8(all, _mm512_setzero_si512()));
            return _mm_cvtsi128_si32(_mm_shl_epi8(sums, sums));
        }
        __attribute__((target_clones("xop", "avx2", "default"))) int sum(const char *bytes, int n) {
            int total = 0;
            while (n-- > 0) total += bytes[n];
            return total;
        }
        MAP {
            int has_both = __builtin_cpu_supports("xop") && __builtin_cpu_supports("avx512bw");
            yak_count("sum", has_both ? exotic(value) : sum(value, value_len));
            yak_count("sse2", __builtin_cpu_supports("sse2") != 0);
            return 0;
        }""",
        *flags,
        clang=clang,
    )
    assert client.run(code).counters == {"sum": 2016, "sse2": 1}


@pytest.mark.parametrize("clang", CLANGS)
@pytest.mark.parametrize("language", ["c", "c++"])
def test_callbacks_may_have_target_clones(client, clang, language):
    client.put(1, numbered(1))
    source = """
    #define CLONED __attribute__((target_clones("avx2", "default")))
    CLONED MAP { PASS; return 0; }
    CLONED REDUCE { yak_emit(key, 1, "reduced", 7); return 0; }
    CLONED int yak_finish(void) { yak_emit("f", 1, "", 0); return 0; }"""
    client.run(mapper(source, clang=clang, language=language))
    assert client.dump(2) == {b"k": b"reduced", b"f": b"reduced"}


def test_portable_code_runs_whatever_march_it_was_built_with(client):
    client.put(1, numbered(3))
    source = """
    #include <nmmintrin.h>
    static unsigned crc(unsigned char byte) { return _mm_crc32_u8(0, byte); }
    MAP { yak_emit_f64(key, key_len, crc(key_len - 6) * 1.5 + 1); return 0; }"""
    client.run(mapper(source, "-O0", "-march=bdver2"))
    assert client.get(2, b"k000000") == [f64(0xF26B8303 * 1.5 + 1)]


PACKED = """
#pragma pack(push, 8)
struct entry { long tag; __int128 wide; long tail; };
#pragma pack(pop)
struct entry table[2] = {{1, 2, 3}, {4, 5, 6}};
long *last = &table[1].tail;
__attribute__((noinline)) long sum(struct entry a, struct entry b) { return a.wide + b.tail; }
MAP {
    table[key_len % 2].wide += 10;
    *last += sum(table[0], table[1]);
    table[0].tail = (long)&((struct entry *)0)->tail;
    yak_emit("k", 1, table, sizeof table);
    return 0;
}"""


def linked(folder, *modules):
    for index, code in enumerate(modules):
        (folder / f"{index}.bc").write_bytes(code)
    names = [f"{index}.bc" for index in range(len(modules))]
    command = [CLANG.replace("clang", "llvm-link"), *names, "-o", "-"]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout


@pytest.mark.parametrize("flags", [["-O0"], ["-O2"], ["-O2", "-S"]])
def test_128_bit_members_stay_where_an_old_compiler_put_them(client, tmp_path, flags):
    client.put(1, numbered(1))
    old = mapper(PACKED, *flags, clang="clang-14")
    for code in (old, linked(tmp_path, old), mapper(PACKED, *flags)):
        client.run(code)
        assert struct.unpack("<8q", client.dump(2)[b"k"]) == (1, 2, 0, 24, 4, 15, 0, 14)
    with pytest.raises(Refused, match="before and after LLVM 18.*one compiler"):
        client.submit(linked(tmp_path, old, mapper("int other;")))


def test_old_code_loads_and_stores_whole_structures_at_the_old_offsets(client):
    client.put(1, numbered(1))
    client.run(
        b"""
        target datalayout = "e-m:e-i64:64-f80:128-n8:16:32:64-S128"
        @words = global [6 x i64] [i64 1, i64 2, i64 3, i64 0, i64 0, i64 0]
        declare void @yak_emit(ptr, i64, ptr, i64)
        define i32 @yak_map(ptr %key, i64 %key_len, ptr %value, i64 %value_len) {
            %pair = load {i64, i128}, ptr @words, align 8
            %next = getelementptr {i64, i128}, ptr @words, i64 1
            store {i64, i128} %pair, ptr %next, align 8
            call void @yak_emit(ptr %key, i64 1, ptr @words, i64 48)
            ret i32 0
        }"""
    )
    assert struct.unpack("<6q", client.dump(2)[b"k"]) == (1, 2, 3, 1, 2, 3)


def test_cxx_exceptions_are_caught_or_make_a_bad_record(client):
    client.put(1, {b"a": b"1.5", b"b": b"junk", b"c": b"throw", b"d": b"1e999"})
    entry = client.run(
        mapper(
            """
        #include <stdexcept>
        #include <string>
        MAP {
            std::string text(value, value_len);
            if (text == "throw") throw std::runtime_error("nobody catches this");
            try {
                yak_emit_f64(key, key_len, std::stod(text));
            } catch (const std::invalid_argument &) {
                yak_count("invalid", 1);
            }
            return 0;
        }""",
            "-g",
            language="c++",
        ),
        params={"yak.max-bad-records": 2},
    )
    assert (client.dump(2), entry.counters) == ({b"a": f64(1.5)}, {"invalid": 1})
    assert client.bad_records(entry.apid) == {
        b"c": "crashed with SIGABRT (aborted) in yak_map at mapper.c:6",
        b"d": "crashed with SIGABRT (aborted) in yak_map at mapper.c:8",
    }
    assert "nobody catches this" in client.log(entry.apid)


def test_new_without_end_is_out_of_memory(client):
    client.put(1, numbered(1))
    code = mapper(
        "#include <vector>\nMAP { std::vector<int> v; for (;;) v.push_back(1); }",
        "-O0",
        language="c++",
    )
    assert "out of memory" in client.run_failing(code, params={"yak.memory-mb": 8})["error"]


RUST = """
use std::collections::HashMap;
extern "C" { fn yak_emit(key: *const u8, key_len: usize, value: *const u8, len: usize); }
#[no_mangle]
pub unsafe extern "C" fn yak_map(key: *const u8, key_len: usize, _: *const u8, len: usize) -> i32 {
    let mut lengths = HashMap::new();
    lengths.insert("value", len);
    if len == 0 {
        std::fs::remove_dir("absent").ok();
    }
    let text = format!("{:?} {}", lengths, [10, 20][len]);
    println!("{}", text);
    yak_emit(key, key_len, text.as_ptr(), text.len());
    0
}"""
RUST_FLAGS = ["-O", "-Clto", "-Cpanic=abort", "--crate-type=staticlib"]


def rust(folder, *flags):
    (folder / "m.rs").write_text(RUST)
    subprocess.run(
        ["/usr/bin/rustc", *flags, "--emit=llvm-bc,link", "m.rs"], cwd=folder, check=True
    )
    return (folder / "m.bc").read_bytes()


@pytest.mark.slow
def test_rust(client, tmp_path):
    code = rust(tmp_path, "-g", *RUST_FLAGS)
    client.put(1, {b"a": b"x", b"b": b"xx"})
    entry = client.run(code, params={"yak.max-bad-records": 1})
    assert client.dump(2) == {b"a": b'{"value": 1} 20'}
    assert "in yak_map at m.rs:11" in client.bad_records(entry.apid)[b"b"]
    assert "index out of bounds" in client.log(entry.apid)
    client.put(1, {b"a": b""})
    error = client.run_failing(code, workers=1)["error"]
    assert "it called rmdir, which the server does not provide" in error


def test_rust_without_its_library_is_told_the_command(client, tmp_path):
    client.open(1)
    with pytest.raises(
        Refused, match="lacks the parts of Rust's standard library.*rustc -O -C lto"
    ):
        client.submit(rust(tmp_path, "-O", "--crate-type=lib"))


def test_the_runtime_is_inlined_even_into_unoptimised_code(client):
    """Inlined into the record loop, yak_map returns straight to the worker's own, distant, code."""
    client.put(1, numbered(1))
    client.run(
        mapper(
            """
        static char anchor;
        MAP {
            intptr_t distance = (char *)__builtin_return_address(0) - &anchor;
            yak_emit_i64(key, key_len, labs(distance) > 1 << 24);
            return 0;
        }""",
            "-O0",
        )
    )
    assert client.get(2, b"k000000") == [i64(1)]
