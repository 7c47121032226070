"""Starts agent processes, notices when they end, and leaves none behind."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from broker import reaper
from broker.errors import RoleFailure

# A group of its own keeps the terminal's Ctrl-C from a child, and lets one signal end its tree.
if sys.platform == "win32":
    _OWN_GROUP: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _OWN_GROUP: dict[str, Any] = {"start_new_session": True}


class Supervisor:
    """Owns some child processes, each with a name and a log file."""

    def __init__(self, log_folder: Path) -> None:
        self._log_folder = log_folder
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        log_folder.mkdir(exist_ok=True)
        self._reaper = subprocess.Popen(
            [sys.executable, "-I", "-S", reaper.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            **_OWN_GROUP,
        )

    def start(self, role: str, module: Sequence[str] | None = None) -> None:
        """Start an agent's process, which waits for its orders, or a `module` with arguments."""
        # A fixed hash seed makes a strategy that walks over a set of names repeat itself.
        settings = {"PYTHONHASHSEED": "0", "PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8"}
        with self._log(role).open("ab") as log:
            self.launch(
                role,
                [sys.executable, "-P", "-m", *(module or ("broker.worker", role))],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ, **settings},
            )

    def launch(self, role: str, command: Sequence[str], **how: Any) -> "subprocess.Popen[bytes]":
        """Start any program, with these arguments of `Popen`."""
        self._processes[role] = process = subprocess.Popen(command, **how, **_OWN_GROUP)
        self._tell_reaper(f"+{process.pid}")
        return process

    def interrupt(self, role: str) -> None:
        """Give a process and its children a Ctrl-C. Windows has no way to, so there it is left."""
        if sys.platform != "win32":
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._processes[role].pid, signal.SIGINT)

    def give_orders(self, role: str, orders: bytes) -> None:
        """Write the last of a process's input, and close that."""
        pipe = self._processes[role].stdin
        assert pipe is not None
        with contextlib.suppress(OSError, ValueError), pipe:  # if it has died, `check` says so
            pipe.write(orders)

    def send(self, role: str, line: bytes) -> None:
        """Write a line to a process that takes one order after another."""
        pipe = self._processes[role].stdin
        assert pipe is not None
        with contextlib.suppress(OSError):  # if it has died, `ended` says so
            pipe.write(line + b"\n")
            pipe.flush()

    def check(self) -> None:
        """Raise if any process has ended."""
        for role, process in self._processes.items():
            if (status := process.poll()) is not None:
                how = f"exited with status {status}"
                if status < 0:
                    how = f"was killed by signal {-status} ({signal.strsignal(-status)})"
                raise RoleFailure(role, f"its process died: it {how}", self.last_output(role, 12))

    def last_output(self, role: str, lines: int) -> str:
        return "\n".join(self._log(role).read_text("utf-8", "replace").splitlines()[-lines:])

    def status_of(self, role: str, wait_s: float) -> int | None:
        """Return a process's exit status, or None if it has not ended after so long a wait."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._processes[role].wait(wait_s)
        return self._processes[role].returncode

    def ended(self) -> dict[str, int]:
        """Return the exit status of each process that has ended since the last call, by name."""
        polled = {role: process.poll() for role, process in self._processes.items()}
        statuses = {role: status for role, status in polled.items() if status is not None}
        for role in statuses:
            self.give_orders(role, b"")
            self._tell_reaper(f"-{self._processes.pop(role).pid}")
        return statuses

    def stack_of(self, role: str) -> str:
        """Where a process that does not answer is stuck, if it can still tell."""
        if sys.platform == "win32":
            return ""
        size = self._log(role).stat().st_size
        self._processes[role].send_signal(signal.SIGUSR1)
        time.sleep(0.2)
        with self._log(role).open("rb") as log:
            log.seek(size)
            lines = log.read(8192).decode("utf-8", "replace").splitlines()
        ours = str(Path(__file__).parent)
        first_of_ours = next((i for i, line in enumerate(lines) if ours in line), len(lines))
        return "\n".join(lines[:first_of_ours])

    def stop(self, grace_s: float) -> None:
        """Give the processes this long to end by themselves, then kill what is left of each."""
        deadline = time.monotonic() + grace_s
        try:
            for process in self._processes.values():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(max(0.0, deadline - time.monotonic()))
                reaper.kill_tree(process.pid)
                process.wait()
                self._tell_reaper(f"-{process.pid}")
        finally:
            self._reaper.communicate()

    def _tell_reaper(self, line: str) -> None:
        assert self._reaper.stdin is not None
        with contextlib.suppress(OSError):
            self._reaper.stdin.write(f"{line}\n".encode())

    def _log(self, role: str) -> Path:
        return self._log_folder / f"{role}.log"
