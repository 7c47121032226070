"""The one store of runs, for every command that makes many and for a run's baseline.

A command saves scenarios here, chooses jobs, and analyses their outcomes. The store names a
scenario by its content, makes only the runs that it lacks, and makes a lost run again.
"""

import contextlib
import hashlib
import json
import logging
import math
import os
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import msgspec

from broker.errors import InputError, QuaylineError
from broker.federation import JOURNAL_FILE
from broker.options import option_is
from quayline._version import __version__
from quayline.execution.cluster import Cluster
from quayline.execution.earlier_results import changed_models
from quayline.execution.jobs import OUTCOME_FILE, Job, JobOutcome, LocalWorkers, Workers
from quayline.results.formatting import counted, minutes_and_seconds
from quayline.results.summary import SUMMARY_FILE, read_summary
from scenarios.files import SCENARIO_FILE
from scenarios.loader import read_document
from scenarios.resolved import ResolvedScenario, save
from scenarios.roles import MODEL_VERSIONS

MAX_SEEDS = 1000
_TRIES = 3  # of a run whose process is lost

_log = logging.getLogger(__name__)
T = TypeVar("T", bound=JobOutcome)


class OutOfTime(QuaylineError):
    """The deadline passed before all the runs were made."""


def check_seeds(seeds: int) -> None:
    if not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"{option_is('seeds', seeds)}, but must be from 1 to {MAX_SEEDS:,}.")


def workers_for(jobs: int | None, scheduler: str | None) -> Workers:
    """Return the workers that `--jobs` and `--scheduler` ask for, or refuse those options."""
    if jobs is not None and jobs < 1:
        raise InputError(f"{option_is('jobs', jobs)}, but must be at least 1.")
    if scheduler:
        return Cluster(scheduler)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return LocalWorkers(jobs or cores or 1)


def seed_job(scenario: Path, seed: int, **fields: Any) -> Job:
    """Return the job for one seed of a stored scenario. Its run goes into that one's folder."""
    return Job(scenario=scenario, seed=seed, out=scenario / f"seed-{seed}", **fields)


