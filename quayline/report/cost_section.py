"""The report on costs and emissions."""

from collections import defaultdict

from quayline.report import drawing
from quayline.report.section import Run, Section
from quayline.words import amount


def costs(run: Run) -> Section | None:
    usd: defaultdict[str, float] = defaultdict(float)
    co2_t: defaultdict[str, float] = defaultdict(float)
    for line in run.rows("costs"):
        usd[line["item"]] += float(line["cost_usd"])
        co2_t[line["item"]] += float(line["co2_t"])
    if not usd:
        return None
    items = sorted(usd, key=usd.__getitem__)
    figure = drawing.new_figure(0.6 + 0.32 * len(items))
    panels = zip(
        figure.subplots(1, 2, sharey=True), (usd, co2_t), ("Cost", "CO₂"), "$t", strict=True
    )
    for axes, totals, title, unit in panels:
        values = [totals[item] for item in items]
        bars = axes.barh(
            items, values, color=drawing.NAVY if unit == "$" else "#7d8c99", height=0.62
        )
        axes.bar_label(bars, [amount(value, unit) for value in values], padding=4)
        axes.set(title=title, xticks=[], xlim=(0, 1.28 * max(values) or 1))
        axes.tick_params(length=0, labelcolor=drawing.INK)
        axes.spines["bottom"].set_visible(False)
    total, largest = sum(usd.values()), items[-1]
    finding = f"The run cost {amount(total, '$')}"
    finding += (
        f"; the largest item is {largest.lower()}, at {usd[largest] / total:.0%}." if total else "."
    )
    note = "The freeway's cost is other drivers' delay; its CO₂ is that of all its traffic."
    if "Diversion" in usd:
        note += (
            " A diversion is charged in full when it is decided, while the waiting that it saves "
            "may fall after the run's end."
        )
    return Section(
        "costs", "Costs and emissions", finding, note, [drawing.svg(figure, "Cost and CO₂ by item")]
    )
