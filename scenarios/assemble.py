"""Builds a run's wiring: each agent gets the settings that it needs, and no others.

A field of an agent's settings is filled by its name: `strategy` with the role's, and any other with
the scenario's key or table of that name. Only what must be worked out is written here.
"""

from dataclasses import replace
from itertools import count, islice, pairwise
from pathlib import Path
from typing import Any

from msgspec import structs

from agents.berth_planning.outlook import Equipment
from agents.costs.prices import longer_way_usd
from agents.events.agent import listed_by_kind
from agents.messages import CargoOrder, TruckArrivals
from agents.port.agent import GuestPrices
from agents.region.interface import OtherPort
from agents.traffic.settings import ProjectSettings, ScriptSettings
from broker.agent import Context
from broker.errors import InputError
from broker.plugins import load_quietly
from broker.strategy import StrategySpec
from broker.units import DAYS_PER_WEEK, MS_PER_H
from broker.wire import Message
from broker.wiring import Member, Wiring, check_wiring
from scenarios import projects
from scenarios.after_the_run import after_the_run
from scenarios.background import background
from scenarios.disruptions import script, site_of
from scenarios.formats.convert import Key
from scenarios.measures import later_scenarios, prices
from scenarios.plugins.remote_roles import with_link
from scenarios.plugins.replacements import as_replacement
from scenarios.resolved import ResolvedScenario
from scenarios.roles import CONTRACTS, NTCIP, ROLES, agent_class, agent_spec
from scenarios.schema import Scenario, quays_of
from scenarios.shipping import Shipping, shipping, sweeper_calls

_PROJECT_AGENT = "agents.traffic.project_agent:ProjectAgent"
_Derived = dict[str, dict[str, Any]]  # by role, the fields of its settings that are worked out


def assemble(
    resolved: ResolvedScenario, gui: bool = False, script_settings: ScriptSettings | None = None
) -> Wiring:
    """Wire up a scenario's agents. `script_settings` add what only a live run knows."""
    s, roles = resolved.scenario, resolved.scenario.active_roles
    if s.sumocfg:  # a script has the road to itself, with no strategy to fall back on
        roles = tuple(role for role in roles if role != "freeway")
    stages = [(0.0, s), *((hour, later) for hour, later, _ in later_scenarios(s, _checked))]
    ships = shipping(resolved)
    ships.calls.extend(sweeper_calls(stages))
    hosted = script_settings or resolved.script
    linked = {
        role: with_link(s, resolved.strategies[role], c) for role, c in resolved.choices.items()
    }
    resolved = replace(resolved, choices=linked)
    staged, ahead, priced = list[dict[str, Any]](), None, prices(s)
    for _, stage in reversed(stages):
        own = replace(resolved, scenario=stage)
        derived = _for_the_port(own, ships) | _for_the_road(own, gui, hosted)
        if not staged and {"costs", "terminal"} <= set(roles):  # the last stage holds from then on
            terminal, trucks = (_settings(own, role, derived) for role in ("terminal", "trucks"))
            ahead = after_the_run(own, terminal, trucks, derived["region"]["ports"])
        derived["costs"] |= {"outlook": ahead, "measures": priced}
        staged.insert(0, {role: _settings(own, role, derived) for role in roles if role in ROLES})

    def member(role: str) -> Member:
        own = [settings[role] for settings in staged]
        later = tuple(
            (s.clock_ms(hour), new)
            for (hour, _), (old, new) in zip(stages[1:], pairwise(own), strict=True)
            if new != old
        )
        is_project = role == "traffic" and s.sumocfg
        return Member(
            role,
            _PROJECT_AGENT if is_project else agent_spec(role),
            own[0],
            later,
            is_stranger=role in s.remote_agents,
        )

    members = [member(role) for role in roles if role in ROLES and role not in s.agents]
    members += resolved.own_agents
    wiring = check_wiring(
        [
            as_replacement(own, staged[0].get(own.role), members)
            if own.role in s.agents and own.role in CONTRACTS
            else own
            for own in members
        ],
        left_out=[Member(role, agent_spec(role)) for role in ROLES if role not in roles],
    )
    return replace(wiring, script=script(s, resolved.corridor), is_open_ended=s.is_open_ended)


def _checked(key: Key, problem: str) -> None:
    raise InputError(f"{'.'.join(key)}: {problem}")


