"""The built-in freeway strategies."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

import msgspec
from msgspec.structs import replace

from agents.freeway import forecast
from agents.freeway.fmu import Fmu
from agents.freeway.interface import QUEUE_MARGIN, FreewayState, FreewayStrategy
from agents.freeway.screening import screens_for_itself
from agents.messages import FreewayCommand, RampReading
from broker.strategy import reads_only
from broker.units import S_PER_MIN
from sumo_net.corridor import Carriageway

_QUEUE_S = 60  # in which a meter may fill the room that is left on its ramp
# Shares of the target occupancy. A queue calls for help only while its merge is near capacity.
_NEAR_CAPACITY = 0.9
_WELL_BELOW_CAPACITY = 0.8


def integrate(ramp: RampReading, change_vph: float) -> float:
    """Change the rate that really ran, so that the field rules cause no wind-up."""
    return (ramp.max_rate_vph if ramp.rate_vph is None else ramp.rate_vph) + change_vph


def rate_for_queue(ramp: RampReading, wanted_veh: float, within_s: float) -> float:
    """Return the rate that brings the queue to a length in a given time, at this demand."""
    return ramp.demand_vph - (wanted_veh - ramp.queue_veh) * 3600 / within_s


def bounded(
    ramp: RampReading, rate_vph: float, most_veh: float | None, interval_s: int
) -> float | None:
    """Keep a rate in the meter's range, and so high that the queue stays short of `most_veh`.

    That spares the ramp the queue override, whose steps are coarse. A meter that is asked for its
    highest rate or more goes to rest.
    """
    if rate_vph >= ramp.max_rate_vph:
        return ramp.rest_rate_vph
    if most_veh is not None:
        within_s = max(interval_s, _QUEUE_S)
        rate_vph = max(rate_vph, rate_for_queue(ramp, QUEUE_MARGIN * most_veh, within_s))
    return min(max(rate_vph, ramp.min_rate_vph), ramp.max_rate_vph)


@reads_only
@dataclass(eq=False)
class Hero:
    """Meters only: ALINEA at each, and ramps upstream share the queue of one that fills up.

    A ramp whose queue passes `activate_share` of its room becomes a master. It recruits the
    metered ramps upstream as slaves, one in each period and up to `max_slaves`, for as long as
    their joint queue is above that share. Each slave aims to reach, in `fill_s`, a queue that fills
    the same share of its room as the joint queue does of the joint room. The cluster is dissolved
    when the master's queue falls below `release_share`, or its merge is well below capacity.
    """

    target_pct: float = 19
    gain_vph_per_pct: float = 70
    activate_share: float = 0.3
    release_share: float = 0.15
    max_slaves: int = 4
    fill_s: float = 300

    def __post_init__(self) -> None:
        if not (self.target_pct > 0 and self.gain_vph_per_pct > 0):
            raise ValueError(
                f"target_pct is {self.target_pct} and gain_vph_per_pct is {self.gain_vph_per_pct}, "
                "but both must be above 0"
            )
        if not 0 <= self.release_share < self.activate_share <= 1:
            raise ValueError(
                f"release_share is {self.release_share} and "
                f"activate_share is {self.activate_share}, "
                "but both must be from 0 to 1, and release_share must be the lower"
            )
        if not (self.max_slaves >= 0 and self.fill_s >= 0):
            given = f"max_slaves is {self.max_slaves} and fill_s is {self.fill_s}"
            raise ValueError(f"{given}, but neither can be negative")
        self.slaves: dict[str, int] = {}  # how many each master has

    @screens_for_itself
    def decide(self, state: FreewayState) -> FreewayCommand:
        clusters: list[list[str]] = []
        for way in state.corridor.carriageways:
            going_upstream = [ramp.name for ramp in reversed(way.ramps) if ramp.metered]
            clusters += self._clusters(going_upstream, state.ramps)
        self.slaves = {master: len(slaves) for master, *slaves in clusters}
        least_shares: dict[str, float] = {}
        for cluster in clusters:
            share = _filled([state.ramps[name] for name in cluster])
            least_shares |= dict.fromkeys(cluster[1:], share)
        rates = {
            name: self._rate(ramp, least_shares.get(name), state.interval_s)
            for name, ramp in state.ramps.items()
        }
        return FreewayCommand(rates)

    def _clusters(self, names: list[str], ramps: Mapping[str, RampReading]) -> Iterator[list[str]]:
        """Yield each master with its slaves. A master that is recruited gives up its own."""
        while names:
            candidates = names[: 1 + self.max_slaves]
            slaves = self._slaves_needed([ramps[n] for n in candidates], self.slaves.get(names[0]))
            cluster = candidates[: 1 + slaves]
            if len(cluster) > 1:
                yield cluster
            names = names[len(cluster) :]

    def _slaves_needed(self, ramps: list[RampReading], before: int | None) -> int:
        """For the first of these ramps, which had `before` slaves if it was a master."""
        own_share, load = _filled(ramps[:1]), ramps[0].merge.occupancy_pct / self.target_pct
        if before is None:
            return 1 if own_share > self.activate_share and load >= _NEAR_CAPACITY else 0
        if own_share < self.release_share or load < _WELL_BELOW_CAPACITY:
            return 0
        return before + 1 if _filled(ramps[: 1 + before]) > self.activate_share else before

    def _rate(self, ramp: RampReading, least_share: float | None, interval_s: int) -> float | None:
        change_vph = self.gain_vph_per_pct * (self.target_pct - ramp.merge.occupancy_pct)
        rate_vph, room_veh = integrate(ramp, change_vph), _room_veh(ramp)
        if least_share is not None:
            within_s = max(interval_s, self.fill_s)
            rate_vph = min(rate_vph, rate_for_queue(ramp, least_share * room_veh, within_s))
        return bounded(ramp, rate_vph, room_veh, interval_s)


def _room_veh(ramp: RampReading) -> float:
    """The longest queue allowed: that of the override, or with none the ramp's storage."""
    return ramp.max_queue_veh or ramp.storage_veh


