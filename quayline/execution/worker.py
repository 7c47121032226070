"""The process that carries out jobs. It reads one from each line of its standard input.

python -m quayline.execution.worker
"""

import contextlib
import os
import pkgutil
import shutil
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path

import msgspec

from broker.errors import InputError, QuaylineError
from broker.plugins import has_loaded_users_code
from broker.process_setup import collecting_seldom, log_to_standard_error, skip_last_collection
from quayline.execution.jobs import OUTCOME_FILE, RETIRED, Job, JobOutcome, decode_job
from quayline.execution.launch import PreparedRun, RunFailed
from quayline.execution.shared_start import share_beginning
from quayline.live import Live
from quayline.results.effect import SERIES_FILE, SeriesBook
from quayline.results.folders import replace_file, write_json
from quayline.results.result import completed

_BACKGROUND_NICENESS = 10


def _summary_of(launch: PreparedRun) -> JobOutcome:
    return JobOutcome(summary=completed(launch.run(), RunFailed).summary)


def with_course_file(launch: PreparedRun) -> JobOutcome:
    """Carry out a run, and also write the daily series that another run is held against."""
    launch.series = book = SeriesBook()
    outcome = _summary_of(launch)
    write_json(launch.folder / SERIES_FILE, book.series())
    return outcome


@collecting_seldom()
def _carry_out(job: Job) -> JobOutcome:
    procedure = pkgutil.resolve_name(job.procedure) if job.procedure else _summary_of
    try:
        launch = PreparedRun.fresh(job.scenario, job.out, job.seed, {}, job.keys, Live())
        if job.shares_with:
            share_beginning(launch, job.shares_with)
        return procedure(launch, **job.arguments)
    except InputError as error:
        return JobOutcome(failure=str(error))
    except Exception as error:  # it would come again, so the job is not tried again
        traceback.print_exc()
        is_explained = isinstance(error, QuaylineError | OSError)
        return JobOutcome(failure=str(error) if is_explained else repr(error))


@contextlib.contextmanager
def _output_to(log: Path) -> Iterator[None]:
    """Send all that this process and its children print to a file, which is kept unless empty."""
    originals = {stream: os.dup(stream) for stream in (1, 2)}
    with log.open("ab") as file:
        for stream in originals:
            os.dup2(file.fileno(), stream)
    yield
    for stream, original in originals.items():
        os.dup2(original, stream)
        os.close(original)
    if not log.stat().st_size:
        log.unlink()


def _serve(job: Job, log: Path) -> None:
    if job.is_background and sys.platform != "win32":
        os.nice(_BACKGROUND_NICENESS)
    inside = contextlib.chdir(job.scenario) if job.runs_inside else contextlib.nullcontext()
    with _output_to(log), inside:
        outcome = _carry_out(job)
        if outcome.failure:
            print(f"Error: {outcome.failure}", file=sys.stderr)
    if not (job.is_kept or outcome.failure):
        shutil.rmtree(job.out)
    job.out.mkdir(exist_ok=True)
    replace_file(job.out / OUTCOME_FILE, msgspec.json.encode(outcome))


def main() -> None:
    """Serve jobs until the input ends, or until this process is no longer like a fresh one."""
    skip_last_collection()
    log_to_standard_error()
    jobs = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # so that no user's code can read the jobs
    for line in jobs:
        job, log = decode_job(line)
        _serve(job, log)
        # A plug-in's modules would keep their state, and hide others of the same name.
        if has_loaded_users_code() or job.is_background:
            sys.exit(RETIRED)


if __name__ == "__main__":
    main()
