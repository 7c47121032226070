"""Reads records of past calls: when each vessel arrived, berthed and departed.

Records are never clean. A row that contradicts itself or repeats another is left out with a note,
as long as most rows are sound.
"""

import contextlib
import datetime
import math
import re
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

from msgspec import Struct
from msgspec.structs import astuple, replace

from broker.errors import InputError
from broker.options import option_with
from broker.units import H_PER_DAY, H_PER_WEEK
from scenarios.formats.moments import distinct_cells, has_dates
from scenarios.formats.table import Row, fold, is_blank
from scenarios.tables import call_records
from scenarios.tables.account import RowNotes, list_rows
from scenarios.tables.matching import BASES
from scenarios.tables.reading import InputTable
from scenarios.tables.spec import HowToGive, Reading
from scenarios.tables.times import TimeColumn, Times

LENGTHS_M = (20, 500)
_LONGEST_FEEDER_M = 200  # assumed: about 2,500 TEU
_LONGEST_H = 180 * H_PER_DAY  # of a wait or a stay; a longer one has a wrong date
_MOST_FAULTY = 0.2  # of the rows; beyond it, the file is probably misread
_MOST_FAULTS_NOTED = 8
_GAP_INTERVALS = 15  # mean intervals between arrivals; so long a lull is no chance
_STRAY_H = 366 * H_PER_DAY  # between the bulk of the records and a row with a mistyped year
_OUR_TABLE = {"berthing": "start_h", "departure": "end_h", "terminal": "quay"}
_PLACES = ("terminal", "berth", "home_quay")
_SHIFT_H = 2  # from leaving a berth to taking the next, within which it is the same call
_NO_NAME = ("tbn", "unknown", "unnamed", "tobenamed", "tobenominated", "na", "nan", "none")
_SEPARATOR = re.compile(r"\s*(?:[/,;+&|]|\band\b|\bet\b)\s*", re.IGNORECASE)


class PastCall(Struct, frozen=True, kw_only=True):
    """One recorded call. Hours count from midnight of the first day, and None is not known."""

    row: int
    vessel: str
    arrival_h: float
    berthing_h: float | None
    departure_h: float | None
    length_m: float | None
    moves: int | None
    discharge: int | None  # of the moves
    terminal: str  # empty if the records name none
    imo: str  # empty likewise
    transshipped: int | None = None  # of the discharge
    is_barge: bool = False
    is_feeder: bool = False

    @property
    def start_h(self) -> float:
        """Its berthing, or else its arrival."""
        return self.arrival_h if self.berthing_h is None else self.berthing_h

    @property
    def stay_h(self) -> float | None:
        if self.berthing_h is None or self.departure_h is None:
            return None
        return self.departure_h - self.berthing_h


