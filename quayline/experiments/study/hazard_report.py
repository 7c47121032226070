"""The sections of a study's report on hazards and investments."""

import math

from broker.units import H_PER_YEAR
from quayline.experiments.study import wording
from quayline.experiments.study.findings import Findings, PlanFindings, YearlyFindings
from quayline.experiments.study.measures import ALL, NEGLIGIBLE_SHARE, NONE
from quayline.experiments.study.wording import usd, with_span
from quayline.report import drawing
from quayline.report.document import Answer, Listing, PageSection, Tile, payers_listing
from quayline.results import headline
from quayline.results.formatting import counted, duration, listed

_OFTEN_SHARE = 0.25  # of a year


def sections(found: Findings) -> list[PageSection]:
    parts = (_answer(found), _investments(found), _hazards(found), _payers(found), _method(found))
    return list(filter(None, parts))


def _yearly(plan: PlanFindings) -> YearlyFindings:
    assert plan.yearly
    return plan.yearly


def how_often(per_year: float) -> str:
    if per_year in (0, 1):
        return "once a year" if per_year else "never"
    if per_year > 1:
        return f"{float(f'{per_year:.3g}'):,g} times a year"
    return f"once in {float(f'{1 / per_year:.3g}'):,g} years"


def _answer(found: Findings) -> PageSection:
    baseline = found.plans[NONE]
    loss, yearly = baseline.annual_loss_usd, _yearly(baseline)
    assert loss
    extra = {name: own.mean for name, own in baseline.extra_kpis.items()}
    said = {
        "What a year costs": (
            f"For {wording.baseline_in_words(found)}, the hazards cost everyone {with_span(loss)} "
            f"a year in the mean. {_who_loses(yearly, loss.mean) if loss.mean >= 1 else ''}".strip()
        ),
        "A bad year": (
            f"One year in 10 costs {usd(yearly.loss_1_in_10_usd)} or more, and one in 100 "
            f"{usd(yearly.loss_1_in_100_usd)} or more."
        ),
        "What to buy": _advice(found),
        "What it rests on": " ".join(
            [
                *headline.main_rate(baseline.extra_by_item_usd, found.rates, usd),
                *headline.projected(extra, "the cost"),
                *_overlap(found),
            ]
        ).replace("Its largest part", "The largest part of a mean event's cost"),
    }
    tiles = [
        Tile("Loss in a year", usd(loss.mean), wording.span(loss)),
        Tile("The port's own", usd(yearly.port_loss_usd.mean), wording.span(yearly.port_loss_usd)),
        Tile("One year in 10", usd(yearly.loss_1_in_10_usd), "or more"),
        Tile("One year in 100", usd(yearly.loss_1_in_100_usd), "or more"),
    ]
    answers = [Answer(question, text) for question, text in said.items() if text]
    return PageSection("answer", "", "", tiles=tiles, answers=answers)


def _overlap(found: Findings) -> list[str]:
    """Warn if the port is seldom over one event when the next comes."""
    assert found.hazards
    busy_h = sum(
        own.per_year * (own.length_h + own.recovery_h)
        if own.recovery_h is not None
        else own.per_year * found.horizon_h
        for own in found.hazards.events
    )
    if busy_h < _OFTEN_SHARE * H_PER_YEAR:
        return []
    return [
        f"The hazards and the recovery from them fill {min(1, busy_h / H_PER_YEAR):.0%} of a year "
        "or more. Events that overlap cost more than this sum of single ones."
    ]


def _who_loses(yearly: YearlyFindings, all_usd: float) -> str:
    own = yearly.port_loss_usd
    text = f"That falls on {headline.who_pays(yearly.loss_by_payer_usd, usd)}. "
    if own.mean <= NEGLIGIBLE_SHARE * abs(all_usd):
        return text + (
            "The port itself loses next to nothing: its work is only put off, and damage is not "
            "priced. It would lose revenue if lines skipped it, as with region = carriers in "
            "[practice]."
        )
    return text + f"The port itself loses {with_span(own)} a year, in terminal costs and revenue."


def _advice(found: Findings) -> str:
    best = found.best
    within = "" if found.budget_usd is None else f" within the budget of {usd(found.budget_usd)}"
    if len(found.plans) == 1 and best:
        return "The scenario has no countermeasure. List some under [[countermeasures]]."
    if not (best and best.plan and (npv := best.plan.npv_usd)):
        return "The study has not yet chosen and confirmed a set."
    if not best.measures:
        return f"None of these. No set{within} has a net present value above zero."
    yearly, names = _yearly(best.plan), listed(best.measures)
    text = f"The best set{within} is {names}."
    if npv.sign <= 0:
        text = f"No set can be advised yet. The most promising{within} is {names}."
    text += (
        f" On fresh seeds, its net present value to everyone is {with_span(npv)}. That is "
        f"{usd(yearly.present_hazard_gain_usd)} from the hazards and "
        f"{usd(yearly.present_everyday_usd)} from ordinary days, less "
        f"{usd(yearly.present_cost_usd)} for its price and upkeep."
    )
    if yearly.present_hazard_gain_usd < yearly.present_cost_usd and npv.mean > 0:
        text += " The hazards alone would not pay for it."
    if yearly.present_everyday_usd > abs(yearly.present_hazard_gain_usd):
        text += (
            " Most of its gain rests on the model's ordinary queues, so first check those against "
            "records, with quayline validate."
        )
    return text


def _pays_if(per_year: float | None) -> str:
    if per_year is None:
        return "never"
    return how_often(per_year) if per_year else "however seldom"


