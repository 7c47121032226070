"""The report of one run, made from its summary and its tables."""

import datetime
from dataclasses import replace
from pathlib import Path

from msgspec.structs import astuple

from agents.costs.rates import CostItem
from broker.wire import Kpi
from quayline.report import (
    day_sections,
    document,
    drawing,
    network_sections,
    port_sections,
    road_sections,
    workbook,
)
from quayline.report.day_sections import limits
from quayline.report.live_sections import live_sections
from quayline.report.run_data import ReportData
from quayline.report.validation_section import comparison
from quayline.results.effect import DEFINITION, recovery, stored_series
from quayline.results.formatting import amount, currency, duration, in_currency, in_teu, signed
from quayline.results.headline import PRICE_FREE, effect_sentences, over_capacity, projected
from quayline.results.kpis import KPIS, VOLUMES, BuiltInKpi, kpi_amount, kpi_named, shown_kpis
from quayline.results.result import FORK_FILE
from quayline.results.summary import Summary, imbalance
from quayline.results.validation import read_validation
from scenarios.resolved import ResolvedScenario


def effect(run: ReportData) -> document.PageSection | None:
    if not (found := run.summary.effect):
        return None
    scenario, declared, tiles = run.resolved.scenario, run.summary.declared_kpis, []
    others = [kpi.name for kpi in shown_kpis(found.extra_kpis, declared, "study")]
    for name in dict.fromkeys((*PRICE_FREE, "cost_usd", "lost_revenue_usd", *others)):
        if (extra := found.extra_kpis.get(name)) is not None:
            kpi = kpi_named(name, declared)
            usual = f"undisrupted: {amount(run.summary.kpis[name] - extra, kpi.unit)}"
            tiles.append(document.Tile(kpi.label, signed(extra, kpi.unit), usual))
    if found.peak_boxes is not None:
        after = "not yet" if found.recovery_h is None else duration(found.recovery_h)
        place = len(PRICE_FREE.keys() & found.extra_kpis.keys())
        tiles.insert(place, document.Tile("Recovery", after, "from the disruption's end"))
    note = (
        "Both runs have the scenario's own strategies, and meet the same vessels and traffic. This "
        "is one seed; quayline study says how sure such a result is, and what measures would save."
    )
    if scenario.uses_sumo and not scenario.sumocfg:
        note += " The undisrupted road ran in METANET throughout."
    charts = []
    if (own := stored_series(run.tables.parent)) and run.undisrupted and own.hours:
        ended_h = scenario.disrupted_until_h
        course = recovery(own.hours, own.boxes_held, run.undisrupted.boxes_held, ended_h)
        figure = drawing.new_figure(2.4)
        axes = figure.subplots()
        axes.fill_between(own.hours, course.backlog, color=drawing.NAVY, lw=0)
        axes.axhline(
            course.enough_boxes,
            color=drawing.AMBER,
            lw=1,
            label="Recovered, if it stays under this",
        )
        drawing.shade_disruptions(axes, document.disrupted_spans(scenario))
        axes.set_title("Backlog of import containers")
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.grid(axis="y")
        figure.legend(loc="outside upper right", ncols=2)
        run.time_axis(axes, ticks=14)
        charts.append(drawing.Chart(figure, "The backlog beyond the undisrupted run, over time"))
        note += f" {DEFINITION}"
    finding = " ".join(effect_sentences(found))
    return document.PageSection(
        "effect", "What the disruption did", finding, note, charts, tiles=tiles
    )


