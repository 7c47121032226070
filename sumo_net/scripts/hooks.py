"""Prepares a Python process of a user's script for a run, before the script's first line.

Nothing is imported on the script's behalf. traci is changed once the script imports it, and
wherever it comes from.
"""

import faulthandler
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from sumo_net.scripts import starts
from sumo_net.scripts.line import BRIEFING_VARIABLE, ERROR_FILE, MAIN_VARIABLE, Briefing

ImportOurs = Callable[[str], Any]
Note = Callable[[BaseException | None], None]
_ROOT = Path(__file__).parents[2]
_COMMON_NAMES = ("agents", "broker", "scenarios", "sumo_net")
_NEEDS_A_SHELL = re.compile(r"[|&;<>$`*?~%\\]")


def install(import_ours: ImportOurs) -> None:
    """Set up this process. `import_ours` imports a module of `sumo_net`, unseen by the script."""
    briefing = Briefing.read(os.environ[BRIEFING_VARIABLE])
    _watch_starts(briefing)
    is_main = bool(os.environ.pop(MAIN_VARIABLE, None))
    note = _note_crashes(Path(briefing.folder, ERROR_FILE), is_main)
    sys.meta_path.insert(0, _Finder(briefing, import_ours, note))
    if is_main and sys.platform != "win32":
        faulthandler.register(signal.SIGUSR1, all_threads=False)


def _watch_starts(briefing: Briefing) -> None:
    """Take note of each SUMO that the script starts for TraCI, through traci or by itself."""
    plain_init = subprocess.Popen.__init__

    def init(process: Any, args: Any, *more: Any, **keywords: Any) -> None:
        command = _words(args)
        if port := starts.served_port(command):
            folder = str(Path(keywords.get("cwd") or "").absolute())
            if briefing.relay_port:  # the run starts SUMO, so this process has nothing to do
                start, args = starts.Start(folder, command), [sys.executable, "-S", "-c", ""]
            else:
                start = starts.adapted(command, folder, briefing)
                args = start.command
            start.write(briefing.folder, port)
            # `sumo` can be a launcher in Python, which must not take note of the same start.
            environment = dict(keywords.get("env") or os.environ)
            environment.pop(BRIEFING_VARIABLE, None)
            keywords |= {"shell": False, "env": environment}
        plain_init(process, args, *more, **keywords)

    subprocess.Popen.__init__ = init  # type: ignore[method-assign, assignment]


def _words(command: Any) -> list[str]:
    """Return the words of a command, or none if only a shell could tell them."""
    try:
        if isinstance(command, str):
            return [] if _NEEDS_A_SHELL.search(command) else shlex.split(command)
        return list(map(os.fsdecode, command)) if isinstance(command, list | tuple) else []
    except (TypeError, ValueError):
        return []


def _note_crashes(path: Path, is_main: bool) -> Note:
    """Write down the first exception that ends a process or a thread, or a handler at exit.

    The script's own exit status shows few of them. Of other processes, those with traci count.
    """
    of_main, of_thread, of_cleanup = sys.excepthook, threading.excepthook, sys.unraisablehook

    def note(error: BaseException | None) -> None:
        counts = is_main or any(name.endswith("traci.connection") for name in sys.modules)
        if counts and not isinstance(error, SystemExit) and not path.exists():
            path.write_text(f"{type(error).__name__}: {error!s:.400}", "utf-8", "replace")

    def in_main(kind: type[BaseException], error: BaseException, frames: Any) -> None:
        note(error)
        of_main(kind, error, frames)

    def in_thread(about: Any) -> None:
        note(about.exc_value)
        of_thread(about)

    def in_cleanup(about: Any) -> None:
        if "atexit" in (about.err_msg or ""):
            note(about.exc_value)
        of_cleanup(about)

    sys.excepthook, threading.excepthook, sys.unraisablehook = in_main, in_thread, in_cleanup
    return note


class _Then(Loader):
    """Runs a module with its own loader, if it has one, and then hands it to a function."""

    def __init__(self, first: Loader | None, then: Callable[[ModuleType], None]) -> None:
        self._first, self._then = first, then

    def exec_module(self, module: ModuleType) -> None:
        if self._first:
            self._first.exec_module(module)
        self._then(module)


class _Finder:
    """Gives traci our sockets, stands in for libsumo, and puts a script's packages before ours."""

    def __init__(self, briefing: Briefing, import_ours: ImportOurs, note: Note) -> None:
        self._briefing, self._import_ours, self._note = briefing, import_ours, note

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in _COMMON_NAMES:  # ours would win over a folder with no __init__.py
            return PathFinder.find_spec(name, [own for own in sys.path if Path(own) != _ROOT])
        if name in ("libsumo", "libtraci"):
            return ModuleSpec(name, _Then(None, self._fill_library), is_package=True)
        if f".{name}".endswith(".traci.connection") and (spec := PathFinder.find_spec(name, path)):
            spec.loader = _Then(spec.loader, self._give_sockets)
            return spec
        if name == "multiprocessing.process" and (spec := PathFinder.find_spec(name, path)):
            spec.loader = _Then(spec.loader, self._watch_workers)
            return spec
        return None

    def _watch_workers(self, module: ModuleType) -> None:
        """Take note of a worker's exception, which multiprocessing only prints."""
        plain_bootstrap = module.BaseProcess._bootstrap

        def bootstrap(process: Any, *more: Any, **keywords: Any) -> Any:
            plain_run = process.run

            def run() -> None:
                try:
                    plain_run()
                except Exception as error:
                    self._note(error)
                    raise

            process.run = run
            return plain_bootstrap(process, *more, **keywords)

        module.BaseProcess._bootstrap = bootstrap

    def _fill_library(self, module: ModuleType) -> None:
        self._import_ours("sumo_net.scripts.libsumo_names").fill(module)

    def _give_sockets(self, connection: ModuleType) -> None:
        sockets = self._import_ours("sumo_net.scripts.sockets")
        kind = sockets.RelayedSocket if self._briefing.relay_port else sockets.TappedSocket
        kind.briefing = self._briefing
        vars(connection)["socket"] = SimpleNamespace(**vars(socket) | {"socket": kind})
