"""The gateway has no login, so it admits the same local users as a daemon without keys."""

import contextlib
import os
import signal
import socket
from pathlib import Path

import pytest

from gateway_harness import ANY_PORT, refusal
from harness import until
from nmdb import SET, request
from users import GROUP, IS_ROOT, Visitor, without_diag

WRITE = request(SET, b"k", b"v")
DONE, FAILED = "00000001 00000803", "00000001 00000800 00000106"


@pytest.fixture
def visit(daemon, open_gateway, tmp_path):
    def start(name, *flags, address=ANY_PORT):
        visitor = Visitor(tmp_path, name)
        flags = ["--nmdb", address, "--allow-group", GROUP, *flags]
        return visitor, open_gateway(daemon, *flags, wrapper=visitor.server)

    return start


@pytest.fixture
def daemon(launch, tmp_path):
    """It runs as the gateway's user."""
    return launch(wrapper=Visitor(tmp_path, "owner").server)


@contextlib.contextmanager
def stopped(gateway):
    gateway.process.send_signal(signal.SIGSTOP)
    try:
        os.waitpid(gateway.process.pid, os.WUNTRACED)
        yield
    finally:
        gateway.process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("address", [ANY_PORT, "[::1]:0"])
@pytest.mark.parametrize("name", ["member", "stranger"])
def test_tcp_and_udp_have_the_rule(visit, client, name, address):
    visitor, gateway = visit(name, address=address)
    is_member = name == "member"
    with visitor.connect(gateway.addresses["nmdb"]) as peer:
        peer.sendall(WRITE)
        peer.shutdown(socket.SHUT_WR)
        assert peer.makefile("rb").read() == bytes.fromhex("0000000c" + DONE if is_member else "")
    with visitor.connect(gateway.addresses["nmdb"], socket.SOCK_DGRAM) as connected:
        with visitor.socket(connected.family, socket.SOCK_DGRAM) as loose:
            for sender in (connected, loose):
                sender.sendto(WRITE[4:], gateway.addresses["nmdb"])
                assert sender.recv(100) == bytes.fromhex(DONE if is_member else FAILED)
    assert len(client.tables()) == is_member
    assert is_member != (f"the user stranger is not in the group {GROUP}" in gateway.log())


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM])
def test_a_socket_that_is_closed_already_does_not_pass_for_roots(visit, client, kind):
    visitor, gateway = visit("stranger")
    with stopped(gateway), visitor.connect(gateway.addresses["nmdb"], kind) as peer:
        peer.sendall(WRITE if kind == socket.SOCK_STREAM else WRITE[4:])
    until(lambda: "refused a client" in gateway.log())
    gateway.stop()
    assert client.tables() == []


@pytest.mark.parametrize("name", ["member", "stranger"])
def test_a_closed_connection_counts_as_its_users_while_the_kernel_names_that(visit, client, name):
    visitor, gateway = visit(name)
    with stopped(gateway):
        with visitor.connect(gateway.addresses["nmdb"]) as peer:
            port = peer.getsockname()[1]
            # What the gateway has no room for holds the FIN back.
            peer.setblocking(False)
            peer.send(WRITE * 200_000)
        rows = map(str.split, Path("/proc/net/tcp").read_text().splitlines())
        ends = (f":{port:04X}", f":{gateway.addresses['nmdb'][1]:04X}")
        shown = {row[7] for row in rows if (row[1][8:], row[2][8:]) == ends}
    is_whole = IS_ROOT and "4294967295" in Path("/proc/self/uid_map").read_text()
    if name == "member" and is_whole and str(visitor.uid) in shown:
        until(lambda: client.tables() and client.count(client.find("nmdb")) == 1)
    else:
        until(lambda: "refused a client" in gateway.log())
        gateway.stop()
        assert client.tables() == []


def test_a_udp_socket_like_a_servers_vouches_for_nobody(visit, client):
    visitor, gateway = visit("member")
    with visitor.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.bind(("127.0.0.1", 0))
        sender.sendto(WRITE[4:], gateway.addresses["nmdb"])
        assert sender.recv(100) == bytes.fromhex(FAILED)
    assert "must also be connected" in gateway.log() and client.tables() == []


def test_udp_can_be_turned_off(visit):
    visitor, gateway = visit("member", "--no-udp")
    with visitor.connect(gateway.addresses["nmdb"], socket.SOCK_DGRAM) as sender:
        sender.send(WRITE[4:])
        with pytest.raises(ConnectionRefusedError):
            sender.recv(100)


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM])
def test_with_everyone_admitted_a_client_may_send_and_close(daemon, open_gateway, client, kind):
    gateway = open_gateway(daemon, "--nmdb", ANY_PORT, "--allow-group", "*")
    with stopped(gateway), socket.socket(type=kind) as peer:
        peer.connect(gateway.addresses["nmdb"])
        peer.sendall(WRITE if kind == socket.SOCK_STREAM else WRITE[4:])
    until(lambda: client.tables() and client.count(client.find("nmdb")) == 1)


@pytest.mark.release
@pytest.mark.parametrize(
    "missing, way_out",
    [(0, "--allow-group=*"), (socket.IPPROTO_UDP, "--no-udp")],
)
def test_where_the_kernel_names_nobody_it_fails_at_once_with_the_way_out(
    launch, open_gateway, tmp_path, missing, way_out
):
    daemon, wrapper = launch("--listen", f"ipc://{tmp_path}/s"), without_diag(tmp_path, missing)
    with pytest.raises(AssertionError, match="_diag.*" + way_out.split("=")[0]):
        open_gateway(daemon, "--nmdb", ANY_PORT, wrapper=wrapper)
    gateway = open_gateway(daemon, "--nmdb", ANY_PORT, way_out, wrapper=wrapper)
    gateway.connect("nmdb").expect(WRITE.hex(), "0000000c" + DONE)


def test_a_group_that_does_not_exist_is_an_error():
    status, said = refusal("--nmdb", ANY_PORT, "--allow-group", "no-such")
    assert status == 2 and "there is no such group" in said
