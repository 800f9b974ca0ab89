"""A TCP relay on loopback that loses a response on request."""

import contextlib
import socket
import threading

from addresses import address_of, own_host


class Relay:
    """
    `how` is "cut", to close the connection in place of the response, "silence", or "hold", to pass
    it on only once `release` is set. `swap` is bytes to change in responses, and as many others.
    """

    def __init__(self, endpoint, how=None, swap=(b"", b"")):
        self.server = address_of(endpoint)
        self.how = how
        self.swap = swap
        self.listener = socket.create_server((own_host(), 0))
        self.endpoint = "tcp://%s:%d" % self.listener.getsockname()
        self.wanted = None
        self.lost = 0
        self.release = threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        self.release.set()
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def lose_response(self, kind):
        assert self.wanted is None, "the last response was never lost"
        self.wanted = bytes([0x31, 1, kind])

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                far = socket.create_connection(self.server)
                for ends in [(near, far, False), (far, near, True)]:
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, target, carries_responses):
        is_losing = False
        with contextlib.suppress(OSError), source:
            while data := source.recv(1 << 20):
                if carries_responses and not is_losing and self.wanted and self.wanted in data:
                    self.wanted = None
                    self.lost += 1
                    is_losing = self.how != "hold" or not self.release.wait()
                    if self.how == "cut":
                        break
                if not is_losing:
                    target.sendall(data.replace(*self.swap) if carries_responses else data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
