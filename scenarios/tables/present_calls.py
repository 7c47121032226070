"""Reads a call list for a forecast, and keeps what has happened apart from what is expected."""

import datetime
import re
from pathlib import Path
from typing import NamedTuple

from broker.errors import InputError
from scenarios.formats import units
from scenarios.formats.table import Row, is_blank
from scenarios.tables import call_records
from scenarios.tables.past_calls import LENGTHS_M, open_records, terminal_names
from scenarios.tables.reading import InputTable
from scenarios.tables.spec import HowToGive, Reading
from scenarios.tables.times import TimeColumn, Times

_EXPECTED = re.compile(
    r"expect|schedul|planned|inbound|\bdue\b|en.?route|announc|previs|esperad|attend[ue]|erwartet"
    r"|atteso|verwacht|예정|预计|予定"
)
_ALONGSIDE = re.compile(
    r"working|alongside|(at|on) (berth|quay|dock)|berthed|moored|atracad|a quai|ormeggi|접안|작업"
)
_MOST_FAULTY = 0.2  # of the rows; beyond it, the file is probably misread


class Stages(NamedTuple):
    """A call's three times, in hours on the file's clock."""

    arrival_h: float | None = None
    berthing_h: float | None = None
    departure_h: float | None = None


class PresentCall(NamedTuple):
    row: int
    vessel: str
    length_m: float | None
    moves: int | None
    handling_h: float | None
    terminal: str
    actual: Stages
    expected: Stages


class PresentCalls(NamedTuple):
    """The calls of a file. `shows_berthing` is whether it tells the anchorage from the quay."""

    path: Path
    calls: list[PresentCall]
    epoch: datetime.datetime  # of its clock, in the port's time
    shows_berthing: bool
    has_status: bool
    notes: list[str]

    def hour_of(self, moment: datetime.datetime) -> float:
        return (moment - self.epoch) / datetime.timedelta(hours=1)

    def moment(self, hour: float) -> datetime.datetime:
        return self.epoch + datetime.timedelta(seconds=round(3600 * hour))

    @property
    def last_actual_h(self) -> float | None:
        return max((h for call in self.calls for h in call.actual if h is not None), default=None)


def read_present_calls(path: Path, reading: Reading, how: HowToGive) -> PresentCalls:
    """Read every container ship's call, whether it is over, under way or to come."""
    table = open_records(path, reading, how)
    times, count = Times(table), len(table.rows) + len(table.problems)
    if table.rows and not times.is_dated:
        raise InputError(f"{path} gives hours, but a forecast needs dates, as in 2026-03-04 06:00.")
    reader = _RowReader(table, times)
    calls = table.try_rows(reader.call)
    if not calls or (len(table.problems) > _MOST_FAULTY * count and not reading.skip_bad_rows):
        table.refuse_rows("no calls")
    times.use(reader.used)
    cells = {call.row: call.terminal for call in calls}
    names = terminal_names(cells, table.row_notes, are_berths="berth" in table.columns)
    return PresentCalls(
        path=path,
        calls=[call._replace(terminal=names[call.row]) for call in calls],
        epoch=times.moment(0).replace(tzinfo=None),
        shows_berthing=reader.shows_berthing,
        has_status="status" in table.columns,
        notes=table.account(names_unused=False),
    )


class _RowReader:
    """A column that is called neither actual nor estimated has what has happened, unless the row's
    status says that the vessel has not come so far."""

    def __init__(self, table: InputTable, times: Times) -> None:
        self._table, self._times = table, times
        starts = [field for field in call_records.STARTS if field in times.columns]
        # Beside a time at anchor, and with no berthing, the arrival is that at the berth.
        is_at_berth = starts == ["anchorage", "arrival"]
        arrives = ("anchorage",) if is_at_berth else ("anchorage", "arrival")
        self._fields = (arrives, ("arrival" if is_at_berth else "berthing",), ("departure",))
        self.shows_berthing = is_at_berth or "berthing" in starts
        self.used: dict[TimeColumn, None] = {}

    def _stages(self, row: Row, basis: str) -> list[float | None]:
        found = []
        for fields in self._fields:
            own = (self._times.time(row, field, [basis]) for field in fields)  # type: ignore[list-item]
            if time := next(filter(None, own), None):
                self.used[time.column] = None
            found.append(time.hours if time else None)
        return found

    def _stages_reached(self, row: Row) -> int | None:
        """Return how many of the three times have come, if the row's status says so."""
        table = self._table
        if call_records.is_at_anchor(table, row):
            return 1
        columns = table.columns.get("status", ())
        status = units.plain(" ".join(table.text(row, one.number) for one in columns))
        return 2 if _ALONGSIDE.search(status) else 0 if _EXPECTED.search(status) else None

    def call(self, row: Row) -> PresentCall:
        table, reached = self._table, self._stages_reached(row)
        actual, plain, expected = (
            self._stages(row, basis) for basis in ("actual", "", "estimated")
        )
        has_estimate = any(hour is not None for hour in expected[:2])
        if reached == 0 and has_estimate and plain[0] is not None:
            reached = 1  # a ship at anchor is still "inbound" to its terminal
        for stage in range(3):
            has_come = reached is None or stage < reached
            if has_come and actual[stage] is None:
                actual[stage] = (
                    expected[stage] if reached and plain[stage] is None else plain[stage]
                )
            elif not has_come and expected[stage] is None:
                expected[stage] = plain[stage]
        is_record = actual[1 if self.shows_berthing else 2] is not None
        if reached is None and not is_record and not has_estimate:
            expected[0] = plain[0]  # which counts only if it is still to come
        if reached == 2 and actual[1] is None:
            actual[1] = actual[0]
        if all(hour is None for hour in (*actual[:2], *expected[:2])):
            raise table.error(row, "it has no arrival.")
        known_h = [hour for hour in actual if hour is not None]
        if actual[2] is not None and actual[2] <= max(known_h[:-1], default=actual[2] - 1):
            raise table.error(row, "it does not depart after it arrives and berths.")
        length_m = table.value(row, "length") or table.reading.default_length_m
        if length_m and not LENGTHS_M[0] <= length_m <= LENGTHS_M[1]:
            raise table.error(row, f"no container ship is {length_m:g} m long.")
        name, place = (
            table.cell(row, "vessel"),
            "".join(table.cell(row, field) for field in ("terminal", "berth", "home_quay")),
        )
        return PresentCall(
            row=row.number,
            vessel=f"Row {row.number}" if is_blank(name) else name[:150],
            length_m=length_m,
            moves=call_records.moves_of(table, row)[0] or None,
            handling_h=table.value(row, "handling") or None,
            terminal="" if is_blank(place) else place[:150],
            actual=Stages(*actual),
            expected=Stages(*expected),
        )
