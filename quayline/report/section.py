"""What the page is made of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from markupsafe import Markup
from matplotlib.axes import Axes

from broker.units import S_PER_H
from quayline.report import drawing
from quayline.report.grids import Grid, read_grids
from quayline.results.course import Course
from quayline.results.csv_files import read_rows
from quayline.results.effect import UNDISRUPTED_FOLDER, stored_course
from quayline.results.formatting import clock
from quayline.results.summary import Summary
from scenarios.resolved import ResolvedScenario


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
    def undisrupted(self) -> Course | None:
        return (
            stored_course(self.tables.parent / UNDISRUPTED_FOLDER) if self.summary.effect else None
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
        """Over the whole run. With no `names`, all rows are one."""
        keys: list[tuple[str, ...]] = [(name,) for name in names] or [()]
        return read_grids(self.tables / f"{table}.csv", keys, columns, [(*self.span_s, step_s)])[0]


@dataclass(frozen=True)
class Listing:
    """A table. Its columns from `first_number` on are numbers."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    first_number: int = 1
    folded: bool = False


@dataclass(frozen=True)
class PageSection:
    """The finding goes to the top of the page; the note says how to read the charts."""

    anchor: str
    title: str
    finding: str
    note: str
    charts: list[Markup] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
