"""The gateway has no login, so it admits the same local users as a daemon without keys."""

import os
import signal
import socket

import pytest

from gateway_harness import ANY_PORT, refusal
from harness import until
from nmdb import SET, request
from users import GROUP, Visitor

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
    gateway.process.send_signal(signal.SIGSTOP)
    try:
        os.waitpid(gateway.process.pid, os.WUNTRACED)
        with visitor.connect(gateway.addresses["nmdb"], kind) as peer:
            peer.sendall(WRITE if kind == socket.SOCK_STREAM else WRITE[4:])
    finally:
        gateway.process.send_signal(signal.SIGCONT)
    until(lambda: "the socket is closed" in gateway.log())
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


def test_a_group_that_does_not_exist_is_an_error():
    status, said = refusal("--nmdb", ANY_PORT, "--allow-group", "no-such")
    assert status == 2 and "there is no such group" in said
