"""Applies the limits on our signs to lanes. A sign only ever lowers a lane's own limit.

A lane's own limit is the network's, or what the user's sign, calibrator or script last set.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

from traci.connection import Connection

_MARK_MS = 1e-9  # taken off our limit, to tell it from the same limit on a sign of the user's


@dataclass
class _SignedLane:
    sign_ms: float
    own_ms: float = math.inf
    in_force_ms: float | None = None  # when we last looked


class SpeedLimits:
    """`changes_s` are the times at which the user's files may change a limit.

    Attributes:
        posted: By lane, each time at which we changed its limit, and the new limit in m/s.
    """

    def __init__(
        self, traci: Connection, changes_s: Iterable[float], time_s: Callable[[], int]
    ) -> None:
        self._traci, self._time_s, begin_s = traci, time_s, time_s()
        self._lanes: dict[str, _SignedLane] = {}
        self._lane_count = cache(traci.edge.getLaneNumber)
        self.posted = defaultdict[str, list[tuple[int, float]]](list)
        # A change shows once SUMO has made the step that it falls in.
        self._looks_s = sorted(
            {max(whole(at_s), begin_s) + 1 for at_s in changes_s for whole in (int, math.ceil)}
        )

    def post(self, edge: str, limit_kph: float | None) -> None:
        """Hold an edge's lanes to a limit, or with None give each its own again."""
        # Rounded as in a network file, so that a sign at a lane's own limit changes nothing.
        sign_ms = math.inf if limit_kph is None else round(limit_kph / 3.6, 2)
        for index in range(self._lane_count(edge)):
            name = f"{edge}_{index}"
            lane = self._lanes.setdefault(name, _SignedLane(sign_ms))
            lane.sign_ms = sign_ms
            stays_own = lane.in_force_ms == lane.own_ms <= sign_ms
            if self._looks_s or not stays_own:
                self._apply(name)
            if limit_kph is None:
                del self._lanes[name]

    def next_look_s(self, after_s: int) -> float:
        """Return the next time at which `look` is needed, which may be infinity."""
        index = bisect_right(self._looks_s, after_s)
        return self._looks_s[index] if self._lanes and index < len(self._looks_s) else math.inf

    def look(self) -> None:
        """Take note of limits that the user's files have changed, and lower them again."""
        if self._looks_s:
            for name in self._lanes:
                self._apply(name)

    def own_ms(self, name: str) -> float | None:
        """Return a lane's own limit if we may have lowered it, and otherwise None."""
        return self._lanes[name].own_ms if name in self._lanes else None

    def take_as_own(self, name: str, traci: Connection) -> None:
        """Take note of a limit that this connection has just set, and lower it again."""
        if name in self._lanes:
            self._lanes[name].in_force_ms = None
            self._apply(name, traci)

    def _apply(self, name: str, traci: Connection | None = None) -> None:
        traci = traci or self._traci
        lane, now_ms = self._lanes[name], traci.lane.getMaxSpeed(name)
        if now_ms != lane.in_force_ms:
            lane.own_ms = now_ms
        lane.in_force_ms = lane.own_ms
        if lane.sign_ms < lane.own_ms:
            lane.in_force_ms = lane.sign_ms - (_MARK_MS if self._looks_s else 0)
        if lane.in_force_ms != now_ms:
            traci.lane.setMaxSpeed(name, lane.in_force_ms)
            self.posted[name].append((self._time_s(), lane.in_force_ms))
