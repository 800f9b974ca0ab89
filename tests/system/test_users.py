"""Without keys, the daemon admits only its own user, root and one group."""

import contextlib
import errno
import os
import select
import socket
import subprocess
import sys

import pytest

from addresses import address_of
from faulty_disk import LEDGER_CHANGES, FaultyDisk
from harness import BIN, EXAMPLES, PATIENCE, ROOT, Refused, until
from users import GROUP, GROUP_ID, IS_ROOT, Visitor, become, without_diag

ANY = "tcp://127.0.0.1:*"
ALLOW = ["--allow-group", GROUP]
PAGE = ["--listen-http", "127.0.0.1:0"]
NOT_ADMITTED = "does not admit this user"

# Says how each of the five sockets takes it, and writes through PULL and SUB if it may.
KNOCK = r"""
import sys, zmq
from zmq.utils.monitor import recv_monitor_message

context = zmq.Context()
for kind, endpoint in zip([zmq.REQ, zmq.REQ, zmq.PUSH, zmq.XPUB, zmq.SUB], sys.argv[1:]):
    socket = context.socket(kind)
    socket.linger = 0
    events = socket.get_monitor_socket(
        zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    )
    socket.connect(endpoint)
    is_in = recv_monitor_message(events)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
    print("in" if is_in else "out")
    if is_in and kind == zmq.XPUB:
        socket.recv()
    if is_in and kind in (zmq.PUSH, zmq.XPUB):
        socket.send_multipart([b"\x31\x01\x20\x00", b"\1\0\0\0", b"%d" % kind, b""])
        socket.linger = -1
    socket.disable_monitor()
    events.close()
    socket.close()
context.term()
"""


@pytest.fixture
def visit(launch, tmp_path):
    def start(name, *flags, holds_group=False):
        visitor = Visitor(tmp_path, name, holds_group)
        return visitor, launch(*flags, wrapper=visitor.server)

    return start


def put(visitor, daemon):
    return visitor.run(BIN / "yakjob", "put", 1, "k", "v", "--server", daemon.endpoint)


def as_its_owner(daemon):
    """A client that is admitted, whoever runs the tests."""
    if not IS_ROOT:
        daemon.wrapper = ()
        daemon.flags += ["--allow-group", GROUP_ID]
        daemon.restart()
    return daemon.client(ipv6=True)


