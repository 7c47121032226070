"""Makes a study's runs one after another, which spares each the start of an interpreter.

python -m quayline.experiments.study.worker [JOB]

A job is JSON. With none among the arguments, it reads one from each line of its input.
"""

import math
import os
import shutil
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

import msgspec
from msgspec import Struct

from agents.messages import Trip, TripsEnded, TruckTrips
from broker.errors import InputError
from broker.federation import JOURNAL_FILE
from broker.gc_tuning import skip_last_collection
from broker.journal import JournalReader
from broker.units import MS_PER_H, S_PER_H, S_PER_MIN
from quayline.execution.launch import PreparedRun
from quayline.execution.shared_start import share_until_first_change
from quayline.experiments.study.cases import TruckTimes
from quayline.live import Live
from quayline.results.course import Course, read_course
from quayline.results.folders import replace_file
from quayline.results.summary import Summary
from scenarios.schema import Scenario

OUTCOME_FILE = "outcome.json"


class Job(Struct, frozen=True):
    home: str  # the folder of the saved scenario
    seed: int
    out: str
    is_kept: bool  # or else only its outcome is left
    sibling: str | None  # a finished run that takes no measure, whose beginning it may share


class Outcome(Struct, frozen=True):
    """A run that failed has only its `failure`."""

    summary: Summary | None = None
    course: Course = Course()
    truck_times: TruckTimes = {}
    failure: str = ""


def _truck_times(s: Scenario, folder: Path) -> TruckTimes:
    """The mean minutes that trips took, by the hour in which they began."""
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

    def hourly(entry: str | None, exit: str | None, usual_min: float) -> list[float]:
        keys = ((entry or "", exit or "", hour) for hour in range(math.ceil(s.end_ms / MS_PER_H)))
        return [round(min(10_000, fmean(minutes.get(key, [usual_min]))), 1) for key in keys]

    return {
        place.name: (
            hourly(place.entry, s.trucks.port_exit, place.freeway_min),
            hourly(s.trucks.port_entry, place.exit, place.freeway_min),
        )
        for place in s.destinations
        if place.entry or place.exit
    }


def _run(job: Job) -> Outcome:
    try:
        launch = PreparedRun.fresh(job.home, job.out, job.seed, {}, {}, Live())
    except InputError as error:
        return Outcome(failure=str(error))
    if job.sibling:
        share_until_first_change(launch, Path(job.sibling))
    result, s = launch.run(), launch.resolved.scenario
    if failure := result.summary.failure:
        print(failure.detail, file=sys.stderr)
        return Outcome(failure=str(failure))
    if result.status == "interrupted":
        raise KeyboardInterrupt
    gives_times = {"trucks", "traffic"} <= set(s.active_roles) and not s.changes
    times = _truck_times(s, result.folder) if gives_times else {}
    return Outcome(result.summary, read_course(result.folder), times)


def _do(line: str) -> None:
    job = msgspec.json.decode(line, type=Job)
    os.chdir(job.home)
    outcome, out = _run(job), Path(job.out)
    if not (job.is_kept or outcome.failure):
        shutil.rmtree(out)
    out.mkdir(exist_ok=True)
    replace_file(out / OUTCOME_FILE, msgspec.json.encode(outcome))


if __name__ == "__main__":
    skip_last_collection()
    for given in sys.argv[1:] or sys.stdin:
        _do(given)
