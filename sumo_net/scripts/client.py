"""The socket on which a TraCI client reaches the run. Nothing here waits past its deadline."""

import contextlib
import select
import socket
import time
from collections.abc import Callable

from sumo_net.scripts.commands import HEAD_BYTES, NotTraci, message, message_length
from sumo_net.scripts.waiting import read_soon

_LOOK_EVERY_S = 0.01
_MOST_CALLERS = 50
_CHUNK_BYTES = 65_536


class ClientGone(Exception):
    """The client's connection has closed."""


class Client:
    """One TraCI client. `received` is what has been read from its socket so far."""

    def __init__(self, connection: socket.socket, received: bytes) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(_LOOK_EVERY_S)
        self._socket, self._received, self._unsent = connection, bytearray(received), b""

    def send(self, content: bytes) -> None:
        """Begin to send a message. `receive` sends whatever the client does not take at once."""
        self._unsent += message(content)
        with contextlib.suppress(OSError):  # which `receive` then meets too
            self._send_more()

    def _send_more(self) -> None:
        self._unsent = self._unsent[self._socket.send(self._unsent) :]

    def receive(self, deadline: float) -> bytes | None:
        """Return the next message's content, or None at `deadline` on the monotonic clock."""
        received = self._received
        while time.monotonic() < deadline:
            try:
                if self._unsent:
                    self._send_more()
                    continue
                if len(received) >= HEAD_BYTES and len(received) >= (n := message_length(received)):
                    content = bytes(received[HEAD_BYTES:n])
                    del received[:n]
                    return content
                if not (data := read_soon(self._socket)):
                    raise ClientGone
            except TimeoutError:
                continue
            except OSError:
                raise ClientGone from None
            if not received and len(data) > HEAD_BYTES and message_length(data) == len(data):
                return data[HEAD_BYTES:]
            received += data
        return None

    def close(self) -> None:
        self._socket.close()


def first_client(server: socket.socket, look: Callable[[], None]) -> Client:
    """Wait for the first caller that speaks TraCI, and turn the others away.

    A caller that only tries the port is not taken for the client. `look` is called now and then,
    and raises to stop the wait.
    """
    callers: dict[socket.socket, bytes] = {}
    try:
        while True:
            ready, _, _ = select.select([server, *callers], [], [], 5 * _LOOK_EVERY_S)
            for own in ready:
                if own is server:
                    with contextlib.suppress(OSError):
                        callers[server.accept()[0]] = b""
                elif _has_begun(own, callers):
                    return Client(own, callers.pop(own))
            while len(callers) > _MOST_CALLERS:
                del callers[oldest := next(iter(callers))]
                oldest.close()
            if not ready:
                look()
    finally:
        for caller in callers:
            caller.close()


def _has_begun(caller: socket.socket, callers: dict[socket.socket, bytes]) -> bool:
    """Read from a caller, and tell whether it has begun a message. One that cannot is dropped."""
    with contextlib.suppress(OSError, NotTraci):
        if data := caller.recv(_CHUNK_BYTES):
            callers[caller] += data
            return len(callers[caller]) >= HEAD_BYTES and bool(message_length(callers[caller]))
    del callers[caller]
    caller.close()
    return False
