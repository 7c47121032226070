"""The look that all charts share, and how one becomes inline SVG."""

import base64
import datetime
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator
from matplotlib.transforms import Bbox

from broker.units import H_PER_DAY, H_PER_WEEK, S_PER_DAY, S_PER_H
from quayline.report import narrow
from quayline.results.formatting import clock, money_sign
from scenarios.formats.dates import next_month

INK, MUTED, FAINT = "#1c2733", "#5b6b7b", "#dfe5ea"
NAVY, SKY, AMBER, RED = "#1f4e79", "#bcd6ec", "#e69f00", "#b3261e"
LINE_COLOURS = (NAVY, AMBER, "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6f4e9c", "#7f7f2a")
WIDTH_IN = 10.5

_POINTS_PER_IN = 72
_STEPS_H = (
    *(1 / 60, 1 / 30, 1 / 12, 1 / 6, 0.25, 0.5, 1, 2, 3, 6, 12),
    *(24, 48, 96, 168, 336, 672, 2016, 4368, 8760),
)
_STYLE = {
    "font.family": "sans-serif",
    "font.size": 9,
    "svg.fonttype": "none",  # text stays text, in any script
    "svg.hashsalt": "quayline",
    "text.parse_math": False,  # a $ in a name is a dollar
    "text.color": INK,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,  # or each axis is measured again, for labels above it that none has
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw inside this, whatever the user's own matplotlib settings are."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # the browser has the fonts
        yield


def new_figure(height_in: float) -> Figure:
    return Figure((WIDTH_IN, height_in), layout="constrained")


def label(name: str, most: int = 26) -> str:
    """A user's name for a chart: one line, not too long, and never hidden from a legend."""
    name = re.sub(r"[\x00-\x1f]", " ", name)
    name = name if len(name) <= most else f"{name[: most - 1]}…"
    return f"\u200b{name}" if name.startswith("_") else name


def time_axis(
    axes: Axes, from_h: float, to_h: float, ticks: int = 6, start: datetime.date | None = None
) -> None:
    """Label an x axis in hours from midnight of the first day with times of day, or with days.
    With the first day's date, days and months have their own names."""
    step_h = next((s for s in _STEPS_H if (to_h - from_h) / s <= ticks), _STEPS_H[-1])
    axes.set_xlim(from_h, max(to_h, from_h + 1 / 120))
    if start and step_h > 2 * H_PER_WEEK:
        _month_ticks(axes, start, ticks)
        return

    def text(hour: float, _: object) -> str:
        if step_h < H_PER_DAY and (to_h - from_h <= 12 or round(hour) % H_PER_DAY):
            return clock(round(hour * S_PER_H) % S_PER_DAY)
        day = round(hour) // H_PER_DAY
        if start is None:
            return f"day {day + 1}".replace("-", "−")
        date = start + datetime.timedelta(day)
        return f"{date.day} {date:%b}"

    axes.xaxis.set_major_locator(MultipleLocator(step_h))
    axes.xaxis.set_major_formatter(FuncFormatter(text))


def _month_ticks(axes: Axes, start: datetime.date, most: int) -> None:
    from_h, to_h = axes.get_xlim()
    months, month = {}, (start + datetime.timedelta(hours=from_h)).replace(day=1)
    while (hour := H_PER_DAY * (month - start).days) <= to_h:
        if hour >= from_h:
            months[hour] = month
        month = next_month(month)
    every = next((step for step in (1, 2, 3, 6) if len(months) / step <= most), 12)
    shown = {hour: month for hour, month in months.items() if (month.month - 1) % every == 0}
    axes.set_xticks(list(shown), [f"{month:%b %Y}" for month in shown.values()])


def ticks_in(unit: str) -> FuncFormatter:
    """Make a formatter that shows all of a tick's digits, so that close ticks never read alike."""
    money = money_sign()

    def text(value: float, _: object) -> str:
        sign, size = "−" if round(value, 9) < 0 else "", abs(round(value, 9))
        if unit == "$":
            return sign + money + (f"{size / 1e6:,.9g} million" if size >= 1e6 else f"{size:,.9g}")
        return f"{sign}{100 * size:.9g}%" if unit == "%" else f"{sign}{size:,.9g} {unit}".strip()

    return FuncFormatter(text)


def money_axis(axes: Axes) -> None:
    """Finish a chart of bars that lie along an axis of money."""
    axes.xaxis.set_major_formatter(ticks_in("$"))
    axes.locator_params(axis="x", nbins=4)
    axes.axvline(0, color=INK, lw=0.8)
    axes.grid(axis="x")
    axes.tick_params(axis="y", length=0, labelcolor=INK)


def shade_disruptions(axes: Axes, spans_h: Iterable[tuple[float, float]]) -> None:
    """Tint the background of a time chart during each of these spans."""
    for number, span in enumerate(spans_h):
        axes.axvspan(*span, color="#f6e7e5", lw=0, zorder=0, label="_" if number else "Disruption")


def _fix_layout(figure: Figure) -> None:
    """Lay a figure out for SVG. Left to `savefig`, that takes a whole extra drawing of it."""
    if engine := figure.get_layout_engine():
        FigureCanvasSVG(figure)
        figure.set_dpi(_POINTS_PER_IN)
        engine.execute(figure)
        figure.set_layout_engine(None)
        for axes in figure.axes:  # the solver's last digits vary, and SVG's ids are hashes of them
            axes.set_position(Bbox(axes.get_position(original=True).get_points().round(5)))
            axes.set_in_layout(True)


@dataclass(frozen=True)
class Chart:
    """A figure in a report. It becomes inline SVG only when the report is written as a page.

    The SVG holds a second drawing of half the width, which the page shows on a phone. Drawing that
    changes the figure for good.
    """

    figure: Figure
    description: str

    def __html__(self) -> Markup:
        return self._markup

    @cached_property
    def _markup(self) -> Markup:
        with styled():
            wide, (width, height) = _svg(self.figure), self.figure.bbox.size
            narrow.stack(self.figure, WIDTH_IN / 2)
            picture = base64.b64encode(_svg(self.figure).encode()).decode()
        narrow_height = self.figure.bbox.height * width / self.figure.bbox.width
        body = Markup(wide[wide.index(">") + 1 : wide.rindex("</svg>")])
        return Markup(
            '<svg role="img" aria-label="{0}" viewBox="0 0 {1:g} {2:g}" '
            'preserveAspectRatio="xMinYMin" style="--narrow: {1:g} / {3:g}"><g class="wide">{4}</g>'
            '<image class="narrow" width="{1:g}" height="{3:g}" '
            'href="data:image/svg+xml;base64,{5}"/></svg>'
        ).format(self.description, width, height, narrow_height, body, picture)


def _svg(figure: Figure) -> str:
    _fix_layout(figure)
    buffer = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(buffer, format="svg", dpi=130, metadata=no_metadata)
    text = buffer.getvalue()
    text = re.sub(r"<style.*?</style>", "", text[text.index("<svg") :], count=1, flags=re.DOTALL)
    return re.sub(r"'DejaVu Sans',[^;\"]*sans-serif", "system-ui, sans-serif", text)
