"""The one definition of a backlog and of recovery, for runs and for studies.

The backlog is the imports that are aboard in the bay or wait for a truck or a train, beyond those
of the undisrupted run, as a running mean over a day. The port has recovered from the moment after
which the backlog stays at or under a tenth of its own peak, so a relapse puts that off. A backlog
of a twentieth of what the undisrupted port holds is taken for noise, however low the peak was.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate
from statistics import fmean
from typing import NamedTuple

from broker.units import H_PER_DAY
from quayline.results.formatting import duration

RECOVERED_SHARE, _NOISE_SHARE = 0.1, 0.05
DEFINITION = (
    "The backlog is the imports that are aboard in the bay or wait for a truck or a train, beyond "
    "those of the undisrupted run, as a mean over a day. The port has recovered once it stays "
    f"under {RECOVERED_SHARE:.0%} of its own peak, or under {_NOISE_SHARE:.0%} of what the "
    "undisrupted port holds."
)
_LEAST_PEAK = 1  # container


class Recovery(NamedTuple):
    backlog: list[float]
    peak_boxes: float
    enough_boxes: float  # under which it has to stay
    after_h: float | None  # from the disruption's end; None if the run ends too soon to tell


def window_h(run_h: float) -> float:
    """The time over which the backlog is averaged, and for which a recovery must have lasted."""
    return min(H_PER_DAY, run_h / 10)


def recovery(
    hours: Sequence[float], held: Sequence[float], usually_held: Sequence[float], ended_h: float
) -> Recovery:
    """From the imports that wait at each of the `hours`, with the disruption and without it."""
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
    clear_h = max([ended_h, *hours[last_above + 1 : last_above + 2]])
    has_lasted = last_above + 1 < len(hours) and clear_h + span_h <= hours[-1]
    return Recovery(
        backlog, round(peak), enough, round(clear_h - ended_h, 2) if has_lasted else None
    )


def in_words(after_h: float | None) -> str:
    """Complete the sentence "The port ..."."""
    if after_h is None:
        return "had not recovered by the end of the run"
    if after_h < 0.5:
        return "had recovered when the disruption ended"
    return f"recovered {duration(after_h)} after the disruption ended"
