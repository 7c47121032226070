"""Spots loops that have failed, as a traffic centre does, and puts a neighbour's reading in.

The screen goes by the readings alone. Nobody tells it of a fault.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from agents import messages as m
from agents.freeway.interface import FreewayState
from sumo_net.corridor import Carriageway, Corridor
from sumo_net.network import MERGE_LOOPS_M

T = TypeVar("T")
_SILENT_S = 30
_BUSY_VPH = 600  # at which `_SILENT_S` with no vehicle is next to impossible
_SLOW_MS = 14  # traffic that flows gets from one loop to the next at least this fast
_STUCK_AFTER = 3  # repeats of one reading, each while a neighbour's changed
Site = tuple[float, bool, str]  # its position, whether it lies past a metered ramp, and its name


def sites_of(way: Carriageway) -> list[Site]:
    stations = [(station.at_m, False, station.name) for station in way.stations]
    merges = [(ramp.at_m + MERGE_LOOPS_M, True, ramp.name) for ramp in way.ramps if ramp.metered]
    return sorted(stations + merges)


class LoopHistory(Struct):
    """What the screen remembers of one site."""

    last: m.StationReading
    level_vph: float  # the flow, smoothed over `_SILENT_S`
    repeats: int = 0
    silent_s: int = 0
    fed_s: int = 0  # for how long traffic has been coming from upstream


class Screen(Struct):
    """Screens out faulty detector readings. Histories are in the order of a carriageway's sites."""

    histories: dict[str, list[LoopHistory]] = {}
    entering_vph: dict[str, float] = {}
    substitutions: int = 0

    def clean(self, seen: m.DetectorReadings, corridor: Corridor) -> m.DetectorReadings:
        stations, ramps = dict(seen.stations), dict(seen.ramps)
        for way in corridor.carriageways:
            sites = sites_of(way)
            now = [ramps[name].merge if is_merge else stations[name] for _, is_merge, name in sites]
            if way.name not in self.histories:
                self.histories[way.name] = [LoopHistory(r, r.flow_vph) for r in now]
            histories = self.histories[way.name]
            entering_vph = seen.counts[way.entrance].flow_vph if seen.counts else _BUSY_VPH
            is_steady = entering_vph == self.entering_vph.get(way.name)
            self.entering_vph[way.name] = entering_vph
            _count_repeats(histories, now, is_steady)
            _follow_traffic(histories, now, entering_vph, seen.interval_s)
            failed = [i for i in range(len(now)) if _has_failed(histories, sites, i)]
            if len(now) - 1 in failed and _is_drained(way, histories, seen):
                failed.pop()
            working = [i for i in range(len(now)) if i not in failed] if failed else []
            for i in failed if working else ():
                nearest = min(working, key=lambda other: abs(sites[other][0] - sites[i][0]))
                reading, (_, is_merge, name) = replace(now[nearest], substituted=True), sites[i]
                if is_merge:
                    ramps[name] = replace(ramps[name], merge=reading)
                else:
                    stations[name] = reading
                self.substitutions += 1
        return replace(seen, stations=stations, ramps=ramps)


def _count_repeats(
    histories: list[LoopHistory], now: list[m.StationReading], is_steady: bool
) -> None:
    """While what arrives from upstream `is_steady`, as it can be in METANET, a repeat is sound."""
    for i, (history, reading) in enumerate(zip(histories, now, strict=True)):
        if reading != history.last:
            history.repeats, is_steady = 0, False
        elif not is_steady:
            near = range(max(0, i - 2), min(len(now), i + 3))
            history.repeats += any(
                abs(now[j].occupancy_pct - histories[j].last.occupancy_pct) >= 0.5 for j in near
            )


def _follow_traffic(
    histories: list[LoopHistory], now: list[m.StationReading], entering_vph: float, interval_s: int
) -> None:
    weight = min(1, interval_s / _SILENT_S)
    farther_vph, nearer_vph = 0.0, entering_vph
    for history, reading in zip(histories, now, strict=True):
        history.last = reading
        history.level_vph += weight * (reading.flow_vph - history.level_vph)
        is_silent = not (reading.flow_vph or reading.occupancy_pct)
        history.silent_s = history.silent_s + interval_s if is_silent else 0
        is_fed = farther_vph >= _BUSY_VPH or nearer_vph >= _BUSY_VPH
        history.fed_s = history.fed_s + interval_s if is_fed else 0
        farther_vph, nearer_vph = nearer_vph, history.level_vph


def _is_drained(way: Carriageway, histories: list[LoopHistory], seen: m.DetectorReadings) -> bool:
    """Whether the last loop is silent because the traffic leaves by an exit just before it."""
    if len(histories) < 2 or not histories[-1].silent_s:
        return False
    (from_m, _, _), (to_m, _, _) = sites_of(way)[-2:]
    exits = [r.name for r in way.ramps if r.kind == "off" and from_m <= r.at_m <= to_m]
    leaving_vph = sum(seen.counts[name].flow_vph for name in exits if name in seen.counts)
    return leaving_vph > 0 and histories[-2].level_vph - leaving_vph < _BUSY_VPH + leaving_vph / 2


def _has_failed(histories: list[LoopHistory], sites: list[Site], i: int) -> bool:
    own = histories[i]
    if own.last.flow_vph:
        return own.repeats >= _STUCK_AFTER
    if own.silent_s < _SILENT_S and (own.silent_s or own.repeats < _STUCK_AFTER):
        return False
    # No flow is right while the first traffic is on its way, and behind a blockage of all lanes.
    from_m = sites[i - 2][0] if i >= 2 else 0.0
    is_due = own.fed_s >= _SILENT_S + (sites[i][0] - from_m) / _SLOW_MS
    # The last loop has nothing downstream to go by, so the one just before it must be busy.
    witnesses = histories[i + 1 : i + 3] or histories[max(0, i - 1) : i]
    return is_due and any(witness.level_vph >= _BUSY_VPH for witness in witnesses)


def screens_for_itself(
    decide: Callable[[Any, FreewayState], T],
) -> Callable[[Any, FreewayState], T]:
    """Give a strategy a screen of its own, for the runs in which it gets the raw readings."""

    @wraps(decide)
    def screened(strategy: Any, state: FreewayState) -> T:
        if state.is_raw:
            screen: Screen = vars(strategy).setdefault("screen", Screen())
            raw = m.DetectorReadings(
                state.interval_s, state.stations, state.ramps, {}, state.counts
            )
            seen = screen.clean(raw, state.corridor)
            state = replace(state, stations=seen.stations, ramps=seen.ramps, is_raw=False)
        return decide(strategy, state)

    return screened
