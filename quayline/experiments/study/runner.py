"""`quayline study`: checks a study, gives it a folder, and writes its findings as it goes."""

import contextlib
import hashlib
import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
from msgspec.structs import replace

from broker.errors import InputError, QuaylineError
from broker.options import option
from broker.units import S_PER_MIN
from quayline.execution.earlier_results import refuse_earlier_models
from quayline.execution.launch import check_can_start
from quayline.execution.run_folder import runs_frame
from quayline.execution.store import OutOfTime, RunStore, check_seeds, content_name, workers_for
from quayline.experiments.study import hazards
from quayline.experiments.study.analysis import findings_of
from quayline.experiments.study.cases import Case, Cases, check_coupling, ranges_of
from quayline.experiments.study.findings import (
    FINDINGS_FILE,
    BestSet,
    Findings,
    PlanFindings,
    read_findings,
)
from quayline.experiments.study.runs import RunFailure, StudyOutcome, StudyRuns
from quayline.experiments.study.sizes import most_runs, sizes_for
from quayline.experiments.study.stages import Stages
from quayline.report.workbook import keep_inputs
from quayline.results.csv_files import frame_of
from quayline.results.folders import RUNS_FOLDER, claim_folder, lock_folder, write_json
from quayline.results.formatting import counted, listed
from quayline.results.result import FolderResult, completed
from scenarios.resolved import load
from scenarios.schema import MAX_STUDY_RUNS

if TYPE_CHECKING:
    from pandas import DataFrame

_QUESTION_FILE = "variants/question.txt"
# These keys of [study] only say which runs are made, so a study can go on with other values.
_FREE_TO_CHANGE: dict[str, Any] = {
    "minutes": None,
    "precision": 1,
    "runs": None,
    "full_check": True,
}
_log = logging.getLogger(__name__)


class _NotChosen(int):
    """A number of seeds that the caller did not choose, so that the study takes its own."""


USUAL_SEEDS: int = _NotChosen(3)


@dataclass(frozen=True)
class StudyResult(FolderResult):
    """A disruption's cost and the gain from each countermeasure, as `study` returns them.

    Attributes:
        findings: The contents of study.json.
    """

    findings: Findings

    @property
    def status(self) -> str:
        return self.findings.status

    @property
    def plans(self) -> dict[str, PlanFindings]:
        """The findings for no countermeasure, for each alone and for all together, by name.

        A plan that is one role's strategy is there twice: see `Findings.aliases`.
        """
        return self.findings.plans

    @property
    def best(self) -> BestSet | None:
        """The set of measures with the best net benefit, as confirmed on fresh seeds."""
        return self.findings.best

    @property
    def tables(self) -> dict[str, "DataFrame"]:
        """The pandas tables `plans` and `runs`, with a row for each plan and for each kept run."""
        rows = (
            {"plan": name, "extra_usd": plan.extra_usd.mean, "cut_usd": plan.cut_usd.mean}
            | dict(zip(("cut_low_usd", "cut_high_usd"), plan.cut_usd.ci95 or (), strict=False))
            | {"everyday_usd": plan.everyday_usd.mean, "recovery_h": plan.recovery_h}
            | {"price_usd": plan.price_usd, "net_usd": plan.net_usd and plan.net_usd.mean}
            | {
                key: own.mean
                for key in ("annual_loss_usd", "npv_usd")
                if (own := getattr(plan, key))
            }
            for name, plan in self.plans.items()
        )
        return {
            "plans": frame_of(rows),
            "runs": runs_frame(self.folder, self.findings.runs, "case"),
        }


class StudyFailed(QuaylineError):
    """A run of a study failed.

    Args:
        result: The findings from the runs that were finished by then. It is kept as `result`.
    """

    def __init__(self, result: StudyResult) -> None:
        super().__init__(" ".join(result.findings.failures))
        self.result = result


