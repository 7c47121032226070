"""Runs a scenario: check everything, claim a folder, run the agents, write the results."""

import contextlib
import logging
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents.traffic.settings import ScriptRecord, recorded_episodes
from broker.agent_group import Links
from broker.checkpoints import Checkpoint
from broker.errors import InputError, QuaylineError, StateLost
from broker.federation import JOURNAL_FILE, Federation, RunHooks, RunOutcome
from broker.host import InProcess
from broker.hub import Hub
from broker.journal import JournalReader
from broker.options import option_with
from broker.process_setup import collecting_seldom
from broker.remote.rules import Exchange, Traci
from broker.wiring import Wiring
from quayline.execution.class_export import Strategy, named
from quayline.execution.earlier_results import (
    changed_models,
    describe_change,
    next_earlier,
    record_models,
    set_aside,
)
from quayline.execution.jobs import Job, JobOutcome, LocalWorkers
from quayline.execution.run_folder import (
    begin_results,
    check_run_folder,
    clear_results,
    write_results,
)
from quayline.execution.store import RunStore
from quayline.live import Live
from quayline.results.effect import UNDISRUPTED_FOLDER, SeriesBook
from quayline.results.folders import claim_folder, lock_folder
from quayline.results.kpis import declared_kpis
from quayline.results.live_summary import BASELINE_FOLDER
from quayline.results.result import RunResult, completed
from scenarios import projects
from scenarios.assemble import assemble, context_of
from scenarios.files import locate
from scenarios.formats.toml_file import split_key
from scenarios.resolved import ResolvedScenario, fingerprint, load, save, save_with_sources
from scenarios.roles import OUTSIDE, STRATEGIES
from scenarios.variants import local_keys, undisrupted_keys
from sumo_net.programs import SumoError, check_runs

_LEAST_H = 48  # a shorter run is a look at a state, rather than the story of a disruption
_REBUILT_NOTE = (
    "This road was imported, so a script meets Quayline's loops and meters on it, has one episode, "
    "and gets none of the output files that it asks SUMO for. To give it what plain SUMO would, "
    "run its own configuration: quayline run FILE.sumocfg --use freeway=SCRIPT.py"
)


def _wants_undisrupted(resolved: ResolvedScenario) -> bool:
    """Whether a run of this scenario is to be held against an undisrupted one."""
    s = resolved.scenario
    if resolved.outside_rules or not any(d.from_h < s.duration_h for d in s.disruptions):
        return False
    if s.run.undisrupted is not None:
        return s.run.undisrupted
    return s.run.report and "terminal" in s.active_roles and s.duration_h >= _LEAST_H


@contextlib.contextmanager
def _undisrupted_beside(resolved: ResolvedScenario, folder: Path) -> Iterator[Callable[[], None]]:
    """Start the same seed without its disruptions, and yield the function that waits for it."""
    job = Job(
        scenario=folder,
        seed=resolved.scenario.seed,
        out=folder / UNDISRUPTED_FOLDER,
        keys=undisrupted_keys(resolved),
        procedure="quayline.execution.worker:with_course_file",
        runs_inside=False,
        is_background=True,  # it can use the moments in which the run itself waits
    )
    shutil.rmtree(job.out, ignore_errors=True)

    def wait() -> None:
        with contextlib.suppress(KeyboardInterrupt):  # the run itself is complete
            for _, outcome in store.evaluate():
                if outcome.failure:
                    _log.warning(f"The report lacks the undisrupted run: {outcome.failure}")

    with RunStore(job.out, LocalWorkers(1), JobOutcome) as store:
        store.start([job])
        yield wait


if TYPE_CHECKING:
    from quayline.live.outside import Outside
    from quayline.live.session import Session

_log = logging.getLogger(__name__)


class RunFailed(QuaylineError):
    """A run failed: one of its agents did, or a ledger does not balance at its end.

    Args:
        result: The results up to the failure. They are kept as `result`, and
            `result.summary.failure` has the cause.
    """

    def __init__(self, result: RunResult) -> None:
        failure = result.summary.failure
        super().__init__(str(failure))
        self.result = result
        if failure and failure.detail:
            self.add_note(failure.detail)


