"""The windows around high water in which deep vessels can moor and sail."""

import math
from bisect import bisect_left
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct

from agents.keys import Draught, KeyFaults, Moment


class TidalWindow(Struct, frozen=True):
    """One row of the port's table of tidal windows."""

    draught_m: Draught
    """It holds for vessels that draw this much or more, up to the next row's."""
    open_h: Annotated[float, Meta(gt=0, le=48)]
    """The window's length. High water is in its middle."""


class Tide(Struct, frozen=True):
    """The scenario's [tide]. A vessel whose draught is not known is never held."""

    windows: Annotated[tuple[TidalWindow, ...], Meta(min_length=1)]
    """The windows, as in `[{ draught_m = 14, open_h = 6 }, { draught_m = 15.5, open_h = 3 }]`."""
    high_waters_h: Annotated[tuple[Moment, ...], Meta(min_length=1, max_length=10_000)] = (0,)
    """The times of high water, from the start of the run. One is enough."""
    period_h: Annotated[float, Meta(ge=1, le=48)] = 12.42
    """The time between high waters, before the first of those and after the last."""

    def faults(self) -> KeyFaults:
        if any(b - a < 1 for a, b in pairwise(sorted(self.high_waters_h))):
            yield "high_waters_h", "two are under an hour apart. Give hours from the run's start."

    def on_the_clock(self, start_h: float) -> "Tide":
        """Return the same with its times in order, and counted from midnight of the first day."""
        times_h = tuple(sorted(start_h + hour for hour in self.high_waters_h))
        return Tide(self.windows, times_h, self.period_h)

    def opens_h(self, draught_m: float, time_h: float) -> float:
        """Return the first moment, at or after this one, at which such a vessel can move."""
        rows = [own for own in self.windows if own.draught_m <= draught_m]
        if not rows:
            return time_h
        half_h = max(rows, key=lambda own: own.draught_m).open_h / 2
        return max(time_h, self._next_high_water_h(time_h - half_h) - half_h)

    def _next_high_water_h(self, time_h: float) -> float:
        times_h = self.high_waters_h
        if times_h[0] <= time_h <= times_h[-1]:
            return times_h[bisect_left(times_h, time_h)]
        known_h = times_h[0] if time_h < times_h[0] else times_h[-1]
        return known_h + self.period_h * math.ceil((time_h - known_h) / self.period_h)
