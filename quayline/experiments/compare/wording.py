"""A comparison in words and rows, the same for the terminal and the page."""

from broker.kpi import Kpi
from quayline.experiments.compare.findings import Comparison, Difference
from quayline.results.formatting import amount, counted, signed
from quayline.results.kpis import kpi_named, shown_kpis

_SAME = "no difference"


def _share(d: Difference) -> str:
    return (
        f" ({d.diff / (d.mean - d.diff):+.1%})".replace("-", "−")
        if abs(d.mean - d.diff) > 1e-9
        else ""
    )


def _interval(d: Difference, unit: str) -> str:
    low, high = d.ci95
    unit = unit if unit in ("$", "%") else ""
    return "" if low is None or high is None else f"{signed(low, unit)} to {signed(high, unit)}"


def _verdict(d: Difference, kpi: Kpi) -> str:
    if not d.diff and not any(d.ci95):
        return _SAME
    if d.ci95[0] is None:
        return "one seed cannot tell"
    if d.within_noise:
        return "within the noise"
    side, judged = "lower" if d.diff < 0 else "higher", kpi.judge(d.diff)
    return f"{side} ({judged})" if judged else side


def findings(comparison: Comparison, headline: str) -> list[str]:
    """Say what each variant after the first did to the headline KPI."""
    (first, own), *others = comparison.variants.items()
    if headline not in own:
        return []
    kpi, lines = kpi_named(headline, comparison.declared_kpis), []
    for name, kpis in others:
        d = kpis[headline]
        change = f"{kpi.label.lower()} by {signed(d.diff, kpi.unit)}{_share(d)}"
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


def rows(comparison: Comparison) -> list[list[str]]:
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
            change = signed(d.diff, kpi.unit) + _share(d)
            against = (change, _interval(d, kpi.unit), _verdict(d, kpi))
            table.append(["", name, amount(d.mean, kpi.unit), *against])
    return table


def basis(comparison: Comparison) -> str:
    """Say which seeds and which baseline the comparison rests on."""
    seeds = comparison.seeds
    text = (
        f"Means of {counted(len(seeds), 'paired seed')} ({', '.join(map(str, seeds))}); "
        f"differences are from {next(iter(comparison.variants))}."
    )
    if comparison.shared_h:
        text += f" Runs that began alike shared {comparison.shared_h:.3g} simulated hours."
    return text
