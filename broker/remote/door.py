"""Passes connections on to ZeroMQ, and cuts one that sends too much without ending a message.

ZeroMQ limits each frame, but gathers any number of frames in memory before it shows a message.
With encryption, nobody but ZeroMQ can tell where one ends. So the bytes are counted on their way
in, and the count starts again whenever a whole message has come out.
"""

import contextlib
import socket
import threading
from dataclasses import dataclass

_MOST_CONNECTIONS = 200
_CHUNK_BYTES = 65_536
_LAST_WORDS_S = 0.5


@dataclass
class Guest:
    """One connection from outside."""

    address: str
    outer: socket.socket
    inner: socket.socket
    unread_bytes: int = 0
    has_spoken: bool = False

    def note_message(self) -> None:
        self.unread_bytes, self.has_spoken = 0, True

    def cut(self) -> None:
        for own in (self.outer, self.inner):
            with contextlib.suppress(OSError):
                own.shutdown(socket.SHUT_RDWR)


class Door:
    """Listens at once, at "tcp://HOST:PORT". ZeroMQ listens on loopback, at `inner_port`."""

    def __init__(self, address: str, inner_port: int, most_bytes: int) -> None:
        host, _, port = address.removeprefix("tcp://").rpartition(":")
        family = socket.AF_INET6 if "[" in host else socket.AF_INET
        self._server = socket.create_server(
            (host.strip("[]"), 0 if port == "*" else int(port)),
            family=family,
            dualstack_ipv6=host == "[::]",
        )
        self._server.settimeout(0.05)
        self.address = f"tcp://{host}:{self._server.getsockname()[1]}"
        self._inner_port, self._most_bytes = inner_port, most_bytes
        self._guests: dict[int, Guest] = {}  # by the port from which each reaches ZeroMQ
        self._senders: list[threading.Thread] = []
        self._is_closed = False
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def guest_at(self, descriptor: int) -> Guest | None:
        """Return whose connection one of ZeroMQ's sockets is. None if it did not come this way."""
        with (
            contextlib.suppress(OSError, IndexError),  # it may have been closed since
            socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as own,
        ):
            return self._guests.get(own.getpeername()[1])
        return None

    def newcomers(self) -> list[str]:
        """The addresses of those who have yet to send a message."""
        return sorted({g.address for g in list(self._guests.values()) if not g.has_spoken})

    def _accept(self) -> None:
        while not self._is_closed:
            with contextlib.suppress(OSError):
                outer, (address, *_) = self._server.accept()
                with contextlib.ExitStack() as unused:
                    unused.enter_context(outer)
                    if len(self._guests) < _MOST_CONNECTIONS:
                        self._admit(outer, address, unused.enter_context(socket.socket()))
                        unused.pop_all()

    def _admit(self, outer: socket.socket, address: str, inner: socket.socket) -> None:
        inner.connect(("127.0.0.1", self._inner_port))
        for own in (outer, inner):
            own.settimeout(None)
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port = inner.getsockname()[1]
        self._guests[port] = Guest(address, outer, inner)
        sender = threading.Thread(target=self._pass_out, args=(port,), daemon=True)
        self._senders = [*filter(threading.Thread.is_alive, self._senders), sender]
        sender.start()

    def _pass_in(self, guest: Guest) -> None:
        with contextlib.suppress(OSError):
            while data := guest.outer.recv(_CHUNK_BYTES):
                guest.unread_bytes += len(data)
                if guest.unread_bytes > self._most_bytes:
                    break
                guest.inner.sendall(data)
        guest.cut()

    def _pass_out(self, port: int) -> None:
        guest = self._guests[port]
        receiver = threading.Thread(target=self._pass_in, args=(guest,), daemon=True)
        with guest.outer, guest.inner:
            receiver.start()
            with contextlib.suppress(OSError):
                while data := guest.inner.recv(_CHUNK_BYTES):
                    guest.outer.sendall(data)
            guest.cut()
            receiver.join()
            del self._guests[port]

    def close(self) -> None:
        """Call it after ZeroMQ has closed, so that its last messages go out."""
        self._is_closed = True
        self._thread.join()
        self._server.close()
        for sender in self._senders:
            sender.join(_LAST_WORDS_S / len(self._senders))
        for guest in list(self._guests.values()):
            guest.cut()
