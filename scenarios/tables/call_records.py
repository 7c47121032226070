"""The specification of a table of vessel calls, and what its two readers share.

`call_list.py` reads calls that are to be planned, and `past_calls.py` those that took place.
"""

import contextlib
import re
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache, partial
from pathlib import Path

from broker.errors import InputError
from broker.units import H_PER_WEEK, S_PER_H
from scenarios.formats import units
from scenarios.formats.moments import MomentColumn, content_of, distinct_cells, has_dates
from scenarios.formats.sources import Source, is_json, open_source
from scenarios.formats.table import Row, fold, is_blank, is_yes
from scenarios.formats.text import decode, read_bytes
from scenarios.formats.workbooks import Merged
from scenarios.tables import dcsa
from scenarios.tables.account import list_names
from scenarios.tables.matching import FieldColumn, Meaning, meanings
from scenarios.tables.reading import InputTable
from scenarios.tables.spec import Field, HowToGive, Reading, TableSpec
from scenarios.tables.times import Times, moments_of

MAX_CALLS = 20_000
STARTS = ("anchorage", "arrival", "berthing")

_moves = partial(Field, may_add="containers", limits=(0, 100_000))
_minor = partial(Field, is_minor=True)
CALLS = TableSpec(
    title="Vessel calls",
    about="A row for each call. `quayline berth` and a scenario's `[call_list]` take calls that "
    "are to come. `quayline port`, `--observed` and `calls.like` take past calls, which need only "
    "an arrival. [Call lists](calls.md) says how the fields are used.",
    expected="columns such as vessel, length_m, arrival_h, handling_h and due_h, or ETA, ETD and "
    "LOA",
    fields=(
        Field("vessel", "text", "Its name.", "vessel, vessel name, name, vessel ID, ID"),
        Field("length", "length", "Its length.", "length overall, length", usual=(30, 460)),
        Field(
            "anchorage",
            "time",
            "When it anchors or meets the pilot.",
            "arrival at anchor, anchorage",
        ),
        Field("arrival", "time", "When it reaches the port.", "arrival, arrival in port"),
        Field(
            "berthing",
            "time",
            "When it moors.",
            "berthing, berthing at quay, berth time, berth date, arrival at berth, arrival "
            "alongside",
            dated_names="berth, berth from, berth start",
        ),
        Field(
            "departure",
            "time",
            "When it leaves its berth.",
            "unberthing, departure",
            dated_names="berth to, berth end",
        ),
        Field("due", "time", "When it should leave.", "due, requested departure, deadline"),
        Field(
            "handling",
            "duration",
            "Its time at the berth.",
            "handling, work duration, duration, berth stay, berth duration, berthing duration, "
            "berthing stay, stay",
            usual=(4, 200),
        ),
        Field(
            "port_stay", "duration", "Its time in port.", "port stay, port duration", usual=(4, 400)
        ),
        _minor("wait", "duration", "Its wait.", "waiting, anchorage duration, waiting at anchor"),
        _moves("moves", "count", "Its crane moves.", "moves, discharge load moves, discharge load"),
        _moves("discharge", "count", "What it lands.", "discharge moves, discharge, import moves"),
        _moves("load", "count", "What it loads.", "load moves, load, export moves"),
        _moves(
            "transshipped",
            "count",
            "Of what a past call lands, what leaves on another vessel.",
            "transshipment, transshipment discharge, transshipment moves, transshipment discharge "
            "moves",
            is_minor=True,
        ),
        _minor(
            "terminal", "text", "Where a past call was.", "terminal, terminal name, terminal ID"
        ),
        _minor(
            "berth", "text", "The same, if there is no terminal.", "berth, berth name, berth ID"
        ),
        Field("home_quay", "text", "Its usual quay, by name or number from 1.", "home quay, home"),
        Field("weight", "number", "Its priority in [a plan](../how-to/berths.md#objectives)."),
        Field("strict_departure", "flag", "Whether it must leave when it is due."),
        Field("strict_quay", "flag", "Whether it must have its home quay."),
        _minor("draught", "length", "Its draught.", "draught, arrival draught", limits=(0, 25)),
        _minor("beam", "length", "Its beam.", "beam, beam overall", limits=(0, 80)),
        _minor("group", "text", "Its operator group, for quays that are kept for one."),
        _minor("type", "text", "Its kind, which is found under any header.", "type, cargo type"),
        _minor("status", "text", "Whether the call is cancelled, or its vessel is at anchor."),
        _minor("imo", "text", "Its IMO number, which tells namesakes apart.", may_add="number no"),
    ),
    needs=(("arrival", "anchorage", "berthing"),),
    may_add="vessel max total estimated planned actual",
    is_export=True,
)

