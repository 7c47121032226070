"""Holds a run to the wall clock, and lets an operator pause it, step it and act in it."""

import math
import threading
import time
from collections.abc import Callable

from broker.errors import InputError
from broker.options import option_is
from broker.wire import Message
from quayline.results.live_summary import Act, Lag

MAX_PACE = 1e6
_SPIN_S = 0.0005

Deed = Callable[[int], Message]  # is given its instant


def check_pace(pace: float | None) -> None:
    if pace is not None and not 1e-3 <= pace <= MAX_PACE:
        raise InputError(
            f"{option_is('pace', f'{pace:g}')}, but must be from 0.001 to {MAX_PACE:,.0f}. "
            "1 is real time."
        )


class Pacer:
    """Holds a run to the wall clock.

    Every deadline counts from one anchor, so a late instant delays no later one. A pause or a
    change of pace sets a new anchor. The operator's methods are for other threads.
    """

    def __init__(self, pace: float | None, on_behind: Callable[[float], None]) -> None:
        self.pace, self.is_paused, self.lag_ms = pace, False, 0.0
        self._on_behind, self._changed = on_behind, threading.Condition()
        self._anchor: tuple[float, float] | None = None  # a wall time and its simulated ms
        self._span_ms = (0, 0)  # the last instant and the next
        self._steps = 0
        self._deeds: list[Deed] = []
        self._notes: list[Message] = []

    def now_ms(self) -> float:
        """Simulated time as the wall clock has it, between the last instant and the next."""
        with self._changed:
            at, ms = self._anchor or (0, 0)
            if self.pace and not self.is_paused and self._anchor:
                ms += 1000 * self.pace * (time.monotonic() - at)
            return min(max(ms, self._span_ms[0]), self._span_ms[1])

    def wait(self, last_ms: int, next_ms: int, is_first: bool) -> tuple[int, list[Message]]:
        with self._changed:
            self._span_ms = (last_ms + 1 if is_first else last_ms, next_ms)
            self._anchor = self._anchor or (time.monotonic(), self._span_ms[0])
            at_ms, deeds = next_ms, 0
            while True:
                if len(self._deeds) > deeds and not is_first:
                    deeds = len(self._deeds)
                    at_ms = min(at_ms, 1000 * math.ceil(max(self.now_ms(), last_ms + 1) / 1000))
                early_s = self._early_s(at_ms)
                if early_s <= 0:
                    break
                if early_s > _SPIN_S:
                    self._changed.wait(min(early_s - _SPIN_S, 0.25))
            if self.is_paused and at_ms == next_ms:
                self._steps -= 1
            elif self.pace and not self.is_paused:
                self.lag_ms = round(-1000 * early_s, 2)
                self._notes.append(Lag(self.lag_ms, self.pace))
                self._on_behind(-early_s)
            self._span_ms = (at_ms, at_ms)
            said, self._deeds = [deed(at_ms) for deed in self._deeds[:deeds]], self._deeds[deeds:]
            return at_ms, said

    def _early_s(self, at_ms: int) -> float:
        assert self._anchor
        if self.is_paused:
            return 0 if self._steps else math.inf
        if not self.pace:
            return 0
        return self._anchor[0] + (at_ms - self._anchor[1]) / 1000 / self.pace - time.monotonic()

    def notes(self) -> list[Message]:
        with self._changed:
            notes, self._notes = self._notes, []
        return notes

    def steer(self, what: str, pace: float | None, is_paused: bool, steps: int = 0) -> None:
        with self._changed:
            self._anchor = self._anchor and (time.monotonic(), self.now_ms())
            self.pace, self.is_paused, self.lag_ms = pace, is_paused, 0
            self._steps = self._steps + steps if is_paused else 0
            self._notes.append(Act(what))
            self._changed.notify()

    def act(self, what: str, deed: Deed) -> None:
        """Queue an operator's action for the next whole second of the run."""
        with self._changed:
            self._deeds.append(deed)
            self._notes.append(Act(what))
            self._changed.notify()

    def keep_pending(self) -> None:
        """Do the deeds that the run has not reached, as of its next second, since it is ending."""
        with self._changed:
            deeds, self._deeds = self._deeds, []
            at_ms = 1000 * math.ceil(max(self.now_ms(), self._span_ms[0] + 1) / 1000)
        for deed in deeds:
            deed(at_ms)
