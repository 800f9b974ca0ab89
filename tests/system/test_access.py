"""Keys, roles, and what is private to the daemon's user."""

import os
import shutil
import stat
import subprocess
import tempfile
from pathlib import Path

import pytest
import zmq

import harness
import yakjob
from harness import BIN, Daemon, Refused, columns, i64, identity, numbered, u32, u64, until

ANY = "tcp://127.0.0.1:*"
ROLES = ["read-only", "read-write", "admin"]


class Guarded:
    def __init__(self, launch, folder):
        self.folder = folder
        for name in ["server", "stranger", *ROLES]:
            subprocess.run(
                [BIN / "yakjob", "keygen", "-q", folder / name],
                check=True,
                stdout=subprocess.DEVNULL,
            )
        listed = "".join(f"{role} {self.key(role + '.pub').decode()} a note\r\n" for role in ROLES)
        (folder / "clients").write_text("# role, key\n" + listed, encoding="utf-8-sig")
        doors = [
            word for door in ("jobs", "pull", "sub", "log") for word in (f"--listen-{door}", ANY)
        ]
        self.daemon = launch("--key", folder / "server", "--clients", folder / "clients", *doors)

    def key(self, name):
        return (self.folder / name).read_bytes().split()[-1]

    def client(self, name, kind=zmq.DEALER, door="main"):
        return self.daemon.client(
            kind,
            door,
            curve_serverkey=self.key("server.pub"),
            curve_publickey=self.key(name + ".pub"),
            curve_secretkey=self.key(name),
        )


@pytest.fixture
def guarded(launch, tmp_path):
    return Guarded(launch, tmp_path)


def requests():
    """The least role for each, its type and flags, and its frames."""
    table, whole = u32(1), [b"", b"", b""]
    return [
        (0, b"\x00"),
        (0, b"\x06", table),
        (0, b"\x07"),
        (0, b"\x10", table, b"k"),
        (0, b"\x11", table, b"", b""),
        (0, b"\x12", table, b"k"),
        (0, b"\x13\0", table, *whole, *whole),
        (0, b"\x14\0", table, *whole, *whole),
        (0, b"\x15", table, u32(2), b"", b""),
        (0, b"\x45"),
        (0, b"\x48\0"),
        (0, b"\x42", u32(9), b"", *whole),
        (0, b"\x43", u32(9), b"", *whole),
        (1, b"\x01", table),
        (1, b"\x02", table),
        (1, b"\x03", table, b"", b""),
        (1, b"\x04", table),
        (1, b"\x20\0", table, b"k", b"v"),
        (1, b"\x21\0", table, b"k"),
        (1, b"\x22\0", table, *whole),
        (1, b"\x24\0\0", table, u32(2), *whole),
        (1, b"\x25\0", table, b"k", b"", b"v"),
        (1, b"\x26\0", table, b"n", i64(1)),
        (1, b"\x41", u32(9), u32(8), u32(1), b"", identity()),
        (1, b"\x44", b"name", identity()),
        (1, b"\x46", b"name"),
        (1, b"\x60\0", u32(9), u32(8), *whole),
        (1, b"\x61", u32(8)),
        (1, b"\x62", u64(99), u64(0), *columns([])),
        (1, b"\x63", u64(99), u64(0)),
        (2, b"\x08", b"name"),
    ]


@pytest.mark.parametrize("rank", range(3), ids=ROLES)
def test_each_request_needs_its_role(guarded, rank):
    client = guarded.client(ROLES[rank])
    for needed, header, *frames in requests() + [(2, b"\x05")][: 2 - rank]:
        response = client.exchange(b"\x31\x01" + header, *frames)
        assert (b"permission denied" in response[-1]) == (rank < needed), (header, response)
    assert rank > 0 or client.tables() == []


def test_the_jobs_socket_checks_roles_and_jobs_belong_to_their_key(guarded):
    reader, writer, admin = (guarded.client(role, door="jobs") for role in ROLES)
    guarded.client("admin").put(1, numbered(10))
    with pytest.raises(Refused, match="needs a key that is read-write, and this one is read-only"):
        reader.submit(identity())
    apid = writer.start_pull(1, 1, options={"token": "t"})
    with pytest.raises(Refused, match="permission denied"):
        reader.cancel(apid)
    assert b"permission denied" in reader.chunk(apid)[1][0]
    assert reader.start_pull(1, options={"token": "t"}) != apid
    admin.cancel(apid)
    assert writer.wait(apid)["outcome"] == "cancelled"


