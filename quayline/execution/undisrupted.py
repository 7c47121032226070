"""Runs the same seed without its disruptions, in a process beside the run itself."""

import contextlib
import logging
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from broker.supervisor import Supervisor
from quayline.results.effect import COURSE_FILE, UNDISRUPTED_FOLDER
from scenarios.resolved import ResolvedScenario

_LEAST_H = 48  # a shorter run is a look at a state, rather than the story of a disruption

_log = logging.getLogger(__name__)


def is_wanted(resolved: ResolvedScenario) -> bool:
    s = resolved.scenario
    if resolved.outside_rules or not any(d.from_h < s.duration_h for d in s.disruptions):
        return False
    if s.run.undisrupted is not None:
        return s.run.undisrupted
    return s.run.report and "terminal" in s.active_roles and s.duration_h >= _LEAST_H


@contextlib.contextmanager
def beside(folder: Path) -> Iterator[Callable[[], None]]:
    """Start it, and yield the function that waits for its end. Leaving the block stops it."""
    own = folder / UNDISRUPTED_FOLDER
    shutil.rmtree(own, ignore_errors=True)
    supervisor = Supervisor(folder / "logs")

    def wait() -> None:
        with contextlib.suppress(KeyboardInterrupt):  # the run itself is complete
            while not supervisor.ended():
                time.sleep(0.05)
        if not (own / COURSE_FILE).is_file():
            log = folder / "logs" / f"{UNDISRUPTED_FOLDER}.log"
            _log.warning("The undisrupted run did not finish, so the report lacks it. See %s.", log)

    try:
        supervisor.start(UNDISRUPTED_FOLDER, ["quayline.execution.undisrupted_run", str(folder)])
        yield wait
    finally:
        supervisor.stop(0)
