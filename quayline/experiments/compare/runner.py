"""Runs each variant on each seed, and writes the comparison."""

import contextlib
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from broker.errors import InputError, QuaylineError
from broker.options import option_with
from quayline.execution.class_export import Strategy, named_lists
from quayline.execution.earlier_results import refuse_earlier_models
from quayline.execution.jobs import Job, JobOutcome
from quayline.execution.launch import check_can_start
from quayline.execution.run_folder import runs_frame
from quayline.execution.store import (
    RunStore,
    check_seeds,
    is_complete,
    meaning,
    pack,
    pack_in_place,
    seed_job,
    workers_for,
)
from quayline.experiments.combinations import load_variants
from quayline.experiments.compare.findings import (
    COMPARISON_FILE,
    Comparison,
    Difference,
    with_results,
)
from quayline.report.document import subject_of
from quayline.results.csv_files import frame_of
from quayline.results.folders import claim_folder, lock_folder, next_earlier_folder, write_json
from quayline.results.formatting import listed
from quayline.results.kpis import headline_kpi
from quayline.results.result import FolderResult, completed

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class CompareResult(FolderResult):
    """Strategies compared on paired seeds, as `compare` returns them.

    Attributes:
        comparison: The contents of comparison.json.
    """

    comparison: Comparison

    @property
    def status(self) -> str:
        return self.comparison.status

    @property
    def variants(self) -> dict[str, dict[str, Difference]]:
        """Each KPI's mean and its difference from the first variant, by variant and then by KPI."""
        return self.comparison.variants

    @property
    def tables(self) -> dict[str, "DataFrame"]:
        """The pandas tables `differences`, by variant and KPI, and `runs`, by run."""
        rows = (
            {"variant": name, "kpi": kpi, "mean": d.mean, "diff": d.diff}
            | {"ci95_low": d.ci95[0], "ci95_high": d.ci95[1], "within_noise": d.within_noise}
            for name, kpis in self.variants.items()
            for kpi, d in kpis.items()
        )
        runs = runs_frame(self.folder, self.comparison.runs, "variant")
        return {"differences": frame_of(rows), "runs": runs}


class CompareFailed(QuaylineError):
    """A run of a comparison failed.

    Args:
        result: The comparison of the seeds that were finished by then. It is kept as `result`.
    """

    def __init__(self, result: CompareResult) -> None:
        super().__init__(" ".join(result.comparison.failures))
        self.result = result


def compare(
    scenario: str | Path,
    *,
    use: Mapping[str, Strategy | Sequence[Strategy]],
    seeds: int = 5,
    out: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    at_h: float | None = None,
    scheduler: str | None = None,
) -> CompareResult:
    """Run strategies on paired seeds, and estimate how each KPI differs between them.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds scenario.toml.
        use: The strategies by role, as in `{"freeway": ["none", "alinea"]}`. Every combination is a
            variant, and the first is the baseline. A strategy may be a class.
        seeds: The number of seeds that each variant runs on.
        out: A new or empty folder, or that of the same comparison, whose finished runs are then
            kept. By default one is made under runs/.
        set: Scenario keys to change. A strategy's parameter goes to the variants that have it.
        seed: The first seed. By default it is the scenario's.
        jobs: The number of runs at a time. By default there is one for each core, but scripts on
            their own SUMO project take turns.
        at_h: The hour, from the start of the run, until which all variants use the scenario's own
            strategies.
        scheduler: The address of a Dask scheduler to run on. It needs the extra "cluster".

    Returns:
        The means and the paired differences, with their folder and report.

    Raises:
        InputError: The scenario or an argument is invalid. Nothing has started.
        CompareFailed: A run failed.
        KeyboardInterrupt: Ctrl-C was pressed. The results so far have been written.
    """
    from quayline.experiments.compare.report import report_of

    names = named_lists(use)
    variants = load_variants(scenario, names, set or {}, seed, at_h)
    check_seeds(seeds)
    for resolved in variants.values():
        check_can_start(resolved)
    if jobs is None and any(own.script and own.scenario.sumocfg for own in variants.values()):
        jobs = 1  # scripts write into their project's folder, and read back what they wrote
    first, workers = next(iter(variants.values())), workers_for(jobs, scheduler)
    all_seeds = range(first.scenario.seed, first.scenario.seed + seeds)
    # On this machine a user's code runs where it lies, as it does in `quayline run`.
    is_portable = not workers.has_shared_disk
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        packed = {
            _folder_name(number, name): (pack if is_portable else pack_in_place)(
                resolved, Path(scratch)
            )
            for number, (name, resolved) in enumerate(variants.items(), start=1)
        }
        folder = _claim(out, f"{first.name}-compare", packed, all_seeds)
        store = RunStore(folder / "variants", workers, JobOutcome)
        homes = [store.put(own, name) for name, own in packed.items()]
    runs: list[tuple[Job, str]] = []
    for own_seed in all_seeds:
        leader = None
        for name, home in zip(variants, homes, strict=True):
            job = seed_job(home, own_seed, shares_with=leader, runs_inside=is_portable)
            runs.append((job, name))
            leader = leader or job.out
    with lock_folder(folder):
        found = replace(
            _run(store, runs),
            headline=headline_kpi(next(role for role in names if len(names[role]) > 1)).name,
            **subject_of(first),
        )
        write_json(folder / COMPARISON_FILE, found := with_results(found, folder))
        report_of(folder).write(folder)
    return completed(CompareResult(folder, found), CompareFailed)


