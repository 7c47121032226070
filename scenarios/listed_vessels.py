"""A scenario's [call_list], as if its calls had been written as [[vessels]]."""

import contextlib
import dataclasses
import datetime
from collections import defaultdict
from pathlib import Path

from msgspec.structs import replace

from agents.berth_planning.problem import Quays
from agents.outages import Outages
from agents.terminal.disruptions import ChannelClosureEntry
from broker.errors import InputError
from scenarios.disruptions import site_of
from scenarios.formats.dates import ORDERS, Order
from scenarios.schema import DAYS, Moored, Scenario, VesselEntry, quays_of
from scenarios.tables.account import CHECK_THIS, list_rows, unused_columns
from scenarios.tables.call_list import CallsRead, read_calls
from scenarios.tables.spec import CallList
from scenarios.tables.times import UnknownDateOrder


class BerthsAtStart:
    """Gives each vessel the first free place, beside those that the scenario moors itself."""

    def __init__(self, s: Scenario, quays: Quays) -> None:
        self._quays = quays
        self._is_drawn = s.settled  # the past that is drawn takes the berths
        self._taken_m: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for vessel in s.vessels:
            if at := vessel.moored:
                self._taken_m[at.quay].append((at.position_m, at.position_m + vessel.length_m))

    def under_way(
        self, entry: VesselEntry, alongside_h: tuple[float, float], quays: list[str]
    ) -> VesselEntry:
        """The call with the share of its moves done that the share of its stay gives.

        If none of `quays` has room, it waits at anchor with only the rest of its moves.
        """
        from_h, to_h = alongside_h
        done = min(entry.moves - 1, round(entry.moves * -from_h / (to_h - from_h)))
        for quay in () if self._is_drawn else quays:
            if (position_m := self._free_m(quay, entry.length_m)) is not None:
                self._taken_m[quay].append((position_m, position_m + entry.length_m))
                return replace(entry, moored=Moored(quay, position_m, from_h, done))
        return replace(entry, moves=entry.moves - done)

    def _free_m(self, quay: str, length_m: float) -> float | None:
        position_m, gap_m = 0.0, self._quays.gap_m
        for from_m, to_m in sorted(self._taken_m[quay]):
            if position_m + length_m + gap_m <= from_m:
                break
            position_m = to_m + gap_m
        return position_m if position_m + length_m <= self._quays.lengths_m[quay] else None


def as_key(name: str, value: object = None) -> str:
    key = "[[quays]]" if name == "quays" else f"call_list.{name}"
    if isinstance(value, dict):
        entries = ", ".join(f'{field} = "{own}"' for field, own in value.items())
        return f"{key} = {{ {entries} }}"
    return key


def _read(s: Scenario, listed: CallList, quays: Quays) -> CallsRead:
    """Read the list. If its dates could be in either of two years, that of the run is meant."""

    def read(order: Order | None) -> CallsRead:
        options = replace(listed, date_order=order)
        return read_calls(Path(listed.file), options, quays, as_key, s.terminal)

    try:
        return read(listed.date_order)
    except UnknownDateOrder:
        start, readings = listed.first_day or s.start_date, {}
        for order in ORDERS:
            with contextlib.suppress(InputError):
                calls = read(order)
                if start and calls.origin and calls.origin.year == start.year:
                    readings[calls.origin] = calls
        if len(readings) != 1:
            raise
        return readings.popitem()[1]


