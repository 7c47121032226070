"""A study's answer in words and rows, for its report."""

from msgspec.structs import replace

from broker.units import H_PER_DAY
from quayline.experiments.intervals import Estimate
from quayline.experiments.study.findings import BestSet, Findings, PlanFindings, RangeFindings
from quayline.experiments.study.measures import ALL, NEGLIGIBLE_SHARE, NONE
from quayline.results import headline
from quayline.results.formatting import (
    amount,
    counted,
    duration,
    in_currency,
    listed,
    money_sign,
    signed,
)
from quayline.results.headline import recovery_in_words, who_pays

_MOVES_SHARE = 0.15  # of the net benefit: an assumed number that shifts it by more matters
_KEYS = {  # by their last part
    "cargo_usd_per_box_day": "the price of a container's day of delay",
    "vessel_usd_per_day": "the price of a vessel's day",
    "truck_usd_per_h": "the price of a truck's hour",
    "driver_delay_usd_per_h": "the price of another driver's hour",
    "extra_gang_usd_per_h": "the price of an extra gang's hour",
    "guest_call_usd": "the price of a call at another terminal",
    "capacity_vph": "the vehicles an hour that the way round can carry",
    "gangs": "the number of regular gangs",
}
_PRACTICE = {
    ("region", "carriers"): "lines that skip the port when it pays",
    ("trucks", "appointments"): "truck appointments",
    ("trucks", "appointments-reuse"): "truck appointments and reuse of empties",
    ("trucks", "reuse"): "reuse of empties",
    ("freeway", "alinea"): "local ramp metering",
    ("freeway", "hero"): "coordinated ramp metering",
}


def usd(value: float) -> str:
    """Write an amount of dollars, in as many digits as a study can vouch for."""
    size, sign = abs(value), ("−" if value <= -0.5 else "") + money_sign()
    if size >= 999_500:
        return amount(value, "$") if size >= 1e10 else f"{sign}{size / 1e6:,.1f} million"
    return f"{sign}{round(size, -3 if size >= 1e5 else -2 if size >= 1e4 else 0):,.0f}"


def _word(value: float, unit: str) -> str:
    return usd(value) if unit == "$" else amount(value, unit).replace("-", "−")


def span(found: Estimate | None, unit: str = "$") -> str:
    return " to ".join(_word(end, unit) for end in (found and found.ci95) or ())


def with_span(found: Estimate, unit: str = "$") -> str:
    mean = _word(found.mean, unit)
    return f"{mean} ({span(found, unit)})" if found.ci95 and found.ci95[0] < found.ci95[1] else mean


def verdict(plans: dict[str, PlanFindings], name: str) -> str:
    """Judge the net benefit of one of the plans."""
    net = plans[name].net_usd
    if not (net and net.ci95):
        return "cannot be judged"
    if max(map(abs, net.ci95)) <= NEGLIGIBLE_SHARE * abs(plans[NONE].extra_usd.mean):
        return "negligible"
    return {1: "pays", 0: "not clear", -1: "does not pay"}[net.sign]


def baseline_in_words(found: Findings) -> str:
    used = [
        _PRACTICE.get(own, f"{own[1]} for {own[0]}")
        for own in found.practice.items()
        if own[1] != "none"
    ]
    return f"today's practice ({listed(used)})" if used else "a port with no countermeasure"


def is_advised(best: BestSet | None) -> bool:
    """Whether the best set's gain held on fresh seeds."""
    return bool(
        best and best.measures and best.plan and best.plan.net_usd and best.plan.net_usd.sign > 0
    )


def answer(found: Findings) -> dict[str, str]:
    """Return the study's answers, each under the question that it answers."""
    if not found.plans:
        return {}
    best, baseline = found.best, found.baseline
    extra = {name: own.mean for name, own in baseline.extra_kpis.items()}
    said = {
        "What it does": " ".join(
            headline.damage(extra, baseline.peak_boxes or None, baseline.recovery_h)
        ),
        "What it costs": _cost(found, extra),
        "What to do": _advice(found),
        "What that saves": _saving(best, baseline),
        "Who pays": _payers(baseline, best),
        "What it depends on": _depends(found),
        "How sure": _sureness(found),
    }
    return {question: text for question, text in said.items() if text}


