"""Writes all the tables of a run in one pass over its journal, and reads a table back."""

import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import msgspec
from msgspec.structs import astuple

from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader, Notes, Round
from broker.remote.rules import Exchange
from broker.wire import Envelope
from quayline.results.csv_files import WriteRows, cells, start_csv
from quayline.results.effect import SeriesBook
from quayline.results.live_summary import FieldCommand
from quayline.results.spells import PortDay
from quayline.results.tables import port, road
from quayline.results.tables.port import DaysTable
from quayline.results.tables.table import Column, ResultRow, ResultTable
from scenarios.files import SCENARIO_FILE
from scenarios.resolved import ResolvedScenario, load_without_plugins
from scenarios.roles import ROLES

if TYPE_CHECKING:
    from pandas import DataFrame


_DRAFT = ".tables.part"


class RequestRow(ResultRow, frozen=True, kw_only=True):
    time_s: Annotated[float, Column("The simulated time of the request.", "s")]
    role: Annotated[str, Column("The role that the controller plays.")]
    outcome: Annotated[str, Column("`answered`, `late`, `lost`, `absent` or `refused`.")]
    mode: Annotated[
        str,
        Column(
            "Whose decision was applied: the controller's (`remote`), its last one (`hold`), or "
            "the local strategy's (`fallback`)."
        ),
    ]
    latency_ms: Annotated[float | None, Column("The wall time until the answer came.", "ms")]
    deadline_ms: Annotated[float | None, Column("The wall time allowed for the answer.", "ms")]
    reason: Annotated[str, Column("Why the answer was refused.")]


class RequestsTable(ResultTable):
    """One row for each request to an outside controller, grouped by role."""

    name = "requests"
    role = None
    row = RequestRow
    reads = (Exchange,)

    def __init__(self, resolved: ResolvedScenario) -> None:
        super().__init__(resolved)
        self._by_role: dict[str, list[RequestRow]] = {}

    def rows(self, message: Exchange, time_s: float) -> Iterable[RequestRow]:
        row = RequestRow.copied_from(message, time_s=time_s)
        self._by_role.setdefault(message.role, []).append(row)
        return ()

    def last_rows(self) -> Iterable[RequestRow]:
        return chain.from_iterable(self._by_role.values())


class FieldCommandRow(ResultRow, frozen=True, kw_only=True):
    time_s: Annotated[float, Column("The run's first instant after the command.", "s")]
    device: Annotated[str, Column("The meter, the sign or the station.")]
    name: Annotated[str, Column("The object's name in NTCIP, with its index.")]
    value: Annotated[str, Column("The value, in hexadecimal if it is no text.")]
    error: Annotated[str, Column("SNMP's error, or empty if the request was carried out.")]


class FieldCommandsTable(ResultTable):
    """One row for each value that a central system set over NTCIP."""

    name = "field_commands"
    role = None
    row = FieldCommandRow
    reads = (FieldCommand,)

    def rows(self, message: FieldCommand, time_s: float) -> Iterable[FieldCommandRow]:
        return [FieldCommandRow.copied_from(message, time_s=time_s)]


TABLES: tuple[type[ResultTable], ...] = (
    port.DaysTable,
    port.VesselsTable,
    port.BayTable,
    port.TerminalsTable,
    port.FleetTable,
    port.TruckTripsTable,
    port.CargoTable,
    road.DetectorsTable,
    road.MetersTable,
    road.SignsTable,
    road.RoadTable,
    road.NetworkTable,
    road.EpisodesTable,
    port.CostsTable,
    RequestsTable,
    FieldCommandsTable,
)


class OwnTables:
    """Writes a table for each role and type of message, with a column for each field.

    A field that holds a list or a mapping is written as JSON.
    """

    def __init__(self, folder: Path, files: ExitStack) -> None:
        self._folder = folder
        self._files = files
        self._tables: dict[str, tuple[list[str], WriteRows]] = {}

    def add(self, time_s: float, envelope: Envelope) -> None:
        body = msgspec.msgpack.decode(envelope.body)
        body = body if isinstance(body, dict) else {"value": body}
        name = re.sub(r"[^\w-]", "_", f"{envelope.sender}_{envelope.kind}")
        if name not in self._tables:
            write = start_csv(self._folder / f"{name}.csv", ["said_s", *body], self._files)
            self._tables[name] = (list(body), write)
        columns, write = self._tables[name]
        values = (
            msgspec.json.encode(value).decode() if isinstance(value, dict | list) else value
            for value in map(body.get, columns)
        )
        write([cells([time_s, *values])])


