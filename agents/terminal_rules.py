"""The terminals' keys, and the rules that follow from them alone.

The terminal agent works by these rules, and the cost projection calls the same ones. A key that
enters a method here therefore acts in both.
"""

import math
from functools import cache
from itertools import pairwise
from statistics import NormalDist, fmean
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from agents.berth_planning.problem import Packing
from agents.keys import (
    MID_RUN,
    VESSEL_COUNTS,
    Beam,
    Count,
    Draught,
    Fit,
    FitFactor,
    Hours,
    KeyFaults,
    KeyUnit,
    Metres,
    Name,
    PositiveShare,
    Share,
)
from agents.shifts import OpenSpan
from broker.units import H_PER_DAY, MIN_PER_H

Rate = Annotated[float, Meta(gt=0, le=1000)]
Days = Annotated[float, Meta(gt=0, le=365)]
YardSize = Annotated[int, Meta(ge=1, le=1_000_000)]
HourOfDay = Annotated[float, Meta(ge=0, le=48)]
DayShifts = tuple[tuple[HourOfDay, HourOfDay], ...]
Gangs = Annotated[float, Meta(ge=0, le=100_000)]
MORE_EXPORTS = 1.5  # times its booking: the most that a vessel takes when exports wait
_CARRIERS_CRANES = 2  # assumed
SIZE = 1024  # of the table of durations
_STRIDE = 633  # odd, and close to the table's size over the golden ratio


class Quay(Struct, frozen=True):
    """One of the scenario's [[quays]]: a terminal, and its state at the start."""

    name: Name
    """Its name."""
    length_m: Annotated[float, Meta(ge=20, le=100_000), FitFactor(0.6, 1.3, ("vessels_waiting",))]
    """Its length."""
    cranes: Annotated[int, Meta(ge=1, le=1000), MID_RUN]
    """Its quay cranes."""
    yard_capacity_boxes: Annotated[YardSize, MID_RUN, FitFactor(0.6, 2, VESSEL_COUNTS)] = 10_000
    """The containers of all kinds that its yard holds."""
    gate_lanes: Annotated[int, Meta(ge=1, le=1000), MID_RUN] = 10
    """The lanes at its gate."""
    rail_share: Annotated[Share, MID_RUN] = 0.26
    """The share of the imports that leave by train."""
    rail_boxes_per_h: Annotated[float, Meta(gt=0, le=100_000), MID_RUN] = 200
    """The most that trains move each way."""
    yard_boxes: Count = 0
    """The imports in the yard at the start."""
    ready_boxes: Count = 0
    """Of those, the ones that wait only for a truck."""
    export_boxes: Count = 0
    """The exports in the yard at the start."""
    empty_boxes: Count = 0
    """The empties in the yard at the start. With 0, a `settled` start brings its own."""
    trucks_queued: Count = 0
    """The trucks in line at the start. Each has claimed a ready container."""
    trucks_inside: Count = 0
    """The trucks past the gate at the start. Each has claimed a ready container."""
    depth_m: Draught | None = None
    """The deepest draught that it takes. By default, any."""
    reach_m: Beam | None = None
    """The widest beam that its cranes reach across. By default, any."""
    group: Name | None = None
    """The operator group whose vessels alone it takes. By default it is open to all."""
    carrier_share: Annotated[Share, MID_RUN] = 0
    """Of the imports that would leave by truck, the share that are kept for a carrier."""
    carrier_boxes_per_h: Annotated[Annotated[float, Meta(ge=0, le=100_000)] | None, MID_RUN] = None
    """The most moves that it makes for carriers. By default, those of two cranes."""

    def sampled(self, sample: float) -> "Quay":
        queued, inside = round(sample * self.trucks_queued), round(sample * self.trucks_inside)
        ready = max(round(sample * self.ready_boxes), queued + inside)
        return replace(
            self,
            yard_capacity_boxes=max(1, round(sample * self.yard_capacity_boxes)),
            rail_boxes_per_h=sample * self.rail_boxes_per_h,
            yard_boxes=max(round(sample * self.yard_boxes), ready),
            ready_boxes=ready,
            export_boxes=round(sample * self.export_boxes),
            empty_boxes=round(sample * self.empty_boxes),
            trucks_queued=queued,
            trucks_inside=inside,
        )