def _cost(found: Findings, extra: dict[str, float]) -> str:
    baseline, cost = found.baseline, with_span(found.baseline.extra_usd)
    return " ".join(
        [
            f"For {baseline_in_words(found)}, the disruption costs {cost}.",
            *headline.main_rate(baseline.extra_by_item_usd, found.rates, usd),
            *headline.own_loss(extra, usd),
            *headline.projected(extra, "the cost"),
        ]
    )


def seeds_in_words(seeds: list[int]) -> str:
    """Name some consecutive seeds."""
    if len(seeds) < 3:
        return f"seed{'s' if seeds[1:] else ''} {listed([str(seed) for seed in seeds])}"
    return f"seeds {seeds[0]} to {seeds[-1]}"


def gain_in_disruption(plan: PlanFindings) -> Estimate:
    """Return what a plan cuts from the disruption's own cost, less its price."""
    cut, ends = plan.cut_usd, plan.cut_usd.ci95
    ends = ends and (ends[0] - plan.price_usd, ends[1] - plan.price_usd)
    return replace(cut, mean=cut.mean - plan.price_usd, ci95=ends)


def when(after_h: float) -> str:
    if after_h == 0:
        return "at once"
    return f"within {duration(after_h)}" if after_h > 0 else f"{duration(-after_h)} ahead"


def _advice(found: Findings) -> str:
    if not (best := found.best):
        how = (
            "did not compare"
            if found.status == "complete" and not found.capped_min
            else "has not yet compared"
        )
        return f"The study {how} sets of measures."
    within = "" if found.budget_usd is None else f" within the budget of {usd(found.budget_usd)}"
    if not best.measures:
        return f"Take none of these measures. No set{within} was found to save more than it costs."
    ordered = sorted(best.measures, key=lambda name: found.measures[name].after_h)
    names = listed([f"{name} ({when(found.measures[name].after_h)})" for name in ordered])
    if not (best.plan and best.plan.net_usd):
        return f"The best set so far{within} is {names}. It has yet to be confirmed on fresh seeds."
    if is_advised(best):
        unsure = [name for name, own in best.adds_usd.items() if own.sign <= 0]
        doubt = (
            f" The set pays as a whole, but no gain is clear from {listed(unsure)}."
            if unsure
            else ""
        )
        return f"The best set{within} is {names}. Times count from the disruption's start.{doubt}"
    if len(best.plan.seeds) == 1:
        return f"On one seed, the best set{within} is {names}. Confirm that with more seeds."
    return (
        f"No set can be advised yet. The most promising{within} was {names}, but on fresh seeds "
        "its gain was not clear of chance."
    )


def _saving(best: BestSet | None, baseline: PlanFindings) -> str:
    if not (best and best.measures and (plan := best.plan) and plan.net_usd and plan.saved_usd):
        return ""
    changes = {
        name: own.mean - baseline.extra_kpis[name].mean
        for name, own in plan.extra_kpis.items()
        if name in baseline.extra_kpis
    }
    what = headline.quantities(changes)
    text = f"With the set, the disruption causes {what}. " if what else ""
    gain = with_span(gain_in_disruption(plan))
    share = f", or {with_span(plan.cut_share, '%')}," if plan.cut_share else ""
    text += (
        f"It cuts the disruption's own cost by {usd(plan.cut_usd.mean)}{share} for a price of "
        f"{usd(plan.price_usd)}. Its gain in the disruption is {gain}."
    )
    everyday = plan.everyday_usd.mean
    if abs(everyday) >= max(1, abs(plan.saved_usd.mean) / 50):
        text += (
            f" Apart from that, it would {'save' if everyday > 0 else 'add'} {usd(abs(everyday))} "
            f"with no disruption too. Both together are a net gain of {with_span(plan.net_usd)}."
        )
    if plan.peak_boxes is not None:
        text += f" With it, the port {recovery_in_words(plan.recovery_h)}."
        if _recovers_later(plan, baseline):
            text += (
                " That is later than without it, but a measure also shifts ordinary work, and "
                "even a brief rise of the backlog counts as a relapse."
            )
    return text


def _recovers_later(plan: PlanFindings, baseline: PlanFindings) -> bool:
    if baseline.recovery_h is None:
        return False
    return plan.recovery_h is None or plan.recovery_h > baseline.recovery_h + H_PER_DAY