class JournalPass:
    """One pass over a run's journal, which gives each message to the tables that read it.

    It can begin while the run goes on. Closing it closes the files.

    Args:
        resolved: The run's scenario.
        folder: The run's folder.
        kinds: The tables to make, of which those of absent roles are left out.
        into: The folder for their files, and for those of the user's agents. With None, nothing is
            written, and the rows are kept in `rows`.
        series: A book that is to get its messages too.
    """

    def __init__(
        self,
        resolved: ResolvedScenario,
        folder: Path,
        kinds: Iterable[type[ResultTable]],
        *,
        into: Path | None = None,
        series: SeriesBook | None = None,
    ) -> None:
        roles, self._own_roles = (*resolved.scenario.active_roles, None), resolved.scenario.agents
        self.journal, self.rows = JournalReader(folder / JOURNAL_FILE), list[ResultRow]()
        self.series, self._into, self._files = series, into, ExitStack()
        self._tables = [kind(resolved) for kind in kinds if kind.role in roles]
        self._own_tables = OwnTables(into, self._files) if into else None
        self._outputs = {t.name: self._start(t, into) for t in self._tables if into and t.role}
        # A user's agent may name a vessel, a trip or a road that our tables do not know.
        self._forgiving = suppress(*((KeyError, ValueError) if self._own_roles else ()))
        read = [
            *(k for table in self._tables for k in table.reads),
            *(series.reads if series else ()),
        ]
        self._readers = {
            kind.__name__: (
                msgspec.msgpack.Decoder(kind),
                [table for table in self._tables if kind in table.reads],
            )
            for kind in read
        }

    def close(self) -> None:
        self._files.close()

    def read_on(self) -> Iterator[None]:
        """Take in the records that have been written since, and yield after each."""
        for record in self.journal.further():
            time_s = record.time_ms / 1000
            if isinstance(record, Round):
                for envelope in record.messages:
                    if (
                        self._own_tables
                        and envelope.sender in self._own_roles
                        and not (envelope.sender in ROLES and envelope.kind in self._readers)
                    ):
                        self._own_tables.add(time_s, envelope)
                    if envelope.kind in self._readers:
                        self._deliver(envelope, round(time_s))
            elif isinstance(record, Notes):
                for note in (note for note in record.notes if note.kind in self._readers):
                    self._deliver(note, time_s)
            else:
                for table in self._tables:
                    table.count(record)
            yield

    def finish(self) -> list[PortDay]:
        """Read the journal to its end, close the files, and return the port's days."""
        with self._files:
            for _ in self.read_on():
                pass
            for table in self._tables:
                self._take(table, table.last_rows())
        return next((own.book.days() for own in self._tables if isinstance(own, DaysTable)), [])

    def _deliver(self, envelope: Envelope, time_s: float) -> None:
        decoder, tables = self._readers[envelope.kind]
        with self._forgiving:
            message = decoder.decode(envelope.body)
            if self.series:
                self.series.hear(message, time_s)
            for table in tables:
                with self._forgiving:
                    if (rows := table.rows(message, time_s)) != ():
                        self._take(table, rows)

    def _start(self, table: ResultTable, into: Path) -> WriteRows:
        path, header = into / f"{table.name}.csv", table.row.columns()
        return start_csv(path, header, self._files, is_preformatted=table.is_preformatted)

    def _take(self, table: ResultTable, rows: Iterable[ResultRow]) -> None:
        if not self._into:
            self.rows += rows
        elif values := list(map(astuple, rows)):
            if table.name not in self._outputs:
                self._outputs[table.name] = self._start(table, self._into)
            self._outputs[table.name](values if table.is_preformatted else map(cells, values))


def begin_tables(
    resolved: ResolvedScenario, folder: Path, series: SeriesBook | None = None
) -> JournalPass:
    """Begin a draft of all the tables in a run's folder. `finish_tables` puts it in place."""
    shutil.rmtree(folder / _DRAFT, ignore_errors=True)
    (folder / _DRAFT).mkdir(exist_ok=True)
    return JournalPass(resolved, folder, TABLES, into=folder / _DRAFT, series=series)


def finish_tables(begun: JournalPass, folder: Path) -> list[PortDay]:
    """Write `tables/` in a run's folder, whole or not at all. Returns the port's days."""
    days = begun.finish()
    shutil.rmtree(folder / "tables", ignore_errors=True)
    (folder / _DRAFT).rename(folder / "tables")
    return days


def ensure_tables(folder: Path) -> Path:
    """Return the folder of a run's tables. If it is missing, it is first made from the journal."""
    if not (folder / "tables").is_dir():
        finish_tables(begin_tables(load_without_plugins(folder / SCENARIO_FILE), folder), folder)
    return folder / "tables"


def collect_rows(
    resolved: ResolvedScenario, folder: Path, tables: Iterable[type[ResultTable]]
) -> list[ResultRow]:
    """Return the rows of these tables of a run. Nothing is written."""
    reading = JournalPass(resolved, folder, tables)
    reading.finish()
    return reading.rows


def add_days(resolved: ResolvedScenario, folder: Path) -> None:
    """Add days.csv to the tables of a run that an earlier release made."""
    path = folder / "tables" / f"{DaysTable.name}.csv"
    if DaysTable.role in resolved.scenario.active_roles and not path.exists():
        with TemporaryDirectory(dir=folder) as draft:
            JournalPass(resolved, folder, [DaysTable], into=Path(draft)).finish()
            Path(draft, path.name).rename(path)


# The table of a user's agent has no declared types, so its columns with these names count as text.
_USUAL_TEXT_COLUMNS = (
    *("station", "ramp", "sign", "direction", "entry", "exit"),
    *("quay", "home_quay", "vessel", "diverted_to", "trace_hash"),
)


def read_frame(path: Path) -> "DataFrame":
    """Read a table's file. A column of text stays text, even if it holds names like NA or 007."""
    import pandas

    row = next((table.row for table in TABLES if table.name == path.stem), None)
    as_text = dict.fromkeys(row.text_columns() if row else _USUAL_TEXT_COLUMNS, str)
    frame = pandas.read_csv(path, dtype=as_text, keep_default_na=False, na_values=[""])
    for column in frame.columns:
        if pandas.api.types.is_string_dtype(frame[column]):
            frame[column] = frame[column].str.removeprefix("'")
    return frame.rename(columns=lambda name: name.removeprefix("'"))
