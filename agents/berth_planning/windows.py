"""Plans a long list a window at a time, so that the work grows only in step with its length."""

from collections.abc import Callable

from agents.berth_planning.first_fit import by_arrival
from agents.berth_planning.problem import Problem, stay_of
from agents.messages import Berthing, Vessel

MOST_AT_ONCE = 80
WINDOW, KEPT = 36, 20  # vessels for each quay, up to `MOST_AT_ONCE` together


def in_windows(
    problem: Problem, plan_one: Callable[[Problem, float], list[Berthing]]
) -> list[Berthing]:
    """`plan_one` gets each window and the share of the whole list that it settles.

    A window is the next vessels to arrive. Those that moor first in its plan are fixed, and the
    rest are planned again with the next.
    """
    size = min(MOST_AT_ONCE, WINDOW * len(problem.quays.lengths_m))
    coming, stays, plan = by_arrival(problem.vessels)[::-1], problem.stays, list[Berthing]()
    window: dict[str, Vessel] = {}
    time_h = problem.time_h
    while coming:
        while coming and len(window) < size:
            window[coming[-1].name] = coming[-1]
            coming.pop()
        time_h = max(time_h, min(vessel.arrival_h for vessel in window.values()))
        stays = [stay for stay in stays if stay.end_h + problem.quays.turnaround_h > time_h]
        closures = [closure for closure in problem.closures if closure.to_h > time_h]
        kept = size * KEPT // WINDOW if coming else len(window)
        part = Problem(time_h, problem.quays, list(window.values()), stays, closures)
        fixed = sorted(plan_one(part, kept / len(problem.vessels)), key=lambda b: b.start_h)[:kept]
        stays = [*stays, *(stay_of(window.pop(b.vessel), b) for b in fixed)]
        plan += fixed
        # Nothing goes back past these, or a backlog would keep every stay in play.
        time_h = min({b.quay: b.start_h for b in fixed}.values())
    return plan
