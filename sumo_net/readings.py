"""Reads what a running SUMO reports: its loop detectors, its edges and its finished trips.

Loop values come from the records of SUMO's own detector output, because traci's occupancy for an
interval ends a step early and leaves out vehicles that change lanes or stand on the loop. SUMO
buffers its files but flushes its standard output, so the loops write there.
"""

import re
from collections.abc import Iterable, Mapping, Sequence, Set
from pathlib import Path
from typing import NamedTuple

from traci import constants as tc
from traci.connection import Connection

from sumo_net.network import LoopSite
from sumo_net.programs import SumoError

_RECORD = re.compile(
    rb' *<interval [^>]*? id="(quayline-[^"]+)" nVehContrib="(\d+)" flow="[^"]*" '
    rb'occupancy="([^"]+)" speed="([^"]+)" [^>]*?length="([^"]+)"[^>]*>\s*'
)
_FRAME = re.compile(rb"<\?xml .*?<detector [^>]*>\s*|</detector>\s*", re.DOTALL)


class LoopRecord(NamedTuple):
    """One loop in one period. The means are over the vehicles that passed it completely."""

    vehicles: int
    occupancy_pct: float
    speed_ms: float
    length_m: float


class SiteReading(NamedTuple):
    """One site's readings in one period. The means are None if no vehicle passed."""

    vehicles: list[str]
    speed_kph: float | None
    length_m: float | None
    occupancy_pct: float
    kinds: Sequence[str] = ()  # of the vehicles


def split_records(printed: bytes) -> tuple[dict[str, LoopRecord], bytes]:
    """Split SUMO's standard output into each loop's latest record, by ID, and its messages."""
    parts, stride = _RECORD.split(printed), _RECORD.groups + 1
    columns = (parts[group::stride] for group in range(1, stride))
    records = {
        loop.decode(): LoopRecord(int(vehicles), float(occupancy), float(speed), float(length))
        for loop, vehicles, occupancy, speed, length in zip(*columns, strict=True)
    }
    return records, _FRAME.sub(b"", b"".join(parts[::stride]))


def site_reading(
    site: LoopSite, records: Mapping[str, LoopRecord], listed: Mapping[str, Sequence[str]]
) -> SiteReading:
    """Join a site's loops. `listed` has traci's vehicle IDs for each loop's last interval."""
    vehicles: list[str] = []
    speed_sum = length_sum = occupancy_sum = 0.0
    for loop in site.loops:
        if (record := records.get(loop)) is None:
            raise SumoError(
                f'SUMO wrote no XML record for the loops at "{site.name}". '
                "Perhaps the disk is full. If not, remove any option that changes the format of "
                "its output from the configuration."
            )
        # After those that passed, traci lists any still on the loop. They count when they leave.
        vehicles += listed[loop][: record.vehicles]
        speed_sum += record.speed_ms * record.vehicles
        length_sum += record.length_m * record.vehicles
        # SUMO counts a vehicle that changes lanes on a loop for the whole step.
        occupancy_sum += min(100.0, record.occupancy_pct)
    occupancy_pct = occupancy_sum / len(site.loops)
    if not vehicles:
        return SiteReading(vehicles, None, None, occupancy_pct)
    count = len(vehicles)
    return SiteReading(vehicles, 3.6 * speed_sum / count, length_sum / count, occupancy_pct)


_LANE_VALUES = (tc.LAST_STEP_VEHICLE_ID_LIST, tc.LAST_STEP_MEAN_SPEED)


class EdgeReader:
    """Reads the vehicles on some edges and their mean speed, through subscriptions to the lanes.

    SUMO's own mean for an edge counts each empty lane as one vehicle at the limit, so this adds up
    the lanes instead.
    """

    def __init__(self, traci: Connection, edges: Iterable[str]) -> None:
        self._traci = traci
        self._lanes = {
            edge: [f"{edge}_{index}" for index in range(traci.edge.getLaneNumber(edge))]
            for edge in edges
        }
        for lanes in self._lanes.values():
            for lane in lanes:
                traci.lane.subscribe(lane, _LANE_VALUES)

    def read(self, edge: str, told_to_stop: Set[str]) -> tuple[list[str], float]:
        """Return the edge's vehicles and their mean speed in m/s, or its limit if it is empty."""
        on_lanes = self._traci.lane.getAllSubscriptionResults()
        vehicles: list[str] = []
        speed_sum = highest_ms = 0.0
        for lane in self._lanes[edge]:
            own = on_lanes[lane][tc.LAST_STEP_VEHICLE_ID_LIST]
            speed_ms = on_lanes[lane][tc.LAST_STEP_MEAN_SPEED]
            moving = len(own)
            if told_to_stop:  # a lane's mean leaves out the vehicles that are at a stop
                moving -= sum(self._traci.vehicle.isStopped(v) for v in own if v in told_to_stop)
            vehicles += own
            speed_sum += moving * speed_ms
            highest_ms = max(highest_ms, speed_ms)
        return vehicles, speed_sum / len(vehicles) if vehicles else highest_ms


_TRIP = re.compile(
    r'<tripinfo id="([^"]*)"[^>]*? arrival="([\d.]+)"(?:[^>]* vaporized="(\w+)")?[^>]*>'
)


class TripEnd(NamedTuple):
    vehicle: str
    at_s: float
    removed_by: str  # SUMO's word, such as "teleport" or "calibrator"; empty if it arrived


class TripLog:
    """Reads SUMO's log of trips. SUMO flushes it at every arrival, so times are to the second."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._bytes_read = 0

    def read_new(self) -> list[TripEnd]:
        """Return the trips that have ended since the last call."""
        with self._path.open("rb") as log:
            log.seek(self._bytes_read)
            new = log.read()
        self._bytes_read += len(new)
        ends = _TRIP.findall(new.decode(errors="replace"))
        return [TripEnd(vehicle, float(at_s), removed_by) for vehicle, at_s, removed_by in ends]
