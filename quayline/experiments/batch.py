"""Runs several variants of a scenario on the same seeds."""

import contextlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from quayline.execution.launch import check_can_start
from quayline.execution.run_folder import open_run
from quayline.experiments.processes import Child, check_counts, cores, run_children
from quayline.results.csv_files import frame_of
from quayline.results.folders import claim_folder
from quayline.results.result import RunResult
from scenarios.resolved import ResolvedScenario, save

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Finished:
    """Only the seeds on which every variant ran to the end. `failures` tell of the rest."""

    status: str
    seeds: list[int]
    results: dict[str, list[RunResult]]  # by variant and seed
    folders: dict[str, list[str]]  # of those, from the batch's own
    failures: list[str]


class Batch:
    """It has passed every check and has a folder, but has not started."""

    def __init__(
        self,
        resolved_variants: Mapping[str, ResolvedScenario],
        kind: str,
        seeds: int,
        out: str | Path | None,
        jobs: int | None,
    ) -> None:
        check_counts(seeds, jobs)
        for resolved in resolved_variants.values():
            check_can_start(resolved)
        first = next(iter(resolved_variants.values()))
        self._seeds = range(first.scenario.seed, first.scenario.seed + seeds)
        self._jobs = jobs or cores()
        self.size = len(resolved_variants) * seeds
        self.folder = claim_folder(
            f"{first.name}-{kind}", out, lambda folder: (folder / "variants").mkdir()
        )
        self._names: dict[Path, str] = {}
        for number, (name, resolved) in enumerate(resolved_variants.items(), start=1):
            plain = re.sub(r"[^\w=.-]+", "_", name.rpartition("/")[2])[:60]
            (home := self.folder / "variants" / f"{number}-{plain}").mkdir()
            save(resolved, home)
            self._names[home] = name

    def run(self, on_done: Callable[[str], None]) -> Finished:
        """A failure or Ctrl-C stops all runs. The variants differ only in their strategies, so
        the others take what they can of the first one's beginning."""
        done: dict[tuple[str, int], RunResult] = {}
        failures, status = list[str](), "interrupted"
        first, names = next(iter(self._names)), self._names.values()
        waiting = [
            Child(home, seed, Child(first, seed) if home != first else None)
            for seed in self._seeds
            for home in self._names
        ]
        ending = run_children(waiting, self._jobs, self.folder / "logs")
        with contextlib.suppress(KeyboardInterrupt), contextlib.closing(ending):
            for child in ending:
                name, summary = self._names[child.home], child.summary()
                if not summary or summary.status != "complete":
                    cause = (summary and summary.failure) or "it ended early"
                    where = f"Its output is in logs/{child.label}.log."
                    failures.append(f"{name}, seed {child.seed}: {cause}. {where}")
                    break
                done[name, child.seed] = RunResult(child.out, summary)
                on_done(f"{name}, seed {child.seed}")
            status = "failed" if failures else "complete"
        seeds = [seed for seed in self._seeds if all((name, seed) in done for name in names)]
        results = {name: [done[name, seed] for seed in seeds] for name in names}
        folders = {
            name: [run.folder.relative_to(self.folder).as_posix() for run in runs]
            for name, runs in results.items()
        }
        return Finished(status, seeds, results, folders, failures)


def runs_frame(folder: Path, runs: Mapping[str, list[str]], column: str) -> "DataFrame":
    """A row for each run, with its KPIs."""
    return frame_of(
        {column: name, "seed": run.summary.seed, **run.kpis, "folder": str(run.folder)}
        for name, folders in runs.items()
        for run in (open_run(folder / own) for own in folders)
    )
