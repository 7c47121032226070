"""What a freeway strategy sees. It decides a `FreewayCommand`."""

from msgspec import Struct

from agents.messages import (
    BlockedLanes,
    LimitRules,
    PassageCount,
    RampReading,
    StationReading,
    Trip,
)
from agents.metanet.parameters import Metanet
from sumo_net.corridor import Corridor
from sumo_net.demand import Demand

QUEUE_MARGIN = 0.97  # of `max_queue_veh`: how long the built-in strategies let a queue grow


class FreewayState(Struct, frozen=True):
    """The readings of the control period that ended at `time_s`, in seconds from midnight."""

    time_s: float
    interval_s: int
    ramps: dict[str, RampReading]  # the metered ones
    stations: dict[str, StationReading]
    limits_kph: dict[str, float | None]  # what each sign showed
    announced_trips: list[Trip]  # port trucks that are on their way to an entry
    corridor: Corridor
    counts: dict[str, PassageCount] = {}  # at every entry and off-ramp
    incidents: list[BlockedLanes] = []  # as reported, with no word of how long they will last
    limit_rules: LimitRules = LimitRules()
    model: Metanet = Metanet()  # the scenario's parameters, for a controller that predicts
    true_demand: Demand | None = None  # only with `freeway.true_demand`; no real controller has it
