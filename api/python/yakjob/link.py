"""One connection to a server: it knows when the other end is absent, refuses, or goes away."""

import collections
import dataclasses
import itertools
import os
import re
import time
from collections.abc import Sequence
from pathlib import Path

import zmq

from . import refusals
from .errors import Error, Refused, Uncertain, Unreachable
from .wire import Frame, Request, u64

OLDEST_SERVER = (0, 2, 0)
ATTEMPTS = 3
HANDSHAKE_SECONDS = 5.0
# How long to go on trying when nobody listens: at first, and when a server has gone away.
FIRST_REFUSAL_SECONDS, LATER_REFUSAL_SECONDS = 0.3, 5.0
EVENTS = (
    zmq.EVENT_CONNECTED
    | zmq.EVENT_CONNECT_RETRIED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)

_monitor_numbers = itertools.count()
REFUSALS: dict[str, type[Refused]] = {
    kind.code: kind for kind in (getattr(refusals, name) for name in refusals.__all__)
}


@dataclasses.dataclass(frozen=True)
class Settings:
    endpoint: str
    key_file: str | None
    server_key: str | None
    timeout: float


@dataclasses.dataclass(frozen=True)
class Response:
    header: bytes
    # Views of what libzmq received.
    frames: list[memoryview]

    @property
    def status(self) -> int:
        return 0 if self.header[2] == Request.SERVER_INFO else self.header[3]

    def refusal(self) -> Refused:
        if not self.frames:
            return Refused(f"the server answered with status {self.status:#04x}")
        message, _, code = bytes(self.frames[-1]).decode(errors="backslashreplace").partition("\0")
        return REFUSALS.get(code.rstrip("\0"), Refused)(message)

    def checked(self) -> list[bytes]:
        if self.status != 0:
            raise self.refusal()
        return [bytes(frame) for frame in self.frames]


def _read_key(source: str, is_secret: bool) -> bytes:
    """A public key may be given as it is; otherwise `source` is a file."""
    if not is_secret and len(source) == 40 and not os.path.exists(source):
        return source.encode()
    if is_secret and os.stat(source).st_mode & 0o007:
        raise Error(f"anyone can read {source}; if it is a secret key, chmod it to 600")
    key = Path(source).read_text(encoding="utf-8-sig", errors="replace").strip()
    if len(key) != 40 or not key.isascii():
        raise Error(f"{source} does not hold a key; make one with `yakjob keygen`")
    return key.encode()


def _is_closed_to_us(endpoint: str) -> bool:
    if not endpoint.startswith("ipc://"):
        return False
    path = endpoint.removeprefix("ipc://")
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, PermissionError)
    return not os.access(path, os.W_OK, effective_ids=True)


def _not_admitted(endpoint: str) -> Refused:
    return refusals.Denied(
        f"the server at {endpoint} does not admit this user (uid {os.geteuid()}); run as the "
        "server's user, or join the group in its --allow-group, which for the packaged service is "
        "yakjob"
    )


