"""sweep.json: every run of a sweep, and the means over seeds at each point."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from msgspec import Struct

from broker.kpi import Kpi
from quayline.experiments.intervals import Estimate, estimate

FORMAT = 1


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
    """

    format: int = FORMAT
    status: str
    is_sample: bool
    reused: int
    runs: list[SweptRun]
    declared_kpis: list[Kpi] = []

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


def label(point: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in point.items()) or "the scenario"


def by_keys(runs: Sequence[SweptRun], keys: Sequence[str]) -> list[list[SweptRun]]:
    """Those with the same values of these keys, together."""
    groups: defaultdict[str, list[SweptRun]] = defaultdict(list)
    for run in runs:
        groups[repr([run.point[key] for key in keys])].append(run)
    return list(groups.values())


def over_seeds(runs: Sequence[SweptRun], kpi: str) -> Estimate | None:
    """Runs of one seed are averaged first, since they share their luck."""
    values: defaultdict[int, list[float]] = defaultdict(list)
    for run in (run for run in runs if kpi in run.kpis):
        values[run.seed].append(run.kpis[kpi])
    return estimate([sum(own) / len(own) for own in values.values()]) if values else None


def paired_gap(
    runs: Sequence[SweptRun], others: Sequence[SweptRun], kpi: str, among: int = 1
) -> Estimate | None:
    """Between two points, on the seeds that both have, which takes out the luck that they share."""
    base = {run.seed: run.kpis[kpi] for run in others if kpi in run.kpis}
    gaps = [run.kpis[kpi] - base[run.seed] for run in runs if kpi in run.kpis and run.seed in base]
    return estimate(gaps, among) if gaps else None
