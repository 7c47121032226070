"""Turns each role's observations into vectors, and a learner's actions into decisions.

The Gymnasium environments and `Policy` share these, so a policy acts in a run as in training.
"""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from agents.berth.interface import BerthPlan, BerthState
from agents.berth_planning.first_fit import by_arrival, first_fit
from agents.berth_planning.problem import Problem
from agents.freeway.interface import FreewayState
from agents.messages import FreewayCommand, Vessel
from agents.port.interface import PortState, QuayChoice
from agents.trucks.interface import Dispatch, TruckState
from agents.trucks.strategies import FirstComeFirstServed
from broker.units import H_PER_DAY, MIN_PER_H, S_PER_DAY, S_PER_H
from sumo_net.corridor import Corridor

Vector = NDArray[np.float32]
Mask = NDArray[np.bool_]
MOST = 5  # times its scale: no observation is larger
_SCALE_H = 2 * H_PER_DAY


def _vector(values: list[float]) -> Vector:
    return np.array(values, np.float32).clip(0, MOST)


def _quay_values(state: Problem, quay: str) -> tuple[float, float, float]:
    """Return a quay's free share, the time until a vessel next leaves it, and if any is closed."""
    now_h = state.time_h
    stays = [own for own in state.stays if own.quay == quay and not own.departed]
    free = 1 - sum(own.length_m for own in stays) / state.quays.lengths_m[quay]
    frees_h = min((own.end_h for own in stays), default=now_h) - now_h
    is_closed = any(c.quay == quay and c.from_h <= now_h < c.to_h for c in state.closures)
    return free, frees_h / _SCALE_H, float(is_closed)


def _vessel_values(vessel: Vessel, now_h: float) -> tuple[float, ...]:
    ahead = (vessel.arrival_h - now_h) / _SCALE_H
    return 1, ahead, -ahead, vessel.handling_h / _SCALE_H, vessel.length_m / 400


class Choices:
    """A coding in which an action is a row of choices, each among the same options.

    A choice that the mask forbids counts as the first that it allows.
    """

    kpi: ClassVar[str]  # that the role's bundled plan scores

    def shape(self, quays: int) -> tuple[int, int, int]:
        """Return the size of an observation, the number of choices, and the options of each."""
        raise NotImplementedError

    def observe(self, state: Any) -> tuple[Vector, Mask]:
        """Return the observation, and a row of the mask for each choice."""
        raise NotImplementedError

    def decision(self, state: Any, choices: list[int]) -> Any:
        raise NotImplementedError

    def decide(self, state: Any, mask: Mask, action: Any) -> Any:
        values = np.asarray(action)
        is_whole = values.shape == mask.shape[:1] and np.issubdtype(values.dtype, np.integer)
        if not is_whole or values.min() < 0 or values.max() >= mask.shape[1]:
            wanted = f"{mask.shape[0]} whole numbers from 0 to {mask.shape[1] - 1}"
            raise ValueError(f"an action is {wanted}, not {action!r:.80}")
        is_allowed = mask[np.arange(len(values)), values]
        return self.decision(state, np.where(is_allowed, values, mask.argmax(axis=1)).tolist())


class BerthChoices(Choices):
    """Chooses which of each quay's next vessels goes first. The rest follow as they arrive."""

    kpi, vessels = "vessel_wait_h", 5

    def shape(self, quays: int) -> tuple[int, int, int]:
        return quays * (3 + 5 * self.vessels), quays, self.vessels

    def _queues(self, state: BerthState) -> dict[str, list[Vessel]]:
        queues: dict[str, list[Vessel]] = {quay: [] for quay in state.quays.lengths_m}
        for vessel in by_arrival(state.vessels):
            queues[state.assigned[vessel.name]].append(vessel)
        return queues

    def observe(self, state: BerthState) -> tuple[Vector, Mask]:
        queues, values = self._queues(state), list[float]()
        mask = np.zeros((len(queues), self.vessels), bool)
        for row, (quay, queue) in enumerate(queues.items()):
            values += _quay_values(state, quay)
            for vessel in (first := queue[: self.vessels]):
                values += _vessel_values(vessel, state.time_h)
            values += [0] * 5 * (self.vessels - len(first))
            mask[row, : max(1, len(first))] = True
        return _vector(values), mask

    def decision(self, state: BerthState, choices: list[int]) -> BerthPlan:
        order = []
        for queue, choice in zip(self._queues(state).values(), choices, strict=True):
            order += queue[choice : choice + 1] + queue[:choice] + queue[choice + 1 :]
        return BerthPlan(first_fit(state, order, state.assigned))