class Terminal(Struct, frozen=True):
    """The scenario's [terminal]: how all the terminals work."""

    period_s: Annotated[int, Meta(ge=1, le=21_600)] = 60
    """The model's step."""
    gap_m: Metres = 20
    """The least distance between two vessels at a quay."""
    turnaround_h: Annotated[Hours, Fit(0, 8, ("wait_h",))] = 2
    """The least time between two vessels that are closer than `gap_m`."""
    crane_moves_per_h: Annotated[Rate, MID_RUN, FitFactor(0.6, 1.5, VESSEL_COUNTS)] = 26
    """A crane's rate while it works."""
    crane_working_share: Annotated[PositiveShare, MID_RUN] = 0.67
    """The share of the day for which a crane works."""
    metres_per_crane: Annotated[float, Meta(ge=10, le=1000)] = 70
    """A vessel can use one crane for each such length."""
    slow_from_fill: Annotated[float, Meta(ge=0, lt=1), MID_RUN, KeyUnit("share")] = 0.8
    """The fill at which a yard starts to slow."""
    pace_when_full: Annotated[PositiveShare, MID_RUN, Fit(0.15, 0.9, VESSEL_COUNTS)] = 0.5
    """How fast a full yard feeds the cranes, against one that is not dense."""
    truck_pace_when_full: Annotated[PositiveShare | None, MID_RUN] = None
    """How fast a full yard serves trucks. By default, `pace_when_full`."""
    sweep_share: Annotated[float, Meta(ge=0, le=2), MID_RUN] = 0
    """A vessel takes up to this share on top of its load, in surplus empties."""
    sweep_from_fill: Annotated[Share, MID_RUN] = 0.3
    """The empties that fill more than this share of a yard are surplus."""
    outbound_share: Annotated[Share, MID_RUN] = 0.6
    """The most of a yard that exports and empties may fill."""
    outbound_reserve: Annotated[float, Meta(ge=0, le=0.9), MID_RUN, KeyUnit("share")] = 0
    """The part of a yard that is kept free for exports and empties."""
    truck_dwell_days: Annotated[
        Days, MID_RUN, FitFactor(0.4, 2.5, ("truck_dwell_days", "dwell_days"))
    ] = 2.89
    """The mean time until an import is called for by truck."""
    rail_dwell_days: Annotated[Days, MID_RUN, FitFactor(0.4, 2.5, ("rail_dwell_days",))] = 4.72
    """The mean time until an import is called for by train."""
    dwell_sigma: Annotated[float, Meta(ge=0, le=2)] = 0.385
    """The sigma of both dwells, which are lognormal."""
    gate_hours: Annotated[DayShifts, Meta(min_length=1), MID_RUN] = ((0, 24),)
    """The gates' daily shifts. Write 18:00 to 03:00 as `[18, 27]`. By default they never close."""
    saturday_hours: Annotated[DayShifts | None, MID_RUN] = None
    """Saturday's shifts, or `[]` for closed. By default, as on other days."""
    sunday_hours: Annotated[DayShifts | None, MID_RUN] = None
    """Sunday's shifts, or `[]` for closed. By default, as on other days."""
    gate_overtime_min: Annotated[float, Meta(ge=0, le=600), MID_RUN] = 0
    """For how long the gate still serves those in line at closing time."""
    gate_min_per_truck: Annotated[Rate, MID_RUN] = 4
    """The time that a truck takes in one lane of the gate."""
    inside_min: Annotated[Rate, MID_RUN] = 64
    """A truck's mean time inside the terminal."""
    inside_sigma: Annotated[float, Meta(ge=0, le=2)] = 0.4
    """The sigma of that time, which is lognormal."""
    second_move_min: Annotated[float, Meta(ge=0, le=1000), MID_RUN] = 20
    """The further time inside for a double move."""
    approach_h: Annotated[float, Meta(ge=0, le=720), Fit(0, 8, ("wait_h",))] = 0
    """The least time from arrival to mooring, for pilot, tide and papers. It counts as waiting."""
    spare_gap_m: Annotated[Metres, Fit(0, 80, ("wait_h",))] = 0
    """The distance on top of `gap_m` that a port with no queue keeps between two vessels."""
    packed_from_queue: Annotated[float, Meta(gt=0, le=1000), KeyUnit("vessels")] = 5
    """The queue for one quay at which none of `spare_gap_m` is left."""
    merged_steps: Annotated[int, Meta(ge=1, le=1000), KeyUnit("steps")] = 1
    """The most steps that are taken as one, up to a day, while no vessel arrives, moors or
    finishes. Vessels keep their times, and the run is quicker. It needs a port of vessels alone,
    with no trucks, costs, imports or shifts, as in the trials of a fit to past calls."""
    carrier_wait_days: Annotated[Days, MID_RUN] = 5
    """How long an import is kept for a carrier, before it goes by truck instead."""

    @property
    def packing(self) -> Packing:
        return Packing(self.spare_gap_m, self.packed_from_queue)

    def faults(self) -> KeyFaults:
        if self.outbound_reserve > self.outbound_share:
            yield "outbound_reserve", "it is more than outbound_share. Lower it."
        for name in ("gate_hours", "saturday_hours", "sunday_hours"):
            for from_h, to_h in getattr(self, name) or ():
                if not (from_h < 24 and from_h < to_h <= from_h + 24):
                    fix = "Write 18:00 to 03:00 as [18, 27]."
                    yield name, f"[{from_h:g}, {to_h:g}] is no shift. {fix}"

    def shifts(self, first_day: int) -> list[OpenSpan]:
        """The gates' week on the clock of a run that starts on this weekday. Monday is 0."""
        weekend = {5: self.saturday_hours, 6: self.sunday_hours}
        days = [weekend.get((first_day + day) % 7) for day in range(7)]
        return [
            (3600 * (24 * day + from_h), 3600 * (24 * day + to_h))
            for day, hours in enumerate(days)
            for from_h, to_h in (self.gate_hours if hours is None else hours)
        ]

    def admitting(self, shifts: list[OpenSpan]) -> list[OpenSpan]:
        """When gates let trucks in: each shift, and its overtime for those in line."""
        return [(from_s, to_s + 60 * self.gate_overtime_min) for from_s, to_s in shifts]

    def cranes_wanted(self, length_m: float) -> float:
        return length_m / self.metres_per_crane if length_m > self.metres_per_crane else 1.0

    def moves_per_crane_h(self, yard_fill: float = 0) -> float:
        return self.crane_moves_per_h * self.crane_working_share * self.pace(yard_fill)

    def handling_h(self, length_m: float, moves: int) -> float:
        """Return a call's hours with all the cranes it can use, if the yard does not slow them."""
        return round(moves / (self.cranes_wanted(length_m) * self.moves_per_crane_h()), 2) or 0.01

    def gate_trucks_per_h(self, quay: Quay) -> float:
        return quay.gate_lanes * MIN_PER_H / self.gate_min_per_truck

    def carrier_moves_per_h(self, quay: Quay) -> float:
        usual = min(quay.cranes, _CARRIERS_CRANES) * self.crane_moves_per_h
        return usual if quay.carrier_boxes_per_h is None else quay.carrier_boxes_per_h

    def empties_to_sweep(self, quay: Quay, booked: float, empties: float) -> float:
        """Return the empties that a vessel takes from a yard, once it has its `booked` load."""
        surplus = empties - self.sweep_from_fill * quay.yard_capacity_boxes
        return max(0.0, min(self.sweep_share * booked, surplus))

    def pace(self, yard_fill: float) -> float:
        """How fast a yard feeds the cranes, from 1 down to `pace_when_full`."""
        return 1 - (1 - self.pace_when_full) * self._crowding(yard_fill)

    def truck_pace(self, yard_fill: float) -> float:
        """How fast a yard serves trucks, from 1 down to `truck_pace_when_full`."""
        slowest = self.truck_pace_when_full or self.pace_when_full
        return 1 - (1 - slowest) * self._crowding(yard_fill)

    def _crowding(self, yard_fill: float) -> float:
        if yard_fill <= self.slow_from_fill:
            return 0.0
        if yard_fill >= 1:
            return 1.0
        return (yard_fill - self.slow_from_fill) / (1 - self.slow_from_fill)


