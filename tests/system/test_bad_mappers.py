"""Mappers that go wrong while they run."""

import re
import signal
import time

import pytest

from harness import i64, identity, mapper, numbered, until

RECURSE = (
    "static int deep(volatile char *p) { volatile char b[99]; b[0] = *p; return deep(b) + *p; }"
)
SYSCALL = """
static long call(long n, long a, long b, long c, long d, long e) {
    register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = 0;
    __asm__ volatile("syscall" : "+a"(n) : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return n;
}"""


def misbehave(statement, *flags, before=""):
    """Passes every record on, and does the statement at key k000042."""
    return mapper(
        f'{before}\nMAP {{ PASS; if (KEY_IS("k000042")) {{ {statement}; }} return 0; }}', *flags
    )


FAULTS = {
    "segfault": (misbehave, "*(volatile int *)8 = 1", r"crashed with SIGSEGV \(invalid memory"),
    "null at -O0": (lambda s: misbehave(s, "-O0"), "int *p = 0; *p = 1", "SIGSEGV"),
    "write to input": (misbehave, "*(volatile char *)value = 1", "SIGSEGV"),
    "stack overflow": (lambda s: misbehave(s, before=RECURSE), 'deep("")', "stack overflow"),
    "huge frame": (misbehave, 'yak_log("%p", alloca(key_len << 23))', "stack overflow"),
    "abort": (misbehave, "abort()", "SIGABRT"),
    "assert": (lambda s: misbehave(s, before="#include <assert.h>"), "assert(!key)", "SIGABRT"),
    "double free": (misbehave, "void *volatile p = malloc(9); free(p); free(p)", "SIGABRT"),
    "division": (misbehave, "volatile int z = 0; return (int)key_len / z", "SIGFPE"),
    "trap": (misbehave, "__builtin_trap()", "SIGILL"),
    "loop": (misbehave, "for (volatile int i = 0;; i = 1) {}", "timed out after 300 ms"),
    "loop that logs": (misbehave, 'for (;;) yak_log("again")', "timed out"),
    "loop that emits": (misbehave, "for (;;) PASS", "timed out"),
    "malloc": (
        misbehave,
        "for (;;) *(volatile char *)malloc(1 << 20) = 1",
        "out of memory.* 16 MB",
    ),
    "system call": (lambda s: misbehave(s, before=SYSCALL), "call(41, 1, 1, 0, 0, 0)", "forbidden"),
    "exit": (lambda s: misbehave(s, before=SYSCALL), "call(231, 0, 0, 0, 0, 0)", "exited"),
    "libc's exit": (misbehave, "exit(0)", r"it called exit\(0\)"),
    "_Exit": (misbehave, "_Exit(2)", r"it called exit\(2\)"),
    "errx": (lambda s: misbehave(s, before="#include <err.h>"), 'errx(3, "no")', r"exit\(3\)"),
    "time zone": (misbehave, 'setenv("TZ", "Asia/Tokyo", 1)', "Asia/Tokyo.*no time zone but UTC"),
    "yak_fail": (misbehave, 'yak_fail("no %s\\n", "good")', r"failed on key .*: no good\\x0a"),
    "non-zero": (misbehave, "return 7", "returned 7.*yak.max-bad-records"),
    "empty key": (misbehave, 'yak_emit("", 0, "v", 1)', "empty key"),
    "huge value": (misbehave, "yak_emit(key, 1, key, -1)", "value of .* bytes; the limit"),
    "wild pointer": (misbehave, "yak_emit(key, 1, (char *)16, 99)", "SIGSEGV"),
    "next value": (misbehave, "yak_next_value(&key, &key_len)", "only from yak_reduce"),
    "counters": (
        misbehave,
        'for (int i = 0;; i++) { char n[16]; sprintf(n, "%d", i); yak_count(n, 1); }',
        "more than 1000 counters",
    ),
}


@pytest.mark.release
@pytest.mark.parametrize("case", FAULTS)
def test_the_error_gives_the_cause_and_the_key(client, case):
    make, statement, message = FAULTS[case]
    client.put(1, numbered(100))
    client.put(2, {b"old": b"value"})
    limits = {"yak.memory-mb": 16, **({"yak.record-timeout-ms": 300} if "loop" in case else {})}
    error = client.run_failing(make(statement), params=limits)["error"]
    assert re.search(message, error) and error.startswith("yak_map") and '"k000042"' in error
    assert client.scan(2) == [(b"old", b"value")]
    client.run(identity(), 1, 3)


