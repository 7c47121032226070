"""Tells the cost analyser what a longer run would have met, and which calls were missed."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from msgspec import structs

from agents.costs.rates import LONGEST_H, AfterTheRun, LandFacts, MissedCall, PortElsewhere
from agents.disruption import DisruptedSite, Disruption
from agents.events.disruptions import CallChange
from agents.messages import CapacityLoss, Vessel
from agents.region.agent import Loss, Spare
from agents.region.interface import OtherPort
from agents.shifts import on_day
from agents.terminal.settings import TerminalSettings
from agents.terminal_rules import onward_share
from agents.trucks.settings import TrucksSettings
from agents.trucks.strategies import FirstComeFirstServed
from broker.strategy import StrategySpec
from broker.units import H_PER_DAY, H_PER_WEEK, MIN_PER_H, MS_PER_H, S_PER_H
from scenarios.disruptions import site_of
from scenarios.resolved import ResolvedScenario
from scenarios.schema import Scenario
from scenarios.shipping import shipping

_TYPICAL_CALLS = 200
_LINE_MIN = 120  # assumed: the line at a gate that has work waiting and no appointments


def after_the_run(
    resolved: ResolvedScenario,
    terminal: TerminalSettings,
    trucks: TrucksSettings,
    ports: list[OtherPort],
) -> AfterTheRun:
    """Return what the projection works with. A disruption that has not begun is left out."""
    s = resolved.scenario
    end_h, site = s.clock_h(s.duration_h), site_of(s, resolved.corridor, resolved.bay)
    begun = tuple(d for d in s.disruptions if d.from_h < s.duration_h)
    outages = [outage for d in begun for outage in d.outages(site) if outage.to_h > end_h]
    changed_until_h = [s.clock_h(d.last_call_h) for d in begun if isinstance(d, CallChange)]
    exports_per_h = 0.0
    if "trucks" in s.active_roles:
        exports_per_h = trucks.exports_per_week(S_PER_H * end_h) / H_PER_WEEK
    until_h = max([end_h, *changed_until_h, *(outage.to_h for outage in outages)])
    diverts = "region" in s.active_roles and _last(resolved.choices["region"]).name != "none"
    usual = changed = _calls(resolved, structs.replace(s, disruptions=()))
    if changed_until_h:
        changed = _calls(resolved, structs.replace(s, disruptions=begun))
    return AfterTheRun(
        terminal=s.terminal,
        labour=s.labour,
        quays=site.quays,
        exports_per_h={quay: exports_per_h * share for quay, share in trucks.quay_shares.items()},
        land=_land(s, terminal, trucks),
        outages=outages,
        disrupted_until_h=until_h,
        usual_calls=[call for call in usual if call.arrival_h > end_h],
        typical_calls=usual[:_TYPICAL_CALLS],
        calls=[call for call in changed if call.arrival_h > end_h] if changed_until_h else None,
        missed=list(_missed(s, usual, changed)),
        other_ports=[
            _elsewhere(s, port, _losses(port, begun, site), until_h) for port in ports if diverts
        ],
        vessel_usd_per_day=s.costs.vessel_usd_per_day,
        cargo_usd_per_box_day=s.costs.cargo_usd_per_box_day,
    )


def _last(choice: StrategySpec) -> StrategySpec:
    return choice.later[-1][1] if choice.later else choice


def _losses(port: OtherPort, begun: Iterable[Disruption], site: DisruptedSite) -> list[Loss]:
    return [
        (site.clock_h(entry.from_h), news.until_h, news.share)
        for entry in begun
        for news in entry.true_messages(site)
        if isinstance(news, CapacityLoss) and news.port == port.name
    ]


def _elsewhere(s: Scenario, port: OtherPort, losses: list[Loss], until_h: float) -> PortElsewhere:
    """Describe another port for the projection. The disruptions here end at `until_h`."""
    end_h, tons = s.clock_h(s.duration_h), s.region.tons_per_box
    return PortElsewhere(
        name=port.name,
        sail_h=port.sail_h,
        usd_per_box=tons * port.usd_per_t,
        boxes_per_h=port.spare_t_per_day / H_PER_DAY / tons if tons else math.inf,
        has_room_h=Spare(port, losses).book(end_h, 0)[0],
        takes_until_h=math.inf
        if not port.is_as_busy
        else until_h
        if until_h > end_h
        else -math.inf,
    )


def _missed(s: Scenario, usual: list[Vessel], changed: list[Vessel]) -> Iterator[MissedCall]:
    end_h, comes_h = s.clock_h(s.duration_h), {call.name: call.arrival_h for call in changed}
    for call in usual:
        if (arrival_h := comes_h.get(call.name, math.inf)) > call.arrival_h:
            due_ms = min(max(s.start_ms, round(MS_PER_H * call.arrival_h)), s.end_ms - 1)
            delay_h = arrival_h - call.arrival_h if call.name in comes_h else None
            yield MissedCall(call, due_ms, delay_h, call.arrival_h <= end_h < arrival_h)


def _calls(resolved: ResolvedScenario, s: Scenario) -> list[Vessel]:
    """The calls of a longer run, in the order of their true arrivals."""
    longer = structs.replace(s, duration_h=s.duration_h + LONGEST_H)
    ships = shipping(replace(resolved, scenario=longer))
    calls = [
        structs.replace(c.vessel, arrival_h=c.vessel.arrival_h + c.delay_h) for c in ships.calls
    ]
    return sorted(calls, key=lambda call: call.arrival_h)


def _land(s: Scenario, terminal: TerminalSettings, trucks: TrucksSettings) -> LandFacts:
    """A history's dwells and shares stay as at the end. Without trucks, gates limit nothing."""
    rules, inland, places = s.terminal, s.inland, s.destinations
    has_trucks, habits = "trucks" in s.active_roles, FirstComeFirstServed()
    one_way_min = sum(p.share * trucks.one_way_min(p) for p in places)
    one_way_min /= sum(p.share for p in places) or 1
    one_way_miles = sum(p.share * trucks.one_way_miles(p) for p in places)
    one_way_miles /= sum(p.share for p in places) or 1
    visit_min = rules.gate_min_per_truck + rules.inside_min
    visit_min += habits.double_share * rules.second_move_min
    unload_per_day = chassis = fleet = math.inf
    if has_trucks:
        unload_per_day, chassis = inland.unload_per_day or math.inf, inland.chassis or math.inf
        fleet = s.trucks.fleet
    patience_h = (s.trucks.patience_min or _LINE_MIN) / MIN_PER_H
    end_s = S_PER_H * s.clock_h(s.duration_h)
    export_share = s.calls.exports / (1 - s.calls.import_share or 1)
    return LandFacts(
        shifts=trucks.shifts,
        truck_dwell_h=H_PER_DAY * on_day(terminal.truck_dwell_days, end_s, rules.truck_dwell_days),
        rail_dwell_h=H_PER_DAY * on_day(terminal.rail_dwell_days, end_s, rules.rail_dwell_days),
        customer_h=H_PER_DAY * s.trucks.customer_days,
        export_share=min(1.0, on_day(terminal.export_shares, end_s, export_share)),
        return_share=on_day(terminal.return_shares, end_s, inland.return_share),
        fleet=fleet,
        tour_h=(2 * one_way_min + visit_min + s.trucks.unload_min) / MIN_PER_H,
        tour_miles=2 * one_way_miles,
        driving_h=2 * one_way_min / MIN_PER_H,
        longest_queue_h=patience_h if _last(trucks.strategy).name == "none" else 0,
        double_share=habits.double_share,
        reuse_share=habits.reuse_share,
        unload_per_h=unload_per_day / H_PER_DAY,
        most_to_unload=unload_per_day * inland.longest_wait_days,
        chassis=chassis,
        parked_share=inland.parked_share,
        transship_share=s.calls.transship_share,
        onward_share=onward_share(s.calls.transship_share, s.calls.import_share),
    )
