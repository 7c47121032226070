"""Runs each variant on each seed, several at a time, and writes the comparison."""

import os
import re
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from broker.errors import InputError
from broker.supervisor import Supervisor
from quayline.comparing.paired import Comparison, Difference, differences
from quayline.comparing.variants import load_variants
from quayline.comparing.wording import HEADLINES
from quayline.launch import check_can_start
from quayline.run_folder import (
    REPORT_FILE,
    SUMMARY_FILE,
    RunResult,
    claim_folder,
    read_summary,
    replace_file,
)
from scenarios.study import save

COMPARISON_FILE = "comparison.json"
MAX_SEEDS = 1000


@dataclass(frozen=True)
class CompareResult:
    folder: Path
    comparison: Comparison

    @property
    def status(self) -> str:
        return self.comparison.status

    @property
    def variants(self) -> dict[str, dict[str, Difference]]:
        return self.comparison.variants

    @property
    def report(self) -> Path:
        return self.folder / REPORT_FILE


class Comparing:
    """A comparison that has passed every check and has a folder, but has not started."""

    def __init__(
        self,
        scenario: str | Path,
        use: Mapping[str, str | Sequence[str]],
        seeds: int,
        out: str | Path | None,
        overrides: Mapping[str, Any] | None,
        seed: int | None,
        jobs: int | None,
    ) -> None:
        if not 1 <= seeds <= MAX_SEEDS:
            raise InputError(f"--seeds is {seeds}, but must be from 1 to {MAX_SEEDS:,}.")
        if jobs is not None and jobs < 1:
            raise InputError(f"--jobs is {jobs}, but must be at least 1.")
        names = {
            role: [n.strip() for n in given.split(",")] if isinstance(given, str) else given
            for role, given in use.items()
        }
        self.studies = load_variants(scenario, names, overrides or {}, seed)
        for study in self.studies.values():
            check_can_start(study)
        self.headline = HEADLINES[next(role for role in names if len(names[role]) > 1)]
        first = next(iter(self.studies.values()))
        self.seeds = range(first.scenario.seed, first.scenario.seed + seeds)
        self._jobs = (
            jobs
            or (len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count())
            or 1
        )
        self.folder = claim_folder(
            f"{first.name}-compare", out, lambda folder: (folder / "variants").mkdir()
        )
        self._homes: dict[str, Path] = {}
        for number, (name, study) in enumerate(self.studies.items(), start=1):
            plain = re.sub(r"[^\w=.-]+", "_", name.rpartition("/")[2])[:60]
            self._homes[name] = self.folder / "variants" / f"{number}-{plain}"
            self._homes[name].mkdir()
            save(study, self._homes[name])

    def run(self, on_done: Callable[[str], None] = lambda _: None) -> CompareResult:
        """A failure or Ctrl-C stops all runs. The seeds that were finished are still compared."""
        done: dict[tuple[str, int], RunResult] = {}
        failures: list[str] = []
        status = "interrupted"
        supervisor = Supervisor(self.folder / "logs")
        try:
            self._run_all(supervisor, done, failures, on_done)
            status = "failed" if failures else "complete"
        except KeyboardInterrupt:
            pass
        finally:
            supervisor.stop(0)
        seeds = [seed for seed in self.seeds if all((name, seed) in done for name in self.studies)]
        results = {name: [done[name, seed] for seed in seeds] for name in self.studies}
        comparison = Comparison(
            status=status,
            seeds=seeds,
            variants=differences(
                {name: [run.kpis for run in runs] for name, runs in results.items()}
            ),
            runs={
                name: [run.folder.relative_to(self.folder).as_posix() for run in runs]
                for name, runs in results.items()
            },
            failures=failures,
        )
        replace_file(
            self.folder / COMPARISON_FILE,
            msgspec.json.format(msgspec.json.encode(comparison)) + b"\n",
        )
        from quayline.report.compare_page import render_comparison

        replace_file(
            self.folder / REPORT_FILE,
            render_comparison(comparison, self.studies, results, self.headline).encode(),
        )
        return CompareResult(self.folder, comparison)

    def _run_all(
        self,
        supervisor: Supervisor,
        done: dict[tuple[str, int], RunResult],
        failures: list[str],
        on_done: Callable[[str], None],
    ) -> None:
        waiting = [(name, seed) for seed in self.seeds for name in self.studies][::-1]
        running: dict[str, tuple[str, int, Path]] = {}
        while (waiting or running) and not failures:
            while waiting and len(running) < self._jobs:
                name, seed = waiting.pop()
                home = self._homes[name]
                label, out = f"{home.name}-seed-{seed}", home / f"seed-{seed}"
                supervisor.start(
                    label,
                    [
                        "quayline",
                        "run",
                        str(home.absolute()),
                        "--out",
                        str(out.absolute()),
                        "--seed",
                        str(seed),
                    ],
                )
                running[label] = (name, seed, out)
            time.sleep(0.05)
            for label in supervisor.ended():
                name, seed, out = running.pop(label)
                summary = (
                    read_summary(out / SUMMARY_FILE) if (out / SUMMARY_FILE).is_file() else None
                )
                if summary and summary.status == "complete":
                    done[name, seed] = RunResult(out, summary)
                    on_done(f"{name}, seed {seed}")
                else:
                    cause = (summary and summary.failure) or "it ended early"
                    failures.append(
                        f"{name}, seed {seed}: {cause}. Its output is in logs/{label}.log."
                    )


class CompareFailed(Exception):
    """A run of the comparison ended early. The seeds finished by then are in `result`."""

    def __init__(self, result: CompareResult) -> None:
        super().__init__(" ".join(result.comparison.failures))
        self.result = result


def compare(
    scenario: str | Path,
    *,
    use: Mapping[str, str | Sequence[str]],
    seeds: int = 5,
    out: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
) -> CompareResult:
    """What `quayline compare` does, with `use={"freeway": ["none", "alinea"]}`.

    Raises `InputError` before anything starts, or `CompareFailed`. On Ctrl-C it writes the results
    so far and raises `KeyboardInterrupt`.
    """
    result = Comparing(scenario, use, seeds, out, set, seed, jobs).run()
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status == "failed":
        raise CompareFailed(result)
    return result
