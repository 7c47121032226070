"""Deals a study out to its agents: each gets the settings that it needs, and no others."""

from functools import partial
from itertools import count, islice
from typing import Any

from msgspec.structs import replace

from agents.berth.agent import BerthSettings
from agents.berth_planning.problem import Quays
from agents.events.agent import EventsSettings
from agents.events.calls import Call, announce, draw_calls
from agents.freeway.agent import FreewaySettings
from agents.messages import Closure, CraneFailure, DetectorFault, LaneBlockage, Vessel
from agents.port.agent import PortSettings
from agents.region.agent import RegionSettings
from agents.terminal.gate import next_open_s
from agents.terminal.settings import MooredAtStart, TerminalSettings
from agents.traffic.settings import TrafficSettings
from agents.trucks.settings import TrucksSettings
from broker.streams import stream
from broker.wiring import Member, Wiring, check_wiring
from scenarios.roles import ROLES, agent_spec
from scenarios.schema import (
    CraneFailureEntry,
    DetectorFaultEntry,
    LaneBlockageEntry,
    QuayClosureEntry,
    Scenario,
    VesselEntry,
)
from scenarios.study import Study
from sumo_net.demand import Demand


def assemble(study: Study, gui: bool = False) -> Wiring:
    s, choices, roles = study.scenario, study.choices, study.scenario.active_roles
    quays = Quays({q.name: q.length_m for q in s.quays}, s.terminal.gap_m, s.terminal.turnaround_h)
    numbers = count()
    first_trucks = {
        quay.name: list(islice(numbers, quay.trucks_inside + quay.trucks_queued))
        for quay in s.quays
        if "trucks" in roles
    }
    visit_h = (s.terminal.inside_min + s.terminal.gate_min_per_truck) / 60
    moored = [
        MooredAtStart(_vessel(s, v), at.quay, at.position_m, s.clock_h(at.since_h), at.moves_done)
        for v in s.vessels
        if (at := v.moored)
    ]
    settings: dict[str, Any] = {
        "events": _events(study),
        "region": RegionSettings(
            choices["region"],
            s.region,
            list(s.other_ports),
            quays.lengths_m,
            s.costs.cargo_usd_per_box_day,
        ),
        "port": PortSettings(choices["port"], s.port, quays),
        "berth": BerthSettings(choices["berth"], s.berth, quays),
        "terminal": TerminalSettings(
            s.terminal, list(s.quays), moored, s.calls.import_share, first_trucks
        ),
        "trucks": TrucksSettings(
            choices["trucks"],
            s.trucks,
            list(s.destinations),
            "traffic" in roles,
            first_trucks,
            {quay.name: quay.trucks_inside / visit_h for quay in s.quays},
        ),
        "costs": s.costs,
    }
    if s.traffic and study.corridor and study.demand:
        demand = _background(s, study.demand)
        settings["traffic"] = TrafficSettings(
            s.traffic, study.corridor, demand, "trucks" in roles, gui
        )
        settings["freeway"] = FreewaySettings(
            choices["freeway"],
            s.freeway,
            study.corridor,
            s.traffic.limit_rules(study.corridor),
            s.traffic.metanet.for_period(s.traffic.period_s),
            demand if s.freeway.true_demand else None,
        )
    return check_wiring(
        [Member(role, agent_spec(role), settings.get(role)) for role in roles],
        left_out=[Member(role, agent_spec(role)) for role in ROLES if role not in roles],
    )


def closures(scenario: Scenario) -> list[tuple[float, Closure]]:
    """The quay closures on the run's clock, each with the hour at which it becomes known."""
    ends_m, clock_h = {quay.name: quay.length_m for quay in scenario.quays}, scenario.clock_h
    return [
        (
            clock_h(d.from_h - d.notice_h),
            Closure(d.quay, d.from_m, d.to_m or ends_m[d.quay], clock_h(d.from_h), clock_h(d.to_h)),
        )
        for d in scenario.disruptions
        if isinstance(d, QuayClosureEntry)
    ]


def _vessel(s: Scenario, v: VesselEntry) -> Vessel:
    handling_h = s.terminal.handling_h(v.length_m, v.moves)
    vessel = announce(
        s.calls, v.name, v.length_m, s.clock_h(v.arrival_h), v.moves, v.home_quay, handling_h
    )
    return replace(
        vessel,
        due_h=vessel.due_h if v.due_h is None else s.clock_h(v.due_h),
        weight=v.weight,
        strict_departure=v.strict_departure,
        strict_quay=v.strict_quay,
    )


def _events(study: Study) -> EventsSettings:
    s = study.scenario
    calls = [Call(_vessel(s, v), v.delay_h) for v in (*s.vessels, *study.listed) if not v.moored]
    calls += draw_calls(
        s.calls,
        {quay.name: quay.length_m for quay in s.quays},
        s.terminal.handling_h,
        partial(stream, s.seed, "calls"),
        s.clock_h(0),
        s.clock_h(s.duration_h + s.calls.notice_h),
    )
    ways = {way.name: way for way in study.corridor.carriageways} if study.corridor else {}
    blockages = [
        (
            s.clock_h(d.from_h),
            LaneBlockage(
                d.direction, ways[d.direction].position_m(d.post), d.lanes, 3600 * s.clock_h(d.to_h)
            ),
        )
        for d in s.disruptions
        if isinstance(d, LaneBlockageEntry)
    ]
    failures = [
        (s.clock_h(d.from_h), CraneFailure(d.quay, d.cranes, s.clock_h(d.to_h)))
        for d in s.disruptions
        if isinstance(d, CraneFailureEntry)
    ]
    faults = [
        (s.clock_h(d.from_h), DetectorFault(str(d.detector), d.fault, 3600 * s.clock_h(d.to_h)))
        for d in s.disruptions
        if isinstance(d, DetectorFaultEntry)
    ]
    notices_h = (s.calls.notice_h, s.calls.delay_notice_h)
    return EventsSettings(calls, *notices_h, closures(s), blockages, failures, faults)


def _background(s: Scenario, counted: Demand) -> Demand:
    """The counts less the port trucks that are in them, since the run supplies its own."""
    assert s.traffic is not None
    flows = {place: list(counts) for place, counts in counted.flows_vph.items()}
    shares = sum(destination.share for destination in s.destinations)
    open_columns = [
        i for i, at_s in enumerate(counted.from_s) if next_open_s(s.terminal, at_s) == at_s
    ]
    for base in s.destinations if "trucks" in s.active_roles else ():
        for trip in (s.trucks.port_entry, base.exit), (base.entry, s.trucks.port_exit):
            places = [flows[place] for place in trip if place in flows] if all(trip) else []
            for column in open_columns:
                trucks_vph = s.trucks.counted_visits_per_h * base.share / shares
                trucks_vph = min([trucks_vph, *(counts[column] for counts in places)])
                for counts in places:
                    counts[column] -= trucks_vph
    scaled = {
        p: tuple(s.traffic.demand_scale * vph for vph in counts) for p, counts in flows.items()
    }
    return Demand(
        counted.from_s, scaled, s.traffic.heavy_share, s.traffic.demand_between == "linear"
    )
