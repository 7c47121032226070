"""The report on a port's days: what limited it, and its vessels, crane moves and trucks."""

from collections import defaultdict
from typing import get_args

import numpy as np
from matplotlib.axes import Axes

from agents.messages import LandLimit, QuayLimit
from broker.units import DAYS_PER_WEEK, H_PER_DAY, S_PER_DAY
from quayline.report import drawing
from quayline.report.document import Listing, PageSection, disrupted_spans
from quayline.report.run_data import ReportData, numbers
from quayline.results.csv_files import read_columns
from quayline.results.effect import RunSeries
from quayline.results.formatting import counted, day_name
from quayline.results.spells import CAUSES, days_of

_MOST_DAILY_STEPS = 200  # a longer run is drawn by the week
_MOST_LISTED, _MOST_UNFOLDED = 100, 12
_LEAST_DRAWN = 0.005  # of all the causes together
_COLOURS = {
    "closure": drawing.RED,
    "channel": "#56b4e9",
    "tide": "#1b9e9e",
    "cranes": "#7d8c99",
    "gangs": "#6f4e9c",
    "strike": "#8c2d04",
    "slowdown": "#b39ddb",
    "capacity_loss": "#d55e00",
    "yard": drawing.NAVY,
    "empties": "#009e73",
    "berths": drawing.AMBER,
    "customers": "#cc79a7",
    "chassis": "#7f7f2a",
    "trucks": "#44525f",
    "freeway": "#e6ab02",
    "gates": drawing.SKY,
}


def limits(run: ReportData) -> PageSection | None:
    summary, start = run.summary, run.resolved.scenario.start_date
    if summary.limited_by is None:
        return None
    worst = sorted(summary.spells, key=lambda spell: -spell.lost_vessel_h)[:_MOST_LISTED]
    rows = [
        [
            days_of(spell, start).removeprefix("on "),
            CAUSES[spell.cause].capitalize(),
            f"{spell.days:,}",
            f"{spell.lost_vessel_h:,.0f}",
            f"{spell.most_vessels_waiting:,.1f}",
            f"{spell.most_imports_held:,}",
            f"{spell.trucks_turned_away:,}",
        ]
        for spell in sorted(worst, key=lambda spell: spell.first_day)
    ]
    header = [
        *("When", "Root cause", "Days", "Vessel-hours lost"),
        *("Queue on its worst day", "Imports kept waiting on its worst day", "Trucks turned away"),
    ]
    caption = "Spells" if len(rows) == len(summary.spells) else f"The {len(rows)} worst spells"
    listing = Listing(
        caption,
        header,
        rows,
        first_number=2,
        folded=len(rows) > _MOST_UNFOLDED,
        note="The hours lost include the waiting that there would have been anyway. The worst "
        "day's figures are means over that day.",
    )
    return PageSection(
        "limits",
        "What limited the port",
        summary.limited_by,
        "The charts show what held vessels and imports directly, and the spells name the root "
        "cause. A queue for berths is put down to whatever built it, until it has gone, and a "
        "dense yard to whatever kept imports in it. Brief and small hindrances are left out.",
        [_limits_chart(run)] if len(run.days) > 1 else [],
        [listing] if rows else [],
    )


def _limits_chart(run: ReportData) -> drawing.Chart:
    scenario = run.resolved.scenario
    panels = {"Vessel-hours lost a day": {c: f"lost_{c}_h" for c in get_args(QuayLimit)}}
    if "trucks" in scenario.active_roles:
        held = {cause: f"held_by_{cause}" for cause in get_args(LandLimit)}
        panels["Imports kept waiting in the yards, as a day's mean"] = held
    figure = drawing.new_figure(0.3 + 2.2 * len(panels))
    grid = figure.subplots(len(panels), 1, squeeze=False)
    for axes, (title, columns) in zip(grid.flat, panels.items(), strict=True):
        _stack(axes, run, columns)
        drawing.shade_disruptions(axes, disrupted_spans(scenario))
        axes.set_title(title)
        axes.set_ylim(0, max(H_PER_DAY, axes.get_ylim()[1]))
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.grid(axis="y")
        run.time_axis(axes, ticks=9)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    return drawing.Chart(figure, "Lost vessel-hours and imports kept waiting, by cause, over time")


def _stack(axes: Axes, run: ReportData, columns: dict[str, str]) -> None:
    count = len(run.days)
    step = 1 if count <= _MOST_DAILY_STEPS else DAYS_PER_WEEK
    borders = np.append(np.arange(0, count, step), count)
    layers = {
        cause: np.add.reduceat([float(day.get(column, 0)) for day in run.days], borders[:-1])
        / np.diff(borders)
        for cause, column in columns.items()
    }
    least = _LEAST_DRAWN * sum(layer.sum() for layer in layers.values())
    if drawn := {cause: layer for cause, layer in layers.items() if layer.sum() > least}:
        axes.stackplot(
            H_PER_DAY * borders,
            *(np.append(layer, layer[-1]) for layer in drawn.values()),
            labels=[CAUSES[cause].capitalize() for cause in drawn],
            colors=[_COLOURS[cause] for cause in drawn],
            step="post",
            lw=0,
        )


_LEAST_H = 48
_MOST_BARS = 63
_BAR_H = 20


