"""Measures what disruptions did, against the same seed without them: cost, backlog and recovery.

Runs and studies share this one definition. The backlog is the imports that are aboard in the bay or
wait for a truck or a train, beyond those of the undisrupted run, as a running mean over a day. The
port has recovered from the moment after which the backlog stays at or under a tenth of its own
peak, so a relapse puts that off. A backlog of a twentieth of what the undisrupted port holds is
taken for noise, however low the peak was. Nor has a port recovered while calls still go elsewhere.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import msgspec
from msgspec import Struct

from agents.costs.rates import payer_of
from agents.messages import CostLines, Diversion, TerminalState, TruckTrips
from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader
from broker.units import H_PER_DAY, H_PER_WEEK, S_PER_DAY, S_PER_H

_MOST_POINTS = 1000


class RunSeries(Struct, frozen=True):
    """The costs and time series by which a run is compared with an undisrupted one.

    The series are at `hours` of the run's clock, and are empty for a run with no port.
    """

    usd_by_payer: dict[str, float] = {}
    hours: list[float] = []
    boxes_aboard: list[float] = []  # imports, at anchor and at berth
    boxes_held: list[float] = []  # those, and the imports that wait for a truck or a train
    vessels: list[float] = []  # in the bay
    crane_moves: dict[int, float] = {}  # by day, from 0
    truck_trips: dict[int, float] = {}  # on the freeway, by day
    usd_by_item: dict[str, float] = {}
    calls_diverted: list[float] = []  # so far


class SeriesBook:
    """Gathers a run's series from its messages."""

    reads = (CostLines, Diversion, TerminalState, TruckTrips)

    def __init__(self) -> None:
        self._by_item = defaultdict[str, float](float)
        self._by_line = defaultdict[tuple[str, str], float](float)  # by item and payer
        self._moves, self._trips = defaultdict[int, float](float), defaultdict[int, float](float)
        self._rows: list[Sequence[float]] = []
        self._diverted = 0

    def hear(self, sent: object, time_s: float) -> None:
        if isinstance(sent, TerminalState):
            ready = moves = 0
            for quay in sent.quays.values():
                ready += quay.ready_boxes
                moves += quay.crane_moves
            hour, aboard = round(time_s / S_PER_H, 4), sent.boxes_at_anchor + sent.boxes_at_berth
            vessels = len(sent.anchored) + [stay.departed for stay in sent.stays].count(False)
            self._rows.append((hour, aboard, aboard + ready, vessels, self._diverted))
            self._moves[max(0, int((time_s - 1) // S_PER_DAY))] += moves
        elif isinstance(sent, CostLines):
            for line in sent.lines:
                self._by_item[line.item] += line.cost_usd
                self._by_line[line.item, payer_of(line)] += line.cost_usd
        elif isinstance(sent, Diversion):
            self._diverted += 1
        elif isinstance(sent, TruckTrips):
            for trip in sent.trips:
                self._trips[trip.depart_s // S_PER_DAY] += sent.weight

    def series(self) -> RunSeries:
        """Return the series so far. A long one is thinned evenly."""
        kept = self._rows[:: max(1, len(self._rows) // _MOST_POINTS)]
        hours, aboard, held, in_bay, gone = ([row[n] for row in kept] for n in range(5))
        by_payer = defaultdict[str, float](float)
        for (_, payer), usd in self._by_line.items():
            by_payer[payer] += usd
        return RunSeries(
            usd_by_payer=dict(by_payer),
            hours=hours,
            boxes_aboard=aboard,
            boxes_held=held,
            vessels=in_bay,
            crane_moves=dict(self._moves),
            truck_trips=dict(self._trips),
            usd_by_item=dict(self._by_item),
            calls_diverted=gone,
        )


def read_series(folder: Path) -> RunSeries:
    """Read a run's series from its journal."""
    book = SeriesBook()
    for time_s, sent in JournalReader(folder / JOURNAL_FILE).messages(*book.reads):
        book.hear(sent, time_s)
    return book.series()


RECOVERED_SHARE, _NOISE_SHARE = 0.1, 0.05
DEFINITION = (
    "The backlog is the imports that are aboard in the bay or wait for a truck or a train, beyond "
    "those of the undisrupted run, as a mean over a day. The port has recovered once it stays "
    f"under {RECOVERED_SHARE:.0%} of its own peak, or under {_NOISE_SHARE:.0%} of what the "
    "undisrupted port holds, and once about one call a week at most still goes elsewhere."
)
_LEAST_PEAK = 1  # container
_FEW_CALLS = 1.5  # in a week


class Recovery(NamedTuple):
    """A disruption's backlog over time, and when the port had recovered from it."""

    backlog: list[float]
    peak_boxes: float
    enough_boxes: float  # under which it has to stay
    after_h: float | None  # from the disruption's end; None if the run ends too soon to tell


def window_h(run_h: float) -> float:
    """Return the time over which the backlog is averaged, and for which a recovery must last."""
    return min(H_PER_DAY, run_h / 10)


def recovery(
    hours: Sequence[float],
    held: Sequence[float],
    usually_held: Sequence[float],
    ended_h: float,
    diverted: Sequence[float] = (),
) -> Recovery:
    """Measure the recovery, from the imports that wait with the disruption and without it.

    `diverted` counts the calls that the disruption has sent elsewhere by each hour.
    """
    extra_boxes = (own - usual for own, usual in zip(held, usually_held, strict=True))
    span_h = window_h(hours[-1] - hours[0])
    sums, backlog = list(accumulate(extra_boxes, initial=0.0)), []
    for hour in hours:
        first, end = bisect_left(hours, hour - span_h / 2), bisect_right(hours, hour + span_h / 2)
        backlog.append((sums[end] - sums[first]) / (end - first))
    peak = max(0.0, *backlog)
    enough = max(RECOVERED_SHARE * peak, _NOISE_SHARE * fmean(usually_held), _LEAST_PEAK)
    whole = bisect_right(hours, hours[-1] - span_h / 2)  # later means lack part of their day
    last_above = max((i for i in range(whole) if backlog[i] > enough), default=-1)
    last_above = max(last_above, _last_with_lost_calls(hours, diverted))
    clear_h = max([ended_h, *hours[last_above + 1 : last_above + 2]])
    has_lasted = last_above + 1 < len(hours) and clear_h + span_h <= hours[-1]
    after_h = round(clear_h - ended_h, 2) if has_lasted else None
    return Recovery(backlog, round(peak), enough, after_h)


def _last_with_lost_calls(hours: Sequence[float], diverted: Sequence[float]) -> int:
    """Return the last index at which a call was lost in a week that lost many, or else -1."""
    weekly = [
        count - diverted[bisect_left(hours, hour - H_PER_WEEK)]
        for hour, count in zip(hours, diverted, strict=False)
    ]
    enough = max(_FEW_CALLS, RECOVERED_SHARE * max(weekly, default=0))
    many = [i for i, lost in enumerate(weekly) if lost > enough and diverted[i] > diverted[i - 1]]
    if many and weekly[-1] > enough and hours[-1] - hours[many[-1]] < H_PER_WEEK / 2:
        return len(hours) - 1  # it is still going on
    return max(many, default=-1)


def extra_diverted(own: Sequence[float], usual: Sequence[float]) -> list[float]:
    """Subtract one run's diverted calls from another's. Older runs have no such series."""
    return [a - b for a, b in zip(own, usual, strict=False)]


UNDISRUPTED_FOLDER, SERIES_FILE = "undisrupted", "course.json"


class DisruptionEffect(Struct, frozen=True, kw_only=True):
    """What the disruptions did in one run, against the same seed without them.

    Attributes:
        extra_kpis: Each KPI's value less that of the undisrupted run, by name.
        extra_by_payer_usd: The extra cost in dollars, by who bears it first.
        peak_boxes: The peak of the backlog of import containers, or None with no port.
        recovery_h: The hours from the end of the last disruption until the port had recovered, or
            None if it had not by the end of the run.
        extra_by_item_usd: The extra cost in dollars, by item of the bill.
        rates: The main rates behind that cost, by their keys in the scenario's [costs].
    """

    extra_kpis: dict[str, float]
    extra_by_payer_usd: dict[str, float]
    peak_boxes: float | None
    recovery_h: float | None
    extra_by_item_usd: dict[str, float] = {}
    rates: dict[str, float] = {}


def stored_series(folder: Path) -> RunSeries | None:
    """Read the series that are stored in a folder, or return None if they cannot be read."""
    try:
        return msgspec.json.decode((folder / SERIES_FILE).read_bytes(), type=RunSeries)
    except (OSError, msgspec.DecodeError):
        return None


def differences(own: Mapping[str, float], other: Mapping[str, float]) -> dict[str, float]:
    """Subtract one set of named amounts from another. A missing one counts as 0."""
    return {name: round(own.get(name, 0) - other.get(name, 0), 4) for name in {**own, **other}}


def effect_of(
    kpis: tuple[Mapping[str, float], Mapping[str, float]],
    series: tuple[RunSeries, RunSeries],
    ended_h: float,
    rates: dict[str, float],
) -> DisruptionEffect:
    """Work out what the disruptions did. Each pair has the disrupted run first."""
    own, other = series
    diverted, found = extra_diverted(own.calls_diverted, other.calls_diverted), None
    if own.hours:
        found = recovery(own.hours, own.boxes_held, other.boxes_held, ended_h, diverted)
    return DisruptionEffect(
        extra_kpis={name: value for name, value in differences(*kpis).items() if name in kpis[1]},
        extra_by_payer_usd=differences(own.usd_by_payer, other.usd_by_payer),
        peak_boxes=found and found.peak_boxes,
        recovery_h=found and found.after_h,
        extra_by_item_usd=differences(own.usd_by_item, other.usd_by_item),
        rates=rates,
    )
