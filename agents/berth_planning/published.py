"""Chang's three methods for one quay (Chang 2009, section 2.3), as baselines."""

import math
import random

import numpy as np

from agents.berth_planning import batches, relaxation
from agents.berth_planning.arrays import HOURS, Ints, to_arrays, to_plan
from agents.berth_planning.objectives import Prices, unhindered_cost
from agents.berth_planning.problem import Problem
from agents.messages import Berthing

# The source's temperatures, 70 down to 1, are for costs with lengths in sections of 10 m.
_HOT, _COLD, _COOLING = 700, 10, 0.6
_MOST_ROUNDS = 2000  # the source has no limit; its runs took about 300


class _Layouts:
    """Lays out orders of vessels with H1 and H2, the order of arrival first, and keeps the best."""

    def __init__(self, problem: Problem, prices: Prices) -> None:
        self._problem, self._cells = problem, batches.cells(problem)
        self.arrays = to_arrays(problem, prices)
        self.arrival_order = np.argsort([v.arrival_h for v in problem.vessels], kind="stable")
        self.cost = math.inf
        self.try_order(self.arrival_order)

    def try_order(self, order: Ints) -> float:
        cost, x, t = batches.lay_out(self.arrays.vessels, self.arrays.blocks, self._cells, order)
        if cost < self.cost:
            self.cost, self._positions_m, self.starts_h = cost, x, t
        return cost

    def plan(self) -> list[Berthing]:
        quays = np.zeros(len(self.starts_h), np.int64)
        return to_plan(self._problem, quays, self._positions_m, self.starts_h)


def h1h2(problem: Problem, prices: Prices) -> list[Berthing]:
    return _Layouts(problem, prices).plan()


def annealing(problem: Problem, prices: Prices, rng: random.Random) -> list[Berthing]:
    layouts, count = _Layouts(problem, prices), len(problem.vessels)
    order, cost, temperature = layouts.arrival_order, layouts.cost, float(_HOT)
    while temperature >= _COLD and layouts.cost > 0 and count > 1:
        for _ in range(2 * count):
            i, other = rng.randrange(count - 1), order.copy()
            other[i], other[i + 1] = order[i + 1], order[i]
            other_cost = layouts.try_order(other)
            if other_cost < cost or rng.random() < math.exp((cost - other_cost) / temperature):
                order, cost = other, other_cost
        temperature *= _COOLING
    return layouts.plan()


def subgradient(problem: Problem, prices: Prices) -> tuple[list[Berthing], float]:
    """A plan and a lower bound."""
    layouts = _Layouts(problem, prices)
    arrays, patience = layouts.arrays, max(4, 2 * len(problem.vessels))
    last_h = (layouts.starts_h + arrays.vessels[:, HOURS]).max()
    grid = relaxation.section_grid(arrays, last_h)
    bound = relaxation.published_bound(
        arrays, grid, layouts.cost, patience, _MOST_ROUNDS, layouts.try_order
    )
    return layouts.plan(), unhindered_cost(problem, prices) + bound
