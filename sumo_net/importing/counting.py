"""Runs plain SUMO on a user's files, to count their traffic and to check the imported road.

For the count, SUMO's fast mesoscopic model is used where it can be, with so much capacity that no
queue changes a route. The counts are of what is due, and not of what fits.
"""

import logging
import math
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse

from traci.connection import Connection
from traci.exceptions import TraCIException

from sumo_net import files, programs
from sumo_net.corridor import Corridor
from sumo_net.demand import DAY_S, HOUR_S, Demand
from sumo_net.drivers import Driver, TruckDriver
from sumo_net.network import SumoNetwork
from sumo_net.process import SumoProcess
from sumo_net.programs import SumoError
from sumo_net.simulation import Simulation, SimulationSetup


def try_loading(folder: Path, begin_s: float) -> None:
    """Raise `SumoError` if SUMO refuses the folder's files. Their detectors write into it."""
    options = {**files.QUIET, "begin": begin_s, "end": begin_s + 1}
    flags = (f"--{name}={value}" for name, value in options.items())
    programs.run_program("sumo", "-c", files.OWN_CONFIGURATION, *flags, folder=folder)


@contextmanager
def plain_sumo(source: Path, folder: Path, changes: Mapping[str, object]) -> Iterator[Connection]:
    """Start SUMO with some options changed. What it writes is whole in `folder` afterwards."""
    shutil.copytree(source, folder)
    options = {**files.own_options(folder), **files.QUIET, **changes}
    files.write_options(folder / files.CONFIGURATION, options)
    sumo = SumoProcess("on your files", folder, gui=False)
    try:
        with sumo.watched():
            yield sumo.traci
            sumo.traci.close(wait=True)
    except TraCIException as error:
        raise SumoError(str(error)) from None
    finally:
        sumo.close(orderly=False)


CHECK_S = 240


class VehicleTotals(NamedTuple):
    due: int
    arrived: int


def check_import(
    corridor: Corridor, imported: Path, original: Path, span_s: tuple[int, int]
) -> tuple[VehicleTotals, VehicleTotals, int]:
    """Run the `imported` folder with no control, and SUMO alone on the `original` one.

    Returns the totals of each, and by how many vehicles our ledger was off.
    """
    begin_s, end_s = span_s
    features = files.read_features(original)
    # SUMO's count of loaded vehicles includes those that a scale or a calibrator threw away.
    counts_discarded = features.may_discard and not (features.thins or features.calibrators)
    setup = SimulationSetup(
        Demand((0,), {}),
        car=Driver(),
        truck=TruckDriver(),
        period_s=end_s - begin_s,
        begin_s=begin_s,
        end_s=end_s,
        start_empty=True,
        own_folder=str(imported),
    )
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        folder = Path(scratch, "ours")
        simulation = Simulation(corridor.carriageways, setup, lambda *_: random.Random(0), folder)
        try:
            held = simulation.advance(end_s).vehicles
        finally:
            simulation.close()
        memory, census = simulation.memory, simulation.census
        assert census
        removed = memory.dropped - census.discarded
        due = memory.entered - (0 if counts_discarded else census.discarded)
        ours = VehicleTotals(due, memory.left + removed)
        seed = files.read_options(folder / files.CONFIGURATION)["seed"]
        changes = {"begin": begin_s, "seed": seed}
        with plain_sumo(original, Path(scratch, "plain"), changes) as traci:
            traci.simulationStep(float(end_s))
            loaded, inserted, running, waiting = (
                int(traci.simulation.getParameter("", f"stats.vehicles.{name}"))
                for name in ("loaded", "inserted", "running", "waiting")
            )
            due = inserted + waiting
            if counts_discarded:
                due = loaded - (len(traci.vehicle.getLoadedIDList()) - running - waiting)
    return ours, VehicleTotals(due, inserted - running), memory.entered - memory.left - held


