"""assessment.json: what was tested, each criterion's verdict, and the score."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from agents.traffic.disruptions import DetectorFaultEntry
from broker.federation import Status
from broker.remote.rules import Ntcip
from broker.wire import Kpi
from quayline.experiments.assess import gauges
from quayline.experiments.assess.gauges import BENCH_KPIS, Course, Measured
from quayline.experiments.assess.plan import RULES, Criterion, LoadedCase, faults_end_h, faults_h
from quayline.results.kpis import kpi_named
from quayline.results.summary import declared_in, other_traffic

FORMAT = 1
ASSESSMENT_FILE = "assessment.json"
CRASHES = "failed_runs"
_CALM = "with no fault"
_ROUNDING = 1e-9


class Evidence(Struct, frozen=True):
    """The run and the moment in which a criterion failed worst.

    Attributes:
        seed: The run's seed.
        run: The run's folder, from the assessment's.
        at_h: The moment, in hours from the start of the run.
        value: The KPI in that run.
        title: What `course` shows.
        course: Values of that run, each with its hour.
        other: The run that it is held against: the baseline's, or its own with no fault.
        other_course: The same values of that run.
    """

    seed: int
    run: str
    at_h: float
    value: float
    title: str
    course: Course
    other: str
    other_course: Course


class Verdict(Struct, frozen=True, kw_only=True):
    """One limit of one case, as judged.

    Attributes:
        kpi: The KPI's record.
        rule: The kind of limit, such as "at_most".
        given: The plan's number for it.
        over: Whether it had to hold on "each" seed, or in their "mean".
        passed: Whether it held, or does not apply.
        limit: The limit in the KPI's unit, or None if it was not judged.
        found: The value that was held to it: the worst seed's, or the mean.
        margin: By how much it held. It is negative if it did not.
        remark: Why it was not judged, or the cause of a crash.
        evidence: Where to look, if it failed.
    """

    kpi: Kpi
    rule: str
    given: float
    over: str
    passed: bool
    limit: float | None = None
    found: float | None = None
    margin: float | None = None
    remark: str = ""
    evidence: Evidence | None = None


class CaseRun(Struct, frozen=True):
    """One run of the strategy under test.

    Attributes:
        seed: Its seed.
        folder: Its folder, from the assessment's.
        trace_hash: The SHA-256 of its messages.
        made: When it ended, in UTC.
    """

    seed: int
    folder: str
    trace_hash: str
    made: str


class CaseResult(Struct, frozen=True, kw_only=True):
    """How the strategy did on one case.

    Attributes:
        passed: Whether every criterion held.
        kpis: The means over the seeds. Runs that crashed count only in `failed_runs`.
        baseline_kpis: The same of the baseline.
        reference_kpis: The same of the reference strategy, if the plan has one.
        criteria: The verdicts.
        scenario: The scenario, as the plan names it.
        scenario_hash: A hash of the scenario as it ran, with its files and the strategy's.
        start_h: The time of day at its start.
        faults: Its disruptions and the faults of its link, in words.
        faults_h: When those begin and end, in hours from the start.
        runs: The runs.
        other_traffic: How a script changed the traffic, if it did. Nothing can then be held
            against the baseline.
    """

    passed: bool
    kpis: dict[str, float]
    baseline_kpis: dict[str, float]
    reference_kpis: dict[str, float]
    criteria: list[Verdict]
    scenario: str
    scenario_hash: str
    start_h: float
    faults: list[str]
    faults_h: list[tuple[float, float]]
    runs: list[CaseRun]
    other_traffic: str = ""


class Assessment(Struct, frozen=True, kw_only=True):
    """The record of an assessment, as assessment.json holds it.

    Attributes:
        format: The version of the file's format.
        status: "complete" once every run was made, whatever the verdict.
        passed: Whether it is complete, and every criterion of every case held.
        score: 0 for the baseline and 100 for the reference strategy, or with none the gain in per
            cent. It is None if a run failed, or if the reference gains nothing.
        cases: The result of each case that was finished, by name.
        title: The plan's title.
        description: The plan's description.
        role: The role that was tested.
        strategy: The strategy's name.
        baseline: The baseline's name.
        reference: The reference strategy's name, or None.
        score_kpi: The KPI that is scored.
        tested: What was tested and with what, as names, versions and hashes by their labels.
        departures: How this assessment differs from the plan as it is written.
        failures: Why it is not complete.
        cautions: What a reader should know before signing.
    """

    format: int = FORMAT
    status: Status
    passed: bool
    score: float | None
    cases: dict[str, CaseResult]
    title: str
    description: str
    role: str
    strategy: str
    baseline: str
    reference: str | None
    score_kpi: Kpi
    tested: dict[str, str]
    departures: list[str]
    failures: list[str]
    cautions: list[str] = []


class SeedRuns(NamedTuple):
    """The runs of one case on one seed. `folder` is the tested one's."""

    seed: int
    folder: str
    tested: Measured
    baseline: Measured
    reference: Measured | None


