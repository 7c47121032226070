"""Fills a run's folder with results from its journal, and opens it again."""

import importlib.metadata
import platform
import shutil
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from agents.messages import Episode
from broker.errors import InputError
from broker.federation import JOURNAL_FILE, RunOutcome, Status
from broker.journal import JournalReader, Tallies
from broker.options import option_with
from quayline._version import __version__
from quayline.results.csv_files import frame_of
from quayline.results.effect import (
    SERIES_FILE,
    UNDISRUPTED_FOLDER,
    DisruptionEffect,
    RunSeries,
    SeriesBook,
    effect_of,
    stored_series,
)
from quayline.results.fit_limits import beyond_fit
from quayline.results.folders import lock_folder, write_json
from quayline.results.formatting import displayed
from quayline.results.headline import over_capacity, rates_of
from quayline.results.kpis import declared_kpis
from quayline.results.live_summary import summarise_live
from quayline.results.result import REPORT_FILE, WORKBOOK_FILE, RunResult
from quayline.results.spells import in_one_line, spells_of
from quayline.results.summary import (
    SUMMARY_FILE,
    EngineHours,
    Failure,
    Summary,
    add_up,
    display_of,
    ledger_failure,
    read_summary,
    scaled_back,
)
from quayline.results.tables.files import (
    JournalPass,
    add_days,
    begin_tables,
    ensure_tables,
    finish_tables,
)
from quayline.results.tables.port import DaysTable
from scenarios.files import SCENARIO_FILE
from scenarios.resolved import ResolvedScenario, load_without_plugins
from scenarios.roles import CONTRACTS
from scenarios.schema import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame


def clear_results(folder: Path) -> None:
    """Delete a run's results before it goes on. All are made again from its journal."""
    for name in (SUMMARY_FILE, REPORT_FILE, SERIES_FILE, WORKBOOK_FILE):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / "tables", ignore_errors=True)


def begin_results(
    resolved: ResolvedScenario, folder: Path, series: SeriesBook | None
) -> JournalPass:
    """Begin the pass over a run's journal that `write_results` finishes."""
    if resolved.scenario.run.report:
        return begin_tables(resolved, folder, series)
    return JournalPass(resolved, folder, [DaysTable], series=series)


def write_results(
    resolved: ResolvedScenario,
    folder: Path,
    reading: JournalPass,
    *,
    outcome: RunOutcome | None = None,
    started: float | None = None,
    from_ms: int,
    baselines: Mapping[str, dict[str, float]] | None = None,
    wait_for_undisrupted: Callable[[], None] | None = None,
) -> RunResult:
    """Write the tables, the summary and the report. With no `outcome`, the launcher was killed."""
    scenario, journal = resolved.scenario, reading.journal
    reports = scenario.run.report or not outcome
    days = finish_tables(reading, folder) if reports else reading.finish()
    spells = spells_of(days)
    # The results of a killed run are made later, by a command that must not run the user's code.
    declared = declared_kpis(resolved.own_agents) if outcome else {}
    kpis, ledger, health = add_up(journal.tallies, declared)
    time_ms = max(outcome.time_ms if outcome else scenario.start_ms, journal.time_ms or 0)
    tallied_ms = journal.tallies.time_ms if journal.tallies else scenario.start_ms
    start_h = scenario.clock_h(0)
    live = None
    if journal.has_notes:
        rules, end_s = resolved.outside_rules, time_ms / 1000
        live = summarise_live(
            journal.path, rules, kpis=kpis, health=health, baselines=baselines or {}, end_s=end_s
        )
        controllers = live.controllers.values()
        health["late_answers"] = sum(c.misses - c.outcomes.get("refused", 0) for c in controllers)
    status: Status = "complete" if tallied_ms == scenario.end_ms else "interrupted"
    if outcome:
        status = outcome.status
    failure = None
    if outcome and (error := outcome.failure):
        failure = Failure(error.role, time_ms / 1000, error.cause, error.detail)
    elif status == "complete" and (failure := ledger_failure(journal.tallies)):
        status = "failed"
    effect = None
    if wait_for_undisrupted and reading.series and status == "complete":
        write_json(folder / SERIES_FILE, course := reading.series.series())
        wait_for_undisrupted()
        effect = _effect(resolved, folder, kpis, course)
    limits = over_capacity(kpis.get("port_load", 0))
    if spells or not limits:
        limits.append(in_one_line(spells, scenario.start_date))
    summary = Summary(
        status=status,
        seed=scenario.seed,
        trace_hash=journal.trace_hash,
        simulated_h=round((time_ms - scenario.start_ms) / 3_600_000, 6),
        tallied_h=round((tallied_ms - scenario.start_ms) / 3_600_000, 6),
        wall_s=None if started is None else round(time.monotonic() - started, 2),
        resumed_from_h=round((from_ms - scenario.start_ms) / 3_600_000, 6),
        damage=journal.damage,
        live=live,
        limited_by=" ".join(limits) if days else None,
        spells=spells,
        beyond_fit=beyond_fit(scenario.fitted, days, scenario.start_date),
        effect=effect,
        episodes=_episodes(journal.path) if scenario.sumocfg else [],
        unkept_ledgers=_unkept_ledgers(scenario, journal.tallies),
        display=display_of(scenario),
        kpis=kpis,
        declared_kpis=[kpi for own in declared.values() for kpi in own],
        ledger=scaled_back(ledger, scenario.sample),
        health=health,
        strategies=resolved.strategy_names(),
        engines=[
            EngineHours(
                s.engine, s.from_s / 3600 - start_h, min(s.to_s, time_ms / 1000) / 3600 - start_h
            )
            for s in scenario.engine_windows
            if s.from_s < time_ms / 1000
        ],
        versions={
            "quayline": __version__,
            "python": platform.python_version(),
            "sumo": importlib.metadata.version("eclipse-sumo"),
        },
        failure=failure,
    )
    write_json(folder / SUMMARY_FILE, summary)
    return _write_report(resolved, folder, summary) if reports else RunResult(folder, summary)


