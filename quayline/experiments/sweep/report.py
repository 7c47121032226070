"""The report of `quayline sweep`."""

import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from broker.wire import Kpi
from quayline.experiments.intervals import Estimate
from quayline.experiments.sweep.findings import (
    TABLE_FILE,
    Sweep,
    SweptRun,
    by_keys,
    label,
    over_seeds,
    paired_gap,
    read_sweep,
)
from quayline.report import drawing
from quayline.report.document import Listing, PageSection, Report
from quayline.results.formatting import amount, counted, displayed
from quayline.results.kpis import kpi_named, shown_kpis

_MOST_ROWS, _MOST_FAILURES, _ACROSS = 500, 40, 3


def report_of(folder: Path) -> Report:
    sweep = read_sweep(folder)
    kpis = _chosen_kpis(sweep)
    keys = [key for key in sweep.runs[0].point if len(by_keys(sweep.complete, [key])) > 1]
    note = "Each panel is the response to one key, with 95% intervals over the seeds. "
    if sweep.is_sample:
        note += "The other keys differ from dot to dot."
    else:
        note += "Keys that it does not show are averaged."
    with drawing.styled(), displayed(sweep.display):
        sections = [
            PageSection(
                anchor=kpi.name,
                title=kpi.label,
                finding=finding(sweep, kpi, len(kpis)),
                note=note if keys else "",
                charts=[_responses(sweep, keys, kpi)] if keys else [],
                is_page_only=kpi != kpis[0],
            )
            for kpi in kpis
        ]
    if sweep.complete:
        header, *rows = _rows(sweep, kpis)
        more = f"{TABLE_FILE} has every run and KPI."
        listing = Listing("", header, rows[:_MOST_ROWS], len(sweep.runs[0].point), note=more)
        sections.append(PageSection("points", "Every point", _basis(sweep), listings=[listing]))
    again = "Give the same command with this folder as --out, and the rest are made."
    return Report(
        kind="sweep",
        title=sweep.title,
        description=sweep.description,
        disruption=sweep.disruption,
        unfinished="" if sweep.status == "complete" else f"Not all runs are complete. {again}",
        failures=sweep.failures[:_MOST_FAILURES],
        caveats=sweep.caveats,
        sections=sections,
        files={"Table": TABLE_FILE},
    )


def _is_numeric(runs: Sequence[SweptRun], key: str) -> bool:
    return all(type(run.point[key]) in (int, float) for run in runs)


