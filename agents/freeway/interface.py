"""What a freeway strategy observes. It decides a `FreewayCommand`."""

import math
from collections.abc import Iterator
from typing import Protocol

from msgspec import Struct

from agents import messages as m
from agents.metanet.parameters import Metanet
from broker.errors import suggest
from broker.strategy import RoleInterface
from sumo_net.corridor import Corridor
from sumo_net.demand import Demand

QUEUE_MARGIN = 0.97  # of `max_queue_veh`: how long the built-in strategies let a queue grow
_FASTEST_KPH = 200
_MOST_GUIDED, _MOST_SLOTS = 50, 500


class FreewayState(Struct, frozen=True):
    """What a freeway strategy observes: the readings of the control period that has just ended.

    Attributes:
        time_s: The end of the period, in seconds from midnight of the first day.
        interval_s: The period's length, in seconds.
        ramps: Each metered ramp's reading, by name.
        stations: Each detector station's reading, by name.
        limits_kph: The limit that each sign showed in km/h, or None if it was blank.
        announced_trips: The trips of the port trucks that are on their way to an entry. In a
            sampled run they include the trucks that each sampled one stands for.
        corridor: The road's layout.
        counts: The count at each entry and off-ramp, by name.
        incidents: The blockages that have been reported. How long they will last is unknown.
        limit_rules: The rules that posted limits must follow.
        model: The scenario's METANET parameters, for a controller that predicts.
        true_demand: The background demand to come if the scenario sets `freeway.true_demand`, and
            otherwise None. No real controller has it.
        bookings: The truck strategy's latest plan of trips, if it makes one.
        is_raw: Whether the readings are as the loops gave them, with no faulty one replaced.
    """

    time_s: float
    interval_s: int
    ramps: dict[str, m.RampReading]
    stations: dict[str, m.StationReading]
    limits_kph: dict[str, float | None]
    announced_trips: list[m.Trip]
    corridor: Corridor
    counts: dict[str, m.PassageCount] = {}
    incidents: list[m.BlockedLanes] = []
    limit_rules: m.LimitRules = m.LimitRules()
    model: Metanet = Metanet()
    true_demand: Demand | None = None
    bookings: m.TruckBookings | None = None
    is_raw: bool = False


class FreewayStrategy(Protocol):
    """A strategy for the role `freeway`, which sets ramp meters, speed limits and lane guidance.

    Any class with this `decide` will do, and need not inherit from this one. Its constructor takes
    its parameters by keyword. It may also have `warm_up(self)`, which is called once before the
    first step, for slow set-up, and `close(self)`, which is called when the run ends.
    """

    def decide(self, state: FreewayState, /) -> m.FreewayCommand:
        """Choose the settings for the next control period. Called once in every period.

        Args:
            state: The readings of the period that has just ended.

        Returns:
            The settings, which the field rules then bound. An unknown ramp or sign, or a value that
            is not finite, ends the run.
        """


def faults(seen: FreewayState, command: m.FreewayCommand) -> Iterator[str]:
    """Yield what is wrong with a command. Any real number passes; the signal logic bounds it."""
    ways = {way.name: way for way in seen.corridor.carriageways}
    if len(command.lane_guidance) > _MOST_GUIDED:
        yield f"it has lane guidance at more than the limit of {_MOST_GUIDED} places"
    if ahead := command.forecast:
        numbers = [ahead.from_s, *ahead.delay_min, *ahead.others_veh_min]
        has_slots = 0 < len(ahead.delay_min) == len(ahead.others_veh_min) <= _MOST_SLOTS
        if not (has_slots and 0 < ahead.slot_s < math.inf and all(map(math.isfinite, numbers))):
            yield f"its forecast needs two equal lists of 1 to {_MOST_SLOTS} finite numbers"
    for guidance in command.lane_guidance:
        if not (way := ways.get(guidance.direction)):
            hint = suggest(guidance.direction, ways)
            yield f'there is no direction "{guidance.direction}". {hint}'
        elif not 0 <= guidance.at_m <= way.length_m:
            yield f"its lane guidance at {guidance.at_m:g} m is off the road"
        elif not all(1 <= lane <= way.section_at(guidance.at_m).lanes for lane in guidance.lanes):
            yield f"its lane guidance names lanes that the road lacks: {guidance.lanes}"
    for values, names, what in (
        (command.meter_rates_vph, seen.ramps.keys(), "metered ramp"),
        (command.speed_limits_kph, seen.limits_kph.keys(), "sign"),
    ):
        for name, value in values.items():
            if name not in names:
                yield f'there is no {what} "{name}". {suggest(name, names)}'
            if value is not None and not math.isfinite(value):
                yield f'the value for the {what} "{name}" is {value}'


def out_of_range(seen: FreewayState, command: m.FreewayCommand) -> Iterator[str]:
    """Yield each rate or limit of a command that a meter or a sign cannot show."""
    for name, vph in command.meter_rates_vph.items():
        low, high = seen.ramps[name].min_rate_vph, seen.ramps[name].max_rate_vph
        if vph is not None and not low <= vph <= high:
            yield f'the rate for "{name}" is {vph:g}, but must be from {low:g} to {high:g}, or null'
    for name, kph in command.speed_limits_kph.items():
        if kph is not None and not 0 < kph <= _FASTEST_KPH:
            yield f'the limit for "{name}" is {kph:g}, but must be above 0, up to {_FASTEST_KPH}'


INTERFACE = RoleInterface(
    FreewayState, m.FreewayCommand, faults, lambda _, last: last or m.FreewayCommand(), out_of_range
)