def with_recovery(own: Measured, calm: Measured | None, loaded: LoadedCase, role: str) -> Measured:
    """Add the time to recover to a run's KPIs, from its twin with no fault."""
    s, title = loaded.tested.resolved.scenario, gauges.TROUBLE.get(role, gauges.AT_ANCHOR)
    ended_h = faults_end_h(s, role)
    if not (calm and ended_h) or own.crash or calm.crash or title not in own.courses:
        return own
    minutes = gauges.recovery_min(own.courses[title], calm.courses[title], ended_h, s.duration_h)
    courses = own.courses | {_CALM: calm.courses[title]}
    return replace(own, kpis=own.kpis | {"recovery_min": minutes}, courses=courses)


def _means(runs: Sequence[Measured | None]) -> dict[str, float]:
    kpis = [run.kpis for run in runs if run]
    names = dict.fromkeys(name for own in kpis for name in own)
    return {name: round(fmean(own[name] for own in kpis if name in own), 6) for name in names}


def judged(loaded: LoadedCase, runs: list[SeedRuns], role: str, scenario_hash: str) -> CaseResult:
    """Judge a case. A crash or a fallback fails it, unless a criterion allows for that."""
    criteria, s = list(loaded.criteria), loaded.tested.resolved.scenario
    for kpi in (CRASHES, "fallbacks"):
        if any(own.tested.kpis.get(kpi) for own in runs) and all(c.kpi != kpi for c in criteria):
            criteria.append(Criterion(kpi, at_most=0))
    verdicts = [
        _verdict(own, rule, loaded, runs, role)
        for own in criteria
        for rule in RULES
        if getattr(own, rule) is not None
    ]
    return CaseResult(
        passed=all(own.passed for own in verdicts),
        kpis=_means([own.tested for own in runs]),
        baseline_kpis=_means([own.baseline for own in runs]),
        reference_kpis=_means([own.reference for own in runs]),
        criteria=verdicts,
        scenario=loaded.case.scenario,
        scenario_hash=scenario_hash,
        start_h=s.start_h,
        faults=list(_faults(loaded, role)),
        faults_h=faults_h(s, role),
        runs=[
            CaseRun(seed, folder, run.summary.trace_hash if run.summary else "", run.made)
            for seed, folder, run, *_ in runs
        ],
        other_traffic=_other_traffic(runs),
    )


def _other_traffic(runs: list[SeedRuns]) -> str:
    for seed, _, own, base, _ in runs:
        if own.crash or not (own.summary and base.summary):
            continue
        if how := other_traffic(own.summary, base.summary):
            return f"the script's traffic is not the baseline's: on seed {seed}, {how}"
    return ""


def _faults(loaded: LoadedCase, role: str) -> Iterator[str]:
    s = loaded.tested.resolved.scenario
    link = s.links[role]
    for own in (own for own in s.disruptions if own.from_h < s.duration_h):
        how = f" ({own.fault})" if isinstance(own, DetectorFaultEntry) else ""
        yield f"{own.in_words()}{how}, from {own.from_h:g} to {own.to_h:g} h"
    if link.delay_s or link.jitter_s:
        most = f" to {link.delay_s + link.jitter_s:g}" if link.jitter_s else ""
        yield f"Decisions act {link.delay_s:g}{most} s late"
    if link.loss:
        yield f"{100 * link.loss:g}% of the requests are lost"
    for cut in link.cuts:
        yield f"The link is cut from {cut.from_h:g} to {cut.to_h:g} h"


def _does_not_apply(kpi: str, loaded: LoadedCase) -> str:
    resolved = loaded.tested.resolved
    if kpi == "recovery_min" and not loaded.tested.calm:
        return "The case has no fault that ends."
    if kpi in ("rate_movement_vph", "limit_movement_kph") and resolved.script:
        return "A script gives no rates or limits to measure."
    if kpi in gauges.DECISION_TIMES and isinstance(resolved.outside_rules.get("freeway"), Ntcip):
        return "A central system is not asked, so it has no time to answer."
    if kpi in ("teleports", "collisions") and not resolved.scenario.uses_sumo:
        return "The case does not run SUMO."
    return ""