def _payers(baseline: PlanFindings, best: BestSet | None) -> str:
    text = f"The disruption falls on {who_pays(baseline.extra_by_payer_usd, usd)}."
    if best and best.measures and (plan := best.plan):
        if plan.price_usd:
            text += f" The set is paid for by {who_pays(plan.price_by_payer_usd, usd)}."
        text += f" Its saving goes to {who_pays(plan.saved_by_payer_usd, usd, 'loss')}."
    return text


def key_in_words(key: str) -> str:
    section, last = key.partition(".")[0], key.rpartition(".")[2]
    if (section, last) == ("disruptions", "to_h"):
        return "the hour at which the disruption ends"
    return _KEYS.get(last, key)


def moves_answer(own: RangeFindings, net_usd: float) -> bool:
    return any(abs(end - net_usd) > _MOVES_SHARE * abs(net_usd) for end in own.net_usd)


def _depends(found: Findings) -> str:
    best = found.best
    if not (best and best.measures and best.plan and best.plan.net_usd and best.ranges):
        return "The scenario's prices, lead times and take-ups are taken as true."
    net_usd = best.plan.net_usd.mean
    ranked = sorted(best.ranges, key=lambda own: -abs(own.net_usd[1] - own.net_usd[0]))
    moving = [
        f"{key_in_words(own.key)} ({usd(own.net_usd[0])} at {own.values[0]:,g}, and "
        f"{usd(own.net_usd[1])} at {own.values[1]:,g})"
        for own in ranked
        if moves_answer(own, net_usd)
    ]
    text = f"Ranges were tried for {counted(len(ranked), 'assumed number')}. "
    if moving:
        text += f"The net gain moves most with {listed(moving[:3])}."
    else:
        text += f"None moves the net gain by more than {_MOVES_SHARE:.0%}."
    if rough := [own for own in ranked if not own.key.startswith("costs.")]:
        text += f" Ranges other than prices ran on only {counted(len(rough[0].seeds), 'seed')}."
    if not is_advised(best):
        return text
    if losing := [key_in_words(own.key) for own in ranked if min(own.net_usd) <= 0]:
        return f"{text} The set no longer pays at one end of the range for {listed(losing)}."
    return f"{text} The set pays at both ends of every range."


def _sureness(found: Findings) -> str:
    best, parts = found.best, []
    seeds = found.baseline.seeds or found.seeds
    parts.append(f"These results are from {seeds_in_words(seeds)}.")
    if best and best.plan:
        parts.append(f"The set was chosen beforehand, on {seeds_in_words(found.seeds)}.")
        if len(found.seeds) < 2:
            parts.append("One seed may miss a better set.")
    if len(seeds) < 2:
        parts.append("One seed cannot tell an effect from chance.")
    else:
        parts.append(
            "Brackets hold 95% intervals for the luck of which vessels and traffic come when."
        )
        if not found.baseline.extra_usd.ci95:
            parts.append("Where there are none, the seeds were too few to say anything.")
    if best and (full := best.full):
        sumo = f", with SUMO for {full.sumo_h:g} h of the peaks," if full.sumo_h else ","
        gap = full.saved_usd - full.quick_saved_usd
        parts.append(
            f"At full resolution{sumo} on one seed and within {duration(full.duration_h)}, the set "
            f"saved {usd(full.saved_usd)}. That is {usd(abs(gap))} "
            f"{'more' if gap >= 0 else 'less'} than in quick runs of the same."
        )
    plans = {name: plan for name, plan in found.plans.items() if name != NONE}
    lingering = [name for name, own in plans.items() if own.peak_boxes and own.recovery_h is None]
    if lingering:
        which = (
            "any one measure, nor under all" if len(lingering) == len(plans) else listed(lingering)
        )
        parts.append(
            "In the runs that tried each measure alone, the port "
            f"had not recovered after {duration(found.horizon_h)} under {which}, so part of that "
            "cost is an estimate."
        )
    return " ".join([*parts, *found.notes])


