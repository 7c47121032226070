"""Sorts the SUMO options of a user's configuration or script into those that a run keeps or not."""

import re
import shlex
import tempfile
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, parse

from sumo_net import programs
from sumo_net.command_line import options_in

# These sections, and options, say what SUMO writes and how it is run, and not how traffic moves.
_LEFT_OUT_SECTIONS = (
    *("configuration", "output", "report", "traci_server", "gui_only", "random_number"),
    *("mesoscopic", "communication", "ssm_device", "fcd_device", "tripinfo_device"),
    "vehroutes_device",
)
_LEFT_OUT = re.compile(r"^(load-state.*|keep-after-arrival|max-num-teleports)$|output$|file$")
# Playing an episode again takes all options but these, and of the outputs' only those of a state.
_NOT_REPLAYED_SECTIONS = ("configuration", "output", "report", "traci_server", "gui_only")
_OF_A_STATE = re.compile(r"precision|save-state\.(rng|precision|transportables|constraints)")
INPUT_FILES = (
    *("net-file", "route-files", "additional-files", "weight-files", "load-state"),
    *("astar.all-distances", "astar.landmark-distances", "device.fcd-replay.files"),
)


class _Option(NamedTuple):
    name: str
    is_kept: bool
    is_replayed: bool
    default: str


@cache
def _known_options() -> dict[str, _Option]:
    """Return SUMO's own list of its options, under each of their names."""
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        programs.run_program("sumo", "--save-template", "all.xml", folder=Path(scratch))
        sections = parse(Path(scratch, "all.xml")).getroot()
    known: dict[str, _Option] = {}
    for section in sections:
        for option in section:
            is_left_out = (
                section.tag in _LEFT_OUT_SECTIONS
                or option.get("type") == "FILE"
                or _LEFT_OUT.search(option.tag)
            )
            names_a_file = option.get("type") == "FILE" or option.tag.endswith(".file")
            is_replayed = bool(_OF_A_STATE.fullmatch(option.tag)) or not (
                names_a_file or section.tag in _NOT_REPLAYED_SECTIONS
            )
            own = _Option(option.tag, not is_left_out, is_replayed, option.get("value", ""))
            known |= dict.fromkeys((option.tag, *option.get("synonymes", "").split()), own)
    return known


def main_names() -> dict[str, str]:
    """Return the main name of each SUMO option, under each of its names."""
    return {name: option.name for name, option in _known_options().items()}


def defaults() -> dict[str, str]:
    """Return each option's default, as SUMO writes it."""
    return {option.name: option.default for option in _known_options().values()}


def is_replayed(name: str) -> bool:
    """Return whether an option is needed to play an episode again. None that names a file is."""
    return name in _known_options() and _known_options()[name].is_replayed


def main_name(name: str) -> str:
    """Return the main name of a SUMO option that may be given by a synonym."""
    return _known_options()[name].name if name in _known_options() else name


def options_in_configuration(configuration: Element) -> dict[str, str]:
    """Return each option's value under its main name. Like SUMO, it ignores the sections."""
    given = {}
    for element in configuration.iter():
        value = element.get("value") or element.get("v") or (element.text or "").strip()
        if value and element is not configuration:
            given[main_name(element.tag)] = value
    return given


def is_kept(name: str) -> bool:
    """Return whether an option shapes the traffic. One that this SUMO does not know does not."""
    return name in _known_options() and _known_options()[name].is_kept


STEP_LENGTH = "step-length"
SET_BY_THE_RUN = ("begin", "end")
# Plain SUMO's values for the options whose defaults a run changes.
SUMO_DEFAULTS = {
    "time-to-teleport": "300",
    "collision.action": "teleport",
    "collision.mingap-factor": "-1",
}
_FILES = ("additional-files", "route-files", "load-state")


class StartOptions(NamedTuple):
    """A script's options for its traffic and its outputs: those `taken`, and those `left` out."""

    taken: dict[str, str]
    left: dict[str, str]


def options_on_command_line(arguments: Sequence[str]) -> dict[str, str]:
    """Return the options on a command line, each under its main name."""
    return {name: value for name, value, _ in options_in(arguments, main_names())}


def start_options(arguments: Sequence[str], is_own_network: bool) -> StartOptions:
    """Sort a script's options. A corridor that Quayline builds takes only the step length."""
    options = StartOptions({}, {})
    for name, value in options_on_command_line(arguments).items():
        if name == STEP_LENGTH or (is_own_network and can_be_set(name)):
            options.taken[name] = value
        elif is_kept(name) or name in (*_FILES, "seed") or name.endswith("-output"):
            options.left[name] = value
    return options


def can_be_set(name: str) -> bool:
    """Return whether a script or a scenario may set this option for a run."""
    return is_kept(name) and name not in SET_BY_THE_RUN


def differing(wanted: Mapping[str, str], in_force: Mapping[str, str]) -> dict[str, str]:
    """Return those of the `wanted` options that have another value, or none, in force."""

    def meaning(value: str | None) -> object:
        try:
            return float(value or "")
        except ValueError:
            return value

    return {k: v for k, v in wanted.items() if meaning(v) != meaning(in_force.get(k))}


def as_text(options: Mapping[str, str]) -> str:
    return shlex.join(word for name, value in options.items() for word in (f"--{name}", value))


def step_fault(options: Mapping[str, object]) -> str | None:
    """Say what is wrong with the length of a step, if anything is."""
    try:
        step_ms = round(1000 * float(str(options.get(STEP_LENGTH, 1))))
    except (ValueError, OverflowError):
        step_ms = 0
    if step_ms > 0 and 1000 % step_ms == 0:
        return None
    return f"the {STEP_LENGTH} is {options[STEP_LENGTH]}, but must divide a second, as 0.5 does"