def _settings(resolved: ResolvedScenario, role: str, derived: _Derived) -> Any:
    is_project = role == "traffic" and resolved.scenario.sumocfg
    kind: Any = ProjectSettings if is_project else agent_class(role).settings_type
    known = structs.asdict(resolved.scenario) | {"strategy": resolved.choices.get(role)}
    by_name = {name: known[name] for name in kind.__struct_fields__ if name in known}
    return kind(**by_name | derived.get(role, {}))


def _for_the_road(resolved: ResolvedScenario, gui: bool, hosted: ScriptSettings | None) -> _Derived:
    s, corridor, choice = resolved.scenario, resolved.corridor, resolved.choices["freeway"]
    if s.sumocfg:
        own = {
            "script": hosted and structs.replace(hosted, recorded=None),
            "gui": gui,
            "has_trucks": "trucks" in s.active_roles,
            "routes": list(projects.truck_routes(s)),
            "faults": projects.detector_faults(s),
            "is_open_ended": s.is_open_ended,
            "played_from": str(resolved.played_from or ""),
        }
        return {"traffic": own}
    if not (s.traffic and corridor and resolved.demand):
        return {}
    demand = background(s, corridor, resolved.demand)
    is_field = any(own.name == NTCIP for own in (choice, *(then for _, then in choice.later)))
    if hosted:  # the traffic agent has the script, and the freeway agent its fallback
        choice = StrategySpec("its fallback", choice.spec, choice.fallback, choice.later)
    return {
        "traffic": {
            "corridor": corridor,
            "demand": demand,
            "has_trucks": "trucks" in s.active_roles,
            "gui": gui,
            "script": hosted,
        },
        "freeway": {
            "strategy": choice,
            "freeway": structs.replace(s.freeway, raw_readings=s.freeway.raw_readings or is_field),
            "corridor": corridor,
            "limit_rules": s.traffic.limit_rules(corridor),
            "model": s.traffic.metanet.for_period(
                s.traffic.period_s, s.traffic.metanet_period_s or 0
            ),
            "true_demand": demand if s.freeway.true_demand else None,
            "script_until_ms": hosted.until_ms if hosted else 0,
        },
    }


def context_of(s: Scenario, folder: Path, line: str = "") -> Context:
    return Context("", s.seed, s.start_ms, s.end_ms, str(folder.absolute()), s.checkpoint_ms, line)


def _at_full_price(port: OtherPort, s: Scenario, truck_share: float) -> OtherPort:
    """Add the time on the longer way inland to its freight. The router and the bill share this."""
    if not (tons := s.region.tons_per_box):
        return port
    time_usd = longer_way_usd(
        s.costs,
        miles=port.inland_miles,
        paid_usd=tons * port.inland_usd_per_t,
        truck_share=truck_share,
    )
    return structs.replace(port, inland_usd_per_t=port.inland_usd_per_t + time_usd / tons)


def _is_sent(resolved: ResolvedScenario, kind: type[Message]) -> bool:
    """Whether any of the user's agents sends this kind of message."""
    own = (load_quietly(member.agent) for member in resolved.own_agents)
    return any(kind in getattr(agent, "writes", ()) for agent in own)


def _has_landside(resolved: ResolvedScenario) -> bool:
    """Whether imports wait for some agent to fetch them, and do not leave by themselves."""
    s = resolved.scenario
    has_barges = "barges" in s.active_roles and bool(s.barges and s.barges.calls_h)
    is_only_way = (has_barges or _is_sent(resolved, CargoOrder)) and not any(
        q.carrier_share for q in s.quays
    )
    return is_only_way or _is_sent(resolved, TruckArrivals) or "trucks" in s.active_roles