def listed_vessels(s: Scenario) -> tuple[Scenario, list[VesselEntry], list[str]]:
    """Return the scenario with a dated list's start date, the vessels, and notes on the file."""
    if not (listed := s.call_list):
        return s, [], []
    path, rules = Path(listed.file), s.terminal
    quays = quays_of(s)
    quays_m = quays.lengths_m
    read = _read(s, listed, quays)
    read.check_homes(quays)
    notes, shift_h = [*read.notes, *unused_columns(read.columns)], 0.0
    if read.origin:
        day = listed.first_day or s.start_date or read.origin.date()
        midnight = datetime.datetime.combine(day, datetime.time())
        shift_h = (read.origin.replace(tzinfo=None) - midnight).total_seconds() / 3600
        shift_h -= s.clock_h(0)
        if s.start_date is None:
            notes.append(f"The run starts on {DAYS[day.weekday()]}, {day}.")
            s = s.starting_on(day)
        elif day.weekday() != s.first_day:
            notes.append(
                f"{CHECK_THIS}first_day is a {DAYS[day.weekday()]}, but by start_date the run "
                f"starts on a {s.start_day}."
            )
        if read.origin.tzinfo == datetime.UTC and not listed.time_zone:
            notes.append(
                f"{CHECK_THIS}the times are in UTC, which is taken as the clock of the gates and "
                "the road. Give the port's zone as call_list.time_zone."
            )
    berths = BerthsAtStart(s, quays)
    taken = {vessel.name for vessel in s.vessels}
    loads = dict.fromkeys(quays_m, 0.0)
    entries, gone, homeless, waiting = [], [], [], []
    site = dataclasses.replace(site_of(s), start_h=0)  # in hours from the start, as the calls are
    closures = Outages(
        [o for d in s.disruptions if isinstance(d, ChannelClosureEntry) for o in d.outages(site)]
    )
    begun: dict[bool, list[int]] = {True: [], False: []}  # by whether they found a berth
    for v in sorted(read.vessels, key=lambda v: v.arrival_h):
        row, arrival_h, due_h = read.rows[v.name], v.arrival_h + shift_h, v.due_h + shift_h
        if v.name in taken or s.calls.reserves(v.name):
            raise InputError(f'{path}, row {row}: the scenario has a "{v.name}" too. Rename one.')
        from_h, to_h = (hours + shift_h for hours in read.alongside_h[v.name])
        if read.origin and from_h < 0:
            later_h = closures.opens_h("channel", from_h) - from_h if v.name in read.guessed else 0
            if v.name in read.unberthed or from_h + later_h >= 0:
                later_h = -from_h
                waiting.append(row)
            from_h, to_h = from_h + later_h, to_h + later_h
        if read.origin and to_h <= 0:
            gone.append(row)
            continue
        home = v.home_quay or min(quays.fitting(v), key=loads.__getitem__)
        loads[home] += v.length_m * v.handling_h / quays_m[home]
        homeless += [row] * (not v.home_quay)
        moves = v.moves or round(
            v.handling_h * rules.cranes_wanted(v.length_m) * rules.moves_per_crane_h()
        )
        entries.append(
            VesselEntry(
                name=v.name,
                length_m=v.length_m,
                arrival_h=arrival_h,
                moves=max(1, moves),
                home_quay=home,
                due_h=due_h,
                weight=v.weight,
                strict_departure=v.strict_departure,
                strict_quay=v.strict_quay,
                draught_m=v.draught_m or None,
                beam_m=v.beam_m or None,
                group=v.group or None,
            )
        )
        if read.origin and from_h < 0:
            choices = [home] if v.home_quay else [home, *quays.fitting(v)]
            entry = berths.under_way(entries[-1], (from_h, to_h), choices)
            entries[-1] = replace(entry, home_quay=entry.moored.quay) if entry.moored else entry
            begun[entry.moored is not None].append(row)
    if begun[True]:
        rows = list_rows(sorted(begun[True]))
        notes.append(f"The vessel starts at a berth, with part of its moves done, in {rows}.")
    if begun[False]:
        notes.append(
            f"{CHECK_THIS}the stay in {list_rows(sorted(begun[False]))} began before the run, but "
            "no berth is free. The vessel starts at anchor, with the rest of its moves."
        )
    if waiting:
        rows = list_rows(sorted(waiting))
        notes.append(f"The vessel has arrived but not moored, and starts at anchor, in {rows}.")
    if gone:
        notes.append(f"Left out {list_rows(sorted(gone))}: the call is over before the run starts.")
    if homeless and len(quays_m) > 1:
        rows = list_rows(sorted(homeless))
        notes.append(f"Dealt out home quays, by the quays' lengths, in {rows}.")
    return s, entries, [f"{path.name}: {note}" for note in notes]
