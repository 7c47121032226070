"""Reads the files of `--observed`, and tells their kinds apart by their columns."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from broker.errors import InputError
from broker.options import option, option_is, option_with
from quayline.calibration.observations.series import ScenarioRequest
from quayline.calibration.road.detectors import RoadFiles
from scenarios.formats.moments import content_of, has_dates
from scenarios.formats.table import HeaderNotFound
from scenarios.resolved import load_without_plugins
from scenarios.tables.account import list_names
from scenarios.tables.call_records import CALLS, STARTS, calls_source
from scenarios.tables.detectors import DETECTORS, has_readings, open_detectors
from scenarios.tables.past_calls import PastCalls, read_past_calls
from scenarios.tables.pems import is_pems
from scenarios.tables.periods import has_periods
from scenarios.tables.port_series import COUNTS, MEASURES, PortCounts, read_counts
from scenarios.tables.reading import InputTable
from scenarios.tables.recorded_calls import with_blanks_filled
from scenarios.tables.spec import Reading, TableSpec

MAX_FILES = 20


def reading_of(**given: Any) -> Reading:
    """Gather the options on how a file is to be read. None leaves one at its default."""
    reading = Reading()
    for name, value in given.items():
        if value is not None:
            plain = dict(value) if isinstance(value, Mapping) else value
            try:
                checked = msgspec.convert({name: plain}, Reading)
            except msgspec.ValidationError as error:
                problem = str(error).partition(" - at ")[0]
                raise InputError(f"{option(name)}: {problem}. Give another value.") from None
            reading = msgspec.structs.replace(reading, **{name: getattr(checked, name)})
    return reading


def to_date(given: datetime.date | str | None, name: str) -> datetime.date | None:
    try:
        return None if given is None else datetime.datetime.fromisoformat(str(given)).date()
    except ValueError:
        raise InputError(
            f"{option_is(name, given)}, but must be a date such as 2023-12-31."
        ) from None


def _stations(request: ScenarioRequest | None) -> set[str]:
    try:
        corridor = request and load_without_plugins(request.source, request.overrides).corridor
    except InputError:  # it is reported when the scenario is loaded to be run
        return set()
    return {s.name for way in corridor.carriageways for s in way.stations} if corridor else set()


class Observed(NamedTuple):
    """A port's observations: either one file of calls, or any number of files of counts."""

    calls: PastCalls | None
    counts: list[PortCounts]

    @property
    def notes(self) -> list[str]:
        files = [self.calls] if self.calls else self.counts
        return [f"{file.path.name}: {note}" for file in files for note in file.notes]


def read_observed(
    given: str | Path | Sequence[str | Path],
    reading: Reading,
    request: ScenarioRequest | None = None,
) -> Observed | RoadFiles:
    """Read the files of observations. `request` gives the stations that can have a column."""
    names = [given] if isinstance(given, str | Path) else given
    paths = list(dict.fromkeys(Path(name).expanduser() for name in names))
    stations = _stations(request)
    tables = [_recognised(path, reading, stations) for path in paths if not is_pems(path)]
    of_ports = {table.path: table for table in tables if table.spec is not DETECTORS}
    if of_roads := [path for path in paths if path not in of_ports]:
        if of_ports:
            raise InputError(
                f"{of_roads[0]} has a road's detectors, and {next(iter(of_ports))} has a port's "
                "records. Give each kind in a command of its own."
            )
        return RoadFiles(paths, reading)
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(f"{option('observed')} must name from 1 to {MAX_FILES} files.")
    files = [read_counts(t) if t.spec is COUNTS else _calls(t.path, reading) for t in tables]
    calls = [file for file in files if isinstance(file, PastCalls)]
    counts = [file for file in files if isinstance(file, PortCounts)]
    if calls and len(files) > 1:
        raise InputError(
            f"{calls[0].path} has calls, which are replayed, so it must be the only "
            f"{option('observed')} file. Join files of calls into one, and give counts in a "
            "command of their own."
        )
    if len({file.is_dated for file in counts}) > 1:
        raise InputError(
            "Some observed files have dates, and others number their days. Give dates in all."
        )
    return Observed(calls[0] if calls else None, counts)


def _recognised(path: Path, reading: Reading, stations: set[str]) -> InputTable:
    """Open a file by the specification whose needs its columns meet."""
    source, faults = calls_source(path, reading), []

    def opened(spec: TableSpec) -> InputTable | None:
        try:
            if spec is DETECTORS:
                return open_detectors(source, reading, stations)
            return InputTable(spec, source, reading)
        except HeaderNotFound:
            return None
        except InputError as error:  # it matters only if the file is of no other kind
            faults.append(error)
            return None

    if (readings := opened(DETECTORS)) and has_readings(readings, stations):
        return readings
    counts, calls = opened(COUNTS), opened(CALLS)
    starts = [one for field in STARTS for one in calls.columns.get(field, ())] if calls else []
    if calls and any(has_dates(calls.rows, one.number) for one in starts):
        return calls
    # Arrivals that are plain numbers are hours in a list of calls, and counts in a series.
    number = calls.place("vessel") if calls and starts else None
    has_names = calls and number is not None and content_of(calls, calls.rows, number) != "numbers"
    is_series = counts and not has_names and (not starts or has_periods(counts))
    if counts and is_series and not counts.lacks(*MEASURES):
        return counts
    if calls and starts:
        return calls
    numbered = [cell for cell in readings.header.cells if cell[:1].isdigit()] if readings else []
    if readings and len(numbered) > 1 and has_readings(readings, numbered):
        return readings  # of another road's stations, which its reader will say
    if faults:
        raise faults[-1]
    table = calls or counts or readings
    headers = f" Its headers are: {list_names(table.header.cells)}." if table else ""
    raise InputError(
        f"{path} is of no kind that can be compared. It needs {COUNTS.expected}; or else each "
        f"call's arrival, berthing and departure; or else {DETECTORS.expected}.{headers}"
    )


def _calls(path: Path, reading: Reading) -> PastCalls:
    records = read_past_calls(path, reading)
    if not (records.has_waits and any(call.stay_h for call in records.calls)):
        read = "".join(
            f"{note} " for note in records.notes if note.startswith(("Read ", "Not used"))
        )
        raise InputError(
            f"{path} does not have each call's arrival, berthing and departure, so it shows no "
            f"waiting to compare. {read}Add the missing column, or name it with "
            f"{option_with('column', {'berthing': 'HEADER'})}."
        )
    return with_blanks_filled(records)
