"""How much of its capacity a port needs for its usual calls, by each thing that can limit it."""

import math
from collections import Counter, defaultdict
from itertools import cycle
from typing import NamedTuple

from msgspec.structs import replace

from agents.costs.projection import ProjectedBerths, ProjectedLandside, idle_yards
from agents.costs.rates import AfterTheRun, OperatingHabits
from agents.outages import Outages
from agents.shifts import Shifts
from agents.terminal_rules import Labour
from broker.units import H_PER_WEEK
from broker.wire import encode

_RISING_H, _FALLING_H = H_PER_WEEK, 8 * H_PER_WEEK  # of the weights of the calls to come
_FILLING_H, _MEASURED_H, _STEP_H = 2 * H_PER_WEEK, 4 * H_PER_WEEK, 2
# An experiment's runs mostly end with the same port, which a worker then measures only once.
_MEASURED: dict[bytes, dict[str, float]] = {}
_MOST_KEPT = 64
_KEPT_WAITING = 2  # vessels for each quay, so that none runs out of work


class _Flow(NamedTuple):
    """The containers an hour that the usual calls bring to one quay."""

    moves: float
    imports: float


def loads(outlook: AfterTheRun, now_h: float) -> dict[str, float]:
    """Return each quay's usual work as a share of what its tightest limit allows."""
    flows = _flows(outlook, now_h)
    if not any(flow.moves for flow in flows.values()):
        return dict.fromkeys(flows, 0.0)
    water, land = _water_loads(outlook, flows), _land_loads(outlook, flows)
    return {name: max(water[name], land[name]) for name in flows}


def _flows(outlook: AfterTheRun, now_h: float) -> dict[str, _Flow]:
    """Average the coming calls, with weights that make the result continuous in `now_h`."""
    quays, moves, imports = (
        outlook.quays,
        defaultdict[str, float](float),
        defaultdict[str, float](float),
    )
    cranes, hours = sum(quay.cranes for quay in quays.values()), (_RISING_H + _FALLING_H) / 2
    for call in outlook.usual_calls:
        ahead_h = call.arrival_h - now_h
        weight = max(0.0, min(ahead_h / _RISING_H, 1 - (ahead_h - _RISING_H) / _FALLING_H))
        home = call.home_quay if call.home_quay in quays and not outlook.habits.shares_quays else ""
        moves[home] += weight * call.moves
        imports[home] += weight * call.import_boxes
    return {
        name: _Flow(
            *((own[name] + own[""] * quay.cranes / cranes) / hours for own in (moves, imports))
        )
        for name, quay in quays.items()
    }


def _ratio(needed: float, possible: float) -> float:
    if not needed:
        return 0.0
    return needed / possible if possible else math.inf


def _water_loads(outlook: AfterTheRun, flows: dict[str, _Flow]) -> dict[str, float]:
    """The loads on quays, cranes and yards, and on the gangs that all quays share."""
    together = _busiest_moves(outlook)
    shared = _ratio(sum(flow.moves for flow in flows.values()), sum(together.values()))
    if outlook.habits.shares_quays:
        return dict.fromkeys(flows, shared)
    alone = _busiest_moves(replace(outlook, labour=Labour())) if outlook.labour.shifts else together
    return {name: max(shared, _ratio(flow.moves, alone[name])) for name, flow in flows.items()}


def _busiest_moves(outlook: AfterTheRun) -> dict[str, float]:
    """Measure each quay's moves an hour, with vessels always waiting and no limit on land."""
    free = replace(outlook.land, fleet=math.inf, chassis=math.inf)
    free = replace(free, unload_per_h=math.inf, most_to_unload=math.inf)
    quays = {name: replace(quay, rail_boxes_per_h=1e9) for name, quay in outlook.quays.items()}
    habits = OperatingHabits(shares_quays=outlook.habits.shares_quays)
    outlook = replace(outlook, land=free, quays=quays, habits=habits, other_ports=[], outages=[])
    outlook = replace(outlook, usual_calls=[], calls=None, missed=[], disrupted_until_h=0)
    if (key := encode(outlook)) not in _MEASURED:
        if len(_MEASURED) == _MOST_KEPT:
            _MEASURED.clear()
        _MEASURED[key] = _measured_moves(outlook)
    return _MEASURED[key]


def _measured_moves(outlook: AfterTheRun) -> dict[str, float]:
    quays = outlook.quays
    land = ProjectedLandside(outlook, idle_yards(outlook))
    water, no_outages = ProjectedBerths(outlook, land, ()), Outages()
    calls = {
        name: cycle([replace(call, home_quay=name) for call in own])
        for name, quay in quays.items()
        for fitting in [[c for c in outlook.typical_calls if c.length_m <= quay.length_m]]
        if (own := [call for call in fitting if call.home_quay == name] or fitting)
    }
    for hour in range(0, _FILLING_H + _MEASURED_H, _STEP_H):
        if hour == _FILLING_H:
            water.moves_made.clear()
        waiting = Counter(vessel.home_quay for vessel in water.anchored)
        water.anchored += [
            next(own) for name, own in calls.items() if waiting[name] < _KEPT_WAITING
        ]
        water.advance(hour, hour + _STEP_H, no_outages)
        land.advance(hour, hour + _STEP_H, no_outages)
    return {name: water.moves_made[name] / _MEASURED_H for name in quays}


def _land_loads(outlook: AfterTheRun, flows: dict[str, _Flow]) -> dict[str, float]:
    """The loads on each quay's trains and gate, and on the fleet, chassis and customers."""
    facts, quays = outlook.land, outlook.quays
    inland = {name: flow.imports * (1 - facts.transship_share) for name, flow in flows.items()}
    by_rail = {name: inland[name] * quays[name].rail_share for name in flows}
    trains = {name: _ratio(by_rail[name], quays[name].rail_boxes_per_h) for name in flows}
    if math.isinf(facts.fleet):
        return trains
    open_share, visits, imports = Shifts(facts.shifts).open_share, {}, 0.0
    for name in flows:
        by_truck = (inland[name] - by_rail[name]) * (1 - quays[name].carrier_share)
        exports = outlook.exports_per_h[name]
        reused = min(exports * facts.reuse_share, by_truck * facts.return_share)
        moves = by_truck * (1 + facts.return_share) + 2 * (exports - reused)
        visits[name] = moves / (1 + facts.double_share) / open_share  # in an open hour
        imports += by_truck
    shared = max(
        _ratio(sum(visits.values()) * facts.tour_h, facts.fleet),
        _ratio(imports * facts.customer_h, facts.chassis),
        _ratio(imports, facts.unload_per_h),
    )
    gate_per_h = outlook.terminal.gate_trucks_per_h
    return {n: max(shared, trains[n], _ratio(visits[n], gate_per_h(quays[n]))) for n in flows}
