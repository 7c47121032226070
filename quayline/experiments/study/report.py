"""The report of `quayline study`. It opens with one page for a port's director."""

from pathlib import Path

from broker.units import S_PER_H
from quayline.experiments.study import hazard_report, wording
from quayline.experiments.study.findings import (
    BestSet,
    Findings,
    PlanFindings,
    read_findings,
    without_useless_intervals,
)
from quayline.experiments.study.measures import ALL, BEST, NONE
from quayline.experiments.study.sheets import sheets_of
from quayline.experiments.study.wording import usd
from quayline.report import drawing
from quayline.report.document import Answer, Listing, PageSection, Report, Tile, payers_listing
from quayline.report.workbook import read_inputs
from quayline.results.effect import DEFINITION
from quayline.results.formatting import clock, counted, displayed, duration, signed
from quayline.results.headline import PRICE_FREE, over_capacity
from quayline.results.kpis import KPIS, shown_kpis

_GREY = "#b5bfc8"
_UNFINISHED = {
    "running": "This study is still running, and this is its report so far. Load the page again "
    "for more.",
    "interrupted": "This study was interrupted. Give the same command with this folder as --out to "
    "go on.",
    "failed": "A run of this study failed. Only the runs that were finished by then count.",
}


def report_of(folder: Path) -> Report:
    stored = read_findings(folder)
    found = stored if stored.hazards else without_useless_intervals(stored)
    parts = (_answer, _measures, _recovery, _payers, _ranges, _coupling, _method)
    sections, sheets = [], []
    with drawing.styled(), displayed(found.display):
        if found.plans and found.hazards:
            sections, by_payer = hazard_report.sections(found), hazard_report.payer_columns(found)
        elif found.plans:
            sections, by_payer = list(filter(None, (own(found) for own in parts))), _by_payer(found)
        if found.plans and found.status != "running":
            sheets = sheets_of(stored, by_payer, read_inputs(folder))
    return Report(
        kind="study",
        title=found.title,
        description=found.description,
        disruption=found.disruption,
        unfinished=_unfinished(found),
        failures=found.failures,
        caveats=[*found.caveats, *over_capacity(found.baseline.load if found.plans else 0)],
        sections=sections,
        sheets=sheets,
    )


def _unfinished(found: Findings) -> str:
    if not found.capped_min:
        return _UNFINISHED.get(found.status, "")
    limit = f"{found.capped_min:g} minute{'' if found.capped_min == 1 else 's'}"
    return (
        f"This study is not finished: its time limit of {limit} stopped it after "
        f"{counted(found.run_count, 'run')}. Give the same command again to go on, or leave the "
        "limit out to finish at once."
    )


def _answer(found: Findings) -> PageSection:
    answers = [
        Answer(question, text, _actions(found) if question == "What to do" else None)
        for question, text in wording.answer(found).items()
    ]
    return PageSection("answer", "", "", tiles=_tiles(found), answers=answers)


def _tiles(found: Findings) -> list[Tile]:
    best, baseline = found.best, found.baseline
    tiles = [
        Tile(KPIS[name].label, signed(own.mean, ""), wording.span(own, ""))
        for name in PRICE_FREE
        if (own := baseline.extra_kpis.get(name))
    ]
    if baseline.peak_boxes:
        tiles.append(Tile("Recovery", _recovered(baseline), "from the disruption's end"))
    tiles.append(Tile("Its cost", usd(baseline.extra_usd.mean), wording.span(baseline.extra_usd)))
    if not (best and (plan := best.plan) and wording.is_advised(best)):
        return tiles
    gain, everyday = wording.gain_in_disruption(plan), plan.everyday_usd
    return [
        *tiles,
        Tile("The best set", usd(plan.price_usd), "is its price"),
        Tile("Its gain in the disruption", usd(gain.mean), wording.span(gain)),
        Tile("Its saving on any day", usd(everyday.mean), wording.span(everyday)),
    ]


def _recovered(plan: PlanFindings) -> str:
    return "not yet" if plan.recovery_h is None else duration(plan.recovery_h)


