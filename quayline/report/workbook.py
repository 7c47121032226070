"""results.xlsx: a report's findings and figures, with every input and its source."""

import contextlib
import datetime
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from agents.costs.rates import CARGO_RATE_SOURCE
from agents.keys import dotted_keys
from quayline.results.folders import replace_file
from quayline.results.formatting import currency, in_currency, payer_shown
from quayline.results.result import WORKBOOK_FILE
from scenarios.measures import without_none
from scenarios.resolved import ResolvedScenario
from scenarios.roles import ROLE_OF_TABLE
from scenarios.schema import Scenario
from scenarios.sources import leaves

_INPUTS_FILE = "inputs.json"
_ASSUMED = "assumed"
_NO_INPUTS = ("format", "title", "description", "run", "payers")
_MOST_INPUTS, _LONGEST_TEXT, _WIDEST = 20_000, 32_000, 90
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_KEYS = dict(dotted_keys(Scenario))


class Sheet(NamedTuple):
    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


def write_workbook(folder: Path, sheets: Iterable[Sheet]) -> None:
    """Write the sheets. No text becomes a formula, whatever it begins with."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    book.remove(book.worksheets[0])
    for name, header, rows in sheets:
        sheet, widths = book.create_sheet(name), [8] * len(header)
        for number, values in enumerate([header, *rows], 1):
            for column, value in enumerate(values, 1):
                cell = sheet.cell(number, column, _writable(value))
                if isinstance(value, str):
                    cell.data_type = "s"
                    widths[column - 1] = max(widths[column - 1], len(value) + 2)
                    if len(value) > _WIDEST:
                        cell.alignment = Alignment(wrap_text=True, vertical="top")
                elif isinstance(value, float | datetime.date):
                    widths[column - 1] = max(widths[column - 1], 17)
                    if isinstance(value, float) and abs(value) >= 1000:
                        cell.number_format = "#,##0"
        for cell, width in zip(sheet[1], widths, strict=True):
            cell.font = Font(bold=True)
            sheet.column_dimensions[cell.column_letter].width = min(width, _WIDEST)
        sheet.freeze_panes = "A2"
    content = io.BytesIO()
    book.save(content)
    replace_file(folder / WORKBOOK_FILE, content.getvalue())


def _writable(value: Any) -> Any:
    if isinstance(value, str):
        return _CONTROL.sub("?", value)[:_LONGEST_TEXT] or None
    return None if isinstance(value, float) and not math.isfinite(value) else value


def costs_sheet(columns: Mapping[str, Mapping[str, float]]) -> Sheet:
    """Set sums by payer side by side, each with its total."""
    payers = sorted({payer for own in columns.values() for payer in own})
    rows: list[list[Any]] = [
        [payer_shown(payer), *(round(own.get(payer, 0.0), 2) for own in columns.values())]
        for payer in payers
    ]
    rows.append(["Total", *(round(math.fsum(own.values()), 2) for own in columns.values())])
    return Sheet("Costs by payer", ["Payer", *(f"{name}, {currency()}" for name in columns)], rows)


InputRow = tuple[str, str | int | float | bool, str, str, str]


def inputs_sheet(rows: Sequence[InputRow]) -> Sheet:
    shown = [(key, value, in_currency(unit), *rest) for key, value, unit, *rest in rows]
    return Sheet("Inputs", ["Key", "Value", "Unit", "Given in", "Source"], shown)


def keep_inputs(resolved: ResolvedScenario, folder: Path) -> None:
    """Store the inputs of an experiment, from which its workbook can be made again."""
    replace_file(folder / _INPUTS_FILE, msgspec.json.encode(inputs_of(resolved)))


def read_inputs(folder: Path) -> list[InputRow]:
    with contextlib.suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode((folder / _INPUTS_FILE).read_bytes(), type=list[InputRow])
    return [("All", "See the scenario.toml of any run", "", "An earlier Quayline", _ASSUMED)]


def inputs_of(resolved: ResolvedScenario) -> list[InputRow]:
    """List every key that bears on the results. Its source is the comment beside it in its file."""
    rows = list(_inputs(resolved))
    if (more := len(rows) - _MOST_INPUTS) > 0:
        rows[_MOST_INPUTS:] = [(f"{more:,} more", "See scenario.toml", "", "", _ASSUMED)]
    return rows


def _inputs(resolved: ResolvedScenario) -> Iterator[InputRow]:
    s = resolved.scenario
    data = without_none(msgspec.to_builtins(s))
    for role, chosen in resolved.strategies.items():
        data[role] |= {"strategy": chosen.in_use, **chosen.tables.get(chosen.in_use, {})}
    for key, value in leaves(data):
        role = ROLE_OF_TABLE.get(key[0], "")
        if key[0] in _NO_INPUTS or (role and role not in s.active_roles) or value in ([], ()):
            continue
        entry = data[key[0]][int(key[1]) - 1] if key[1:] and key[1].isdigit() else {}
        named = (key[0], str(entry["name"]), *key[2:]) if entry.get("name") else key
        found = resolved.provenance.source_of(key, named)
        source = (found and found.comment) or _ASSUMED
        if not found and key == ("costs", "cargo_usd_per_box_day"):
            source = CARGO_RATE_SOURCE
        elif key[-1] in ("file", "like", "corridor", "demand", "network", "sumocfg"):
            value = Path(value).name
        declared = _KEYS.get(".".join("*" if part.isdigit() else part for part in key))
        is_plain = isinstance(value, str | int | float)
        yield (
            ".".join(named),
            value if is_plain else msgspec.json.encode(value).decode(),
            declared.unit if declared else "",
            found.given_in if found else "Quayline's default",
            source,
        )
