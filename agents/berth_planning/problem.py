"""What a berth planner is given."""

from msgspec import Struct

from agents.messages import Closure, Stay, Vessel


class Quays(Struct, frozen=True):
    """The quays, and how far apart two vessels on one must be: in place, or else in time."""

    lengths_m: dict[str, float]
    gap_m: float = 20
    turnaround_h: float = 2


class Problem(Struct, frozen=True):
    """`vessels` are those to plan. `stays` are fixed, and nothing may start before `time_h`."""

    time_h: float
    quays: Quays
    vessels: list[Vessel]
    stays: list[Stay]
    closures: list[Closure]