_CANCELLED = re.compile(r"cancel|omit|annul|anulad|storn|취소|取消|中止|抜港")
_CONTAINER_SHIP = re.compile(
    r"(?<!non.)(?<!non)(contain|conten|contein)|cellular|box ?ship|^(cntr|cont|fcc)\b"
    r"|컨테이너|集装箱|貨櫃|コンテナ"
)
_OTHER_SHIP = re.compile(
    r"non.?cont|\btug|towing|tank|bulk|\bro.?ro\b|\bro.?pax|passeng|cruise|ferry|fishing|yacht"
    r"|pleasure|barge|dredg|\bpilot|\bl[np]g\b|(car|vehicles?|gas) carrier|general cargo|offshore"
    r"|supply|remorq|remolc|reboc|rimorch|schlepp|sleepboot|petrol|citerne|granel|vraq|massengut"
    r"|pasaj|passag|crucero|pesquer|예인선|예선|유조선|벌크|여객|拖轮|油轮|散货|客船|タンカー|曳船"
)
_ANY_SHIP = re.compile(  # 70 to 79 are the cargo ships of AIS
    r"^(cargo( ship| vessel|,.*)?|unknown|not available|unspecified|7\d)$|feeder|panamax|ulc[vs]"
)
_BARGE = re.compile(r"\bbarges?\b|binnenschi|barca[zc]a|\bchaland|inland (vessel|ship)|驳船|바지선")
_WAITING = re.compile(r"wait|anchor|espera|fonde|funde|attente|warte|attesa|wacht|대기|待泊|等待")
_WAITING_FOR_ELSE = re.compile(
    r"depart|sail|\bleft|aweigh|outbound|berthed|alongside|confirm|approv"
)
_MORE_MOVES = re.compile(r"restow|shifting|rehandl|remoc|umstau")
_CARGO = re.compile(r"(?i)import|export|discharg|load|teu")
_AT_ANCHOR = "Any time at anchor counts as handling."
_SAMPLED_CALLS = 50


def calls_source(path: Path, reading: Reading) -> Source:
    """Open a file of any kind that may hold calls, which includes a DCSA schedule."""
    data = read_bytes(path)
    if is_json(data[:999].decode("ascii", "ignore").replace("\0", "")):
        text = decode(path, data, reading.encoding)[0]
        if dcsa.is_schedule(text):
            return dcsa.dcsa_source(path, text)
    return open_source(path, reading.encoding, reading.sheet, data)


def open_calls(
    source: Source, reading: Reading, how: HowToGive, *, without: set[str]
) -> InputTable:
    """Open a table of calls, and leave the fields in `without` unread."""
    table = InputTable(CALLS, source, reading, how)
    if len(table.rows) > MAX_CALLS:
        raise InputError(f"{table.path} has more than the limit of {MAX_CALLS:,} calls. Split it.")
    table.columns = {name: own for name, own in table.columns.items() if name not in without}
    return table


def choose_calls(table: InputTable) -> None:
    """Keep the rows that the user wants, and that a DCSA schedule does not mark as void."""
    table.choose_rows()
    if (status := table.column(dcsa.STATUS_HEADER)) is None:
        return
    for code, why in dcsa.LEFT_OUT.items():
        rows = [row for row in table.rows if code in table.text(row, status).split()]
        if code == "UNTIMED":
            table.leave_out(rows, why)
        elif not table.reading.keep_omitted:
            table.leave_out(rows, f"{why}. {table.how('keep_omitted', True)} keeps such calls")
    remarks = table.column(dcsa.REMARK_HEADER)
    for row in table.rows:
        for key in dcsa.REMARKS.keys() & table.text(row, remarks).split():
            table.row_notes.add(dcsa.REMARKS[key], row.number)
    table.use([status, remarks])
    if len(ports := sorted({table.text(row, table.column("port")) for row in table.rows})) > 1:
        choice = table.how("where", {"port": ports[0]})
        table.check(f"calls at {', '.join(ports)} are taken as at one port. Choose with {choice}.")


