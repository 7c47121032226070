"""The report of `quayline compare`."""

from pathlib import Path

from broker.federation import JOURNAL_FILE
from broker.wire import Kpi
from quayline.experiments.compare.findings import Comparison, Difference, read_comparison
from quayline.report import drawing
from quayline.report.document import Listing, PageSection, Report
from quayline.report.road_sections import side_by_side
from quayline.report.run_data import ReportData
from quayline.results.formatting import amount, counted, displayed, signed
from quayline.results.headline import over_capacity, projected, quantities
from quayline.results.kpis import is_mean_of_nothing, kpi_named, shown_kpis
from quayline.results.summary import SUMMARY_FILE, read_summary
from quayline.results.tables.files import ensure_tables
from scenarios.resolved import load_without_plugins

_SAME = "no difference"
_UNFINISHED = {
    "failed": "A run of this comparison failed.",
    "interrupted": "This comparison was interrupted.",
}


def report_of(folder: Path) -> Report:
    found, sections = read_comparison(folder), []
    if found.seeds:
        with drawing.styled(), displayed(found.display):
            sections = [_what_differs(found), _speeds(found, folder), _checks(found)]
    unfinished = _UNFINISHED.get(found.status, "")
    return Report(
        kind="comparison",
        title=found.title,
        description=found.description,
        disruption=found.disruption,
        unfinished=unfinished and f"{unfinished} Only the seeds that every variant finished count.",
        failures=found.failures,
        caveats=[*found.caveats, *_warnings(found)],
        sections=list(filter(None, sections)),
    )


def _warnings(found: Comparison) -> list[str]:
    """Name each variant that is over capacity, whose cost is much projected, or whose script
    changed the traffic."""
    lines = [
        f"{name} does not have the first variant's traffic: {how}. So its differences are not "
        "those of control alone."
        for name, how in found.other_traffic.items()
    ]
    for name, kpis in found.variants.items():
        means = {key: own.mean for key, own in kpis.items()}
        lines += [f"Under {name}: {line}" for line in over_capacity(means.get("port_load", 0))]
        lines += projected(means, f"the cost under {name}")
    return lines


def _what_differs(found: Comparison) -> PageSection:
    (header, *rows), lines = difference_rows(found), _findings(found)
    note = _basis(found)
    if not found.other_traffic:
        note += " Each seed gives every variant the same ships and traffic."
    return PageSection(
        "finding",
        "What differs",
        " ".join(lines),
        charts=[_differences(found)] if lines else [],
        listings=[Listing("", header, rows, first_number=2, note=note)],
    )


def _speeds(found: Comparison, folder: Path) -> PageSection | None:
    """Draw the first seed's speeds under each variant, unless its runs have been deleted."""
    firsts = {name: folder / runs[0] for name, runs in found.runs.items()}
    if not all((run / JOURNAL_FILE).is_file() for run in firsts.values()):
        return None
    runs = {
        name: ReportData(
            load_without_plugins(run), read_summary(run / SUMMARY_FILE), ensure_tables(run)
        )
        for name, run in firsts.items()
    }
    if not (maps := side_by_side(runs)):
        return None
    about = f"The first seed, {found.seeds[0]}, under each variant."
    note = "The arrow gives the direction of travel."
    return PageSection("freeway", "Freeway speeds", about, note, maps, is_page_only=True)


def _checks(found: Comparison) -> PageSection:
    is_off = any(health["unbalanced_ledgers"] for health in found.health.values())
    finding = "Some ledgers DO NOT BALANCE." if is_off else "Every run's ledgers balance."
    rows = []
    for name, health in found.health.items():
        overruled = sum(count for key, count in health.items() if key.startswith("rule_"))
        if any(counts := (health["teleports"], health["collisions"], overruled)):
            rows.append([name, *map(amount, counts)])
        if dropped := health.get("dropped_vehicles"):
            finding += f" With {name}, SUMO dropped {dropped:,} vehicles, which are charged."
    header = ["Variant", "Teleports", "Collisions", "Field rules stepped in"]
    note = "Each run has its own report under variants/."
    return PageSection(
        "checks",
        "Checks",
        finding,
        note,
        listings=[Listing("Totals over all seeds", header, rows)] if rows else [],
    )