COLUMN_S = 300
MOST_VPH = 20_000  # that a demand table takes
_LOOK_S = 60
_TELL_EVERY_S = 5  # of wall time
_log = logging.getLogger("quayline.import")
_RECORDING = {
    "max-depart-delay": -1,
    "max-num-vehicles": -1,
    "tripinfo-output": "trips.xml",
    "tripinfo-output.write-unfinished": "true",
    "vehroute-output": "routes.xml",
    "vehroute-output.write-unfinished": "true",
    "vehroute-output.last-route": "true",
}
_FREE_FLOW = {
    "mesosim": "true",
    "meso-edgelength": 500,
    **{f"meso-tau{states}": 0.05 for states in ("ff", "fj", "jf", "jj")},
}


class DueTrip(NamedTuple):
    due_s: float
    route: tuple[str, ...]


@dataclass(frozen=True)
class CountedTraffic:
    """The user's traffic on the freeway.

    Attributes:
        demand: Its flows at the entries and off-ramps.
        midway: The vehicles that start on the mainline, past its first edge.
        past_meters: By ramp, the vehicles that start on it beyond its meter.
        capped: The places whose flow was more than a demand table takes.
    """

    demand: Demand
    midway: int
    past_meters: dict[str, int]
    capped: list[str]


def trips_due(folder: Path, begin_s: float, end_s: float) -> list[DueTrip]:
    """Return the vehicles that SUMO makes of a folder's files in this time. Raises `SumoError`."""
    try:
        return _run(folder, begin_s, end_s, _RECORDING | _FREE_FLOW)
    except SumoError:  # the mesoscopic model lacks a few features
        return _run(folder, begin_s, end_s, _RECORDING)


def _run(
    source: Path, begin_s: float, end_s: float, changes: Mapping[str, object]
) -> list[DueTrip]:
    has_calibrator = bool(files.read_features(source).calibrators)
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        folder = Path(scratch, "run")
        with plain_sumo(source, folder, {**changes, "begin": begin_s, "end": end_s}) as traci:
            now_s, told_at = begin_s, time.monotonic()
            while now_s < end_s:
                now_s = min(end_s, now_s + _LOOK_S)
                traci.simulationStep(float(now_s))
                if time.monotonic() > told_at + _TELL_EVERY_S:
                    told_at = time.monotonic()
                    _log.info(
                        f"Counted {now_s - begin_s:,.0f} s of at most {end_s - begin_s:,.0f}."
                    )
                if not (has_calibrator or traci.simulation.getMinExpectedNumber()):
                    break
            waiting = list(_waiting(traci))
        return [*_departed(folder), *waiting]


def _waiting(traci: Connection) -> Iterator[DueTrip]:
    """SUMO's files leave out the vehicles that never got in, and it may not have routed them."""

    @cache
    def between(origin: str, destination: str, kind: str) -> tuple[str, ...]:
        return tuple(traci.simulation.findRoute(origin, destination, kind).edges[1:])

    now_s = traci.simulation.getTime()
    for vehicle in traci.simulation.getPendingVehicles():
        route = traci.vehicle.getRoute(vehicle)
        if not traci.vehicle.isRouteValid(vehicle):
            kind = traci.vehicle.getTypeID(vehicle)
            route = (route[0], *(e for a, b in pairwise(route) for e in between(a, b, kind)))
        yield DueTrip(now_s - traci.vehicle.getDepartDelay(vehicle), route)


def _elements(path: Path, tag: str) -> Iterator[Element]:
    for _, element in iterparse(path):
        if element.tag == tag:
            yield element
            element.clear()


