"""`quayline resume`: carries a run on from its last good checkpoint, or forks it."""

import time
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from broker.checkpoints import Checkpoint, Checkpoints, write_checkpoint
from broker.errors import InputError
from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader
from broker.options import option, option_with
from broker.units import MS_PER_H
from quayline.execution.class_export import Strategy, named
from quayline.execution.earlier_results import changed_models, describe_change, next_earlier
from quayline.execution.launch import PreparedRun, RunFailed, changes_the_run
from quayline.execution.run_folder import check_run_folder, rebuild_report
from quayline.live import Live
from quayline.results.folders import claim_folder
from quayline.results.formatting import clock
from quayline.results.result import FORK_FILE, RunResult, completed
from quayline.results.summary import imbalance
from scenarios.files import SCENARIO_FILE
from scenarios.formats.toml_file import split_key
from scenarios.loader import read_with_switch
from scenarios.measures import why_fixed
from scenarios.resolved import (
    ResolvedScenario,
    fingerprint,
    load,
    load_without_plugins,
    resolve,
    save_with_sources,
)
from scenarios.roles import NTCIP, REMOTE


class _StoredRun:
    """A run's folder, read far enough to tell where the run can go on from."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.opened_at = folder, time.monotonic()
        self.summary = check_run_folder(folder)
        self.resolved = load_without_plugins(folder / SCENARIO_FILE)
        self.checkpoints = Checkpoints(JournalReader(folder / JOURNAL_FILE))
        self.changed_models = changed_models(folder, self.resolved.scenario.active_roles)
        self.is_complete = self.summary is not None and self.summary.status == "complete"

    def finished_result(self) -> RunResult | None:
        """The run's result, if it is complete and its journal is whole."""
        summary, checkpoints = self.summary, self.checkpoints
        if not (summary and self.is_complete):
            return None
        if checkpoints.trace_hash != summary.trace_hash or checkpoints.damage:
            return None
        if any(map(imbalance, summary.ledger.values())):  # an older release called that complete
            return None
        result = RunResult(self.folder, summary)
        if self.resolved.scenario.run.report and not result.report.exists():
            return rebuild_report(self.folder)
        return result

    def last_checkpoint(self, before_ms: int) -> Checkpoint | None:
        """The last undamaged checkpoint before this time, whichever models wrote it."""
        good = (c for c in self.checkpoints.good(latest_first=True) if c.time_ms < before_ms)
        checkpoint = next(good, None)
        if checkpoint and checkpoint.basis != fingerprint(self.folder):
            raise InputError(
                f"{self.folder / SCENARIO_FILE} or its inputs have changed since the run, so its "
                "checkpoints no longer fit. Undo that, or start anew with quayline run."
            )
        return checkpoint

    def needs_controllers(self, resolved: ResolvedScenario) -> bool:
        """Whether the rest of the run has roles whose answers are not in the journal."""
        if resolved.scenario.remote_agents:
            return True
        last_choices = (
            choice.later[-1][1] if choice.later else choice
            for role, choice in resolved.choices.items()
            if role in resolved.scenario.active_roles
        )
        return not self.is_complete and any(
            choice.name in (REMOTE, NTCIP) for choice in last_choices
        )

    def with_past(
        self, resolved: ResolvedScenario, until_ms: int | None, is_fork: bool
    ) -> ResolvedScenario:
        """Add what came from outside, unless a script has to run again from the beginning."""
        script = resolved.script
        is_in_charge = script and script.until_ms > resolved.scenario.end_ms
        if is_in_charge and (is_fork or not self.is_complete or resolved.scenario.sumocfg):
            return resolved
        return resolved.with_record(self.folder / JOURNAL_FILE, until_ms)

    def new_folder(self, resolved: ResolvedScenario, out: str | Path | None) -> Path:
        return claim_folder(
            f"{self.folder.resolve().name}-fork", out, partial(save_with_sources, resolved)
        )

    def hand_over(self, launch: PreparedRun, checkpoint: Checkpoint | None) -> None:
        """Let a prepared run start from this checkpoint if it can, and note where it starts."""
        is_in_place = launch.folder == self.folder
        reruns_script = launch.resolved.script and launch.resolved.script.recorded is None
        if checkpoint and not self.changed_models and not reruns_script:
            launch.start_from = checkpoint
            if not is_in_place:
                self._copy_past(launch, checkpoint)
        launch.warnings += [f"{damage}." for damage in dict.fromkeys(self.checkpoints.damage)]
        if launch.start_from:
            when = clock(
                launch.start_from.time_ms / 1000, start=launch.resolved.scenario.start_date
            )
            launch.notes.append(f"The run goes on from the checkpoint at {when}.")
            return
        kept = next_earlier(self.folder) if is_in_place else self.folder
        restart = f"the run starts again from its beginning. The old results are kept in {kept}."
        if self.changed_models:
            launch.warnings.append(f"{describe_change(self.changed_models)}, so {restart}")
        elif reruns_script:
            launch.notes.append(f"A TraCI script cannot go on from a checkpoint, so {restart}")
        else:
            launch.notes.append(f"There is no checkpoint to go on from, so {restart}")

    def _copy_past(self, launch: PreparedRun, start: Checkpoint) -> None:
        basis = fingerprint(launch.folder)
        for checkpoint in self.checkpoints.good():
            if checkpoint.time_ms < start.time_ms:
                write_checkpoint(launch.folder, replace(checkpoint, basis=basis))
        begin_with(launch, self.folder, start)


