"""A study of hazards: each plan's loss in a year, its net present value, and the best set."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from agents.costs.rates import Payer
from broker.units import H_PER_YEAR
from quayline.experiments.intervals import estimate
from quayline.experiments.study import findings
from quayline.experiments.study.cases import Case, Cases, Event, Model
from quayline.experiments.study.estimates import Estimator, Totals, weighted
from quayline.experiments.study.measures import ALL, BASELINE, NONE, Plan, without_clashes
from quayline.experiments.study.runs import PlannedRun, StudyRuns
from quayline.report.document import what_it_is
from quayline.results.formatting import listed
from scenarios.plugins.strategies import short_name
from scenarios.schema import MAX_DURATION_H, Scenario, annuity

USUAL_SEEDS = 8
_MOST_SETS = 16  # that are all tried; among more, the search climbs from a good one
_USUAL_YEARS = 10  # over which measures count, if no investment has a life
_DRAWN_YEARS = 200_000
_TAIL = 3  # times a hazard's length, for which a run goes on if its own duration is too short
_log = logging.getLogger(__name__)


def events_of(source: str | Path, keys: Mapping[str, Any], s: Scenario) -> dict[Event, Cases]:
    """Return the scenario under each hazard at each of its lengths, all for the same time."""
    events = [Event(n, h) for n, own in enumerate(s.hazards) for h in own.all_lengths_h]
    spans_h = [(s.hazards[n].span_h[0], s.hazards[n].length_share * h) for n, h in events]
    if any(from_h + length_h >= s.duration_h for from_h, length_h in spans_h):
        end_h = max(max(0, from_h) + _TAIL * length_h for from_h, length_h in spans_h)
        keys = {**keys, "duration_h": min(MAX_DURATION_H, math.ceil(end_h) or 1)}
    return {event: Cases(source, keys, s.seed, event) for event in events}


@dataclass
class _AverageEvent(Estimator):
    """Judges plans on the mean of all events, each weighted by how often it comes."""

    events: Sequence[tuple[float, Estimator, Model]] = ()

    def results(self, case: Case, seeds: Sequence[int]) -> list[Totals]:
        each = [own.results(case._replace(model=model), seeds) for _, own, model in self.events]
        weights = [weight for weight, *_ in self.events]
        return [
            weighted(
                [(w, x._replace(series=np.zeros(1))) for w, x in zip(weights, own, strict=True)]
            )
            for own in zip(*each, strict=True)
        ]

    def saved(
        self, plan: Plan, seeds: Sequence[int], model: Model = "quick", is_modelled: bool = False
    ) -> list[float]:
        pairs = zip(*(self.results(Case(own), seeds) for own in (BASELINE, plan)), strict=True)
        return [round(base.usd - own.usd, 2) for base, own in pairs]

    def recovery(self, plan: Plan, seeds: Sequence[int], model: Model = "quick") -> None:
        return None


class _Year(NamedTuple):
    """What a plan gains on the baseline in a year, by seed."""

    by_hazard: np.ndarray  # a row for each hazard, after the price of what is ordered in it
    everyday: np.ndarray


@dataclass
class HazardStudy:
    """Runs plans under every event, chooses the best set, and confirms it on fresh seeds."""

    events: dict[Event, Cases]
    runs: StudyRuns
    seed_count: int
    deadline: float
    _tried: dict[Plan, float] = field(default_factory=dict)  # each one's net present value
    _best: Plan | None = None
    _is_confirmed: bool = False

    def __post_init__(self) -> None:
        self._cases = cases = next(iter(self.events.values()))
        self._s = s = cases.given.scenario
        self._seeds = list(range(s.seed, s.seed + self.seed_count))
        self._fresh = [seed + self.seed_count for seed in self._seeds]
        self._bought = {n: m.investment for n, m in cases.measures.items() if m.investment}
        lives = (own.life_years or 0 for own in self._bought.values())
        self._years = max(lives, default=_USUAL_YEARS)
        self._estimators: dict[Event, tuple[Estimator, Model]] = {
            event: (self._estimator(Estimator, own), "fixed" if own.runs_road_once else "quick")
            for event, own in self.events.items()
        }

    def _estimator(self, kind: type[Estimator], cases: Cases, **more: Any) -> Estimator:
        unused = PlannedRun(cases, Case(BASELINE), 0, 0)
        return kind(cases, self.runs, self._s.duration_h, unused, 0, (), **more)

    @property
    def _named(self) -> dict[str, Plan]:
        singles = {name: frozenset([name]) for name in self._cases.measures}
        return {NONE: BASELINE, **singles} | ({ALL: self._cases.all} if singles else {})

    def run(self) -> None:
        """Make the runs. After `OutOfTime` or `RunFailure`, the findings are those so far."""
        self._try(self._named.values())
        names = list(self._cases.measures)
        if 2 ** len(names) <= _MOST_SETS:
            sets = (frozenset(c) for size in range(len(names)) for c in combinations(names, size))
            self._try(filter(self._is_allowed, sets))
        else:
            self._climb(names)
        self._best = self._best_so_far()
        self._make([BASELINE, self._best], self._fresh)
        self._is_confirmed = True

    def _climb(self, names: list[str]) -> None:
        """Fill the budget with the measures that pay best alone, and then add or drop one."""
        plan, alone = BASELINE, {name: self._tried[frozenset([name])] for name in names}
        for name in sorted(names, key=lambda n: -alone[n] / max(1, self._outlay(frozenset([n])))):
            plan |= {name} if alone[name] > 0 and self._is_allowed(plan | {name}) else set()
        self._try([plan])
        last = None
        while (plan := self._best_so_far()) != last:
            self._try(filter(self._is_allowed, (plan ^ {name} for name in names)))
            last = plan

    def _best_so_far(self) -> Plan:
        return max(filter(self._is_allowed, self._tried), key=lambda p: (self._tried[p], -len(p)))

    def _is_allowed(self, plan: Plan) -> bool:
        budget_usd = self._s.study.budget_usd
        fits = budget_usd is None or self._outlay(plan) <= budget_usd
        return fits and without_clashes(self._cases.measures, sorted(plan)) == plan

    def _outlay(self, plan: Plan) -> float:
        """What the budget has to cover: the investments, and the other measures for one event."""
        return self._purchase(plan) + self._ordered_usd(plan)

    def _purchase(self, plan: Plan) -> float:
        return math.fsum(own.setup_usd for name, own in self._bought.items() if name in plan)

    def _upkeep(self, plan: Plan) -> float:
        return math.fsum(own.upkeep_usd for name, own in self._bought.items() if name in plan)

    def _ordered_usd(self, plan: Plan, cases: Cases | None = None) -> float:
        return (cases or self._cases).price_usd(plan - self._bought.keys(), self._s.duration_h)

    def _try(self, plans: Iterable[Plan]) -> None:
        for plan in [plan for plan in plans if plan not in self._tried]:
            self._make([plan], self._seeds)
            _log.info(f"Tried {listed(sorted(plan)) or NONE.lower()}")
            self._tried[plan] = fmean(self._npv(plan, self._seeds))

    def _make(self, plans: list[Plan], seeds: list[int]) -> None:
        alive = [own for plan in plans for _, own in self._ages(plan)]
        needed = (
            run
            for plan in (*alive, *(plan & self._bought.keys() for plan in alive))
            for estimator, model in self._estimators.values()
            for is_disrupted in (True, False)
            for run in estimator.needs(Case(frozenset(plan), is_disrupted, model), seeds)
        )
        for _ in self.runs.make(needed, self.deadline):
            pass

    def _ages(self, plan: Plan) -> list[tuple[float, Plan]]:
        """Return what is left of a plan as its investments wear out, each with its annuity."""
        lives = {n: own.life_years or 0 for n, own in self._bought.items() if n in plan}
        ends = {0, *lives.values(), *([self._years] if plan - lives.keys() or not plan else [])}
        rate = self._s.study.discount_rate
        return [
            (
                annuity(to, rate) - annuity(since, rate),
                frozenset(name for name in plan if lives.get(name, math.inf) >= to),
            )
            for since, to in pairwise(sorted(ends))
        ]

    def _per_year(self, plan: Plan, event: Event, s: Scenario | None = None) -> float:
        hazard = self.events[event].as_built(plan, s).hazards[event.hazard]
        return hazard.per_year / sum(own.hazard == event.hazard for own in self.events)

    def _totals(self, plan: Plan, event: Event, seeds: list[int]) -> list[tuple[Totals, Totals]]:
        """Return the results with the event and without it, by seed."""
        estimator, model = self._estimators[event]
        both = (estimator.results(Case(plan, way, model), seeds) for way in (True, False))
        return list(zip(*both, strict=True))

    def _extra(self, plan: Plan, event: Event, seeds: list[int]) -> np.ndarray:
        return np.array([own.usd - calm.usd for own, calm in self._totals(plan, event, seeds)])

    def _port_extra(self, plan: Plan, event: Event, seeds: list[int]) -> np.ndarray:
        def loss(totals: Totals) -> float:
            lost_usd = totals.kpis.get("lost_revenue_usd", 0)
            return totals.usd_by_payer.get(Payer.TERMINALS, 0) + lost_usd

        return np.array([loss(own) - loss(calm) for own, calm in self._totals(plan, event, seeds)])

    def _year(self, plan: Plan, seeds: list[int], s: Scenario | None = None) -> _Year:
        """Return a year's gains, at the frequencies of `s` if that is given."""
        bought = frozenset(plan & self._bought.keys())
        by_hazard = np.zeros((len(self._s.hazards), len(seeds)))
        for event, cases in self.events.items():
            usual = np.array([calm.usd for _, calm in self._totals(bought, event, seeds)])
            own = np.array([struck.usd for struck, _ in self._totals(plan, event, seeds)])
            loss = self._per_year(plan, event, s) * (own - usual + self._ordered_usd(plan, cases))
            base = self._per_year(BASELINE, event, s) * self._extra(BASELINE, event, seeds)
            by_hazard[event.hazard] += base - loss
        first = next(iter(self.events))
        calm = [[own.usd for _, own in self._totals(p, first, seeds)] for p in (BASELINE, bought)]
        return _Year(by_hazard, np.subtract(calm[0], calm[1]) * H_PER_YEAR / self._s.duration_h)

    def _present(
        self, plan: Plan, seeds: list[int], s: Scenario | None = None
    ) -> tuple[_Year, float]:
        """Return the present values of a plan's gains, and of its price and upkeep."""
        ages = [(factor, own, self._year(own, seeds, s)) for factor, own in self._ages(plan)]
        gains = _Year(
            np.sum([factor * year.by_hazard for factor, _, year in ages], axis=0),
            np.sum([factor * year.everyday for factor, _, year in ages], axis=0),
        )
        return gains, self._purchase(plan) + sum(f * self._upkeep(own) for f, own, _ in ages)

    def _npv(self, plan: Plan, seeds: list[int]) -> list[float]:
        gains, cost_usd = self._present(plan, seeds)
        return list(map(float, gains.by_hazard.sum(axis=0) + gains.everyday - cost_usd))

    def _pays_from(self, plan: Plan, seeds: list[int]) -> dict[str, float | None]:
        """Return how often each hazard must come for a plan to pay, with the others as they are."""
        gains, cost_usd = self._present(plan, seeds)
        means = gains.by_hazard.mean(axis=1)
        # What a hazard that never comes would bring is known from one that comes once a year.
        coming = tuple(replace(own, per_year=own.per_year or 1) for own in self._s.hazards)
        if_it_comes = self._present(plan, seeds, replace(self._s, hazards=coming))[0].by_hazard
        found = dict[str, float | None]()
        for hazard, own_usd, usd in zip(coming, means, if_it_comes.mean(axis=1), strict=True):
            short_usd = cost_usd - gains.everyday.mean() - (means.sum() - own_usd)
            needed = float(f"{hazard.per_year * short_usd / usd:.6g}") if usd >= 1 else None
            found[hazard.name] = 0 if short_usd < 0 else needed
        return found

    def _judge(self, plan: Plan, seeds: list[int], among: int = 1) -> findings.PlanFindings:
        rates = {event: self._per_year(plan, event) for event in self.events}
        usual = [self._per_year(BASELINE, event) for event in self.events]
        shares = [own / sum(usual) if sum(usual) else 1 / len(usual) for own in usual]
        parts = [(w, *own) for w, own in zip(shares, self._estimators.values(), strict=True)]
        average = self._estimator(_AverageEvent, self._cases, events=parts)
        extras = {event: self._extra(plan, event, seeds) for event in self.events}
        port = np.sum([rate * self._port_extra(plan, e, seeds) for e, rate in rates.items()], 0)
        by_hazard, by_payer = (
            dict.fromkeys((h.name for h in self._s.hazards), 0.0),
            dict[str, float](),
        )
        for event, rate in rates.items():
            by_hazard[self._s.hazards[event.hazard].name] += rate * float(extras[event].mean())
            for pair in self._totals(plan, event, seeds):
                for sign, totals in zip((1, -1), pair, strict=True):
                    for payer, usd in totals.usd_by_payer.items():
                        by_payer[payer] = by_payer.get(payer, 0) + sign * rate * usd / len(seeds)
        bad_years = bad_years_usd([(rate, extras[event].mean()) for event, rate in rates.items()])
        year, (gains, cost_usd) = self._year(plan, seeds), self._present(plan, seeds)
        return replace(
            average.judge(plan, seeds, among=among),
            annual_loss_usd=estimate(np.sum([r * extras[e] for e, r in rates.items()], 0).tolist()),
            npv_usd=estimate(self._npv(plan, seeds), among),
            yearly=findings.YearlyFindings(
                port_loss_usd=estimate(port.tolist()),
                loss_by_hazard_usd={name: round(usd, 2) for name, usd in by_hazard.items()},
                loss_by_payer_usd={name: round(usd, 2) for name, usd in by_payer.items()},
                loss_1_in_10_usd=bad_years[0],
                loss_1_in_100_usd=bad_years[1],
                purchase_usd=self._purchase(plan),
                upkeep_usd=self._upkeep(plan),
                hazard_gain_usd=estimate(year.by_hazard.sum(axis=0).tolist(), among),
                everyday_gain_usd=estimate(year.everyday.tolist(), among),
                present_cost_usd=round(cost_usd, 2),
                present_hazard_gain_usd=round(float(gains.by_hazard.sum(axis=0).mean()), 2),
                present_everyday_usd=round(float(gains.everyday.mean()), 2),
                pays_from_per_year=self._pays_from(plan, seeds) if plan else {},
            ),
        )

    def found(
        self, status: str, failures: list[str], capped_min: float | None = None
    ) -> findings.Findings:
        cases, s = self._cases, self._s
        named = {name: plan for name, plan in self._named.items() if plan in self._tried}
        among, best = max(1, len(set(named.values())) - 1), None
        if self._best is not None:
            best = findings.BestSet(
                measures=[name for name in cases.measures if name in self._best],
                sets_tried=len(self._tried),
                is_exhaustive=2 ** len(cases.measures) <= _MOST_SETS,
                screened_usd=round(self._tried[self._best], 2),
                margins_usd={},
                plan=self._judge(self._best, self._fresh) if self._is_confirmed else None,
                baseline=self._judge(BASELINE, self._fresh) if self._is_confirmed else None,
            )
        facts = findings.scenario_facts(cases.given)
        facts["disrupted_h"] = []
        facts["disruption"] = " ".join(
            f"{own.name}, {own.per_year:.3g} times a year: "
            f"{listed([what_it_is(d) for d in own.disruptions[:6]])}."
            for own in s.hazards
        )
        models = {model for _, model in self._estimators.values()}
        shortcuts = [own for own in cases.shortcuts if "coupled run" not in own]
        if "fixed" in models:
            shortcuts.append("leaves out the road")
        summaries = [own.summary for own in self.runs.outcomes.values() if own.summary]
        return findings.Findings(
            status=status,
            seeds=self._seeds,
            plans={name: self._judge(plan, self._seeds, among) for name, plan in named.items()},
            fixed_times={},
            coupling_usd={},
            runs={},
            failures=failures,
            best=best,
            practice={
                role: short_name(s.practice.use.get(role, "none"))
                for role in cases.given.strategies
                if role in s.active_roles
            },
            budget_usd=s.study.budget_usd,
            horizon_h=s.duration_h,
            shortcuts=shortcuts,
            notes=cases.notes,
            capped_min=capped_min,
            run_count=len(self.runs.outcomes),
            hazards=findings.HazardFindings(
                discount_rate=s.study.discount_rate,
                years=self._years,
                lives_years={name: own.life_years or 0 for name, own in self._bought.items()},
                events=[self._event(event) for event in self.events] if named else [],
            ),
            **facts,
            **findings.run_facts(summaries),
        )

    def _event(self, event: Event) -> findings.EventFindings:
        hazard = self._s.hazards[event.hazard]
        estimator, model = self._estimators[event]
        recovery = estimator.recovery(BASELINE, self._seeds, model)
        return findings.EventFindings(
            hazard=hazard.name,
            length_h=hazard.length_share * event.length_h,
            per_year=self._per_year(BASELINE, event),
            extra_usd=estimate(self._extra(BASELINE, event, self._seeds).tolist()),
            recovery_h=recovery and recovery.after_h,
        )


def bad_years_usd(events: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Return the losses that one year in 10, and one in 100, reaches.

    Each event has its frequency and its cost. They come independently, and their costs add up.
    """
    rng, years = np.random.default_rng(0), np.zeros(_DRAWN_YEARS)
    for per_year, usd in events:
        years += usd * rng.poisson(per_year, _DRAWN_YEARS)
    ten, hundred = np.quantile(years, (0.9, 0.99), method="higher")
    return round(float(ten), 2), round(float(hundred), 2)
