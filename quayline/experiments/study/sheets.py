"""The sheets of a study's workbook."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean

from broker.units import H_PER_DAY
from quayline.experiments.intervals import Estimate
from quayline.experiments.study.findings import Findings, PlanFindings
from quayline.experiments.study.measures import BEST, NONE
from quayline.report.workbook import InputRow, Sheet, costs_sheet, inputs_sheet
from quayline.results.formatting import currency


def sheets_of(
    found: Findings, by_payer: Mapping[str, Mapping[str, float]], inputs: list[InputRow]
) -> list[Sheet]:
    plans = dict(found.plans)
    if found.best and found.best.plan and found.best.baseline:
        plans |= {
            f"{NONE}, fresh seeds": found.best.baseline,
            f"{BEST}, fresh seeds": found.best.plan,
        }
    rows = [
        [name, label, *_with_ends(value), currency(), len(plan.seeds), ", ".join(plan.measures)]
        for name, plan in plans.items()
        for label, value in _figures(plan).items()
        if value is not None
    ]
    header = ["Plan", "Result", "Mean", "95% from", "95% to", "Unit", "Seeds", "Measures"]
    return [
        Sheet("Results", header, rows),
        _days(found),
        costs_sheet(by_payer),
        inputs_sheet(inputs),
    ]


def _with_ends(value: Estimate | float) -> tuple[float | None, ...]:
    own = value if isinstance(value, Estimate) else Estimate(value, None)
    return (own.mean, *(own.ci95 or (None, None)))


def _figures(plan: PlanFindings) -> dict[str, Estimate | float | None]:
    if not (yearly := plan.yearly):
        return {
            "Extra cost of the disruption": plan.extra_usd,
            "Cut in that cost": plan.cut_usd,
            "Saving on any day": plan.everyday_usd,
            "Price": plan.price_usd,
            "Net gain": plan.net_usd,
        }
    return {
        "Loss a year": plan.annual_loss_usd,
        "The port's own loss a year": yearly.port_loss_usd,
        "Loss of one year in 10": yearly.loss_1_in_10_usd,
        "Loss of one year in 100": yearly.loss_1_in_100_usd,
        "Price": yearly.purchase_usd,
        "Upkeep a year": yearly.upkeep_usd,
        "Gain a year in hazards": yearly.hazard_gain_usd,
        "Gain a year on ordinary days": yearly.everyday_gain_usd,
        "Present value in hazards": yearly.present_hazard_gain_usd,
        "Present value on ordinary days": yearly.present_everyday_usd,
        "Present price and upkeep": yearly.present_cost_usd,
        "Net present value": plan.npv_usd,
    }


def _days(found: Findings) -> Sheet:
    """Give each day's mean backlog by plan, or for hazards each event's days and cost."""
    if found.hazards:
        header = ["Hazard", "Days", "Days to recover", "Times a year", f"Cost of one, {currency()}"]
        rows = [
            [
                *(
                    own.hazard,
                    own.length_h / H_PER_DAY,
                    own.recovery_h and own.recovery_h / H_PER_DAY,
                ),
                *(own.per_year, own.extra_usd.mean),
            ]
            for own in found.hazards.events
        ]
        return Sheet("Days", header, rows)
    days = defaultdict[int, list[int]](list)
    for place, hour in enumerate(found.backlog_hours):
        days[max(0, int((hour - 1e-6) // H_PER_DAY)) + 1].append(place)
    lines = {name: own for name, own in found.backlog_boxes.items() if own}
    means = [
        [day, *(round(fmean(own[place] for place in places), 1) for own in lines.values())]
        for day, places in days.items()
    ]
    return Sheet("Days", ["Day", *(f"Backlog in containers: {name}" for name in lines)], means)