def is_cancelled(table: InputTable, row: Row) -> bool:
    numbers = {one.number for one in table.columns.get("status", ())}
    return any(_CANCELLED.search(units.plain(table.text(row, number))) for number in numbers)


def is_at_anchor(table: InputTable, row: Row) -> bool:
    """Whether the row's status says that the vessel is waiting for its berth."""
    cells = (units.plain(table.text(row, one.number)) for one in table.columns.get("status", ()))
    return any(_WAITING.search(cell) and not _WAITING_FOR_ELSE.search(cell) for cell in cells)


def other_vessels(table: InputTable) -> tuple[list[Row], str]:
    """Find the rows of vessels that are no container ships, and word what they are.

    If some cell says container ship, any other kind is not one. If none does, only the kinds that
    are known to carry no containers count. A condition of the user's on that column overrides this.
    """
    if (column := _type_column(table)) is None or column.number in table.filtered:
        return [], ""
    table.columns["type"] = [column]
    kinds = {cell: _kind_of_ship(cell) for cell in distinct_cells(table.rows, column.number)}
    not_ours = ("other", "unknown") if "container" in kinds.values() else ("other",)
    if unknown := [c for c in kinds if kinds[c] == "unknown" not in not_ours and len(kinds) > 1]:
        table.check(
            f"{column.header} has {list_names(unknown, 8)}, which are all taken for container "
            f"ships. Choose with {table.how('where', {column.header: 'TYPE'})}."
        )
    others = [cell for cell, kind in kinds.items() if kind in not_ours]
    rows = [row for row in table.rows if kinds.get(table.text(row, column.number)) in not_ours]
    return rows, f"{column.header} is {list_names(others, 8)}"


@lru_cache(maxsize=4096)
def _kind_of_ship(cell: str) -> str:
    """Tell whether a cell says "container" ship, some "other" kind, "any" kind, or is "unknown"."""
    patterns = {"container": _CONTAINER_SHIP, "other": _OTHER_SHIP, "any": _ANY_SHIP}
    return next(
        (kind for kind, own in patterns.items() if own.search(units.plain(cell))), "unknown"
    )


def is_barge(table: InputTable, row: Row) -> bool:
    """Whether a row's type or name says that it is a barge, and no tanker or bulk carrier."""
    text = units.plain(f"{table.cell(row, 'type')} {table.cell(row, 'vessel')}")
    return bool(_BARGE.search(text)) and not re.search(r"tank|bulk|bunker|crane|dredg", text)


def _type_column(table: InputTable) -> FieldColumn | None:
    """Find the column in which the most cells are kinds of vessel."""
    named = table.columns.get("type", [])
    unnamed = {} if table.is_chosen("type") else table.unclaimed()
    shares = {}
    for column in (*named, *(FieldColumn(*own, Meaning(CALLS["type"])) for own in unnamed.items())):
        cells = (row.at(column.number) for row in table.rows)
        kinds = Counter(_kind_of_ship(cell) for cell in cells if not is_blank(cell))
        share = (kinds["container"] + kinds["other"]) / max(1, kinds.total())
        if column in named or (kinds["container"] and kinds["other"] and share > 0.7):
            shares[column] = (share, column in named, column.header)
    return max(shares, key=shares.__getitem__, default=None)


def _halves(table: InputTable) -> list[str]:
    return [table.header_of(field) for field in ("discharge", "load") if field in table.columns]


def moves_of(table: InputTable, row: Row) -> tuple[int, int | None]:
    """Return a call's moves, or 0, and of those the discharge if the row shows how they divide.

    A merged cell counts once, in its first row.
    """
    total, discharge, load = (
        None if isinstance(table.cell(row, field), Merged) else table.value(row, field)
        for field in ("moves", "discharge", "load")
    )
    both = (discharge or 0) + (load or 0)
    is_too_few = total and None not in (discharge, load) and 0 < 2 * both < total
    if is_too_few or (total and both > total + 1):
        far = f"{table.header_of('moves')} is far from {' plus '.join(_halves(table))}"
        table.check(f"{far} in {{}}. The first is used.", row.number)
    moves = round(total or both)
    if both and not (table.lacks("discharge") or table.lacks("load")):
        return moves, round(moves * (discharge or 0) / both)
    if total and both <= total and (discharge, load) != (None, None):
        return moves, round(total - both if discharge is None else discharge)
    return moves, None