def _filled(ramps: Sequence[RampReading]) -> float:
    """The share of these ramps' joint room that their queues take up."""
    return sum(ramp.queue_veh for ramp in ramps) / sum(map(_room_veh, ramps))


def _check_positive(**parameters: float) -> None:
    for name, value in parameters.items():
        if not value > 0:
            raise ValueError(f"{name} is {value}, but must be above 0")


def _integrate(ramp: RampReading, change_vph: float, interval_s: int) -> float | None:
    return bounded(ramp, integrate(ramp, change_vph), ramp.max_queue_veh, interval_s)


@reads_only
class NoControl:
    """Meters show a steady green and signs are blank."""

    def decide(self, state: FreewayState) -> FreewayCommand:
        return FreewayCommand()


@reads_only
class FixedRate:
    """Every meter runs at one rate."""

    def __init__(self, rate_vph: float = 600) -> None:
        _check_positive(rate_vph=rate_vph)
        self.rate_vph = rate_vph

    def decide(self, state: FreewayState) -> FreewayCommand:
        return FreewayCommand(meter_rates_vph=dict.fromkeys(state.ramps, self.rate_vph))


@reads_only
class Alinea:
    """Meters only: each holds the occupancy past its merge at a target."""

    def __init__(self, target_pct: float = 19, gain_vph_per_pct: float = 70) -> None:
        _check_positive(target_pct=target_pct, gain_vph_per_pct=gain_vph_per_pct)
        self.target_pct = target_pct
        self.gain_vph_per_pct = gain_vph_per_pct

    @screens_for_itself
    def decide(self, state: FreewayState) -> FreewayCommand:
        rates = {}
        for name, ramp in state.ramps.items():
            change_vph = self.gain_vph_per_pct * (self.target_pct - ramp.merge.occupancy_pct)
            rates[name] = _integrate(ramp, change_vph, state.interval_s)
        return FreewayCommand(rates)


@reads_only
@dataclass(eq=False)
class Deram:
    """Meters and limits by feedback on density, and lane guidance (Chang 2009, section 5.4).

    A sign's stretch is treated as a ramp into the next one. The flow that it should let through
    maps to a speed on the line from (`least_vphpl`, `least_kph`) to (`capacity_vphpl`,
    `critical_kph`). At capacity the sign is blank.
    """

    target_vpkmpl: float = 29
    meter_gain: float = 130
    limit_target_vpkmpl: float = 50
    limit_gain: float = 10
    capacity_vphpl: float = 2000
    least_vphpl: float = 1300
    least_kph: float = 60
    critical_kph: float = 90
    limits: bool = True
    guidance: bool = True

    def __post_init__(self) -> None:
        for name in ("target_vpkmpl", "least_kph", "critical_kph", "limit_target_vpkmpl"):
            _check_positive(**{name: getattr(self, name)})
        if not 0 <= self.least_vphpl < self.capacity_vphpl:
            raise ValueError(f"least_vphpl is {self.least_vphpl}, but must be below capacity_vphpl")
        self.flows_vphpl: dict[str, float] = {}

    @screens_for_itself
    def decide(self, state: FreewayState) -> FreewayCommand:
        rates = {}
        for name, ramp in state.ramps.items():
            change_vph = self.meter_gain * (self.target_vpkmpl - ramp.merge.density_vpkmpl)
            rates[name] = _integrate(ramp, change_vph, state.interval_s)
        limits: dict[str, float | None] = {}
        for way in state.corridor.carriageways if self.limits else ():
            for sign, density in zip(way.signs, _densities_past(state, way), strict=True):
                flow = self.flows_vphpl.get(sign.name, self.capacity_vphpl)
                flow -= self.limit_gain * (density - self.limit_target_vpkmpl)
                flow = min(max(flow, self.least_vphpl), self.capacity_vphpl)
                self.flows_vphpl[sign.name] = flow
                share = (flow - self.least_vphpl) / (self.capacity_vphpl - self.least_vphpl)
                limit_kph = self.least_kph + share * (self.critical_kph - self.least_kph)
                limits[sign.name] = limit_kph if share < 1 else None
        return FreewayCommand(rates, limits, state.incidents if self.guidance else [])


