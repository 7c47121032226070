"""Carries a plan forward as the news comes in, and changes no more of it than is worth while."""

from msgspec.structs import replace

from agents.berth_planning.first_fit import Chart, by_arrival
from agents.berth_planning.methods import solve
from agents.berth_planning.objectives import (
    OBJECTIVES,
    Objective,
    Prices,
    cost,
    in_time,
    price_all,
    unhindered_cost,
)
from agents.berth_planning.problem import Problem, Quays, at_quay
from agents.messages import Berthing, Vessel

SLIP_H = 1  # a start that moves by no more than this is no change of plan


def is_change(old: Berthing, new: Berthing) -> bool:
    moved = old.quay != new.quay or abs(old.position_m - new.position_m) > 1e-6
    return moved or abs(old.start_h - new.start_h) > SLIP_H


def mend(problem: Problem, prices: Prices, old: list[Berthing]) -> list[Berthing]:
    """Vessels keep their places, and their turns there, and start later only where they must.
    Those that are new, or have a new quay, then take the cheapest berth that is left."""
    chart, vessels, plan = Chart(problem), {v.name: v for v in problem.vessels}, []
    for b in sorted(old, key=lambda b: b.start_h):
        if b.vessel in vessels and b.quay in prices[b.vessel].at_quay:
            vessel = vessels.pop(b.vessel)
            plan.append(chart.place(vessel, chart.earliest_at(vessel, b)))
    new = by_arrival(list(vessels.values()))
    return plan + [chart.place(v, chart.cheapest(v, prices[v.name])) for v in new]


def keep_places(problem: Problem, plan: list[Berthing], old: list[Berthing]) -> list[Berthing]:
    """The plan, with each vessel back at its old position if that is free at its new time."""
    vessels, before = {v.name: v for v in problem.vessels}, {b.vessel: b for b in old}
    plan = list(plan)
    for index, b in [*enumerate(plan)] * 2:  # one that goes back may make room for another
        was = before.get(b.vessel)
        if was and was.quay == b.quay and was.position_m != plan[index].position_m:
            chart, back = Chart(problem), replace(b, position_m=was.position_m)
            for other in plan:
                if other.vessel != b.vessel:
                    chart.place(vessels[other.vessel], other)
            if chart.earliest_at(vessels[b.vessel], back) == back:
                plan[index] = back
    return plan


class Planner:
    """What the berth and port strategies share. A change of plan is priced at `change_h` hours of
    the vessel's waiting, or of its lateness under an objective in which waiting is free."""

    method = "search"

    def __init__(
        self, objective: Objective = "J6", change_h: float = 1, effort: float = 0.005
    ) -> None:
        if objective not in OBJECTIVES:
            raise ValueError(f"objective is {objective!r}, but must be one of J1 to J6")
        if change_h < 0:
            raise ValueError(f"change_h is {change_h}, but cannot be negative")
        if not 0 < effort <= 1000:
            raise ValueError(f"effort is {effort}, but must be above 0 and at most 1000")
        self.objective = objective
        self.change_h = change_h
        self.effort = effort

    def warm_up(self) -> None:
        """Compile or load the method now, so that no step has to wait for that."""
        vessels = [Vessel(name, 100, 0, 1, 1, "") for name in "ab"]
        problem = Problem(0, Quays({"": 100}), vessels, [], [])
        solve(problem, price_all(problem, "J3"), self.method, 1e-6)

    def price_of_change(self, vessel: Vessel) -> float:
        _, per_wait_h, per_late_h = in_time(replace(vessel, strict_departure=False), self.objective)
        return self.change_h * (per_wait_h or per_late_h)

    def replan(
        self, problem: Problem, assigned: dict[str, str], old: list[Berthing]
    ) -> list[Berthing]:
        prices, plan = price_all(problem, self.objective, assigned), []
        for quay in problem.quays.lengths_m:
            own = at_quay(problem, quay, [v for v in problem.vessels if assigned[v.name] == quay])
            plan += self._replan_quay(own, prices, old)
        return plan

    def _replan_quay(self, problem: Problem, prices: Prices, old: list[Berthing]) -> list[Berthing]:
        before, vessels = {b.vessel: b for b in old}, {v.name: v for v in problem.vessels}

        def with_changes(plan: list[Berthing]) -> float:
            changed = (b for b in plan if b.vessel in before and is_change(before[b.vessel], b))
            return cost(problem, prices, plan) + sum(
                self.price_of_change(vessels[b.vessel]) for b in changed
            )

        mended = mend(problem, prices, old)
        if with_changes(mended) < unhindered_cost(problem, prices) + 1e-6:
            return mended
        fresh = solve(problem, prices, self.method, self.effort).plan
        if not vessels.keys() & before.keys():  # nothing to keep, so the method stands alone
            return fresh
        return min(mended, keep_places(problem, fresh, old), key=with_changes)
