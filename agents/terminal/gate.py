"""A gate: one queue, several lanes, and then the truck's time inside."""

import heapq
from collections.abc import Callable

from msgspec import Struct

from agents.terminal.settings import Terminal


def next_open_s(rules: Terminal, time_s: float) -> float:
    """The first moment, at or after this one, at which the gates are open."""
    midnight_s = time_s - time_s % 86_400
    return min(
        max(time_s, midnight_s + 3600 * (day_h + from_h))
        for day_h in (-24, 0, 24)
        for from_h, to_h in rules.gate_hours
        if time_s < midnight_s + 3600 * (day_h + to_h)
    )


class Gate(Struct):
    """All three lists are heaps, by their first value."""

    lanes_free_s: list[float]
    coming: list[tuple[float, int]] = []  # (joins the queue, truck)
    inside: list[tuple[float, float, int]] = []  # (leaves, joined the queue, truck)
    turns: int = 0
    turn_sum_s: float = 0.0

    def expect(self, truck: int, time_s: float) -> None:
        heapq.heappush(self.coming, (time_s, truck))

    def queue(self, now_s: float) -> int:
        return sum(time_s <= now_s for time_s, _ in self.coming)

    def admit(self, rules: Terminal, now_s: float, inside_s: Callable[[], float]) -> None:
        while self.coming:
            start_s = max(self.coming[0][0], self.lanes_free_s[0])
            if start_s > now_s or (start_s := next_open_s(rules, start_s)) > now_s:
                return
            joined_s, truck = heapq.heappop(self.coming)
            through_s = start_s + 60 * rules.gate_min_per_truck
            heapq.heapreplace(self.lanes_free_s, through_s)
            heapq.heappush(self.inside, (through_s + inside_s(), joined_s, truck))

    def release(self, now_s: float) -> list[tuple[int, float]]:
        """The trucks that have left by now, each with its time."""
        left = []
        while self.inside and self.inside[0][0] <= now_s:
            left_s, joined_s, truck = heapq.heappop(self.inside)
            self.turns += 1
            self.turn_sum_s += left_s - joined_s
            left.append((truck, left_s))
        return left
