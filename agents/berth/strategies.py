"""The built-in berth strategies."""

from agents.berth.interface import BerthPlan, BerthState
from agents.berth_planning.first_fit import by_arrival, first_fit


class FirstComeFirstServed:
    """In order of arrival, each vessel takes the earliest berth at its quay."""

    def decide(self, state: BerthState) -> BerthPlan:
        return BerthPlan(first_fit(state, by_arrival(state.vessels), state.assigned))


BUILT_IN = {"none": FirstComeFirstServed}
