"""A sweep in words and rows, the same for the terminal and the page."""

import math
from collections.abc import Sequence

from broker.kpi import Kpi
from quayline.experiments.intervals import Estimate
from quayline.experiments.sweep.findings import Sweep, by_keys, label, over_seeds, paired_gap
from quayline.results.formatting import amount, counted
from quayline.results.kpis import kpi_named, shown_kpis


def chosen_kpis(sweep: Sweep, asked: Sequence[str]) -> list[Kpi]:
    """Return the KPIs to show: those asked for, or else the usual ones, or else the first four."""
    known = dict.fromkeys(name for run in sweep.complete for name in run.kpis)
    declared = sweep.declared_kpis
    if asked:
        kpis = [kpi_named(name, declared) for name in asked if name in known]
    else:
        kpis = shown_kpis(known, declared, "sweep")
    return kpis or [kpi_named(name, declared) for name in list(known)[:4]]


def _with_interval(found: Estimate | None, unit: str) -> str:
    if found is None:
        return ""
    half = f" ± {amount(found.ci95[1] - found.mean, unit)}" if found.ci95 else ""
    return amount(found.mean, unit) + half


def rows(sweep: Sweep, kpis: Sequence[Kpi]) -> list[list[str]]:
    """Return a header, and a row for each point."""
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


def basis(sweep: Sweep) -> str:
    seeds = len({run.seed for run in sweep.runs})
    text = f"{len(sweep.complete):,} of {counted(len(sweep.runs), 'run')} are complete. "
    if seeds == 1:
        return f"{text}One seed gives no intervals."
    return f"{text}Every point has the same {seeds} seeds. Each ± is the 95% interval of a mean."
