"""The scenarios that Quayline derives from a user's: quicker ones, and baselines."""

import dataclasses
import math
from collections.abc import Collection
from statistics import fmean
from typing import Any

import msgspec
from msgspec.structs import replace

from broker.units import S_PER_H
from scenarios.measures import keys_of, taken
from scenarios.resolved import ResolvedScenario
from scenarios.roles import STRATEGIES
from scenarios.schema import BlockLane, Scenario, SetMeter, SetSign

ROAD_ROLES = ("traffic", "freeway")
_STEPS_S = (60, 300, 600, 900, 1800, 3600)
_FEWEST_TRUCKS = 10  # in a sample
_MANY_TRUCKS = 100  # in a sample, so that rounding them down changes the fleet by under 1%

RESULTS_ONLY = {"run.report": False, "run.checkpoint_h": 0}  # for a run that nobody will open


def with_run_keys(resolved: ResolvedScenario, **keys: Any) -> ResolvedScenario:
    """Return the scenario with other keys of [run], none of which changes its results."""
    s = resolved.scenario
    return dataclasses.replace(resolved, scenario=replace(s, run=replace(s.run, **keys)))


def is_all_built_in(resolved: ResolvedScenario) -> bool:
    """Whether the run has none of a user's code, which could hang unnoticed in one process."""
    s = resolved.scenario
    names = [(role, own.in_use) for role, own in resolved.strategies.items()]
    names += [(switch.role, switch.strategy) for switch in s.switches]
    names += [pair for change, *_ in taken(s) for pair in keys_of(change).use.items()]
    return not s.agents and all(name in STRATEGIES[role] for role, name in names)


def in_one_process(resolved: ResolvedScenario) -> ResolvedScenario:
    """Put all agents in one process, unless a user's code or SUMO could hang unnoticed there."""
    if resolved.scenario.uses_sumo or not is_all_built_in(resolved):
        return resolved
    return with_run_keys(resolved, in_process=True)


def undisrupted_keys(resolved: ResolvedScenario) -> dict[str, Any]:
    """Return the keys that take away all disruptions and measures, and put the road in METANET."""
    keys: dict[str, Any] = {"disruptions": [], "changes": [], "actions": [], **RESULTS_ONLY}
    keys["run.in_process"] = is_all_built_in(resolved)
    if resolved.scenario.traffic and not resolved.scenario.sumocfg:
        keys["traffic.engine"] = "metanet"
    return keys


def local_keys(s: Scenario, roles: Collection[str]) -> dict[str, Any]:
    """Return the keys that take away remote agents, and every switch of these roles' strategies."""
    switches = [msgspec.to_builtins(switch) for switch in s.switches if switch.role not in roles]
    return {"switches": switches, "remote_agents": [], **RESULTS_ONLY}


def step_s(duration_h: float, most_steps: int) -> int:
    """Return the shortest usual step with which a run has no more than so many steps."""
    return next((s for s in _STEPS_S if S_PER_H * duration_h / s <= most_steps), _STEPS_S[-1])


def without_road(s: Scenario) -> Scenario:
    """Return the scenario with no freeway, and nothing that acts on it."""
    return replace(
        s,
        roles=tuple(role for role in s.active_roles if role not in ROAD_ROLES),
        traffic=None,
        switches=tuple(switch for switch in s.switches if switch.role not in ROAD_ROLES),
        remote_agents=tuple(role for role in s.remote_agents if role not in ROAD_ROLES),
        disruptions=tuple(d for d in s.disruptions if d.needs not in ROAD_ROLES),
        actions=tuple(
            action for action in s.actions if not isinstance(action, BlockLane | SetMeter | SetSign)
        ),
        changes=tuple(c for c in s.changes if keys_of(c).roles.isdisjoint(ROAD_ROLES)),
    )


def lightened(
    resolved: ResolvedScenario, most_steps: int, given: Collection[str], boxes_per_call: int = 100
) -> tuple[Scenario, list[str]]:
    """Make a long run quick: no road, a sample of the containers, and longer steps.

    Returns the lighter scenario, and what was changed in words. The keys that were `given` stay.
    The sample has about `boxes_per_call` in a mean call, and a whole number of a small fleet.
    """
    s, changes = resolved.scenario, []
    if "traffic" in s.active_roles and "roles" not in given:
        s = without_road(s)
        changes.append("leaves out the road")
    moves = [vessel.moves for vessel in (*s.vessels, *resolved.listed)]
    mean_moves = s.calls.mean_moves if s.calls.per_week or not moves else fmean(moves)
    sample = max(0.001, float(f"{boxes_per_call / mean_moves:.1g}"))
    if "trucks" in s.active_roles and 0 < (trucks_kept := sample * s.trucks.fleet) < _MANY_TRUCKS:
        sample = max(_FEWEST_TRUCKS, math.ceil(round(trucks_kept, 6))) / s.trucks.fleet
    if 2 * sample <= s.sample and "sample" not in given:
        s = replace(s, sample=sample)
        changes.append(f"simulates {100 * sample:.3g}% of the containers and trucks")
    period_s = step_s(s.duration_h, most_steps)
    if period_s > s.terminal.period_s and "terminal.period_s" not in given:
        trucks = replace(s.trucks, period_s=max(period_s, s.trucks.period_s))
        costs = replace(s.costs, period_s=max(period_s, s.costs.period_s))
        s = replace(s, terminal=replace(s.terminal, period_s=period_s), trucks=trucks, costs=costs)
        changes.append(f"takes steps of {period_s // 60} min")
    return s, changes
