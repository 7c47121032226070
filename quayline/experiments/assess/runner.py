"""Runs a plan's cases against a strategy, its baseline and its reference, and writes the record."""

import contextlib
import hashlib
import inspect
import logging
import platform
import shutil
import tempfile
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from broker.errors import InputError, QuaylineError, suggest
from broker.federation import Status
from broker.options import option, option_with
from broker.remote.wire import Case
from broker.wire import Kpi
from quayline._version import __version__
from quayline.execution.class_export import Strategy, named
from quayline.execution.jobs import OUTCOME_FILE, Job, procedure_name
from quayline.execution.launch import PreparedRun
from quayline.execution.store import (
    RunStore,
    check_seeds,
    clear_for,
    pack_in_place,
    seed_job,
    workers_for,
)
from quayline.execution.users_modules import have_changed
from quayline.experiments.assess import findings
from quayline.experiments.assess.findings import ASSESSMENT_FILE, Assessment, CaseResult, SeedRuns
from quayline.experiments.assess.gauges import BENCH_KPIS, Measured, measured
from quayline.experiments.assess.plan import LoadedCase, PlanFile, Variant, load_cases, read_plan
from quayline.live import Live
from quayline.live.outside import Outside
from quayline.live.pacer import check_pace
from quayline.results.folders import claim_folder, lock_folder, next_earlier_folder, write_json
from quayline.results.formatting import counted, listed
from quayline.results.kpis import headline_kpi, kpi_named
from quayline.results.result import REPORT_FILE, FolderResult, completed
from scenarios.measures import keys_of
from scenarios.plugins.strategies import short_name, strategy_class
from scenarios.resolved import ResolvedScenario
from scenarios.roles import MODEL_VERSIONS, OUTSIDE
from scenarios.schema import Measure

JUNIT_FILE, _PLAN_FILE, _STORE = "junit.xml", "plan.toml", "cases"
_COMEBACK_S = 10  # for an outside controller that has gone, before the remaining runs fail
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class AssessResult(FolderResult):
    """A strategy's verdict on a test plan, as `assess` returns it.

    Attributes:
        assessment: The contents of assessment.json.
    """

    assessment: Assessment

    @property
    def status(self) -> str:
        return self.assessment.status

    @property
    def passed(self) -> bool:
        """Whether every criterion of every case held."""
        return self.assessment.passed

    @property
    def score(self) -> float | None:
        """0 for the plan's baseline and 100 for its reference strategy. None if a run failed."""
        return self.assessment.score

    @property
    def cases(self) -> dict[str, CaseResult]:
        """Each case's KPIs and verdicts, by name."""
        return self.assessment.cases


class AssessFailed(QuaylineError):
    """A run of the baseline or of the reference strategy failed, so there is no verdict.

    Args:
        result: The cases that could be judged. It is kept as `result`.
    """

    def __init__(self, result: AssessResult) -> None:
        super().__init__(" ".join(result.assessment.failures))
        self.result = result


def assess(
    plan: str | Path,
    *,
    use: Mapping[str, Strategy],
    seeds: int | None = None,
    out: str | Path | None = None,
    quick: bool = False,
    cases: Collection[str] = (),
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    pace: float | None = None,
    listen: str | None = None,
    keys: str | Path | None = None,
) -> AssessResult:
    """Run a test plan against one strategy, and write the record of its verdict and score.

    A strategy that fails a criterion, or crashes, raises nothing: see the result's `passed`.

    Args:
        plan: A plan's TOML file, or a role's name for its bundled plan.
        use: The strategy for the plan's role, as in `{"freeway": "alinea"}`. It may be a class, a
            script, "fmu", "remote" or "ntcip".
        seeds: The number of seeds for each case. By default it is the plan's.
        out: A new or empty folder, or that of an earlier assessment, whose runs are used again
            wherever nothing that bears on them has changed. By default one is made under runs/.
        quick: Whether to run only the plan's quick cases, on one seed.
        cases: The names of the only cases to run.
        set: Scenario keys to change in every case. The role's parameters go only to this strategy.
        jobs: The number of runs at a time. By default there is one for each core. An outside
            controller has one run at a time.
        pace: How many times faster than real time an outside controller's runs go.
        listen: The address at which to wait for an outside controller, as for `run`.
        keys: The folder that `quayline keys` made. It is needed to listen beyond loopback.

    Returns:
        The verdict and the score, with their folder and report.

    Raises:
        InputError: The plan or an argument is invalid. Nothing has started.
        AssessFailed: A run of the baseline or of the reference strategy failed.
        KeyboardInterrupt: Ctrl-C was pressed. The cases so far have been written.
    """
    file, live, overrides = read_plan(plan), Live(pace, listen, keys), set or {}
    role, strategy = file.plan.role, _strategy_of(file, named(use))
    names = _chosen(file, [cases] if isinstance(cases, str) else cases, quick)
    check_seeds(seeds := (1 if quick else file.plan.seeds) if seeds is None else seeds)
    check_pace(pace)
    loaded = load_cases(file, strategy, overrides, names=names, seeds=seeds)
    first = loaded[0].tested.resolved
    if live != Live() and not first.remote_roles:
        given = listed([option(name) for name in ("pace", "listen", "keys")])
        raise InputError(f"{given} are for remote and ntcip. Leave them out.")
    if jobs is None and any(own.tested.resolved.scenario.sumocfg for own in loaded):
        jobs = 1  # scripts write into their project's folder, and read back what they wrote
    workers, hashes = workers_for(jobs, None), _hashes(first, role)
    with contextlib.ExitStack() as stack:
        outside = (
            Outside([own.tested.resolved for own in loaded], live) if first.remote_roles else None
        )
        bench = _Bench(role, hashes, outside)
        stack.callback(bench.dismiss, "failed")
        folder = _claim(out, f"{file.path.stem}-assess")
        stack.enter_context(lock_folder(folder))
        store = stack.enter_context(RunStore(folder / _STORE, workers, Measured))
        bench.plan(store, loaded)
        status = bench.run(folder, live)
        found = bench.judge(status, file, _departures(file, names, seeds, overrides))
        _write(folder, found, file)
    return completed(AssessResult(folder, found), AssessFailed)


