"""Each example mapper, run as a user would run it."""

import collections
import gzip
import re
import struct

import pytest

from harness import EXAMPLES, i64

pytestmark = pytest.mark.release

GCIDE = "/usr/share/dictd/gcide.dict.dz"
VISITS = """\
10.0.0.2,/b,2024-01-01,1.50,curl,DEU
10.0.0.1,/c,2024-01-02,20,curl,FRA
10.0.0.2,/a,2024-01-03,0.25,wget,DEU
"""


def run(daemon, name, text, *options):
    """The output's lines and what was said on standard error."""
    daemon.cli("load", 1, input=text.encode())
    said = daemon.cli("run", EXAMPLES / name, 1, 2, *options).stderr.decode()
    return daemon.cli("scan", 2).stdout.decode().splitlines(), said


def test_every_count_of_the_dictionary(daemon, client):
    daemon.cli("load", 1, GCIDE)
    daemon.cli("run", EXAMPLES / "wordcount.c", 1, 2)
    counts = collections.Counter(re.findall(rb"[a-z]+", gzip.open(GCIDE).read().lower()))
    assert len(counts) > 200000
    assert client.dump(2) == {word: i64(count) for word, count in counts.items()}


def test_grep(daemon, client):
    run(daemon, "grep.c", VISITS, "--param", "pattern=DEU")
    lines = VISITS.encode().splitlines()
    assert client.scan(2) == [(struct.pack(">Q", n), lines[n - 1]) for n in (1, 3)]
    failed = daemon.cli("run", EXAMPLES / "grep.c", 1, 3, check=False)
    assert failed.returncode == 1 and b"the parameter `pattern` is missing" in failed.stderr


def test_sum_by_group(daemon):
    lines, said = run(daemon, "sum_by_group.c", VISITS + "x,y,z,lots\n", "--max-bad-records", 1)
    assert lines == ["10.0.0.1\t20", "10.0.0.2\t1.75"]
    assert "bad record row 4: returned 1" in said


def test_rekey(daemon):
    visits = VISITS.splitlines()
    assert run(daemon, "rekey.c", VISITS)[0] == [
        f"/a\t{visits[2]}",
        f"/b\t{visits[0]}",
        f"/c\t{visits[1]}",
    ]


def test_inverted_index(daemon, client):
    run(daemon, "inverted_index.c", "yak yak ox\nox\n\nyak, gnu\n")
    assert client.dump(2) == {
        b"yak": struct.pack(">2Q", 1, 4),
        b"ox": struct.pack(">2Q", 1, 2),
        b"gnu": struct.pack(">Q", 4),
    }


def test_top_k(daemon):
    scores = "".join(f"ann,{i * 37 % 1001}\n" for i in range(1001)) + "bob,-5\nbob,7\n"
    assert run(daemon, "top_k.c", scores)[0] == ["ann\t1000,999,998", "bob\t7,-5"]


def test_join(daemon):
    daemon.cli("put", 7, "c1", "Ann", "c2", "Bob")
    lines, said = run(
        daemon, "join.c", "c2,hay\nc9,salt\nc1,oats\n", "--lookup", 7, "--param", "customers=7"
    )
    assert [line.split("\t")[1] for line in lines] == ["c2,hay,Bob", "c1,oats,Ann"]
    assert "unmatched: 1" in said


def test_median_by_group(daemon):
    visits = VISITS.replace(",20,", ",20.00,") + "10.0.0.2,/,,9.00,,\n10.0.0.1,/,,1.01,,\n"
    lines, said = run(daemon, "median_by_group.c", visits + "x,y,z,1.5,,\n", "--max-bad-records", 1)
    assert lines == ["10.0.0.1\t10.505", "10.0.0.2\t1.5"] and "bad records skipped: 1" in said


def test_count_by_region(daemon):
    daemon.cli("put", 7, "10.0.0.2", "north", "10.0.0.3", "south")
    lines, said = run(daemon, "count_by_region.c", VISITS, "--lookup", 7, "--param", "regions=7")
    assert lines == ["north\t2"] and "unmatched: 1" in said


