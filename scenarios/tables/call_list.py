"""Reads a call list into vessels to plan. Every row becomes a vessel, an error or a note."""

import contextlib
import datetime
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from statistics import median
from typing import NamedTuple

from msgspec.structs import replace

from agents.berth_planning.problem import Quays
from agents.messages import Vessel
from agents.terminal_rules import Terminal
from broker.errors import InputError, suggest
from broker.units import H_PER_DAY, S_PER_H
from scenarios.formats.table import Row, is_blank, raise_all
from scenarios.tables import call_records, dcsa
from scenarios.tables.account import CHECK_THIS, ColumnRead
from scenarios.tables.matching import CHOSEN, Basis, ask_unit, meanings
from scenarios.tables.reading import InputTable
from scenarios.tables.spec import HowToGive, Reading
from scenarios.tables.times import Time, Times

MAX_HANDLING_H = 10_000
_LONG_HANDLING_H = 14 * H_PER_DAY
_FAR_APART_H = 180 * H_PER_DAY
_MOST_MOVES_AN_HOUR = 400  # beyond the world's best berths
_LISTED: tuple[Basis, ...] = ("estimated", "")
_ACTUAL: tuple[Basis, ...] = ("actual",)
# The bases of a stay's start and end, the most trusted first. A plan is made from estimates.
_PAIRS = ((_LISTED, _LISTED), (_ACTUAL, _ACTUAL), (_ACTUAL, _LISTED), (_LISTED, _ACTUAL))


@dataclass(frozen=True)
class CallsRead:
    """The vessels of a call list, and an account of how it was read.

    In a dated file, hours count from `origin`, the first arrival. `moves` are 0 if unknown.
    """

    path: Path
    vessels: list[Vessel]
    origin: datetime.datetime | None
    rows: dict[str, int]  # by vessel
    assumed: dict[str, list[str]]  # by vessel: "length" or "handling", where a default stands in
    notes: list[str]
    columns: list[ColumnRead]
    alongside_h: dict[str, tuple[float, float]]  # by vessel: from when to when, as it is listed
    unberthed: set[str]  # the vessels that by the list's own account have yet to moor
    guessed: set[str]  # those with no berthing and no departure, taken to moor on arrival

    def check_homes(self, quays: Quays, otherwise: str = "") -> None:
        """Refuse the vessels that do not fit their home quays."""
        problems = []
        for v in (v for v in self.vessels if v.home_quay):
            misfit = quays.misfit(v, v.home_quay)
            if v.length_m > (home_m := quays.lengths_m[v.home_quay]):
                misfit = f"is {v.length_m:g} m long, but its home quay is {home_m:g} m"
            if misfit:
                where = f'{self.path}, row {self.rows[v.name]}: "{v.name}"'
                problems.append(f"{where} {misfit}. Give it another home quay{otherwise}.")
        raise_all(problems)


class _CallTimes(NamedTuple):
    """Hours on the list's clock, or None where the row has none."""

    arrival_h: float | None
    start_h: float | None  # its berthing, or else its arrival
    departure_h: float | None
    used: list[Time]
    notes: list[str]  # each with a {} for its rows
    stay_notes: list[str]  # those that matter only if the stay is taken as the handling time

    @property
    def stay_h(self) -> float | None:
        if self.start_h is None or self.departure_h is None:
            return None
        return _to_the_second(self.departure_h - self.start_h)


class _ListedCall(NamedTuple):
    """What was made of one row. Its hours are on the list's clock."""

    row: Row
    vessel: Vessel
    times: _CallTimes
    alongside_h: tuple[float, float]  # from when to when the list has it at a berth
    assumed: list[str]  # "length" or "handling", where a default stands in


def _to_the_second(hours: float) -> float:
    return round(hours * S_PER_H) / S_PER_H


