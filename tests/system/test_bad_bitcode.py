"""What is sent as a mapper and cannot run is refused in the 0x41 response, with the mend."""

import random
import re
import struct
import subprocess

import pytest

from harness import CLANG, EXAMPLES, ROOT, Refused, compile_text, identity, mapper, numbered

SIGNATURE = "int yak_map(const char *k, __SIZE_TYPE__ n, const char *v, __SIZE_TYPE__ m)"


def object_file():
    command = [CLANG, "-c", "-I", ROOT / "api/include", EXAMPLES / "wordcount.c", "-o", "-"]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout


def from_the_future():
    """Real bitcode, with the producer "LLVM22..." turned into "LLVM97..." in its 6-bit letters."""

    def packed(text):
        letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._"
        return sum(letters.index(letter) << 6 * i for i, letter in enumerate(text))

    code = identity()
    head = int.from_bytes(code[:40], "little")
    old = packed("LLVM" + CLANG[-2:])
    (shift,) = [at for at in range(280) if head >> at & (1 << 36) - 1 == old]
    return (head ^ (old ^ packed("LLVM97")) << shift).to_bytes(40, "little") + code[40:]


CASES = {
    "empty": (lambda: b"", "bitcode frame is empty; send the output of `clang"),
    "truncated": (lambda: identity()[:1000], "truncated or damaged, so compile it again"),
    "only the magic": (lambda: identity()[:4], "truncated or damaged"),
    "random": (lambda: random.Random(1).randbytes(5000), "not LLVM bitcode.*-emit-llvm"),
    "random after the magic": (
        lambda: identity()[:4] + random.Random(2).randbytes(4996),
        "damaged",
    ),
    "source": (lambda: (EXAMPLES / "wordcount.c").read_bytes(), "source code.*compile it first"),
    "object file": (object_file, "object file.*-emit-llvm"),
    "arm": (
        lambda: compile_text(SIGNATURE + "{ return 0; }", "--target=aarch64-linux-gnu"),
        "for aarch64.*architecture is x86_64.*--target=x86_64",
    ),
    "32 bits": (
        lambda: compile_text(SIGNATURE + "{ return 0; }", "--target=i686-linux-gnu"),
        "for i686",
    ),
    "windows": (
        lambda: compile_text(SIGNATURE + "{ return 0; }", "--target=x86_64-windows-msvc"),
        "for x86_64-.*windows",
    ),
    "newer": (
        from_the_future,
        r"from LLVM 97.*newer than this server's LLVM \d\d; compile it with",
    ),
    "no yak_map": (lambda: mapper("int other(void) { return 0; }"), "has no yak_map; define `int"),
    "wrong parameters": (
        lambda: compile_text("int yak_map(const char *k, int n) { return 0; }"),
        r"yak_map has the wrong signature; it must be `int yak_map\(const char",
    ),
    "wrong result": (
        lambda: compile_text(SIGNATURE.replace("int", "void", 1) + "{}"),
        "wrong signature",
    ),
    "wrong reducer": (
        lambda: compile_text(SIGNATURE + "{ return 0; } int yak_reduce(void) { return 0; }"),
        "yak_reduce has the wrong signature",
    ),
    "wrong declaration": (
        lambda: compile_text("void yak_emit(int);" + SIGNATURE + "{ yak_emit(1); return 0; }"),
        "yak_emit has the wrong signature",
    ),
    "variable": (lambda: compile_text("int yak_map = 1;"), "yak_map is a variable"),
    "mangled": (
        lambda: compile_text(SIGNATURE + "{ return 0; }", language="c++"),
        r"C\+\+ linkage",
    ),
    "reducer in assembly": (
        lambda: mapper('__asm__(".globl yak_reduce; yak_reduce: ret"); MAP { return 0; }'),
        "yak_reduce is in file-scope assembly",
    ),
    "wrong alias": (
        lambda: compile_text(
            SIGNATURE + '{ return 0; } int yak_finish() __attribute__((alias("yak_map")));'
        ),
        "yak_finish has the wrong signature",
    ),
    "fopen": (
        lambda: mapper('MAP { return fopen(key, "r") == NULL || system(value); }'),
        "uses fopen, system, which the server does not provide; a mapper may call",
    ),
    "clock, without a PLT": (
        lambda: mapper("#include <time.h>\nMAP { return key_len > 99 && time(0); }", "-fno-plt"),
        "uses time, which the server does not provide",
    ),
    "own function": (
        lambda: mapper("int helper(void); MAP { return helper(); }"),
        "uses helper.*llvm-link",
    ),
    "variable of libc": (
        lambda: mapper("extern char **environ; MAP { return environ == NULL; }"),
        "uses environ",
    ),
    "call in assembly": (lambda: mapper('MAP { __asm__("call fork"); return 0; }'), "uses fork"),
    "bad assembly": (lambda: mapper('MAP { __asm__("nonsense"); return 0; }'), "nonsense"),
    "file in assembly": (
        lambda: mapper(r'MAP { __asm__(".incbin \"absent\""); return 0; }'),
        "Could not find incbin file 'absent'",
    ),
    "instruction that no CPU here has": (
        lambda: mapper(
            "#include <x86intrin.h>\n"
            "MAP { return _mm_cvtsi128_si32(_mm_shl_epi8(*(__m128i *)key, *(__m128i *)value)); }",
            "-mxop",
        ),
        "LLVM cannot compile the mapper: Cannot select.*this server's CPU lacks",
    ),
    "writable code": (
        lambda: mapper(r'__asm__(".pushsection .wx,\"awx\"; nop; .popsection"); MAP { return 0; }'),
        "section .wx is both writable and executable",
    ),
    "runtime's own": (
        lambda: mapper("void yakrt_drain(void); MAP { yakrt_drain(); return 0; }"),
        "yakrt_",
    ),
    "fstream": (
        lambda: mapper('#include <fstream>\nMAP { return !std::ifstream("x"); }', language="c++"),
        "std::basic_ifstream.*does not provide",
    ),
    "filesystem": (
        lambda: mapper(
            '#include <filesystem>\nMAP { return std::filesystem::remove("x"); }', language="c++"
        ),
        r"uses std::filesystem::remove\([^,]*, which",
    ),
    "two heaps": (
        lambda: mapper(
            "char heap[99]; void *malloc(size_t n) { return heap + 8; }"
            "void free(void *p) {} int argz_add(char **, size_t *, const char *);"
            "MAP { return argz_add(&(char *){malloc(1)}, &key_len, key); }",
            "-fno-builtin",
        ),
        "replaces malloc or free, and libc's argz_add would use the server's",
    ),
    "unknown operator": (
        lambda: mapper('YAK_MERGE("SUM"); MAP { return 0; }'),
        'unknown merge operator "SUM"',
    ),
    "bad IR text": (lambda: b"define i32 @yak_map( {", "cannot read the IR text: mapper:1:"),
}