def _differences(comparison: Comparison) -> drawing.Chart:
    """Draw each variant's difference in one KPI. One that is clearly worse is red."""
    headline = comparison.headline
    kpi = kpi_named(headline, comparison.declared_kpis)
    (first, baseline), *others = comparison.headline_values.items()
    figure = drawing.new_figure(1.1 + 0.45 * len(others))
    axes = figure.subplots()
    for row, (name, values) in enumerate(others):
        d = comparison.variants[name][headline]
        diffs = [value - base for value, base in zip(values, baseline, strict=True)]
        colour = drawing.RED if kpi.judge(d.diff) == "worse" else drawing.NAVY
        if d.within_noise:
            colour = drawing.MUTED
        axes.plot(
            diffs, [row + 0.22] * len(diffs), "o", color=drawing.MUTED, alpha=0.45, ms=4, mew=0
        )
        axes.plot(
            [d.diff if end is None else end for end in d.ci95], (row, row), color=colour, lw=3
        )
        axes.plot(d.diff, row, "o", color=colour, ms=8)
    axes.axvline(0, color=drawing.INK, lw=0.8)
    axes.set_yticks(range(len(others)), [drawing.label(name, 40) for name, _ in others])
    axes.set_ylim(len(others) - 0.4, -0.5)
    axes.grid(axis="x")
    axes.set_title(f"{kpi.label} against {drawing.label(first)}, {kpi.unit}")
    axes.set_xlabel("The mean difference with its 95% interval, and below it each seed")
    return drawing.Chart(figure, "Each variant's difference from the first")


def _change(d: Difference, unit: str) -> str:
    if unit == "%":
        return signed(d.diff, unit).replace("%", " points")
    share = f" ({d.diff / base:+.1%})" if abs(base := d.mean - d.diff) > 1e-9 else ""
    return signed(d.diff, unit) + share.replace("-", "−")


def _interval(d: Difference, unit: str) -> str:
    low, high = d.ci95
    unit = unit if unit in ("$", "%") else ""
    return "" if low is None or high is None else f"{signed(low, unit)} to {signed(high, unit)}"


def _verdict(d: Difference, kpi: Kpi) -> str:
    if not d.diff and not any(d.ci95):
        return _SAME
    if any(is_mean_of_nothing(kpi.name, round(mean, 9)) for mean in (d.mean, d.mean - d.diff)):
        return "none ended in one of them"
    if d.ci95[0] is None:
        return "one seed cannot tell"
    if d.within_noise:
        return "within the noise"
    side, judged = "lower" if d.diff < 0 else "higher", kpi.judge(d.diff)
    return f"{side} ({judged})" if judged else side


def _findings(comparison: Comparison) -> list[str]:
    (first, own), *others = comparison.variants.items()
    headline = comparison.headline
    if headline not in own:
        return []
    kpi, lines = kpi_named(headline, comparison.declared_kpis), []
    for name, kpis in others:
        d = kpis[headline]
        if kpi.unit == "$" and (what := quantities({key: one.diff for key, one in kpis.items()})):
            lines.append(f"Against {first}, {name} had {what}.")
        change = f"{kpi.label.lower()} by {_change(d, kpi.unit)}"
        if _verdict(d, kpi) == _SAME:
            lines.append(f"Against {first}, {name} made no difference to {kpi.label.lower()}.")
        elif d.ci95[0] is None:
            lines.append(
                f"Against {first}, {name} changed {change}. One seed cannot tell if that is chance."
            )
        elif d.ci95[0] == d.ci95[1]:
            lines.append(f"Against {first}, {name} changed {change}, the same on every seed.")
        else:
            sure = (
                "within the noise: it could be chance" if d.within_noise else "clear of the noise"
            )
            lines.append(
                f"Against {first}, {name} changed {change}. The 95% interval is "
                f"{_interval(d, kpi.unit)}, so that is {sure}."
            )
    return lines


def difference_rows(comparison: Comparison) -> list[list[str]]:
    """Return the table of differences: a header, and a row for each KPI and variant.

    A KPI that no variant changes has one row for them all.
    """
    (first, baseline), *others = comparison.variants.items()
    table = [["KPI", "Variant", "Mean", "Difference", "95% interval", ""]]
    for kpi in shown_kpis(baseline, comparison.declared_kpis):
        mean = amount(baseline[kpi.name].mean, kpi.unit)
        if all(_verdict(kpis[kpi.name], kpi) == _SAME for _, kpis in others):
            table.append([kpi.label, "all", mean, "", "", _SAME])
            continue
        table.append([kpi.label, first, mean, "", "", ""])
        for name, kpis in others:
            d = kpis[kpi.name]
            against = (_change(d, kpi.unit), _interval(d, kpi.unit), _verdict(d, kpi))
            table.append(["", name, amount(d.mean, kpi.unit), *against])
    return table


def _basis(comparison: Comparison) -> str:
    seeds = comparison.seeds
    text = (
        f"Means of {counted(len(seeds), 'paired seed')} ({', '.join(map(str, seeds))}); "
        f"differences are from {next(iter(comparison.variants))}."
    )
    if comparison.shared_h:
        text += f" Runs that began alike shared {round(comparison.shared_h, 3):,g} simulated hours."
    return text
