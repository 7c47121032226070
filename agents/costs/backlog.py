"""Prices what is left at the run's end: its work at the usual rates, and the waiting to come.

The port is followed on with the calls that a longer run would have got, and so is an empty port
that gets only those later calls. What the first waits beyond the second is the waiting that the
run's own cargo and outages have yet to suffer or to cause. The second port holds none of the run's
cargo, so it cannot hide a shortage. Later calls are cut down to what the port can carry, and fade
out over months. Otherwise the backlog of a port near its capacity would last for ever, or not, by
chance.
"""

import math
from collections.abc import Iterable, Iterator
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import astuple, replace

from agents import messages as m
from agents.berth_planning.check import enters
from agents.costs import prices
from agents.costs.projection import (
    LandWaiting,
    ProjectedBerths,
    ProjectedLandside,
    ProjectedVisit,
    ProjectedYard,
    WaterWaiting,
    idle_yards,
)
from agents.costs.rates import LONGEST_H, AfterTheRun, CostItem, CostsSettings
from agents.outages import Outages
from broker.units import H_PER_DAY, H_PER_WEEK

# Assumed: later calls fill no more than this share of any capacity. Sea-Intelligence (2024) put
# the spare capacity with which a strike's backlog is cleared at 13%.
MOST_LOAD = 0.9
_CUT_WITHIN_H = 3 * H_PER_DAY
_STEADY_H, _FADING_H = 3 * H_PER_WEEK, 12 * H_PER_WEEK  # assumed: after the disruptions' end
_SHORTEST_STEP_H, _LONGEST_STEP_H = 0.25, 2
_STEP_SHARE = 1 / 24  # of the time since the end, so that the near future is the most exact
_CLOSE_SHARE = 0.01  # stocks that differ by less than this count as the same
W = TypeVar("W", WaterWaiting, LandWaiting)


class FinalState(Struct, frozen=True, kw_only=True):
    """The port at the run's last instant."""

    time_h: float
    bay: m.TerminalState
    fleet: m.FleetState | None
    anchored: list[m.Vessel]
    loads: dict[str, float]  # each quay's usual work, as a share of its capacity
    for_vessels: dict[str, int] = {}  # as `OnwardCargo` has them


def waiting_to_come(
    outlook: AfterTheRun, end: FinalState, spare_share: float
) -> tuple[WaterWaiting, LandWaiting]:
    """Work out the waiting that the backlog and the outages will cause after the end.

    Vessels that are still behind after `LONGEST_H` are worked off at `spare_share` of capacity.
    """
    carried = {name: MOST_LOAD / max(load, MOST_LOAD) for name, load in end.loads.items()}
    exports_per_h = {name: carried[name] * own for name, own in outlook.exports_per_h.items()}
    outlook = replace(outlook, exports_per_h=exports_per_h)
    calls = outlook.usual_calls if outlook.calls is None else outlook.calls
    water, land = _as_it_ended(outlook, end, _cut_down(outlook, calls, carried, end.time_h))
    usual_land = ProjectedLandside(outlook, idle_yards(outlook))
    later_calls = _cut_down(outlook, outlook.usual_calls, carried)
    usual_water = ProjectedBerths(outlook, usual_land, later_calls)
    outages, no_outages = Outages(outlook.outages), Outages()
    for from_h, to_h in _steps(end.time_h, end.time_h + LONGEST_H, outages):
        if from_h >= outlook.disrupted_until_h and (
            _is_within(water.moves, usual_water.moves)
            and _is_within(land.boxes, usual_land.boxes)
            and _is_within(water.exports, usual_water.exports)
        ):
            break
        outages.forget_before(from_h)
        land.booked_share = usual_land.booked_share = _still_coming(outlook, from_h)
        water.advance(from_h, to_h, outages)
        land.advance(from_h, to_h, outages)
        usual_water.advance(from_h, to_h, no_outages)
        usual_land.advance(from_h, to_h, no_outages)
    else:
        _work_off(outlook, water, spare_share)
        _work_off(outlook, usual_water, spare_share)
    return _beyond(water.waiting, usual_water.waiting), _beyond(land.waiting, usual_land.waiting)


def _still_coming(outlook: AfterTheRun, time_h: float) -> float:
    """Return the share of the later cargo that has not faded out by this hour."""
    fading_h = time_h - outlook.disrupted_until_h - _STEADY_H
    return min(1.0, max(0.0, 1 - fading_h / _FADING_H))