@pytest.mark.release
@pytest.mark.parametrize("case", CASES)
def test_refusal(client, case):
    make, message = CASES[case]
    client.put(1, numbered(3))
    client.put(2, {b"old": b"value"})
    with pytest.raises(Refused, match=message) as refusal:
        client.submit(make())
    header, apid, _ = refusal.value.frames
    assert header == b"\x31\x01\x41\x01"
    entry = client.job(*struct.unpack("<Q", apid))
    assert (entry["outcome"], entry["error"]) == ("failed", str(refusal.value))
    assert client.scan(2) == [(b"old", b"value")]
    client.run(identity(), 1, 3)


@pytest.mark.slow
@pytest.mark.release
def test_damage_anywhere_harms_only_its_own_job(client):
    client.put(1, numbered(3))
    chance = random.Random(3)
    refusals = 0
    for _ in range(60):
        code = bytearray(identity())
        for _ in range(4):
            code[chance.randrange(len(code))] = chance.randrange(256)
        try:
            client.wait(client.submit(bytes(code), params={"yak.record-timeout-ms": 500}))
        except Refused as refusal:
            assert re.search("damaged|compile|yak_|provide|bitcode", str(refusal))
            refusals += 1
    assert refusals > 30
    client.run(identity(), 1, 3)
    assert client.scan(3) == numbered(3)


def test_limits_on_compiling(launch):
    huge = mapper("char table[3 << 20] = {[0 ... (3 << 20) - 1] = 1}; MAP { return table[*key]; }")
    unrolled = mapper(
        "#define X4(s) s s s s\n"
        "MAP { X4(X4(X4(X4(X4(X4(yak_emit_i64(key++, --key_len, 1);)))))) return 0; }",
        "-O0",
    )
    for flags, code, message in [
        (["--max-bitcode-mb", 1], huge, "over the limit of 1 MB.*--max-bitcode-mb"),
        (["--compile-timeout-ms", 20], unrolled, "timed out after 20 ms.*--compile-timeout-ms"),
        (["--compile-memory-mb", 1], unrolled, "out of memory.*--compile-memory-mb"),
    ]:
        client = launch(*flags).client()
        client.open(1)
        with pytest.raises(Refused, match=message):
            client.submit(code)