def test_migrate(daemon, client):
    client.put(1, {b"user:1": b"ann", b"user:2": b"bob", b"session:x": b"", b"other": b"kept"})
    daemon.cli("run", EXAMPLES / "migrate.c", 1, 1)
    assert client.dump(1) == {b"u/1": b"ann", b"u/2": b"bob", b"other": b"kept"}


def test_bigrams(daemon):
    assert run(daemon, "bigrams.cpp", "the brown yak and a brown yak\n")[0] == [
        "brown yak\t2",
        "yak brown\t1",
    ]


@pytest.mark.slow
def test_status_codes(daemon):
    lines, said = run(
        daemon, "status_codes.rs", "200 10\n404 1\n200 many\n\n200 5\n", "--max-bad-records", 2
    )
    assert lines == ["200\t15", "404\t1"]
    assert "the size is not a number" in said and said.count("crashed with SIGABRT") == 2


FLIGHTS = 'Origin,delay\nSFO,10\nJFK,30\nSFO,\n"SFO",-5\nOAK,\nXXX,1\n'


def load_file(daemon, table, name, text, *options):
    (daemon.folder / name).write_text(text)
    daemon.cli("load", table, daemon.folder / name, *options)


def rows(daemon, table):
    return daemon.cli("dump", table, "--format", "csv").stdout.decode().splitlines()


def test_average_top_ten_and_a_look_up(daemon):
    load_file(daemon, "flights", "flights.csv", FLIGHTS)
    daemon.cli("run", EXAMPLES / "average.c", "flights", "delays")
    assert rows(daemon, "delays")[1:] == ["JFK,1,30", "OAK,1,", "SFO,3,2.5", "XXX,1,1"]
    daemon.cli("run", EXAMPLES / "top_ten.c", "delays", "ranking")
    assert rows(daemon, "ranking") == ["delay,origin", "30,JFK", "2.5,SFO", "1,XXX", ",OAK"]
    load_file(daemon, "airports", "a.csv", "iata,state\nSFO,CA\nOAK,CA\nJFK,NY\n", "--key", "iata")
    daemon.cli("run", EXAMPLES / "join_lookup.c", "flights", "states", "--lookup", "airports")
    assert rows(daemon, "states") == ["state,flights", "CA,4", "NY,1", ",1"]


def test_errors_by_hour_and_nested_json(daemon):
    log = """\
::1 - - [10/Oct/2024:13:55:36 -0700] "GET /a HTTP/1.1" 200 5 "-" "curl"
::1 - - [10/Oct/2024:20:01:00 +0000] "GET /\\" 200 HTTP/1.1" 503 0
::1 - - [10/Oct/2024:21:00:00 +0000] "GET /c HTTP/1.1" 404 500
"""
    load_file(daemon, "log", "access.log", log)
    daemon.cli("run", EXAMPLES / "errors_by_hour.c", "log", "hours")
    assert rows(daemon, "hours")[1:] == ["2024-10-10T20:00:00Z,2,1", "2024-10-10T21:00:00Z,1,0"]
    orders = """\
{"customer": {"city": "Oslo"}, "items": [{"price": 5}, {"price": 9}]}
{"customer": {"city": "Oslo"}, "items": []}
{"customer": null, "items": [{"price": 1.5}]}
"""
    load_file(daemon, "orders", "orders.jsonl", orders)
    daemon.cli("run", EXAMPLES / "nested_json.c", "orders", "cities")
    assert rows(daemon, "cities")[1:] == ["Oslo,2,5", ",1,1.5"]


def test_join_big(daemon):
    load_file(daemon, "customers", "customers.csv", "id,country\n1,NO\n2,SE\n3,NO\n4,FI\n,DK\n")
    orders = "".join(f'{{"customer": {number}}}\n' for number in (3, 1, 9, 2, 1, '""', "null"))
    load_file(daemon, "orders", "orders.jsonl", orders)
    for inputs in ("customers,orders", "orders,customers"):
        daemon.cli("run", EXAMPLES / "join_big.c", inputs, "countries", "--replace")
        assert rows(daemon, "countries") == ["country,orders", "NO,3", "SE,1", ",3"]