def prepare(
    folder: Path,
    *,
    at_h: float | None,
    out: str | Path | None,
    use: Mapping[str, str],
    overrides: Mapping[str, Any],
    live: Live,
    measures: Sequence[str] = (),
) -> PreparedRun | RunResult:
    """Prepare a fork if an hour or a change is given, and otherwise the rest of the run.

    A complete run that needs nothing more comes back as its result.
    """
    stored = _StoredRun(folder)
    if at_h is not None or use or changes_the_run(overrides) or measures:
        return _prepare_fork(
            stored, at_h=at_h, out=out, use=use, overrides=overrides, live=live, measures=measures
        )
    if out is None and (result := stored.finished_result()):
        return result
    return _prepare_rest(stored, out, overrides, live)


def _prepare_rest(
    stored: _StoredRun, out: str | Path | None, overrides: Mapping[str, Any], live: Live
) -> PreparedRun:
    checkpoint = stored.last_checkpoint(stored.resolved.scenario.end_ms)
    resolved = load(stored.folder / SCENARIO_FILE, overrides=overrides)
    resolved = stored.with_past(resolved, None, is_fork=False)
    launch = PreparedRun.prepare(
        resolved,
        lambda: stored.folder if out is None else stored.new_folder(resolved, out),
        started=stored.opened_at,
        live=live,
        needs_controllers=bool(live.listen) or stored.needs_controllers(resolved),
    )
    for path in resolved.changed_plugins:
        launch.warnings.append(
            f"{path} has changed since the run. The run goes on with the new code."
        )
    stored.hand_over(launch, checkpoint)
    return launch


def _prepare_fork(
    stored: _StoredRun,
    *,
    at_h: float | None,
    out: str | Path | None,
    use: Mapping[str, str],
    overrides: Mapping[str, Any],
    live: Live,
    measures: Sequence[str],
) -> PreparedRun:
    """Copy the run's past into a new folder, where other strategies and keys take over at `at_h`.

    With no `at_h`, they take over just after the last checkpoint of an unfinished run.
    """
    scenario, folder = stored.resolved.scenario, stored.folder
    later_keys = _later_keys(stored.resolved, use, overrides)
    if at_h is None and stored.is_complete:
        raise InputError(
            f"{folder} is complete. Say from which hour to fork it, with {option_with('at_h')}."
        )
    fork_ms = scenario.end_ms
    if at_h is not None and 0 <= at_h < scenario.duration_h:  # any other is refused below
        fork_ms = scenario.clock_ms(at_h)
    checkpoint = stored.last_checkpoint(fork_ms)
    if at_h is None:
        at_h = (checkpoint.time_ms + 1000 - scenario.start_ms) / MS_PER_H if checkpoint else 0
    resolved = resolve(
        read_with_switch(
            folder / SCENARIO_FILE,
            at_h,
            use=use,
            overrides={key: value for key, value in overrides.items() if key not in later_keys},
            repeats_past=True,
            later_keys=later_keys,
            measures=measures,
        )
    )
    asks_controller = bool(live.listen) or not {REMOTE, NTCIP}.isdisjoint(use.values())
    resolved = stored.with_past(resolved, fork_ms if asks_controller else None, is_fork=True)
    launch = PreparedRun.prepare(
        resolved,
        partial(stored.new_folder, resolved, out),
        started=stored.opened_at,
        live=live,
        needs_controllers=asks_controller or stored.needs_controllers(resolved),
    )
    origin = f"This run is a fork of {folder.resolve().name}, from hour {at_h:.6g}."
    (launch.folder / FORK_FILE).write_text(origin, "utf-8")
    for path in resolved.changed_plugins:
        launch.warnings.append(
            f"{path} has changed since the run. Its old code runs up to the fork."
        )
    stored.hand_over(launch, checkpoint)
    return launch