class RunStore(Generic[T]):
    """A folder of saved scenarios, each with its runs, and the workers that make them.

    Leaving its `with` block ends the workers.

    Args:
        folder: The folder of the scenarios. The runs' output goes to logs/ beside it.
        workers: Where the runs are made.
        outcome_type: What the jobs' procedure returns.
    """

    def __init__(self, folder: Path, workers: Workers, outcome_type: type[T]) -> None:
        self._folder, self._shown = folder.absolute(), folder.parent
        self._logs = self._folder.with_name("logs")
        self._workers, self._outcome_type = workers, outcome_type
        self._waiting: list[Job] = []
        self._running: set[Path] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._workers.stop()
        if isinstance(self._workers, Cluster):
            self._workers.close()

    @property
    def cores(self) -> int:
        """How many runs are made at a time."""
        return max(1, self._workers.cores())

    def add(self, resolved: ResolvedScenario) -> Path:
        """Save a scenario unless the store has it, and return its folder."""
        with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
            packed = pack(resolved, Path(scratch))
            return self.put(packed, packed.name)

    def put(self, packed: Path, name: str) -> Path:
        """Copy a packed scenario into the store unless that name is there. Returns its folder."""
        if not (home := self._folder / name).exists():
            shutil.copytree(packed, self._folder / f".{name}.part", dirs_exist_ok=True).rename(home)
        return home

    def name_of(self, packed: Path) -> str:
        """Return the name under which the store has a packed scenario, or else the name for it.

        A saved scenario spells out every default, so an earlier release gave it another name.
        """
        if (self._folder / packed.name).exists() or not self._names_by_meaning:
            return packed.name
        return self._names_by_meaning.get(meaning(packed) or "", packed.name)

    @cached_property
    def _names_by_meaning(self) -> dict[str, str]:
        homes = (home for home in self._folder.iterdir() if not home.name.startswith("."))
        return {found: home.name for home in sorted(homes) if (found := meaning(home))}

    def relative(self, path: Path) -> str:
        """Return a run's folder or log as findings name it, from the command's own folder."""
        return path.relative_to(self._folder.parent).as_posix()

    def outcome(self, job: Job) -> T | None:
        """Return the outcome of a job whose run is stored and complete."""
        if job.is_kept and not job.procedure:  # so that a run which was resumed by hand counts
            if not is_complete(job.out):
                return None
            return self._outcome_type(summary=read_summary(job.out / SUMMARY_FILE))
        stored = self._read(job)
        return stored if stored and not stored.failure else None

    def _read(self, job: Job) -> T | None:
        with contextlib.suppress(OSError, msgspec.DecodeError):
            text = (job.out / OUTCOME_FILE).read_bytes()
            return msgspec.json.decode(text, type=self._outcome_type)
        return None

    def missing(self, jobs: Iterable[Job]) -> list[Job]:
        """Return those of the jobs whose runs are not stored, each once."""
        distinct: dict[Path, Job] = {}
        for job in jobs:
            distinct.setdefault(job.out, job)
        return [job for job in distinct.values() if not self.outcome(job)]

    def start(self, jobs: Iterable[Job]) -> None:
        """Begin to make the runs that are missing, in order. `evaluate` gives their outcomes."""
        self._waiting += self.missing(jobs)
        self._fill_workers()

    def evaluate(
        self, jobs: Iterable[Job] = (), deadline: float = math.inf
    ) -> Generator[tuple[Job, T], None, None]:
        """Make the runs that are missing, and yield each with its outcome as it ends.

        A run that failed is yielded too, with a failure that names its log. Closing the generator
        gives up the rest.

        Raises:
            OutOfTime: The `deadline`, on the monotonic clock, has passed with runs left to make.
                Those under way were finished first, and so was one for each worker at the least.
        """
        self._waiting += self.missing(jobs)
        tries = Counter[Path]()
        try:
            while self._waiting or self._running:
                if time.monotonic() <= deadline or (not tries and not self._running):
                    self._fill_workers()
                elif not self._running:
                    raise OutOfTime
                for job in self._workers.ended():
                    self._running.remove(job.out)
                    tries[job.out] += 1
                    outcome = self._read(job)
                    if outcome and not outcome.failure:
                        yield job, outcome
                    elif outcome or tries[job.out] == _TRIES:
                        yield job, self._failure(job, outcome)
                    else:
                        self._waiting.insert(0, job)
        finally:
            if self._running:
                self._workers.stop()
            self._waiting, self._running = [], set()

    def evaluate_named(self, names: Iterable[tuple[Job, str]]) -> Iterator[tuple[Job, str]]:
        """Make the runs that are missing, and log each by its name. Yields the failed ones."""
        jobs = {job.out: (job, f"{name}, seed {job.seed}") for job, name in names}
        to_do, began = self.missing(job for job, _ in jobs.values()), time.monotonic()
        if len(to_do) < len(jobs):
            _log.info(f"Finished runs that are kept: {len(jobs) - len(to_do):,}")
        _log.info(f"Making {counted(len(to_do), 'run')} in {self._shown}")
        for done, (job, outcome) in enumerate(self.evaluate(to_do), start=1):
            name = jobs[job.out][1] + (", FAILED" if outcome.failure else "")
            left = minutes_and_seconds((time.monotonic() - began) * (len(to_do) / done - 1))
            _log.info(f"{done} of {len(to_do)} done ({name}), about {left} left")
            if outcome.failure:
                yield job, outcome.failure

    def _fill_workers(self) -> None:
        """Start waiting jobs in order, passing over any whose shared beginning is being run."""
        room, place = self._workers.room(), 0
        while place < len(self._waiting) and len(self._running) < room:
            job = self._waiting[place]
            if self._workers.has_shared_disk and job.shares_with in self._running:
                place += 1
                continue
            del self._waiting[place]
            clear_for(job)
            self._logs.mkdir(exist_ok=True)
            self._workers.start(job, self._log_of(job))
            self._running.add(job.out)

    def _log_of(self, job: Job) -> Path:
        return self._logs / f"{job.label}.log"

    def _failure(self, job: Job, outcome: T | None) -> T:
        cause = outcome.failure if outcome else f"its process was lost {_TRIES} times"
        log = self._log_of(job)
        where = f" Its output is in {self.relative(log)}." if log.exists() else ""
        return self._outcome_type(failure=f"{cause.rstrip('.')}.{where}")


