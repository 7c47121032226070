"""What the command line shows: a run's progress and its results."""

import importlib
import sys
import textwrap
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from agents.traffic.settings import share_of_work
from broker.options import shell_word
from broker.units import MS_PER_H
from quayline.results import live_summary
from quayline.results.formatting import (
    clock,
    counted,
    displayed,
    duration,
    minutes_and_seconds,
    printable,
    progress_clock,
)
from quayline.results.headline import effect_sentences, projected
from quayline.results.kpis import kpi_amount, shown_kpis
from quayline.results.result import REPORT_FILE, WORKBOOK_FILE, RunResult
from quayline.results.summary import episode_rows, imbalance
from scenarios.resolved import ResolvedScenario

if TYPE_CHECKING:
    from quayline.report.document import Listing, PageSection, Report

# The module that makes the report of each file of findings.
_REPORTS = {
    "study.json": "quayline.experiments.study.report",
    "comparison.json": "quayline.experiments.compare.report",
    "assessment.json": "quayline.experiments.assess.report",
    "forecast.json": "quayline.experiments.forecast.report",
    "sweep.json": "quayline.experiments.sweep.report",
    "calibration.json": "quayline.calibration.report",
}
_PLAIN_LINE_EVERY_S, _WIDTH, _MOST_ROWS, _MOST_EPISODES = 15, 100, 60, 10


def plain_console(stderr: bool = False) -> Console:
    """Return a console with markup off, so that users' text stays text."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


@contextmanager
def progress(
    resolved: ResolvedScenario, folder: Path, notes: list[str], is_paced: bool
) -> Iterator[Callable[[int], None]]:
    """Show a run's progress, and yield the function to call with each simulated time in ms.

    A terminal gets a bar. Any other output, and a run in one process, gets a line now and then.
    """
    scenario, console = resolved.scenario, plain_console(stderr=True)
    start, engine_windows = scenario.start_date, scenario.engine_windows
    span_s = (scenario.start_ms / 1000, scenario.end_ms / 1000)
    since, until = (clock(time_s, start=start) for time_s in span_s)
    # Against the clock, an hour takes as long in either engine.
    share = partial(share_of_work, [] if is_paced else engine_windows, span_s)
    what = f"from {since} to {until} with {counted(len(scenario.active_roles), 'role')}"
    what = "as it is" if scenario.is_open_ended else f"{what}, seed {scenario.seed}"
    console.print(f"Running {resolved.name} {what}, into {folder}", soft_wrap=True)
    for note in notes:
        console.print(f"Note: {note}", soft_wrap=True)
    if console.is_terminal and not scenario.run.in_process:
        columns = (
            TextColumn("{task.description}", markup=False),
            *(BarColumn(), TaskProgressColumn(), TimeRemainingColumn(compact=True), "left"),
        )
        with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
            task = bar.add_task("Starting", total=1)
            yield lambda now_ms: bar.update(
                task,
                completed=share(now_ms / 1000),
                description=progress_clock(now_ms / 1000, span_s[1], seconds=True, start=start)
                if now_ms < scenario.end_ms
                else "Writing the report",
            )
        return
    began = shown = time.monotonic()
    first: float | None = None

    def line(now_ms: int) -> None:
        nonlocal began, shown, first
        now, done = time.monotonic(), share(now_ms / 1000)
        if first is None:
            began, first = now, done
        elif now - shown >= _PLAIN_LINE_EVERY_S and scenario.is_open_ended:
            console.print(f"{duration((now_ms - scenario.start_ms) / MS_PER_H)} simulated")
            shown = now
        elif now - shown >= _PLAIN_LINE_EVERY_S:
            left_s = (now - began) * (1 - done) / (done - first)
            reached = progress_clock(now_ms / 1000, span_s[1], start=start)
            console.print(f"{reached} ({done:.0%}), {minutes_and_seconds(left_s)} left")
            shown = now

    yield line


def show_result(result: RunResult) -> None:
    """Print a run's KPIs and checks, any failure, and where its report is."""
    with displayed(result.summary.display):
        _show_result(result)