def _densities_past(state: FreewayState, way: Carriageway) -> list[float]:
    """For each sign, the highest density in the next one's stretch, within 2 km past its own."""
    sites = [(s.at_m, state.stations[s.name].density_vpkmpl) for s in way.stations]
    sites += [(r.at_m, state.ramps[r.name].merge.density_vpkmpl) for r in way.ramps if r.metered]
    places_m, densities = zip(*sorted(sites), strict=True) if sites else ((), ())
    ends_m = [to_m for _, to_m in way.sign_spans_m()]
    stretches_m = ((a, min(b, a + 2000)) for a, b in pairwise([*ends_m, way.length_m]))
    return [
        max(densities[bisect_left(places_m, a) : bisect_left(places_m, b)], default=0.0)
        for a, b in stretches_m
    ]


@reads_only
class Joint(Deram):
    """The freeway's half of a plan with the port: use it with the truck strategy `joint`.

    It forecasts what a truck would meet and cause in each half hour of the next day, allowing for
    the trucks that are booked. It controls as `deram` does, but makes room for the trucks that are
    booked for `ahead_min` from now, by lowering its target by the density that they will add.
    """

    def __init__(self, target_vpkmpl: float = 29, ahead_min: float = 15) -> None:
        super().__init__(target_vpkmpl)
        _check_positive(ahead_min=ahead_min)
        self.usual_target_vpkmpl = target_vpkmpl
        self.ahead_min = ahead_min
        self.slot = -1
        self.yesterday: dict[str, dict[int, list[float]]] = {}

    @screens_for_itself
    def decide(self, state: FreewayState) -> FreewayCommand:
        ways, added_vpkmpl = state.corridor.carriageways, 0.0
        booked = forecast.booked_vph(state, state.time_s + S_PER_MIN * self.ahead_min)
        if booked is not None:
            now_vph = fmean(forecast.port_trucks_vph(state, way) for way in ways)
            lanes = fmean(section.lanes for way in ways for section in way.sections)
            added_cars = state.model.truck_cars * max(0.0, booked - now_vph)
            added_vpkmpl = added_cars / lanes / self.critical_kph
        usual = self.usual_target_vpkmpl
        self.target_vpkmpl = max(usual - added_vpkmpl, usual / 2)
        command, slot = super().decide(state), int(state.time_s // forecast.SLOT_S)
        if slot == self.slot:
            return command
        self.slot, ahead = slot, forecast.forecast(state, self.yesterday)
        readers = (forecast.delay_min, forecast.port_trucks_vph, forecast.passing_vph)
        for way in ways:
            seen = self.yesterday.setdefault(way.name, {})
            seen[slot % forecast.SLOTS] = [float(read(state, way)) for read in readers]
        return replace(command, forecast=ahead)


class Mpc:
    """Predicts with METANET, and picks the rates and limits that give the least time spent.

    It works from the detectors, the counts so far and the trucks that the port has announced.
    `trust` is how far each reading corrects its picture of the road. Without `announced_trips` it
    forecasts the port's trucks from the counts, like all other traffic.
    """

    def __init__(
        self,
        limits: bool = True,
        horizon_s: float = 420,
        moves: int | None = None,
        change_weight: float = 0.4,
        trust: float = 0.7,
        announced_trips: bool = True,
    ) -> None:
        self.moves = (5 if limits else 3) if moves is None else moves
        if not (10 <= horizon_s <= 7200 and 1 <= self.moves <= 100):
            raise ValueError("horizon_s must be from 10 to 7,200, and moves from 1 to 100")
        if not (change_weight >= 0 and 0 < trust <= 1):
            raise ValueError("change_weight cannot be negative, and trust must be above 0, up to 1")
        self.limits = limits
        self.horizon_s = horizon_s
        self.change_weight = change_weight
        self.trust = trust
        self.announced_trips = announced_trips
        self.memories: dict[str, object] = {}

    def warm_up(self) -> None:
        from agents.freeway import mpc

        mpc.warm_up()

    @screens_for_itself
    def decide(self, state: FreewayState) -> FreewayCommand:
        from agents.freeway import mpc  # numba, which no other freeway strategy should pay for

        if not self.announced_trips:
            counts = {name: replace(c, port_truck_flow_vph=0) for name, c in state.counts.items()}
            state = replace(state, announced_trips=[], counts=counts)
        tuning = mpc.Tuning(self.limits, self.horizon_s, self.moves, self.change_weight, self.trust)
        command = FreewayCommand(lane_guidance=state.incidents)
        for way in state.corridor.carriageways:
            memory = msgspec.convert(self.memories.get(way.name), mpc.Memory | None)
            own, memory = mpc.decide(state, way, memory, tuning)
            self.memories[way.name] = msgspec.to_builtins(memory)
            command.meter_rates_vph.update(own.meter_rates_vph)
            command.speed_limits_kph.update(own.speed_limits_kph)
        return command


BUILT_IN: dict[str, type[FreewayStrategy]] = {
    "deram": Deram,
    "mpc": Mpc,
    "hero": Hero,
    "joint": Joint,
    "alinea": Alinea,
    "fixed": FixedRate,
    "none": NoControl,
    "fmu": Fmu,
}
