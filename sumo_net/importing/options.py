"""Sorts the options of a user's configuration into those that a run keeps and the rest."""

import re
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, parse

from sumo_net import programs

# These sections, and options, say what SUMO writes and how it is run, and not how traffic moves.
_LEFT_OUT_SECTIONS = (
    *("configuration", "output", "report", "traci_server", "gui_only", "random_number"),
    *("mesoscopic", "communication", "ssm_device", "fcd_device", "tripinfo_device"),
    "vehroutes_device",
)
_LEFT_OUT = re.compile(r"^(load-state.*|keep-after-arrival|max-num-teleports)$|output$|file$")


class _Option(NamedTuple):
    name: str
    is_kept: bool


@cache
def _known_options() -> dict[str, _Option]:
    """Return SUMO's own list of its options, under each of their names."""
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        programs.run_program("sumo", "--save-template", "all.xml", folder=Path(scratch))
        sections = parse(Path(scratch, "all.xml")).getroot()
    known = {}
    for section in sections:
        for option in section:
            is_left_out = (
                section.tag in _LEFT_OUT_SECTIONS
                or option.get("type") == "FILE"
                or _LEFT_OUT.search(option.tag)
            )
            for name in (option.tag, *option.get("synonymes", "").split()):
                known[name] = _Option(option.tag, not is_left_out)
    return known


def main_name(name: str) -> str:
    return _known_options()[name].name if name in _known_options() else name


def given_options(configuration: Element) -> dict[str, str]:
    """Return each option's value under its main name. Like SUMO, it ignores the sections."""
    given = {}
    for element in configuration.iter():
        value = element.get("value") or element.get("v") or (element.text or "").strip()
        if value and element is not configuration:
            given[main_name(element.tag)] = value
    return given


def is_kept(name: str) -> bool:
    """Whether an option shapes the traffic. One that this SUMO does not know is not kept."""
    return name in _known_options() and _known_options()[name].is_kept