@pytest.mark.parametrize(
    "name, kind, door",
    [
        ("stranger", zmq.DEALER, "main"),
        ("stranger", zmq.DEALER, "jobs"),
        ("read-only", zmq.PUSH, "pull"),
        ("read-only", zmq.XPUB, "sub"),
        ("read-write", zmq.SUB, "log"),
    ],
)
def test_a_key_that_may_not_use_a_socket_cannot_connect(guarded, name, kind, door):
    guarded.client(name, kind, door)
    key = guarded.key(name + ".pub").decode()
    until(lambda: f"refused a connection from 127.0.0.1 with key {key}" in guarded.daemon.log())


def test_only_writers_with_keys_get_through(guarded):
    guarded.daemon.client().send(b"\x31\x01\x20\x00", u32(1), b"no key", b"")
    guarded.client("read-only", zmq.PUSH, "pull").send(b"\x31\x01\x20\x00", u32(1), b"reader", b"")
    until(lambda: "refused a connection" in guarded.daemon.log())
    guarded.client("read-write", zmq.PUSH, "pull").send(b"\x31\x01\x20\x00", u32(1), b"writer", b"")
    reader = guarded.client("read-only")
    assert until(lambda: reader.scan(1)) == [(b"writer", b"")]


def test_the_clients_take_keys(guarded):
    folder = guarded.folder
    assert stat.S_IMODE((folder / "admin").stat().st_mode) == 0o600
    server = ["--server-key", folder / "server.pub"]
    guarded.daemon.cli("put", 1, "k", "v", "--key-file", folder / "read-write", *server)
    refused = guarded.daemon.cli(
        "get", 1, "k", "--key-file", folder / "stranger", *server, check=False
    )
    assert refused.returncode == 3 and b"key" in refused.stderr
    endpoint = guarded.daemon.endpoint
    with yakjob.Client(endpoint, folder / "read-only", folder / "server.pub") as client:
        assert list(client.table(1).pull()) == [(b"k", b"v")]
    with pytest.raises(yakjob.Refused, match="does not accept this client's key"):
        yakjob.Client(endpoint, folder / "stranger", folder / "server.pub").tables()


@pytest.mark.parametrize(
    "flag, address",
    [
        ("--listen", "tcp://*:0"),
        ("--listen-jobs", "tcp://0.0.0.0:0"),
        ("--listen-pull", "tcp://[::]:0"),
        ("--listen-log", "tcp://*:0"),
        ("--listen-sub", "epgm://lo;239.192.1.1:7101"),
        ("--listen-http", "0.0.0.0:0"),
    ],
)
def test_an_endpoint_beyond_loopback_needs_keys(tmp_path, flag, address):
    """In a network namespace of its own, so that a failure here exposes nothing."""
    main = [] if flag == "--listen" else ["--listen", f"ipc://{tmp_path}/socket"]
    done = subprocess.run(
        ["unshare", "-rn", BIN / "yakjobd", "--data-dir", tmp_path / "data", *main, flag, address],
        stderr=subprocess.PIPE,
        text=True,
        timeout=60,
    )
    assert done.returncode == 1 and "other machines" in done.stderr and "--insecure" in done.stderr


def test_insecure_lifts_that(launch):
    daemon = launch("--listen", "tcp://*:*", "--insecure", wrapper=["unshare", "-rn"])
    assert daemon.endpoint.startswith("tcp://0.0.0.0:")


def test_an_ordinary_user_runs_it_and_its_files_are_private(monkeypatch):
    as_user = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o777)
        for program in ("yakjobd", "yakjob-worker"):
            shutil.copy(BIN / program, folder)
        monkeypatch.setattr(harness, "BIN", folder)
        daemon = Daemon(folder, "--listen", f"ipc://{folder}/socket", umask=0, **as_user)
        try:
            client = daemon.client()
            client.put(1, numbered(10))
            client.run(identity())
            assert daemon.status("Uid") != 0
            for path in [folder / "socket", daemon.data, *daemon.data.rglob("*")]:
                assert path.stat().st_mode & 0o077 == 0, path
        finally:
            daemon.stop()