def _show_result(result: RunResult) -> None:
    summary, console, errors = result.summary, plain_console(), plain_console(stderr=True)
    table = Table(box=None, show_header=False, padding=(0, 2))
    table.add_column()
    table.add_column(justify="right", style="bold")
    for kpi in shown_kpis(summary.kpis, summary.declared_kpis):
        table.add_row(kpi.label, kpi_amount(kpi, summary.kpis[kpi.name]))
    if summary.tallied_h:
        if summary.effect:
            console.print("", " ".join(effect_sentences(summary.effect)), sep="\n", soft_wrap=True)
            console.print("", "The whole run, with the port's usual work:", table, "", sep="\n")
        else:
            console.print("", table, "")
            for line in projected(summary.kpis, "the cost"):
                console.print(line, soft_wrap=True)
        if len(summary.episodes) > 1:
            header, rows = episode_rows(summary.episodes)
            console.print(f"These are the sums of {len(rows):,} episodes. The last were:")
            print_rows([header, *rows[-_MOST_EPISODES:]], ())
            console.print()
        if summary.limited_by:
            console.print(summary.limited_by, soft_wrap=True)
        off = [name for name, ledger in summary.ledger.items() if imbalance(ledger)]
        checks = [f"The {' and '.join(off)} ledger DOES NOT BALANCE" if off else "Ledgers balance"]
        if summary.unkept_ledgers and not off:
            checks = [f"Your agent kept no ledger of the {' or the '.join(summary.unkept_ledgers)}"]
        elif not summary.ledger:
            checks = ["No ledger was kept"]
        if "vehicles" in summary.ledger:
            checks += [
                counted(summary.health[f"{what}s"], what) for what in ("teleport", "collision")
            ]
        if dropped := summary.health.get("dropped_vehicles"):
            checks.append(f"{counted(dropped, 'vehicle')} dropped by SUMO and charged")
        console.print(f"{', '.join(checks)}. Trace {summary.trace_hash[:12]}.")
    show_warning(summary.beyond_fit)
    if live := summary.live:
        for line in [live_summary.pace_text(live.pacing)] if live.pacing else []:
            console.print(line, soft_wrap=True)
        for role, controller in live.controllers.items():
            console.print(live_summary.conduct_text(role, controller), soft_wrap=True)
            for line in live_summary.broken_limits(role, controller):
                errors.print(f"Error: {line}", style="red", soft_wrap=True)
    if failure := summary.failure:
        if failure.detail:
            errors.print(failure.detail.rstrip(), soft_wrap=True)
        errors.print(f"Error: {failure}", style="red", soft_wrap=True)
        if (log := result.folder / "logs" / f"{failure.role}.log").is_file():
            errors.print(f"Its output is in {log}", soft_wrap=True)
    if summary.damage:
        errors.print(f"Note: {summary.damage}. The results go up to there.", soft_wrap=True)
    if summary.status != "complete":
        hours = f"{summary.simulated_h:{'.3g' if summary.simulated_h < 100 else ',.0f'}}"
        how = "Failed" if summary.failure else "Interrupted"
        errors.print(
            f"{how} after {hours} simulated hours. The results so far are kept.",
            soft_wrap=True,
        )
        errors.print(f"To go on: quayline resume {shell_word(result.folder)}", soft_wrap=True)
    later = f"For the report: quayline report {shell_word(result.folder)}"
    console.print(f"Report: {result.report}" if result.report.exists() else later, soft_wrap=True)


def show_warning(text: str | None, stderr: bool = False) -> None:
    if text:
        plain_console(stderr).print(f"Warning: {text}", style="yellow", soft_wrap=True)


def has_findings(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _REPORTS)


def stored_report(folder: Path) -> "Report":
    module = next(own for name, own in _REPORTS.items() if (folder / name).is_file())
    report: Report = importlib.import_module(module).report_of(folder)
    return report


def show_report(report: "Report", folder: Path) -> None:
    """Print a report's findings and tables, with its answer last, and say where its page is."""
    if report.kind == "forecast":  # whose disruption may have been inferred
        print_paragraphs([f"Disruption. {report.disruption}"])
    for section in (*report.sections[1:], *report.sections[:1]):
        if not section.is_page_only:
            show_section(section, is_answer=section is report.sections[0])
    print_paragraphs(f"Note: {caveat}" for caveat in report.caveats)
    for failure in report.failures:
        plain_console(stderr=True).print(f"Error: {failure}", style="red", soft_wrap=True)
    if report.unfinished:
        print_paragraphs([report.unfinished.partition(". ")[0].rstrip(".") + "."])
    if report.unfinished and report.kind != "forecast":  # which cannot be taken up again
        print(f"To go on, give the same command with --out {shell_word(folder)}")
    workbook = {"Workbook": WORKBOOK_FILE} if report.sheets else {}
    for label, name in {**report.files, **workbook, "Report": REPORT_FILE}.items():
        print(f"{label}: {folder / name}")


def print_json(data: object, **more: object) -> None:
    print(msgspec.json.format(msgspec.json.encode(more | msgspec.to_builtins(data))).decode())


def show_section(section: "PageSection", is_answer: bool = True) -> None:
    """Print a section's finding, tables and answers. The answer's finding follows its tables."""
    finding = [f"{section.title}. {section.finding}"] if section.finding else []
    print()
    print_paragraphs([] if is_answer else finding)
    for listing in section.listings:
        _print_listing(listing)
    print_paragraphs(finding if is_answer else [])
    for answer in section.answers:
        print_paragraphs([f"{answer.question}. {answer.text}"])
        if answer.listing:
            _print_listing(answer.listing)
        else:
            print()


def _print_listing(listing: "Listing") -> None:
    if not listing.folded and len(listing.rows) <= _MOST_ROWS:
        print()
        print_paragraphs([listing.caption])
        print_rows([listing.header, *listing.rows], range(listing.first_number))
        print_paragraphs([listing.note])
        print()


def print_paragraphs(texts: Iterable[str], bullet: str = "") -> None:
    """Print each text that is not empty, wrapped at word boundaries in a terminal."""
    width = _WIDTH if sys.stdout.isatty() else sys.maxsize
    wrapper = textwrap.TextWrapper(width, break_on_hyphens=False)
    wrapper.initial_indent, wrapper.subsequent_indent = bullet, " " * len(bullet)
    for text in filter(None, texts):
        print(wrapper.fill(printable(text)))


def print_rows(rows: list[list[str]], text_columns: Collection[int]) -> None:
    """Print a table as plain lines, which no terminal cuts short and which are quick to write."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            set_cell_size(text, width) if column in text_columns else text.rjust(width)
            for column, (text, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(cells).rstrip())
