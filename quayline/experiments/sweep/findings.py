"""sweep.json: every run of a sweep, and the means over seeds at each point."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from broker.wire import Kpi
from quayline.experiments.intervals import Estimate, estimate
from quayline.report.document import subject_of
from quayline.results.folders import read_json
from quayline.results.formatting import Display
from scenarios.resolved import load_without_plugins

SWEEP_FILE, TABLE_FILE, FORMAT = "sweep.json", "sweep.csv", 1


class SweptRun(Struct, frozen=True):
    """One run of a sweep.

    Attributes:
        point: The value of each varied key, and the strategy of each varied role.
        seed: The run's seed.
        status: "complete", "failed", or "waiting" if the sweep stopped before the run had ended.
        folder: The run's folder, relative to the sweep's.
        trace_hash: The SHA-256 of its messages, if it is complete.
        kpis: Each KPI's value by name, if it is complete.
        failure: Why it failed, if it did.
    """

    point: dict[str, Any]
    seed: int
    status: str
    folder: str
    trace_hash: str = ""
    kpis: dict[str, float] = {}
    failure: str = ""


class Sweep(Struct, frozen=True, kw_only=True):
    """The results of a sweep, as sweep.json holds them.

    Attributes:
        format: The version of the file's format.
        status: "complete", "failed" or "interrupted".
        is_sample: Whether the points were drawn, rather than a whole grid.
        reused: The number of finished runs that the folder already had.
        runs: One entry for each point and seed.
        declared_kpis: The descriptions of the KPIs of the user's own agents.
        title: The scenario's title.
        description: The scenario's description.
        caveats: The warnings that the report opens with.
        disruption: What the disruptions were, in words.
        display: The scenario's currency, and its names for payers.
        shown_kpis: The names of the KPIs that the report was asked to show.
    """

    format: int = FORMAT
    status: str
    is_sample: bool
    reused: int
    runs: list[SweptRun]
    declared_kpis: list[Kpi] = []
    title: str = ""
    description: str = ""
    caveats: list[str] = []
    shown_kpis: list[str] = []
    disruption: str = ""
    display: Display = Display()

    @property
    def complete(self) -> list[SweptRun]:
        """The runs that reached their end."""
        return [run for run in self.runs if run.status == "complete"]

    @property
    def failures(self) -> list[str]:
        """A message for each run that failed."""
        failed = (run for run in self.runs if run.status == "failed")
        return [f"{label(run.point)}, seed {run.seed}: {run.failure}" for run in failed]

    def rows(self) -> list[dict[str, Any]]:
        """Lay the runs out as a table.

        Returns:
            A row for each run, as in sweep.csv. A value that is a list or a table becomes text.
        """
        kpis = dict.fromkeys(kpi for run in self.runs for kpi in run.kpis)
        return [
            {
                key: value if isinstance(value, int | float) else str(value)
                for key, value in run.point.items()
            }
            | {"seed": run.seed, "status": run.status}
            | {kpi: run.kpis.get(kpi) for kpi in kpis}
            | {"trace_hash": run.trace_hash, "folder": run.folder, "failure": run.failure}
            for run in self.runs
        ]


def read_sweep(folder: Path) -> Sweep:
    """Read sweep.json. What an earlier release did not store is taken from its first point."""
    found = read_json(folder / SWEEP_FILE, Sweep, FORMAT)
    if found.title:
        return found
    return replace(
        found, **subject_of(load_without_plugins((folder / found.runs[0].folder).parent))
    )


def label(point: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in point.items()) or "the scenario"


def by_keys(runs: Sequence[SweptRun], keys: Sequence[str]) -> list[list[SweptRun]]:
    """Group the runs that have the same values of these keys."""
    groups: defaultdict[str, list[SweptRun]] = defaultdict(list)
    for run in runs:
        groups[repr([run.point[key] for key in keys])].append(run)
    return list(groups.values())


def over_seeds(runs: Sequence[SweptRun], kpi: str) -> Estimate | None:
    """Estimate a KPI's mean. Runs of one seed are averaged first, as they are not independent."""
    values: defaultdict[int, list[float]] = defaultdict(list)
    for run in (run for run in runs if kpi in run.kpis):
        values[run.seed].append(run.kpis[kpi])
    return estimate([sum(own) / len(own) for own in values.values()]) if values else None


def paired_gap(
    runs: Sequence[SweptRun], others: Sequence[SweptRun], kpi: str, among: int = 1
) -> Estimate | None:
    """Estimate the difference in a KPI between two points, paired on the seeds that both have."""
    base = {run.seed: run.kpis[kpi] for run in others if kpi in run.kpis}
    gaps = [run.kpis[kpi] - base[run.seed] for run in runs if kpi in run.kpis and run.seed in base]
    return estimate(gaps, among) if gaps else None
