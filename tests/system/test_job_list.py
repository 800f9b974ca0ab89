"""However many pulls there are, the other jobs stay in the lists and in the history."""

import html
import json
import re

import yakjob


def test_pulls_crowd_no_job_out(launch):
    daemon = launch("--history-jobs", 55, "--listen-http", "127.0.0.1:0")
    client = daemon.client()
    client.put(1, {b"k": b"v"})
    copies, pulls = [], []
    for _ in range(56):
        copies.append(client.succeed(client.start_copy(1, 2)).apid)
        pulls.append(client.start_pull(1))
        client.drain(pulls[-1])
    for _ in range(60):
        pulls.append(client.start_pull(1))
        client.drain(pulls[-1])

    with yakjob.Client(daemon.endpoint) as db:
        assert [job.apid for job in db.jobs()] == copies[-50:] + pulls[-5:]
    lines = daemon.cli("jobs", "--json").stdout.splitlines()
    assert [json.loads(line)["apid"] for line in lines] == copies[-50:] + pulls[-5:]

    def visit(address):
        page = daemon.http(html.unescape(address))[1]
        jobs = re.findall(r'<tr><td[^>]*><a href="/jobs/(\d+)"', page)
        return list(map(int, jobs)), re.search(r'href="([^"]*)">Older jobs', page)[1]

    shown, older = visit("/")
    assert shown == (copies[-25:] + pulls[-5:])[::-1]
    assert visit(older)[0] == copies[-50:-25][::-1]

    client = daemon.restart()
    assert client.search({"type": "copy"}) == copies[:0:-1]
    assert client.search({"type": "pull"}) == pulls[:-56:-1]
