"""Puts the report together."""

from pathlib import Path

import jinja2
from msgspec.structs import astuple

from broker.kpi import Kpi
from quayline.report import control_section, cost_section, drawing, port_sections, speed_section
from quayline.report import time_series_section as course_section
from quayline.report.effect_section import effect
from quayline.report.limits_section import limits
from quayline.report.live_sections import live_sections
from quayline.report.section import Listing, ReportData
from quayline.report.validation_section import comparison
from quayline.results.built_in_kpis import BuiltInKpi
from quayline.results.formatting import amount, duration
from quayline.results.kpis import shown_kpis
from quayline.results.summary import Summary, imbalance
from quayline.results.validation import read_validation
from scenarios.measures.keys import flattened
from scenarios.measures.timeline import taken
from scenarios.resolved import ResolvedScenario

_SECTIONS = (
    limits,
    course_section.course,
    port_sections.ships,
    port_sections.yards,
    speed_section.speeds,
    control_section.control,
    cost_section.costs,
)
TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def caveats(resolved: ResolvedScenario) -> list[str]:
    """Return the warnings that every report on this scenario opens with."""
    scenario, warnings = resolved.scenario, []
    if scenario.sample < 1 and scenario.quays:
        warnings.append(
            f"This is a sampled run: it simulates {100 * scenario.sample:g}% of the containers and "
            "trucks, and scales the results back. Vessels are whole. Small counts are coarse."
        )
    if scenario.freeway.true_demand and "freeway" in scenario.active_roles:
        warnings.append(
            "The freeway strategy was told the true demand to come (freeway.true_demand), "
            "which no real controller knows."
        )
    for change, _ in taken(scenario):
        what = change.name or ", ".join(f"{k} = {v}" for k, v in flattened(change.use | change.set))
        lasting = f" for {duration(change.for_h)}" if change.for_h else ""
        warnings.append(f"From {change.at_h:g} h{lasting}, the run takes a measure: {what}.")
    return warnings


def _period(run: ReportData) -> str:
    scenario = run.resolved.scenario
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


def render(resolved: ResolvedScenario, summary: Summary, tables: Path) -> str:
    """Return the HTML of a run's report."""
    run, scenario = ReportData(resolved, summary, tables), resolved.scenario
    validation = read_validation(tables.parent)
    with drawing.styled():
        observed = comparison(validation) if validation else None
        opening = effect(run)
        sections = live_sections(run) + [
            s for draw in _SECTIONS if summary.simulated_h and (s := draw(run))
        ]
    ledgers = [
        [
            name.title(),
            *(f"{count:,}" for count in astuple(ledger)),
            f"Off by {imbalance(ledger):,}" if imbalance(ledger) else "Balances",
        ]
        for name, ledger in summary.ledger.items()
    ]
    return TEMPLATES.get_template("run.html").render(
        title=scenario.title or resolved.name,
        description=scenario.description,
        period=_period(run),
        stopped_at=run.clock(scenario.clock_h(summary.simulated_h), seconds=True),
        tallied_at=run.clock(scenario.clock_h(summary.tallied_h)),
        summary=summary,
        alerts=caveats(resolved),
        uses_sumo=scenario.uses_sumo,
        kpis=[(kpi, amount(summary.kpis[kpi.name], kpi.unit)) for kpi in _opening_kpis(run)],
        observed=observed,
        effect=opening,
        sections=sections,
        ledgers=Listing("", ["", "At the start", "Entered", "Left", "Held", ""], ledgers),
    )
