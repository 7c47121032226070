"""What a freeway strategy sees. It decides a `FreewayCommand`."""

from msgspec import Struct

from agents.messages import RampReading, StationReading, Trip
from sumo_net.corridor import Corridor


class FreewayState(Struct, frozen=True):
    """The readings of the control period that ended at `time_s`, in seconds from midnight."""

    time_s: float
    interval_s: int
    ramps: dict[str, RampReading]  # the metered ones
    stations: dict[str, StationReading]
    limits_kph: dict[str, float | None]  # what each sign showed
    announced_trips: list[Trip]  # port trucks that are on their way to an entry
    corridor: Corridor