def onward_share(transship_share: float, import_share: float) -> float:
    """Return the most of a vessel's load that may be containers from other vessels."""
    return min(1.0, MORE_EXPORTS * transship_share * import_share / (1 - import_share or 1))


class Shift(Struct, frozen=True):
    """One of every day's shifts. It lasts until the next one begins."""

    from_h: Annotated[float, Meta(ge=0, lt=24)]
    """The time of day at which it begins."""
    gangs: Annotated[Gangs, FitFactor(0.7, 1.4, ("vessels_waiting",))]
    """The gangs of the whole port."""


class Labour(Struct, frozen=True):
    """The scenario's [labour]: one pool of gangs for all terminals, each of which works one crane.

    With no shifts, there is a gang for every crane.
    """

    shifts: Annotated[tuple[Shift, ...], Meta(max_length=24), MID_RUN] = ()
    """Every day's shifts, as in `[{ from_h = 8, gangs = 90 }, { from_h = 3, gangs = 20 }]`."""
    extra_gangs: Annotated[Gangs, MID_RUN] = 0
    """More gangs on any shift, hired and paid only while cranes lack one."""

    def faults(self) -> KeyFaults:
        if self.shifts and not any(shift.gangs for shift in self.shifts):
            fix = "Give one some."
            yield "shifts", f"no shift has any gangs, so no vessel would ever be worked. {fix}"
        if len({shift.from_h for shift in self.shifts}) < len(self.shifts):
            yield "shifts", "two shifts begin at the same hour. Merge them."
        if self.extra_gangs and not self.shifts:
            fix = "Add some."
            yield "shifts", f"extra_gangs need shifts, without which no crane lacks a gang. {fix}"

    def day(self, cranes: int) -> list[tuple[float, float, float]]:
        """The parts of a day: from and to, in hours, and the regular gangs."""
        if not self.shifts:
            return [(0, H_PER_DAY, cranes)]
        shifts = sorted(self.shifts, key=lambda shift: shift.from_h)
        shifts = [Shift(0, shifts[-1].gangs), *shifts, Shift(H_PER_DAY, 0)]
        return [(a.from_h, b.from_h, a.gangs) for a, b in pairwise(shifts) if a.from_h < b.from_h]

    def mean_gangs(self, cranes: int) -> float:
        """The gangs that can work in the mean over a day, with the extra ones."""
        gang_h = sum((to_h - from_h) * gangs for from_h, to_h, gangs in self.day(cranes))
        return gang_h / H_PER_DAY + self.extra_gangs


