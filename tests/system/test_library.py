"""Library calls that need the worker's help to succeed inside the sandbox."""

import pytest

from harness import mapper, numbered

pytestmark = pytest.mark.release


@pytest.fixture
def run(client):
    """Runs statements as the body of yak_map, on one record."""
    client.put(1, numbered(1))

    def run_body(headers, body, *flags, **how):
        includes = "".join(f"#include <{header}>\n" for header in headers)
        source = f"{includes}MAP {{ {body}; return 0; }}"
        return client.run(mapper(source, "-D_GNU_SOURCE", *flags, **how))

    return run_body


def test_dprintf_writes_to_the_log(client, run):
    entry = run([], r'yak_count("written", dprintf(1, "out\n") + dprintf(2, "%d\n", 42))')
    assert (entry.counters, client.log(entry.apid)) == ({"written": 7}, "out\n42\n")


def test_anonymous_mmap_takes_hints(run):
    body = """
    int kinds[] = {MAP_PRIVATE | MAP_POPULATE, MAP_PRIVATE | MAP_STACK | MAP_NORESERVE, MAP_SHARED,
                   MAP_PRIVATE | MAP_HUGETLB};
    for (int i = 0; i < 4; i++) {
        char *pages = mmap(NULL, 2 << 20, PROT_READ | PROT_WRITE, MAP_ANONYMOUS | kinds[i], -1, 0);
        yak_count(pages == MAP_FAILED ? "failed" : "mapped", pages == MAP_FAILED || ++pages[9999]);
    }"""
    assert run(["sys/mman.h"], body).counters == {"mapped": 3, "failed": 1}


def test_utc_has_other_names(client, run):
    body = """
    char text[99], setting[] = "TZ=:Etc/GMT";
    setenv("TZ", "Etc/UTC", 1);
    for (int i = 0; i < 2; i++, putenv(setting)) {
        strftime(text, sizeof text, "%H %Z", localtime(&(time_t){7200}));
        puts(text);
    }"""
    assert client.log(run(["time.h"], body).apid) == "02 UTC\n02 GMT\n"


def test_mappings_may_be_resized_and_advised(run):
    body = """
    char *pages = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memset(pages, 7, 8192);
    pages = mremap(pages, 8192, 1 << 20, MREMAP_MAYMOVE);
    yak_count("errors", madvise(pages, 4096, MADV_DONTNEED) + madvise(pages, 8192, MADV_RANDOM));
    yak_count("sum", pages[0] + pages[4096] + pages[99999])"""
    assert run(["sys/mman.h"], body).counters == {"errors": 0, "sum": 7}


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_there_is_no_thread_to_notify_or_yield_to(run, level):
    body = """
    static std::atomic<int> flag;
    flag = 5;
    flag.notify_all();
    flag.wait(0);
    std::this_thread::yield();
    yak_count("flag", flag)"""
    entry = run(["atomic", "thread"], body, level, "-std=c++20", language="c++")
    assert entry.counters == {"flag": 5}


def test_reading_cin_fails_the_stream(run):
    body = 'int number; yak_count("failed", !(std::cin >> number))'
    assert run(["iostream"], body, language="c++").counters == {"failed": 1}