def _verdict(
    criterion: Criterion, rule: str, loaded: LoadedCase, runs: list[SeedRuns], role: str
) -> Verdict:
    name, given, is_relative = criterion.kpi, getattr(criterion, rule), rule.endswith("baseline")
    declared = declared_in(own.tested.summary for own in runs if own.tested.summary)
    record = kpi_named(name, [*BENCH_KPIS.values(), *declared])
    kpi = Kpi(record.name, record.label, record.unit, record.direction, record.meaning)
    over = criterion.over or ("mean" if is_relative else "each")
    verdict = Verdict(kpi=kpi, rule=rule, given=given, over=over, passed=False)
    if reason := _does_not_apply(name, loaded):
        return replace(verdict, passed=True, remark=reason)
    if is_relative and (how := _other_traffic(runs)):
        return replace(verdict, remark=f"It could not be measured, since {how}.")
    usable = [own for own in runs if name == CRASHES or not own.tested.crash]
    lacking = [own for run in usable for own in (run.tested, run.baseline)[: 1 + is_relative]]
    if not usable or any(name not in own.kpis for own in lacking):
        why = "the runs do not give this KPI" if usable else "every run failed"
        return replace(verdict, remark=f"It could not be measured, since {why}.")
    sign = 1 if rule.startswith("at_most") else -1
    values = [own.tested.kpis[name] for own in usable]
    limits = [given * own.baseline.kpis[name] if is_relative else given for own in usable]
    worst = min(range(len(usable)), key=lambda n: sign * (limits[n] - values[n]))
    found, limit = (
        (values[worst], limits[worst]) if over == "each" else (fmean(values), fmean(limits))
    )
    margin = sign * (limit - found)
    passed = margin >= -_ROUNDING * max(1, abs(limit))
    return replace(
        verdict,
        passed=passed,
        limit=limit,
        found=found,
        margin=max(0.0, margin) if passed else margin,
        remark=usable[worst].tested.crash,
        evidence=None if passed else _evidence(name, usable[worst], role),
    )


def _evidence(kpi: str, runs: SeedRuns, role: str) -> Evidence:
    """Find the KPI's own worst moment, or else the one at which the other run is most ahead."""
    courses, title = runs.tested.courses, gauges.SHOWN_BY.get(kpi, "")
    title = title if title in courses else gauges.TROUBLE.get(role, gauges.AT_ANCHOR)
    course, other = courses.get(title, []), runs.baseline.courses.get(title, [])
    is_recovery = kpi == "recovery_min"
    other = courses[_CALM] if is_recovery else other
    if (at_h := runs.tested.moments_h.get(kpi)) is None and course:
        behind = gauges.excess(course, other) if other else course
        at_h = gauges.peak_h(behind if max(value for _, value in behind) > 0 else course)
    return Evidence(
        seed=runs.seed,
        run=runs.folder,
        at_h=round(at_h or 0, 5),
        value=runs.tested.kpis[kpi],
        title=title,
        course=course,
        other=_CALM if is_recovery else "the baseline",
        other_course=other,
    )


def cautions_on(cases: dict[str, CaseResult], runs: Sequence[Measured], role: str) -> list[str]:
    found = [
        f'In "{name}", {own.other_traffic}.' for name, own in cases.items() if own.other_traffic
    ]
    lives = [own.summary.live for own in runs if own.summary and own.summary.live]
    outcomes = {
        kind
        for own in lives
        if role in own.controllers
        for kind, count in own.controllers[role].outcomes.items()
        if count
    }
    if outcomes == {"lost"}:
        found.append("The link lost every request, so the strategy was never asked.")
    return found


def gain(kpis: dict[str, float], case: CaseResult, kpi: Kpi) -> float | None:
    """Return the share by which these KPIs better the case's baseline, if both are known."""
    if case.other_traffic:
        return None
    if kpis.get(CRASHES, 1) or kpi.name not in kpis or kpi.name not in case.baseline_kpis:
        return None
    own, base = kpis[kpi.name], case.baseline_kpis[kpi.name]
    share = (base - own) / (abs(base) or abs(own) or 1)
    return -share if kpi.direction == "higher" else share


def score_of(cases: Sequence[CaseResult], kpi: Kpi, has_reference: bool) -> float | None:
    """Return the mean gain on the baseline, as a percentage of the reference strategy's."""
    own = [gain(case.kpis, case, kpi) for case in cases]
    full = [gain(case.reference_kpis, case, kpi) if has_reference else 1 for case in cases]
    if None in own or None in full or (total := sum(filter(None, full))) <= 0:
        return None
    return round(100 * sum(filter(None, own)) / total, 1) + 0.0