def _investments(found: Findings) -> PageSection | None:
    assert found.hazards
    plans = {name: plan for name, plan in found.plans.items() if name != NONE}
    if len(plans) == 2:  # all together is then the one measure again
        plans.pop(ALL, None)
    if not plans:
        return None
    budget_usd = math.inf if found.budget_usd is None else found.budget_usd
    dear = [name for name, plan in plans.items() if _yearly(plan).purchase_usd > budget_usd]
    figure = drawing.new_figure(0.9 + 0.32 * len(plans))
    axes, values, rows = figure.subplots(), [], []
    for row, (name, plan) in enumerate(plans.items()):
        yearly, npv, life = _yearly(plan), plan.npv_usd, found.hazards.lives_years.get(name)
        assert npv and plan.annual_loss_usd
        axes.barh(
            row, npv.mean, 0.6, color={1: drawing.NAVY, 0: "#b5bfc8", -1: drawing.RED}[npv.sign]
        )
        axes.plot(npv.ci95 or (), [row, row] if npv.ci95 else (), "|-", color=drawing.AMBER)
        parts = (yearly.present_hazard_gain_usd, yearly.present_everyday_usd)
        values.append([name, *map(usd, (*parts, -yearly.present_cost_usd)), with_span(npv)])
        rows.append(
            [
                *(name, f"{life:g} year{'' if life == 1 else 's'}" if life else ""),
                *map(usd, (yearly.purchase_usd, yearly.upkeep_usd, plan.annual_loss_usd.mean)),
                *map(_pays_if, yearly.pays_from_per_year.values()),
            ]
        )
    axes.set_yticks(range(len(plans)), [drawing.label(name, 40) for name in plans])
    axes.invert_yaxis()
    axes.set_title("Net present value")
    drawing.money_axis(axes)
    hazards = _yearly(next(iter(plans.values()))).pays_from_per_year
    terms = ["Measure", "Life", "Price", "Upkeep a year", "Loss a year with it"]
    terms += [f"Pays if {name} comes" for name in hazards]
    parts_header = ["Measure", "Hazards", "Ordinary days", "Price and upkeep", "Net present value"]
    return PageSection(
        "bought",
        "Each measure",
        f"Gains are to everyone, whoever pays, and are discounted at "
        f"{100 * found.hazards.discount_rate:g}% a year."
        + (f" The budget rules out {listed(dear)}." if dear else ""),
        "A grey bar could be chance. These figures are from the seeds on which the set was chosen, "
        "so a winner's tend to be too high. The advice above has those of other seeds.",
        [drawing.Chart(figure, "The net present value of each countermeasure")],
        [
            Listing("Present values", parts_header, values, note="Each is rounded by itself."),
            Listing("Terms", terms, rows, note="Each frequency holds with the others as they are."),
        ],
    )


def _hazards(found: Findings) -> PageSection:
    assert found.hazards
    events = found.hazards.events
    rows = [
        [
            *(own.hazard, duration(own.length_h), how_often(own.per_year)),
            "not yet" if own.recovery_h is None else duration(own.recovery_h),
            *(with_span(own.extra_usd), usd(own.per_year * own.extra_usd.mean)),
        ]
        for own in events
    ]
    total_usd = sum(own.per_year * own.extra_usd.mean for own in events)
    rows.append(["Total", "", "", "", "", usd(total_usd)])
    header = ["Hazard", "Length", "How often", "Recovery", "Cost of one", "Cost a year"]
    finding = "Each cost is that beyond the same seeds with no hazard, and with no measure."
    return PageSection("hazards", "Each hazard", finding, listings=[Listing("", header, rows, 3)])


def payer_columns(found: Findings) -> dict[str, dict[str, float]]:
    best = found.best
    plans = {"Loss a year": found.plans[NONE]}
    if best and best.measures and best.plan and best.baseline:
        plans |= {"The same on the fresh seeds": best.baseline, "With the best set": best.plan}
    return {name: _yearly(plan).loss_by_payer_usd for name, plan in plans.items()}


def _payers(found: Findings) -> PageSection:
    finding = "Each cost goes to the party that bears it first. The measures' price is apart."
    listing = payers_listing(payer_columns(found), usd)
    return PageSection("paid", "Who pays", finding, listings=[listing], is_page_only=True)


def _method(found: Findings) -> PageSection:
    assert found.hazards
    text = (
        f"The study made {counted(found.run_count, 'run')} of {duration(found.horizon_h)} each, "
        f"and judged the measures on {wording.seeds_in_words(found.seeds)}. Brackets hold 95% "
        "intervals for the luck of which vessels come when, and none for the frequencies or prices."
    )
    if found.best:
        how = "every set" if found.best.is_exhaustive else counted(found.best.sets_tried, "set")
        text += (
            f" It tried {how} that is allowed." if found.best.is_exhaustive else f" It tried {how}."
        )
    text += f" To be quick, it {listed(found.shortcuts)}." if found.shortcuts else ""
    note = (
        "Hazards come independently, and the port recovers between them. Traffic and prices stay "
        "as they are. Gains and upkeep fall at each year's end, and nothing is left of an "
        "investment after its life. Its gain on ordinary days is that of an undisrupted run, "
        "scaled to a year. A measure with no life is ordered and paid for in each event, for "
        f"{found.hazards.years:g} years. Its gain also has what it would save on those days "
        "anyway, so it differs from the change in the loss."
    )
    return PageSection("checks", "Method", " ".join([text, *found.notes]), note)
