"""
Each server of a test listens on a loopback address that no other has. The kernel gives out a port
again as soon as it is free, so on one address a client that outlives its server could reach the
next.
"""

import errno
import secrets
import socket

_claims = []


def _addresses():
    """A process claims a block by binding an abstract socket, which it holds until it ends."""
    while True:
        block = f"127.{1 + secrets.randbelow(254)}.{secrets.randbelow(256)}"
        claim = socket.socket(socket.AF_UNIX)
        _claims.append(claim)
        try:
            claim.bind(f"\0yakjob-tests-{block}")
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
        else:
            yield from (f"{block}.{last}" for last in range(1, 255))


_unused = _addresses()


def own_host():
    return next(_unused)


def on_host(host, flags):
    """Moves each flag that asks for any port of 127.0.0.1 to `host`."""
    words = [str(flag) for flag in flags]
    for port in "*0":
        words = [word.replace(f"127.0.0.1:{port}", f"{host}:{port}") for word in words]
    return words


def address_of(endpoint):
    host, port = endpoint.split("/")[2].rsplit(":", 1)
    return host.strip("[]"), int(port)
