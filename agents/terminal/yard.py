"""A yard of import boxes. Each dwells until its owner calls for it, by truck or by rail."""

import heapq
import math
import random

from msgspec import Struct

from agents.terminal.settings import Quay, Terminal


def lognormal(rng: random.Random, mean: float, sigma: float, in_progress: bool = False) -> float:
    """A duration with this mean. One found `in_progress` is longer, as long ones are met more."""
    return rng.lognormvariate(math.log(mean) + sigma**2 * (0.5 if in_progress else -0.5), sigma)


class Yard(Struct):
    dwelling: list[tuple[int, int, bool]] = []  # a heap of (called for, landed, by rail), in s
    ready: list[int] = []  # when each box that waits for a truck landed, in the order called for
    boxes_out: int = 0
    by_rail: int = 0
    dwell_sum_s: float = 0.0

    @property
    def boxes(self) -> int:
        return len(self.dwelling) + len(self.ready)

    def stock(self, quay: Quay, rules: Terminal, rng: random.Random, now_s: float) -> None:
        """Fill the yard as a long spell of steady work would have."""
        rail_days = quay.rail_share * rules.rail_dwell_days
        rail_stock = rail_days / (rail_days + (1 - quay.rail_share) * rules.truck_dwell_days)
        for _ in range(quay.yard_boxes - quay.ready_boxes):
            by_rail = rng.random() < rail_stock
            dwell_s = _dwell_s(rules, rng, by_rail, in_progress=True)
            landed_s = now_s - dwell_s * rng.random()
            self.dwelling.append((math.ceil(landed_s + dwell_s), round(landed_s), by_rail))
        heapq.heapify(self.dwelling)
        self.ready = [
            round(now_s - _dwell_s(rules, rng, by_rail=False)) for _ in range(quay.ready_boxes)
        ]

    def land(self, boxes: int, quay: Quay, rules: Terminal, rng: random.Random, now_s: int) -> None:
        for _ in range(boxes):
            by_rail = rng.random() < quay.rail_share
            heapq.heappush(
                self.dwelling, (now_s + round(_dwell_s(rules, rng, by_rail)), now_s, by_rail)
            )

    def call_boxes(self, now_s: float) -> int:
        """Send off the rail boxes that are due, and return how many became ready for a truck."""
        before = len(self.ready)
        while self.dwelling and self.dwelling[0][0] <= now_s:
            called_s, landed_s, by_rail = heapq.heappop(self.dwelling)
            if by_rail:
                self.by_rail += 1
                self._count_out(called_s - landed_s)
            else:
                self.ready.append(landed_s)
        return len(self.ready) - before

    def hand_over(self, time_s: float) -> None:
        """Give the box that has been ready longest to a truck that leaves at this time."""
        self._count_out(time_s - self.ready.pop(0))

    def _count_out(self, dwell_s: float) -> None:
        self.boxes_out += 1
        self.dwell_sum_s += dwell_s


def _dwell_s(
    rules: Terminal, rng: random.Random, by_rail: bool, in_progress: bool = False
) -> float:
    days = rules.rail_dwell_days if by_rail else rules.truck_dwell_days
    return lognormal(rng, days * 86_400, rules.dwell_sigma, in_progress)
