"""A port's or a road's run beside observations: as validation.json holds it, and in words."""

import datetime
from pathlib import Path
from typing import Literal, NamedTuple

from msgspec import Struct

from quayline.results.folders import read_json
from quayline.results.formatting import counted
from sumo_net.corridor import KM_PER_MILE


class ReadingCounts(Struct, frozen=True, kw_only=True):
    """The numbers of a road's observed readings that were used and dropped.

    Attributes:
        used: Those that were compared.
        filled_in: Those dropped because PeMS observed under half of each.
        copied: Those dropped because the station's counts of that day equal another's.
        dead: Those dropped because the station counted nothing all day.
    """

    used: int
    filled_in: int
    copied: int
    dead: int


class RoadScore(Struct, frozen=True, kw_only=True):
    """How well a forecast agrees with detectors. A jam is a station-hour below 45 mph (72 km/h).

    Shares are from 0 to 1, and are None where there is nothing to take a share of.

    Attributes:
        station_hours: How many were compared, over all the observed days.
        geh_under_5: The share of them whose flow has a GEH under 5.
        speed_error_kph: The mean absolute error of their speeds, in km/h.
        observed_jams: How many of them were jams.
        jams_found: The share of those that the forecast has too.
        jams_real: The share of the forecast's jams that were observed on the day.
        daily_jams: The stations and hours of the day that were jams on every observed day.
        daily_jams_found: The share of those that the forecast has too.
        jams_never_seen: The share of the forecast's jams that no observed day has.
    """

    station_hours: int
    geh_under_5: float
    speed_error_kph: float | None
    observed_jams: int
    jams_found: float | None
    jams_real: float | None
    daily_jams: int
    daily_jams_found: float | None
    jams_never_seen: float | None


class StationDay(Struct, frozen=True, kw_only=True):
    """One station's mean day, by the half hour from midnight. None is a half hour with no reading.

    Attributes:
        name: The station's name.
        direction: Its carriageway's name.
        post: Its postmile or kilometre post.
        score: The run's agreement at this station alone, or None if no hour could be compared.
        observed_vph: The observed flows, in vehicles an hour.
        simulated_vph: The simulated flows.
        observed_kph: The observed speeds, in km/h.
        simulated_kph: The simulated speeds.
    """

    name: str
    direction: str
    post: float
    score: RoadScore | None
    observed_vph: list[float | None]
    simulated_vph: list[float | None]
    observed_kph: list[float | None]
    simulated_kph: list[float | None]


class RoadPart(Struct, frozen=True, kw_only=True):
    """The comparison over some of the observed days.

    Attributes:
        days: Their dates, or "day 1" and so on if the files have none.
        simulated: The run's agreement with them.
        naive: That of a naive forecast. For days held back it is the mean fitted day. If nothing
            was fitted it is the first day, held against the others. Otherwise it is None.
        stations: Each station's mean day, in the direction of travel.
    """

    days: list[str]
    simulated: RoadScore
    naive: RoadScore | None
    stations: list[StationDay]


class RoadComparison(Struct, frozen=True, kw_only=True):
    """A road's run beside its detectors.

    Attributes:
        files: The names of the observed files.
        post_unit: The unit of the stations' posts.
        readings: How many readings were used and dropped.
        parts: The comparison over "all" days, or else over the "fitted" and the "held_back" ones.
    """

    files: list[str]
    post_unit: Literal["mile", "km"]
    readings: ReadingCounts
    parts: dict[str, RoadPart]


VALIDATION_FILE = "validation.json"
FORMAT = 1

Period = Literal["day", "week", "month"]


class ComparedMeasure(NamedTuple):
    label: str
    unit: str
    is_queue: bool = False  # it is mostly near 0 and sometimes large, so shares of it mislead


MEASURES = {
    "vessels_waiting": ComparedMeasure("Vessels waiting", "vessels", is_queue=True),
    "wait_h": ComparedMeasure("Wait for a berth", "h", is_queue=True),
    "vessels_at_berth": ComparedMeasure("Vessels at berth", "vessels"),
    "days_at_berth": ComparedMeasure("Stay at berth", "days"),
    "truck_dwell_days": ComparedMeasure("Dwell by truck", "days"),
    "rail_dwell_days": ComparedMeasure("Dwell by rail", "days"),
    "dwell_days": ComparedMeasure("Dwell", "days"),
}


