"""What a plan cost on a seed, put together from a study's runs, and the findings from that."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.costs.rates import CostItem, Payer
from quayline.experiments.intervals import estimate, share
from quayline.experiments.study.cases import Case, Cases, Model
from quayline.experiments.study.design import Design
from quayline.experiments.study.effects import EffectsModel
from quayline.experiments.study.findings import PlanFindings
from quayline.experiments.study.measures import BASELINE, Plan
from quayline.experiments.study.runs import PlannedRun, StudyRuns
from quayline.experiments.study.sizes import CALM_ROAD_SEEDS
from quayline.results.effect import Recovery, extra_diverted, recovery


class Totals(NamedTuple):
    """The results of one run, or of a weighted sum of runs."""

    kpis: Mapping[str, float]
    usd_by_payer: Mapping[str, float]
    usd_by_item: Mapping[str, float]
    series: NDArray[np.float64]  # the imports held and the calls diverted, at the study's hours

    @property
    def usd(self) -> float:
        return round(self.kpis["cost_usd"], 2)


def weighted(parts: Sequence[tuple[float, Totals]]) -> Totals:
    def added(tables: Iterator[tuple[float, Mapping[str, float]]]) -> dict[str, float]:
        terms = defaultdict[str, list[float]](list)
        for weight, table in tables:
            for name, value in table.items():
                terms[name].append(weight * value)
        return {name: math.fsum(own) for name, own in terms.items()}

    return Totals(
        added((weight, part.kpis) for weight, part in parts),
        added((weight, part.usd_by_payer) for weight, part in parts),
        added((weight, part.usd_by_item) for weight, part in parts),
        reduce(np.add, (weight * part.series for weight, part in parts)),
    )


Weights = dict[PlannedRun, float]  # a weighted sum of runs


def _added(*sums: tuple[float, Weights]) -> Weights:
    total = defaultdict[PlannedRun, float](float)
    for factor, weights in sums:
        for run, weight in weights.items():
            total[run] += factor * weight
    return {run: weight for run, weight in total.items() if weight}


def _spread(by_seed: Mapping[int, Weights], seeds: Sequence[int]) -> list[Weights]:
    """Give each of the `seeds` a value of something that was measured on only some of them.

    The values have the mean of the measured ones, and their mean is as uncertain as that mean.
    """
    if all(seed in by_seed for seed in seeds):
        return [by_seed[seed] for seed in seeds]
    own = {seed: by_seed[seed] for seed in seeds if seed in by_seed} or by_seed
    mean = _added(*((1 / len(own), weights) for weights in own.values()))
    pairs, all_pairs = len(own) * (len(own) - 1), len(seeds) * (len(seeds) - 1)
    factor = math.sqrt(all_pairs / pairs) if pairs else 0
    return [_added((1 - factor, mean), (factor, own[s])) if s in own else mean for s in seeds]


@dataclass
class Estimator:
    """Estimates what plans cost and save on each seed, from a study's runs of one length.

    A plan's result is read from its own runs, or on request from the model that is fitted to the
    design. What it changes with no disruption may be known on only some seeds. Where the road runs
    only for the baseline and for each measure on it, the other drivers' cost and what those
    measures change are added.

    Attributes:
        cases: The scenario.
        runs: The study's runs.
        horizon_h: Their length.
        reference: The baseline's coupled run, which gives the other drivers' cost.
        road_h: The length of the coupled runs that try the measures on the road.
        road_seeds: Their seeds.
        design: The runs that there are. With None, each plan has its own on every seed.
    """

    cases: Cases
    runs: StudyRuns
    horizon_h: float
    reference: PlannedRun
    road_h: float
    road_seeds: Sequence[int]
    design: Design | None = None
    _totals: dict[PlannedRun, Totals] = field(default_factory=dict, init=False)
    _models: dict[tuple[tuple[int, Plan], ...], EffectsModel] = field(
        default_factory=dict, init=False
    )

    def planned(self, case: Case, seed: int) -> PlannedRun:
        return PlannedRun(self.cases, case, self.horizon_h, seed)

    def _adds_road(self, case: Case) -> bool:
        return case.model == "quick" and self.cases.runs_road_once

    def _reference(self, case: Case) -> PlannedRun:
        return self.reference._replace(case=Case(BASELINE, case.is_disrupted, "coupled"))

    def road_run(self, plan: Plan, is_disrupted: bool, seed: int) -> PlannedRun:
        case = Case(plan, is_disrupted, "coupled")
        return PlannedRun(self.reference.cases, case, self.road_h, seed)

    def _road_changes(self, case: Case) -> Iterator[dict[int, Weights]]:
        """Yield what each of a case's measures on the road changes, by seed."""
        seeds = self.road_seeds if case.is_disrupted else self.road_seeds[:CALM_ROAD_SEEDS]
        for name in sorted(self.cases.on_road(case.plan)):
            yield {
                seed: {
                    self.road_run(frozenset([name]), case.is_disrupted, seed): 1,
                    self.road_run(BASELINE, case.is_disrupted, seed): -1,
                }
                for seed in seeds
            }

    def needs(self, case: Case, seeds: Sequence[int]) -> list[PlannedRun]:
        """Return the runs that give a case its own results on these seeds, the slowest first."""
        if not self._adds_road(case):
            return [self.planned(case, seed) for seed in seeds]
        in_port = case._replace(plan=self.cases.in_port(case.plan))
        of_road = (run for own in self._road_changes(case) for pair in own.values() for run in pair)
        return [self._reference(case), *of_road, *(self.planned(in_port, seed) for seed in seeds)]

    def model(self, seeds: Sequence[int]) -> EffectsModel:
        """Fit those disrupted runs on these seeds that have only measures of the arrays."""
        assert self.design
        names, blocks = self.design.factors, self.design.disrupted
        points = tuple((s, plan) for s in seeds for plan in blocks[s] if plan.issubset(names))
        if points not in self._models:
            costs = {(s, p): self._of_run(self.planned(Case(p), s)).usd for s, p in points}
            self._models[points] = EffectsModel(names, costs)
        return self._models[points]

    def _in_port(self, case: Case, seeds: Sequence[int], is_modelled: bool) -> list[Weights]:
        baseline = case._replace(plan=BASELINE)
        ran = list(seeds)
        if self.design and case.model == "quick" and not case.is_disrupted:
            ran = [seed for seed in self.design.seeds_of(case.plan, False) if seed in seeds]
        is_modelled = is_modelled and bool(self.design and self.design.factors)
        if len(ran) == len(seeds) and not is_modelled:
            return [{self.planned(case, seed): 1} for seed in seeds]
        if is_modelled:
            model = self.model(seeds)
            runs = [self.planned(Case(plan), seed) for seed, plan in model.runs]
            rows = model.weights(case.plan).tolist()
            changes = [dict(zip(runs, row, strict=True)) for row in rows]
        else:
            pairs = {s: {self.planned(case, s): 1.0, self.planned(baseline, s): -1.0} for s in ran}
            changes = _spread(pairs, seeds)
        return [
            _added((1, {self.planned(baseline, seed): 1}), (1, change))
            for seed, change in zip(seeds, changes, strict=True)
        ]

    def _weights(
        self, case: Case, seeds: Sequence[int], is_modelled: bool = False
    ) -> list[Weights]:
        if not self._adds_road(case):
            return self._in_port(case, seeds, is_modelled)
        in_port = case._replace(plan=self.cases.in_port(case.plan))
        parts = [self._in_port(in_port, seeds, is_modelled)]
        parts += [_spread(changes, seeds) for changes in self._road_changes(case)]
        return [_added(*((1, part) for part in own)) for own in zip(*parts, strict=True)]

    def results(self, case: Case, seeds: Sequence[int]) -> list[Totals]:
        """Return a case's results on each of these seeds."""
        found = [
            weighted([(weight, self._of_run(run)) for run, weight in weights.items()])
            for weights in self._weights(case, seeds)
        ]
        if not self._adds_road(case):
            return found
        road = self._of_run(self._reference(case))
        in_port = self._of_run(self.planned(case._replace(plan=BASELINE), seeds[0])).kpis
        usd = road.usd_by_payer.get(Payer.OTHER_DRIVERS, 0)
        drivers = Totals(
            {name: own for name, own in road.kpis.items() if name not in in_port}
            | {"cost_usd": usd},
            {Payer.OTHER_DRIVERS.value: usd},
            {CostItem.FREEWAY_TRAFFIC.label: usd},
            0 * road.series,
        )
        return [weighted([(1, own), (1, drivers)]) for own in found]

    def hours(self, seed: int, model: Model = "quick") -> list[float]:
        """Return the hours of the series, from the baseline's run on a seed."""
        outcome = self.runs.get(self.planned(Case(BASELINE, True, model), seed))
        return outcome.course.hours if outcome else []

    def _of_run(self, run: PlannedRun) -> Totals:
        if run not in self._totals:
            outcome = self.runs.get(run)
            assert outcome and outcome.summary
            course = outcome.course
            series = np.array([course.boxes_held, course.calls_diverted], float)
            if run.case.model == "coupled":  # what the road changes in the backlog is left out
                series = np.zeros((2, 1))
            totals = Totals(outcome.summary.kpis, course.usd_by_payer, course.usd_by_item, series)
            self._totals[run] = totals
        return self._totals[run]

    def saved(
        self, plan: Plan, seeds: Sequence[int], model: Model = "quick", is_modelled: bool = False
    ) -> list[float]:
        """Return what a plan saves in the disrupted run, by seed.

        With `is_modelled`, that comes from the fitted model, if the design needs one.
        """
        base = self._weights(Case(BASELINE, True, model), seeds)
        own = self._weights(Case(plan, True, model), seeds, is_modelled)
        changes = (_added((1, a), (-1, b)) for a, b in zip(base, own, strict=True))
        return [
            round(math.fsum(weight * self._of_run(run).usd for run, weight in change.items()), 2)
            for change in changes
        ]

    def net(
        self, plan: Plan, seeds: Sequence[int], model: Model = "quick", is_modelled: bool = False
    ) -> list[float]:
        price_usd = self.cases.price_usd(plan, self.horizon_h)
        return [usd - price_usd for usd in self.saved(plan, seeds, model, is_modelled)]

    def extra(self, plan: Plan, seeds: Sequence[int], model: Model = "quick") -> list[float]:
        own, calm = (self.results(Case(plan, way, model), seeds) for way in (True, False))
        return [a.usd - b.usd for a, b in zip(own, calm, strict=True)]

    def recovery(self, plan: Plan, seeds: Sequence[int], model: Model = "quick") -> Recovery | None:
        """Return the recovery of the mean backlog, against the baseline with no disruption."""
        if not (hours := self.hours(seeds[0], model)):
            return None
        (held, diverted), (usual, usually_diverted) = (
            np.mean([own.series for own in self.results(case, seeds)], axis=0).tolist()
            for case in (Case(plan, True, model), Case(BASELINE, False, model))
        )
        ended_h = self.cases.given.scenario.disrupted_until_h
        return recovery(hours, held, usual, ended_h, extra_diverted(diverted, usually_diverted))

    def judge(
        self, plan: Plan, seeds: Sequence[int], model: Model = "quick", among: int = 1
    ) -> PlanFindings:
        """Sum a plan up. Its gains have intervals for one `among` so many plans."""
        own, calm, base = (
            self.results(case, seeds)
            for case in (
                Case(plan, True, model),
                Case(plan, False, model),
                Case(BASELINE, True, model),
            )
        )
        extra, base_extra = self.extra(plan, seeds, model), self.extra(BASELINE, seeds, model)
        cuts = [round(a - b, 2) for a, b in zip(base_extra, extra, strict=True)]
        saved, found = self.saved(plan, seeds, model), self.recovery(plan, seeds, model)
        prices = defaultdict[str, float](float)
        for measure in (self.cases.measures[name] for name in sorted(plan)):
            prices[measure.change.payer.value] += measure.price_usd(self.horizon_h)
        pairs = list(zip(own, calm, strict=True))
        return PlanFindings(
            cost_usd=round(fmean(result.usd for result in own), 2),
            calm_cost_usd=round(fmean(result.usd for result in calm), 2),
            extra_usd=estimate(extra),
            cut_usd=estimate(cuts, among),
            cut_share=share(cuts, base_extra, among),
            everyday_usd=estimate(
                [round(a - b, 2) for a, b in zip(saved, cuts, strict=True)], among
            ),
            extra_by_payer_usd=_gaps([(a.usd_by_payer, b.usd_by_payer) for a, b in pairs]),
            extra_by_item_usd=_gaps([(a.usd_by_item, b.usd_by_item) for a, b in pairs]),
            load=fmean(result.kpis.get("port_load", 0) for result in calm),
            extra_kpis={
                kpi: estimate([a.kpis[kpi] - b.kpis[kpi] for a, b in pairs])
                for kpi in own[0].kpis
                if all(kpi in a.kpis and kpi in b.kpis for a, b in pairs)
            },
            peak_boxes=found.peak_boxes if found else None,
            recovery_h=found.after_h if found else None,
            saved_usd=estimate(saved, among),
            price_usd=round(self.cases.price_usd(plan, self.horizon_h), 2),
            net_usd=estimate(self.net(plan, seeds, model), among),
            saved_by_payer_usd=_gaps(
                [(a.usd_by_payer, b.usd_by_payer) for a, b in zip(base, own, strict=True)]
            ),
            price_by_payer_usd={payer: round(usd, 2) for payer, usd in prices.items() if usd},
            measures=[name for name in self.cases.measures if name in plan],
            seeds=list(seeds),
            changed_kpis=_gaps([(a.kpis, b.kpis) for a, b in zip(own, base, strict=True)], 4),
        )


def _gaps(
    pairs: Sequence[tuple[Mapping[str, float], Mapping[str, float]]], digits: int = 2
) -> dict[str, float]:
    """Return the mean of the first table's amounts less the second's, by name."""
    names = sorted({name for pair in pairs for table in pair for name in table})
    return {n: round(fmean(a.get(n, 0) - b.get(n, 0) for a, b in pairs), digits) for n in names}
