"""The built-in truck strategies."""

import heapq
import math
from itertools import groupby

from agents.trucks.interface import Dispatch, TruckState


def _oldest_first(state: TruckState, most: dict[str, int]) -> Dispatch:
    """Batches of one age share the trucks in proportion to their boxes (Sainte-Laguë)."""
    trucks = dict.fromkeys(state.gates, 0)
    idle = state.idle_trucks
    for _, batches in groupby(state.ready, key=lambda ready: ready.since_s):
        claims = [(-float(ready.boxes), ready.quay, ready.boxes, 0) for ready in batches]
        heapq.heapify(claims)
        while claims and idle:
            _, quay, boxes, served = heapq.heappop(claims)
            if served < boxes and trucks[quay] < most[quay]:
                trucks[quay] += 1
                idle -= 1
                heapq.heappush(claims, (-boxes / (2 * served + 3), quay, boxes, served + 1))
    return Dispatch(trucks)


class FirstComeFirstServed:
    """Any idle truck goes for the box that has been ready longest, if its gate is open."""

    def decide(self, state: TruckState) -> Dispatch:
        most = {quay: state.idle_trucks * gate.open for quay, gate in state.gates.items()}
        return _oldest_first(state, most)


class Paced:
    """Sends each gate only what it can serve with a queue of about `queue_min` minutes."""

    def __init__(self, queue_min: float = 15) -> None:
        if queue_min < 0:
            raise ValueError(f"queue_min is {queue_min}, but cannot be negative")
        self.queue_min = queue_min

    def decide(self, state: TruckState) -> Dispatch:
        ahead_h = (state.minutes_to_port + self.queue_min) / 60
        most = {
            quay: (math.ceil(gate.capacity_per_h * ahead_h) - gate.queue - gate.on_their_way)
            * gate.open
            for quay, gate in state.gates.items()
        }
        return _oldest_first(state, most)


BUILT_IN = {"paced": Paced, "none": FirstComeFirstServed}