class PortChoices(Choices):
    """Chooses the quay of each of the next vessels: 0 leaves it as it is, and n is the nth."""

    kpi, vessels = "vessel_wait_h", 8

    def shape(self, quays: int) -> tuple[int, int, int]:
        return 5 * quays + self.vessels * (5 + 2 * quays), self.vessels, 1 + quays

    def observe(self, state: PortState) -> tuple[Vector, Mask]:
        quays, values = list(state.quays.lengths_m), list[float]()
        held = {v.name: state.assigned.get(v.name, v.home_quay) for v in state.vessels}
        for quay in quays:
            booked_h = sum(v.handling_h for v in state.vessels if held[v.name] == quay)
            values += (*_quay_values(state, quay), state.yard_fill[quay], booked_h / _SCALE_H / 5)
        mask = np.zeros((self.vessels, 1 + len(quays)), bool)
        mask[:, 0] = True
        for row, vessel in enumerate(first := by_arrival(state.vessels)[: self.vessels]):
            values += _vessel_values(vessel, state.time_h)
            values += [
                quay == own for own in (vessel.home_quay, held[vessel.name]) for quay in quays
            ]
            mask[row, 1:] = [not state.quays.misfit(vessel, quay) for quay in quays]
        values += [0] * (5 + 2 * len(quays)) * (self.vessels - len(first))
        return _vector(values), mask

    def decision(self, state: PortState, choices: list[int]) -> QuayChoice:
        quays, pairs = (
            list(state.quays.lengths_m),
            zip(by_arrival(state.vessels), choices, strict=False),
        )
        return QuayChoice({vessel.name: quays[choice - 1] for vessel, choice in pairs if choice})


class _Rationed(FirstComeFirstServed):
    """First come, first served, with at most so many trucks for each gate."""

    most: dict[str, int]

    def places(self, state: TruckState) -> dict[str, int]:
        return self.most


class TruckChoices(Choices):
    """Chooses each gate's trucks, as a share of what it can let in during a period."""

    kpi, shares = "cost_usd", (0, 0.5, 0.75, 1, 1.5, 1000)

    def __init__(self) -> None:
        self.rationed = _Rationed()

    def shape(self, quays: int) -> tuple[int, int, int]:
        return 4 + 5 * quays, quays, len(self.shares)

    def observe(self, state: TruckState) -> tuple[Vector, Mask]:
        all_per_h = sum(gate.capacity_per_h for gate in state.gates.values())
        values = [state.idle_trucks / all_per_h, state.time_s % S_PER_DAY / S_PER_DAY]
        values += [state.minutes_to_port / MIN_PER_H, state.freeway_delay_min / MIN_PER_H]
        mask = np.zeros((len(state.gates), len(self.shares)), bool)
        jobs = dict.fromkeys(state.gates, 0)
        for batch in (*state.ready, *state.returns, *state.wanted):
            jobs[batch.quay] += batch.boxes
        for row, (quay, gate) in enumerate(state.gates.items()):
            counts = (gate.queue, gate.on_their_way, jobs[quay] / 10, gate.room_for_returns / 10)
            values += (gate.open, *(count / gate.capacity_per_h for count in counts))
            mask[row, 0], mask[row, 1:] = True, gate.open
        return _vector(values), mask

    def decision(self, state: TruckState, choices: list[int]) -> Dispatch:
        hours = state.period_min / MIN_PER_H
        turn, most = round(state.time_s / S_PER_H / hours), {}
        for (quay, gate), choice in zip(state.gates.items(), choices, strict=True):
            each = self.shares[choice] * gate.capacity_per_h * hours  # often a part of a truck
            most[quay] = int(each * (turn + 1)) - int(each * turn)
        self.rationed.most = most
        return self.rationed.decide(state)


