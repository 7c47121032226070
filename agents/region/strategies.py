"""The built-in regional strategies."""

import math

from agents.region.interface import Diversions, RegionState


class NoDiversion:
    """Every vessel stays in the bay's queue."""

    def decide(self, state: RegionState) -> Diversions:
        return Diversions()


class MinCostFlow:
    """Routes the cargo over the coming days at least cost, and diverts whole vessels to match.

    Cargo can wait from day to day, be landed in the bay, or sail to another port and queue there.
    Only vessels due within `commit_h` are sent; the rest are decided when more is known.
    """

    def __init__(self, commit_h: float = 24) -> None:
        if commit_h < 0:
            raise ValueError(f"commit_h is {commit_h}, but cannot be negative")
        self.commit_h = commit_h

    def decide(self, state: RegionState) -> Diversions:
        flows_t = self._tons_to_divert(state)
        last_h = state.time_h + self.commit_h
        ports = {}
        # The last to arrive has longest to wait.
        for vessel in sorted(state.vessels, key=lambda vessel: -vessel.arrival_h):
            port = max(flows_t, key=flows_t.__getitem__, default=None)
            cargo_t = state.cargo_t[vessel.name]
            if port and vessel.arrival_h <= last_h and 0 < cargo_t / 2 <= flows_t[port]:
                ports[vessel.name] = port
                flows_t[port] -= cargo_t
        return Diversions(ports)

    def _tons_to_divert(self, state: RegionState) -> dict[str, float]:
        """What the cheapest flow sends to each port for landing soon enough to have to sail now."""
        import networkx  # a fifth of a second that no other strategy should pay

        days = len(state.capacity_t)
        day_cents = round(100 * state.delay_usd_per_t_day)  # network simplex needs whole numbers
        supply_t = [0] * days
        for vessel in state.vessels:
            day = int(max(0, vessel.arrival_h - state.time_h) // 24)
            supply_t[min(day, days - 1)] += round(state.cargo_t[vessel.name])
        graph = networkx.DiGraph()
        graph.add_node("landed", demand=sum(supply_t))
        owed_t = state.moored_t
        for day, capacity_t in enumerate(state.capacity_t):
            graph.add_node(day, demand=-supply_t[day])
            free_t, owed_t = max(0.0, capacity_t - owed_t), max(0.0, owed_t - capacity_t)
            graph.add_edge(day, ("bay", day), capacity=round(free_t), weight=0)
            graph.add_edge(("bay", day), "landed", weight=0)
            graph.add_edge(day, day + 1 if day + 1 < days else "landed", weight=day_cents)
            for name, port in state.ports.items():
                there_h = state.time_h + 24 * day + port.sail_h
                free_share = min(1.0, max(0.0, (there_h + 24 - state.booked_until_h[name]) / 24))
                cents = round(100 * port.usd_per_t + day_cents * port.sail_h / 24)
                spare_t = round(free_share * port.spare_t_per_day)
                graph.add_edge(day, (name, day, "sea"), capacity=spare_t, weight=cents)
                graph.add_edge((name, day, "sea"), "landed", weight=0)
        flow = networkx.min_cost_flow(graph)
        # A vessel takes days to land at a small port, so its first days' flow is one decision.
        typical_t = max(state.cargo_t.values(), default=0)
        tons = {}
        for name, port in state.ports.items():
            soon = math.ceil(max(self.commit_h / 24, typical_t / port.spare_t_per_day))
            tons[name] = float(sum(flow[d][name, d, "sea"] for d in range(min(soon, days))))
        return tons


BUILT_IN = {"min-cost-flow": MinCostFlow, "none": NoDiversion}