def check_can_start(
    resolved: ResolvedScenario, gui: bool = False, may_be_remote: bool = False
) -> Wiring:
    """Return how the run's agents are wired, or raise InputError if it could not start."""
    if resolved.scenario.sumocfg and not resolved.played_from:
        projects.check_files(resolved.scenario, has_script=bool(resolved.script))
    wiring = assemble(resolved, gui)
    declared_kpis(resolved.own_agents)  # refuses a KPI whose name is taken
    if resolved.remote_roles and not may_be_remote:
        raise InputError(
            f"{resolved.remote_roles[0]} is remote, which only quayline run can wait for. Give it "
            "a strategy that runs here."
        )
    if (script := resolved.script) and script.recorded is None:
        _check_script(script.rules, may_be_remote)
    if resolved.scenario.uses_sumo:
        try:
            check_runs(gui, option_with("gui", True))
        except SumoError as error:
            raise InputError(str(error)) from None
    elif gui:
        raise InputError(
            f"{option_with('gui', True)} shows the road in SUMO, "
            "but this scenario does not run SUMO."
        )
    return wiring


def _check_script(rules: Traci, may_wait: bool) -> None:
    script = rules.script
    if rules.python and not shutil.which(Path(rules.python).expanduser()):
        raise InputError(f"freeway.python: there is no program {rules.python}. Check its path.")
    fix = option_with("set", {"freeway.script": "FILE.py"})
    if not script and not may_wait:
        raise InputError(
            f"Only quayline run can wait for a TraCI client. Name a script, with {fix}."
        )
    if script and not Path(script).is_file():
        raise InputError(f"freeway.script: there is no file {script}. Check its name.")
    if script and not script.lower().endswith(".py"):
        raise InputError(
            f"freeway.script: {script} is not a Python file. Leave that key out, and start the "
            "program yourself when the run has printed its port."
        )


def links_for(
    resolved: ResolvedScenario,
    logs: Path,
    can_pause: bool = False,
    spare_work: Callable[[], Iterator[object]] | None = None,
) -> Links:
    """Return the links to the agents: in this process, or to a process for each."""
    if (rules := resolved.scenario.run).in_process:
        return InProcess()
    step_timeout_s = None if can_pause else rules.step_timeout_s
    script = resolved.script
    hosting = {"traffic": not script.rules.script} if script and not script.recorded else {}
    return Hub(
        logs,
        rules.start_timeout_s,
        step_timeout_s,
        resolved.remote_roles,
        hosting,
        spare_work=spare_work,
    )


