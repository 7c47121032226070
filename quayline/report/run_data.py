"""A run's summary and tables, as the sections of its report read them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, repeat
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from agents.costs.rates import payer_of
from agents.messages import CostLine
from broker.units import S_PER_H
from quayline.report import drawing
from quayline.results.csv_files import cell, read_columns, read_rows
from quayline.results.effect import UNDISRUPTED_FOLDER, RunSeries, stored_series
from quayline.results.formatting import clock
from quayline.results.summary import Summary
from scenarios.resolved import ResolvedScenario

MOST_COLUMNS = 480
_read_json = msgspec.json.Decoder(list[float]).decode

Span = tuple[float, float, float]  # from, to, and the shortest step, in seconds


@dataclass(frozen=True)
class Grid:
    """Means by key and time, for each column asked for. NaN where there was no value.

    `highs` has the largest value in any one row instead, or 0, which the means of a long run hide.
    """

    edges_h: NDArray[np.float64]
    values: dict[str, NDArray[np.float64]]
    highs: dict[str, NDArray[np.float64]]

    @property
    def peaks(self) -> dict[str, NDArray[np.float64]]:
        """Each key's largest value at any time."""
        return {column: own.max(axis=1, initial=0) for column, own in self.highs.items()}

    @property
    def middles_h(self) -> NDArray[np.float64]:
        return (self.edges_h[:-1] + self.edges_h[1:]) / 2


def numbers(texts: Sequence[str]) -> NDArray[np.float64]:
    """Read a column's cells, with NaN for an empty one. JSON is the quickest way, if they fit."""
    try:
        return np.array(_read_json(f"[{','.join(texts)}]"), float).reshape(len(texts))
    except ValueError:
        return np.array([float(text or "nan") for text in texts])


def read_grids(
    path: Path, keys: Sequence[tuple[object, ...]], columns: Sequence[str], spans: Sequence[Span]
) -> list[Grid]:
    """A grid for each span, in one pass. A key is the values that a row begins with.

    A row with `interval_s` is filed under its start; any other under the step that it ends.
    """
    edges_s = []
    for from_s, to_s, step_s in spans:
        step_s *= max(1, math.ceil((to_s - from_s) / step_s / MOST_COLUMNS))
        edges_s.append(from_s + step_s * np.arange(max(1, math.ceil((to_s - from_s) / step_s)) + 1))
    totals = [np.zeros((3, len(columns), len(keys), len(edges) - 1)) for edges in edges_s]
    places = {tuple(str(cell(part)) for part in key): row for row, key in enumerate(keys)}
    width = len(keys[0]) if keys else 0
    for cells in read_columns(path):
        count = len(cells["time_s"])
        row_keys = zip(*islice(cells.values(), width), strict=True) if width else [()] * count
        place = np.fromiter(map(places.get, row_keys, repeat(-1)), int)
        time_s, *values = (numbers(cells[name]) for name in ("time_s", *columns))
        for edges, (sums, counts, most) in zip(edges_s, totals, strict=True):
            side = "right" if "interval_s" in cells else "left"
            at = (np.searchsorted(edges, time_s, side) - 1).clip(0, len(edges) - 2)  # type: ignore[call-overload]
            inside = (place >= 0) & (time_s >= edges[0]) & (time_s <= edges[-1])
            for number, own in enumerate(values):
                has = inside & ~np.isnan(own)
                np.add.at(sums[number], (place[has], at[has]), own[has])
                np.add.at(counts[number], (place[has], at[has]), 1)
                np.maximum.at(most[number], (place[has], at[has]), own[has])
    return [
        Grid(
            edges_h=edges / 3600,
            values=dict(zip(columns, sums / np.where(counts, counts, np.nan), strict=True)),
            highs=dict(zip(columns, most, strict=True)),
        )
        for edges, (sums, counts, most) in zip(edges_s, totals, strict=True)
    ]


class Bill(NamedTuple):
    by_item: dict[str, dict[str, float]]  # by column, each of which adds up to the KPI of its name
    usd_by_payer: dict[str, float]


@dataclass(frozen=True)
class ReportData:
    """All that a section may draw on."""

    resolved: ResolvedScenario
    summary: Summary
    tables: Path

    @property
    def span_s(self) -> tuple[float, float]:
        start_s = self.resolved.scenario.start_ms / 1000
        return start_s, start_s + max(1, round(3600 * self.summary.simulated_h))

    @property
    def span_h(self) -> tuple[float, float]:
        return self.span_s[0] / 3600, self.span_s[1] / 3600

    @cached_property
    def days(self) -> list[dict[str, str]]:
        return list(self.rows("days"))

    @cached_property
    def bill(self) -> Bill:
        columns = ("cost_usd", "co2_t", "nox_t")
        bill = Bill({column: defaultdict(float) for column in columns}, defaultdict(float))
        for line in self.rows("costs"):
            for column, own in bill.by_item.items():
                own[line["item"]] += float(line[column])
            payer = line.get("payer") or payer_of(CostLine(line["item"], 0))
            bill.usd_by_payer[payer] += float(line["cost_usd"])
        return bill

    @cached_property
    def undisrupted(self) -> RunSeries | None:
        return (
            stored_series(self.tables.parent / UNDISRUPTED_FOLDER) if self.summary.effect else None
        )

    def clock(self, hour: float, seconds: bool = False) -> str:
        """Word an hour of the run's clock, with its date if the run has one."""
        return clock(S_PER_H * hour, seconds, self.resolved.scenario.start_date)

    def time_axis(self, axes: Axes, ticks: int = 6) -> None:
        """Give a chart the whole run as its x axis."""
        drawing.time_axis(axes, *self.span_h, ticks, self.resolved.scenario.start_date)

    def rows(self, table: str) -> Iterator[dict[str, str]]:
        return read_rows(self.tables / f"{table}.csv")

    def grid(self, table: str, names: Sequence[str], columns: Sequence[str], step_s: int) -> Grid:
        """Read a table's means over the whole run. With no `names`, all rows are one."""
        keys: list[tuple[str, ...]] = [(name,) for name in names] or [()]
        return read_grids(self.tables / f"{table}.csv", keys, columns, [(*self.span_s, step_s)])[0]
