"""study.json: what a disruption cost under each plan, and how any release's file is read back."""

import datetime
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, TypeVar, cast

from msgspec import Struct
from msgspec.structs import asdict, replace

from broker.wire import Kpi
from quayline.execution.run_folder import check_kept_runs
from quayline.experiments.intervals import Estimate, estimate
from quayline.experiments.study.measures import NONE
from quayline.report.document import disrupted_spans, subject_of
from quayline.results.effect import read_series, recovery
from quayline.results.folders import read_json
from quayline.results.formatting import Display
from quayline.results.headline import rates_of
from quayline.results.summary import SUMMARY_FILE, Summary, declared_in, read_summary
from scenarios.resolved import ResolvedScenario, load_without_plugins

_RUN_SUFFIXES = ("", ", calm", ", fixed times", ", calm, fixed times")
_FEW_SEEDS = 4
T = TypeVar("T")
FINDINGS_FILE, FORMAT = "study.json", 1


class YearlyFindings(Struct, frozen=True):
    """What the hazards cost in a year under one plan, and what the plan is worth.

    Attributes:
        port_loss_usd: The port's own loss in a year: its terminals' extra cost, and lost revenue.
        loss_by_hazard_usd: Everyone's mean loss in a year, by hazard.
        loss_by_payer_usd: The same, by who bears it first.
        loss_1_in_10_usd: The loss that one year in 10 reaches.
        loss_1_in_100_usd: The loss that one year in 100 reaches.
        purchase_usd: The price of the plan's investments.
        upkeep_usd: Their upkeep in a year.
        hazard_gain_usd: What the plan saves in a year's hazards, less the price of the measures
            that are ordered in them.
        everyday_gain_usd: What its investments save in a year with no hazard.
        present_cost_usd: The price, with the discounted upkeep.
        present_hazard_gain_usd: The discounted gain in hazards, over the investments' lives.
        present_everyday_usd: The discounted everyday gain. The net present value is these two, less
            that cost.
        pays_from_per_year: By hazard, how often it must come for the plan to pay, with the others
            as they are. It is 0 if the plan pays without it, and None if no frequency would do.
    """

    port_loss_usd: Estimate
    loss_by_hazard_usd: dict[str, float]
    loss_by_payer_usd: dict[str, float]
    loss_1_in_10_usd: float
    loss_1_in_100_usd: float
    purchase_usd: float
    upkeep_usd: float
    hazard_gain_usd: Estimate
    everyday_gain_usd: Estimate
    present_cost_usd: float
    present_hazard_gain_usd: float
    present_everyday_usd: float
    pays_from_per_year: dict[str, float | None]


class EventFindings(Struct, frozen=True):
    """What one hazard does at one of its lengths, with no countermeasure.

    Attributes:
        hazard: The hazard's name.
        length_h: The length, in hours.
        per_year: How often it comes at that length.
        extra_usd: The extra cost of one.
        recovery_h: The hours from its end until the port has recovered, or None if the runs end
            first.
    """

    hazard: str
    length_h: float
    per_year: float
    extra_usd: Estimate
    recovery_h: float | None


class HazardFindings(Struct, frozen=True):
    """The terms of a study of hazards.

    Attributes:
        discount_rate: The rate for a year.
        years: The time over which a measure with no life of its own counts.
        lives_years: Each investment's life, by name.
        events: Each hazard at each of its lengths.
    """

    discount_rate: float
    years: float
    lives_years: dict[str, float]
    events: list[EventFindings]


