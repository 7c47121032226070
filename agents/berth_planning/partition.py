"""Chang's procedure for several quays (Chang 2009, sections 3.3 and 3.4), as a baseline."""

import random
from itertools import cycle

import numpy as np

from agents.berth_planning.first_fit import by_arrival
from agents.berth_planning.objectives import Prices, cost, unhindered_cost
from agents.berth_planning.problem import Problem, at_quay
from agents.berth_planning.published import annealing
from agents.messages import Berthing, Vessel

_MOST_PARTITIONS = 50  # the source gives no figure; its runs took about 14


def _choices(vessel: Vessel, prices: Prices) -> list[str]:
    """The quays that the vessel may be dealt or traded to."""
    quays = list(prices[vessel.name].at_quay)
    return [vessel.home_quay] if vessel.strict_quay and vessel.home_quay in quays else quays


def deal(problem: Problem, prices: Prices, rng: random.Random) -> dict[str, str]:
    """TAPinit deals vessels round the quays in order of arrival. Then mTAPinit moves random ones
    until each quay's share of them is its share of the free area."""
    lengths_m, dealt = problem.quays.lengths_m, {}
    turns = cycle(lengths_m)
    for v in by_arrival(problem.vessels):
        choices = _choices(v, prices)
        dealt[v.name] = next(quay for quay in turns if quay in choices)
    from_h = max(problem.time_h, min(v.arrival_h for v in problem.vessels))
    to_h = max(from_h + 1, *(v.arrival_h + v.handling_h for v in problem.vessels))
    free = {quay: length_m * (to_h - from_h) for quay, length_m in lengths_m.items()}
    for c in problem.closures:
        hours = max(0.0, min(c.to_h, to_h) - max(c.from_h, from_h))
        free[c.quay] = max(1e-9, free[c.quay] - hours * (c.to_m - c.from_m))
    over = {quay: -len(dealt) * area / sum(free.values()) for quay, area in free.items()}
    for quay in dealt.values():
        over[quay] += 1
    for v in rng.sample(problem.vessels, len(problem.vessels)):
        here, there = dealt[v.name], min(_choices(v, prices), key=over.__getitem__)
        if over[here] - over[there] > 1 + 1e-9:
            dealt[v.name], over[here], over[there] = there, over[here] - 1, over[there] + 1
    return dealt


def overlaps(vessels: list[Vessel], plan: list[Berthing]) -> tuple[float, dict[str, float]]:
    """With each vessel of one quay drawn at its arrival: the overlap in metre-hours (IB), and
    how much of each vessel lies where most overlap (IV)."""
    at_m = {b.vessel: b.position_m for b in plan}
    places = [(at_m[v.name], at_m[v.name] + v.length_m) for v in vessels]
    spells = [(v.arrival_h, v.arrival_h + v.handling_h) for v in vessels]
    metres, hours = np.unique(places), np.unique(spells)
    areas = np.outer(np.diff(metres), np.diff(hours))
    boxes = [
        (slice(*np.searchsorted(metres, place)), slice(*np.searchsorted(hours, spell)))
        for place, spell in zip(places, spells, strict=True)
    ]
    depth = np.full(areas.shape, -1)
    for box in boxes:
        depth[box] += 1
    deepest = areas * (depth == depth.max(initial=1))
    own = {v.name: float(deepest[box].sum()) for v, box in zip(vessels, boxes, strict=True)}
    return float((areas * depth.clip(0)).sum()), own


def partition(problem: Problem, prices: Prices, rng: random.Random) -> list[Berthing]:
    """TAPproc."""
    quays, floor = deal(problem, prices, rng), unhindered_cost(problem, prices)
    plans: dict[str, list[Berthing]] = {}
    overlap: dict[str, tuple[float, dict[str, float]]] = {}
    changed, totals = list(problem.quays.lengths_m), set()
    best: list[Berthing] = []
    best_cost = np.inf
    for _ in range(_MOST_PARTITIONS + 1):
        for quay in changed:
            own = at_quay(problem, quay, [v for v in problem.vessels if quays[v.name] == quay])
            bound = {v.name: prices[v.name]._replace(at_quay={quay: 0}) for v in own.vessels}
            plans[quay] = annealing(own, bound, rng) if own.vessels else []
            overlap[quay] = overlaps(own.vessels, plans[quay])
        plan = [berthing for own_plan in plans.values() for berthing in own_plan]
        if (plan_cost := cost(problem, prices, plan)) < best_cost:
            best, best_cost = plan, plan_cost
        total = round(sum(index for index, _ in overlap.values()), 6)
        if best_cost <= floor or not total or total in totals:
            break
        totals.add(total)
        if not (pair := _trade(problem, prices, quays, overlap, rng)):
            break
        changed = [quays[name] for name in pair]
        quays[pair[1]], quays[pair[0]] = changed
    return best


def _trade(
    problem: Problem,
    prices: Prices,
    quays: dict[str, str],
    overlap: dict[str, tuple[float, dict[str, float]]],
    rng: random.Random,
) -> tuple[str, str] | None:
    """NewPartition: the most overlapped vessel of the most overlapped quay that can trade, and
    the next to arrive after it at another quay."""
    arrivals = by_arrival(problem.vessels)
    ranks = {
        v.name: (overlap[quays[v.name]][0], overlap[quays[v.name]][1][v.name], rng.random())
        for v in arrivals
    }
    for one in sorted(arrivals, key=lambda v: ranks[v.name], reverse=True):
        for other in arrivals:
            here, there = quays[one.name], quays[other.name]
            if (
                other.arrival_h > one.arrival_h
                and here != there
                and there in _choices(one, prices)
                and here in _choices(other, prices)
            ):
                return one.name, other.name
    return None