def _cut_down(
    outlook: AfterTheRun,
    calls: Iterable[m.Vessel],
    carried: dict[str, float],
    whole_at_h: float = -math.inf,
) -> Iterator[m.Vessel]:
    """Cut each call's cargo to the share that its quay carries.

    The cut sets in gradually after `whole_at_h`, so that no call jumps in size at the run's end.
    """
    for call in calls:
        share = carried.get(call.home_quay, min(carried.values()))
        share += (1 - share) * max(0.0, 1 - (call.arrival_h - whole_at_h) / _CUT_WITHIN_H)
        share *= _still_coming(outlook, call.arrival_h)
        if share == 1:
            yield call
        elif moves := round(share * call.moves):
            yield replace(call, moves=moves, import_boxes=round(share * call.import_boxes))


def _is_within(stock: float, usual: float) -> bool:
    return stock <= (1 + _CLOSE_SHARE) * usual + 1


def _beyond(waiting: W, usual: W) -> W:
    pairs = zip(astuple(waiting), astuple(usual), strict=True)
    return type(waiting)(*(own - base for own, base in pairs))


def _steps(from_h: float, to_h: float, outages: Outages) -> Iterator[tuple[float, float]]:
    """Cut a time into steps, so that no outage ends inside one."""
    ends_h = {outage.to_h for outage in outages.known if from_h < outage.to_h < to_h}
    now_h = from_h
    for border_h in sorted({*ends_h, to_h}):
        while now_h < border_h:
            step_h = min(max(_SHORTEST_STEP_H, _STEP_SHARE * (now_h - from_h)), _LONGEST_STEP_H)
            next_h = min(now_h + step_h, border_h)
            yield now_h, next_h
            now_h = next_h


def _work_off(outlook: AfterTheRun, water: ProjectedBerths, spare_share: float) -> None:
    """Add the waiting of a queue that shrinks evenly, at a share of all cranes' capacity."""
    cranes = sum(quay.cranes for quay in outlook.quays.values())
    moves_per_h = spare_share * cranes * outlook.terminal.moves_per_crane_h()
    mean_h = sum(vessel.moves for vessel in water.anchored) / moves_per_h / 2
    water.waiting.anchored_h += mean_h * len(water.anchored)
    water.waiting.cargo_h += mean_h * sum(vessel.import_boxes for vessel in water.anchored)


def _as_it_ended(
    outlook: AfterTheRun, end: FinalState, calls: Iterable[m.Vessel]
) -> tuple[ProjectedBerths, ProjectedLandside]:
    yards = {
        name: _yard(outlook, name, end.bay.quays[name], end.for_vessels.get(name, 0))
        for name in outlook.quays
    }
    land = ProjectedLandside(outlook, yards)
    if end.fleet:
        _share_out(end.fleet, land)
    in_port = {*end.bay.anchored, *(stay.vessel for stay in end.bay.stays)}
    water = ProjectedBerths(outlook, land, (call for call in calls if call.name not in in_port))
    water.anchored = [replace(vessel, arrival_h=end.time_h) for vessel in end.anchored]
    closures = Outages(outlook.outages).closures
    for stay in end.bay.stays:
        loads = max(0, stay.moves_left - stay.imports_left)
        berth = ProjectedVisit(
            quay=stay.quay,
            home_quay=stay.quay,
            length_m=stay.length_m,
            imports=stay.imports_left,
            loads=loads,
            booked=loads,
        )
        if stay.departed:
            berth.frees_h = stay.end_h + outlook.terminal.turnaround_h
        for closure in closures:
            if enters(stay, closure):
                berth.stopped_until_h = max(berth.stopped_until_h, closure.to_h)
        water.moored.append(berth)
    return water, land


def _yard(outlook: AfterTheRun, name: str, state: m.QuayState, onward: int) -> ProjectedYard:
    """Divide a yard's imports between trucks and trains, which its state does not tell apart."""
    quay, land = outlook.quays[name], outlook.land
    dwelling = max(
        0, state.yard_boxes - state.export_boxes - state.empty_boxes - state.ready_boxes - onward
    )
    rail_h = quay.rail_share * land.rail_dwell_h
    for_rail = dwelling * rail_h / (rail_h + (1 - quay.rail_share) * land.truck_dwell_h)
    at_rail = 0.0
    if quay.rail_share == 1 or any(o.kind == "rail" and o.quay == name for o in outlook.outages):
        at_rail = quay.rail_share * state.ready_boxes
    return ProjectedYard(
        quay,
        for_truck=dwelling - for_rail,
        for_rail=for_rail,
        ready=state.ready_boxes - at_rail,
        at_rail=at_rail,
        exports=state.export_boxes,
        empties=state.empty_boxes,
        onward=onward,
    )


def _share_out(fleet: m.FleetState, land: ProjectedLandside) -> None:
    """Give each terminal its part of the containers outside, which are reported only in total.

    Returns wait where imports wait, since the same gates hold both up.
    """
    yards = land.yards.values()
    returns = fleet.waiting_empties + 2 * fleet.waiting_exports
    at_customers = max(fleet.waiting_to_unload, fleet.jobs_left - returns)
    all_ready = sum(yard.ready + 1 for yard in yards)
    all_cranes = sum(yard.quay.cranes for yard in yards)
    land.to_unload = fleet.waiting_to_unload
    for yard in yards:
        yard.at_customers = at_customers * yard.quay.cranes / all_cranes
        yard.exports_outside = fleet.waiting_exports * (yard.ready + 1) / all_ready
        yard.empties_outside = fleet.waiting_empties * (yard.ready + 1) / all_ready