def _responses(sweep: Sweep, keys: list[str], kpi: Kpi) -> drawing.Chart:
    runs = [run for run in sweep.complete if kpi.name in run.kpis]
    across = min(len(keys), _ACROSS)
    chart = drawing.new_figure(3.3 * (down := -(-len(keys) // across)))
    panels = chart.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, key in zip(panels, keys, strict=False):
        few = [k for k in keys if k != key and len(by_keys(runs, [k])) <= len(drawing.LINE_COLOURS)]
        few = [k for k in few if not (sweep.is_sample and _is_numeric(runs, k))]
        _panel(axes, runs, key, few[:1], kpi=kpi, joined=not sweep.is_sample)
    for axes in panels[len(keys) :]:
        axes.set_visible(False)
    return drawing.Chart(chart, f"{kpi.label} against each key")


def _panel(
    axes: Axes, runs: list[SweptRun], key: str, split: list[str], *, kpi: Kpi, joined: bool
) -> None:
    is_numeric, lines = _is_numeric(runs, key), by_keys(runs, split)
    levels = [str(own[0].point[key]) for own in by_keys(runs, [key])]
    for number, (line, colour) in enumerate(zip(lines, cycle(drawing.LINE_COLOURS))):
        dots: list[tuple[Any, float, float]] = []
        for own in by_keys(line, [key]):
            value, found = own[0].point[key], over_seeds(own, kpi.name)
            assert found
            shift = 0.4 * (number - (len(lines) - 1) / 2) / len(lines)
            x = value if is_numeric else levels.index(str(value)) + shift
            dots.append((x, found.mean, found.ci95[1] - found.mean if found.ci95 else 0))
        name = drawing.label(str(line[0].point[split[0]]), 18) if split else None
        xs, means, halves = zip(*sorted(dots), strict=True)
        style = "o-" if is_numeric and joined else "o"
        axes.errorbar(
            xs,
            means,
            halves,
            fmt=style,
            color=colour,
            ms=4,
            elinewidth=0.8,
            capsize=2,
            label=name,
        )
    if not is_numeric:
        axes.set_xticks(range(len(levels)), [drawing.label(level, 16) for level in levels])
        axes.set_xlim(-0.5, len(levels) - 0.5)
        axes.tick_params(axis="x", labelrotation=30 if len(levels) > 4 else 0)
    if split:
        axes.legend(
            title=drawing.label(split[0], 34),
            fontsize=8,
            title_fontsize=8,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            alignment="left",
            ncols=3,
        )
    axes.set_xlabel(drawing.label(key, 44))
    axes.yaxis.set_major_formatter(drawing.ticks_in(kpi.unit))
    axes.grid(axis="y")


def _chosen_kpis(sweep: Sweep) -> list[Kpi]:
    """Return the KPIs to show: those asked for, or else the usual ones, or else the first four."""
    known = dict.fromkeys(name for run in sweep.complete for name in run.kpis)
    declared = sweep.declared_kpis
    if sweep.shown_kpis:
        kpis = [kpi_named(name, declared) for name in sweep.shown_kpis if name in known]
    else:
        kpis = shown_kpis(known, declared, "sweep")
    return kpis or [kpi_named(name, declared) for name in list(known)[:4]]


def _with_interval(found: Estimate | None, unit: str) -> str:
    if found is None:
        return ""
    half = f" ± {amount(found.ci95[1] - found.mean, unit)}" if found.ci95 else ""
    return amount(found.mean, unit) + half


def _rows(sweep: Sweep, kpis: Sequence[Kpi]) -> list[list[str]]:
    keys = list(sweep.runs[0].point)
    table = [[*keys, "Seeds", *(kpi.label for kpi in kpis)]]
    for runs in by_keys(sweep.complete, keys):
        means = (_with_interval(over_seeds(runs, kpi.name), kpi.unit) for kpi in kpis)
        table.append([*map(str, runs[0].point.values()), str(len(runs)), *means])
    return table


def finding(sweep: Sweep, kpi: Kpi, kpis_shown: int = 1) -> str:
    """Say at which points a KPI is lowest and highest, and whether that could be chance.

    The widest gap is picked from all pairs of points, for each KPI shown. Its interval allows for
    that.
    """
    groups = by_keys(sweep.complete, list(sweep.runs[0].point))
    found = [(e, runs) for runs in groups if (e := over_seeds(runs, kpi.name))]
    (low, at_low), (high, at_high) = (end(found, key=lambda f: f[0].mean) for end in (min, max))
    if low.mean == high.mean:
        return f"{kpi.label} is {_with_interval(low, kpi.unit)} throughout."
    text = (
        f"{kpi.label} is lowest, {_with_interval(low, kpi.unit)}, at {label(at_low[0].point)}, and "
        f"highest, {_with_interval(high, kpi.unit)}, at {label(at_high[0].point)}."
    )
    if kpi.direction != "neither":
        text += f" {kpi.direction.capitalize()} is better."
    among = kpis_shown * math.comb(len(found), 2)
    if (gap := paired_gap(at_high, at_low, kpi.name, among)) and gap.ci95:
        noise = "" if gap.sign else ", which is within the noise"
        text += f" Seed by seed, the two differ by {_with_interval(gap, kpi.unit)}{noise}."
        if among > 1:
            text += " That interval allows for picking the widest gap."
    return text


def _basis(sweep: Sweep) -> str:
    seeds = len({run.seed for run in sweep.runs})
    text = f"{len(sweep.complete):,} of {counted(len(sweep.runs), 'run')} are complete. "
    if seeds == 1:
        return f"{text}One seed gives no intervals."
    return f"{text}Every point has the same {seeds} seeds. Each ± is the 95% interval of a mean."
