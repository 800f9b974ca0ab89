"""Starts real gateways, and talks to them in raw bytes."""

import os
import re
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

from addresses import on_host, own_host
from harness import BIN, PATIENCE, Server, until

ANY_PORT = "127.0.0.1:0"


class Peer:
    """One TCP connection."""

    def __init__(self, address):
        self.socket = socket.create_connection(address, PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def close(self):
        self.input.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def read(self, count):
        data = self.input.read(count)
        if len(data) < count:
            raise EOFError(data[:100])
        return data

    def expect(self, request, reply):
        """Both are hexadecimal."""
        self.send(bytes.fromhex(request))
        wanted = bytes.fromhex(reply)
        assert self.read(len(wanted)).hex() == wanted.hex(), request

    def is_closed(self):
        """Waits for the next byte or the end."""
        try:
            return self.input.read(1) == b""
        except ConnectionResetError:
            return True


class Gateway(Server):
    def __init__(self, log_path, endpoint, *flags, env=(), wrapper=()):
        """`wrapper` is a command that ends by executing the gateway."""
        self.log_path = log_path
        flags = on_host(own_host(), flags)
        self.command = [*wrapper, BIN / "yakjob-gateway", "--server", endpoint, *flags]
        self.env = {**os.environ, "GLIBC_TUNABLES": "", **dict(env)}
        self.peers = []
        self.process = None
        self.start()

    def start(self):
        with open(self.log_path, "wb") as log:
            self.process = subprocess.Popen(self.command, stderr=log, env=self.env)
        until(lambda: "is ready" in self.log() or self.process.poll() is not None, "start-up")
        assert "is ready" in self.log(), self.log()
        found = re.findall(r"(\S+) listening on \[?([^\s\]]+)\]?:(\d+)", self.log())
        self.addresses = {name: (host, int(port)) for name, host, port in found}

    def memory_mb(self, field="VmRSS"):
        with open(f"/proc/{self.process.pid}/status") as status:
            return int(re.search(field + r":\s*(\d+)", status.read())[1]) >> 10

    def connect(self, protocol, kind=Peer):
        peer = kind(self.addresses[protocol])
        self.peers.append(peer)
        return peer

    def close_clients(self):
        while self.peers:
            self.peers.pop().close()


def refusal(*flags):
    """The exit status and the message of a gateway that must not start."""
    done = subprocess.run(
        [BIN / "yakjob-gateway", *map(str, flags)], capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode != 0 and done.stdout == ""
    return done.returncode, done.stderr


def at_once(work, arguments):
    """Calls `work` with each argument on a thread of its own, and gives the results."""
    with ThreadPoolExecutor(len(arguments)) as threads:
        return list(threads.map(work, arguments))
