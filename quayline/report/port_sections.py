"""The report on ships, yards, gates and trucks."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator, PercentFormatter

from agents.messages import QuayClosure, Stay
from broker.units import H_PER_DAY
from quayline.report import drawing
from quayline.report.berths import Box, Kind, berth_chart
from quayline.report.document import Listing, PageSection
from quayline.report.run_data import Grid, ReportData
from quayline.results.formatting import amount, counted, day_span
from scenarios.disruptions import closures, script

_KINDS: dict[str, Kind] = {"at anchor": "waiting", "expected": "planned"}
_CARGO = ("imports", "exports", "empties")
_SHORT_OF = {"cargo": "No cargo", "room": "No room", "handling": "No capacity", "outage": "Outage"}
_WAYS_OUT = {
    "Containers that left each day": {
        "transshipped": "By vessel",
        "imports_by_carrier": "By carrier",
        "imports_by_truck": "By truck",
        "imports_by_rail": "By train",
    },
    "Containers that waited in the yards": {
        "waiting_for_vessel": "For a vessel",
        "waiting_for_carrier": "For a carrier",
    },
}
_MOST_LISTED = 400
_MOST_CHARTED_DAYS, _EXCERPT_DAYS = 63, 28


def _stay(row: dict[str, str]) -> Stay:
    place = (float(row["position_m"]), float(row["length_m"]))
    return Stay(row["vessel"], row["quay"], *place, float(row["start_h"]), float(row["end_h"]))


def ships(run: ReportData) -> PageSection | None:
    scenario, vessels = run.resolved.scenario, list(run.rows("vessels"))
    if "terminal" not in scenario.active_roles:
        return None
    from_h, now_h = run.span_h
    boxes = [Box(_stay(v), _KINDS.get(v["status"], "moored")) for v in vessels if v["quay"]]
    before_h, after_h = (24, 48) if now_h - from_h > 96 else (72, 192)
    first_h = max(from_h - before_h, min([from_h, *(box.stay.start_h for box in boxes)]))
    last_h = min(now_h + after_h, max([now_h + 1, *(box.stay.end_h for box in boxes)]))
    known = [closure for known_h, closure in closures(scenario) if known_h <= now_h]
    known += [
        said.closure
        for _, said in script(scenario, run.resolved.corridor)
        if isinstance(said, QuayClosure)
    ]
    quays_m = {quay.name: quay.length_m for quay in scenario.quays}
    note = "Right of the red line is the scheduler's last plan."
    if len(run.days) > _MOST_CHARTED_DAYS:
        first, last = _busiest_days(run)
        first_h, last_h = H_PER_DAY * (first - 1), H_PER_DAY * last
        when = day_span(first, last, scenario.start_date)
        note = f"The chart shows the weeks around the longest queue, {when}."
    chart = berth_chart(
        quays_m,
        [box for box in boxes if box.stay.start_h < last_h and first_h < box.stay.end_h],
        known,
        (first_h, last_h),
        now_h=now_h if now_h <= last_h else None,
        start=scenario.start_date,
    )
    status = Counter(v["status"] for v in vessels)
    anchored = counted(status["at anchor"], "vessel")
    finding = f"At the end, {anchored} lay at anchor and {status['at berth']} at berth"
    if waits := [now_h - float(v["arrival_h"]) for v in vessels if v["status"] == "at anchor"]:
        finding += f"; the longest wait stood at {amount(round(max(waits)), 'h')}"
    finding += "."
    labels = {port.name: port.label or port.name for port in run.resolved.other_ports}
    if ports := Counter(labels[v["diverted_to"]] for v in vessels if v["diverted_to"]):
        finding += (
            " Diverted: "
            + ", ".join(f"{counted(n, 'vessel')} to {p}" for p, n in ports.items())
            + "."
        )

    if "plan_changes" in (kpis := run.summary.kpis):
        changes = counted(round(kpis["plan_changes"]), "change")
        finding += f" The plan saw {changes}, {kpis['quay_changes']:,.0f} of them to another quay."

    rows = [
        [
            *(v["vessel"], v["status"], v["home_quay"], v["quay"] or v["diverted_to"]),
            *(run.clock(float(v[key])) if v[key] else "" for key in ("arrival_h", "start_h")),
            f"{float(v['start_h']) - float(v['arrival_h']):,.1f}" if v["start_h"] else "",
        ]
        for v in vessels[:_MOST_LISTED]
    ]
    caption = "All vessels" if len(rows) == len(vessels) else f"The first {len(rows)} vessels"
    header = ["Vessel", "Status", "Home quay", "Goes to", "Arrives", "Moors", "Wait, h"]
    return PageSection(
        "berths",
        "Ships and berths",
        finding,
        "Each rectangle is a vessel: its height is its length of quay, its width its time there. "
        f"{note} A change of plan is a vessel "
        "that gets another berth, or a start more than an hour from its last."
        + "".join(f" {note}" for note in run.resolved.notes),
        [drawing.Chart(chart, "Berth charts: each quay against time")],
        [Listing(caption, header, rows, first_number=6, folded=True)],
    )


def _busiest_days(run: ReportData) -> tuple[int, int]:
    """The first and last day of the weeks that a long run's berth chart shows."""
    peak = int(max(run.days, key=lambda day: float(day["vessels_waiting"]))["day"])
    first = min(max(1, peak - _EXCERPT_DAYS // 2), len(run.days) - _EXCERPT_DAYS + 1)
    return first, first + _EXCERPT_DAYS - 1


def yards(run: ReportData) -> PageSection | None:
    scenario = run.resolved.scenario
    if "terminal" not in scenario.active_roles:
        return None
    names, period_s = [quay.name for quay in scenario.quays], scenario.terminal.period_s
    columns = ("yard_fill", "gate_queue", "ready_boxes")
    grid = run.grid("terminals", names, columns, period_s)
    fill, queue = grid.peaks["yard_fill"], grid.peaks["gate_queue"]
    # The fullest yards get a colour each. The rest, nearly empty, share grey.
    named = [i for i in np.argsort(-fill)[: len(drawing.LINE_COLOURS)] if fill[i] >= fill.max() / 4]
    figure = drawing.new_figure(5.6 if "trucks" in scenario.active_roles else 3)
    panels = list(figure.subplots(1 + ("trucks" in scenario.active_roles), 2).flat)
    titles = ("Yard fill", "Imports ready for a truck or train", "Trucks in the gate queue")
    for axes, title, column in zip(
        panels, titles, ("yard_fill", "ready_boxes", "gate_queue"), strict=False
    ):
        _lines(axes, grid, column, names, named)
        _finish(axes, run, title)
    panels[0].set_ylim(0, 1.02)
    panels[0].yaxis.set_major_locator(MultipleLocator(0.2))
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper left", ncols=6)
    finding = f"The fullest yard was {names[fill.argmax()]}, at up to {fill.max():.0%}."
    if "trucks" in scenario.active_roles:
        _fleet(panels[3], run, period_s)
        finding += (
            f" The longest gate queue was {counted(round(queue.max()), 'truck')}, "
            f"at {names[queue.argmax()]}."
            if queue.max() >= 1
            else " No gate had a queue."
        )
    return PageSection(
        "yards",
        "Yards and gates",
        finding,
        f"A yard above {scenario.terminal.slow_from_fill:.0%} slows its cranes and trucks, and a "
        "full one stops discharging. It holds imports, exports and empties. In a long run, each "
        "point is the highest of its time.",
        [drawing.Chart(figure, "Yard fill, ready imports, gate queues and the fleet over time")],
    )


def _lines(axes: Axes, grid: Grid, column: str, names: list[str], named: list[int]) -> None:
    values = np.where(np.isnan(grid.values[column]), np.nan, grid.highs[column])
    for index, colour in zip(named, drawing.LINE_COLOURS, strict=False):
        axes.plot(
            grid.middles_h, values[index], color=colour, lw=1.5, label=drawing.label(names[index])
        )
    others = [index for index in range(len(names)) if index not in named]
    for index in others:
        text = f"{len(others)} others" if len(others) > 1 else drawing.label(names[index])
        text = text if index == others[0] else "_"
        axes.plot(grid.middles_h, values[index], color="#b5bfc8", lw=0.9, zorder=1.5, label=text)


def _fleet(axes: Axes, run: ReportData, period_s: int) -> None:
    parts = {
        "to_port": "To the port",
        "at_terminal": "At a terminal",
        "from_port": "Delivering",
        "idle": "Idle",
    }
    grid = run.grid("fleet", [], list(parts), period_s)
    colours = ("#44525f", "#7d8c99", "#b5bfc8", "#e8edf1")
    layers = [grid.values[part][0] for part in parts]
    axes.stackplot(grid.middles_h, *layers, labels=parts.values(), colors=colours)
    _finish(axes, run, "The truck fleet")
    axes.set_ylim(0, 1.2 * max(1, run.resolved.scenario.trucks.fleet))
    axes.legend(
        loc="upper left", ncols=4, fontsize=8, handlelength=1, columnspacing=1, borderaxespad=0
    )
    axes.grid(visible=False)


def _finish(axes: Axes, run: ReportData, title: str) -> None:
    axes.set_title(title)
    axes.set_ylim(0, max(1, axes.get_ylim()[1]))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(axis="y")
    run.time_axis(axes)


def other_ways_out(run: ReportData) -> PageSection | None:
    """Show the carriers' work, and the containers that changed ships."""
    kpis, totals = run.summary.kpis, dict[str, Counter[str]]()
    for row in run.rows("cargo") if (run.tables / "cargo.csv").exists() else ():
        own = totals.setdefault(row["carrier"], Counter())
        own.update({kind: int(row[kind]) for kind in _CARGO} | {"orders": 1, row["limit"]: 1})
    sentences = [
        f"The carrier {name} took {counted(own['imports'], 'import')}, and brought "
        f"{counted(own['exports'] + own['empties'], 'container')}."
        for name, own in totals.items()
    ]
    if "transshipped_boxes" in kpis:
        sentences.append(
            f"{counted(round(kpis['transshipped_boxes']), 'container')} changed ships, and "
            f"{kpis['missed_connections']:,.0f} missed the vessel that they were booked on."
        )
    if not sentences:
        return None
    figure, hours = drawing.new_figure(2.6), [H_PER_DAY * (int(d["day"]) - 0.5) for d in run.days]
    for axes, title, columns in zip(
        figure.subplots(1, 2), _WAYS_OUT, _WAYS_OUT.values(), strict=True
    ):
        for (column, name), colour in zip(columns.items(), drawing.LINE_COLOURS, strict=False):
            if any(values := [float(day[column]) for day in run.days]):
                axes.plot(hours, values, color=colour, marker=".", lw=1.5, label=name)
        _finish(axes, run, title)
        if axes.lines:
            axes.legend(fontsize=8)
    header = ["Carrier", "Orders", "Imports", "Exports", "Empties", *_SHORT_OF.values()]
    rows = [
        [name, *(f"{own[key]:,}" for key in ("orders", *_CARGO, *_SHORT_OF))]
        for name, own in totals.items()
    ]
    note = "The last four columns count the orders that were cut short, by the reason."
    return PageSection(
        "carriers",
        "Carriers and transshipment",
        " ".join(sentences),
        charts=[drawing.Chart(figure, "Containers that leave and that wait, by their way out")],
        listings=[Listing("", header, rows, note=note)] if rows else [],
    )