class PlanFindings(Struct, frozen=True):
    """What the disruption cost under one plan of countermeasures. Money is in dollars.

    "Extra" is a run's value less that of the same plan and seed with no disruption. The baseline is
    today's practice, with no countermeasure. Costs leave out the measures' price.

    Attributes:
        cost_usd: The mean cost with the disruption.
        calm_cost_usd: The mean cost without it.
        extra_usd: The extra cost of the disruption.
        cut_usd: How much lower that extra cost is than the baseline's.
        cut_share: That cut as a share of the baseline's extra cost, or None if that cost is not
            positive.
        everyday_usd: What the plan saves with no disruption.
        extra_by_payer_usd: The mean extra cost, by who pays it.
        extra_kpis: The extra amount of each KPI, by name.
        peak_boxes: The peak of the backlog of import containers, against the baseline with no
            disruption, or None with no port.
        recovery_h: The hours from the disruption's end until the port has recovered, or None if
            the run ends first.
        saved_usd: What the plan saves in the disrupted run against the baseline. It is the cut plus
            the everyday saving.
        price_usd: The price of its measures.
        net_usd: What it saves, less that price.
        saved_by_payer_usd: The mean saving, by who gains it.
        price_by_payer_usd: The price, by who pays it.
        measures: The names of its measures.
        seeds: The seeds that these findings rest on.
        margin_usd: For one measure, how much less all together save without it. None if another
            measure keeps it out of that plan.
        net_margin_usd: That margin, less the measure's price.
        extra_by_item_usd: The mean extra cost, by item of the bill.
        load: The usual calls' share of the port's tightest capacity, with no disruption.
        changed_kpis: The mean change of each KPI in the disrupted run, against the baseline.
        annual_loss_usd: With hazards, the sum of each one's extra cost times its frequency. The
            fields above are then those of a mean event.
        npv_usd: With hazards, the plan's net present value against the baseline.
        yearly: With hazards, the parts of those two.
    """

    cost_usd: float
    calm_cost_usd: float
    extra_usd: Estimate
    cut_usd: Estimate
    cut_share: Estimate | None
    everyday_usd: Estimate
    extra_by_payer_usd: dict[str, float]
    extra_kpis: dict[str, Estimate]
    peak_boxes: float | None
    recovery_h: float | None
    saved_usd: Estimate | None = None
    price_usd: float = 0
    net_usd: Estimate | None = None
    saved_by_payer_usd: dict[str, float] = {}
    price_by_payer_usd: dict[str, float] = {}
    measures: list[str] = []
    seeds: list[int] = []
    margin_usd: Estimate | None = None
    net_margin_usd: Estimate | None = None
    extra_by_item_usd: dict[str, float] = {}
    load: float = 0
    changed_kpis: dict[str, float] = {}
    annual_loss_usd: Estimate | None = None
    npv_usd: Estimate | None = None
    yearly: YearlyFindings | None = None


class MeasureTerms(Struct, frozen=True):
    """When a study takes a countermeasure, and at what price.

    Attributes:
        from_h: When it begins to act, in hours from the start of the run.
        to_h: When it ends, or the run does.
        after_h: Its lead time in hours, from the disruption's start.
        price_usd: Its set-up and its days, in dollars.
        payer: Who pays that.
    """

    from_h: float
    to_h: float
    after_h: float
    price_usd: float
    payer: str


class RangeFindings(Struct, frozen=True):
    """What one assumed number does to the answer, at the two ends of its range.

    Attributes:
        key: The scenario key.
        values: The two ends.
        extra_usd: The baseline's extra cost at each end, in dollars.
        net_usd: The best set's net benefit at each end, in dollars.
        seeds: The seeds on which the shifts from the central value were measured.
    """

    key: str
    values: tuple[float, float]
    extra_usd: tuple[float, float]
    net_usd: tuple[float, float]
    seeds: list[int]


class FullCheck(Struct, frozen=True):
    """The best set on one seed, in the scenario as it is written, beside the study's quick runs.

    Attributes:
        seed: That seed.
        saved_usd: What the set saves against the baseline at full resolution, in dollars, within
            the scenario's own duration.
        quick_saved_usd: What it saves in quick runs of the same seed and duration.
        duration_h: That duration, in hours.
        sumo_h: The hours for which SUMO ran the road.
    """

    seed: int
    saved_usd: float
    quick_saved_usd: float
    duration_h: float
    sumo_h: float


class BestSet(Struct, frozen=True, kw_only=True):
    """The set of measures with the best net benefit.

    Attributes:
        measures: Their names. It is empty if no set pays.
        sets_tried: The number of different sets that the design ran.
        is_exhaustive: Whether those were all the sets. If not, a fitted model judged the others.
        screened_usd: The set's net benefit on the seeds that picked it, which flatters it.
        margins_usd: On those seeds, the net benefit that the set loses without each measure.
        plan: Its findings on fresh seeds, or None if the study stopped before those.
        baseline: The baseline's findings on the same fresh seeds.
        port_only_error_usd: How much higher the baseline's "extra" cost and the set's "net" benefit
            come out with no road and the trucks' usual times, on some of those seeds.
        ranges: What each assumed number's range does to the answer.
        full: The check at full resolution, if the study took shortcuts.
        backlog_boxes: The mean backlog over time on the fresh seeds, with the set and without.
        adds_usd: On fresh seeds, the net benefit that each measure adds to the rest of the set.
        adds_seeds: The seeds on which the set ran without each of its measures in the port.
    """

    measures: list[str]
    sets_tried: int
    is_exhaustive: bool
    screened_usd: float
    margins_usd: dict[str, Estimate]
    plan: PlanFindings | None = None
    baseline: PlanFindings | None = None
    port_only_error_usd: dict[str, Estimate] = {}
    ranges: list[RangeFindings] = []
    full: FullCheck | None = None
    backlog_boxes: dict[str, list[float]] = {}
    adds_usd: dict[str, Estimate] = {}
    adds_seeds: list[int] = []