class PastCalls(Struct, frozen=True, kw_only=True):
    """The calls of one file, in order of arrival."""

    path: Path
    first_day: datetime.date | None  # None if the records give hours
    origin_h: float  # if they do, their hour at which the first day begins
    calls: list[PastCall]
    has_waits: bool  # whether they tell the arrival from the berthing
    notes: list[str]
    barges: list[PastCall] = []  # inland ones, which are no `calls`

    @property
    def end_h(self) -> float:
        """The midnight after the last arrival."""
        return H_PER_DAY * (self.calls[-1].arrival_h // H_PER_DAY + 1)

    def gaps_h(self) -> list[tuple[float, float]]:
        """The spans with no arrival that are too long for chance, so that records are missing."""
        arrivals_h = [call.arrival_h for call in self.calls]
        intervals_h = sorted(b - a for a, b in pairwise(arrivals_h))
        usual_h = intervals_h[: math.ceil(0.98 * len(intervals_h))]
        least_h = max(H_PER_WEEK, _GAP_INTERVALS * sum(usual_h) / max(1, len(usual_h)))
        return [(a, b) for a, b in pairwise(arrivals_h) if b - a > least_h]

    def whole_weeks_h(self) -> list[float]:
        """When each recorded week that has no gap begins. Weeks begin on a Monday."""
        first_h = H_PER_DAY * (-self.first_day.weekday() % 7) if self.first_day else 0
        gaps_h, starts_h = (
            self.gaps_h(),
            range(first_h, int(self.end_h) - H_PER_WEEK + 1, H_PER_WEEK),
        )
        return [h for h in starts_h if not any(a < h + H_PER_WEEK and h < b for a, b in gaps_h)]

    def before(self, end_h: float) -> "PastCalls":
        calls, barges = (
            [c for c in own if c.arrival_h < end_h] for own in (self.calls, self.barges)
        )
        return replace(self, calls=calls, barges=barges)


def read_past_calls(
    path: Path,
    reading: Reading = Reading(),  # noqa: B008
    how_to_give: HowToGive = option_with,
) -> PastCalls:
    """Read the container ships' calls that took place, each once and in order of arrival."""
    table = open_records(path, reading, how_to_give)
    times, notes, count = Times(table), table.row_notes, len(table.rows) + len(table.problems)
    _refuse_bare_numbers(table, times)
    reader = _RowReader(table, times)
    calls = table.try_rows(reader.call)
    if not calls or (len(table.problems) > _MOST_FAULTY * count and not reading.skip_bad_rows):
        table.refuse_rows("no calls")
    times.use(reader.used)
    call_records.note_unused(
        table, times, {call.row: (call.start_h, reader.listed_h[call.row]) for call in calls}
    )
    calls = _without_repeats(table, _without_strays(sorted(calls, key=_in_time), notes))
    terminals = {call.row: call.terminal for call in calls}
    terminals = terminal_names(terminals, notes, are_berths="berth" in table.columns)
    barges = [call for call in calls if call.is_barge]
    if len(barges) < len(calls):
        calls = [call for call in calls if not call.is_barge]
        notes.add("{} count as inland barges, and not as seagoing calls.", *(c.row for c in barges))
    else:
        barges = []
    midnight_h = H_PER_DAY * (calls[0].arrival_h // H_PER_DAY)
    calls = [replace(_earlier(call, midnight_h), terminal=terminals[call.row]) for call in calls]
    if (more := len(table.problems) - _MOST_FAULTS_NOTED) > 0:
        table.problems[_MOST_FAULTS_NOTED:] = [f"{more:,} more rows with faults."]
    return PastCalls(
        path=path,
        first_day=times.moment(midnight_h).date() if times.is_dated else None,
        origin_h=0 if times.is_dated else midnight_h,
        # The berthing does not break ties, since a replay must not learn from it who went first.
        calls=sorted(
            calls, key=lambda c: (c.arrival_h, c.vessel, c.length_m or 0, c.terminal, c.stay_h or 0)
        ),
        has_waits=reader.has_waits and any(call.berthing_h is not None for call in calls),
        notes=table.account(),
        barges=[
            replace(_earlier(call, midnight_h), terminal=terminals[call.row]) for call in barges
        ],
    )


def open_records(path: Path, reading: Reading, how: HowToGive) -> InputTable:
    """Open the records, and keep the rows of container ships that did call."""
    source = call_records.calls_source(path, reading)
    without = {"draught", "beam", "group", "due", "weight", "strict_departure", "strict_quay"}
    table = call_records.open_calls(source, reading, how, without=without)
    is_ours = set(map(fold, ("status", *_OUR_TABLE.values()))) <= set(map(fold, table.header.cells))
    if is_ours:  # a run's vessels.csv
        reading = replace(reading, column=_OUR_TABLE | reading.column)
        table = call_records.open_calls(source, reading, how, without=without)
    table.require()
    for field in [field for field in _PLACES if field in table.columns][1:]:
        del table.columns[field]
    call_records.choose_calls(table)
    if is_ours:
        unfinished = [row for row in table.rows if fold(table.cell(row, "status")) != "departed"]
        table.leave_out(unfinished, "the vessel had not departed")
    table.leave_out(
        [row for row in table.rows if call_records.is_cancelled(table, row)],
        "the call was cancelled",
    )
    others, kinds = call_records.other_vessels(table)
    has_moves = not table.lacks("moves", "discharge", "load")  # which show a barge's containers
    others = [row for row in others if not (has_moves and call_records.is_barge(table, row))]
    table.leave_out(
        others, f"{kinds}, and no container ship. {table.naming('type', '')} keeps them"
    )
    return table


def _refuse_bare_numbers(table: InputTable, times: Times) -> None:
    """Refuse starts that are numbers with no unit, if they may as well be durations or counts."""
    starts = [one for field in call_records.STARTS for one in times.columns.get(field, ())]
    if times.is_dated or any(one.meaning.unit for one in starts):
        return
    dated = [
        header
        for number, header in table.unclaimed().items()
        if has_dates(table.rows, number) and len(distinct_cells(table.rows, number)) > 1
    ]
    if dated or table.lacks("arrival", "departure"):
        problem = (
            f"no column gives the arrival: {starts[0].header} has plain numbers, which could be "
            f"durations or counts. Name it with {table.naming('arrival', *dated[:1])}; or if those "
            f"are hours on one clock, give {table.naming('arrival_h', starts[0].header)}."
        )
        table.refuse_header([problem])


class _RowReader:
    def __init__(self, table: InputTable, times: Times) -> None:
        self._table, self._times = table, times
        self._starts = [field for field in call_records.STARTS if field in times.columns]
        # Beside a time at anchor, and with no berthing, the arrival is that at the berth.
        self._berthing = "arrival" if self._starts == ["anchorage", "arrival"] else "berthing"
        if self._berthing == "arrival":
            table.notes.append(f"{times.header('arrival')} is taken as the berthing.")
        # The time of work is not the whole time at the berth.
        ideas = table.columns["handling"][0].meaning.ideas if "handling" in table.columns else ()
        self._is_berth_time = "berth" in ideas or "berthing" in ideas
        self.has_waits = len(self._starts) > 1
        self.used: dict[TimeColumn, None] = {}
        self.listed_h: dict[int, float | None] = {}  # each row's departure, if it gives one

    def _text(self, row: Row, *fields: str) -> str:
        cell = "".join(self._table.cell(row, field) for field in fields)
        return "" if is_blank(cell) else cell[:150]

    def _hours(self, row: Row, field: str) -> float | None:
        """Read the actual time, or else an estimate."""
        for basis in reversed(BASES):
            if time := self._times.time(row, field, [basis]):
                self.used[time.column] = None
                if basis == "estimated":
                    self._table.check(f"{time.column.header} is an estimate, in {{}}.", row.number)
                return time.hours
        return None

    def call(self, row: Row) -> PastCall:
        table = self._table
        arrival_h, berthing_h, departure_h = self._stay(row)
        if berthing_h is not None and berthing_h < arrival_h:
            if arrival_h - berthing_h > H_PER_DAY:
                raise table.error(row, "it berths more than a day before it arrives.")
            self._table.check(
                "the berthing is before the arrival in {}, so there is no wait.", row.number
            )
            arrival_h = berthing_h
        known_h = [hours for hours in (arrival_h, berthing_h, departure_h) if hours is not None]
        if departure_h is not None and departure_h <= known_h[-2]:
            raise table.error(row, "it does not depart after it arrives and berths.")
        if any(later - earlier > _LONGEST_H for earlier, later in pairwise(known_h)):
            raise table.error(row, "its wait or its stay is over half a year.")
        length_m = table.value(row, "length") or table.reading.default_length_m
        if length_m and not LENGTHS_M[0] <= length_m <= LENGTHS_M[1]:
            raise table.error(row, f"no container ship is {length_m:g} m long.")
        moves, discharge = call_records.moves_of(table, row)
        changing = table.value(row, "transshipped")
        imo = re.search(r"[1-9]\d{6}", table.cell(row, "imo"))
        return PastCall(
            row=row.number,
            vessel=self._text(row, "vessel"),
            arrival_h=arrival_h,
            berthing_h=berthing_h,
            departure_h=departure_h,
            length_m=length_m,
            moves=moves or None,
            discharge=discharge,
            terminal=self._text(row, *_PLACES),
            imo=imo[0] if imo else "",
            transshipped=None if changing is None else round(changing),
            is_barge=call_records.is_barge(table, row),
            is_feeder="feeder" in table.cell(row, "type").casefold()
            or (length_m or math.inf) < _LONGEST_FEEDER_M,
        )

    def _stay(self, row: Row) -> tuple[float, float | None, float | None]:
        """Read the arrival, the berthing and the departure. Durations give those that it lacks."""
        table = self._table
        starts_h = {field: self._hours(row, field) for field in self._starts}
        arrival_h = next((hours for hours in starts_h.values() if hours is not None), None)
        if arrival_h is None:
            raise table.error(row, "it has no arrival.")
        berthing_h = starts_h.get(self._berthing)
        departure_h = self.listed_h[row.number] = self._hours(row, "departure")
        if berthing_h is not None and departure_h is not None and len(self._starts) > 1:
            self._compare(row, arrival_h, berthing_h, departure_h)
            return arrival_h, berthing_h, departure_h
        stay_h, in_port_h, wait_h = (table.value(row, f) for f in ("handling", "port_stay", "wait"))
        if wait_h is not None and (berthing_h is None or self._starts == ["berthing"]):
            self.has_waits = True
            arrival_h -= 0 if berthing_h is None else wait_h
            berthing_h = arrival_h + wait_h
        if departure_h is None and in_port_h and (berthing_h is None or not stay_h):
            departure_h = arrival_h + in_port_h
            if self._starts == ["berthing"] and wait_h is None:
                header = table.header_of("port_stay")
                self._table.check(
                    f"{header} is taken as the stay in {{}}, with any time at anchor.", row.number
                )
        if departure_h is None and stay_h:
            departure_h = (arrival_h if berthing_h is None else berthing_h) + stay_h
        elif departure_h is not None and berthing_h is None and stay_h and self._is_berth_time:
            berthing_h = max(arrival_h, departure_h - stay_h)
            self.has_waits |= berthing_h > arrival_h + 1
        if departure_h is not None:
            self._compare(row, arrival_h, berthing_h, departure_h)
        return arrival_h, berthing_h, departure_h

    def _compare(
        self, row: Row, arrival_h: float, berthing_h: float | None, departure_h: float
    ) -> None:
        """Note a duration that is far from what the times give."""
        start_h = arrival_h if berthing_h is None else berthing_h
        spans_h = {
            "handling": departure_h - start_h,
            "port_stay": departure_h - arrival_h,
            "wait": start_h - arrival_h,
        }
        for field, given_h in spans_h.items():
            with contextlib.suppress(InputError):
                hours = self._table.value(row, field)
                if hours is not None and abs(hours - given_h) > 1 + given_h / 4:
                    header = self._table.header_of(field)
                    self._table.check(
                        f"{header} disagrees with the times in {{}}, which are used.", row.number
                    )


def _in_time(call: PastCall) -> tuple[object, ...]:
    """The key that sorts rows by their times, with the fullest first among those of one call."""
    blanks = astuple(call).count(None)
    return call.arrival_h, call.stay_h is None, call.start_h, blanks, repr(replace(call, row=0))


def _earlier(call: PastCall, hours: float) -> PastCall:
    def moved(time_h: float | None) -> float | None:
        return None if time_h is None else round(time_h - hours, 4)

    return replace(
        call,
        arrival_h=round(call.arrival_h - hours, 4),
        berthing_h=moved(call.berthing_h),
        departure_h=moved(call.departure_h),
    )


def _without_strays(calls: list[PastCall], notes: RowNotes) -> list[PastCall]:
    """Leave out the few calls that lie over a year from all the others."""
    gaps = [
        n for n in range(1, len(calls)) if calls[n].arrival_h - calls[n - 1].arrival_h > _STRAY_H
    ]
    groups = [calls[first:end] for first, end in pairwise([0, *gaps, len(calls)])]
    strays = {call.row for group in groups if len(group) < 0.1 * len(calls) for call in group}
    notes.add("Left out {}: the date is over a year from all the others.", *strays)
    return [call for call in calls if call.row not in strays] or calls


def _without_repeats(table: InputTable, calls: list[PastCall]) -> list[PastCall]:
    """Leave out a row that repeats a call, and join the stays of a vessel that shifted berth."""
    notes, cells = table.row_notes, {row.number: row.cells for row in table.rows}
    kept: list[PastCall] = []
    latest: dict[object, tuple[int, PastCall]] = {}  # each vessel's place in `kept`, and last row
    clashes = []
    for call in calls:
        key: object = call.imo or call.vessel.casefold()
        if not call.imo and fold(call.vessel) in ("", *_NO_NAME):
            # Unnamed vessels can come together, so only a copy of a whole stay is a repeat.
            key = call.row if call.departure_h is None else tuple(cells[call.row])
        place, last = latest.get(key, (0, None))
        if last is None or not (_is_shift(last, call) or _is_repeat(last, call)):
            latest[key] = len(kept), call
            kept.append(call)
        elif _is_shift(last, call):
            latest[key], kept[place] = (place, call), _with_shift(kept[place], call)
            notes.add("Added the stay in {} to its call's first, as a shift of berth.", call.row)
        elif last.stay_h is None and (
            call.stay_h or (call.berthing_h or 0) > (last.berthing_h or 0)
        ):
            latest[key], kept[place] = (place, call), call
            notes.add("Left out {}, which repeats a call.", last.row)
        else:
            notes.add("Left out {}, which repeats a call.", call.row)
            clashes += [call.row] if call.arrival_h - last.arrival_h >= 1 else []
    if len(clashes) > max(2, _MOST_FAULTY * len(calls)) and not table.reading.skip_bad_rows:
        header = table.header_of("imo" if table.lacks("vessel") else "vessel")
        raise InputError(
            f"{table.path}: by {header}, a vessel is in two places at once in "
            f"{list_rows(sorted(clashes))}. If that column does not name vessels, give "
            f"{table.naming('vessel', '')}; or else {table.how('skip_bad_rows', True)}."
        )
    return kept


def _is_shift(first: PastCall, second: PastCall) -> bool:
    """Whether a vessel's second stay follows its first with no new arrival between them."""
    if not (first.stay_h and second.stay_h and first.departure_h is not None):
        return False
    gap_h = second.start_h - first.departure_h
    if second.arrival_h == second.berthing_h:  # it has no arrival of its own
        return 0 <= gap_h <= _SHIFT_H or (gap_h >= 0 and second.arrival_h - first.arrival_h < 1)
    return gap_h >= 0 and second.arrival_h <= first.departure_h


def _is_repeat(first: PastCall, second: PastCall) -> bool:
    """Whether one vessel's two rows have the same arrival, or would put it in two places."""
    if second.arrival_h - first.arrival_h < 1:
        return True
    return first.departure_h is not None and first.start_h <= second.start_h < first.departure_h


def _with_shift(call: PastCall, shift: PastCall) -> PastCall:
    """Add a second stay's hours and moves to a call."""
    discharges = [own.discharge for own in (call, shift) if own.moves]
    return replace(
        call,
        departure_h=(call.departure_h or 0) + (shift.stay_h or 0),
        length_m=call.length_m or shift.length_m,
        moves=(call.moves or 0) + (shift.moves or 0) or None,
        discharge=sum(filter(None, discharges)) if discharges and None not in discharges else None,
    )


def terminal_names(
    cells: Mapping[int, str], notes: RowNotes, *, are_berths: bool
) -> dict[int, str]:
    """Return each row's terminal. It is empty for a blank, and for all if no cell is filled in.

    Berths that some vessel took together lie side by side, so they make one terminal. A vessel
    that lay at two terminals is put at the first.
    """
    spellings: dict[str, str] = {}
    for cell, _ in Counter(cells.values()).most_common():
        spellings.setdefault(fold(cell), cell)
    parts = {cell: _parts(cell, spellings) for cell in set(cells.values())}
    if are_berths:
        names = _joined(parts)
    else:
        names = {
            cell: spellings.get(fold(own[0]), own[0])
            if own and any(fold(part) in spellings for part in own)
            else spellings[fold(cell)]
            for cell, own in parts.items()
        }
    for row, cell in cells.items():
        if len(parts[cell]) > 1 and are_berths:
            notes.add("Berths that share a cell, as in {}, are taken to be one quay.", row)
        elif len(parts[cell]) > 1 and fold(names[cell]) != fold(cell):
            notes.add("Took the first of the places that share a cell in {}.", row)
    return {row: names[cell] for row, cell in cells.items()}


def _parts(cell: str, spellings: Mapping[str, str]) -> list[str]:
    """The places in a cell. A dash or a space separates them only if each is a cell by itself."""
    parts = [part for part in _SEPARATOR.split(cell) if part]
    if len(parts) == 1:
        for separator in (r"\s*[-–]\s*", r"\s+"):
            halves = re.split(separator, cell)
            if len(halves) > 1 and all(half and fold(half) in spellings for half in halves):
                return halves
    if len(parts) > 1 and (prefix := re.match(r"\D+(?=\d+$)", parts[0])):  # as in "B1/2"
        return [prefix[0] + part if part.isdigit() else part for part in parts]
    return parts


def _joined(parts: Mapping[str, list[str]]) -> dict[str, str]:
    """Name each cell for all the berths that are joined to its own through shared cells."""
    groups: dict[str, dict[str, str]] = {}  # each berth's group of names, all by folded names
    for cell in sorted(parts):
        group = {fold(part): part for part in parts[cell]}
        for berth in list(group):
            group |= groups.get(berth, {})
        groups |= dict.fromkeys(group, group)
    names = {}
    for cell, own in parts.items():
        berths = sorted(groups[fold(own[0])].values() if own else (), key=lambda n: (len(n), n))
        names[cell] = " + ".join(berths) if len(berths) <= 4 else f"{berths[0]} to {berths[-1]}"
    return names