def _later_keys(
    resolved: ResolvedScenario, use: Mapping[str, str], overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the keys that are neither a strategy's parameter nor of [run]."""
    for role in use.keys() - resolved.strategies.keys():
        raise InputError(
            f"{option('use', role)}: a fork can swap only the strategy of "
            f"{', '.join(resolved.strategies)}."
        )
    later = {}
    for key, value in overrides.items():
        role, *rest = split_key(key)
        chosen = resolved.strategies.get(role)
        is_parameter = chosen and len(rest) == 1 and rest[0] not in (*chosen.own_keys, "strategy")
        if role == "run" or is_parameter:
            continue
        if problem := why_fixed(key):
            raise InputError(f"{option('set', key)} would change the run's past: {problem}")
        later[key] = value
    return later


def begin_with(launch: PreparedRun, source: Path, start: Checkpoint) -> None:
    """Give a fresh launch another run's journal up to this checkpoint, and the checkpoint."""
    with (
        (source / JOURNAL_FILE).open("rb") as old,
        (launch.folder / JOURNAL_FILE).open("wb") as new,
    ):
        for at in range(0, start.journal_bytes, 2**20):
            new.write(old.read(min(2**20, start.journal_bytes - at)))
    launch.start_from = replace(start, basis=fingerprint(launch.folder))
    write_checkpoint(launch.folder, launch.start_from)


def resume(
    run: str | Path | RunResult,
    *,
    at_h: float | None = None,
    out: str | Path | None = None,
    use: Mapping[str, Strategy] | None = None,
    set: Mapping[str, Any] | None = None,
    pace: float | None = None,
    listen: str | None = None,
    keys: str | Path | None = None,
    watch: bool = False,
    measures: Sequence[str] = (),
) -> RunResult:
    """Carry a run on from its last good checkpoint, or fork it with other strategies or keys.

    A fork goes into a new folder. If a model has changed since the run, it starts again from its
    beginning, and the old results are kept. That, a damaged file and a changed plug-in are each
    reported with `warnings.warn`.

    Args:
        run: The run's folder, or its result.
        at_h: The hour, from the start of the run, at which to fork it. A complete run needs one to
            be forked. An unfinished run is forked at its last checkpoint by default.
        out: A new or empty folder for the results. By default a run goes on in its own folder, and
            a fork gets one under runs/.
        use: The strategies that take over at the fork, by role, as for `run`.
        set: Strategies' parameters and scenario keys that change at the fork, and keys of [run].
        pace: How many times faster than real time to run. By default it runs as fast as it can.
        listen: The address at which to wait for remote roles, as "tcp://HOST:PORT". By default it
            is a free port on loopback, which is logged.
        keys: The folder that `quayline keys` made. It is needed to listen beyond loopback.
        watch: Whether to serve the operator's page, whose address is logged.
        measures: The names of the scenario's countermeasures to order at the fork. Each acts after
            its lead time, and its price goes on the bill.

    Returns:
        The results of the whole run. A complete run that is not forked is returned as it is.

    Raises:
        InputError: The folder or an argument is invalid. Nothing has started.
        RunFailed: An agent failed during the run.
        KeyboardInterrupt: Ctrl-C was pressed. The results so far have been written.
    """
    folder = run.folder if isinstance(run, RunResult) else Path(run).expanduser()
    live = Live(pace, listen, keys, watch)
    launch = prepare(
        folder,
        at_h=at_h,
        out=out,
        use=named(use),
        overrides=set or {},
        live=live,
        measures=[measures] if isinstance(measures, str) else measures,
    )
    if isinstance(launch, RunResult):
        return launch
    for note in launch.warnings:
        warnings.warn(note, stacklevel=2)
    return completed(launch.run(compares=True), RunFailed)