class Agreement(Struct, frozen=True, kw_only=True):
    """How well a simulated series agrees with the observed one, over some of its periods.

    Attributes:
        periods: How many periods were compared.
        observed_mean: The observed mean, in the measure's unit.
        simulated_mean: The simulated mean.
        mean_error: The mean of each period's absolute error, in the measure's unit.
        mean_error_share: The same as a share of each observed value. It is None for a queue.
        correlation: Pearson's, over the periods. It is None if either series never changes.
        observed_peak: The highest observed value.
        observed_peak_day: The first day of its period, counted from 1.
        simulated_peak: The highest simulated value.
        simulated_peak_day: The first day of its period.
        naive_error: The mean error of always guessing the observed mean of the fitted part, or of
            all periods if nothing was fitted.
        last_value_error: That of always guessing the fitted part's last value. It is None but for
            a part that was held back.
    """

    periods: int
    observed_mean: float
    simulated_mean: float
    mean_error: float
    mean_error_share: float | None
    correlation: float | None
    observed_peak: float
    observed_peak_day: int
    simulated_peak: float
    simulated_peak_day: int
    naive_error: float
    last_value_error: float | None


class ComparedSeries(Struct, frozen=True, kw_only=True):
    """One observed measure beside the run's, period by period.

    Attributes:
        measure: Its name, such as "vessels_waiting", "wait_h" or "truck_dwell_days".
        unit: Its unit.
        file: The name of the observed file.
        period: What each value is a mean over: "day", "week" or "month".
        is_input: Whether the scenario's history gives this measure, so that agreement proves
            little.
        first_days: Each period's first day, counted from 1.
        last_days: Each period's last day.
        observed: Each period's observed value.
        simulated: Each period's simulated value. It is None if no stay or dwell ended in it.
        parts: The agreement over "all" periods, or else over the "fitted" and the "held_back" ones.
    """

    measure: str
    unit: str
    file: str
    period: Period
    is_input: bool
    first_days: list[int]
    last_days: list[int]
    observed: list[float]
    simulated: list[float | None]
    parts: dict[str, Agreement]


class Validation(Struct, frozen=True, kw_only=True):
    """A run beside what was observed, as in validation.json.

    Attributes:
        format: The version of this file's format.
        start_date: The date of the run's first day, if it has one.
        seed: The run's seed.
        last_fitted_day: The last day, counted from 1, that a calibration saw. It is None if none
            was made.
        series: Each measure that was compared.
        inputs: A sentence on what the run was given, and what it had to produce.
        notes: How the observed files were read, and how the scenario was arranged for them.
        road: The comparison with detectors, or None for a port. A road has no `series`, and its
            `last_fitted_day` counts the observed days.
    """

    format: int = FORMAT
    start_date: datetime.date | None
    seed: int
    last_fitted_day: int | None
    series: list[ComparedSeries]
    inputs: str
    notes: list[str]
    road: RoadComparison | None = None


def read_validation(folder: Path) -> Validation | None:
    path = folder / VALIDATION_FILE
    return read_json(path, Validation, FORMAT) if path.is_file() else None


PARTS = {"all": "", "fitted": "fitted", "held_back": "held back"}
HEADER = [
    *("Measure", "Part", "Periods", "Observed", "Simulated", "Mean error"),
    *("Naive: mean", "Naive: last", "Correlation", "Peak, observed", "Peak, simulated"),
]


def number(value: float) -> str:
    """Write a number with about three significant digits."""
    return f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 3 else 2}f}".replace("-", "−")


def title(series: ComparedSeries, validation: Validation) -> str:
    """Name a series by its measure, and by its file too if another series has that measure."""
    has_twin = sum(other.measure == series.measure for other in validation.series) > 1
    return MEASURES[series.measure].label + (f" in {series.file}" if has_twin else "")


def rows(validation: Validation) -> list[list[str]]:
    """Make the table of a port's agreement, with its header. Empty columns are left out."""
    body = [
        [
            title(series, validation)
            + ("" if series.unit == "vessels" else f", {series.unit}")
            + (" (an input)" if series.is_input else ""),
            PARTS[part],
            f"{own.periods} {series.period}{'' if own.periods == 1 else 's'}",
            number(own.observed_mean),
            number(own.simulated_mean),
            _error(own),
            number(own.naive_error),
            "" if own.last_value_error is None else number(own.last_value_error),
            "" if own.correlation is None else f"{own.correlation:.2f}".replace("-", "−"),
            number(own.observed_peak),
            number(own.simulated_peak),
        ]
        for series in validation.series
        for part, own in series.parts.items()
    ]
    kept = [column for column in range(len(HEADER)) if any(row[column] for row in body)]
    return [[row[column] for column in kept] for row in (HEADER, *body)]


def _error(own: Agreement) -> str:
    share = "" if own.mean_error_share is None else f" ({own.mean_error_share:.0%})"
    return number(own.mean_error) + share


def _naive_error(own: Agreement) -> float:
    return min(error for error in (own.naive_error, own.last_value_error) if error is not None)


