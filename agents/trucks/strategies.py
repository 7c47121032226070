"""The built-in truck strategies."""

import math

from agents.trucks.interface import Dispatch, TruckState


def _oldest_first(state: TruckState, most: dict[str, int]) -> Dispatch:
    trucks = dict.fromkeys(state.gates, 0)
    idle = state.idle_trucks
    for ready in state.ready:
        sent = max(0, min(idle, ready.boxes, most[ready.quay] - trucks[ready.quay]))
        trucks[ready.quay] += sent
        idle -= sent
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