def costs(run: ReportData) -> document.PageSection | None:
    """Return the section with the cost and emissions of each item, if the run priced any."""
    totals = run.bill.by_item
    if not (usd := totals["cost_usd"]):
        return None
    items = sorted(usd, key=usd.__getitem__)
    figure = drawing.new_figure(0.6 + 0.3 * len(items))
    for axes, column in zip(figure.subplots(1, 3, sharey=True), totals, strict=True):
        kpi = KPIS[column]
        values = [totals[column][item] for item in items]
        bars = axes.barh(
            list(map(_item_shown, items)),
            values,
            color=drawing.NAVY if kpi.unit == "$" else "#7d8c99",
            height=0.62,
        )
        axes.bar_label(
            bars, [amount(value, kpi.unit) if value else "" for value in values], padding=4
        )
        axes.set(title=kpi.label, xticks=[], xlim=(min(0, 4 * min(values)), 1.5 * max(values) or 1))
        axes.tick_params(length=0, labelcolor=drawing.INK)
        axes.spines["bottom"].set_visible(False)
    total, largest = sum(usd.values()), items[-1]
    finding = f"The run cost {amount(total, '$')}"
    finding += (
        f"; the largest item is {_item_shown(largest).lower()}, at {usd[largest] / total:.0%}."
        if total
        else "."
    )
    note = "The freeway's cost is other drivers' delay; its emissions are those of all its traffic."
    if any(item.is_backlog and item.label in usd for item in CostItem):
        note += (
            " What is left to do is the work and the waiting still to come for the cargo in the "
            "port at the end. Most of the bill is the port's usual work."
        )
    chart = drawing.Chart(figure, "Cost and emissions by item")
    listing = document.payers_listing(_by_payer(run), lambda usd: f"{usd:,.0f}".replace("-", "−"))
    listing = replace(listing, caption=f"Who pays, in {currency()}")
    return document.PageSection("costs", "Costs and emissions", finding, note, [chart], [listing])


def _by_payer(run: ReportData) -> dict[str, dict[str, float]]:
    """Return the columns of costs by payer, which the page and the workbook both show."""
    columns = {"The whole run": run.bill.usd_by_payer}
    if effect := run.summary.effect:
        columns["Added by the disruption"] = effect.extra_by_payer_usd
    return columns


def _item_shown(item: str) -> str:
    return drawing.label(item.replace("Backlog: ", "Left to do: ", 1), 40)


_SECTIONS = (
    limits,
    day_sections.course,
    port_sections.ships,
    port_sections.yards,
    port_sections.other_ways_out,
    network_sections.traffic,
    network_sections.episodes,
    road_sections.speeds,
    road_sections.control,
    costs,
)


def _period(run: ReportData) -> str:
    scenario = run.resolved.scenario
    if scenario.is_open_ended:
        return network_sections.extent(run.summary)
    start = run.clock(scenario.clock_h(0))
    if scenario.duration_h >= 48:
        return f"{duration(scenario.duration_h)} from {scenario.start_day} {start}"
    return f"{start} to {run.clock(scenario.clock_h(scenario.duration_h))}"


def _opening_kpis(run: ReportData) -> list[Kpi]:
    if not run.summary.tallied_h:
        return []
    kpis = shown_kpis(run.summary.kpis, run.summary.declared_kpis)
    if run.resolved.scenario.quays:
        return [kpi for kpi in kpis if not (isinstance(kpi, BuiltInKpi) and kpi.is_detail)]
    return kpis


def run_report(resolved: ResolvedScenario, summary: Summary, tables: Path) -> document.Report:
    """Return the report of a run whose tables are in this folder."""
    run, validation = ReportData(resolved, summary, tables), read_validation(tables.parent)
    with drawing.styled():
        opening = [comparison(validation) if validation else None, effect(run)]
        drawn = (draw(run) for draw in _SECTIONS if summary.simulated_h)
        details = [*live_sections(run), *filter(None, drawn)]
    overview = document.PageSection(
        "headline",
        "The whole run, with the port's usual work" if summary.effect else "",
        "",
        tiles=[
            document.Tile(kpi.label, kpi_amount(kpi, summary.kpis[kpi.name]), kpi.meaning, kpi.name)
            for kpi in _opening_kpis(run)
        ],
        answers=[document.Answer(own.title, own.finding, link=own.anchor) for own in details],
    )
    failure, subject = summary.failure, document.subject_of(resolved)
    del subject["display"]
    if (fork := tables.with_name(FORK_FILE)).is_file():
        subject["caveats"].insert(0, fork.read_text("utf-8", "replace"))
    subject["caveats"] += [summary.beyond_fit] if summary.beyond_fit else []
    subject["caveats"] += over_capacity(summary.kpis.get("port_load", 0))
    subject["caveats"] += [] if summary.effect else projected(summary.kpis, "the cost")
    return document.Report(
        kind=f"{_period(run)} · seed {summary.seed}",
        **subject,
        unfinished=_unfinished(run),
        failures=[f"{failure.role}: {failure.cause}."] if failure else [],
        traceback=failure.detail if failure else "",
        sections=list(filter(None, [*opening, overview, *details, _checks(run)])),
        footer=_footer(summary),
        sheets=_sheets(run),
    )


