"""comparison.json: each variant's means, and its paired differences from the first."""

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from broker.wire import Kpi
from quayline.execution.run_folder import check_kept_runs
from quayline.experiments.intervals import half_interval
from quayline.report.document import subject_of
from quayline.results.folders import read_json
from quayline.results.formatting import Display
from quayline.results.kpis import headline_kpi
from quayline.results.summary import (
    SUMMARY_FILE,
    declared_in,
    imbalance,
    other_traffic,
    read_summary,
)
from scenarios.resolved import load_without_plugins

COMPARISON_FILE, FORMAT = "comparison.json", 1


class Difference(Struct, frozen=True):
    """A variant's mean of one KPI, and its paired difference from the first variant.

    Attributes:
        mean: The mean over the seeds, in the KPI's unit.
        diff: The mean of its value less the first variant's on the same seed.
        ci95: Student's 95% interval for `diff`. With only one seed, both ends are None.
        within_noise: Whether the difference could be chance.
    """

    mean: float
    diff: float
    ci95: tuple[float | None, float | None]
    within_noise: bool


class Comparison(Struct, frozen=True, kw_only=True):
    """The results of a comparison, as comparison.json holds them.

    Attributes:
        format: The version of the file's format.
        status: "complete", "failed" or "interrupted".
        seeds: The seeds on which every variant ran to the end.
        variants: The means and differences, by variant and then by KPI.
        runs: Each variant's run folders in the order of the seeds, relative to the comparison's.
        failures: A message for each run that failed.
        shared_h: The simulated hours that all runs together took from the first variant's
            checkpoints.
        declared_kpis: The descriptions of the KPIs of the user's own agents.
        title: The scenario's title.
        description: The scenario's description.
        caveats: The warnings that the report opens with.
        other_traffic: By variant, how its script's traffic differs from the first variant's.
        disruption: What the disruptions were, in words.
        display: The scenario's currency, and its names for payers.
        headline: The name of the KPI by which the variants are judged first.
        headline_values: Each variant's value of that KPI, in the order of the seeds.
        health: Each variant's counts of `Summary.health` over all seeds, and `unbalanced_ledgers`.
    """

    format: int = FORMAT
    status: str
    seeds: list[int]
    variants: dict[str, dict[str, Difference]]
    runs: dict[str, list[str]]
    failures: list[str]
    shared_h: float = 0
    declared_kpis: list[Kpi] = []
    title: str = ""
    description: str = ""
    caveats: list[str] = []
    headline: str = ""
    headline_values: dict[str, list[float]] = {}
    health: dict[str, dict[str, int]] = {}
    other_traffic: dict[str, str] = {}
    disruption: str = ""
    display: Display = Display()


def difference(values: Sequence[float], baseline: Sequence[float]) -> Difference:
    """Compare a variant's values of one KPI with the first variant's on the same seeds."""
    diffs = [value - base for value, base in zip(values, baseline, strict=True)]
    mean, diff = round(statistics.fmean(values), 6), statistics.fmean(diffs)
    if len(diffs) < 2:
        return Difference(mean, round(diff, 6), (None, None), True)
    half = half_interval(diffs)
    return Difference(
        mean, round(diff, 6), (round(diff - half, 6), round(diff + half, 6)), abs(diff) <= half
    )


def differences(
    kpis: Mapping[str, Sequence[Mapping[str, float]]],
) -> dict[str, dict[str, Difference]]:
    """Compare each variant's KPIs with the first variant's, seed by seed."""
    baseline = next(iter(kpis.values()))
    shared = [
        k
        for k in (baseline[0] if baseline else ())
        if all(k in run for runs in kpis.values() for run in runs)
    ]
    return {
        variant: {
            k: difference([run[k] for run in runs], [run[k] for run in baseline]) for k in shared
        }
        for variant, runs in kpis.items()
    }


def with_results(found: Comparison, folder: Path) -> Comparison:
    """Fill in all that comes from the summaries of the comparison's runs."""
    summaries = {
        name: [read_summary(folder / run / SUMMARY_FILE) for run in runs]
        for name, runs in found.runs.items()
    }
    every = [summary for own in summaries.values() for summary in own]
    health = {name: Counter[str]() for name in summaries}
    for name, own in summaries.items():
        for summary in own:
            health[name].update(summary.health)
            health[name]["unbalanced_ledgers"] += sum(
                map(bool, map(imbalance, summary.ledger.values()))
            )
    first = next(iter(summaries.values()), [])
    changed = {
        name: next(filter(None, map(other_traffic, own, first)), "")
        for name, own in summaries.items()
    }
    return replace(
        found,
        other_traffic={name: how for name, how in changed.items() if how},
        variants=differences({name: [run.kpis for run in own] for name, own in summaries.items()}),
        shared_h=sum(summary.resumed_from_h for summary in every),
        declared_kpis=declared_in(every),
        headline_values={
            name: [run.kpis[found.headline] for run in own if found.headline in run.kpis]
            for name, own in summaries.items()
        },
        health={name: dict(counts) for name, counts in health.items()},
    )


def read_comparison(folder: Path) -> Comparison:
    """Read comparison.json. What an earlier release did not store is taken from its runs."""
    found = read_json(folder / COMPARISON_FILE, Comparison, FORMAT)
    if found.title:
        return found
    runs = (folder / run for own in found.runs.values() for run in own)
    check_kept_runs(folder / COMPARISON_FILE, runs)
    homes = sorted(
        folder.glob("variants/*"), key=lambda home: (len(home.name.partition("-")[0]), home)
    )
    first, *others = map(load_without_plugins, homes or [folder / "variants"])
    names = first.strategy_names()
    varied = (r for r in names if any(own.strategy_names()[r] != names[r] for own in others))
    headline = headline_kpi(next(varied, "")).name
    return with_results(replace(found, headline=headline, **subject_of(first)), folder)
