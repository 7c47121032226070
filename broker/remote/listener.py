"""The socket that faces the network: who may connect, and the log of who was turned away."""

import contextlib
import os
import threading
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import zmq
from msgspec import Struct
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from broker.errors import InputError
from broker.options import option_with
from broker.remote.door import Door, Guest
from broker.remote.wire import MAX_MESSAGE_BYTES
from broker.wire import Frame, encode

_CUT_OFF_BYTES = 8 * MAX_MESSAGE_BYTES  # of one message, beyond which its connection is cut
_LINES_OF_A_KIND = 50
_BAD_HANDSHAKES = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


class ServerKeys(Struct, frozen=True):
    public: str
    secret: str
    allowed: dict[str, list[str]]  # by role, the public keys that may claim it


class Caller(NamedTuple):
    identity: bytes  # of its own choosing
    connection: int
    key: str  # verified; "" without CURVE
    address: str


class Received(NamedTuple):
    first: bytes  # frame
    frames: int
    size: int  # of all its frames, in bytes


class Listener:
    def __init__(
        self, context: zmq.Context[zmq.Socket[bytes]], address: str, keys: ServerKeys | None
    ) -> None:
        self._known = {key for own in keys.allowed.values() for key in own} if keys else set()
        self.zap = context.socket(zmq.REP)
        self.zap.bind("inproc://zeromq.zap.01")
        self.socket = socket = context.socket(zmq.ROUTER)
        socket.router_mandatory, socket.maxmsgsize = 1, _CUT_OFF_BYTES
        socket.sndhwm = socket.rcvhwm = 32
        socket.heartbeat_ivl, socket.heartbeat_timeout, socket.handshake_ivl = 1000, 3000, 5000
        if keys:
            socket.curve_secretkey, socket.curve_server = keys.secret.encode(), True
        self.monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | _BAD_HANDSHAKES)
        try:
            self._door = Door(
                address, socket.bind_to_random_port("tcp://127.0.0.1"), _CUT_OFF_BYTES
            )
        except OSError as error:
            raise InputError(
                f"{option_with('listen', address)}: {os.strerror(error.errno or 0)}. "
                "Give another address."
            ) from None
        self.address = self._door.address
        self._guests: dict[int, Guest] = {}  # by connection
        self.log_path: Path | None = None
        self._counts, self._untold, self._lock = Counter[str](), Counter[str](), threading.Lock()

    def check_key(self) -> None:
        """Answers ZeroMQ's question on one handshake. CURVE alone would let in any key."""
        version, number, _, _, _, _, *key = self.zap.recv_multipart()
        public = z85.encode(key[0]) if key else b""
        is_known = public.decode() in self._known
        if not is_known:
            who = " or ".join(self._door.newcomers()) or "a connection"
            self.turn_away("key", f"{who} has a key that is not allowed: {public.decode()}")
        self.zap.send_multipart([version, number, b"200" if is_known else b"400", b"", public, b""])

    def closed(self) -> Iterator[int]:
        """The connections that have ended since the last call."""
        while self.monitor.poll(0):
            event = recv_monitor_message(self.monitor)
            if event["event"] == zmq.EVENT_DISCONNECTED:
                self._guests.pop(int(event["value"]), None)
                yield int(event["value"])
            else:
                self.turn_away(
                    "handshake", "a connection had no key, the wrong server key, or no ZeroMQ"
                )

    def receive(self) -> tuple[Caller, Received]:
        identity, first = self.socket.recv(), self.socket.recv(copy=False)
        frames, size = 1, len(first)
        while self.socket.rcvmore:
            frames, size = frames + 1, size + len(self.socket.recv())
        connection = int(first.get(zmq.SRCFD))
        if guest := self._door.guest_at(connection):
            guest.note_message()
            self._guests[connection] = guest
        address = known.address if (known := self._guests.get(connection)) else "a past connection"
        key = str(first.get("User-Id")) if self._known else ""
        return Caller(identity, connection, key, address), Received(first.bytes, frames, size)

    def close(self) -> None:
        """Call it after the context has been destroyed."""
        self._door.close()

    def send(self, caller: Caller, frame: Frame) -> bool:
        """False if it has gone, or does not read."""
        with contextlib.suppress(zmq.ZMQError):
            self.socket.send_multipart((caller.identity, encode(frame)), zmq.NOBLOCK)
            return True
        return False

    def turn_away(self, code: str, what: str) -> None:
        with self._lock:
            self._untold[code] += 1
        self.log(f"turned away ({code})", what)

    def turned_away(self) -> dict[str, int]:
        """Since the last call, from any thread."""
        with self._lock:
            counts, self._untold = dict(self._untold), Counter()
        return counts

    def log(self, kind: str, what: str) -> None:
        self._counts[kind] += 1
        if self.log_path and (count := self._counts[kind]) <= _LINES_OF_A_KIND:
            text = "".join(c if c.isprintable() else "?" for c in what[:400])
            text += "; no more of this kind are logged" * (count == _LINES_OF_A_KIND)
            with contextlib.suppress(OSError), self.log_path.open("a", encoding="utf-8") as file:
                file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {kind}: {text}\n")
