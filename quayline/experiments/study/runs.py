"""The runs that a study asks the store for, and what it keeps of each."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from agents.messages import Trip, TripsEnded, TruckTrips
from broker.errors import QuaylineError
from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader
from broker.units import H_PER_WEEK, MS_PER_H, S_PER_H, S_PER_MIN
from quayline.execution.jobs import Job, JobOutcome, procedure_name
from quayline.execution.launch import PreparedRun, RunFailed
from quayline.execution.store import RunStore, seed_job
from quayline.experiments.study.cases import Case, Cases, TruckTimes
from quayline.experiments.study.measures import BASELINE
from quayline.results.effect import RunSeries, SeriesBook
from quayline.results.result import completed
from scenarios.schema import Scenario
from scenarios.variants import RESULTS_ONLY

_LEAST_SHARE = 0.1  # of a run: for less, reading the baseline's journal takes as long as is saved


class RunFailure(QuaylineError):
    """A run of a study failed. The message names it and its log."""


class PlannedRun(NamedTuple):
    """One case of a study's scenario, for so many hours on one seed."""

    cases: Cases
    case: Case
    horizon_h: float
    seed: int


class StudyOutcome(JobOutcome, frozen=True, kw_only=True):
    """A run's summary, its daily series, and the trucks' times if it had a road and no measure."""

    course: RunSeries = RunSeries()
    truck_times: TruckTimes = {}


def study_run(launch: PreparedRun) -> StudyOutcome:
    """Carry out one run of a study, in a worker."""
    launch.series = book = SeriesBook()
    result, s = completed(launch.run(), RunFailed), launch.resolved.scenario
    gives_times = {"trucks", "traffic"} <= set(s.active_roles) and not s.changes
    return StudyOutcome(
        summary=result.summary,
        course=book.series(),
        truck_times=_truck_times(s, result.folder) if gives_times else {},
    )


def _truck_times(s: Scenario, folder: Path) -> TruckTimes:
    """Return the mean minutes that trips took, by the hour in which they began."""
    begun: dict[int, Trip] = {}
    minutes = defaultdict[tuple[str, str, int], list[float]](list)
    for _, said in JournalReader(folder / JOURNAL_FILE).messages(TruckTrips, TripsEnded):
        if isinstance(said, TruckTrips):
            begun |= {trip.number: trip for trip in said.trips}
        elif isinstance(said, TripsEnded):
            for number, ended_s in said.ended_s.items():
                trip = begun.pop(number)
                own = minutes[trip.entry, trip.exit, trip.depart_s // S_PER_H]
                own.append((ended_s - trip.depart_s) / S_PER_MIN)

    hours = math.ceil(s.end_ms / MS_PER_H)
    if hours > H_PER_WEEK:  # whole weeks, since a longer run repeats them
        hours -= hours % H_PER_WEEK

    def hourly(entry: str | None, exit: str | None, usual_min: float) -> list[float]:
        keys = ((entry or "", exit or "", hour) for hour in range(hours))
        return [round(min(10_000, fmean(minutes.get(key, [usual_min]))), 1) for key in keys]

    return {
        place.name: (
            hourly(place.entry, s.trucks.port_exit, place.freeway_min),
            hourly(s.trucks.port_entry, place.exit, place.freeway_min),
        )
        for place in s.destinations
        if place.entry or place.exit
    }


class StudyRuns:
    """Turns planned runs into the store's jobs. Cases with the same scenario share a run.

    Args:
        store: Where the runs are made.
        is_kept: Says whether a run is to be left as a whole run folder.

    Attributes:
        outcomes: Those that the study has used so far, by the run's folder.
    """

    def __init__(
        self, store: RunStore[StudyOutcome], is_kept: Callable[[PlannedRun], bool]
    ) -> None:
        self.store, self._is_kept = store, is_kept
        self._homes: dict[tuple[Cases, Case, float], tuple[Path, bool]] = {}
        self._folders: dict[PlannedRun, Path] = {}
        self.outcomes: dict[Path, StudyOutcome] = {}

    def _home(self, cases: Cases, case: Case, horizon_h: float) -> tuple[Path, bool]:
        """Return a case's folder, and whether it should start from the baseline's checkpoints."""
        key = (cases, case, horizon_h)
        if key not in self._homes:
            resolved = cases.resolved(case, horizon_h)
            s = resolved.scenario
            has_measure = len(s.changes) > len(cases.given.scenario.changes)
            is_late = all(change.at_h >= _LEAST_SHARE * horizon_h for change in s.changes)
            is_late = is_late and not any(cases.measures[name].investment for name in case.plan)
            shares = has_measure and is_late and case.model != "full" and not s.uses_sumo
            self._homes[key] = (self.store.add(resolved), shares)
        return self._homes[key]

    def job(self, run: PlannedRun) -> Job:
        home, shares = self._home(run.cases, run.case, run.horizon_h)
        baseline = run._replace(case=run.case._replace(plan=BASELINE))
        is_kept = self._is_kept(run)
        return seed_job(
            home,
            run.seed,
            keys={} if is_kept else RESULTS_ONLY,
            procedure=procedure_name(study_run),
            is_kept=is_kept,
            shares_with=self.job(baseline).out if shares and self._is_kept(baseline) else None,
        )

    def get(self, run: PlannedRun) -> StudyOutcome | None:
        """Return a run's outcome, if it has been made."""
        if run not in self._folders:
            job = self.job(run)
            if not (outcome := self.outcomes.get(job.out) or self.store.outcome(job)):
                return None
            self._folders[run], self.outcomes[job.out] = job.out, outcome
        return self.outcomes[self._folders[run]]

    def lacking(self, runs: Iterable[PlannedRun]) -> list[PlannedRun]:
        """Return those of the runs that have yet to be made, each once and kept if any is."""
        found: dict[Path, PlannedRun] = {}
        for run in (run for run in dict.fromkeys(runs) if not self.get(run)):
            if (job := self.job(run)).out not in found or job.is_kept:
                found[job.out] = run
        return list(found.values())

    def make(
        self, runs: Iterable[PlannedRun], deadline: float
    ) -> Iterator[tuple[PlannedRun, StudyOutcome]]:
        """Make those of the runs that are lacking, in order, and yield each as it ends.

        Raises:
            OutOfTime: The deadline has passed. The runs that were under way have been finished.
            RunFailure: One of them failed.
        """
        lacking = [(self.job(run), run) for run in self.lacking(runs)]
        planned = {job.out: run for job, run in lacking}
        with contextlib.closing(
            self.store.evaluate((job for job, _ in lacking), deadline)
        ) as ended:
            for job, outcome in ended:
                if outcome.failure:
                    case = planned[job.out].case
                    which = " and ".join(sorted(case.plan)) or "No countermeasure"
                    which += "" if case.is_disrupted else ", undisrupted"
                    raise RunFailure(f"{which}, seed {job.seed}: {outcome.failure}")
                self.outcomes[job.out] = outcome
                yield planned[job.out], outcome