def read_calls(
    path: Path,
    reading: Reading,
    quays: Quays,
    how_to_give: HowToGive,
    rules: Terminal = Terminal(),  # noqa: B008
    quay_names: Mapping[str, str] | None = None,
) -> CallsRead:
    """Read a call list. Its messages word their options with `how_to_give`.

    `quay_names` has the keys of `quays` by any other names that the list may use for them.
    """
    unrestricted = {"draught", "beam", "group"} - _restricted_fields(quays)
    # A plan chooses the place anew.
    without = unrestricted | {"terminal", "berth", "wait", "imo", "transshipped"}
    table = call_records.open_calls(
        call_records.calls_source(path, reading), reading, how_to_give, without=without
    )
    _settle_columns(table)
    call_records.choose_calls(table)
    times = Times(table)
    _drop_cargo_cutoff(table, times)
    calls = table.try_rows(_RowReader(table, times, quays, quay_names or {}, rules).call)
    if not calls or (table.problems and not reading.skip_bad_rows):
        skip = f" To plan without such rows, give {how_to_give('skip_bad_rows', True)}."
        table.refuse_rows("no calls to plan", skip if calls else "")
    table.rows = [call.row for call in calls]
    times.use(time.column for call in calls for time in call.times.used)
    _note_implausible(table, calls, times.is_dated)
    _check_handling_unit(table, calls)
    call_records.note_unused(
        table, times, {c.row.number: (c.alongside_h[0], c.times.departure_h) for c in calls}
    )
    by_name = _named_apart(table, calls)
    first_h = min(call.vessel.arrival_h for call in calls) if times.is_dated else 0

    def since_first(hours: float) -> float:
        return _to_the_second(hours - first_h) if times.is_dated else hours

    return CallsRead(
        path=path,
        vessels=[
            replace(v, name=name, arrival_h=since_first(v.arrival_h), due_h=since_first(v.due_h))
            for name, (_, v, *_) in by_name.items()
        ],
        origin=times.moment(first_h) if times.is_dated else None,
        rows={name: call.row.number for name, call in by_name.items()},
        assumed={name: call.assumed for name, call in by_name.items()},
        notes=table.account(names_unused=False),
        columns=table.columns_read(),
        alongside_h={
            name: (since_first(call.alongside_h[0]), since_first(call.alongside_h[1]))
            for name, call in by_name.items()
        },
        unberthed={name for name, call in by_name.items() if _is_unberthed(table, call)},
        guessed={name for name, call in by_name.items() if _has_only_arrival(call)},
    )


def _has_only_arrival(call: _ListedCall) -> bool:
    fields = {time.column.meaning.field.name for time in call.times.used}
    return fields.isdisjoint(("berthing", "departure"))


def _is_unberthed(table: InputTable, call: _ListedCall) -> bool:
    """Its status says that it is at anchor, or it has arrived and its berthing is left blank."""
    if call_records.is_at_anchor(table, call.row):
        return True
    if table.lacks("berthing") or not _has_only_arrival(call):
        return False
    meanings = (time.column.meaning for time in call.times.used)
    return any(own.field.name == "anchorage" or own.basis == "actual" for own in meanings)


def _restricted_fields(quays: Quays) -> set[str]:
    """Return which of a vessel's draught, beam and group some quay restricts."""
    return {
        field
        for own in quays.limits.values()
        for field, limit in (("draught", own.depth_m), ("beam", own.reach_m), ("group", own.group))
        if limit
    }