def get(visitor, daemon, path):
    """The status and the body."""
    with visitor.connect(address_of(daemon.endpoints["http"])) as peer:
        peer.sendall(f"GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode())
        head, body = peer.makefile("rb").read().decode().split("\r\n\r\n", 1)
    return int(head.split()[1]), body


@pytest.mark.parametrize("listen", [ANY, "tcp://[::1]:*", "ipc://{}/s", "ipc://@{}"])
@pytest.mark.parametrize("name", ["member", "stranger"])
def test_a_member_is_admitted_and_a_stranger_is_told_why_not(visit, tmp_path, listen, name):
    visitor, daemon = visit(name, *ALLOW, "--listen", listen.format(tmp_path))
    done = put(visitor, daemon)
    if name == "member":
        assert done.returncode == 0, done.stderr
    else:
        assert done.returncode == 3 and NOT_ADMITTED in done.stderr
        assert "--allow-group" in done.stderr
        assert f"the user stranger is not in the group {GROUP}" in daemon.log()
    assert as_its_owner(daemon).tables() == ([1] if name == "member" else [])


@pytest.mark.parametrize(
    "name, flags, is_admitted",
    [
        ("owner", [], True),
        ("root", [], True),
        ("member", [], False),
        ("nobody", [], False),
        ("native", ALLOW, True),
        ("member", ["--allow-group", GROUP_ID], True),
        ("stranger", ["--insecure"], False),
        ("stranger", ["--allow-group", "*"], True),
    ],
)
def test_who_is_admitted(visit, name, flags, is_admitted):
    done = put(*visit(name, *flags))
    assert done.returncode == 0 if is_admitted else NOT_ADMITTED in done.stderr


def test_on_ipc_the_groups_of_the_process_count(visit, tmp_path):
    visitor, daemon = visit("stranger", *ALLOW, "--listen", f"ipc://{tmp_path}/s", holds_group=True)
    assert put(visitor, daemon).returncode == 0


def test_joining_and_leaving_the_group_need_no_restart(visit):
    visitor, daemon = visit("stranger", *ALLOW, *PAGE)
    for members, status in [([], 403), (["member", "stranger"], 200), (["member"], 403)]:
        visitor.set_members(*members)
        until(lambda: get(visitor, daemon, "/metrics")[0] == status)


@pytest.mark.release
def test_a_member_who_takes_the_last_descriptor_is_admitted(visit):
    visitor, daemon = visit("member", *ALLOW)
    used = set(map(int, os.listdir(f"/proc/{daemon.process.pid}/fd")))
    limit = f"--nofile={min(set(range(999)) - used) + 1}:"
    owner = become("owner", "dac_override") if IS_ROOT else []
    subprocess.run([*owner, "prlimit", f"--pid={daemon.process.pid}", limit], check=True)
    assert visitor.run(sys.executable, "-c", KNOCK, daemon.endpoint).stdout == "in\n"


@pytest.mark.parametrize("name, answer", [("member", "in"), ("stranger", "out")])
def test_all_five_sockets_have_the_rule(visit, name, answer):
    doors = ["jobs", "pull", "sub", "log"]
    visitor, daemon = visit(name, *ALLOW, *(f"--listen-{door}={ANY}" for door in doors))
    done = visitor.run(sys.executable, "-c", KNOCK, *map(daemon.endpoints.get, ["main", *doors]))
    assert done.stdout.split() == [answer] * 5, done.stderr
    client = as_its_owner(daemon)
    until(lambda: client.count(1) == (2 if answer == "in" else 0))


@pytest.mark.parametrize("listen", [ANY, "ipc://{}/s"])
def test_python_and_the_command_name_the_cause(visit, tmp_path, listen):
    visitor, daemon = visit("stranger", "--listen", listen.format(tmp_path))
    if not IS_ROOT and listen != ANY:
        # As the file is to other users.
        (tmp_path / "s").chmod(0)
    assert NOT_ADMITTED in put(visitor, daemon).stderr
    program = f"import yakjob; yakjob.Client({daemon.endpoint!r}).tables()"
    done = visitor.run(sys.executable, "-c", program, cwd=ROOT / "api/python")
    assert f"Denied: the server at {daemon.endpoint} {NOT_ADMITTED}" in done.stderr


def test_a_user_whom_the_daemons_namespace_cannot_name_is_not_its_own(launch, tmp_path):
    """The kernel shows all such users as 65534."""
    daemon = launch(wrapper=["unshare", "--map-user=65534"])
    assert NOT_ADMITTED in put(Visitor(tmp_path, "stranger"), daemon).stderr
    assert "outside the server's user namespace" in daemon.log()


def test_insecure_lets_strangers_write_by_the_outer_address_and_not_by_loopback(launch):
    """In a network namespace of its own, where every client is a stranger."""
    outer = "198.51.100.1"
    script = f"ip link set lo up && ip address add {outer} dev lo && echo && exec cat"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["unshare", "-rn", "sh", "-c", script], **pipes) as holder:
        assert holder.stdout.readline()
        inside = ["nsenter", f"--target={holder.pid}", "-U", "-n", "--preserve-credentials"]
        wrapper = [*inside, "unshare", "--map-user=65534"]
        launch("--listen", "tcp://*:7100", "--insecure", wrapper=wrapper)

        def said(host, *words):
            command = [*inside, BIN / "yakjob", *words, "--server", f"tcp://{host}:7100"]
            return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE).stderr

        assert said(outer, "put", "1", "k", "v") == ""
        assert "permission denied" in said(outer, "backup", "mine")
        # Before a semicolon stands the client's own address.
        for host in ("127.0.0.1", f"{outer}:0;127.0.0.1", f"127.0.0.1:0;{outer}"):
            assert NOT_ADMITTED in said(host, "put", "1", "k", "v")


def keys_in(folder):
    for name in ("server", "client"):
        subprocess.run([BIN / "yakjob", "keygen", "-q", folder / name], check=True)
    (folder / "clients").write_text("admin " + (folder / "client.pub").read_text().split()[-1])
    return ["--key", folder / "server", "--clients", folder / "clients"]


@pytest.mark.parametrize("has_keys", [False, True])
def test_a_stranger_gets_no_page_but_the_health(visit, tmp_path, has_keys):
    visitor, daemon = visit("stranger", *ALLOW, *PAGE, *(keys_in(tmp_path) if has_keys else []))
    for path in ("/", "/jobs/1", "/metrics", "/absent"):
        status, body = get(visitor, daemon, path)
        assert status == 403 and f"stranger is not in the group {GROUP}" in body
    assert get(visitor, daemon, "/healthz") == (200, "ok\n")
    if has_keys:
        keys = ["--key-file", tmp_path / "client", "--server-key", tmp_path / "server.pub"]
        assert visitor.run(BIN / "yakjob", "tables", "-s", daemon.endpoint, *keys).returncode == 0


