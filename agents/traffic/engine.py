"""What both engines share: their inputs and outputs, the signal logic, and what is measured."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from operator import mul
from typing import NamedTuple, Protocol

from msgspec import Struct

from agents import messages as m
from agents.traffic.settings import Traffic
from broker.wire import Tally
from sumo_net import placing
from sumo_net.corridor import Corridor, Ramp, Segment

QUEUED_M_PER_VEHICLE = 8


def storage_veh(ramp: Ramp) -> float:
    return ramp.lanes * ramp.length_m / QUEUED_M_PER_VEHICLE


def overridden(command: m.FreewayCommand, overrides: list[m.Override]) -> m.FreewayCommand:
    """Return a command with the operator's settings in place of the controller's."""
    rates, limits = (
        {o.name: o.value for o in overrides if o.device == device} for device in ("meter", "sign")
    )
    return m.FreewayCommand(command.meter_rates_vph | rates, command.speed_limits_kph | limits)


class Signals(Struct):
    """What the meters and signs show, and how often a rule changed what was asked for."""

    rates_vph: dict[str, float | None] = {}
    limits_kph: dict[str, float | None] = {}
    overruled: dict[str, int] = {}

    def count(self, rule: str, before: float, after: float) -> float:
        if not math.isclose(before, after, abs_tol=0.05):
            self.overruled[rule] = self.overruled.get(rule, 0) + 1
        return after


class SignalLogic:
    """The field rules that stand between any controller and the road."""

    def __init__(self, rules: Traffic, corridor: Corridor) -> None:
        self._rules = rules
        self._ways = corridor.carriageways
        self._posted_kph = {
            way.name: {sign.name: way.section_at(sign.at_m).speed_kph for sign in way.signs}
            for way in corridor.carriageways
        }
        self._limit_rules = rules.limit_rules(corridor)

    def apply(
        self,
        signals: Signals,
        command: m.FreewayCommand,
        queues: Mapping[str, float],
        stuck: Sequence[m.MeterFault] = (),
    ) -> None:
        stuck_vph = {fault.ramp: fault.rate_vph for fault in stuck}
        for way in self._ways:
            for ramp in (ramp for ramp in way.ramps if ramp.metered):
                if ramp.name in stuck_vph:
                    rate_vph = stuck_vph[ramp.name]
                    rate_vph = signals.rates_vph.get(ramp.name) if rate_vph is None else rate_vph
                elif (rate_vph := command.meter_rates_vph.get(ramp.name)) is not None:
                    rate_vph = self._rate(signals, ramp, rate_vph, queues.get(ramp.name, 0))
                signals.rates_vph[ramp.name] = rate_vph
            self._limits(signals, self._posted_kph[way.name], command.speed_limits_kph)

    def _rate(self, signals: Signals, ramp: Ramp, asked_vph: float, queue_veh: float) -> float:
        rules = self._rules
        lowest, highest = rules.min_rate_vphpl * ramp.lanes, rules.max_rate_vphpl * ramp.lanes
        rate_vph = signals.count("rate_bounds", asked_vph, min(max(asked_vph, lowest), highest))
        if rules.queue_override and queue_veh >= rules.override_from * storage_veh(ramp):
            before_vph = signals.rates_vph.get(ramp.name)
            before_vph = highest if before_vph is None else before_vph
            raised_vph = min(highest, before_vph + rules.override_step_vphpl * ramp.lanes)
            rate_vph = signals.count("queue_override", rate_vph, max(rate_vph, raised_vph))
        return float(rate_vph)

    def _limits(
        self, signals: Signals, posted: dict[str, float], asked: Mapping[str, float | None]
    ) -> None:
        if not asked:
            signals.limits_kph |= dict.fromkeys(posted)
            return
        rules, shown = self._limit_rules, dict(posted)
        for name, posted_kph in posted.items():
            if (kph := asked.get(name)) is None or kph >= posted_kph:
                continue
            on_step = max(rules.lowest_kph, round(max(kph, 0) / rules.step_kph) * rules.step_kph)
            kph = signals.count("limit_steps", kph, on_step)
            dropped_kph = (signals.limits_kph.get(name) or posted_kph) - rules.drop_kph
            least_kph = math.ceil(dropped_kph / rules.step_kph - 1e-3) * rules.step_kph
            kph = signals.count("limit_drop_in_time", kph, max(kph, least_kph))
            shown[name] = min(posted_kph, kph)
        for downstream, name in pairwise(reversed(posted)):
            if shown[downstream] < posted[downstream] - 0.05:
                most_kph = min(shown[name], shown[downstream] + rules.drop_kph)
                shown[name] = signals.count("limit_drop_between_signs", shown[name], most_kph)
        for name, kph in shown.items():
            signals.limits_kph[name] = round(float(kph), 3) if kph < posted[name] - 0.05 else None


class EngineInputs(NamedTuple):
    """What an engine needs to go on from where it is. `signals` are None in mid-period."""

    signals: Signals | None
    trips: list[m.Trip]  # due in this time
    blockages: list[m.LaneBlockage]  # new ones
    guidance: Sequence[m.BlockedLanes]
    away_shares: dict[str, float] = {}  # of each entry's background traffic, which stays away
    returning: dict[str, int] = {}  # by entry: drivers who had put off their trips, and come now


class LoopReadings(NamedTuple):
    """What the loops saw in a whole period."""

    stations: dict[str, m.StationReading]
    merges: dict[str, m.StationReading]  # by metered ramp
    queues_veh: dict[str, float]  # likewise
    counts: dict[str, m.PassageCount]


class EngineOutputs(Struct):
    """A view of the road after an advance. Each carriageway and each way round adds its part."""

    directions: dict[str, m.CarriagewayState] = {}
    truck_minutes: dict[str, float] = {}
    trips_ended_s: dict[int, float] = {}
    port_trucks: int = 0  # on the road, or waiting to enter; without followers
    spent_veh_h: float = 0.0  # since the view before
    measured: LoopReadings | None = None  # at the end of a period
    queued: dict[str, float] = {}  # at each entry
    stayed_away: dict[str, float] = {}  # since the view before, by entry
    admitted: dict[str, float] = {}  # onto the freeway, by entry; SUMO's only at a period's end


class EngineHandover(Struct, frozen=True):
    """The road at a border between engines. Those on off-ramps are `leaving`, and have arrived."""

    ways: dict[str, placing.WayTraffic]
    blockages: list[m.LaneBlockage]
    leaving: int = 0
    trips_ended_s: dict[int, float] = {}


class Engine(Protocol):
    def hand_over(self) -> EngineHandover: ...
    def advance(self, to_s: int, orders: EngineInputs) -> EngineOutputs: ...
    def tally(self) -> Tally: ...
    def save(self) -> bytes: ...
    def restore(self, saved: bytes) -> None: ...
    def close(self) -> None: ...


class Sizes(NamedTuple):
    lengths_m: list[float]
    lanes: list[float]

    @classmethod
    def of(cls, segments: list[Segment]) -> "Sizes":
        return cls([s.length_m for s in segments], [float(s.through_lanes) for s in segments])


class Spread(Struct):
    weight: float = 0
    total: float = 0
    squares: float = 0

    def add(self, values: list[float], weights: list[float]) -> None:
        weighted = list(map(mul, values, weights))
        self.weight += sum(weights)
        self.total += sum(weighted)
        self.squares += sum(map(mul, values, weighted))

    @property
    def deviation(self) -> float:
        weight = self.weight or 1
        return math.sqrt(max(0.0, self.squares / weight - (self.total / weight) ** 2))


class Smoothness(Struct):
    """The spread of speed and density, with segments weighted by length and periods by duration."""

    speed: Spread
    density: Spread

    def add(self, sizes: Sizes, state: m.CarriagewayState, period_s: float) -> None:
        weights = [length_m * period_s for length_m in sizes.lengths_m]
        densities = [
            1000.0 * vehicles / length_m / lanes
            for vehicles, length_m, lanes in zip(state.vehicles, *sizes, strict=True)
        ]
        self.speed.add(state.speed_kph, weights)
        self.density.add(densities, weights)
