"""Chang's heuristics for one quay, compiled (Chang 2009, sections 2.3.3, 2.3.4 and 3.4).

H1 lays vessels in batches from left to right, and H2 improves on that. With closures, batches
fill the free cells of the quay from the bottom (mH1); without, there is one cell.
"""

from itertools import pairwise

import numpy as np

from agents.berth_planning.arrays import (
    EARLIEST,
    EPSILON,
    FROM_H,
    FROM_M,
    HOURS,
    LATE_FROM,
    LENGTH,
    PER_LATE,
    PER_WAIT,
    TO_H,
    TO_M,
    Floats,
    Ints,
)
from agents.berth_planning.problem import Problem
from agents.compiled import compiled


def cells(problem: Problem) -> Floats:
    """The only quay's free region as rectangles, from the bottom, padded by the gap."""
    [quay_m], gap_m = problem.quays.lengths_m.values(), problem.quays.gap_m
    closures = sorted(problem.closures, key=lambda closure: closure.from_m)
    hours = {h for c in closures for h in (c.from_h, c.to_h) if h > problem.time_h}
    found = []
    for from_h, to_h in pairwise([problem.time_h, *sorted(hours), np.inf]):
        from_m = 0.0
        for c in closures:
            if c.from_h <= from_h < c.to_h:
                found.append((from_m, c.from_m + gap_m, from_h, to_h))
                from_m = max(from_m, c.to_m)
        found.append((from_m, quay_m + gap_m, from_h, to_h))
    return np.array([cell for cell in found if cell[TO_M] - cell[FROM_M] > gap_m], float)


@compiled()
def _push_down(vessels: Floats, blocks: Floats, order: Ints, x: Floats, t: Floats, i: int) -> float:
    """Start the i-th vessel as early as its arrival and those below it allow. Gives its cost."""
    k = order[i]
    right, start = x[k] + vessels[k, LENGTH] - EPSILON, vessels[k, EARLIEST]
    for s in order[:i]:
        if x[s] < right and x[k] < x[s] + vessels[s, LENGTH] - EPSILON:
            start = max(start, t[s] + vessels[s, HOURS])
    b = 0
    while b < len(blocks):
        in_place = blocks[b, FROM_M] < right and x[k] < blocks[b, TO_M] - EPSILON
        end = start + vessels[k, HOURS] - EPSILON
        if in_place and blocks[b, FROM_H] < end and start < blocks[b, TO_H] - EPSILON:
            start, b = blocks[b, TO_H], -1
        b += 1
    t[k] = start
    waiting = vessels[k, PER_WAIT] * (start - vessels[k, EARLIEST])
    return float(waiting + vessels[k, PER_LATE] * max(0.0, start - vessels[k, LATE_FROM]))


@compiled()
def _push_all_down(vessels: Floats, blocks: Floats, order: Ints, x: Floats, t: Floats) -> float:
    cost = 0.0
    for i in range(len(order)):
        cost += _push_down(vessels, blocks, order, x, t, i)
    return cost


@compiled(nogil=True)
def lay_out(
    vessels: Floats, blocks: Floats, free: Floats, first_order: Ints
) -> tuple[float, Floats, Floats]:
    """H1 and then H2 on this order of vessels: the cost, the positions and the starts."""
    n, order = len(vessels), first_order.copy()
    x, t = np.zeros(n), np.zeros(n)
    firsts, cell_of = np.zeros(n + 1, np.int64), np.zeros(n, np.int64)  # of each batch
    batches = cell = 0
    next_m = np.inf
    for i in range(n):  # H1
        k = order[i]
        while True:
            is_new = next_m + vessels[k, LENGTH] > free[cell, TO_M] + EPSILON
            x[k] = free[cell, FROM_M] if is_new else next_m
            _push_down(vessels, blocks, order, x, t, i)
            fits = x[k] + vessels[k, LENGTH] <= free[cell, TO_M] + EPSILON
            if (fits and t[k] < free[cell, TO_H]) or cell == len(free) - 1:
                break
            cell, next_m = cell + 1, np.inf
        if is_new:
            firsts[batches], cell_of[batches] = i, cell
            batches += 1
        next_m = x[k] + vessels[k, LENGTH]
    firsts[batches] = n
    cost = _push_all_down(vessels, blocks, order, x, t)
    for sweep in range(6):  # H2: SWAPb, SWAPt, RIGHT, SWAPb, SWAPt, LEFT
        for step in range(batches):
            batch = batches - 1 - step if sweep % 3 == 1 else step
            first, last = firsts[batch], firsts[batch + 1] - 1
            for place in range(last - first + (sweep % 3 == 2)):
                i = last - place if sweep == 2 else first + place
                j = i if sweep % 3 == 2 else i + 1
                k, other = order[i], order[j]
                before_m, other_before_m = x[k], x[other]
                if sweep == 2:
                    limit_m = x[order[i + 1]] if i < last else free[cell_of[batch], TO_M]
                    x[k] = limit_m - vessels[k, LENGTH]
                elif sweep == 5 and i > first:
                    x[k] = x[order[i - 1]] + vessels[order[i - 1], LENGTH]
                elif sweep == 5:
                    x[k] = free[cell_of[batch], FROM_M]
                else:
                    x[k] = other_before_m + vessels[other, LENGTH] - vessels[k, LENGTH]
                    x[other], order[i], order[j] = before_m, other, k
                new_cost = _push_all_down(vessels, blocks, order, x, t)
                if new_cost <= cost + EPSILON:
                    cost = new_cost
                else:
                    x[k], x[other], order[i], order[j] = before_m, other_before_m, k, other
    return _push_all_down(vessels, blocks, order, x, t), x, t