def study(
    scenario: str | Path,
    *,
    seeds: int = USUAL_SEEDS,
    out: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    coupling: bool = False,
    budget_usd: float | None = None,
    minutes: float | None = None,
    scheduler: str | None = None,
    runs: int | None = None,
) -> StudyResult:
    """Estimate what a scenario's disruption costs, and find the measures that pay best.

    It runs a fixed design of sets of countermeasures against today's practice, and confirms the
    best set on fresh seeds. The findings do not depend on the machine, `jobs` or `scheduler`.
    With hazards, it gives their loss in a year, and each measure's net present value.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds scenario.toml.
        seeds: The number of seeds on which each plan runs, and of fresh ones. If it is not given,
            the study chooses both to fit `runs`.
        out: A new or empty folder, or that of the same study, which then goes on where it stopped.
            By default one is made under runs/.
        set: Scenario keys to change. A strategy's parameter goes to the plans that have it.
        seed: The first seed. By default it is the scenario's.
        jobs: The number of runs at a time. By default there is one for each core.
        coupling: Whether to try each measure with fixed truck travel times too, to show what the
            road adds.
        budget_usd: The most that the best set's measures may cost, in dollars.
        minutes: A time limit, after which no run begins. The same call then goes on from there.
        scheduler: The address of a Dask scheduler to run on. It needs the extra "cluster".
        runs: The most runs to make. By default that follows from the number of measures.

    Returns:
        The findings, with their folder and report.

    Raises:
        InputError: The scenario or an argument is invalid. Nothing has started.
        StudyFailed: A run failed.
        KeyboardInterrupt: Ctrl-C was pressed. The results so far have been written.
    """
    check_seeds(seeds)
    keys = {**(set or {}), **_study_keys(budget_usd, minutes, runs)}
    asked = None if isinstance(seeds, _NotChosen) else seeds
    events = hazards.events_of(scenario, keys, load(scenario, None, keys, seed).scenario)
    cases = next(iter(events.values())) if events else Cases(scenario, keys, seed)
    s = cases.given.scenario
    if events and (coupling or s.study.runs):
        given = listed([option("coupling"), option("runs")])
        raise InputError(f"{given} are not for a study of hazards. Give {option('seeds')} instead.")
    if coupling:
        check_coupling(cases)
    for model in ("quick", "full"):
        check_can_start(cases.resolved(Case(frozenset(), model=model), s.duration_h))
    ranges = [] if events else ranges_of(cases)
    sizes = None if events else sizes_for(cases, ranges, seeds=asked, coupling=coupling)
    workers = workers_for(jobs, scheduler)
    folder, verb = _claim(out, cases, (asked, coupling, *([s.hazards] if events else [])))
    store = RunStore(folder / "variants", workers, StudyOutcome)
    limit_s = S_PER_MIN * (s.study.minutes or math.inf)
    if sizes:
        most = most_runs(sizes, cases, ranges, coupling)
        _log.info(
            f"{verb} in {folder}, with at most {most:,} runs. Its report.html grows as it goes."
        )
        stages = Stages(
            cases,
            store,
            sizes,
            ranges=ranges,
            coupling=coupling,
            limit_s=limit_s,
            on_findings=lambda own: _write(findings_of(own, "running", []), folder),
        )
        return _carry_out(stages.run, partial(findings_of, stages), cases, store, folder)
    _log.info(f"{verb} {counted(len(s.hazards), 'hazard')} in {folder}.")
    made = StudyRuns(store, is_kept=lambda _: False)
    own = hazards.HazardStudy(
        events, made, asked or hazards.USUAL_SEEDS, time.monotonic() + limit_s
    )
    return _carry_out(own.run, own.found, cases, store, folder)


def _carry_out(
    run: Callable[[], None],
    findings: Callable[[str, list[str], float | None], Findings],
    cases: Cases,
    store: RunStore[StudyOutcome],
    folder: Path,
) -> StudyResult:
    """Make a study's runs, and write its findings however they end."""
    with lock_folder(folder):
        keep_inputs(cases.as_written, folder)
        status, failures, capped_min = "complete", [], None
        try:
            with store:
                run()
        except OutOfTime:
            capped_min = cases.given.scenario.study.minutes
        except RunFailure as failure:
            status, failures = "failed", [str(failure)]
        except KeyboardInterrupt:
            status = "interrupted"
        return completed(_write(findings(status, failures, capped_min), folder), StudyFailed)


def _study_keys(
    budget_usd: float | None, minutes: float | None, runs: int | None
) -> dict[str, float]:
    if runs is not None and not 1 <= runs <= MAX_STUDY_RUNS:
        raise InputError(f"{option('runs')} is {runs}, but must be from 1 to {MAX_STUDY_RUNS:,}.")
    if budget_usd is not None and not 0 <= budget_usd <= 1e9:
        given = f"{option('budget_usd', flag='--budget')} is {budget_usd:g}"
        raise InputError(f"{given}, but must be from 0 to a billion.")
    if minutes is not None and not 0 < minutes <= 1e6:
        raise InputError(
            f"{option('minutes')} is {minutes:g}, but must be above 0, up to a million."
        )
    keys = {"study.budget_usd": budget_usd, "study.minutes": minutes, "study.runs": runs}
    return {key: value for key, value in keys.items() if value is not None}


def _claim(out: str | Path | None, cases: Cases, options: tuple[object, ...]) -> tuple[Path, str]:
    """Make a new folder, or take up one that holds the same study. Also says which, in words.

    With no `out`, that is the last one under runs/ which a time limit cut short.
    """
    s = cases.given.scenario
    packed = content_name(cases.resolved(Case(cases.all, model="full"), cases.longest_h))
    terms = (s.seed, s.duration_h, s.countermeasures, replace(s.study, **_FREE_TO_CHANGE))
    question = hashlib.sha256(msgspec.json.encode((packed, terms, *options))).hexdigest()
    out = _cut_short(question) if out is None else out
    if out is not None and (path := Path(out, _QUESTION_FILE).expanduser()).is_file():
        if path.read_text("utf-8", "replace") != question:
            refuse_earlier_models(Path(out).expanduser(), "study")
            raise InputError(
                f"{out} holds another study, which is never overwritten. To go on with it, "
                "give the same scenario, plug-in files, seeds and options. Or give another folder."
            )
        return Path(out).expanduser(), "Going on with the study"

    def begin(folder: Path) -> None:
        (folder / "variants").mkdir()
        (folder / _QUESTION_FILE).write_text(question, "utf-8")

    return claim_folder(f"{cases.given.name}-study", out, begin), "Studying"


def _cut_short(question: str) -> Path | None:
    for path in sorted(Path(RUNS_FOLDER).glob(f"*/{_QUESTION_FILE}"), reverse=True):
        with contextlib.suppress(OSError, InputError):
            is_same = path.read_text("utf-8", "replace") == question
            if is_same and read_findings(path.parents[1]).capped_min:
                return path.parents[1]
    return None


def _write(findings: Findings, folder: Path) -> StudyResult:
    from quayline.experiments.study.report import report_of

    write_json(folder / FINDINGS_FILE, findings)
    report_of(folder).write(folder)
    return StudyResult(folder, findings)
