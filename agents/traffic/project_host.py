"""Starts whatever drives a user's own SUMO project, and hands on its episodes' reports in order."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TypeVar

import msgspec

from agents.traffic.episodes import COPIES_FOLDER, Episodes, Feed, Unfit
from agents.traffic.script_process import ScriptProcess
from agents.traffic.settings import ProjectSettings, recorded_episodes
from broker.agent import Context
from broker.errors import RoleFailure, StepError
from broker.options import ON_COMMAND_LINE
from sumo_net import options, programs, project
from sumo_net.importing.own_files import BadFile
from sumo_net.scripts.line import Briefing, Report
from sumo_net.scripts.stand_in import Plan, PlannedEpisode

T = TypeVar("T")
_PLAN_FILE = "plan.bin"
_LOOK_EVERY_S = 0.02
_SEEDS = 2**31
_CHILDREN_S, _CHILDREN_AFTER_A_CRASH_S = 10, 1  # to end, once the script has


class ProjectHost:
    """Runs a script on the project. With none, or for a repeat, a stand-in takes its place.

    Attributes:
        name: What messages call the script.
        failure: How it failed, once it has ended.
    """

    def __init__(
        self, settings: ProjectSettings, context: Context, remark: Callable[[str], None]
    ) -> None:
        assert settings.traffic.sumocfg
        self._settings, self._context, self._remark = settings, context, remark
        self._path = Path(settings.traffic.sumocfg)
        script = settings.script.rules.script if settings.script else ""
        self._process = ScriptProcess(script, context.folder, Path(context.run_folder, "logs"))
        self._runs_script = bool(script) and not settings.played_from
        self.name, self._has_ended, self._has_terminal = self._process.name, False, False
        self.failure: RoleFailure | None = None
        try:
            given = {} if settings.played_from else project.read_project(self._path)
            is_live = settings.script and not settings.played_from
            self._episodes = Episodes(settings, given if is_live else None, context.folder, remark)
        except BadFile as error:
            raise StepError(str(error)) from None
        try:
            self._start(given)
        except BaseException:
            self.close()
            raise

    def _start(self, given: dict[str, str]) -> None:
        settings, context = self._settings, self._context
        overrules = bool(settings.script and not settings.script.rules.own_options)
        added = settings.traffic.extra_options()
        if overrules or context.seed != project.seed_of(given):
            added["seed"] = str(context.seed % _SEEDS)
        briefing = Briefing(
            folder=str(context.folder),
            run_port=self._episodes.port,
            token=self._episodes.token,
            source=project.source_options(self._path),
            sumo=programs.program("sumo"),
            sumo_gui=programs.program("sumo-gui"),
            window="wanted"
            if settings.gui
            else "allowed"
            if programs.has_screen()
            else "impossible",
            options=added,
            overrules=overrules,
            main_names=options.main_names(),
            defaults=options.defaults(),
            version=programs.version(),
            period_ms=1000 * settings.traffic.period_s,
            faults=settings.faults,
        )
        if not self._runs_script:
            (path := context.folder / _PLAN_FILE).write_bytes(
                msgspec.msgpack.encode(self._plan(given | added))
            )
            self._process.start_stand_in(path, briefing)
            return
        assert settings.script
        home = Path(os.environ.get("SUMO_HOME") or programs.home())
        if (home / "bin").is_dir() and not home.samefile(programs.home()):
            self._remark(
                f"The script gets Quayline's SUMO {programs.version()}, in place of the one that "
                "SUMO_HOME names."
            )
        self._has_terminal = ON_COMMAND_LINE.get() and not overrules
        self._process.start_script(settings.script.rules, briefing, self._has_terminal)

    def _plan(self, given: dict[str, str]) -> Plan:
        settings, context = self._settings, self._context
        if settings.played_from:
            episodes = [
                PlannedEpisode(own.options, b"".join(raw for _, raw in own.changes), own.has_trucks)
                for own in recorded_episodes(Path(settings.played_from))
            ]
            copies = Path(settings.played_from, context.role, COPIES_FOLDER)
            return Plan(episodes, str(copies), is_baseline=not settings.script)
        if settings.script:
            return Plan(address=settings.script.address)
        copies = context.folder / COPIES_FOLDER
        try:
            episode = PlannedEpisode(project.keep_inputs(given, self._path.parent, copies))
        except BadFile as error:
            raise StepError(str(error)) from None
        longest_s = context.end_s - context.start_s
        _, own_s = project.span_s(given)
        if not settings.is_open_ended:
            return Plan([episode], str(copies), longest_s=longest_s)
        longest_s = min(longest_s, own_s or longest_s)
        return Plan([episode], str(copies), longest_s=longest_s, ends_when_empty=not own_s)

    def close_port(self) -> None:
        """Give no port trucks to any episode that begins from now on."""
        self._episodes.has_port = False

    def next_episode(self) -> Feed | None:
        """Wait for the next episode's first step. None means that the script has ended."""
        script = self._settings.script
        if script and self._runs_script and not self._episodes.has_opened:
            return self._wait(self._episodes.feeds, script.start_timeout_s, "run.start_timeout_s")
        return self._wait(self._episodes.feeds)

    def next_report(self, feed: Feed) -> Report | None:
        """Wait for an episode's next report. None means that it has broken off."""
        return self._wait(feed.reports)

    def _wait(
        self, queue: SimpleQueue[T], timeout_s: float = 0, key: str = "run.step_timeout_s"
    ) -> T | None:
        script, began = self._settings.script, time.monotonic()
        timeout_s = timeout_s or (script.timeout_s if script and self._runs_script else 0)
        while True:
            with suppress(Empty):
                return queue.get(block=not self._has_ended, timeout=_LOOK_EVERY_S)
            if isinstance(error := self._episodes.error, Unfit):
                raise self.blame(str(error))
            if error:
                raise error
            if self._has_ended:
                return None
            if (status := self._process.status(0)) is not None:
                self._end(status)
            elif timeout_s and time.monotonic() - began > timeout_s:
                problem = f"hung: it did not step through a period within {timeout_s:g} s ({key})"
                raise self._process.failure(problem, self._process.stack())

    def _end(self, status: int) -> None:
        process = self._process
        process.wait_for_children(_CHILDREN_AFTER_A_CRASH_S if status else _CHILDREN_S)
        detail = "" if self._has_terminal else None  # the terminal has shown its traceback
        if status and not self._runs_script and process.error:
            self.failure = RoleFailure(self._context.role, process.error)
        elif status:
            self.failure = process.failure(process.how_it_died(status), detail)
        elif not self._episodes.has_opened:
            self.failure = process.failure("ended without using SUMO through TraCI", detail)
        process.close()
        self._episodes.wait(_CHILDREN_AFTER_A_CRASH_S)
        self._has_ended = True

    def blame(self, problem: str) -> RoleFailure:
        return self._process.failure(problem, "")

    def close(self) -> None:
        try:
            if self._episodes.error is None:
                self._episodes.close()  # so that the script is not held while it tidies up
                self._process.interrupt()
        finally:
            self._process.close()
            self._episodes.close()
            (self._context.folder / _PLAN_FILE).unlink(missing_ok=True)