class Backlog(Struct, frozen=True):
    """The lines for what is left, and the calls that the port would yet lose."""

    lines: list[m.CostLine] = []
    calls_lost: int = 0
    lost_revenue_usd: float = 0


def backlog(settings: CostsSettings, outlook: AfterTheRun, end: FinalState) -> Backlog:
    """Price the backlog. No line is negative."""
    rates, bay = settings.rates, end.bay
    water, land = waiting_to_come(outlook, end, rates.backlog_spare_share)
    by_truck = _imports_by_truck(outlook, end, settings.truck_share) if settings.truck_share else 0
    jobs = 2 * by_truck + (end.fleet.jobs_left if end.fleet else 0)

    behind, behind_h = _left_behind(outlook, end)
    moored_h = max(0.0, bay.berth_h_left + water.moored_h + min(0.0, water.anchored_h))
    vessels = prices.vessels(
        rates,
        CostItem.BACKLOG_VESSELS,
        anchored_h=max(0.0, water.anchored_h),
        moored_h=moored_h + behind_h,
        more_usd=max(0.0, water.guest_calls) * rates.guest_call_usd,
    )
    gangs_usd = max(0.0, water.extra_gang_h) * rates.extra_gang_usd_per_h
    moves = bay.moves_at_anchor + bay.moves_at_berth + behind
    more_usd = jobs * rates.gate_move_usd + gangs_usd
    terminal = prices.cranes(rates, CostItem.BACKLOG_TERMINAL_WORK, moves, more_usd)
    cargo_h = _landing_h(outlook, end) + water.cargo_h + land.cargo_h
    chassis_h = by_truck * outlook.land.customer_h + max(0.0, land.chassis_h)
    trucks = prices.truck_jobs(
        settings,
        CostItem.BACKLOG_TRUCK_WORK,
        jobs,
        idle_h=max(0.0, land.truck_h),
        more_usd=chassis_h * rates.chassis_usd_per_day / H_PER_DAY,
    )
    calls = max(0, round(water.skipped_calls))
    lines = [
        vessels,
        terminal,
        prices.delay(
            rates, max(0.0, cargo_h), max(0.0, land.empty_h), CostItem.BACKLOG_CARGO_DELAY
        ),
        trucks,
        CostItem.BACKLOG_DIVERSION.line(max(0.0, water.skipped_usd)),
    ]
    return Backlog(lines, calls, rates.revenue_usd(calls, max(0.0, water.skipped_moves)))


def _left_behind(outlook: AfterTheRun, end: FinalState) -> tuple[float, float]:
    """Return the loads that vessels sailed without, as far as such containers exist, and the hours
    at berth that they will need."""
    exist = sum(quay.yard_boxes for quay in end.bay.quays.values())
    exist += end.fleet.jobs_left if end.fleet else 0
    moves, calls = min(max(0, end.bay.moves_left_behind), exist), outlook.typical_calls
    if not calls:
        return moves, 0
    return moves, moves * sum(c.handling_h for c in calls) / sum(c.moves for c in calls)


def _imports_by_truck(outlook: AfterTheRun, end: FinalState, truck_share: float) -> float:
    """The imports aboard and in the yards that will leave by truck."""
    boxes = end.bay.boxes_at_anchor * truck_share
    for name, quay in end.bay.quays.items():
        imports = quay.boxes_at_berth * (1 - outlook.land.transship_share)
        imports += (
            quay.yard_boxes - quay.export_boxes - quay.empty_boxes - end.for_vessels.get(name, 0)
        )
        boxes += (imports - quay.ready_boxes) * (1 - outlook.quays[name].rail_share)
    ready = sum(quay.ready_boxes for quay in end.bay.quays.values())
    if any(outage.kind == "rail" for outage in outlook.outages):
        return boxes + ready * truck_share
    return boxes + ready  # while trains run, next to none of these wait for one


def _landing_h(outlook: AfterTheRun, end: FinalState) -> float:
    """The container-hours that the imports in port spend aboard while landed at full pace."""
    aboard = [(vessel.import_boxes, vessel.length_m) for vessel in end.anchored]
    aboard += [(stay.imports_left, stay.length_m) for stay in end.bay.stays]
    rules = outlook.terminal
    return sum(
        boxes**2 / (2 * rules.cranes_wanted(length_m) * rules.moves_per_crane_h())
        for boxes, length_m in aboard
    )