@dataclass
class PreparedRun:
    """A run that has passed every check and has a folder, but has not started."""

    resolved: ResolvedScenario
    wiring: Wiring
    folder: Path
    started: float
    session: "Session | None" = None
    gui: bool = False
    start_from: Checkpoint | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # of a resumed run, about its folder
    series: SeriesBook | None = None  # filled as the results are made, if a caller puts one here

    @classmethod
    def prepare(
        cls,
        resolved: ResolvedScenario,
        folder: Callable[[], Path],
        started: float,
        live: Live,
        needs_controllers: bool,
        gui: bool = False,
        lent: "Outside | None" = None,
    ) -> "PreparedRun":
        """Check a run, and open its live session. `folder` is called once nothing is wrong."""
        wiring, session = check_can_start(resolved, gui, may_be_remote=True), None
        awaits_client = resolved.script and not resolved.script.rules.script
        if needs_controllers or live != Live() or resolved.scenario.remote_agents or awaits_client:
            from quayline.live.session import Session

            session = Session(resolved, live, needs_controllers, gui, lent)
            if script := session.script:
                wiring = assemble(resolved, gui, script)
        try:
            return cls(
                resolved, wiring, folder(), started, session, gui, None, list(resolved.notes)
            )
        except BaseException:
            if session:
                session.close()
            raise

    @classmethod
    @collecting_seldom()
    def fresh(
        cls,
        scenario: str | Path,
        out: str | Path | None,
        seed: int | None,
        use: Mapping[str, str],
        overrides: Mapping[str, Any] | None,
        live: Live,
        gui: bool = False,
        lent: "Outside | None" = None,
    ) -> "PreparedRun":
        """Prepare a new run of a scenario.

        A live run's folder is repeated from its journal, unless a controller is asked for.
        """
        started, resolved = time.monotonic(), load(scenario, use, overrides, seed)
        journal = locate(scenario).with_name(JOURNAL_FILE)
        is_asked = lent or live.listen or any(name in OUTSIDE for name in use.values())
        is_changed = bool(use) or seed is not None or changes_the_run(overrides or {})
        recorded = None if is_asked else _repeat_of(resolved, journal, is_changed)
        resolved, repeats = recorded or resolved, recorded is not None
        folder = partial(claim_folder, resolved.name, out, partial(save_with_sources, resolved))
        launch = cls.prepare(
            resolved, folder, started, live, bool(resolved.remote_roles) and not repeats, gui, lent
        )
        if repeats:
            what = "The script's commands" if resolved.script else "Answers and misses from outside"
            launch.notes.append(f"{what} come from {journal}.")
        elif resolved.script and (road := resolved.scenario.traffic) and road.sumo_folder:
            launch.notes += [] if road.sumocfg else [_REBUILT_NOTE]
        roles = resolved.scenario.active_roles
        if journal.is_file() and (changed := changed_models(journal.parent, roles)):
            launch.notes.append(f"{describe_change(changed)}, so the results will differ.")
        return launch

    @collecting_seldom()
    def run(
        self, on_instant: Callable[[int], None] | None = None, compares: bool = False
    ) -> RunResult:
        """Carry out the run. Returns the result also when the run fails or is interrupted.

        With `compares`, an undisrupted run goes on beside it, if the scenario calls for one.
        """
        folder, session = self.folder.absolute(), self.session
        compares = compares and not session and _wants_undisrupted(self.resolved)
        with (
            closing(session) if session else nullcontext(),
            lock_folder(folder),
            ExitStack() as beside,
        ):
            if self.start_from is None and (folder / JOURNAL_FILE).exists():
                set_aside(folder)
            wait = (
                beside.enter_context(_undisrupted_beside(self.resolved, folder))
                if compares
                else None
            )
            self.series = self.series or (SeriesBook() if compares else None)
            reading = None

            def read_on() -> Iterator[None]:
                """Make the tables so far, while the run waits for SUMO or another slow step."""
                nonlocal reading
                if not reading:
                    reading = begin_results(self.resolved, folder, self.series)
                    beside.callback(reading.close)
                return reading.read_on()

            outcome = self.federate(
                on_instant, spare_work=None if session or self.start_from else read_on
            )
            if reading and outcome.status != "complete":  # it may have stopped inside a record
                reading.close()
                reading = None
            # A session's controllers have been told that the run began, so it cannot start over.
            if isinstance(failure := outcome.failure, StateLost) and not session:
                _log.warning(
                    f"{failure.role} cannot take back its stored state, so the run starts again "
                    f"from its beginning. The old results are kept in {next_earlier(self.folder)}."
                )
                self.start_from = None
                set_aside(folder)
                outcome = self.federate(on_instant)
            if session:
                session.dismiss(outcome.status)
            resolved = session.resolved if session else self.resolved
            from_ms = self.start_from.time_ms if self.start_from else resolved.scenario.start_ms
            clear_results(folder)
            baselines = _baselines(resolved, folder) if outcome.status == "complete" else {}
            result = write_results(
                resolved,
                self.folder,
                reading or begin_results(resolved, folder, self.series),
                outcome=outcome,
                started=self.started,
                from_ms=from_ms,
                baselines=baselines,
                wait_for_undisrupted=wait,
            )
            if session:
                session.show_report()
            return result

    def federate(
        self,
        on_instant: Callable[[int], None] | None = None,
        hooks: RunHooks | None = None,
        spare_work: Callable[[], Iterator[object]] | None = None,
    ) -> RunOutcome:
        """Run the agents, from the checkpoint if there is one. That leaves only the journal."""
        scenario, session, folder = self.resolved.scenario, self.session, self.folder.absolute()
        record_models(folder, scenario.active_roles)
        context = context_of(scenario, folder, session.line if session else "")
        basis = fingerprint(folder) if context.checkpoint_ms else ""
        federation = Federation(self.wiring, context, basis, self.start_from)
        links = links_for(self.resolved, folder / "logs", self.gui, spare_work)
        if session:
            links = session.begin(folder, links, self.start_from.time_ms if self.start_from else -1)
        return federation.run(links, on_instant, session or hooks, partial(clear_results, folder))


def changes_the_run(overrides: Mapping[str, Any]) -> bool:
    """Whether any of these keys bears on the results. Those of [run] do not."""
    return any(split_key(key)[0] != "run" for key in overrides)