def test_strangers_cannot_hold_the_connections_of_the_page(visit):
    visitor, daemon = visit("stranger", *ALLOW, *PAGE)

    def status_of(path):
        """None if the connection is closed unanswered."""
        with contextlib.suppress(ValueError, ConnectionError):
            return get(visitor, daemon, path)[0]

    with contextlib.ExitStack() as stack:
        page = address_of(daemon.endpoints["http"])
        idle = [stack.enter_context(visitor.connect(page)) for _ in range(120)]
        assert idle[-1].recv(1) == b""
        closed = select.select(idle, [], [], 0)[0]
        visitor.set_members("stranger")
        until(lambda: status_of("/metrics") == 200)
        # The page has not made room by timing any of them out.
        assert select.select(idle, [], [], 0)[0] == closed
    visitor.set_members()
    until(lambda: status_of("/metrics") == 403)


@pytest.mark.release
def test_a_stranger_is_not_told_what_ails_the_daemon(launch, tmp_path):
    (tmp_path / "daemon0").mkdir()
    disk = FaultyDisk(tmp_path / "daemon0")
    # The tester's group admits it on ipc, while on TCP it is a stranger.
    flags = ["--listen", f"ipc://{tmp_path}/s", "--allow-group", GROUP_ID, *PAGE]
    wrapper = ["unshare", "--map-user=65534", f"--map-group={GROUP_ID}"]
    wrapper += ["env", *map("=".join, disk.env.items())]
    daemon = launch(*flags, wrapper=wrapper)
    with disk.failing(1, errno.ENOSPC, lasts=True, counted=LEDGER_CHANGES):
        with pytest.raises(Refused):
            daemon.client().send_load(1, {b"k": b"v"})
        assert get(Visitor(tmp_path, "stranger"), daemon, "/healthz") == (503, "unhealthy\n")


@pytest.mark.release
@pytest.mark.parametrize("missing", [0, socket.IPPROTO_TCP])
def test_where_the_kernel_names_nobody_it_fails_at_once_with_the_ways_out(
    launch, tmp_path, missing
):
    wrapper = without_diag(tmp_path, missing)
    ipc = ["--listen", f"ipc://{tmp_path}/s"]
    for flags, mend in [([], "ipc:// endpoints and keys"), ([*ipc, *PAGE], "--listen-http")]:
        with pytest.raises(AssertionError, match=rf"tcp_diag.*{mend}.*--allow-group '\*'"):
            launch(*flags, wrapper=wrapper)
    for flags in [ipc, ["--allow-group", "*", *PAGE]]:
        assert launch(*flags, wrapper=wrapper).client().tables() == []
    launch(*keys_in(tmp_path), wrapper=wrapper)


def test_a_group_that_does_not_exist_is_an_error(tmp_path):
    command = [BIN / "yakjobd", "--data-dir", tmp_path, "--listen", f"ipc://{tmp_path}/s"]
    done = subprocess.run(
        [*command, "--allow-group", "no-such"], capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 1 and "there is no such group" in done.stderr


def test_the_data_and_its_backups_stay_private_whatever_the_group(launch, tmp_path):
    backups = tmp_path / "backups"
    for folder in (backups, tmp_path / "daemon0/data"):
        folder.mkdir(parents=True)
        folder.chmod(0o755)
    daemon = launch("--allow-group", os.getgid(), "--backup-dir", backups, umask=0)
    daemon.cli("put", 1, "k", "v")
    daemon.cli("backup", "monday")
    assert (backups / "monday/jobs.sqlite").exists()
    for path in [daemon.data, *daemon.data.rglob("*"), *backups.rglob("*")]:
        assert path.stat().st_mode & 0o077 == 0, path


@pytest.mark.release
def test_anybody_can_run_a_job_on_a_private_server(tmp_path):
    words = ["run", EXAMPLES / "wordcount.c", "--input", "-"]
    done = Visitor(tmp_path, "stranger").run(BIN / "yakjob", *words, input="to be to\n")
    assert done.stdout == "be\t1\nto\t2\n", done.stderr
