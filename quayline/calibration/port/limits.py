"""What a fitted scenario keeps: the busiest weeks seen, and the fits that are as good."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from broker.units import H_PER_DAY
from quayline.calibration.findings import FittedParameter, Trial
from quayline.calibration.fitted_scenario import NotedTable
from quayline.calibration.observations.series import ObservedSeries
from quayline.calibration.port.design import FitDesign
from quayline.calibration.port.parameters import keys_at
from quayline.results.fit_limits import LOADS, peak_of
from quayline.results.spells import PortDay
from quayline.results.tables.files import JournalPass
from quayline.results.tables.port import DaysTable
from quayline.results.validation import Validation, beats_naive
from scenarios.measures import flattened, without_none
from scenarios.resolved import load_without_plugins
from scenarios.schema import MAX_RANGES, FitRecord, Scenario


def days_of(run: Path) -> list[PortDay]:
    return JournalPass(load_without_plugins(run), run, [DaysTable]).finish()


def record_of(
    planned: FitDesign,
    days: Sequence[PortDay],
    fitted: Sequence[FittedParameter],
    trials: Sequence[Trial],
    *,
    validation: Validation,
) -> FitRecord:
    """Return the scenario's [fitted]. `days` are those of its run over all the observations."""
    limits = busiest(days[: planned.fitted_days], planned.targets)
    if planned.observed.calls:  # replayed calls carry no cargo
        del limits["imports_per_week"]
    best = [own.value for own in fitted]
    others = sorted(
        (own for own in trials if own.fits_alike and own.values != best), key=lambda own: own.misfit
    )
    every = [best, *(own.values for own in others)]
    alike = tuple(keys_at(planned.parameters, own) for own in every)
    return FitRecord(**limits, alike=alike, beats_naive=beats_naive(validation))


def busiest(days: Sequence[PortDay], targets: Sequence[ObservedSeries]) -> dict[str, float]:
    """Return each load's highest value in the fitted run or in the observations."""
    most = {key: peak_of(key, days).value for key in LOADS}
    for target in (target for target in targets if target.measure in most):
        observed = [
            PortDay(H_PER_DAY, {target.measure: H_PER_DAY * reading.value})
            for reading in target.readings
            for _ in range(reading.first_day, reading.end_day)
        ]
        most[target.measure] = max(most[target.measure], peak_of(target.measure, observed).value)
    return {key: round(value) if value >= 1000 else round(value, 2) for key, value in most.items()}


def tables_of(
    before: Scenario, record: FitRecord, fitted: Sequence[FittedParameter]
) -> dict[str, NotedTable]:
    """Return the tables to write into the fitted scenario, by their dotted names."""
    keys = without_none(msgspec.to_builtins(record)) | {"alike": list(record.alike)}
    tables = {
        "fitted": NotedTable(keys, "the most that the fit saw, and the fits that are as good")
    }
    ranges = _ranges(before, fitted)
    if ranges != dict(flattened(before.study.ranges)):
        comment = "a fitted key's range is that of the fits that are as good"
        tables["study.ranges"] = NotedTable(ranges, comment)
    return tables


def _ranges(before: Scenario, fitted: Sequence[FittedParameter]) -> dict[str, Any]:
    """Return the study's ranges, with one for each fitted key that can move alone.

    A study moves one key at a time, which a factor on several keys or a tied key does not allow.
    The user's own ranges stay, and those that an earlier fit gave these keys do not.
    """
    ranges = dict(flattened(before.study.ranges))
    earlier = before.fitted.alike if before.fitted else ()
    for key in (key for own in fitted for key in own.keys):
        values = [fit[key] for fit in earlier if key in fit]
        if values and ranges.get(key) == [min(values), max(values)]:
            del ranges[key]
    for own in fitted:
        moves_alone = "*" not in own.key and own.verdict not in ("tied", "no effect")
        if moves_alone and own.alike and own.alike[0] < own.alike[1] and len(ranges) < MAX_RANGES:
            (key,) = own.keys
            ranges.setdefault(key, list(own.alike))
    return ranges
