"""What the command line shows of a comparison, a study and a sweep."""

import shlex
import textwrap
import time
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from quayline.cli.console.common import plain_console, print_rows
from quayline.experiments.compare import wording
from quayline.experiments.compare.findings import Comparison
from quayline.experiments.study import wording as study_words
from quayline.experiments.study.findings import Findings
from quayline.results.formatting import counted, printable

if TYPE_CHECKING:
    from quayline.experiments.study.runner import Studying
    from quayline.experiments.sweep.runner import SweepResult

_MOST_ROWS = 40
_LINE_EVERY_S = 60


def count_runs(total: int, folder: Path) -> Callable[[str], None]:
    console, began, done = plain_console(stderr=True), time.monotonic(), count(1)
    console.print(f"Making {counted(total, 'run')} in {folder}", soft_wrap=True)

    def line(what: str) -> None:
        number = next(done)
        minutes, seconds = divmod(round((time.monotonic() - began) * (total / number - 1)), 60)
        console.print(
            f"{number} of {total} done ({what}), about {minutes}:{seconds:02} left", soft_wrap=True
        )

    return line


def show_comparison(comparison: Comparison, headline: str, report: Path) -> None:
    if comparison.seeds:
        print()
        print_rows(wording.rows(comparison), (0, 1, 5))
        print("", wording.basis(comparison), *wording.findings(comparison, headline), sep="\n")
    _show_ending(comparison.failures, report)


def follow_study(studying: "Studying") -> Callable[[str, int], None]:
    """Return the function that tells of each stage, and now and then of the runs made."""
    console, began, last = plain_console(stderr=True), time.monotonic(), ("", 0.0)
    limit = f", for at most about {studying.minutes:g} minutes" if studying.minutes < 1e9 else ""
    verb = "Going on with the study" if studying.is_resumed else "Studying"
    console.print(
        f"{verb} in {studying.folder}{limit}. Its report.html grows as it goes.", soft_wrap=True
    )

    def line(stage: str, runs: int) -> None:
        nonlocal last
        spent_s = time.monotonic() - began
        if stage != last[0] or spent_s > last[1] + _LINE_EVERY_S:
            last, (minutes, seconds) = (stage, spent_s), divmod(round(spent_s), 60)
            console.print(
                f"{minutes:2}:{seconds:02}  {stage} ({counted(runs, 'run')} made)", soft_wrap=True
            )

    return line


def show_study(found: Findings, report: Path) -> None:
    if found.plans:
        print()
        print_rows(study_words.rows(found.plans), (0, 1))
        print(textwrap.fill(study_words.COLUMNS, 100))
        answer = study_words.answer(found) | {
            "What the freeway adds": study_words.coupling(found),
            "Alternatives": study_words.alternatives(found),
        }
        for question, text in answer.items():
            if text:
                print("", textwrap.fill(printable(f"{question}. {text}"), 100), sep="\n")
        print()
    if found.status != "complete":
        print(f"To go on, give the same command with --out {shlex.quote(str(report.parent))}")
    _show_ending(found.failures, report)


def _show_ending(failures: list[str], report: Path) -> None:
    for failure in failures:
        plain_console(stderr=True).print(f"Error: {failure}", style="red", soft_wrap=True)
    print(f"Report: {report}")


def show_sweep(result: "SweepResult", asked: Sequence[str]) -> None:
    from quayline.experiments.sweep import wording as words

    sweep, kpis = result.sweep, words.chosen_kpis(result.sweep, asked)
    if sweep.complete:
        print()
        if len(rows := words.rows(sweep, kpis)) <= _MOST_ROWS:
            print_rows(rows, range(len(sweep.runs[0].point)))
        print("", words.basis(sweep), words.finding(sweep, kpis[0], len(kpis)), sep="\n")
    if sweep.status != "complete":
        print(f"For the rest, give the same command with --out {shlex.quote(str(result.folder))}")
    print(f"Table: {result.folder / 'sweep.csv'}")
    _show_ending(sweep.failures[:_MOST_ROWS], result.report)
