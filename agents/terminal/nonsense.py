"""Finds what makes no sense in a message that a user's agent has sent to the terminal."""

from collections.abc import Iterator

import msgspec

from agents import messages as m
from agents.disruption import unknown
from agents.terminal.settings import TerminalSettings
from agents.terminal.state import TerminalAgentState
from broker.wire import Message

_COUNTS = ("imports", "exports", "empties", "moves", "import_boxes", "length_m", "cranes", "share")


def nonsense(
    message: Message, sender: str, settings: TerminalSettings, state: TerminalAgentState
) -> Iterator[str]:
    yield from _bad_fields(msgspec.to_builtins(message), state)
    water = state.water
    match message:
        case m.TruckArrivals(moves) if moves and settings.has_trucks and sender != "trucks":
            yield "the role trucks has the gates. To move containers, send a CargoOrder"
        case m.VesselCall(vessel) if vessel.import_boxes > vessel.moves:
            yield f'"{vessel.name}" has more import_boxes than moves'
        case m.Diversion(name) if name not in water.anchored and name not in water.expected:
            yield f'"{name}" is neither expected nor at anchor'


def _bad_fields(data: object, state: TerminalAgentState) -> Iterator[str]:
    """Name the quays that do not exist, and the counts that are negative."""
    if isinstance(data, list | tuple):
        for entry in data:
            yield from _bad_fields(entry, state)
    for key, value in data.items() if isinstance(data, dict) else ():
        if isinstance(value, str) and (key == "quay" or (key == "home_quay" and value)):
            yield from unknown(value, state.yards, "quay")
        elif key in _COUNTS and isinstance(value, int | float) and value < 0:
            yield f"{key} is {value}, but cannot be negative"
        else:
            yield from _bad_fields(value, state)