def _settle_columns(table: InputTable) -> None:
    """Choose among the columns that a plan could use, and refuse a list that lacks some."""
    columns, reading, how = table.columns, table.reading, table.how
    if "arrival" in columns and "anchorage" in columns:
        del columns["arrival" if columns["anchorage"][0].meaning.rank == CHOSEN else "anchorage"]
    # The time in port includes that at anchor, so it is the last resort for the handling time.
    port_stay = columns.pop("port_stay", None)
    if port_stay and not (
        table.is_chosen("handling") or {"berthing", "departure"} <= columns.keys()
    ):
        columns.setdefault("handling", port_stay)
    in_two = f"{table.naming('arrival_date')} and {table.naming('arrival_time')}"
    needs = {  # each field with what can stand in for it, and the other remedy
        "vessel": ((), ""),
        "arrival": (call_records.STARTS, f", or if its date and time stand apart, with {in_two}"),
        "length": ((), f", or give {how('default_length_m')}"),
        "handling": (
            ("departure", "moves", "discharge", "load"),
            f" or {table.naming('departure')}, or give {how('default_handling_h')}",
        ),
    }
    defaults = {"length": reading.default_length_m, "handling": reading.default_handling_h}
    problems = [
        f"no column gives the {field}. Name it with {table.naming(field)}{remedy}."
        for field, (others, remedy) in needs.items()
        if table.lacks(field, *others) and not defaults.get(field)
    ]
    table.refuse_header(problems)


def _drop_cargo_cutoff(table: InputTable, times: Times) -> None:
    """A Deadline that comes before some arrival is for the cargo, and no time to depart by."""
    for column in list(times.columns.get("due", ())):
        if "deadline" not in column.meaning.ideas or column.meaning.rank == CHOSEN:
            continue
        for row in table.rows:
            with contextlib.suppress(InputError):
                due_h = times.hours(row, column)
                start = times.time(row, "berthing") or times.time(row, "arrival")
                if start and due_h is not None and due_h <= start.hours:
                    times.columns["due"].remove(column)
                    table.notes.append(
                        f"Did not use {column.header}: in row {row.number} it is not after the "
                        "arrival, so it is a cut-off for cargo and no time to depart by."
                    )
                    break


def _call_times(table: InputTable, row: Row, name: str, times: Times) -> _CallTimes:
    """Choose a call's arrival, berthing and departure among its estimated and actual times."""
    arrives = "arrival" if "arrival" in times.columns else "anchorage"
    start, end = _stay(row, times, arrives)
    if start is None:
        return _CallTimes(None, None, end.hours if end else None, [end] if end else [], [], [])
    at_berth = start.column.meaning.field.name == "berthing"
    if end and end.hours <= start.hours:
        when = "before" if end.hours < start.hours else "at the moment of"
        what = "berthing" if at_berth else "arrival"
        raise table.error(row, f'"{name}" departs {when} its {what}. Check {end.column.header}.')
    arrival, notes, stay_notes = start, [], []
    if at_berth:
        alike = _ACTUAL if start.column.meaning.basis == "actual" else _LISTED
        arrival = times.time(row, arrives, alike) or times.time(row, arrives) or start
    if arrival.hours > start.hours:
        notes.append(
            f"{CHECK_THIS}{start.column.header} is before {arrival.column.header} in {{}}, "
            "so it is taken as the arrival."
        )
        arrival = start
    used = list(filter(None, dict.fromkeys((arrival, start, end))))
    for _, column in used:
        bases = {other.meaning.basis for other in times.columns[column.meaning.field.name]}
        if column.meaning.basis == "actual" and len(bases) > 1:
            notes.append(f"Took the actual time, {column.header}, in {{}}, for lack of estimates.")
        if column.place.clock is not None and is_blank(table.text(row, column.place.clock)):
            notes.append(f"{CHECK_THIS}{column.header} has no time of day in {{}}, so it is 00:00.")
    if end and _are_mixed(start, end):
        stay_notes.append(
            f"{CHECK_THIS}the stay in {{}} runs from {start.column.header} to {end.column.header}, "
            "of which only one is an actual time."
        )
    if not at_berth and ("berthing" in times.columns or arrives == "anchorage"):
        stay_notes.append(
            f"{CHECK_THIS}there is no berthing time in {{}}, so any time at anchor counts as "
            "handling."
        )
    return _CallTimes(
        arrival.hours, start.hours, end.hours if end else None, used, notes, stay_notes
    )


def _are_mixed(start: Time, end: Time) -> bool:
    return {start.column.meaning.basis, end.column.meaning.basis} == {"actual", "estimated"}


