"""Loop detectors: where they lie, and how a site's loops add up to one reading."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from sumo_net.network import Network
from sumo_net.segments import index_at

LOOP_M = 1.8  # a 6 ft loop; a point could lie between two standing vehicles
MERGE_LOOPS_M = 200  # downstream of the nose, where a merge breaks down first
_PASSAGE_LOOP_M = 25  # downstream of the meter, clear of the longest waiting vehicle's front


class Site(Struct, frozen=True):
    """Loops across a road: a station, or the merge or passage loops of a metered ramp."""

    purpose: Literal["station", "merge", "passage"]
    name: str
    loops: dict[str, str]  # loop id: lane id
    offset_m: float


class Passing(NamedTuple):
    """What one site saw in one interval."""

    vehicles: list[str]
    speed_kph: float | None
    occupancy_pct: float


def sites(network: Network) -> list[Site]:
    found: list[Site] = []

    def place(purpose: Any, name: str, edge: str, lanes: range, offset_m: float) -> None:
        loops = {f"loop{len(found)}_{lane}": f"{edge}_{lane}" for lane in lanes}
        found.append(Site(purpose, name, loops, round(offset_m, 1)))

    def on_mainline(purpose: str, name: str, at_m: float) -> None:
        index = index_at(network.segments, at_m)
        segment = network.segments[index]
        # A station counts every lane, or it would miss those about to exit. Merge loops leave
        # out the speed-change lane, which is mostly empty and would water down the occupancy.
        first = segment.lanes - segment.through_lanes if purpose == "merge" else 0
        lanes = range(first, segment.lanes)
        place(purpose, name, network.mainline[index], lanes, at_m - segment.from_m)

    for station in network.way.stations:
        on_mainline("station", station.name, station.at_m)
    for ramp in network.way.ramps:
        if ramp.metered:
            on_mainline("merge", ramp.name, min(ramp.at_m + MERGE_LOOPS_M, network.way.length_m))
            edge = network.ramp_edges[ramp.name][-1]
            place("passage", ramp.name, edge, range(ramp.lanes), _PASSAGE_LOOP_M)
    return found


def combine(
    site: Site, intervals: Mapping[str, tuple[list[str], float, float]], counted: set[str]
) -> Passing:
    """Join each loop's (vehicles, m/s, occupancy). `counted` are the last interval's vehicles.

    SUMO lists a vehicle at every loop and in every interval that it touches. It counts once here.
    """
    seen: dict[str, None] = {}
    speed_sum = speed_count = occupancy_sum = 0.0
    for loop in site.loops:
        vehicles, speed_ms, occupancy_pct = intervals[loop]
        seen.update(dict.fromkeys(vehicles))
        occupancy_sum += occupancy_pct
        if vehicles and speed_ms >= 0:
            speed_sum += speed_ms * len(vehicles)
            speed_count += len(vehicles)
    new = [vehicle for vehicle in seen if vehicle not in counted]
    counted.clear()
    counted.update(seen)
    speed_kph = 3.6 * speed_sum / speed_count if speed_count else None
    return Passing(new, speed_kph, min(100.0, occupancy_sum / len(site.loops)))