def note_unused(
    table: InputTable, times: Times, stays_h: Mapping[int, tuple[float, float | None]]
) -> None:
    """Name the columns that were not used, but could change the stays or the moves.

    `stays_h` has the start of each row's stay, and its departure if the row gives one.
    """
    halves = _halves(table)
    for one in (one for one in times.unusable if one.meaning.field.name == "berthing"):
        table.check(f"{one.header} was not used, since it has no whole dates. {_AT_ANCHOR}")
    if table.lacks("moves") and len(halves) == 1:
        has, lacks = ("load", "discharge") if table.lacks("discharge") else ("discharge", "load")
        table.check(
            f"{halves[0]} gives the {has}, but no column gives the {lacks}, so the moves may be "
            f"too few. Name it with {table.naming(lacks)}."
        )
    for number, header in table.unclaimed().items():
        _note_cancelled(table, number, header)
        if times.is_dated and not meanings(CALLS, header) and has_dates(table.rows, number):
            if field := _likely_time(table, times, number, stays_h):
                choice = table.naming(field, header)
                table.check(
                    f"{header} was not used, and could be the {field}. If so, give {choice}."
                )
        elif content_of(table, table.rows, number) != "numbers":
            continue
        elif table.lacks("berthing", "handling", "wait") and _WAITING.search(units.plain(header)):
            choice = table.naming("berthing")
            table.check(f"{header} was not used. {_AT_ANCHOR} Name the berthing with {choice}.")
        elif table.lacks("moves") and _may_be_moves(header, halves):
            table.check(
                f"{header} is not counted among the moves. If it should be, give a column with "
                f"the total as {table.naming('moves')}, or name the discharge and the load."
            )


def _note_cancelled(table: InputTable, number: int, header: str) -> None:
    """Point to the calls that a column of remarks or of flags marks as cancelled."""
    is_flag = _CANCELLED.search(units.plain(header))
    marks = [
        cell
        for cell in sorted(distinct_cells(table.rows, number))
        if _CANCELLED.search(units.plain(cell)) or (is_flag and is_yes(cell))
    ]
    if marks:
        table.check(
            f"{header} marks {{}} as cancelled, but was not used. Leave them out with "
            f"{table.how('where', {f'{header}!': marks[0]})}.",
            *(row.number for row in table.rows if row.at(number) in marks),
        )


def _may_be_moves(header: str, halves: list[str]) -> bool:
    if not halves:
        return bool(_CARGO.search(header))
    is_more = _MORE_MOVES.search(units.plain(header)) or any(
        fold(h) in fold(header) for h in halves
    )
    return bool(is_more) and not re.search(r"(?i)teu|tons?\b|tonnes|weight", header)


def _likely_time(
    table: InputTable, times: Times, number: int, stays_h: Mapping[int, tuple[float, float | None]]
) -> str | None:
    """Tell which missing time a column of dates may be, by where nearly all of them fall."""
    rows = sorted(
        (row for row in table.rows if row.number in stays_h), key=lambda r: stays_h[r.number][0]
    )
    place = MomentColumn(number)
    moments = moments_of(table, [place], times.moments.order)
    after_h, shares = [], []
    for row in rows[:: 1 + len(rows) // _SAMPLED_CALLS]:
        start_h, end_h = stays_h[row.number]
        with contextlib.suppress(InputError):
            if moment := moments.read(row, place):
                start = times.moment(start_h)
                if not (moment.tzinfo and start.tzinfo):
                    moment = moment.replace(tzinfo=start.tzinfo)
                after_h.append((moment - start).total_seconds() / S_PER_H)
                shares += [after_h[-1] / (end_h - start_h)] if end_h else []
    if table.lacks("departure"):
        is_later = sum(0 < hours < H_PER_WEEK for hours in after_h) > 0.8 * len(after_h)
        return "departure" if is_later else None
    is_within = sum(0 <= share < 1 for share in shares) >= 0.8 * len(shares)
    is_early = any(0 < share < 0.9 for share in shares)
    return "berthing" if is_within and is_early and table.lacks("berthing") else None