def _departed(folder: Path) -> Iterator[DueTrip]:
    routes = {
        vehicle.attrib["id"]: sys.intern(route.attrib["edges"])
        for vehicle in _elements(folder / "routes.xml", "vehicle")
        for route in vehicle.iter("route")
    }

    @cache
    def driven(edges: str, first: str, removed_on: str) -> tuple[str, ...]:
        route = edges.split()
        route = route[route.index(first) if first in route else 0 :]
        return tuple(route[: route.index(removed_on)] if removed_on in route else route)

    for trip in _elements(folder / "trips.xml", "tripinfo"):
        first, last = (trip.get(k, "").rpartition("_")[0] for k in ("departLane", "arrivalLane"))
        is_taken_off = trip.get("vaporized") in ("calibrator", "vaporizer")
        route = driven(routes.get(trip.attrib["id"], ""), first, last if is_taken_off else "")
        if route:
            yield DueTrip(float(trip.attrib["depart"]) - float(trip.attrib["departDelay"]), route)


def count(
    corridor: Corridor, trips: Sequence[DueTrip], begin_s: float, end_s: float
) -> CountedTraffic:
    """Turn the trips of at most a day into flows. Each counts at the time at which it is due."""
    counts = Counter[tuple[str, int]]()
    midway, past_meters = 0, Counter[str]()
    by_route: dict[tuple[str, ...], Counter[int]] = {}
    for due_s, route in trips:
        by_route.setdefault(route, Counter())[_column_s(max(due_s, begin_s))] += 1
    for network in map(SumoNetwork, corridor.carriageways):
        for route, columns in by_route.items():
            for place, before in _passages(network, route):
                counts.update({(place, at_s): number for at_s, number in columns.items()})
                if place == network.way.entrance and before[-1] != network.mainline[0]:
                    midway += columns.total()
                signal = network.signals.get(place)
                if signal and network.ramp_edges[place][signal.edges_before - 1] not in before:
                    past_meters[place] += columns.total()
    covered_s: dict[int, float] = {}
    for from_s in range(int(begin_s // COLUMN_S) * COLUMN_S, math.ceil(end_s), COLUMN_S):
        length_s = min(from_s + COLUMN_S, end_s) - max(from_s, begin_s)
        covered_s[_column_s(from_s)] = covered_s.get(_column_s(from_s), 0) + length_s
    demand, capped = _as_demand(corridor, counts, covered_s)
    return CountedTraffic(demand, midway, dict(past_meters), capped)


def _column_s(time_s: float) -> int:
    return int(time_s % DAY_S // COLUMN_S) * COLUMN_S


def _passages(
    network: SumoNetwork, route: tuple[str, ...]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each entry and off-ramp that a route uses, with the route up to there.

    A vehicle that starts midway along the mainline counts at the entrance.
    """
    mainline = set(network.mainline)
    noses = {
        network.ramp_edges[ramp.name][-1 if ramp.kind == "on" else 0]: ramp.name
        for ramp in network.way.ramps
    }
    for index, (before, edge) in enumerate(pairwise(("", *route))):
        if edge == network.mainline[0] or (edge in mainline and before not in mainline):
            yield noses.get(before, network.way.entrance), route[: index + 1]
        elif before in mainline and edge in noses:
            yield noses[edge], route[: index + 1]


def _as_demand(
    corridor: Corridor, counts: Counter[tuple[str, int]], covered_s: dict[int, float]
) -> tuple[Demand, list[str]]:
    """Return the flows, which are zero outside the time counted, and the capped places."""
    columns_s = sorted({0, *covered_s, *(_column_s(at_s + COLUMN_S) for at_s in covered_s)})
    flows: dict[str, list[float]] = {}
    capped: dict[str, None] = {}
    for way in corridor.carriageways:
        places = [(way.entrance, "on"), *((ramp.name, ramp.kind) for ramp in way.ramps)]
        for at_s in columns_s:
            on_road = 0
            for place, kind in places:
                vph = round(counts[place, at_s] * HOUR_S / covered_s.get(at_s, math.inf))
                if vph > MOST_VPH:
                    vph, capped[place] = MOST_VPH, None
                if kind == "off":
                    vph = min(vph, on_road)
                on_road += vph if kind == "on" else -vph
                flows.setdefault(place, []).append(vph)
    return Demand(tuple(columns_s), {name: tuple(own) for name, own in flows.items()}), list(capped)
