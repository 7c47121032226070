"""What a truck strategy sees and decides."""

from msgspec import Struct


class ReadyBoxes(Struct, frozen=True):
    """Boxes that became ready at one time, and for which no truck is on its way yet."""

    quay: str
    since_s: float
    boxes: int


class GateOutlook(Struct, frozen=True):
    open: bool
    queue: int
    on_their_way: int
    capacity_per_h: float


class TruckState(Struct, frozen=True):
    time_s: float
    idle_trucks: int
    ready: list[ReadyBoxes]  # oldest first
    gates: dict[str, GateOutlook]  # by quay
    minutes_to_port: float  # the fleet's mean, as the freeway is now


class Dispatch(Struct, frozen=True):
    """How many trucks to send to each quay. Those that have been idle longest go."""

    trucks: dict[str, int] = {}