def _for_the_port(resolved: ResolvedScenario, ships: Shipping) -> _Derived:
    s, choices, roles = resolved.scenario, resolved.choices, resolved.scenario.active_roles
    quays, shifts = quays_of(s), s.terminal.shifts(s.first_day)
    numbers, step_s = count(), s.terminal.period_s
    first_trucks = {
        quay.name: list(islice(numbers, quay.trucks_inside + quay.trucks_queued))
        for quay in (quay.sampled(s.sample) for quay in s.quays)
        if "trucks" in roles
    }
    visit_h = (s.terminal.inside_min + s.terminal.gate_min_per_truck) / 60
    cranes = sum(quay.cranes for quay in s.quays)
    shares = {quay.name: quay.cranes / cranes for quay in s.quays}
    gate_share, tide = 1 - s.calls.transship_share, s.tide and s.tide.on_the_clock(s.clock_h(0))
    by_truck = {q.name: shares[q.name] * (1 - q.rail_share) * gate_share for q in s.quays}
    has_carriers = "barges" in roles or _is_sent(resolved, CargoOrder)
    has_claims = has_carriers and "trucks" in roles and "trucks" not in s.agents
    imports, port, history = s.calls.imports_per_week, choices["port"], resolved.history
    imports_at_start = DAYS_PER_WEEK * history.cargo(0).imports if history.draws_calls else imports
    truck_share, return_shares = sum(by_truck.values()), history.return_shares()
    equipment = Equipment(
        cranes={quay.name: quay.cranes for quay in s.quays},
        gangs=s.labour.mean_gangs(cranes),
        metres_per_crane=s.terminal.metres_per_crane,
        moves_per_crane_h=s.terminal.moves_per_crane_h(),
        approach_h=s.terminal.approach_h,
        packing=s.terminal.packing,
    )
    guests = GuestPrices(
        call_usd=s.costs.guest_call_usd,
        transfer_usd=s.costs.transfer_usd,
        export_share=s.calls.exports,
        vessel_usd_per_day=s.costs.vessel_usd_per_day,
        cargo_usd_per_box_day=s.costs.cargo_usd_per_box_day,
    )
    site = site_of(s, resolved.corridor, resolved.bay)
    announced = (own for n, d in enumerate(s.disruptions, 1) for own in d.announcements(site, n))
    landside = {"shifts": shifts, "first_trucks": first_trucks, "return_shares": return_shares}
    return {
        "events": {
            "calls": ships.calls,
            "call_notice_h": s.calls.notice_h,
            "delay_notice_h": s.calls.delay_notice_h,
            **listed_by_kind(announced),
        },
        "region": {
            "ports": [_at_full_price(p, s, truck_share) for p in resolved.other_ports],
            "quays_m": quays.lengths_m,
            "rail_shares": {quay.name: quay.rail_share for quay in s.quays},
            "imports_per_day": {quay: share * imports / 7 for quay, share in shares.items()},
            "notice_h": s.calls.notice_h,
            "shares_quays": [
                (ms / MS_PER_H, c.name != "none") for ms, c in ((0, port), *port.later)
            ],
            "delay_usd_per_box_day": s.costs.cargo_usd_per_box_day,
            "vessel_usd_per_day": s.costs.vessel_usd_per_day,
            "equipment": equipment,
        },
        "port": {"quays": quays, "equipment": equipment, "guests": guests},
        "berth": {
            "quays": quays,
            "equipment": equipment,
            "notice_h": s.port.notice_h,
            "tide": tide,
        },
        "terminal": {
            **landside,
            "moored": ships.moored,
            "landings": ships.landings,
            "settled_empties": ships.empties if "trucks" in roles else {},
            "clears_imports": not _has_landside(resolved),
            "import_share": s.calls.import_share,
            "export_share": s.calls.exports,
            "patience_min": s.trucks.patience_min,
            "truck_dwell_days": history.daily("truck_dwell_days"),
            "rail_dwell_days": history.daily("rail_dwell_days"),
            "export_shares": history.export_shares(),
            "return_share": s.inland.return_share,
            "hears_claims": has_claims,
            "transship_share": s.calls.transship_share,
            "connection_h": s.calls.connection_h,
            "tide": tide,
        },
        "trucks": {
            **landside,
            "trucks": structs.replace(s.trucks, period_s=max(s.trucks.period_s, step_s)),
            "step_s": step_s,
            "has_traffic": "traffic" in roles,
            "quay_shares": shares,
            "visits_per_h_at_start": {quay.name: quay.trucks_inside / visit_h for quay in s.quays},
            "settled_imports_per_week": {
                quay: share * imports_at_start for quay, share in by_truck.items() if s.settled
            },
            "admitting": s.terminal.admitting(shifts),
            "exports_per_day": [
                truck_share / (gate_share or 1) * exports for exports in history.daily("export_teu")
            ],
            "tells_claims": has_claims,
            "gate_share": gate_share,
        },
        "costs": {"rates": s.costs, "truck_share": truck_share if "trucks" in roles else 0},
    }