class Findings(Struct, frozen=True, kw_only=True):
    """The results of a study, as study.json holds them.

    Attributes:
        format: The version of the file's format.
        status: "complete", "failed" or "interrupted". While the study runs, it is "running".
        seeds: The seeds of the design, which choose the best set. A plan names its own.
        plans: The findings for no countermeasure, for each alone and for all together, by name.
            Their intervals are widened so that all of them hold together, 95 times in 100.
        fixed_times: The same with fixed truck travel times and no road, if `coupling` was asked
            for.
        coupling_usd: Each plan's extra cost with the road less that without it, in dollars.
        runs: Each case's run folders for the first seeds, relative to the study's.
        failures: A message for each run that failed.
        best: The best set, or None if the study stopped before it had tried any.
        measures: The terms of each countermeasure, by name.
        practice: The baseline's strategy in each role.
        budget_usd: The most that the best set may cost, in dollars, or None for no limit.
        horizon_h: The hours for which every run went on.
        shortcuts: In words, how the runs differ from the scenario as it is written.
        notes: What was left out.
        alternatives: By measure, how much more it saves than each earlier one that it excludes.
        run_count: The number of runs that the findings rest on.
        title: The scenario's title.
        description: The scenario's description.
        caveats: The warnings that the report opens with.
        disruption: What the disruptions were, in words.
        display: The scenario's currency, and its names for payers.
        aliases: A plan that is one role's strategy is listed under its name in words, and again
            under "ROLE=STRATEGY". This gives the name in words for each such second name.
        start_date: The date on which the run's clock begins, if the scenario has one.
        start_h: The hour of that clock at which the runs begin.
        disrupted_h: The start and the end of each disruption, on that clock.
        backlog_hours: The hours of that clock at which `backlog_boxes` are given.
        backlog_boxes: The mean backlog of import containers over time, by plan.
        road_measures: The names of the measures whose effect comes from separate coupled runs.
        health: The counts of `Summary.health`, over all runs.
        declared_kpis: The descriptions of the KPIs of the user's own agents.
        rates: The main rates behind the costs, by their keys in the scenario's [costs].
        capped_min: The time limit, if it stopped the study before all its runs were made.
        hazards: The terms and the events of a study of hazards, or None for one of a disruption.
    """

    format: int = FORMAT
    status: str
    seeds: list[int]
    plans: dict[str, PlanFindings]
    fixed_times: dict[str, PlanFindings]
    coupling_usd: dict[str, Estimate]
    runs: dict[str, list[str]]
    failures: list[str]
    best: BestSet | None = None
    measures: dict[str, MeasureTerms] = {}
    practice: dict[str, str] = {}
    budget_usd: float | None = None
    horizon_h: float = 0
    shortcuts: list[str] = []
    notes: list[str] = []
    alternatives: dict[str, dict[str, Estimate]] = {}
    run_count: int = 0
    title: str = ""
    description: str = ""
    caveats: list[str] = []
    aliases: dict[str, str] = {}
    start_date: datetime.date | None = None
    start_h: float = 0
    disrupted_h: list[tuple[float, float]] = []
    backlog_hours: list[float] = []
    backlog_boxes: dict[str, list[float]] = {}
    road_measures: list[str] = []
    health: dict[str, int] = {}
    declared_kpis: list[Kpi] = []
    rates: dict[str, float] = {}
    capped_min: float | None = None
    disruption: str = ""
    display: Display = Display()
    hazards: HazardFindings | None = None

    @property
    def baseline(self) -> PlanFindings:
        """The baseline that the report shows, which is on the fresh seeds once there are any."""
        return (self.best and self.best.baseline) or self.plans[NONE]


def with_aliases(found: Findings) -> Findings:
    """List each plan that has an alias under that name too, after all others."""

    def both(table: dict[str, T]) -> dict[str, T]:
        return table | {
            alias + suffix: table[name + suffix]
            for alias, name in found.aliases.items()
            for suffix in _RUN_SUFFIXES
            if name + suffix in table
        }

    return replace(
        found,
        plans=both(found.plans),
        fixed_times=both(found.fixed_times),
        coupling_usd=both(found.coupling_usd),
        runs=both(found.runs),
    )


def read_findings(folder: Path) -> Findings:
    """Read study.json, with each plan under one name.

    What an earlier release did not store is taken from the runs that it kept.
    """
    found = read_json(folder / FINDINGS_FILE, Findings, FORMAT)
    plans, fixed_times = (
        {name: plan for name, plan in table.items() if name not in found.aliases}
        for table in (found.plans, found.fixed_times)
    )
    found = replace(found, plans=plans, fixed_times=fixed_times)
    return found if found.title else _completed_from_runs(found, folder)


