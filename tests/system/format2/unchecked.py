"""What unchecked.tar.xz holds: tables whose puts do not fit their columns, as format 2 allowed.

YAKJOB_BUILD=A_BUILD_OF_62cda9e PYTHONPATH=tests/system /usr/bin/python3 -m format2.unchecked
"""

import json
from pathlib import Path

from format1.write import write_archive

ARCHIVE = Path(__file__).with_name("unchecked.tar.xz")
MANY = {f"m{n}": n for n in range(4097)}


def fill(daemon):
    client = daemon.client()

    def table(name, form, first, puts):
        daemon.cli("load", name, "-f", form, "--key", "id", input=first)
        client.put(client.find(name), puts)

    first = b'{"id":1,"n":1,"x":1}\n'
    table("events", "jsonl", first, {b"2": b'{"id":2,"n":"n/a","x":2.5,"tags":["a"]}'})
    table("sparse", "jsonl", first, {b"2": json.dumps({"id": 2, **MANY}).encode()})
    table("prices", "csv", b"id,n,x\n1,1,1\n", {b"2": b"2,n/a,2.5", b"3": b"4,3,3"})
    numbers = b"id,n\n" + b"".join(b"%d,1\n" % n for n in range(1, 99))
    table("odd", "csv", numbers, {b"odd": b"0,1"})
    table("broken", "csv", b"id,n\n1,1\n", {b"2": b"no row", b"3": b"3,0.5"})


if __name__ == "__main__":
    write_archive(ARCHIVE, fill)