def _actions(found: Findings) -> Listing | None:
    if not (best := found.best) or not best.measures:
        return None
    rows, adds = [], best.adds_usd or best.margins_usd
    has_margins = len(adds) == len(best.measures)
    for name in sorted(best.measures, key=lambda name: found.measures[name].from_h):
        terms = found.measures[name]
        margin = adds[name] if has_margins else found.plans[name].net_usd
        from_time = clock(S_PER_H * (found.start_h + terms.from_h), start=found.start_date)
        shown = (wording.with_span(margin) if best.adds_usd else usd(margin.mean)) if margin else ""
        rows.append(
            [
                *(name, f"{wording.when(terms.after_h)} ({from_time})"),
                *(duration(terms.to_h - terms.from_h), terms.payer if terms.price_usd else ""),
                *(usd(terms.price_usd), shown),
            ]
        )
    header = ["Measure", "In force", "For", "Paid by", "Price"]
    header.append("Adds to the set, net" if has_margins else "Net gain alone")
    caption = "The best set" if wording.is_advised(best) else "The most promising set"
    if best.adds_usd:
        seeds = wording.seeds_in_words(best.adds_seeds)
        caption += f". The last column is what the set loses without each, on {seeds}."
    else:
        caption += ". The last column is from the seeds that chose it."
    return Listing(caption, header, rows, first_number=4)


def _measures(found: Findings) -> PageSection:
    plans, names = found.plans, wording.ranked_measures(found.plans)
    figure = drawing.new_figure(0.9 + 0.3 * len(names))
    titles = {"net_usd": "Net gain alone"}
    if wording.has_margins(plans):
        titles["net_margin_usd"] = "Net loss of all together without it"
    panels = figure.subplots(1, len(titles), sharey=True, sharex=True, squeeze=False)[0]
    means = [own.mean for n in names for key in titles if (own := getattr(plans[n], key))]
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        for row, name in enumerate(names):
            if own := getattr(plans[name], key):
                colour = {1: drawing.NAVY, 0: _GREY, -1: drawing.RED}[own.sign]
                axes.barh(row, own.mean, color=colour, height=0.6)
                axes.plot(own.ci95 or (), [row, row] if own.ci95 else (), "|-", color=drawing.AMBER)
        axes.set_title(title)
        drawing.money_axis(axes)
    if room := max(0, *means) - min(0, *means):  # a very wide interval runs off the chart
        panels[0].set_xlim(min(0, *means) - room / 3, max(0, *means) + room / 3)
    panels[0].set_yticks(range(len(names)), [drawing.label(name, 40) for name in names])
    panels[0].invert_yaxis()
    header, *rows = wording.rows(plans)
    how = f"paired seeds from {found.seeds[0]} on"
    return PageSection(
        "bought",
        "Each measure",
        f"This is what each changes alone, against {wording.baseline_in_words(found)}, on {how}.",
        "A grey bar could be chance.",
        [drawing.Chart(figure, "The net gain of each countermeasure")],
        [
            Listing(
                "", header, rows, 2, note=f"{wording.columns(plans)} {wording.alternatives(found)}"
            )
        ],
    )


def _recovery(found: Findings) -> PageSection | None:
    lines, seeds = found.backlog_boxes, found.seeds
    if found.best and found.best.backlog_boxes:
        lines, seeds = found.best.backlog_boxes, found.baseline.seeds
    if not (found.baseline.peak_boxes and lines):
        return None
    figure = drawing.new_figure(3.4)
    bold = {NONE: drawing.RED, ALL: drawing.AMBER, BEST: drawing.NAVY}
    axes, hours, label = figure.subplots(), found.backlog_hours, "One measure alone"
    for name, backlog in lines.items():
        if name in bold:
            axes.plot(hours, backlog, color=bold[name], lw=2.2, label=name, zorder=3)
        else:
            axes.plot(hours, backlog, color=_GREY, lw=0.9, label=label)
            label = "_"
    drawing.shade_disruptions(axes, found.disrupted_h)
    axes.axhline(0, color=drawing.INK, lw=0.8)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.grid(axis="y")
    axes.set_title("Backlog of import containers")
    drawing.time_axis(axes, hours[0], hours[-1], ticks=14, start=found.start_date)
    figure.legend(loc="outside right upper")
    return PageSection(
        "recovery",
        "Backlog and recovery",
        "Every plan is drawn against the same undisrupted run, which takes no measure.",
        f"{DEFINITION} The lines are from {wording.seeds_in_words(seeds)}. Diverted cargo no "
        "longer counts here, but its cost does.",
        [drawing.Chart(figure, "The backlog over time under each plan")],
        is_page_only=True,
    )


