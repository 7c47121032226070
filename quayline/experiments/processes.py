"""Runs `quayline run` in child processes, some at a time."""

import contextlib
import dataclasses
import os
import sys
import time
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from broker.errors import InputError
from broker.options import option_is
from broker.supervisor import Supervisor
from quayline.execution.launch import is_all_built_in
from quayline.results.summary import SUMMARY_FILE, Summary, read_summary
from scenarios.resolved import ResolvedScenario

MAX_SEEDS = 1000


@dataclass(frozen=True)
class Child:
    """One seed of the scenario that is saved in `home`."""

    home: Path
    seed: int
    sibling: "Child | None" = None  # that goes first, and whose beginning it may share
    runs_inside: bool = False  # with `home` as its working folder

    @property
    def label(self) -> str:
        return f"{self.home.name}-seed-{self.seed}"

    @property
    def out(self) -> Path:
        return self.home / f"seed-{self.seed}"

    def arguments(self) -> list[object]:
        """The module to run, and its arguments."""
        shared = ["--share-with", self.sibling.out.absolute()] if self.sibling else []
        where = ["--seed", self.seed, "--out", self.out.absolute()]
        return ["quayline", "run", self.home.absolute(), *where, *shared, "--alone"]

    def has_results(self) -> bool:
        return self.summary() is not None

    def summary(self) -> Summary | None:
        with contextlib.suppress(OSError, InputError):
            return read_summary(self.out / SUMMARY_FILE)
        return None


def cores() -> int:
    return (len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()) or 1


def check_counts(seeds: int, jobs: int | None) -> None:
    if not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"{option_is('seeds', seeds)}, but must be from 1 to {MAX_SEEDS:,}.")
    if jobs is not None and jobs < 1:
        raise InputError(f"{option_is('jobs', jobs)}, but must be at least 1.")


def lean(resolved: ResolvedScenario) -> ResolvedScenario:
    """In one process, unless a user's code or SUMO could hang unnoticed there."""
    s = resolved.scenario
    if s.uses_sumo or not is_all_built_in(resolved):
        return resolved
    return dataclasses.replace(resolved, scenario=replace(s, run=replace(s.run, in_process=True)))


def run_children(waiting: list[Child], jobs: int, logs: Path) -> Generator[Child, None, None]:
    """Yields each as it ends. More may join `waiting` meanwhile. Closing it ends them all."""
    supervisor, running = Supervisor(logs), dict[str, Child]()
    try:
        while waiting or running:
            while len(running) < jobs and (child := _next(waiting, running)):
                cwd = child.home if child.runs_inside else None
                supervisor.start(child.label, list(map(str, child.arguments())), cwd)
                running[child.label] = child
            time.sleep(0.02)
            for label in supervisor.ended():
                yield running.pop(label)
    finally:
        supervisor.stop(0)


def _next(waiting: list[Child], running: dict[str, Child]) -> Child | None:
    """A sibling is always earlier in the list than those that follow it."""
    for place, child in enumerate(waiting):
        if not child.sibling or child.sibling.label not in running:
            return waiting.pop(place)
    return None
