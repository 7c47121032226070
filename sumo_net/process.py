"""One SUMO process and the traci connection to it."""

import contextlib
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from traci.connection import Connection
from traci.exceptions import FatalTraCIError

from sumo_net import programs
from sumo_net.files import CONFIGURATION
from sumo_net.programs import SumoError, SumoStoppedError
from sumo_net.readings import LoopRecord, split_records

_STOPPED = (0, -9, -15)  # the statuses after a close, SIGKILL and SIGTERM


class SumoProcess:
    """Starts SUMO on the folder's configuration. Its messages go to `sumo.log` there.

    SUMO listens on every interface until all its `clients` have connected, so they connect at
    once. `traci` is the first of the `connections`. `source` are the options that name what it
    loads, and `working_folder` is where it runs, if that is not `folder`.
    """

    def __init__(
        self,
        name: str,
        folder: Path,
        gui: bool,
        options: Sequence[str] = (),
        clients: Sequence[type[Connection]] = (Connection,),
        *,
        source: Sequence[str] = ("-c", CONFIGURATION),
        working_folder: Path | None = None,
    ) -> None:
        self._name = name
        self._log = folder / "sumo.log"
        command = [programs.program("sumo-gui" if gui else "sumo"), *source, *options]
        if gui:
            command += ["--start", "--quit-on-end", "--window-size", "1400,480"]
        self._printed = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
        with reserved_port() as port, self._log.open("ab") as log:
            self._process = subprocess.Popen(
                [*command, "--remote-port", str(port), "--num-clients", str(len(clients))],
                cwd=working_folder or folder,
                env=programs.environment(),
                stdin=subprocess.DEVNULL,
                stdout=self._printed,
                stderr=log,
            )
            try:
                self.connections = [self._connect(kind, port) for kind in clients]
                self.traci = self.connections[0]
            except BaseException:
                self.close(orderly=False)
                raise

    def _connect(self, kind: type[Connection], port: int) -> Connection:
        while self._process.poll() is None:
            try:
                return kind("127.0.0.1", port, self._process, None, False)
            except OSError:
                time.sleep(0.02)
        raise self._death()

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        """Name the cause if SUMO dies in this block. To traci it is only a closed connection."""
        try:
            yield
        except (FatalTraCIError, ConnectionError) as error:
            raise self._death(str(error)) from error

    def take_loop_records(self) -> dict[str, LoopRecord]:
        """Return what the loops have written since the last call. SUMO must be between steps."""
        self._printed.seek(0)
        records, messages = split_records(self._printed.read())
        # SUMO shares this file's position, so it writes from the start again.
        self._printed.seek(0)
        self._printed.truncate()
        if messages:
            with self._log.open("ab") as log:
                log.write(messages)
        return records

    def wait(self) -> None:
        """Wait until a SUMO that has been told to close has written its files and ended."""
        self._process.wait()

    def _death(self, symptom: str = "") -> SumoError:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        status = self._process.returncode
        if status is None:
            how = f"its connection failed ({symptom})"
        elif status < 0:
            how = f"it was killed by signal {-status}"
        elif status == 0:
            how = "it was closed"
        else:
            how = programs.explain("it", self._log.read_text("utf-8", "replace"))
        kind = SumoStoppedError if status in _STOPPED else SumoError
        return kind(f"SUMO ({self._name}) died: {how}")

    def close(self, orderly: bool) -> None:
        """End SUMO. An orderly close lets it finish its files, and needs an idle connection."""
        if orderly:
            with contextlib.suppress(FatalTraCIError, OSError, subprocess.TimeoutExpired):
                self.traci.close(wait=False)
                self._process.wait(3)
        self._process.kill()
        self._process.wait()
        if not self._printed.closed:
            with self._printed, contextlib.suppress(OSError):
                self.take_loop_records()  # for the last messages


@contextlib.contextmanager
def reserved_port() -> Iterator[int]:
    """Hold a port that the system gives to nobody else while SUMO starts, but SUMO may bind.

    The calling end of a connection to ourselves holds the port, and SUMO binds beside it as a
    restarted server would. Anything else could take the calls meant for SUMO: on macOS, a socket
    that is only bound; anywhere, a closed listener of which a starting child still has a copy. SUMO
    does not reuse addresses on Windows, so there the port is merely free a moment before.
    """
    with contextlib.ExitStack() as held:
        holder = held.enter_context(socket.socket())
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        if sys.platform == "win32":
            holder.close()
        else:
            # Set after binding, or BSD systems may pick a port that another start holds.
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            with socket.create_server(("127.0.0.1", 0)) as listener:
                holder.connect(listener.getsockname())
                held.enter_context(listener.accept()[0])
        yield port