def _sheets(run: ReportData) -> list[workbook.Sheet]:
    summary, effect = run.summary, run.summary.effect
    results = [
        [
            *(kpi.label, kpi.name, value, "share" if kpi.unit == "%" else in_currency(kpi.unit)),
            in_teu(value) if kpi.name in VOLUMES else None,
            *(effect and effect.extra_kpis.get(kpi.name), kpi.meaning),
        ]
        for name, value in summary.kpis.items()
        for kpi in [kpi_named(name, summary.declared_kpis)]
    ]
    header = ["Result", "Key", "Value", "Unit", "TEU", "Added by the disruption", "Meaning"]
    days = [[_typed(name, text) for name, text in day.items()] for day in run.days]
    return [
        workbook.Sheet("Results", header, results),
        workbook.Sheet("Days", list(run.days[0]) if run.days else ["day"], days),
        workbook.costs_sheet(_by_payer(run)),
        workbook.inputs_sheet(workbook.inputs_of(run.resolved)),
    ]


def _typed(column: str, text: str) -> object:
    """Turn a cell of days.csv back into a number or a date."""
    if not text or column == "limited_by":
        return text
    return datetime.date.fromisoformat(text) if column == "date" else float(text)


def _unfinished(run: ReportData) -> str:
    summary, clock_h = run.summary, run.resolved.scenario.clock_h
    if summary.status == "complete":
        return ""
    how = "failed" if summary.failure else "was interrupted"
    text = f"This run {how} at {run.clock(clock_h(summary.simulated_h), seconds=True)}."
    if summary.tallied_h:
        text += f" The KPIs and ledgers stand as at {run.clock(clock_h(summary.tallied_h))}."
    return text


def _checks(run: ReportData) -> document.PageSection | None:
    rows = [
        [
            name.title(),
            *(f"{count:,}" for count in astuple(ledger)),
            f"Off by {imbalance(ledger):,}" if imbalance(ledger) else "Balances",
        ]
        for name, ledger in run.summary.ledger.items()
    ]
    if not rows:
        return None
    text = (
        "Nothing may be lost: what was there at the start and entered must have left or still be "
        "held."
    )
    if run.resolved.scenario.uses_sumo:
        health = run.summary.health
        text += f" Teleports in SUMO: {health['teleports']}. Collisions: {health['collisions']}."
        if dropped := health.get("dropped_vehicles"):
            text += f" SUMO dropped {dropped} vehicles, which are charged as waiting until the end."
    header = ["", "At the start", "Entered", "Left", "Held", ""]
    return document.PageSection(
        "checks", "Checks", text, listings=[document.Listing("", header, rows)]
    )


def _footer(summary: Summary) -> str:
    text = (
        "This is one simulated run with one seed, on the rates and assumptions in its "
        "scenario.toml."
    )
    if strategies := ", ".join(f"{role} {name}" for role, name in summary.strategies.items()):
        text = f"Strategies: {strategies}. {text}"
    versions = f"Quayline {summary.versions['quayline']}, SUMO {summary.versions['sumo']}"
    return f"{text}\n{versions}. Trace {summary.trace_hash}"