def _beats_naive(own: Agreement) -> bool:
    return own.mean_error < 0.95 * _naive_error(own)


def beats_naive(validation: Validation) -> bool | None:
    """Return whether any result beats a naive forecast, on the part that tests it hardest."""
    results = [own for own in validation.series if own.parts and not own.is_input]
    return any(_beats_naive([*own.parts.values()][-1]) for own in results) if results else None


def findings(validation: Validation) -> list[str]:
    """Write a sentence for each measure that is a result, on the part that tests it hardest."""
    sentences = []
    for series in validation.series:
        if series.is_input or not series.parts:
            continue
        part, own = list(series.parts.items())[-1]
        naive = _naive_error(own)
        verdict = "better than" if _beats_naive(own) else "no better than"
        where = f", where it was {PARTS[part]}" if PARTS[part] else ""
        sentences.append(
            f"{title(series, validation)}{where}: {number(own.simulated_mean)} {series.unit} in "
            f"the mean, against {number(own.observed_mean)} observed. A {series.period} is off by "
            f"{_error(own)} on average, which is {verdict} a naive forecast's {number(naive)}."
        )
    return sentences


_SCORES = ["Station-hours", "GEH under 5", "Speed error", "Jams", "Found", "Real"]


def speed_unit(road: RoadComparison) -> tuple[str, float]:
    """Return the road's own unit of speed, and its size in km/h."""
    return ("mph", KM_PER_MILE) if road.post_unit == "mile" else ("km/h", 1)


def _share(value: float | None) -> str:
    return "–" if value is None else f"{value:.0%}"


def _cells(score: RoadScore, road: RoadComparison) -> list[str]:
    unit, kph = speed_unit(road)
    return [
        f"{score.station_hours:,}",
        _share(score.geh_under_5),
        "–" if score.speed_error_kph is None else f"{score.speed_error_kph / kph:.1f} {unit}",
        f"{score.observed_jams:,}",
        _share(score.jams_found),
        _share(score.jams_real),
    ]


def days_of(name: str, part: RoadPart) -> str:
    """Say how many days a part has, as in "3 days held back"."""
    return f"{counted(len(part.days), 'day')} {PARTS[name] or 'observed'}"


def road_rows(road: RoadComparison) -> list[list[str]]:
    """Make the table of a road's scores, with its header. Numbers begin in the third column."""
    found = [["Days", "Forecast", *_SCORES]]
    for name, part in road.parts.items():
        found.append([days_of(name, part), "simulated", *_cells(part.simulated, road)])
        if part.naive and name == "held_back":
            found.append([days_of(name, part), "naive: mean fitted day", *_cells(part.naive, road)])
        elif part.naive:
            found.append(["all but the first", "naive: first day", *_cells(part.naive, road)])
    return found


def station_rows(road: RoadComparison, part: RoadPart) -> list[list[str]]:
    """Make the table of each station's scores, in the same form as `road_rows`."""
    header = ["Direction", "Station", road.post_unit.title(), *_SCORES]
    return [header] + [
        [own.direction, own.name, f"{own.post:.2f}", *_cells(own.score, road)]
        for own in part.stations
        if own.score
    ]


def road_key(road: RoadComparison) -> str:
    """Explain the columns of a road's tables."""
    limit = "45 mph" if road.post_unit == "mile" else "72 km/h"
    return (
        f"A jam is a station-hour below {limit}. Found is the share of the observed jams that a "
        "forecast has, and Real is the share of its own that were observed on the day."
    )


def road_findings(road: RoadComparison) -> list[str]:
    """Write sentences on the part of a road's days that tests it hardest."""
    name, part = list(road.parts.items())[-1]
    own = part.simulated
    naive = f", against {part.naive.geh_under_5:.0%} for a naive forecast" if part.naive else ""
    sentences = [
        f"On the {days_of(name, part)}, the flow has a GEH under 5 in {own.geh_under_5:.0%} of "
        f"{counted(own.station_hours, 'station-hour')}{naive}."
    ]
    if own.jams_real is None:
        sentences.append(f"The run has no jam, and the road had {own.observed_jams or 'none'}.")
    elif own.jams_found is None:
        sentences.append("The run has jams, but the road had none.")
    else:
        sentences.append(
            f"The run has {own.jams_found:.0%} of the {counted(own.observed_jams, 'observed jam')}"
            f", and {own.jams_real:.0%} of its own are real."
        )
    if len(part.days) > 1 and own.daily_jams and own.jams_real is not None:
        sentences.append(
            f"It has {_share(own.daily_jams_found)} of the {own.daily_jams:,} that came every day, "
            f"and {_share(own.jams_never_seen)} of its own are where no day had one."
        )
    return sentences
