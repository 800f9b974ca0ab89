"""Runs clients as coroutines in one thread, each with a connection of its own.

All have requests in flight at once. Threads would spend their time passing the GIL around.
"""

import math
import time
import types

import zmq

from harness import PATIENCE


@types.coroutine
def readable(socket):
    yield socket, time.monotonic() + PATIENCE


@types.coroutine
def sleep(seconds=math.inf):
    yield None, time.monotonic() + seconds


class Network:
    def __init__(self, daemon):
        self.daemon = daemon
        self.waits = {}  # For each coroutine, its socket or None, and a deadline.
        self.halted = False  # The daemon has been told to stop, or killed. Nothing more is sent.

    def connect(self):
        # A request to a daemon that was killed must not reach the next, so never reconnect.
        # With -1, libzmq aborts if the peer goes while a message is half read.
        return self.daemon.client(reconnect_ivl=3600_000).socket

    def resume(self, coroutine):
        try:
            self.waits[coroutine] = coroutine.send(None)
        except StopIteration:
            self.waits.pop(coroutine, None)

    def turn(self):
        """Resumes the coroutines that can go on. Says whether any had a message."""
        sockets = [(socket, zmq.POLLIN) for socket, _ in self.waits.values() if socket is not None]
        soonest = min((deadline for _, deadline in self.waits.values()), default=math.inf)
        pause = min(max(soonest - time.monotonic(), 0), 0.02)
        if sockets:
            ready = dict(zmq.zmq_poll(sockets, math.ceil(pause * 1000)))
        else:
            ready = {}
            time.sleep(pause)
        now = time.monotonic()
        for coroutine, (socket, deadline) in list(self.waits.items()):
            if socket in ready or (socket is None and deadline <= now):
                self.resume(coroutine)
            elif deadline <= now:
                coroutine.throw(TimeoutError("the daemon does not answer"))
        return bool(ready)

    def run(self, seconds=math.inf):
        """Until the time is up, or all coroutines have returned."""
        deadline = time.monotonic() + seconds
        while self.waits and time.monotonic() < deadline:
            if not self.turn():
                assert self.daemon.process.poll() is None, f"it died:\n{self.daemon.log()[-9000:]}"

    def halt(self, signal_number):
        """Takes the responses that still come, and leaves the other requests unanswered."""
        self.halted = True
        self.daemon.process.send_signal(signal_number)
        deadline = time.monotonic() + PATIENCE
        while self.turn() or self.daemon.process.poll() is None:
            assert time.monotonic() < deadline, "the daemon does not stop"

    def close(self):
        for coroutine in self.waits:
            coroutine.close()
        self.daemon.close_clients()
