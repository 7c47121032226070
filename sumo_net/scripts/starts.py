"""Reads the command line with which a script starts SUMO, and adds what the run asks for."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

from sumo_net.command_line import options_in
from sumo_net.scripts.line import Briefing

_PROGRAM = re.compile(r"sumo(-gui)?D?(\.exe)?", re.IGNORECASE)
_SEEDING = {"seed", "random"}
_START_FILE = "script-start-{}.json"  # by port


def served_port(command: Sequence[str]) -> str | None:
    """Return the port, if this command line starts a SUMO that waits for a TraCI client."""
    if not command or not _PROGRAM.fullmatch(PureWindowsPath(command[0]).name):
        return None
    ports = (value for name, value, _ in options_in(command, {}) if name == "remote-port")
    return next((port for port in ports if port.isdigit()), None)


@dataclass
class Start:
    """How a SUMO was started. It is left in a file, as another process may be the one to connect.

    Attributes:
        folder: SUMO's working folder.
        command: Its command line.
        lacks_window: Whether the script asked for a window, and got none.
        notes: What the script asked for and did not get, each as a sentence.
    """

    folder: str
    command: list[str] = field(default_factory=list)
    lacks_window: bool = False
    notes: list[str] = field(default_factory=list)

    def write(self, run_folder: str, port: str) -> None:
        Path(run_folder, _START_FILE.format(port)).write_text(json.dumps(vars(self)), "utf-8")

    @classmethod
    def find(cls, run_folder: str | Path, port: object = "*") -> Path | None:
        """Return the file of the start on this port, or on any."""
        return next(Path(run_folder).glob(_START_FILE.format(port)), None)

    @classmethod
    def take(cls, run_folder: str | Path, port: object = "*") -> "Start | None":
        """Read the start on this port, or on any, and delete its file."""
        if not (path := cls.find(run_folder, port)):
            return None
        try:
            start = cls(**json.loads(path.read_bytes()))
            path.unlink()
        except FileNotFoundError:  # another client of the same SUMO was quicker
            return None
        return start


def adapted(command: Sequence[str], folder: str, briefing: Briefing) -> Start:
    """Return the start of a script's SUMO. Its command line stays, unless the run has a reason."""
    program, *arguments = command
    start = Start(folder)
    arguments = with_options(arguments, start, briefing)
    asks_window = "gui" in PureWindowsPath(program).name.lower()
    if asks_window and briefing.window == "impossible":
        program, start.lacks_window = briefing.sumo, True
        start.notes.append(
            "There is no screen, so sumo runs in place of sumo-gui, and commands to the view do "
            "nothing."
        )
    elif briefing.window == "wanted" and not asks_window:
        given = {name for name, _, _ in options_in(arguments, briefing.main_names)}
        program = briefing.sumo_gui
        arguments += [f"--{name}" for name in ("start", "quit-on-end") if name not in given]
    start.command = [program, *arguments]
    return start


def with_options(arguments: Sequence[str], start: Start, briefing: Briefing) -> list[str]:
    """Return the arguments of a start or a load, with the run's options. Notes go into `start`."""
    words, wanted = list(arguments), dict(briefing.options)
    for name, value, place in reversed(list(options_in(words, briefing.main_names))):
        rival = "seed" if name in _SEEDING and value.lower() != "false" else name
        if rival in wanted and briefing.overrules:
            del words[place]
        elif rival in wanted:
            if (ours := wanted.pop(rival)) != value:
                own = " ".join(words[place])
                start.notes.append(
                    f"The script's own {own} holds, and not the run's {rival}, {ours}."
                )
        elif name == "configuration-file" and _is_misplaced(value, start.folder, briefing.source):
            words[place] = briefing.source
            start.notes.append(f"There is no {value} here, so SUMO loads {briefing.source[1]}.")
    return [*words, *(word for name, value in wanted.items() for word in (f"--{name}", value))]


def _is_misplaced(path: str, folder: str, source: Sequence[str]) -> bool:
    """Whether a missing configuration has the name of the one that the user gave."""
    is_alike = PureWindowsPath(path).name == Path(source[1]).name
    return is_alike and not Path(folder, path).exists()