class FreewayCoding:
    """A value from -1 to 1 for each ramp and then for each sign. -1 is the lowest, and 1 is off."""

    def __init__(self, corridor: Corridor) -> None:
        ways = corridor.carriageways
        self.ramps = [ramp.name for way in ways for ramp in way.ramps if ramp.metered]
        self.posted_kph = {s.name: w.section_at(s.at_m).speed_kph for w in ways for s in w.signs}
        self.lanes = {s.name: w.section_at(s.at_m).lanes for w in ways for s in w.stations}

    def observe(self, state: FreewayState, share_over: float) -> Vector:
        values: list[float] = []
        for name, lanes in self.lanes.items():
            seen = state.stations[name]
            speed_kph = seen.speed_kph or 0
            values += (seen.flow_vph / lanes / 2000, speed_kph / 100, seen.occupancy_pct / 100)
        for ramp in (state.ramps[name] for name in self.ramps):
            values += (ramp.queue_veh / ramp.storage_veh, ramp.demand_vph / ramp.max_rate_vph)
            values.append(ramp.merge.occupancy_pct / 100)
        return _vector([*values, share_over])

    def command(self, state: FreewayState, action: Any) -> FreewayCommand:
        values, shape = np.asarray(action, float), (len(self.ramps) + len(self.posted_kph),)
        if values.shape != shape or np.isnan(values).any():
            raise ValueError(f"an action is {shape} numbers, not {action!r:.80}")
        ramps, lowest_kph = state.ramps, state.limit_rules.lowest_kph
        ranges = [(ramps[name].min_rate_vph, ramps[name].max_rate_vph) for name in self.ramps]
        ranges += [(lowest_kph, kph) for kph in self.posted_kph.values()]
        shown = [
            low + (high - low) * (max(value, -1) + 1) / 2 if value < 1 else None
            for (low, high), value in zip(ranges, values.tolist(), strict=True)
        ]
        limits = dict(zip(self.posted_kph, shown[len(self.ramps) :], strict=True))
        return FreewayCommand(dict(zip(self.ramps, shown, strict=False)), limits)


_CHOICES: dict[type, type[Choices]] = {
    BerthState: BerthChoices,
    PortState: PortChoices,
    TruckState: TruckChoices,
}


class Policy:
    """Makes a strategy of a policy that was trained in one of the Gymnasium environments.

    Subclass it, load your model in `__init__`, and override `act`. It suits scenarios with as many
    quays, or the same road, as the one that it was trained on.

    Attributes:
        duration_h: For the freeway, the length of the episodes that it was trained on.
    """

    duration_h: float = 3

    def act(self, observation: Vector, mask: Mask | None) -> Any:
        """Choose an action. Every subclass overrides this.

        Args:
            observation: What the environment would have returned.
            mask: What its `action_masks` would have, or None for the freeway.

        Returns:
            A point of the environment's `action_space`.

        Raises:
            NotImplementedError: The subclass has not overridden it.
        """
        raise NotImplementedError

    def decide(self, state: Any) -> Any:
        """Decide for any role that has an environment, by calling `act`.

        Args:
            state: The role's observation.

        Returns:
            The role's decision.
        """
        if isinstance(state, FreewayState):
            start_s = vars(self).setdefault("_start_s", state.time_s - state.interval_s)
            road, share_over = (
                FreewayCoding(state.corridor),
                (state.time_s - start_s) / S_PER_H / self.duration_h,
            )
            return road.command(state, self.act(road.observe(state, share_over), None))
        coding = vars(self).setdefault("_coding", _CHOICES[type(state)]())
        observation, mask = coding.observe(state)
        return coding.decide(state, mask, self.act(observation, mask.ravel()))
