"""The sockets that traci gets in a script's process, in place of plain ones."""

import atexit
import contextlib
import os
import socket
import subprocess
import sys
import time
import weakref
from pathlib import Path
from typing import Any, ClassVar

from sumo_net.scripts.commands import HEAD_BYTES, message
from sumo_net.scripts.line import Briefing
from sumo_net.scripts.starts import Start
from sumo_net.scripts.tap import Tap

_CHUNK_BYTES = 2**16
_THIS_MACHINE = ("localhost", "127.0.0.1", "")
_PATIENCE_S = 2  # for a SUMO that was started in a way that we cannot see
_TRY_EVERY_S = 0.02
_LIBSUMO_NOTE = (
    "libsumo's calls reach SUMO through TraCI's socket, so each takes longer than in libsumo."
)


class RelayedSocket(socket.socket):
    """Leads to the relay of a SUMO that Quayline has started, whatever address it is given."""

    briefing: ClassVar[Briefing]
    _has_joined: ClassVar[bool] = False

    def connect(self, address: Any) -> None:
        if RelayedSocket._has_joined:
            raise sys.modules["traci.exceptions"].FatalTraCIError(
                "A run on a corridor has one simulation, so a script can start SUMO only once. For "
                "episodes, give quayline run the script's own .sumocfg."
            )
        super().connect(("127.0.0.1", self.briefing.relay_port))
        RelayedSocket._has_joined = True


class TappedSocket(socket.socket):
    """Leads to the script's own SUMO through a tap. A message is answered as soon as it is sent."""

    briefing: ClassVar[Briefing]
    _open: ClassVar["weakref.WeakSet[TappedSocket]"] = weakref.WeakSet()
    _tap: Tap | None = None
    _sumo: "subprocess.Popen[bytes] | None" = None  # if the script started none itself
    _unsent = _unread = b""
    _read_bytes = 0

    def connect(self, address: Any) -> None:
        host, port = address
        folder = self.briefing.folder
        if host in _THIS_MACHINE and not Start.find(folder, port):
            self._connect_or_start(address)
        else:
            super().connect(address)
        start = Start.take(folder, port) or Start(str(Path.cwd()))
        if "libsumo" in sys.modules:
            start.notes.append(_LIBSUMO_NOTE)
        self._tap, self._pid = Tap(self._exchange, self.briefing, start), os.getpid()
        self._open.add(self)

    def _connect_or_start(self, address: tuple[str, int]) -> None:
        """Start SUMO on the run's configuration, if the script leaves that to a person."""
        deadline = time.monotonic() + _PATIENCE_S
        while True:
            with socket.socket() as attempt:  # a socket that has failed cannot try again everywhere
                attempt.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if not attempt.connect_ex(address):
                    super().close()
                    socket.socket.__init__(self, fileno=attempt.detach())
                    return
            if self._sumo and self._sumo.poll() is not None:
                raise ConnectionRefusedError("SUMO has ended")
            if not self._sumo and time.monotonic() > deadline:
                command = [self.briefing.sumo, *self.briefing.source]
                self._sumo = subprocess.Popen([*command, "--remote-port", str(address[1])])
            time.sleep(_TRY_EVERY_S)

    def _exchange(self, content: bytes) -> bytes:
        socket.socket.sendall(self, message(content))
        data = socket.socket.recv(self, _CHUNK_BYTES)
        if len(data) > HEAD_BYTES and len(data) == int.from_bytes(data[:HEAD_BYTES]):
            return data[HEAD_BYTES:]
        whole = bytearray(data)
        while len(whole) < HEAD_BYTES or len(whole) < int.from_bytes(whole[:HEAD_BYTES]):
            if not (more := socket.socket.recv(self, _CHUNK_BYTES)):
                raise ConnectionResetError("SUMO has closed the connection")
            whole += more
        return bytes(whole[HEAD_BYTES:])

    def send(self, data: Any, flags: int = 0, /) -> int:
        if not self._tap:
            return super().send(data, flags)
        unsent = self._unsent + data
        while HEAD_BYTES < (length := int.from_bytes(unsent[:HEAD_BYTES])) <= len(unsent):
            content, unsent = unsent[HEAD_BYTES:length], unsent[length:]
            try:
                answer = message(self._tap.answer(content))
            except ConnectionError:  # the script meets the closed connection when it receives
                break
            self._unread, self._read_bytes = self._unread[self._read_bytes :] + answer, 0
        self._unsent = unsent
        return len(data)

    def sendall(self, data: Any, flags: int = 0, /) -> None:
        self.send(data, flags)

    def recv(self, count: int, flags: int = 0, /) -> bytes:
        if not (data := self._unread[self._read_bytes : self._read_bytes + count]):
            return super().recv(count, flags)
        self._read_bytes += len(data)
        return data

    def finish(self) -> None:
        """End the episode of a script that leaves without closing. A forked child has none."""
        if self._tap and self._pid == os.getpid():
            with contextlib.suppress(OSError):
                self._tap.finish()

    def close(self) -> None:
        self.finish()
        super().close()
        if self._sumo:
            self._sumo.wait()


@atexit.register
def _finish_episodes() -> None:
    for own in list(TappedSocket._open):
        own.finish()
