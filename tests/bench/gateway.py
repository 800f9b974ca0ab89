"""Gets and puts through the gateway, beside the daemon's own."""

import random
import struct

from gateway_harness import ANY_PORT, Gateway
from rig import in_turn, probe
from tarantool import ADD, space

TABLE, VALUE = 9, bytes(100)
PRIMARY = "TREE 1 0:STR"
SPACES = "".join(
    [
        space(0, PRIMARY),
        space(1, PRIMARY, "TREE 1 0:STR"),
        space(2, PRIMARY, "TREE 0 0:STR"),
        space(3, PRIMARY),
    ]
)


def nmdb(key):
    """A put and its reply, then a get and its reply."""

    def frame(body):
        return struct.pack(">I", 4 + len(body)) + body

    return (
        frame(struct.pack(">IHHII", 1 << 28, 0x102, 0, 8, 100) + key + VALUE),
        frame(struct.pack(">II", 0, 0x803)),
        frame(struct.pack(">IHHI", 1 << 28, 0x101, 0, 8) + key),
        frame(struct.pack(">III", 0, 0x801, 100) + VALUE),
    )


def partition(key):
    def frame(elements, code, body=b""):
        return struct.pack(">QQQH", 26 + len(body), 1, elements, code) + body

    record = b"\0\x08" + key + struct.pack(">I", 100) + VALUE
    return frame(1, 3, record), frame(0, 0), frame(1, 2, record[:10]), frame(1, 0, record)


def tarantool(key, number=0, index=0, flags=0):
    def frame(kind, *words, fields=b""):
        body = struct.pack(f"<{len(words)}I", *words) + fields
        return struct.pack("<III", kind, len(body), 0) + body

    fields = b"\x08" + key + b"\x64" + VALUE
    return (
        frame(13, number, flags, 2, fields=fields),
        frame(13, 0, 1),
        frame(17, number, index, 0, 1, 1, 1, fields=fields[:9]),
        frame(17, 0, 1, len(fields), 2, fields=fields),
    )


def tarantool_two_spaces(key):
    return tarantool(key, 3 * (key[-1] % 2))


def tarantool_add(key):
    """Each put must find its key missing."""
    return tarantool(key, flags=ADD)


def tarantool_unique(key):
    """A space with a unique secondary index, by which the gets go."""
    return tarantool(key, 1, 1)


def tarantool_not_unique(key):
    return tarantool(key, 2, 1)


def scalephant(key):
    table, box = b"1_g_t", struct.pack(">ff", *[int(key[1:])] * 2)
    item = struct.pack(">HHIIq", len(table), 8, len(box), 100, 1) + table + key + box + VALUE
    return (
        scalephant_request(0, item),
        struct.pack(">BHBQ", 1, 0, 0, 0),
        scalephant_request(5, struct.pack(">BHH", 1, len(table), 8) + table + key),
        struct.pack(">BHBQ", 1, 0, 5, len(item)) + item,
    )


def scalephant_request(kind, body):
    return struct.pack(">BBHIQ", 1, kind, 0, 0, len(body)) + body


OWN_REQUESTS = {"daemon": ("put", "get"), "daemon_swap_and_scan": ("swap", "scan")}
PROTOCOLS = [nmdb, partition, scalephant]
PROTOCOLS += [tarantool, tarantool_two_spaces, tarantool_add]
PROTOCOLS += [tarantool_unique, tarantool_not_unique]


def listener_of(protocol):
    return protocol.__name__.split("_")[0]


def contenders(rig, gateway, keys, window):
    """Each puts the keys into an empty table, or gets them in another order."""
    orders = {"puts": keys, "gets": random.Random(2).sample(keys, len(keys))}

    def own(kind, request):
        if kind == "puts":
            rig.truncate(TABLE)
        (rig.work / "keys").write_bytes(b"".join(orders[kind]))
        return probe("pipelined", rig.daemon.endpoint, TABLE, window, rig.work / "keys", request)[0]

    def through(protocol, kind):
        if kind == "puts":
            for table in rig.client.describe().values():
                if table.get("name", "").startswith(listener_of(protocol)):
                    if "groups" not in table["name"]:
                        rig.client.truncate(int(table["table"]))
        messages = [protocol(key)[2 if kind == "gets" else 0 :] for key in orders[kind]]
        paths = [rig.work / "requests", rig.work / "replies"]
        for side, path in enumerate(paths):
            path.write_bytes(b"".join(message[side] for message in messages))
        host, port = gateway.addresses[listener_of(protocol)]
        return probe("pipelined-bytes", f"{host}:{port}", len(keys), window, *paths)[0]

    found = {}
    for name, requests in OWN_REQUESTS.items():
        for kind, request in zip(orders, requests):
            found[f"{name} {kind}"] = lambda k=kind, r=request: own(k, r)
    for protocol in PROTOCOLS:
        for kind in orders:
            found[f"{protocol.__name__} {kind}"] = lambda p=protocol, k=kind: through(p, k)
    return found


def measure(rig, report):
    rig.restart()
    (rig.work / "tarantool.cfg").write_text(SPACES)
    flags = [f"--{listener}={ANY_PORT}" for listener in set(map(listener_of, PROTOCOLS))]
    flags += ["--tarantool-config", rig.work / "tarantool.cfg", "--scalephant-layout", "spec"]
    gateway = Gateway(rig.work / "gateway.log", rig.daemon.endpoint, *flags)
    try:
        group = scalephant_request(7, struct.pack(">HH", 3, 1) + b"1_g")
        gateway.connect("scalephant").expect(group.hex(), "01000000 0000000000000000")
        for count, window in [(round(100000 * rig.scale), 500), (round(3000 * rig.scale), 1)]:
            keys = [b"k%07d" % number for number in random.Random(1).sample(range(count), count)]
            times = in_turn(rig.rounds, **contenders(rig, gateway, keys, window))
            report.table(
                f"Microseconds a request, with {window} under way",
                ["Through", "Put", "Get", "Put / daemon's", "Get / daemon's"],
                [
                    [name]
                    + [times[f"{name} {kind}"] / count * 1e6 for kind in ("puts", "gets")]
                    + [times[f"{name} {k}"] / times[f"daemon {k}"] for k in ("puts", "gets")]
                    for name in [*OWN_REQUESTS, *(protocol.__name__ for protocol in PROTOCOLS)]
                ],
            )
    finally:
        gateway.stop()
    rig.truncate(TABLE)