def is_complete(run: Path) -> bool:
    with contextlib.suppress(OSError, InputError):
        return read_summary(run / SUMMARY_FILE).status == "complete"
    return False


def clear_for(job: Job) -> None:
    """Make way for a run. What an earlier try left is put aside, if runs like it are kept."""
    if job.is_kept and job.out.exists():
        names = (job.out.with_name(f"{job.out.name}-try-{number}") for number in count(1))
        job.out.rename(next(path for path in names if not path.exists()))
    shutil.rmtree(job.out, ignore_errors=True)


def pack(resolved: ResolvedScenario, scratch: Path, portable: bool = True) -> Path:
    """Save a scenario with all that it needs in a new folder inside `scratch`, and return that.

    The folder's name changes whenever its content does, or a model that the scenario uses.
    """
    (draft := scratch / "draft").mkdir()
    save(resolved.with_seed(0), draft, portable)
    digest = hashlib.sha256(__version__.encode())
    for role in resolved.scenario.active_roles:
        if MODEL_VERSIONS.get(role, 1) != 1:
            digest.update(f"{role} {MODEL_VERSIONS[role]}".encode())
    for path in sorted(filter(Path.is_file, draft.rglob("*"))):
        digest.update(f"{path.relative_to(draft).as_posix()}\0".encode() + path.read_bytes())
    packed = scratch / digest.hexdigest()[:16]
    shutil.rmtree(packed, ignore_errors=True)
    return draft.rename(packed)


def pack_in_place(resolved: ResolvedScenario, scratch: Path) -> Path:
    """Pack a scenario that reads the user's files from where they lie, with a digest of those."""
    packed = pack(resolved, scratch, portable=False)
    try:
        whole = pack(resolved, Path(tempfile.mkdtemp(dir=scratch)))
        paths = (path for path in sorted(whole.rglob("*")) if path.is_file())
        outside = [p.read_bytes() for p in paths if not (packed / p.relative_to(whole)).exists()]
    except InputError:  # they are too large to copy, so they never count as the same
        outside = [os.urandom(16)]
    if outside:
        (packed / "outside.sha256").write_text(hashlib.sha256(b"\0".join(outside)).hexdigest())
    return packed


def content_name(resolved: ResolvedScenario) -> str:
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        return pack(resolved, Path(scratch)).name


def meaning(home: Path) -> str | None:
    """Return a digest of a saved scenario as today's schema reads it, but for its seed.

    It is None if the folder holds no scenario, or has runs of models that have since changed.
    """
    try:
        document = read_document(home, seed=0)
        roles = document.scenario.active_roles
        if any(changed_models(run.parent, roles) for run in home.glob(f"*/{JOURNAL_FILE}")):
            return None
    except InputError:
        return None
    strategies = {role: (own.in_use, own.tables) for role, own in document.strategies.items()}
    text = json.dumps(msgspec.to_builtins((document.scenario, strategies)))
    text = text.replace(json.dumps(str(home.resolve()))[1:-1], "")
    digest = hashlib.sha256(json.dumps(json.loads(text, parse_int=float), sort_keys=True).encode())
    for path in sorted(filter(Path.is_file, home.rglob("*"))):
        name = path.relative_to(home).as_posix()
        if not name.startswith((SCENARIO_FILE, "seed-")) and "__pycache__" not in name:
            digest.update(f"{name}\0".encode() + path.read_bytes())
    return digest.hexdigest()