def _folder_name(number: int, variant: str) -> str:
    plain = re.sub(r"[^\w=.-]+", "_", variant.rpartition("/")[2])[:60]
    return f"{number}-{plain}"


def _claim(out: str | Path | None, name: str, packed: Mapping[str, Path], seeds: range) -> Path:
    """Make a new folder, or take up one that holds the same variants on some of these seeds."""
    if out is None or not (homes := list(Path(out).expanduser().glob("variants/[0-9]*-*"))):
        return claim_folder(name, out, lambda folder: (folder / "variants").mkdir())
    refuse_earlier_models(Path(out).expanduser(), "comparison")
    begun = (run.name.removeprefix("seed-") for home in homes for run in home.glob("seed-*"))
    changed = [h for h in homes if h.name in packed and meaning(h) != meaning(packed[h.name])]
    finished = [home.name for home in changed if any(map(is_complete, home.glob("seed-*")))]
    what = f"{listed(finished)} had other keys, inputs or plug-in files" if finished else ""
    if any(seed.isdigit() and int(seed) not in seeds for seed in begun):
        what = "it has other seeds"
    if {home.name for home in homes} != packed.keys():
        what = "it has other variants"
    if what:
        raise InputError(
            f"{out} already exists with another comparison, and is never overwritten: {what}. "
            f"Give the same again to go on with it, or another {option_with('out')}."
        )
    with lock_folder(folder := Path(out).expanduser()):
        for home in changed:  # such as a plug-in that failed, and has been mended
            home.rename(next_earlier_folder(folder) / home.name)
    return folder


def _run(store: RunStore[JobOutcome], runs: list[tuple[Job, str]]) -> Comparison:
    """Make the runs until one fails or Ctrl-C is pressed, and list the seeds that are whole."""
    status, failures = "interrupted", list[str]()
    with contextlib.suppress(KeyboardInterrupt), store:
        for job, failure in islice(store.evaluate_named(runs), 1):
            name = next(name for own, name in runs if own == job)
            failures.append(f"{name}, seed {job.seed}: {failure}")
        status = "failed" if failures else "complete"
    lacking = {job.seed for job in store.missing(job for job, _ in runs)}
    folders: dict[str, list[str]] = {name: [] for _, name in runs}
    for job, name in runs:
        if job.seed not in lacking:
            folders[name].append(store.relative(job.out))
    seeds = sorted({job.seed for job, _ in runs} - lacking)
    return Comparison(status=status, seeds=seeds, variants={}, runs=folders, failures=failures)