def scenario_facts(resolved: ResolvedScenario) -> dict[str, Any]:
    """Return the fields of `Findings` that only describe the scenario."""
    s = resolved.scenario
    clock = {"start_date": s.start_date, "start_h": s.clock_h(0), "disrupted_h": disrupted_spans(s)}
    return subject_of(resolved) | clock | {"rates": rates_of(s.costs)}


def run_facts(summaries: Sequence[Summary]) -> dict[str, Any]:
    """Return the fields of `Findings` that come from all runs alike."""
    health = Counter[str]()
    for summary in summaries:
        health.update(summary.health)
    return {"health": dict(sorted(health.items())), "declared_kpis": declared_in(summaries)}


def _completed_from_runs(found: Findings, folder: Path) -> Findings:
    kept = {name: [folder / run for run in runs] for name, runs in found.runs.items() if runs}
    check_kept_runs(folder / FINDINGS_FILE, (run for runs in kept.values() for run in runs))
    homes = [run.parent for run in kept.get(NONE, [])] + sorted(folder.glob("variants/[!.]*/"))
    resolved = load_without_plugins(homes[0] if homes else folder / "variants")
    summaries = {run: read_summary(run / SUMMARY_FILE) for runs in kept.values() for run in runs}
    found = replace(
        found,
        horizon_h=found.horizon_h or resolved.scenario.duration_h,
        run_count=found.run_count or len(summaries),
        **scenario_facts(resolved),
        **run_facts(list(summaries.values())),
    )
    plans = dict(found.plans)
    for name, plan in found.plans.items():
        if plan.saved_usd is None:  # measures had no prices then
            costs = ([summaries[run].kpis["cost_usd"] for run in kept[own]] for own in (NONE, name))
            saved = estimate([a - b for a, b in zip(*costs, strict=True)], len(plans) - 1)
            plans[name] = replace(plan, saved_usd=saved, net_usd=saved)
    if not (plans and plans[NONE].peak_boxes and f"{NONE}, calm" in kept):
        return replace(found, plans=plans)

    def mean_held(name: str) -> list[float]:
        courses = map(read_series, kept[name])
        return [fmean(own) for own in zip(*(c.boxes_held for c in courses), strict=True)]

    hours, usual = read_series(kept[NONE][0]).hours, mean_held(f"{NONE}, calm")
    backlogs = {
        name: recovery(hours, mean_held(name), usual, resolved.scenario.disrupted_until_h).backlog
        for name in plans
        if name in kept
    }
    return replace(found, plans=plans, backlog_hours=hours, backlog_boxes=backlogs)


def without_useless_intervals(found: Findings) -> Findings:
    """Return the findings as the report shows them, without the intervals that say nothing.

    Those include zero, and reach further to each side than the disruption's whole cost and the
    plan's price together. A KPI has no such scale, so its interval goes if it has very few seeds.
    """
    cost_usd = abs(found.baseline.extra_usd.mean) if found.plans else 0

    def shown(own: T, most_usd: float) -> T:
        if isinstance(own, dict):
            return cast(T, {name: shown(value, most_usd) for name, value in own.items()})
        if isinstance(own, Estimate) and own.ci95 and not own.sign:
            return cast(T, Estimate(own.mean, None)) if own.ci95[1] - own.mean > most_usd else own
        return own

    def of_plan(plan: PlanFindings) -> PlanFindings:
        fields = {k: shown(own, cost_usd + plan.price_usd) for k, own in asdict(plan).items()}
        fields["extra_kpis"] = shown(
            plan.extra_kpis, 0 if len(plan.seeds) < _FEW_SEEDS else math.inf
        )
        fields["cut_share"] = shown(plan.cut_share, 1)
        if plan.cut_share and not fields["cut_usd"].ci95:
            fields["cut_share"] = Estimate(plan.cut_share.mean, None)
        return PlanFindings(**fields)

    if best := found.best:
        best = replace(
            best,
            plan=best.plan and of_plan(best.plan),
            baseline=best.baseline and of_plan(best.baseline),
            port_only_error_usd=shown(best.port_only_error_usd, cost_usd),
            adds_usd=shown(best.adds_usd, cost_usd),
        )
    return replace(
        found,
        plans={name: of_plan(plan) for name, plan in found.plans.items()},
        fixed_times={name: of_plan(plan) for name, plan in found.fixed_times.items()},
        alternatives=shown(found.alternatives, cost_usd),
        best=best,
    )