def _by_payer(found: Findings) -> dict[str, dict[str, float]]:
    best, baseline = found.best, found.baseline
    columns = {"The disruption costs them": baseline.extra_by_payer_usd}
    if best and best.measures and (plan := best.plan):
        columns["The best set saves them"] = plan.saved_by_payer_usd
        columns["They pay for its measures"] = plan.price_by_payer_usd
    return columns


def _payers(found: Findings) -> PageSection:
    return PageSection(
        "paid",
        "Who pays",
        "Each cost goes to the party that bears it first. What they pass on in their prices is not "
        "modelled.",
        "Shipping lines bear the vessels' time, cargo owners delay and diversion, terminals crane "
        "and gate work, truckers hours and miles, and other drivers the freeway's delay.",
        listings=[payers_listing(_by_payer(found), usd)],
        is_page_only=True,
    )


def _ranges(found: Findings) -> PageSection | None:
    best: BestSet | None = found.best
    if not (best and best.ranges and best.plan and best.plan.net_usd):
        return None
    net_usd = best.plan.net_usd.mean
    ranked = sorted(best.ranges, key=lambda own: -abs(own.net_usd[1] - own.net_usd[0]))
    figure = drawing.new_figure(1.1 + 0.32 * len(ranked))
    axes = figure.subplots()
    for end, (label, colour) in enumerate((("Low end", drawing.SKY), ("High end", drawing.NAVY))):
        shifts = [own.net_usd[end] - net_usd for own in ranked]
        places = [row + 0.3 * end - 0.15 for row in range(len(ranked))]
        axes.barh(places, shifts, 0.3, left=net_usd, color=colour, label=label)
    axes.axvline(net_usd, color=drawing.AMBER, lw=1.2)
    axes.set_yticks(
        range(len(ranked)), [drawing.label(wording.key_in_words(own.key), 60) for own in ranked]
    )
    axes.invert_yaxis()
    axes.set_title("The best set's net gain")
    axes.use_sticky_edges = False
    drawing.money_axis(axes)
    figure.legend(loc="outside right upper")
    rows = [
        [
            own.key,
            " to ".join(f"{v:,g}" for v in own.values),
            *(" to ".join(map(usd, ends)) for ends in (own.extra_usd, own.net_usd)),
        ]
        for own in ranked
    ]
    return PageSection(
        "ranges",
        "What the advice depends on",
        "Each assumed number is set to the two ends of its range, one at a time.",
        "The set stays the same; another might do better at an end. The shifts are from a few of "
        "the fresh seeds, so a small one can be chance.",
        [drawing.Chart(figure, "The net gain at the ends of each range")] if best.measures else [],
        [Listing("", ["Key", "Range", "The disruption costs", "Net gain"], rows)],
        is_page_only=True,
    )


def _coupling(found: Findings) -> PageSection | None:
    if not (finding := wording.coupling(found)):
        return None
    listings = []
    if found.fixed_times:
        header, *rows = wording.rows(found.fixed_times)
        listings.append(Listing("With fixed truck times", header, rows, 2))
    note = (
        "Trucks then take each destination's usual time, and other drivers' delay is not counted."
    )
    return PageSection("coupling", "What the freeway adds", finding, note, listings=listings)


def _method(found: Findings) -> PageSection:
    plans: dict[str, PlanFindings] = found.plans
    names = [n for n in plans[NONE].extra_kpis if all(n in p.extra_kpis for p in plans.values())]
    kpis = shown_kpis(names, found.declared_kpis, "study")
    caption = "How each plan changes the disrupted run, against the baseline"
    values = {name: plan.changed_kpis for name, plan in plans.items() if name != NONE}
    if not plans[NONE].changed_kpis:  # a study of an earlier release
        caption = "What the disruption adds, under each plan"
        values = {n: {k: own.mean for k, own in p.extra_kpis.items()} for n, p in plans.items()}
    rows = [[name, *(signed(own[k.name], k.unit) for k in kpis)] for name, own in values.items()]
    header = ["Plan", *(kpi.label for kpi in kpis)]
    note = "Every run's ledgers balance."
    for key, what in (("teleports", "teleports"), ("dropped_vehicles", "dropped vehicles")):
        if count := found.health.get(key):
            note += f" SUMO had {count:,} {what} in all."
    if found.road_measures:
        note += " Measures on the road are tried in coupled runs, and their effect is added."
    note += (
        " study.json names the runs that are kept. Give one to quayline report for its own report."
    )
    listing = Listing(caption, header, rows, folded=True)
    return PageSection("checks", "Method", wording.method(found), note, listings=[listing])