def coupling(found: Findings) -> str:
    """Say how far a model of the port alone would have been off."""
    parts = []
    if found.best and (errors := found.best.port_only_error_usd):
        text = "With fixed truck times and no freeway, the disruption's cost differs by "
        text += with_span(errors["extra"])
        if found.best.measures:
            text += f", and the best set's net gain by {with_span(errors['net'])}"
        parts.append(f"{text}.")
    if found.fixed_times:
        changed = [
            name
            for name in found.fixed_times
            if verdict(found.fixed_times, name) != verdict(found.plans, name)
        ]
        parts.append(
            f"With fixed truck times, the verdict changes on {listed(changed) or 'no measure'}."
        )
    return " ".join(parts)


def alternatives(found: Findings) -> str:
    """Compare the measures that exclude each other."""

    def saves(gap: Estimate) -> str:
        if gap.mean >= 0:
            return f"{with_span(gap)} more"
        ends = gap.ci95 and (-gap.ci95[1], -gap.ci95[0])
        return f"{with_span(replace(gap, mean=-gap.mean, ci95=ends))} less"

    return " ".join(
        f'In place of "{other}", "{name}" saves {saves(gap)}.'
        for name, gaps in found.alternatives.items()
        for other, gap in gaps.items()
    )


def method(found: Findings) -> str:
    text = f"It rests on {counted(found.run_count, 'run')} of {duration(found.horizon_h)} each."
    if best := found.best:
        sets = f"all {best.sets_tried}" if best.is_exhaustive else str(best.sets_tried)
        text += f" They tried {sets} sets of measures."
    if found.shortcuts:
        text += f" To be quick, a run {listed(found.shortcuts)}."
    return text


def ranked_measures(plans: dict[str, PlanFindings]) -> list[str]:
    names = [name for name in plans if name not in (NONE, ALL)]
    return sorted(names, key=lambda name: -(net.mean if (net := plans[name].net_usd) else 0))


def millions(value: float, per: float) -> str:
    return (
        f"{value / per:,.{1 if per > 1 else 0}f}".replace("-", "−").replace("−0.0", "0.0")
        if value
        else "0"
    )


def scale_of(plans: dict[str, PlanFindings]) -> tuple[float, str]:
    largest = max(max(abs(plan.extra_usd.mean), plan.price_usd) for plan in plans.values())
    return (
        (1e6, "$ million")
        if largest >= 5e6
        else (1e3, "$ thousand")
        if largest >= 5e3
        else (1, "$")
    )


def rows(plans: dict[str, PlanFindings]) -> list[list[str]]:
    """Return a header, and a row for each measure alone and for all together."""
    per, unit = scale_of(plans)
    unit = in_currency(unit)
    has_days = all("box_days" in plan.changed_kpis for plan in plans.values())

    def cell(found: Estimate | None) -> str:
        return millions(found.mean, per) if found else ""

    table = [
        [
            *(f"Alone, in {unit}", "", "Saves", "On any day", "Price", "Net", "Interval", "Seeds"),
            *(("Margin", "Net margin") if has_margins(plans) else ()),
            *(["Container-days"] if has_days else ()),
        ]
    ]
    for name in (*ranked_measures(plans), ALL):
        plan, ends = plans[name], (plans[name].net_usd or Estimate(0, None)).ci95 or ()
        table.append(
            [
                *(name, verdict(plans, name), cell(plan.saved_usd), cell(plan.everyday_usd)),
                *(millions(plan.price_usd, per), cell(plan.net_usd)),
                " to ".join(millions(end, per) for end in ends),
                str(len(plan.seeds) or ""),
                *(map(cell, (plan.margin_usd, plan.net_margin_usd)) if has_margins(plans) else ()),
                *([signed(plan.changed_kpis["box_days"], "")] if has_days else ()),
            ]
        )
    return table


def has_margins(plans: dict[str, PlanFindings]) -> bool:
    """Whether to show the margins, which is not so if they rest on one seed of many."""
    given = [(own.margin_usd, own.seeds) for own in plans.values() if own.margin_usd]
    return bool(given) and all(margin.ci95 or len(seeds) == 1 for margin, seeds in given)


def columns(plans: dict[str, PlanFindings]) -> str:
    """Say how to read the table of `rows`."""
    margin = " Margin is what all together lose without the measure." if has_margins(plans) else ""
    return (
        "Saves is against the baseline in the disrupted run, and On any day is what it saves with "
        f"no disruption.{margin} Any intervals are widened so that all of them hold together, 95 "
        "times in 100. A measure cannot be judged if its seeds are too few for an interval that "
        "says anything."
    )
