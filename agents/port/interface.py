"""What a port strategy sees and decides."""

from msgspec import Struct

from agents.berth_planning.problem import Problem


class PortState(Problem, frozen=True):
    assigned: dict[str, str]  # each vessel's quay so far; a new vessel has none
    yard_fill: dict[str, float]  # by quay, from 0 to 1


class QuayChoice(Struct, frozen=True):
    """Each vessel's quay. A vessel that is left out keeps the one it has, or its home quay."""

    quays: dict[str, str] = {}