def _stay(row: Row, times: Times, arrives: str) -> tuple[Time | None, Time | None]:
    """Find the best start and end. An estimate that an actual time has overtaken comes last."""
    overtaken, fields = None, ("berthing", arrives)
    for field, (start_bases, end_bases) in product(fields, _PAIRS):
        start = times.time(row, field, start_bases)
        if start and (end := times.time(row, "departure", end_bases)):
            if end.hours > start.hours or not _are_mixed(start, end):
                return start, end
            overtaken = overtaken or (start, end)
    if overtaken:
        return overtaken
    starts = (times.time(row, *own) for own in product(fields, (_LISTED, _ACTUAL)))
    start = next(filter(None, starts), None)
    return start, None if start else times.time(row, "departure")


class _RowReader:
    def __init__(
        self,
        table: InputTable,
        times: Times,
        quays: Quays,
        names: Mapping[str, str],
        rules: Terminal,
    ) -> None:
        self._table, self._times, self._quays, self._rules = table, times, quays, rules
        self._restricted = _restricted_fields(quays)
        self._is_dcsa = table.column(dcsa.STATUS_HEADER) is not None
        self._names = dict(names) or {quay: quay for quay in quays.lengths_m}
        self._homes = {str(number): quay for number, quay in enumerate(quays.lengths_m, start=1)}
        self._homes |= {name.casefold(): quay for name, quay in self._names.items()}
        self._assumed: list[str] = []  # of the row that is being read
        self._notes: list[str] = []

    def call(self, row: Row) -> _ListedCall:
        table, times, quays_m = self._table, self._times, self._quays.lengths_m
        if not (name := table.cell(row, "vessel")):
            raise table.error(row, "it has no vessel name. Give it one, or remove the row.")
        listed = _call_times(table, row, name, times)
        self._assumed, self._notes = [], list(listed.notes)
        arrival_h, departure_h = listed.arrival_h, listed.departure_h
        if arrival_h is None and not (self._is_dcsa and departure_h is not None):
            headers = " or ".join(filter(None, map(times.header, call_records.STARTS)))
            raise table.error(row, f'"{name}" has no arrival. Fill in {headers}.')
        if due := times.time(row, "due"):
            listed.used.append(due)
            if arrival_h is not None and due.hours < arrival_h:
                raise table.error(
                    row,
                    f'"{name}" departs before its arrival. Check {due.column.header}, or turn the '
                    f"column off with {table.naming('due', '')}.",
                )
        home, longest = self._home(row, name), max(quays_m, key=quays_m.__getitem__)
        length_m = table.value(row, "length") or self._default(row, name, "length", "m")
        if length_m > quays_m[longest]:
            raise table.error(
                row,
                f'"{name}" is {length_m:g} m long, '
                f"but the longest quay is {quays_m[longest]:g} m. Check {table.how('quays')}.",
            )
        moves, _ = call_records.moves_of(table, row)
        handling_h = self._handling_h(row, name, length_m, moves, listed)
        if arrival_h is None:
            arrival_h = (departure_h or 0) - handling_h
            self._notes.append("Counted back from the departure to the arrival in {}.")
        start_h = arrival_h if listed.start_h is None else listed.start_h
        end_h = start_h + handling_h if departure_h is None else departure_h
        vessel = Vessel(
            name[:190],
            length_m,
            arrival_h,
            handling_h,
            due.hours if due else end_h,
            home,
            moves,
            weight=table.value(row, "weight"),
            strict_departure=table.flag(row, table.place("strict_departure")),
            strict_quay=table.flag(row, table.place("strict_quay")),
            draught_m=self._hull_m(row, "draught"),
            beam_m=self._hull_m(row, "beam"),
            group=self._group(row),
        )
        if not self._quays.fitting(vessel):
            misfit = self._quays.misfit(vessel, home or longest)
            raise table.error(
                row, f'"{name}" fits no quay: it {misfit}. Check the row and the quays\' limits.'
            )
        for note in self._notes:
            table.row_notes.add(note, row.number)
        return _ListedCall(row, vessel, listed, (start_h, end_h), self._assumed)

    def _default(self, row: Row, name: str, what: str, unit: str) -> float:
        table, key = self._table, f"default_{what}_{unit}"
        value: float | None = getattr(table.reading, key)
        if value is None:
            lacks = "no length" if what == "length" else "no handling time, departure or moves"
            raise table.error(row, f'"{name}" has {lacks}. Fill it in, or give {table.how(key)}.')
        self._assumed.append(what)
        self._notes.append(f"Used the default {what} of {value:g} {unit} in {{}}.")
        return value

    def _hull_m(self, row: Row, field: str) -> float:
        """Read the draught or the beam. It is 0 if it is unknown or no quay restricts it."""
        metres = self._table.value(row, field) or 0
        if not metres and field in self._restricted:
            self._notes.append(f"Found no {field} in {{}}, so it rules out no quay.")
        return metres

    def _group(self, row: Row) -> str:
        """Read the group, as the quays spell it if it is one of theirs."""
        if is_blank(cell := self._table.cell(row, "group")):
            return ""
        groups = (own.group for own in self._quays.limits.values() if own.group)
        return next((group for group in groups if group.casefold() == cell.casefold()), str(cell))

    def _home(self, row: Row, name: str) -> str:
        """Read the home quay from its name, or from its number from 1."""
        table, quays = self._table, self._homes
        if is_blank(cell := table.cell(row, "home_quay")):
            return ""
        if quay := quays.get(cell.casefold()) or quays.get(re.sub(r"[.,]0+$", "", cell)):
            return quay
        raise table.error(
            row,
            f'"{name}" has the home quay "{cell:.40}", '
            f"which is not in {table.how('quays')}. {suggest(cell, self._names)}",
        )

    def _handling_h(
        self, row: Row, name: str, length_m: float, moves: int, listed: _CallTimes
    ) -> float:
        reading, rules, stay_h = self._table.reading, self._rules, listed.stay_h
        if (hours := self._table.value(row, "handling")) is not None:
            hours = self._without_wait_h(hours, listed)
        elif moves and (stay_h is None or reading.crane_rate or reading.cranes):
            rate = reading.crane_rate or rules.crane_moves_per_h
            cranes = reading.cranes or rules.cranes_wanted(length_m)
            hours = max(1, round(60 * moves / rate / cranes)) / 60
            gang = (
                f"{cranes:g} cranes"
                if reading.cranes
                else f"a crane for each {rules.metres_per_crane:g} m"
            )
            pace = f"{gang} at {rate:g} moves an hour each"
            self._notes.append(f"Took handling times from moves in {{}}, with {pace}.")
        elif stay_h is not None:
            hours = stay_h
            self._notes += listed.stay_notes
        else:
            hours = self._default(row, name, "handling", "h")
        if not 0.001 <= hours <= MAX_HANDLING_H:
            raise self._table.error(
                row,
                f'"{name}" would be handled for {hours:,g} h. '
                f"It must be above 0, and at most {MAX_HANDLING_H:,}.",
            )
        return hours

    def _without_wait_h(self, hours: float, listed: _CallTimes) -> float:
        """Take the time at anchor out of a listed duration that runs from the arrival."""
        column = self._table.columns["handling"][0]
        if listed.arrival_h is None or listed.start_h is None or column.meaning.rank == CHOSEN:
            return hours
        wait_h, stay_h = listed.start_h - listed.arrival_h, listed.stay_h
        if stay_h is not None and abs(hours - wait_h - stay_h) < min(1, wait_h / 2):
            at_berth_h = stay_h
        elif column.meaning.field.name == "port_stay" and wait_h:
            at_berth_h = round(hours - wait_h, 6)
        else:
            return hours
        self._notes.append(f"Took the time before berthing out of {column.header} in {{}}.")
        return at_berth_h


