"""The connections of a run that shares SUMO with a script: one from the script, and two to SUMO.

One of those two is Quayline's own, and the other carries the script's commands. SUMO keeps a clock
for each client. In any step it serves those that are due, ours first, and goes on once each has
asked for a later time.
"""

import contextlib
import os
import select
import socket
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from traci.connection import Connection
from traci.exceptions import FatalTraCIError
from traci.storage import Storage

from sumo_net.scripts import commands
from sumo_net.scripts.commands import HEAD_BYTES, NotTraci, message, message_length

ADDRESS_FILE = "traci.address"
_AWAKE_S = 0.0005
_CHUNK_BYTES = 65_536


def read_soon(own: socket.socket) -> bytes:
    """Receive from a socket whose answer usually comes within microseconds.

    A command passes through three processes, and waking one that sleeps can take longer than the
    command itself. So this stays awake for a moment, and gives way to any other process meanwhile.
    On Windows, which lacks the calls for that, it simply sleeps.
    """
    if hasattr(select, "poll"):
        poller, until = select.poll(), time.monotonic() + _AWAKE_S
        poller.register(own, select.POLLIN)
        while not poller.poll(0) and time.monotonic() < until:
            os.sched_yield()
    return own.recv(_CHUNK_BYTES)


_LOOK_EVERY_S = 0.01
_MOST_CALLERS = 50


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


def listen_at(address: str) -> socket.socket:
    """Listen at "tcp://HOST:PORT", where the port may be "*" for any free one."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    family = socket.AF_INET6 if "[" in host else socket.AF_INET
    return socket.create_server((host.strip("[]"), 0 if port == "*" else int(port)), family=family)


def awaited_client(server: socket.socket, folder: Path) -> Client:
    """Wait for a client that a person starts. Meanwhile its port is in the `ADDRESS_FILE`."""
    (told := folder / ADDRESS_FILE).write_text(f"{server.getsockname()[1]}\n")
    try:
        return first_client(server, lambda: None)
    finally:
        told.unlink()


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


_LONG_CHUNK_BYTES = 2**20
_PAST_S = -1.0  # a step to this time is answered at once; zero would ask for one step


class RawConnection(Connection):  # type: ignore[misc]
    """A connection on which commands can be sent as bytes too."""

    _socket: socket.socket | None

    def send(self, content: bytes) -> None:
        if self._socket is None:
            raise FatalTraCIError("Connection already closed.")
        self._socket.sendall(commands.message(content))

    def receive(self) -> bytes:
        """Return the next message's content. SUMO sends only one for each that it gets."""
        assert self._socket
        data = read_soon(self._socket)
        while len(data) < HEAD_BYTES or len(data) < int.from_bytes(data[:HEAD_BYTES]):
            if not (more := self._socket.recv(_LONG_CHUNK_BYTES)):
                raise FatalTraCIError("Connection closed by SUMO.")
            data += more
        return data[HEAD_BYTES:]

    def ask(self, content: bytes) -> bytes:
        self.send(content)
        return self.receive()

    def limit_waiting(self, seconds: float) -> None:
        """Raise `TimeoutError` from now on if SUMO takes longer than this to answer."""
        assert self._socket
        self._socket.settimeout(seconds)

    def drop(self) -> None:
        """Close the socket without telling SUMO."""
        if self._socket:
            self._socket.close()
        self._socket = None


class PollingConnection(RawConnection):
    """Gives the results of subscriptions without making any, by asking for them all at once.

    SUMO has one list of subscriptions for all its clients. It would work ours out in each of the
    script's steps and send them to the script, which could also replace them with its own.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._polled: list[bytes] = []

    def _subscribe(
        self, kind: int, begin: float, end: float, name: str, variables: Sequence[int], _: object
    ) -> None:
        getter = kind - commands.GET_BELOW_SUBSCRIBE
        gets = [commands.about(getter, variable, name) for variable in variables]
        self._polled += gets
        self._read(gets)

    def poll(self) -> None:
        """Bring the results up to date. Call it after each step."""
        self._read(self._polled)

    def _read(self, gets: Sequence[bytes]) -> None:
        answers = Storage(self.ask(b"".join(gets)))
        for _ in gets:
            answers.readLength()
            kind, _ = answers.read("!BB")
            if error := answers.readString():
                raise FatalTraCIError(error)
            answers.readLength()
            _, variable = answers.read("!BB")
            self._subscriptionMapping[kind].add(answers.readString(), variable, answers)


class ScriptSlot:
    """The script's place in SUMO, which the relay holds whether or not the script is there.

    Attributes:
        time_ms: When SUMO serves it next, which is now unless a step is under way.
    """

    def __init__(self, traci: RawConnection, begin_s: int, step_s: float) -> None:
        self.traci, self.time_ms, self.step_ms = traci, 1000 * begin_s, round(1000 * step_s)
        self._is_stepping = False
        self._answer: bytes | None = None

    def step_to(self, time_ms: int) -> None:
        """Ask for the first step that ends at or after this time. One that has passed is answered
        at once."""
        steps = max(0, -(-(time_ms - self.time_ms) // self.step_ms))
        self.time_ms += steps * self.step_ms
        self.traci.send(commands.step(self.time_ms / 1000 if steps else _PAST_S))
        self._is_stepping = True

    def take_answer(self) -> None:
        """Wait for the end of the step that is under way, if one is, and keep SUMO's answer."""
        if self._is_stepping:
            self._is_stepping, self._answer = False, self.traci.receive()

    def arrive(self) -> bytes | None:
        """Return SUMO's answer to the last step, unless it has been returned before."""
        self.take_answer()
        answer, self._answer = self._answer, None
        return answer
