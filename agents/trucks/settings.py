"""What the scenario says about the trucks."""

from typing import Annotated

from msgspec import Meta, Struct

from agents.keys import MID_RUN, FitFactor, KeyUnit, Minutes, Name, PeriodSeconds, Share
from agents.shifts import Daily, OpenSpan, on_day
from broker.strategy import StrategySpec
from broker.units import S_PER_H

Miles = Annotated[float, Meta(ge=0, le=5000)]
Hourly = Annotated[tuple[Minutes, ...], Meta(max_length=50_000)]
Imports = Annotated[float, Meta(gt=0, le=1e7)]
Chassis = Annotated[int, Meta(ge=1, le=10_000_000)]
_BACKLOG = ("vessels_waiting", "truck_dwell_days")  # the measures that show a limit inland
USUAL_MPH = 30  # for a destination with no `miles`
_SHORT_STEP_S = 300  # in which a truck that waits for the next dispatch loses next to nothing


def sampled_units(count: int, sample: float) -> int:
    """Return a sample's trucks or chassis. They stand for no more than `count`, if one can."""
    return max(min(1, count), int(sample * count + 1e-6))


class Destination(Struct, frozen=True):
    """One of the scenario's [[destinations]]: where a share of importers and exporters are."""

    name: Name
    """Its name."""
    share: Annotated[float, Meta(gt=0, le=1000), KeyUnit("")]
    """Its weight among the destinations. The shares need not add up to 1."""
    street_min: Minutes
    """The time to its ramps, or all the way to the port's streets if it has none."""
    exit: Name | None = None
    """The ramp by which trucks from the port leave the freeway."""
    entry: Name | None = None
    """The ramp by which trucks to the port join the freeway."""
    freeway_min: Minutes = 0
    """The time on the freeway each way, without `traffic` and for trucks under way at the start."""
    miles: Miles | None = None
    """The distance from a gate, one way. By default, its minutes at 30 mph."""
    inbound_min: Hourly = ()
    """`freeway_min` towards the port, hour by hour from the first midnight. The list repeats."""
    outbound_min: Hourly = ()
    """The same, away from the port."""

    def inbound_at(self, time_s: float) -> float:
        """The minutes on a freeway that is not simulated, towards the port."""
        return self._at(self.inbound_min, time_s) if self.inbound_min else self.freeway_min

    def outbound_at(self, time_s: float) -> float:
        return self._at(self.outbound_min, time_s) if self.outbound_min else self.freeway_min

    def _at(self, minutes: Hourly, time_s: float) -> float:
        return minutes[int(time_s // S_PER_H) % len(minutes)]


class Trucks(Struct, frozen=True):
    """The scenario's [trucks]."""

    fleet: Annotated[int, Meta(ge=0, le=200_000), MID_RUN, KeyUnit("trucks")] = 1000
    """The drayage trucks."""
    period_s: PeriodSeconds = 60
    """The time between dispatches, which is at least the terminal's step."""
    muster_min: Annotated[Minutes, MID_RUN] = 0
    """The least time in which the whole fleet can set off."""
    port_street_min: Minutes = 5
    """The time from a gate to the freeway."""
    street_spread: Share = 0
    """Street times vary by this share."""
    unload_min: Annotated[Minutes, MID_RUN] = 45
    """A truck's time at the destination."""
    customer_days: Annotated[float, Meta(gt=0, le=60), MID_RUN] = 2
    """The time to empty or to fill a container."""
    exports_per_week: Annotated[float, Meta(ge=0, le=1_000_000)] = 0
    """The exports that come by truck, before `calls.transship_share` of them are taken off."""
    port_entry: Name | None = None
    """Where trucks join the freeway at the port."""
    port_exit: Name | None = None
    """Where trucks leave the freeway at the port."""
    patience_min: Annotated[Minutes | None, MID_RUN] = None
    """The longest wait at a gate that a driver accepts. By default any, if the gate stays open."""
    counted_visits_per_h: Annotated[float, Meta(ge=0, le=20_000)] = 0
    """The gate visits that the demand table's counts include while the gates are open. They are
    taken out of the background traffic."""
    hold_share: Annotated[float, Meta(ge=0, lt=1), MID_RUN] = 0
    """Of the trucks that serve a destination, the share that dispatchers keep parked when the round
    trip there is late by `hold_from_min` plus `hold_over_min`. It rises smoothly with the delay."""
    hold_from_min: Annotated[Minutes, MID_RUN] = 40
    """The delay on the freeway for which no truck is held."""
    hold_over_min: Annotated[float, Meta(ge=1, le=10_000), MID_RUN] = 60
    """The further delay at which `hold_share` holds."""


class Inland(Struct, frozen=True):
    """The scenario's [inland]. A limit that is left out does not apply."""

    unload_per_day: Annotated[Imports | None, MID_RUN, FitFactor(0.7, 1.3, _BACKLOG)] = None
    """The imports that all customers together can unload, as a mean over the week."""
    longest_wait_days: Annotated[float, Meta(gt=0, le=365), MID_RUN] = 5
    """Customers accept imports until their queue for unloading is this long."""
    chassis: Annotated[Chassis | None, MID_RUN, FitFactor(0.5, 1.5, _BACKLOG)] = None
    """The pool of chassis."""
    parked_share: Annotated[float, Meta(ge=0, le=0.9), MID_RUN] = 0.5
    """The most of the pool that may stand under containers that wait to go back."""
    return_share: Share = 1
    """The share of the emptied imports that come back to this port."""


class TrucksSettings(Struct, frozen=True):
    """The truck agent's settings. Counts are real, but `first_trucks` is of the sample."""

    strategy: StrategySpec
    trucks: Trucks
    destinations: list[Destination]
    has_traffic: bool
    shifts: list[OpenSpan]
    quay_shares: dict[str, float]  # of the exports
    first_trucks: dict[str, list[int]]  # by quay: the trucks at the terminal at the start
    visits_per_h_at_start: dict[str, float]  # by quay
    settled_imports_per_week: dict[str, float]  # by quay and truck, before a settled start
    sample: float = 1
    inland: Inland = Inland()
    admitting: list[OpenSpan] = []  # the shifts with their overtime
    exports_per_day: Daily = []  # by truck, in place of `trucks.exports_per_week`
    return_shares: Daily = []  # in place of `inland.return_share`
    step_s: int = 60  # between the terminal's states
    tells_claims: bool = False  # in a run with carriers
    gate_share: float = 1  # of the exports, the rest of which come by vessel

    @property
    def fleet(self) -> int:
        """The trucks of the sample."""
        return sampled_units(self.trucks.fleet, self.sample)

    @property
    def first_fleet(self) -> int:
        """The trucks at the start. Any extra that rounding puts at the gates are later let go."""
        return max(self.fleet, sum(map(len, self.first_trucks.values())))

    @property
    def has_long_steps(self) -> bool:
        return self.trucks.period_s > _SHORT_STEP_S

    def exports_per_week(self, time_s: float) -> float:
        """The real exports that are booked by truck, at this time's pace."""
        per_day = on_day(self.exports_per_day, time_s, self.trucks.exports_per_week / 7)
        return 7 * per_day * self.gate_share

    def one_way_min(self, place: Destination) -> float:
        return place.street_min + place.freeway_min + self.trucks.port_street_min

    def one_way_miles(self, place: Destination) -> float:
        return self.one_way_min(place) * USUAL_MPH / 60 if place.miles is None else place.miles

    def between(self, a: Destination, b: Destination) -> tuple[float, float]:
        """Minutes and miles from a customer in one destination to one in another: the streets at
        both ends, and the difference along the corridor. Inside one, it is its streets once."""
        minutes = a.street_min
        if a is not b:
            minutes += b.street_min + abs(a.freeway_min - b.freeway_min)
        miles = self.one_way_miles(a) + self.one_way_miles(b)
        return minutes, minutes * miles / (self.one_way_min(a) + self.one_way_min(b) or 1)
