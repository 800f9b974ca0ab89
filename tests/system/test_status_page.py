"""The job page as Chromium sees it, /metrics and /healthz."""

import html
import os
import re
import subprocess
import time
import urllib.parse

import pytest

from harness import example, mapper, numbered

MARKUP = "<script>document.title='x'</script><img src=y onerror=\"z\">&amp;"


@pytest.fixture
def daemon(launch):
    return launch("--listen-http", "127.0.0.1:0", "--http-hosts", "jobs.example")


def render(daemon, path):
    """The document after the browser has parsed it."""
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    return subprocess.run(
        [
            "chromium",
            "--headless",
            "--disable-gpu",
            "--no-first-run",
            "--disable-quic",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
            *as_root,
            f"--user-data-dir={daemon.folder}/browser",
            "--dump-dom",
            daemon.endpoints["http"] + path,
        ],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    ).stdout


def rows_of(page):
    return [
        [
            html.unescape(re.sub("<.*?>", "", cell)).strip()
            for cell in re.findall("<td.*?>(.*?)</td>", row, re.S)
        ]
        for row in re.findall("<tr>(.*?)</tr>", page, re.S)
    ]


def test_the_overview_lists_jobs_tables_and_snapshots(daemon, client):
    client.put(71, numbered(10))
    client.run(example("wordcount.c"), 71, 72)
    client.spin(71, 73)
    page = render(daemon, "")
    rows = [" ".join(row) for row in rows_of(page)]
    for row in (r"^1 map succeeded", r"^2 map running", r"^72 \d.* INT64ADD", r"^(2 71|71 2) .*s"):
        assert any(re.search(row, text) for text in rows), (row, rows)
    assert not re.search(r"(src|href)=\"(https?:)?//", page)


def test_the_overview_describes_tables_and_filters_jobs(daemon, client):
    source, target = client.reserve("lines"), client.reserve("words")
    client.load(source, {b"1": b"a b", b"2": b"b"}, "csv\ntext last " + MARKUP)
    params = {"yak.name": MARKUP, MARKUP: MARKUP}
    apid = client.run(example("wordcount.c"), source, target, params=params).apid
    for _ in range(30):
        client.drain(client.start_pull(source))
    page = daemon.http("/")[1]
    tables = {row[0]: row for row in rows_of(page) if len(row) == 8}
    assert [tables["lines"][at] for at in (1, 3, 4, 6)] == ["2", "REPLACE", MARKUP, "load 1"]
    assert [tables["words"][at] for at in (1, 6)] == ["2", f"map {apid} {MARKUP}"]
    assert tables["words"][5].startswith(time.strftime("%Y-", time.gmtime()))

    def jobs_at(address):
        return [row for row in rows_of(daemon.http(html.unescape(address))[1]) if len(row) == 11]

    def link(page, text):
        return re.search(rf'<a href="([^"]*)">{text}</a>', page).group(1)

    assert [row[1] for row in jobs_at("/")] == 5 * ["pull"] + ["map", "load"]
    (job,) = jobs_at(link(page, "map"))
    assert job[4:7] == [MARKUP, "lines", "words"]
    maps = daemon.http("/?type=map")[1]
    assert jobs_at(link(maps, "&#60;script.*?")) == [job] == jobs_at(link(page, "words"))
    assert jobs_at("/?table=words") == [job]
    assert len(jobs_at(link(daemon.http("/?type=pull")[1], "Older jobs"))) == 5
    assert jobs_at("/?until=2020-01-01") == [] and len(jobs_at("/?since=2020-01-01")) == 25
    details = daemon.http(f"/jobs/{apid}")[1]
    assert ["Parameters", f"{MARKUP}={MARKUP}"] in rows_of(details)
    echo = daemon.http("/?mapper=" + urllib.parse.quote(MARKUP))[1]
    assert not any("<script" in text or "<img" in text for text in (page, maps, details, echo))


def test_users_text_stays_text(daemon, client):
    client.put(1, {MARKUP.encode(): MARKUP.encode(), b"z": MARKUP.encode()})
    entry = client.run_failing(
        mapper(
            """MAP {
        char text[100] = "";
        memcpy(text, value, value_len);
        yak_log("%s", text);
        if (KEY_IS("z")) yak_fail("%s", text);
        return 1;
    }"""
        ),
        workers=1,
        params={"yak.max-bad-records": 1},
    )
    counted = client.run(
        mapper(
            """MAP {
        char text[100] = "";
        memcpy(text, value, value_len);
        yak_count(text, 21);
        return KEY_IS("z") ? 0 : 1;
    }"""
        ),
        params={"yak.max-bad-records": 1},
    )
    page = render(daemon, f"jobs/{entry.apid}")
    assert html.unescape(page).count(MARKUP) >= 2
    pages = [page, daemon.http(f"/jobs/{counted.apid}")[1], daemon.http("/")[1]]
    assert [MARKUP, "42"] in rows_of(pages[1]) and [MARKUP, "returned 1"] in rows_of(pages[1])
    assert not any("<script" in text or "<img" in text for text in pages)


def test_a_long_job_has_a_plot_and_phases_also_after_a_restart(daemon, client):
    client.put(1, numbered(10))
    apid = client.spin(params={"yak.timeout-ms": 1500})
    client.wait(apid)
    daemon.restart()
    page = daemon.http(f"/jobs/{apid}")[1]
    assert "<svg" in page and "compile" in [row[0] for row in rows_of(page) if row]


@pytest.mark.parametrize(
    "path, how, status",
    [
        ("/healthz", {}, 200),
        ("/", {"host": "localhost:1"}, 200),
        ("/", {"host": "JOBS.example"}, 200),
        ("/", {"host": "other.example"}, 403),
        ("/metrics", {"host": "127.0.0.1.other.example"}, 403),
        ("/", {"method": "POST"}, 405),
        ("/jobs/1", {}, 404),
        ("/jobs/x", {}, 404),
        ("/?type=mpa", {}, 404),
        ("/../x", {}, 404),
    ],
)
def test_statuses(daemon, path, how, status):
    assert daemon.http(path, **how)[0] == status


@pytest.mark.concurrent
def test_metrics(daemon, client):
    client.put(1, numbered(10))
    client.run(example("wordcount.c"))
    client.start_pull(1, 1)
    client.exchange(b"\x31\x01\x10")
    metrics = daemon.metrics()
    assert metrics['jobs_ended_total{type="map",outcome="succeeded"}'] == 1
    assert metrics['request_errors_total{request="read"}'] == 1
    assert metrics["job_records_in_total"] == 10 and metrics["jobs_open"] == 1
    assert metrics['table_size_bytes{table="1"}'] > 0