def _strategy_of(file: PlanFile, use: Mapping[str, str]) -> str:
    role = file.plan.role
    if list(use) != [role]:
        fix = option_with("use", {role: "STRATEGY"})
        others = " Give other roles' strategies as keys, such as berth.strategy." * (role in use)
        raise InputError(f"{file.label} tests the role {role}, so give just {fix}.{others}")
    return use[role]


def _chosen(file: PlanFile, asked: Collection[str], is_quick: bool) -> list[str]:
    names = [case.name for case in file.plan.cases]
    for name in (name for name in asked if name not in names):
        problem = f'the plan has no case "{name}". {suggest(name, names)}'
        raise InputError(f"{option('cases', flag='--case')}: {problem}")
    if not (chosen := asked or [c.name for c in file.plan.cases if c.quick or not is_quick]):
        raise InputError(f"{file.label} has no quick case. Leave out {option('quick')}.")
    return [name for name in names if name in chosen]


def _departures(file: PlanFile, names: list[str], seeds: int, keys: Mapping[str, Any]) -> list[str]:
    plan, found = file.plan, []
    if len(names) < len(plan.cases):
        found.append(f"It has {len(names)} of the plan's {len(plan.cases)} cases.")
    if seeds != plan.seeds:
        found.append(f"It has {counted(seeds, 'seed')}, where the plan has {plan.seeds}.")
    if changed := keys_of(Measure(set=dict(keys))).scenario:
        found.append(f"It sets {listed([f'{k} = {v}' for k, v in changed.items()])}.")
    return found


def _hashes(resolved: ResolvedScenario, role: str) -> dict[str, str]:
    """Return the SHA-256 of the file that the strategy is, by the file's name."""
    name, parameters = resolved.strategies[role].in_use, resolved.choices[role].parameters
    path = parameters.get({"traci": "script", "fmu": "file"}.get(name, ""))
    if name not in OUTSIDE and not path:
        path = name.rpartition(":")[0]
        with contextlib.suppress(TypeError, OSError):
            path = path if Path(path).is_file() else inspect.getfile(strategy_class(role, name))
    if not (path and Path(path).is_file()):
        return {}
    return {Path(path).name: hashlib.sha256(Path(path).read_bytes()).hexdigest()}


def _claim(out: str | Path | None, name: str) -> Path:
    if out is not None and (folder := Path(out).expanduser()).joinpath(_STORE, ".assess").exists():
        return folder

    def begin(folder: Path) -> None:
        (folder / _STORE).mkdir()
        (folder / _STORE / ".assess").touch()

    return claim_folder(name, out, begin)


def _write(folder: Path, found: Assessment, file: PlanFile) -> None:
    """Write the record. One that was there, and may have been signed, moves to earlier/."""
    from quayline.experiments.assess import report

    plan_text = file.path.read_bytes()
    names = (ASSESSMENT_FILE, REPORT_FILE, JUNIT_FILE, _PLAN_FILE)
    if (folder / ASSESSMENT_FILE).exists():
        earlier = next_earlier_folder(folder)
        for name in (name for name in names if (folder / name).exists()):
            shutil.move(folder / name, earlier)
        _log.info(f"The record that was there is now in {earlier}")
    (folder / _PLAN_FILE).write_bytes(plan_text)
    write_json(folder / ASSESSMENT_FILE, found)
    (folder / JUNIT_FILE).write_bytes(report.junit(found, folder))
    report.report_of(folder).write(folder)


