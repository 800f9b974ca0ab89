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
