"""Draws test instances as Chang 2009 does (Table 2.1): a week of calls at quays of 1,200 m."""

import random
from collections.abc import Sequence

from agents.berth_planning.problem import Problem, Quays
from agents.messages import Closure, Vessel

OUTAGE = Closure("1", 600, 1200, 0, 100)  # of the source's Tables 3.2 and 3.4


def draw_instance(rng: random.Random, counts: Sequence[int], strict_share: float = 0) -> Problem:
    """So many vessels for each home quay. Each kind of strict request has the given chance."""
    vessels: list[Vessel] = []
    for quay, count in enumerate(counts, start=1):
        for _ in range(count):
            length_m, handling_h = rng.randint(170, 290), rng.randint(7, 23)
            arrival_h = rng.randint(1, 169 - handling_h)
            due_h = arrival_h + rng.randint(handling_h, 2 * handling_h)
            vessels.append(
                Vessel(
                    f"V{len(vessels) + 1:02}",
                    length_m,
                    arrival_h,
                    handling_h,
                    due_h,
                    str(quay),
                    strict_departure=rng.random() < strict_share,
                    strict_quay=rng.random() < strict_share,
                )
            )
    return Problem(0, Quays({str(q + 1): 1200 for q in range(len(counts))}), vessels, [], [])
