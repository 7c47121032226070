"""What a berth strategy sees and decides."""

from msgspec import Struct

from agents.berth_planning.problem import Problem
from agents.messages import Berthing


class BerthState(Problem, frozen=True):
    assigned: dict[str, str]  # the quay at which each vessel has to be planned
    plan: list[Berthing]  # the plan so far, which the news may have made impossible


class BerthPlan(Struct, frozen=True):
    """One berthing for every vessel in the state."""

    berthings: list[Berthing]
