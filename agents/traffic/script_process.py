"""The process of a user's TraCI script, or of the program that stands in for one."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TextIO

from broker.errors import FailureOf
from broker.options import split_arguments
from broker.remote.rules import Traci
from broker.supervisor import Supervisor
from sumo_net import programs
from sumo_net.scripts import startup
from sumo_net.scripts.line import BRIEFING_VARIABLE, ERROR_FILE, MAIN_VARIABLE, Briefing
from sumo_net.scripts.starts import Start

ROLE = "freeway"  # which the script plays, and whose log takes its output
_BRIEFING_FILE = "script-briefing.json"
_LAST_LINES = 15
_CHUNK_BYTES = 2**16
_TO_TIDY_UP_S = 5  # after Ctrl-C


class ScriptProcess:
    """Starts a program that speaks TraCI, keeps its output, and says how it ended.

    Attributes:
        name: What messages call it.
    """

    def __init__(self, script: str, folder: Path, logs: Path) -> None:
        self._folder, self._logs = folder, logs
        self.name = f"the script {Path(script).name}" if script else "the TraCI client"
        self._supervisor: Supervisor | None = None
        self._pumps: list[threading.Thread] = []
        folder.mkdir(exist_ok=True)
        (folder / ERROR_FILE).unlink(missing_ok=True)
        while Start.take(folder):
            pass

    def start_script(self, rules: Traci, briefing: Briefing, has_terminal: bool = False) -> None:
        """Start a script as `python FILE` would. With `has_terminal`, it shares this process's."""
        folders = (Path(startup.__file__).parent, os.environ.get("PYTHONPATH"))
        settings = {"PYTHONPATH": os.pathsep.join(map(str, filter(None, folders)))}
        settings[MAIN_VARIABLE] = "1"
        if not has_terminal:
            settings["MPLBACKEND"] = os.environ.get("MPLBACKEND", "Agg")  # a window would wait
        python = os.path.expanduser(rules.python) or sys.executable  # noqa: PTH111
        command = [python, rules.script, *split_arguments(str(rules.arguments))]
        self._start(command, briefing, settings, has_terminal)

    def start_stand_in(self, plan: Path, briefing: Briefing) -> None:
        command = [sys.executable, "-P", "-m", "sumo_net.scripts.stand_in", str(plan)]
        self._start(command, briefing, {}, has_terminal=False)

    def _start(
        self,
        command: Sequence[str],
        briefing: Briefing,
        settings: dict[str, str],
        has_terminal: bool,
    ) -> None:
        (path := self._folder / _BRIEFING_FILE).touch(0o600)
        path.write_text(json.dumps(vars(briefing)), "utf-8")
        # A fixed hash seed makes a script that walks over a set of names repeat itself.
        environment = {"PYTHONHASHSEED": "0", **programs.environment(), **settings}
        environment["PATH"] = os.pathsep.join([str(programs.home() / "bin"), *os.get_exec_path()])
        environment |= {BRIEFING_VARIABLE: str(path), "PYTHONUNBUFFERED": "1"}
        self._supervisor = Supervisor(self._logs)
        process = self._supervisor.launch(
            ROLE,
            command,
            stdin=None if has_terminal else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=environment,
        )
        (log := self._logs / f"{ROLE}.log").touch()
        for pipe, echo in ((process.stdout, sys.stdout), (process.stderr, sys.stderr)):
            arguments = (pipe, log, echo if has_terminal else None)
            self._pumps.append(threading.Thread(target=_pump, args=arguments, daemon=True))
            self._pumps[-1].start()

    def sumo_arguments(self) -> list[str]:
        """Return the options with which the script meant to start SUMO."""
        start = Start.take(self._folder)
        return start.command[1:] if start else []

    def status(self, wait_s: float) -> int | None:
        """Return the exit status, which is not 0 after any crash. None if it is still running, or
        is not ours."""
        status = self._supervisor.status_of(ROLE, wait_s) if self._supervisor else None
        return 1 if status == 0 and self.error else status

    @property
    def error(self) -> str:
        """The exception or the complaint that it left, if there is one."""
        path = self._folder / ERROR_FILE
        return path.read_text("utf-8").rstrip(".") if path.is_file() else ""

    def how_it_died(self, status: int) -> str:
        if status < 0:
            return f"was killed by signal {-status}"
        return f"raised {self.error}" if self.error else f"exited with status {status}"

    def wait_for_children(self, most_s: float) -> None:
        """Wait until all that share its output have ended, as SUMO has once its files are whole."""
        deadline = time.monotonic() + most_s
        for pump in self._pumps:
            pump.join(max(0, deadline - time.monotonic()))

    def stack(self) -> str:
        """Return the lines of the script at which it is stuck."""
        if not self._supervisor or self.status(0) is not None:
            return ""
        ours = str(Path(startup.__file__).parents[1])
        return "\n".join(x for x in self._supervisor.stack_of(ROLE).splitlines() if ours not in x)

    def failure(self, problem: str, detail: str | None = None) -> FailureOf:
        """Make the error that blames the script. The default detail is the end of its output."""
        if detail is None and self._supervisor:
            self.wait_for_children(0.2)
            detail = self._supervisor.last_output(ROLE, _LAST_LINES)
        return FailureOf(ROLE, f"{self.name} {problem}", detail or "")

    def interrupt(self) -> None:
        """Pass on Ctrl-C to a script that is still running, and give it a moment to tidy up."""
        if self._supervisor and self.status(0) is None:
            self._supervisor.interrupt(ROLE)
            self.wait_for_children(_TO_TIDY_UP_S)

    def close(self) -> None:
        if self._supervisor:
            self._supervisor.stop(0)
        self._supervisor = None
        (self._folder / _BRIEFING_FILE).unlink(missing_ok=True)


def _pump(pipe: IO[bytes], log: Path, echo: TextIO | None) -> None:
    """Copy a process's output into its log, and to a stream of ours, as it comes."""
    with pipe, log.open("ab", buffering=0) as file:
        while data := os.read(pipe.fileno(), _CHUNK_BYTES):
            with contextlib.suppress(OSError, ValueError):  # the process must not wait for us
                file.write(data)
                if echo:
                    echo.buffer.write(data)
                    echo.flush()