class Link:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._sockets: tuple[zmq.Socket[bytes], zmq.Socket[bytes]] | None = None
        self._pid = 0
        self._was_connected = False
        self._ids = itertools.count(1)
        self._server_info = ""

    def __del__(self) -> None:
        self.close()

    @property
    def is_open(self) -> bool:
        return self._sockets is not None and self._pid == os.getpid()

    def close(self) -> None:
        """Drops what has not been sent. The link connects again when it is next used."""
        if self._sockets is not None and self.is_open and not self._sockets[0].closed:
            self._sockets[0].monitor(None, 0)
            for socket in self._sockets:
                socket.close(linger=0)
        self._sockets = None

    def _open(self) -> "zmq.Socket[bytes]":
        settings = self.settings
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        socket, monitor = self._sockets = context.socket(zmq.DEALER), context.socket(zmq.PAIR)
        self._pid = os.getpid()
        address = f"inproc://yakjob-monitor-{next(_monitor_numbers)}"
        socket.monitor(address, EVENTS)
        # libzmq's own thread would wait on a monitor that is full.
        monitor.set(zmq.RCVHWM, 0)
        monitor.connect(address)
        for option, number in [
            (zmq.RECONNECT_IVL, 50),
            (zmq.IPV6, "[" in settings.endpoint),
            (zmq.TCP_KEEPALIVE, 1),
            (zmq.TCP_KEEPALIVE_IDLE, 30),
            (zmq.TCP_KEEPALIVE_INTVL, 5),
        ]:
            socket.set(option, number)
        if settings.key_file and settings.server_key:
            secret = _read_key(settings.key_file, True)
            socket.set(zmq.CURVE_SECRETKEY, secret)
            socket.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(secret))
            socket.set(zmq.CURVE_SERVERKEY, _read_key(settings.server_key, False))
        elif settings.key_file or settings.server_key:
            raise Error("a client needs both its own key and the server's public key")
        try:
            socket.connect(settings.endpoint)
        except zmq.ZMQError as error:
            raise Error(f"cannot connect to {settings.endpoint}: {error}") from error
        return monitor

    def _await_handshake(self, monitor: "zmq.Socket[bytes]") -> None:
        endpoint = self.settings.endpoint
        patience = LATER_REFUSAL_SECONDS if self._was_connected else FIRST_REFUSAL_SECONDS
        start = time.monotonic()
        reached = False
        while time.monotonic() - start < HANDSHAKE_SECONDS:
            event = (
                int.from_bytes(monitor.recv_multipart()[0][:2], "little") if monitor.poll(50) else 0
            )
            reached |= event == zmq.EVENT_CONNECTED
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                return
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH and not self.settings.key_file:
                raise _not_admitted(endpoint)
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise refusals.Denied(f"the server at {endpoint} does not accept this client's key")
            if event not in (0, zmq.EVENT_CONNECTED) and time.monotonic() - start >= patience:
                break
        if reached:
            raise Unreachable(
                f"the handshake with {endpoint} failed; is it a yakjobd, and do "
                "this client's keys match the server's?"
            )
        if _is_closed_to_us(endpoint):
            raise _not_admitted(endpoint)
        raise Unreachable(f"no server answers at {endpoint}; start yakjobd, or set YAKJOB_SERVER")

    def _greet(self) -> None:
        """An older server would take some requests in another sense, so it is sent none."""
        request = self.request(Request.SERVER_INFO, [])
        self.send(request)
        try:
            info = self.answer_to(request, self.settings.timeout).checked()[0]
        except Uncertain as error:
            raise Unreachable(str(error)) from None
        self._server_info = info.rstrip(b"\0").decode(errors="backslashreplace")
        version = re.match(r"yakjob (\d+)\.(\d+)\.(\d+)", self._server_info)
        if version is None or tuple(map(int, version.groups())) < OLDEST_SERVER:
            raise Error(
                f"the server at {self.settings.endpoint} is {self._server_info}, and this package "
                f"needs yakjob {'.'.join(map(str, OLDEST_SERVER))} or later; upgrade the server"
            )

    def connect(self) -> None:
        """Connects, unless there is a connection that has not been lost."""
        if self._sockets is not None and self.is_open and not self._sockets[1].poll(0):
            return
        self.close()
        try:
            self._await_handshake(self._open())
            self._greet()
        except BaseException:
            self.close()
            self._was_connected = False
            raise
        self._was_connected = True

    def request(self, kind: Request, frames: Sequence[Frame], flags: bytes = b"") -> list[Frame]:
        """The frames of a request, with a new ID."""
        return [bytes([0x31, 1, kind]) + flags + u64(next(self._ids)), *frames]

    def send(self, request: list[Frame]) -> None:
        assert self._sockets is not None
        try:
            self._sockets[0].send_multipart(request, copy=False)
        except BaseException:
            # Half a message would swallow the next one.
            self.close()
            raise

    def _ready(self, timeout: float | None) -> "list[zmq.Socket[bytes]]":
        assert self._sockets is not None
        items = [(socket, zmq.POLLIN) for socket in self._sockets]
        ready = dict(zmq.zmq_poll(items, -1 if timeout is None else int(timeout * 1000)))
        return [socket for socket in self._sockets if socket in ready]

    def has_news(self, timeout: float) -> bool:
        return bool(self._ready(timeout))

    def receive(self, timeout: float | None) -> Response:
        assert self._sockets is not None
        try:
            ready = self._ready(timeout)
            if self._sockets[0] not in ready:
                how = (
                    "closed the connection before it answered"
                    if ready
                    else "did not answer in time"
                )
                raise Uncertain(f"the server at {self.settings.endpoint} {how}")
            # recv_multipart asks the socket after each frame, which takes longer than the frame.
            header = frame = self._sockets[0].recv(copy=False)
            frames = []
            while frame.more:
                frames.append(frame := self._sockets[0].recv(copy=False))
        except BaseException:
            self.close()
            raise
        return Response(header.bytes, [frame.buffer for frame in frames])

    def answer_to(self, request: list[Frame], timeout: float | None) -> Response:
        while not (response := self.receive(timeout)).header.endswith(request[0][-8:]):
            pass
        return response

    def call(
        self,
        kind: Request,
        frames: Sequence[Frame] = (),
        flags: bytes = b"",
        *,
        repeatable: bool = False,
        extra_time: float | None = 0,
    ) -> list[bytes]:
        """Sends a request, again only if it is `repeatable`. With None it never times out."""
        timeout = None if extra_time is None else self.settings.timeout + extra_time
        return self._exchange(self.request(kind, frames, flags), repeatable, timeout).checked()

    def server_info(self) -> str:
        """As the server gave it when this connection was made."""
        self.connect()
        return self._server_info

    def _exchange(self, request: list[Frame], repeatable: bool, timeout: float | None) -> Response:
        """Gives the response, whatever its status."""
        lost: Uncertain | None = None
        for _ in range(ATTEMPTS if repeatable else 1):
            try:
                self.connect()
                self.send(request)
                return self.answer_to(request, timeout)
            except Uncertain as error:
                lost = error
            except Unreachable:
                if lost is None:
                    raise
                break
        raise Uncertain(f"{lost}; the request may or may not have been carried out")


class Pipeline:
    """Numbered requests of one job, several in flight, all sent again if the connection is lost."""

    def __init__(self, settings: Settings) -> None:
        self.link = Link(settings)
        self.waiting: collections.deque[list[Frame]] = collections.deque()
        self._pid = os.getpid()

    @property
    def is_inherited(self) -> bool:
        """Whether this process is a fork of the one whose job it is."""
        return self._pid != os.getpid()

    def add(self, kind: Request, frames: Sequence[Frame]) -> None:
        self._check_owner()
        self.waiting.append(self.link.request(kind, frames))
        if self.link.is_open:
            self.link.send(self.waiting[-1])

    def _check_owner(self) -> None:
        if self.is_inherited:
            raise Error("this pull or load belongs to another process; start one in this")

    def take(self) -> Response:
        """The response to the oldest request."""
        self._check_owner()
        for attempts_left in reversed(range(ATTEMPTS)):
            if not self.link.is_open:
                self.link.connect()
                for request in self.waiting:
                    self.link.send(request)
            try:
                response = self.link.answer_to(self.waiting[0], self.link.settings.timeout)
                break
            except Uncertain:
                if not attempts_left:
                    raise
        self.waiting.popleft()
        return response
