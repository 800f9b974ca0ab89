"""What data.tar.xz holds, and how it is written again: by a build of commit 62cda9e only.

YAKJOB_BUILD=THAT_BUILD PYTHONPATH=tests/system /usr/bin/python3 -m format2.write
"""

from pathlib import Path

from format1.write import write_archive
from harness import mapper

ARCHIVE = Path(__file__).with_name("data.tar.xz")
FLIGHTS = "id,origin,delay\n" + "".join(f"{n},{'OSL' if n % 2 else 'LHR'},{n}\n" for n in range(12))
EVENTS = '{"user":"ann","n":1}\n{"user":"bob","n":2.5}\n'
TOTALS = """#include <yakjob/fields.h>
YAK_COLUMNS("origin text key, delay i64 sum");
MAP {
    int64_t delay;
    yak_row(yak_field("origin"), yak_if(yak_to_i64(yak_field("delay"), &delay), delay));
    return 0;
}
"""
# Names get their numbers in turn.
DROPPED, UNNAMED = 1000000004, 1000000005


def fill(daemon):
    client = daemon.client()
    daemon.cli("load", "flights", "-f", "csv", "--key", "id", input=FLIGHTS.encode())
    daemon.cli("load", "events", "-f", "jsonl", input=EVENTS.encode())
    flights, totals = client.find("flights"), client.reserve("totals")
    client.run(mapper(TOTALS, clang="clang-14"), flights, totals, params={"yak.lookup": 9})
    for name in ("truncated", "dropped", "unnamed"):
        client.load(client.reserve(name), {b"k": name.encode()})
    daemon.cli("truncate", "truncated")
    daemon.cli("drop", "dropped")
    client.rename(UNNAMED, "")
    client.open(9)


if __name__ == "__main__":
    write_archive(ARCHIVE, fill)