def _as_idle(run: Measured) -> Measured:
    why = "the central system set nothing in any run, so only the local plan was tested"
    return msgspec.structs.replace(run, kpis={findings.CRASHES: 1}, crash=why)


class _Bench:
    """Makes the runs of an assessment, and gathers them by case."""

    def __init__(self, role: str, hashes: dict[str, str], outside: Outside | None) -> None:
        self._role, self._hashes, self._outside = role, hashes, outside
        self._homes: dict[int, Path] = {}  # by the id of a scenario
        self._names: dict[Path, tuple[Job, str]] = {}  # by the folder of a run
        self._of_outside: list[Job] = []
        self._lost: dict[Path, str] = {}  # why each run that left no outcome did not

    def plan(self, store: RunStore[Measured], cases: Sequence[LoadedCase]) -> None:
        """Save every scenario in the store, and list its runs."""
        self._store, self._cases = store, cases
        for loaded in cases:
            for resolved, is_tested, name in self._scenarios(loaded):
                with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
                    packed = pack_in_place(resolved, Path(scratch))
                    own = _hashes(resolved, self._role).values()
                    digests = [*own, *(path.read_text() for path in packed.glob("*.sha256"))]
                    digest = hashlib.sha256(" ".join([packed.name, *digests]).encode()).hexdigest()
                    self._homes[id(resolved)] = store.put(packed, digest[:16])
                for job in (self._job(resolved, seed) for seed in loaded.seeds):
                    if job.out not in self._names and is_tested and self._outside:
                        self._of_outside.append(job)
                    self._names.setdefault(job.out, (job, name))
                    if is_tested and (old := store.outcome(job)) and have_changed(old.modules):
                        (job.out / OUTCOME_FILE).unlink()
        if kept := len(self._names) - len(store.missing(job for job, _ in self._names.values())):
            _log.info(
                f"Reusing {counted(kept, 'run')}. A change to installed packages, to data in other "
                f"folders or to the environment is not noticed: give a new {option('out')} then."
            )

    def _scenarios(self, loaded: LoadedCase) -> Iterator[tuple[ResolvedScenario, bool, str]]:
        name = loaded.case.name
        for variant, whose in ((loaded.tested, ""), (loaded.baseline, ", baseline")):
            yield variant.resolved, not whose, name + whose
            if variant.calm:
                yield variant.calm, not whose, f"{name}, with no fault{whose}"
        if loaded.reference:
            yield loaded.reference, False, f"{name}, reference"

    def _job(self, resolved: ResolvedScenario, seed: int) -> Job:
        return seed_job(
            self._homes[id(resolved)],
            seed,
            procedure=procedure_name(measured),
            arguments={"role": self._role},
            runs_inside=False,
        )

    def run(self, folder: Path, live: Live) -> Status:
        """Make the runs that are missing. An outside controller's go first, and alone."""
        try:
            if to_do := self._store.missing(self._of_outside):
                self._run_outside(to_do, folder, live)
            elif self._outside:
                _log.warning(
                    "The folder has all the outside controller's runs, so none is awaited."
                )
            self.dismiss("complete")
            local = (own for own in self._names.values() if own[0] not in self._of_outside)
            self._lost |= {job.out: why for job, why in self._store.evaluate_named(local)}
        except KeyboardInterrupt:
            self.dismiss("interrupted")
            return "interrupted"
        return "complete"

    def _run_outside(self, jobs: list[Job], folder: Path, live: Live) -> None:
        outside = self._outside
        assert outside
        outside.open(folder)
        for number, job in enumerate(jobs, 1):
            until = time.monotonic() + _COMEBACK_S
            while outside.awaited and (number == 1 or time.monotonic() < until):
                time.sleep(0.02)
            if outside.awaited:
                why = "the controller had gone, and did not come back"
                self._lost |= {own.out: why for own in jobs[number - 1 :]}
                return
            name, controller = self._names[job.out][1], listed(outside.controllers)
            _log.info(f"Run {number} of {len(jobs)} with {controller}: {name}, seed {job.seed}")
            outside.case = Case(number, name, job.seed)
            clear_for(job)
            launch = PreparedRun.fresh(
                job.scenario, job.out, job.seed, {}, {}, Live(live.pace), lent=outside
            )
            outcome = msgspec.structs.replace(measured(launch, self._role), controller=controller)
            write_json(job.out / OUTCOME_FILE, outcome)

    def dismiss(self, status: str) -> None:
        if self._outside:
            self._outside.close(status)
            self._outside = None

    def _outcome(self, resolved: ResolvedScenario | None, seed: int) -> Measured | None:
        if not resolved:
            return None
        job = self._job(resolved, seed)
        if why := self._lost.get(job.out):
            return Measured(kpis={findings.CRASHES: 1}, crash=why)
        return self._store.outcome(job)

    def _of_variant(self, variant: Variant, loaded: LoadedCase, seed: int) -> Measured | None:
        own, calm = (self._outcome(resolved, seed) for resolved in variant)
        if not own or (variant.calm and not calm):
            return None
        return findings.with_recovery(own, calm, loaded, self._role)

    def _runs_of(self, loaded: LoadedCase, failures: list[str]) -> list[SeedRuns]:
        """Return a case's runs, or none if one is missing or the case cannot be judged."""
        runs = []
        for seed in loaded.seeds:
            own, base = (
                self._of_variant(v, loaded, seed) for v in (loaded.tested, loaded.baseline)
            )
            reference = self._outcome(loaded.reference, seed)
            for whose, other in (("baseline", base), ("reference strategy", reference)):
                if other and other.crash:
                    failures.append(f"{loaded.case.name}, seed {seed}, the {whose}: {other.crash}")
                    return []
            if not (own and base and (reference or not loaded.reference)):
                return []
            folder = self._store.relative(self._job(loaded.tested.resolved, seed).out)
            runs.append(SeedRuns(seed, folder, own, base, reference))
        return runs

    def judge(self, status: Status, file: PlanFile, departures: list[str]) -> Assessment:
        plan, role, failures = file.plan, self._role, list[str]()
        results, made = {}, list[Measured]()
        by_case = [(loaded, self._runs_of(loaded, failures)) for loaded in self._cases]
        is_idle = all(own.tested.is_idle for _, runs in by_case for own in runs)
        for loaded, runs in by_case:
            if is_idle:
                runs = [own._replace(tested=_as_idle(own.tested)) for own in runs]
            if runs:
                home = self._homes[id(loaded.tested.resolved)]
                results[loaded.case.name] = findings.judged(loaded, runs, role, home.name)
                made += (own.tested for own in runs)
        status = "failed" if failures and status == "complete" else status
        kpi = (
            kpi_named(plan.score_kpi, BENCH_KPIS.values()) if plan.score_kpi else headline_kpi(role)
        )
        score = findings.score_of(list(results.values()), kpi, bool(plan.reference))
        return Assessment(
            status=status,
            passed=status == "complete" and all(own.passed for own in results.values()),
            score=score if status == "complete" else None,
            cases=results,
            title=plan.title or file.path.stem,
            description=plan.description,
            role=role,
            strategy=self._strategy_name(),
            baseline=short_name(plan.baseline),
            reference=plan.reference and short_name(plan.reference),
            score_kpi=Kpi(kpi.name, kpi.label, kpi.unit, kpi.direction, kpi.meaning),
            tested=self._tested(file, made),
            departures=departures,
            failures=failures,
            cautions=findings.cautions_on(results, made, role),
        )

    def _strategy_name(self) -> str:
        name = self._cases[0].tested.resolved.strategies[self._role].in_use
        return next(iter(self._hashes)) if name in ("traci", "fmu") else short_name(name)

    def _tested(self, file: PlanFile, runs: list[Measured]) -> dict[str, str]:
        resolved = [own.tested.resolved for own in self._cases]
        given = {
            ", ".join(
                f"{k} = {v}"
                for k, v in own.choices[self._role].parameters.items()
                if k != "baseline"
            )
            for own in resolved
        }
        roles = dict.fromkeys(role for own in resolved for role in own.scenario.active_roles)
        versions = next((own.summary.versions for own in runs if own.summary), {})
        days = sorted(own.made for own in runs if own.made)
        found = {
            "Strategy": f"{self._strategy_name()}, for the role {self._role}",
            "It joined as": listed(sorted({own.controller for own in runs} - {""})),
            "Its parameters": " or ".join(own or "the defaults" for own in sorted(given)),
            **{f"SHA-256 of {name}": digest for name, digest in self._hashes.items()},
            "Plan": file.name + (f", version {file.plan.version}" if file.plan.version else ""),
            "SHA-256 of the plan": file.sha256,
            "Quayline": __version__,
            "Its models": ", ".join(
                f"{r} {MODEL_VERSIONS[r]}" for r in roles if r in MODEL_VERSIONS
            ),
            "SUMO": versions.get("sumo", ""),
            "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
            "Runs made, UTC": " to ".join(dict.fromkeys(days[:1] + days[-1:])),
        }
        return {label: text for label, text in found.items() if text}
