"""The Gymnasium environments, registered as quayline/Freeway-v0, quayline/Berth-v0 and so on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from quayline._packages import import_ours

import_ours("broker.errors")

try:
    import gymnasium
except ImportError:
    raise ImportError('This needs Gymnasium. Install Quayline with the extra "rl".') from None

from agents.messages import FreewayCommand
from broker.errors import InputError
from quayline import policies
from quayline.execution.stepping import Stepper
from quayline.policies import MOST, Mask, Vector
from scenarios.resolved import load

Step = tuple[Vector, float, bool, bool, dict[str, Any]]


class _RoleEnv(gymnasium.Env[Vector, Any]):
    """What the environments share: a run of one role that is stepped from here."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]
    _role: ClassVar[str]
    _kpi: str
    _state: Any

    def __init__(
        self, scenario: str | Path, set: Mapping[str, Any] | None, render_mode: str | None
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode is {render_mode!r}, but nothing is rendered. Give None.")
        use, keys = {self._role: "none"}, {**(set or {}), "switches": []}
        self._resolved = load(scenario, use, keys)
        self._stepper = Stepper(scenario, self._role, use=use, set=keys)
        self._is_under_way = False
        try:
            if self._stepper.is_over or self._kpi not in self._stepper.kpis:
                raise InputError(
                    f"{scenario} gives {self._role} no decision, or has no {self._kpi}."
                )
        finally:
            self._stepper.close()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Start a new episode.

        Args:
            seed: Gives the same vessels and traffic as a run with this seed. By default one is
                drawn.
            options: Not used.

        Returns:
            The first observation, and a dictionary whose "state" is the role's whole observation.
        """
        super().reset(seed=seed)
        self._stepper.reset(int(self.np_random.integers(2**31)) if seed is None else seed)
        self._is_under_way, self._state = True, self._stepper.observation
        self._so_far = self._counted_at_start()
        return self._observation(), self._info()

    def _counted_at_start(self) -> float:
        return 0

    def _observation(self) -> Vector:
        raise NotImplementedError

    def _info(self) -> dict[str, Any]:
        return {"state": self._state, self._kpi: self._so_far}

    def _advance(self, decision: object) -> float:
        """Apply a decision, and return the reward."""
        self._state = self._stepper.step(decision) or self._state
        before, self._so_far = self._so_far, self._stepper.kpi(self._kpi)
        return before - self._so_far

    def _check_under_way(self) -> None:
        if not self._is_under_way:
            raise gymnasium.error.ResetNeeded("Call reset before step.")

    def close(self) -> None:
        """End the episode, if one is under way."""
        self._stepper.close()
        self._is_under_way = False


class FreewayEnv(_RoleEnv):
    """The role `freeway` as a Gymnasium environment. It needs the extra "rl".

    One step is one control period, and the reward is minus the vehicle-hours spent in it. The
    observation has each station's flow, speed and occupancy, each ramp's queue, demand and merge
    occupancy, and the share of the run that is over, all scaled to about 0 to 1.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds scenario.toml.
        set: Scenario keys to change, as in `{"traffic.engine": "metanet"}`.
        render_mode: Gymnasium passes it on. It must be None, since nothing is rendered.

    Attributes:
        ramps: The names of the metered ramps, in the order of actions and observations.
        signs: The names of the speed signs, in the order of actions.
        stations: The names of the detector stations, in the order of observations.
        action_space: A value from -1 to 1 for each ramp and then for each sign. -1 is the lowest
            rate or limit, and 1 is off.
        observation_space: Three values for each station, three for each ramp, and one for the time.
        metadata: Gymnasium's description of the environment, which has no render modes.

    Raises:
        InputError: The scenario is invalid, or has no meter and no sign.
    """

    _role, _kpi = "freeway", "freeway_tts_veh_h"

    def __init__(
        self,
        scenario: str | Path = "ramp-burst-metanet",
        set: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(scenario, set, render_mode)
        assert self._resolved.corridor
        self._coding = road = policies.FreewayCoding(self._resolved.corridor)
        self.ramps, self.signs, self.stations = road.ramps, list(road.posted_kph), list(road.lanes)
        if not self.ramps and not self.signs:
            raise InputError(f"{scenario} has no meter and no sign to control. Add one.")
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.ramps) + len(self.signs),))
        size = 3 * len(self.stations) + 3 * len(self.ramps) + 1
        self.observation_space = gymnasium.spaces.Box(0, MOST, (size,))

    def _counted_at_start(self) -> float:
        return self._stepper.kpi(self._kpi)  # the first period, before any decision

    def step(self, action: Vector) -> Step:
        """Simulate one control period.

        Args:
            action: A point of `action_space`.

        Returns:
            The observation, the reward, False, whether the scenario has ended, and a dictionary
            with the "state" and the "freeway_tts_veh_h" so far.

        Raises:
            ResetNeeded: No episode is under way.
            ValueError: The action has the wrong shape or holds NaN.
            RoleFailure: An agent of the simulation failed.
        """
        self._check_under_way()
        reward = self._advance(self.command(action))
        next_s = self._state.time_s + self._state.interval_s
        is_last = 1000 * next_s > self._resolved.scenario.end_ms
        if is_last:
            self.close()
        return self._observation(), reward, False, is_last, self._info()

    def command(self, action: Vector) -> FreewayCommand:
        """Translate an action into a command. The field rules then apply, as for any strategy.

        Args:
            action: A point of `action_space`.

        Returns:
            The rates and limits that it stands for.

        Raises:
            ValueError: The action has the wrong shape or holds NaN.
        """
        return self._coding.command(self._state, action)

    def _observation(self) -> Vector:
        s = self._resolved.scenario
        share_over = (1000 * self._state.time_s - s.start_ms) / (s.end_ms - s.start_ms)
        return self._coding.observe(self._state, share_over)


class _ChoicesEnv(_RoleEnv):
    """An environment whose action is a row of choices, some of which a mask forbids."""

    _choices: ClassVar[type[policies.Choices]]

    def __init__(
        self,
        scenario: str | Path = "hub",
        set: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._coding, self._kpi = self._choices(), self._choices.kpi
        super().__init__(scenario, set, render_mode)
        self.quays = [quay.name for quay in self._resolved.scenario.quays]
        size, choices, options = self._coding.shape(len(self.quays))
        self.action_space = gymnasium.spaces.MultiDiscrete([options] * choices)
        self.observation_space = gymnasium.spaces.Box(0, MOST, (size,))
        self._mask: Mask = np.ones((choices, options), bool)

    def _counted_at_start(self) -> float:
        self._coding = self._choices()
        return 0

    def step(self, action: Any) -> Step:
        """Apply an action, and simulate until the role next decides.

        Args:
            action: A point of `action_space`. A choice that the mask forbids counts as 0.

        Returns:
            The observation, the reward, False, whether the scenario has ended, and a dictionary
            with the "state", the "action_mask" and the KPI so far.

        Raises:
            ResetNeeded: No episode is under way.
            ValueError: The action is not of the space.
            RoleFailure: An agent of the simulation failed.
        """
        self._check_under_way()
        reward = self._advance(self._coding.decide(self._state, self._mask, action))
        self._is_under_way = not self._stepper.is_over
        return self._observation(), reward, False, self._stepper.is_over, self._info()

    def action_masks(self) -> Mask:
        """Say which options are allowed now, in the form that sb3-contrib's MaskablePPO takes.

        Returns:
            One flag for each option of each choice, in one row.
        """
        return self._mask.ravel()

    def _observation(self) -> Vector:
        observation, self._mask = self._coding.observe(self._state)
        return observation

    def _info(self) -> dict[str, Any]:
        return super()._info() | {"action_mask": self.action_masks()}


class BerthEnv(_ChoicesEnv):
    """The role `berth` as a Gymnasium environment. It needs the extra "rl".

    The action says for each quay which of its next five vessels is planned first. Each vessel then
    gets the earliest berth that is left, so all zeros are first come, first served. The rewards add
    up to minus `vessel_wait_h`.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds scenario.toml.
        set: Scenario keys to change. Other roles' strategies are keys too, as "port.strategy" is.
        render_mode: Gymnasium passes it on. It must be None, since nothing is rendered.

    Attributes:
        quays: The names of the quays, in the order of actions and observations.
        action_space: A `MultiDiscrete`, as described above.
        observation_space: A `Box` of values that are scaled to about 0 to 1.
        metadata: Gymnasium's description of the environment, which has no render modes.

    Raises:
        InputError: The scenario is invalid, or lacks the role or the KPI.
    """

    _role, _choices = "berth", policies.BerthChoices


class PortEnv(_ChoicesEnv):
    """The role `port` as a Gymnasium environment. It needs the extra "rl".

    The action has a choice for each of the next eight vessels: 0 leaves its quay as it is, and n
    sends it to the nth quay. The rewards add up to minus `vessel_wait_h`.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds scenario.toml.
        set: Scenario keys to change. Other roles' strategies are keys too, as "port.strategy" is.
        render_mode: Gymnasium passes it on. It must be None, since nothing is rendered.

    Attributes:
        quays: The names of the quays, in the order of actions and observations.
        action_space: A `MultiDiscrete`, as described above.
        observation_space: A `Box` of values that are scaled to about 0 to 1.
        metadata: Gymnasium's description of the environment, which has no render modes.

    Raises:
        InputError: The scenario is invalid, or lacks the role or the KPI.
    """

    _role, _choices = "port", policies.PortChoices


class TrucksEnv(_ChoicesEnv):
    """The role `trucks` as a Gymnasium environment. It needs the extra "rl".

    The action says for each gate how many trucks to send: none, a half, three quarters, all or one
    and a half times what it can let in during a period, or as many as there are. The oldest jobs go
    first. The rewards add up to minus `cost_usd`, and the last includes what is left to do.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds scenario.toml.
        set: Scenario keys to change. Other roles' strategies are keys too, as "port.strategy" is.
        render_mode: Gymnasium passes it on. It must be None, since nothing is rendered.

    Attributes:
        quays: The names of the quays, in the order of actions and observations.
        action_space: A `MultiDiscrete`, as described above.
        observation_space: A `Box` of values that are scaled to about 0 to 1.
        metadata: Gymnasium's description of the environment, which has no render modes.

    Raises:
        InputError: The scenario is invalid, or lacks the role or the KPI.
    """

    _role, _choices = "trucks", policies.TruckChoices


for _name in ("Freeway", "Berth", "Port", "Trucks"):
    gymnasium.register(f"quayline/{_name}-v0", f"quayline.rl:{_name}Env")