def course(run: ReportData) -> PageSection | None:
    scenario = run.resolved.scenario
    if "terminal" not in scenario.active_roles or run.summary.simulated_h < _LEAST_H:
        return None
    columns = ("boxes_at_berth", "boxes_at_anchor", "vessels_at_berth", "vessels_at_anchor")
    bay = run.grid("bay", [], columns, scenario.terminal.period_s)
    series = [np.nan_to_num(bay.values[column][0]) for column in columns]
    daily = _daily(run)
    figure = drawing.new_figure(5.2)
    panels = list(figure.subplots(2, 2).flat)
    looks = {"labels": ("At berth", "At anchor"), "colors": (drawing.NAVY, drawing.AMBER)}
    for axes, layers in zip(panels, (series[:2], series[2:]), strict=False):
        axes.stackplot(bay.middles_h, *layers, **looks)
    most_anchored = bay.highs["vessels_at_anchor"][0]
    if most_anchored.any():
        at_h, most = bay.middles_h[most_anchored.argmax()], int(most_anchored.max())
        below = series[2][most_anchored.argmax()]
        panels[1].plot([at_h, at_h], [below, below + most], "_-", color=drawing.RED, lw=1)
        panels[1].annotate(
            f" {most:,} at anchor", (at_h, below + most), va="bottom", color=drawing.RED
        )
        panels[1].margins(y=0.12)
    for axes, days in zip(panels[2:], daily.values(), strict=False):
        _bars(axes, days)
    if usual := run.undisrupted:
        _draw_undisrupted(panels, usual, has_trips=len(daily) > 1)
    titles = ("Import containers aboard", "Vessels in the bay", *daily)
    for axes, title in zip(panels, titles, strict=False):
        drawing.shade_disruptions(axes, disrupted_spans(scenario))
        axes.set_title(title)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.grid(axis="y")
        run.time_axis(axes, ticks=7)
    for axes in panels[len(titles) :]:
        axes.remove()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper left", ncols=4)
    aboard = series[0] + series[1]
    peak = int(aboard.argmax())
    rounded_peak = float(f"{aboard[peak]:.3g}")
    finding = (
        f"Imports aboard went from {aboard[0]:,.0f} containers to a peak of about "
        f"{rounded_peak:,.0f} at {run.clock(bay.edges_h[peak])}, and up to "
        f"{counted(round(bay.peaks['vessels_at_anchor'][0]), 'vessel')} lay at anchor."
    )
    for title, days in list(daily.items())[1:]:
        day = max(days, key=days.__getitem__)
        finding += (
            f" {title} peaked at {days[day]:,.0f}, on {day_name(day + 1, scenario.start_date)}."
        )
    return PageSection(
        "course",
        "Vessels, cranes and trucks",
        finding,
        f"Day 1 is a {scenario.start_day.title()}. Vessels come unevenly on any day. "
        + (
            "The black lines are the same seed with no disruption."
            if run.undisrupted
            else "quayline study tells a disruption apart from that."
        ),
        [drawing.Chart(figure, "The vessels, the cranes' work and the truck trips over time")],
    )


def _draw_undisrupted(panels: list[Axes], usual: RunSeries, has_trips: bool) -> None:
    for axes, series in zip(panels, (usual.boxes_aboard, usual.vessels), strict=False):
        axes.plot(usual.hours, series, color="white", lw=2.6)
        axes.plot(usual.hours, series, color="black", lw=1.1, label="Undisrupted")
    daily = [usual.crane_moves, usual.truck_trips] if has_trips else [usual.crane_moves]
    for axes, days in zip(panels[2:], daily, strict=False):
        values, borders_h = _steps(days, DAYS_PER_WEEK if len(days) > _MOST_BARS else 1)
        axes.stairs(values, borders_h, baseline=None, color="black", lw=1.1)


def _steps(days: dict[int, float], length: int) -> tuple[list[float], list[float]]:
    """Return the means over so many days at a time, and their borders in hours."""
    values = [days.get(day, 0) for day in range(max(days, default=0) + 1)]
    borders = np.append(np.arange(0, len(values), length), len(values))
    means = np.add.reduceat(values, borders[:-1]) / np.diff(borders)
    return means.tolist(), (H_PER_DAY * borders).tolist()


def _bars(axes: Axes, days: dict[int, float]) -> None:
    """Draw a bar for each day, or each week's mean in a long run."""
    if len(days) <= _MOST_BARS:
        middles_h = [H_PER_DAY * (day + 0.5) for day in days]
        axes.bar(middles_h, list(days.values()), _BAR_H, color="#7d8c99")
        return
    axes.stairs(*_steps(days, DAYS_PER_WEEK), fill=True, color="#7d8c99")


def _daily_trips(run: ReportData) -> dict[int, float]:
    trips, path = defaultdict[int, float](float), run.tables / "truck_trips.csv"
    for cells in read_columns(path) if path.is_file() else ():
        days = (numbers(cells["depart_s"]) // S_PER_DAY).astype(int).tolist()
        weights = numbers(cells["weight"]).tolist() if "weight" in cells else [1.0] * len(days)
        for day, weight in zip(days, weights, strict=True):
            trips[day] += weight
    return trips


def _daily(run: ReportData) -> dict[str, dict[int, float]]:
    moves = {int(day["day"]) - 1: float(day["crane_moves"]) for day in run.days}
    if not (trips := _daily_trips(run)):
        return {"Crane moves a day": moves}
    return {"Crane moves a day": moves, "Port trucks a day on the freeway": trips}