def _named_apart(table: InputTable, calls: list[_ListedCall]) -> dict[str, _ListedCall]:
    """Give each call a name of its own, by numbering a vessel's calls in order of time."""
    taken, counts, seen = {call.vessel.name for call in calls}, Counter[str](), set()
    names = {}
    for row, vessel, *_ in sorted(
        calls, key=lambda c: (c.vessel.arrival_h, c.alongside_h, c.vessel.length_m)
    ):
        if (vessel.name, vessel.arrival_h) in seen:
            table.check("kept {} with the vessel and arrival of another row.", row.number)
        seen.add((vessel.name, vessel.arrival_h))
        counts[name := vessel.name] += 1
        if counts[name] > 1:
            while (name := f"{vessel.name} ({counts[vessel.name]})") in taken:
                counts[vessel.name] += 1
            taken.add(name)
            note = "Numbered the later calls of a vessel, as in NAME (2), in {}."
            table.row_notes.add(note, row.number)
        names[row.number] = name
    return {names[call.row.number]: call for call in calls}


def _note_implausible(table: InputTable, calls: Sequence[_ListedCall], is_dated: bool) -> None:
    """Add a note for each call that is possible, but more probably a mistake."""
    shortest_m, longest_m = call_records.CALLS["length"].usual or (0, 0)
    for row, v, times, *_ in calls:
        stay_h = times.stay_h or v.handling_h
        is_listed = table.value(row, "handling") is not None
        oddities = {
            f"the vessel is under {shortest_m} m long": v.length_m < shortest_m,
            "the vessel is longer than any ship": v.length_m > longest_m,
            "handling takes under an hour": is_dated and v.handling_h < 1,
            "handling takes over two weeks": v.handling_h > _LONG_HANDLING_H,
            "there are over 400 moves an hour": v.moves > _MOST_MOVES_AN_HOUR * v.handling_h,
            "handling takes longer than the listed stay": v.handling_h > stay_h + 1,
            "handling takes under half of the stay": is_listed and 2 * v.handling_h < stay_h,
            "the weight, a priority, looks like tonnes": is_dated and (v.weight or 0) > 1000,
            "a planned call's status says that it is cancelled": call_records.is_cancelled(
                table, row
            ),
        }
        for what in filter(oddities.get, oddities):
            table.check(f"{what} in {{}}.", row.number)
    others, kinds = call_records.other_vessels(table)
    table.check(
        f"{{}} is planned like a container ship, though {kinds}.", *(row.number for row in others)
    )
    in_order = sorted(calls, key=lambda call: call.vessel.arrival_h)
    leaves_h: dict[str, float] = {}
    for row, v, _, (from_h, to_h), _ in in_order:
        if from_h < leaves_h.get(v.name, from_h):
            table.check("the vessel in {} is still in port on an earlier call.", row.number)
        leaves_h[v.name] = to_h
    for at, (before, call) in enumerate(pairwise(in_order) if is_dated else (), 1):
        if call.vessel.arrival_h - before.vessel.arrival_h > _FAR_APART_H:
            fewer = min(in_order[at:], in_order[:at], key=len)
            table.check(
                "the arrival in {} is over half a year from the others.",
                *(own.row.number for own in fewer),
            )
            break


def _check_handling_unit(table: InputTable, calls: Sequence[_ListedCall]) -> None:
    """Refuse handling times that name no unit, if the listed stays show that it is not hours."""
    if table.lacks("handling") or not (rows := {r.number for r in table.unitless_rows("handling")}):
        return
    header = table.header_of("handling")
    question = ask_unit(call_records.CALLS["handling"], header, table.how)
    own = (call for call in calls if call.row.number in rows)
    shares = [call.vessel.handling_h / call.times.stay_h for call in own if call.times.stay_h]
    if shares and not 1 / 15 < median(shares) < 15:
        problem = (
            "names no unit, and as hours it is far from the time between arrival and departure"
        )
        raise table.header_error(f"{header} {problem}. {question}")
    if not shares and not meanings(call_records.CALLS, header):
        table.check(f"{header} names no known unit, and was read as hours. {question}")