def _unkept_ledgers(s: Scenario, tallies: Tallies | None) -> list[str]:
    """Name the ledgers of which an agent in a built-in role's place has not given its part."""
    unkept = (
        name
        for role in s.agents
        if role in CONTRACTS and tallies
        for name in CONTRACTS[role].ledgers
        if name not in tallies.roles[role].ledger and (name != "trucks" or name in s.active_roles)
    )
    return list(dict.fromkeys(unkept))


def _episodes(journal: Path) -> list[Episode]:
    return [own for _, own in JournalReader(journal).messages(Episode) if isinstance(own, Episode)]


def _effect(
    resolved: ResolvedScenario, folder: Path, kpis: dict[str, float], course: RunSeries
) -> DisruptionEffect | None:
    if not (other := stored_series(folder / UNDISRUPTED_FOLDER)):
        return None
    usual = read_summary(folder / UNDISRUPTED_FOLDER / SUMMARY_FILE).kpis
    s = resolved.scenario
    return effect_of((kpis, usual), (course, other), s.disrupted_until_h, rates_of(s.costs))


def check_run_folder(folder: Path) -> Summary | None:
    """Refuse a folder that no run made, and return the run's summary if it has one."""
    lacks = [name for name in (JOURNAL_FILE, SCENARIO_FILE) if not (folder / name).is_file()]
    if lacks and any((folder / name).is_dir() for name in ("variants", "points", "trials")):
        raise InputError(
            f"{folder} holds an experiment, and not one run. If it has no findings yet, give its "
            f"command again with this folder as {option_with('out')}."
        )
    if lacks:
        inside = sorted(folder.glob(f"*/{JOURNAL_FILE}")) if SCENARIO_FILE in lacks else []
        hint = (
            f"Did you mean {inside[-1].parent}?" if inside else "Name the folder that a run made."
        )
        raise InputError(f"{folder} is not a run folder: it has no {' or '.join(lacks)}. {hint}")
    return read_summary(folder / SUMMARY_FILE) if (folder / SUMMARY_FILE).is_file() else None


def open_run(folder: str | Path) -> RunResult:
    """Open the results of an earlier run. If it never wrote them, they are made from its journal.

    Args:
        folder: The run's folder.

    Returns:
        The run's results, whether it was complete, failed or was interrupted.

    Raises:
        InputError: The folder holds no run, or one that cannot be read.
    """
    folder = Path(folder).expanduser()
    summary = check_run_folder(folder)
    return RunResult(folder, summary) if summary else rebuild_report(folder)


def check_kept_runs(findings: Path, runs: Iterable[Path]) -> None:
    """Refuse an earlier release's findings if any of the runs that complete them is gone."""
    if gone := next((run for run in runs if not (run / SUMMARY_FILE).is_file()), None):
        raise InputError(
            f"{findings} is from an earlier Quayline, so its report needs its runs, but {gone} is "
            "gone. Put that back, or keep the report that you have."
        )


def runs_frame(folder: Path, runs: Mapping[str, list[str]], column: str) -> "DataFrame":
    """Return a row of KPIs for each run of an experiment, with its group's name in `column`."""
    return frame_of(
        {column: name, "seed": run.summary.seed, **run.kpis, "folder": str(run.folder)}
        for name, folders in runs.items()
        for run in (open_run(folder / own) for own in folders)
    )


def rebuild_report(folder: Path) -> RunResult:
    """Make the report again. If the run never wrote its results, they come from the journal."""
    summary = check_run_folder(folder)
    resolved = load_without_plugins(folder / SCENARIO_FILE)
    with lock_folder(folder):
        if summary is None:
            wait = (lambda: None) if stored_series(folder / UNDISRUPTED_FOLDER) else None
            reading, from_ms = (
                begin_tables(resolved, folder, SeriesBook()),
                resolved.scenario.start_ms,
            )
            return write_results(
                resolved, folder, reading, from_ms=from_ms, wait_for_undisrupted=wait
            )
        ensure_tables(folder)
        add_days(resolved, folder)
        return _write_report(resolved, folder, summary)


def _write_report(resolved: ResolvedScenario, folder: Path, summary: Summary) -> RunResult:
    from quayline.report.run_report import run_report  # matplotlib, which a run need not carry

    with displayed(summary.display):
        run_report(resolved, summary, folder / "tables").write(folder)
    return RunResult(folder, summary)
