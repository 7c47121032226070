"""What the disruption did: the opening of a report whose run has an undisrupted one beside it."""

from typing import NamedTuple

from quayline.report import drawing
from quayline.report.section import PageSection, ReportData
from quayline.report.time_series_section import shade_disruptions
from quayline.results.built_in_kpis import KPIS
from quayline.results.effect import sentences, stored_course
from quayline.results.formatting import amount, duration, signed
from quayline.results.kpis import shown_kpis
from quayline.results.recovery import DEFINITION, recovery


class Effect(NamedTuple):
    tiles: list[tuple[str, str, str]]  # each with its label, its value and a footnote
    section: PageSection


def effect(run: ReportData) -> Effect | None:
    if not (found := run.summary.effect):
        return None
    scenario, declared, tiles = run.resolved.scenario, run.summary.declared_kpis, []
    shown = [kpi for kpi in shown_kpis(found.extra_kpis, declared, "study") if kpi.unit != "$"]
    for kpi in [KPIS["cost_usd"], *shown] if "cost_usd" in found.extra_kpis else shown:
        extra = found.extra_kpis[kpi.name]
        usual = f"undisrupted: {amount(run.summary.kpis[kpi.name] - extra, kpi.unit)}"
        tiles.append((kpi.label, signed(extra, kpi.unit), usual))
    if found.peak_boxes is not None:
        after = "not yet" if found.recovery_h is None else duration(found.recovery_h)
        tiles.insert(1, ("Recovery", after, "from the disruption's end"))
    note = (
        "Both runs have the scenario's own strategies, and meet the same vessels and traffic. This "
        "is one seed; quayline study says how sure such a result is, and what measures would save."
    )
    if scenario.uses_sumo:
        note += " The undisrupted road ran in METANET throughout."
    charts = []
    if (own := stored_course(run.tables.parent)) and run.undisrupted and own.hours:
        ended_h = scenario.disrupted_until_h
        course = recovery(own.hours, own.boxes_held, run.undisrupted.boxes_held, ended_h)
        figure = drawing.new_figure(2.2)
        axes = figure.subplots()
        axes.fill_between(own.hours, course.backlog, color=drawing.NAVY, lw=0)
        axes.axhline(
            course.enough_boxes,
            color=drawing.AMBER,
            lw=1,
            label="Recovered, if it stays under this",
        )
        shade_disruptions(axes, scenario)
        axes.set_title("Backlog of import containers")
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.grid(axis="y")
        axes.legend(loc="upper right")
        run.time_axis(axes, ticks=14)
        charts.append(drawing.svg(figure, "The backlog beyond the undisrupted run, over time"))
        note += f" {DEFINITION}"
    finding = " ".join(sentences(found))
    return Effect(tiles, PageSection("effect", "What the disruption did", finding, note, charts))