@pytest.mark.parametrize(
    "source, message",
    [
        ("int yak_init(void) { return 3; }", "yak_init failed: it returned 3"),
        ("int yak_init(void) { abort(); }", "yak_init crashed with SIGABRT"),
        (
            'int yak_init(void) { yak_emit_i64("k", 1, 1); return 0; }',
            "may not be called from yak_init",
        ),
        (
            "volatile char big[1100 << 20]; int yak_init(void) { return big[0]; }",
            "out of memory: the limit is 1024 MB",
        ),
        (
            '__asm__(".data; near: .long far - .; .set far, 1; .text");',
            "cannot link the mapper: .*(out of range|relocation)",
        ),
        ("int yak_finish(void) { return 4; }", "yak_finish failed: it returned 4"),
        ("int yak_finish(void) { for (volatile int i = 0;; i = 1) {} }", "yak_finish timed out"),
        (
            'REDUCE { return KEY_IS("k000042"); }',
            'yak_reduce failed on key "k000042": it returned 1',
        ),
        ('REDUCE { if (KEY_IS("k000042")) abort(); return 0; }', 'yak_reduce crashed.*"k000042"'),
        (
            'REDUCE { return 0; } COMBINE { yak_emit("other", 5, "", 0); return 0; }',
            "yak_combine failed on key .*only the key that it was given",
        ),
        (
            'YAK_MERGE("INT64ADD");',
            'value for key "k0000.." is . bytes; INT64ADD takes values of 8',
        ),
        (
            'int yak_init(void) { return yak_lookup(1, "k", 1, NULL, NULL); }',
            "table 1, which the job does not name in yak.lookup",
        ),
    ],
)
def test_faults_elsewhere_fail_the_job_whatever_bad_records_are_allowed(client, source, message):
    client.put(1, numbered(100))
    params = {"yak.max-bad-records": 1000, "yak.record-timeout-ms": 500}
    entry = client.run_failing(mapper(source + "MAP { PASS; PASS; return 0; }"), params=params)
    assert re.search(message, entry["error"])
    assert client.tables() == [1]


def test_the_job_time_out(client):
    client.put(1, numbered(10))
    apid = client.spin(params={"yak.timeout-ms": 500})
    assert client.wait(apid)["error"] == "the job timed out after 500 ms"


@pytest.mark.slow
@pytest.mark.release
@pytest.mark.parametrize(
    "operator, emit",
    [
        ("NULAPPENDSET", 'yak_emit("k", 1, "v", 1)'),
        ("INT64ADD", "yak_emit_i64(&(uint64_t){i % 100000}, 8, 1)"),
        ("REPLACE", "yak_delete(&i, 8)"),
    ],
)
@pytest.mark.parametrize("callback", ["MAP", "MAP { return 0; } int yak_finish(void)"])
def test_flushes_do_not_restart_the_clock_of_an_endless_call(launch, operator, emit, callback):
    client = launch("--job-memory-mb", 1, "--job-disk-mb", 1000).client()
    client.put(1, numbered(1))
    code = mapper(f'YAK_MERGE("{operator}"); {callback} {{ for (uint64_t i = 0;; i++) {emit}; }}')
    limits = {"yak.record-timeout-ms": 100, "yak.timeout-ms": 20000}
    error = client.run_failing(code, workers=1, params=limits)["error"]
    assert re.match("yak_(map|finish) timed out after 100 ms", error)


def test_options_cannot_lift_the_servers_limits(launch):
    client = launch("--record-timeout-ms", 200).client()
    client.put(1, numbered(10))
    apid = client.spin(params={"yak.record-timeout-ms": 999999})
    assert "timed out after 200 ms" in client.wait(apid)["error"]


def test_cancelling_a_spinning_mapper_takes_under_a_second(client):
    client.put(1, numbered(10))
    apid = client.spin()
    start = time.monotonic()
    client.cancel(apid)
    assert client.wait(apid)["outcome"] == "cancelled"
    assert time.monotonic() - start < 1


@pytest.mark.parametrize("level", ["-O0", "-O2"])
@pytest.mark.parametrize("fault", ["*(volatile int *)8 = 1", "strlen((char *)n)", "(abort(), 0)"])
def test_a_crash_names_its_function_and_line(client, level, fault):
    client.put(1, numbered(1))
    code = mapper(
        f"""static int inner(size_t n) {{
        return {fault};
    }}
    MAP {{
        PASS;
        return inner(key_len) + 1;
    }}""",
        "-g",
        level,
    )
    error = client.run_failing(code)["error"]
    assert 'in inner at mapper.c:2, called from yak_map at mapper.c:6 on key "k000000"' in error