def _repeat_of(
    resolved: ResolvedScenario, journal: Path, is_changed: bool
) -> ResolvedScenario | None:
    """Return the scenario with all that came from outside in an earlier run, if that can be used.

    The commands of a script and the messages of a whole agent fit only the very same run.
    """
    if not (resolved.outside_rules and journal.is_file()):
        return None
    recorded, agents = resolved.with_record(journal), resolved.scenario.remote_agents
    if not (resolved.script or agents):
        return recorded
    summary = check_run_folder(journal.parent)
    has_agents = {role for role, _, _ in recorded.agents_record} >= set(agents)
    is_whole = summary and summary.status == "complete" and has_agents
    if is_whole and resolved.scenario.sumocfg and resolved.script:
        episodes = recorded_episodes(journal.parent)
        is_whole = bool(episodes) and all(own.options and own.is_exact for own in episodes)
    return recorded if is_whole and not is_changed else None


def _baselines(resolved: ResolvedScenario, folder: Path) -> dict[str, dict[str, float]]:
    """The KPIs of the same run with a local strategy in each outside controller's place."""
    rules = {role: own for role, own in resolved.outside_rules.items() if role in STRATEGIES}
    if not any(own.baseline for own in rules.values()):
        return {}
    use = {role: own.baseline or "none" for role, own in rules.items()}
    keys, played_from = local_keys(resolved.scenario, use), None
    if resolved.script and resolved.scenario.sumocfg:
        episodes, played_from = recorded_episodes(folder), folder
        if not (episodes and all(own.options for own in episodes)):
            return {}
    elif resolved.script:
        keys |= _same_sumo(resolved, folder)
    _log.info("Running the baseline.")
    shutil.rmtree(out := folder / BASELINE_FOLDER, ignore_errors=True)
    started, local = time.monotonic(), replace(load(folder, use, keys), played_from=played_from)
    claim = partial(claim_folder, local.name, out, partial(save, local))
    result = PreparedRun.prepare(local, claim, started, Live(), needs_controllers=False).run()
    if result.summary.failure:
        _log.warning(f"There is no baseline, since it failed: {result.summary.failure}")
    return {role: result.kpis for role in rules if rules[role].baseline and result.passed}


def _same_sumo(resolved: ResolvedScenario, folder: Path) -> dict[str, Any]:
    """Return the keys that give a run with no script the SUMO that the script in `folder` had."""
    from sumo_net.options import as_text

    notes = (note for _, note in JournalReader(folder / JOURNAL_FILE).messages(Exchange))
    first = next((n for n in notes if isinstance(n, Exchange) and n.role == "freeway"), None)
    assert resolved.scenario.traffic
    options = resolved.scenario.traffic.extra_options()
    options |= ScriptRecord.of(first).options if first else {}
    return {"traffic.one_sumo": True, "traffic.sumo_options": as_text(options)}


def run(
    scenario: str | Path,
    *,
    out: str | Path | None = None,
    seed: int | None = None,
    use: Mapping[str, Strategy] | None = None,
    set: Mapping[str, Any] | None = None,
    gui: bool = False,
    pace: float | None = None,
    listen: str | None = None,
    keys: str | Path | None = None,
    watch: bool = False,
) -> RunResult:
    """Simulate a scenario once, and write its summary, tables and report into a folder.

    Args:
        scenario: A bundled scenario's name, a TOML file, a folder that holds scenario.toml, or a
            SUMO configuration or network, which runs as it is.
        out: A new or empty folder for the results. By default one is made under runs/.
        seed: The seed of all that is random. By default it is the scenario's.
        use: Strategies by role, as in `{"freeway": "alinea"}`. Each is a class, a built-in or
            installed name, "path.py:Class" or "module:Class".
        set: Scenario keys to change, as in `{"duration_h": 1, "freeway.rate_vph": 400}`.
        gui: Whether to show the road in sumo-gui.
        pace: How many times faster than real time to run. By default it runs as fast as it can.
        listen: The address at which to wait for remote roles or a TraCI client, as
            "tcp://HOST:PORT", or that of the first NTCIP device, as "udp://HOST:PORT". By default
            it is a free port on loopback, which is logged.
        keys: The folder that `quayline keys` made. It is needed to listen beyond loopback.
        watch: Whether to serve the operator's page, whose address is logged.

    Returns:
        The run's KPIs, tables and report.

    Raises:
        InputError: The scenario or an argument is invalid. Nothing has started.
        RunFailed: An agent failed during the run, or a ledger does not balance.
        KeyboardInterrupt: Ctrl-C was pressed. The results so far have been written.
    """
    live = Live(pace, listen, keys, watch)
    return completed(
        PreparedRun.fresh(scenario, out, seed, named(use), set, live, gui).run(compares=True),
        RunFailed,
    )