def man_cranes(regular: float, extra: float) -> tuple[float, float]:
    """Return the shares of the busy cranes that get a regular gang and an extra one, given the
    gangs of each kind that there are for each such crane."""
    regular = min(1.0, regular)
    return regular, min(1 - regular, extra)


class Roster:
    """Shares the gangs out among the cranes that have work."""

    def __init__(self, labour: Labour, cranes: int) -> None:
        self._day, self._extra = labour.day(cranes), labour.extra_gangs

    def manned(
        self, wanted: float, share: float, from_h: float, to_h: float
    ) -> tuple[float, float]:
        """The shares of `wanted` cranes that have a gang, and that have an extra one, as means
        over this time. `share` of the gangs come to work. The time is at most a day."""
        if to_h <= from_h:
            return 0.0, 0.0
        wanted = max(1.0, wanted)  # with none busy, it is what the first crane would get
        start_h = from_h % H_PER_DAY
        end_h = start_h + to_h - from_h
        extra_each = share * self._extra / wanted
        manned_h = extra_h = 0.0
        for day_h in (0, H_PER_DAY) if end_h > H_PER_DAY else (0,):
            for shift_from_h, shift_to_h, gangs in self._day:
                hours = min(end_h, day_h + shift_to_h) - max(start_h, day_h + shift_from_h)
                if hours > 0:
                    regular, extra = man_cranes(share * gangs / wanted, extra_each)
                    manned_h += hours * (regular + extra)
                    extra_h += hours * extra
        return manned_h / (end_h - start_h), extra_h / (end_h - start_h)


@cache
def unit_durations(sigma: float, in_progress: bool = False) -> tuple[float, ...]:
    """Return lognormal durations with a mean of 1, to be read at `number % SIZE`.

    They are quantiles in place of random draws, and any run of consecutive numbers covers them
    evenly. A vessel's containers therefore have the right mean dwell even in a small sample, and no
    generator's state has to be saved. Those found `in_progress` are longer, since long ones are met
    more often.
    """
    normal = NormalDist()
    quantiles = [math.exp(sigma * normal.inv_cdf((i + 0.5) / SIZE)) for i in range(SIZE)]
    scale = (math.exp(sigma**2) if in_progress else 1) / fmean(quantiles)
    return tuple(scale * quantiles[number * _STRIDE % SIZE] for number in range(SIZE))