def test_a_job_that_emits_without_end_hits_the_disk_quota(launch):
    daemon = launch("--job-memory-mb", 1, "--job-disk-mb", 5)
    client = daemon.client()
    client.put(1, numbered(1))
    code = mapper("MAP { for (uint64_t i = 0;; i++) yak_emit(&i, 8, key, key_len); }")
    assert "disk quota of 5 MB" in client.run_failing(code)["error"]
    assert client.tables() == [1] and not list((daemon.data / "staging").iterdir())


FLAKY = """
YAK_MERGE("%s");
static int64_t total;
int yak_init(void) { yak_count("inits", 1); return 0; }
MAP {
    int n = atoi((char[8]){key[3], key[4], key[5], key[6]});
    if (n %% 250 == 7) return 1;
    yak_count("good", 1);
    total++;
    yak_emit_i64("all", 3, n);
    if (n %% 333 == 0 || n == 1999 || n == 1) abort();
    return 0;
}
%s"""


@pytest.mark.parametrize(
    "operator, rest",
    [
        ("INT64ADD", ""),
        ("APPEND", ""),
        ("INT64ADD", 'int yak_finish(void) { yak_emit_i64("total", 5, total); return 0; }'),
        (
            "APPEND",
            "REDUCE { const char *v; size_t n;"
            "while (yak_next_value(&v, &n)) yak_emit(key, key_len, v, n); return 0; }",
        ),
    ],
)
@pytest.mark.parametrize("workers", [1, 3])
def test_bad_records_are_skipped_counted_and_listed(daemon, client, operator, rest, workers):
    client.put(1, numbered(2000))
    rejected = list(range(7, 2000, 250))
    crashed = [*range(0, 2000, 333), 1, 1999]
    good = sorted(set(range(2000)) - {*rejected, *crashed})
    allowed = len(rejected) + len(crashed)
    code = mapper(FLAKY % (operator, rest))

    entry = client.run_failing(code, workers=workers, params={"yak.max-bad-records": allowed - 1})
    assert f"than yak.max-bad-records allows ({allowed - 1})" in entry["error"]
    entry = client.run(code, workers=workers, params={"yak.max-bad-records": allowed})
    expected = {b"all": i64(sum(good)) if operator == "INT64ADD" else b"".join(map(i64, good))}
    if "yak_finish" in rest:
        expected[b"total"] = i64(len(good))
    assert client.dump(2) == expected
    assert entry.counters == {"good": len(good), "inits": workers}
    assert (entry["bad_records"], entry["records_in"]) == (allowed, 2000)
    assert entry["bytes_in"] == sum(len(key + value) for key, value in numbered(2000))
    assert daemon.restart().bad_records(entry.apid) == {
        **{b"k%06d" % n: "returned 1" for n in rejected},
        **{b"k%06d" % n: "crashed with SIGABRT (aborted)" for n in crashed},
    }


def test_what_a_rejected_record_emitted_is_dropped(client):
    client.put(1, numbered(100))
    client.run(misbehave("return 1"), params={"yak.max-bad-records": 1})
    assert client.scan(2) == [record for record in numbered(100) if record[0] != b"k000042"]


SLOW = """
YAK_MERGE("INT64ADD");
static void dawdle(const char *phase) {
    static int calls;
    if (++calls %% 100 == 0) yak_log("%%s", phase);
    for (volatile int i = 0; i < 400000; i++) {}
}
MAP { dawdle("mapping"); yak_count("mapped", 1); yak_emit_i64(key, key_len, 1); return 0; }
%s"""


@pytest.mark.parametrize(
    "phase, rest",
    [
        ("mapping", ""),
        ("reducing", 'REDUCE { dawdle("reducing"); yak_emit_i64(key, key_len, 1); return 0; }'),
    ],
)
@pytest.mark.concurrent
def test_a_worker_killed_from_outside_is_replaced(daemon, client, phase, rest):
    client.put(1, numbered(3000))
    apid = client.submit(mapper(SLOW % rest))
    until(lambda: phase in client.log(apid))
    daemon.signal_workers(signal.SIGKILL)
    entry = client.succeed(apid)
    assert entry["worker_restarts"] == 2
    assert (entry["records_in"], entry["bad_records"], entry.counters) == (
        3000,
        0,
        {"mapped": 3000},
    )
    assert client.scan(2) == [(key, i64(1)) for key, _ in numbered(3000)]
