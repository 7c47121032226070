"""What the schema cannot say: that a scenario's parts fit each other."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, product
from statistics import fmean

from msgspec.structs import asdict, replace

from agents.berth_planning.check import clash
from agents.events.calls import homes_for, with_usual_hull
from agents.messages import Stay, Vessel
from agents.traffic.disruptions import LaneBlockageEntry
from agents.traffic.settings import Traffic
from agents.trucks.settings import Inland, sampled_units
from broker.units import DAYS_PER_YEAR, H_PER_DAY, H_PER_WEEK
from scenarios.disruptions import check_action, check_disruptions, site_of
from scenarios.formats.convert import Complain, Key, known
from scenarios.measures import keys_of, why_fixed
from scenarios.plugins.strategies import names_of
from scenarios.roles import DECLARED_ROLES, ROLES, STRATEGIES
from scenarios.schema import DAYS, MAX_OWN_SUMO_H, Scenario, quays_of
from scenarios.tables.account import CHECK_THIS
from sumo_net.corridor import Corridor
from sumo_net.files import TRUCK_CLASS
from sumo_net.network import SumoNetwork
from sumo_net.programs import SumoError

MAX_QUAYS = 200
MAX_DRAWN_CALLS = 100_000
MAX_YARD_BOXES = 2_000_000
_MOST_ROUNDING = 0.1


def check(
    scenario: Scenario, corridor: Corridor | None, ports: list[str], complain: Complain
) -> None:
    _roles(scenario, complain)
    _start(scenario, complain)
    _measures(scenario, complain)
    for section in (
        "quays",
        "vessels",
        "other_ports",
        "destinations",
        "countermeasures",
        "hazards",
    ):
        first: dict[str, int] = {}
        for number, entry in enumerate(getattr(scenario, section), 1):
            if (earlier := first.setdefault(entry.name, number)) != number:
                problem = f'"{entry.name}" is the name of entry {earlier} too. Rename one.'
                complain((section, str(number), "name"), problem)
    _terminals(scenario, complain)
    has_cargo = {"trucks", "costs"} & {*scenario.active_roles} or scenario.calls.import_share
    if scenario.terminal.merged_steps > 1 and (has_cargo or scenario.labour.shifts):
        problem = "it would distort a run with trucks, costs, imports or shifts. Leave it out."
        complain(("terminal", "merged_steps"), problem)
    check_tables(scenario, complain)
    _vessels(scenario, complain)
    check_disruptions(scenario, site_of(scenario, corridor, ports=ports), complain)
    for number, hazard in enumerate(scenario.hazards, 1):
        check_disruptions(
            replace(scenario, disruptions=hazard.disruptions),
            site_of(scenario, corridor, ports=ports),
            partial(_inside, ("hazards", str(number)), complain),
        )
        mean_h = hazard.length_share * fmean(hazard.all_lengths_h)
        if (days := hazard.per_year * mean_h / H_PER_DAY) > DAYS_PER_YEAR / 2:
            problem = f"it would last {days:,.0f} days a year, so no event stands alone."
            complain(("hazards", str(number)), f"{problem} Check per_year and its length.")
    _outlook(scenario, complain)
    for number, action in enumerate(scenario.actions, 1):
        check_action(action, scenario, corridor, ("actions", str(number)), complain)
    whole = [own for own in scenario.active_roles if own not in STRATEGIES]
    for role in scenario.remote_agents:
        known(role, whole, "role without a strategy", ("remote_agents",), complain)
    for role in scenario.remote_rules:
        known(role, whole, "role without a strategy", ("remote_rules", role), complain)
    if corridor:
        _road(scenario, corridor, complain)
    elif scenario.sumocfg and scenario.traffic:
        _engines(scenario, scenario.traffic, complain)


def _inside(table: Key, complain: Complain, key: Key, problem: str) -> None:
    complain((*table, *key), problem)


def _outlook(s: Scenario, complain: Complain) -> None:
    for key in ("yard_fill", "closed_gates"):
        for name in getattr(s.forecast, key):
            known(name, [quay.name for quay in s.quays], "quay", ("forecast", key), complain)
    if s.forecast.ends_h and s.forecast.ends_h[0] > s.forecast.ends_h[1]:
        complain(("forecast", "ends_h"), "the earliest end is after the latest. Swap them.")


def rounding_notes(s: Scenario) -> Iterator[str]:
    """Point to a fleet or a pool of chassis that is too small for the sample to keep its size."""
    counts = {"trucks.fleet": s.trucks.fleet, "inland.chassis": s.inland.chassis or 0}
    for key, count in counts.items() if "trucks" in s.active_roles else ():
        acts_as = sampled_units(count, s.sample) / s.sample
        if abs(acts_as - count) > _MOST_ROUNDING * count:
            yield (
                f"{CHECK_THIS}{key} is {count:,}, but in a sample of {s.sample:g} it acts as "
                f"{acts_as:,.0f}. Raise sample."
            )


def blockage_notes(s: Scenario, corridor: Corridor | None) -> Iterator[str]:
    """Point to a blockage between ramps that are too close for METANET to tell apart."""
    blockages = [d for d in s.disruptions if isinstance(d, LaneBlockageEntry)]
    if not (blockages and corridor and s.traffic and s.traffic.engine_in_use != "sumo"):
        return
    from agents.metanet.layout import Layout  # numpy, which a port alone need not load

    model = s.traffic.metanet.for_period(s.traffic.period_s, s.traffic.metanet_period_s or 0)
    for entry, way in product(blockages, corridor.carriageways):
        if way.name == entry.direction:
            for ramp in Layout(way, model).blocked_section(way.position_m(entry.post))[1]:
                yield (
                    f'{CHECK_THIS}"{ramp}" comes after the blockage at {entry.post:g}, but is so '
                    "close that METANET blocks its traffic too. Lower traffic.metanet.step_s and "
                    "section_m, or move the blockage."
                )


def start_notes(s: Scenario) -> Iterator[str]:
    """Point to a disruption whose past a settled start does not show."""
    if s.settled and (first_h := min((d.from_h for d in s.disruptions), default=0)) <= -H_PER_DAY:
        yield (
            f"{CHECK_THIS}a disruption begins {-first_h:g} h before the run, but a settled start "
            "is that of an undisrupted port. Start the run earlier to see what those hours did."
        )


def _roles(scenario: Scenario, complain: Complain) -> None:
    roles = scenario.active_roles
    if not roles:
        complain(("roles",), "there is nothing to run. Add [[quays]] or [traffic].")
    for name in roles:
        known(name, (*ROLES, *scenario.agents), "role", ("roles",), complain)
        table = (
            DECLARED_ROLES[name].requires if name in ROLES and name not in scenario.agents else ""
        )
        if table and not getattr(scenario, table.strip("[]")):
            complain(("roles",), f"{name} needs {table}. Add that, or leave the role out.")
    has_calls = (
        scenario.calls.per_week
        or scenario.call_list
        or any(not v.moored for v in scenario.vessels)
        or any(d.added_calls_per_week for d in scenario.disruptions)
    )
    if has_calls and {"events", "terminal"} <= set(roles) and "berth" not in roles:
        complain(("roles",), "with no berth role, no vessel would ever moor. Add port and berth.")


def _terminals(scenario: Scenario, complain: Complain) -> None:
    if len(scenario.quays) > MAX_QUAYS:
        complain(("quays",), f"there are more than the limit of {MAX_QUAYS}.")
    if sum(quay.yard_boxes for quay in scenario.quays) > MAX_YARD_BOXES:
        complain(
            ("quays",), f"the yards hold more than the limit of {MAX_YARD_BOXES:,} containers."
        )
    for name in scenario.barges.quays if scenario.barges else ():
        known(name, [quay.name for quay in scenario.quays], "quay", ("barges", "quays"), complain)
    for number, q in enumerate(scenario.quays, 1):
        key = ("quays", str(number))
        if q.yard_boxes + q.export_boxes + q.empty_boxes > q.yard_capacity_boxes:
            complain(key, f'"{q.name}" starts with more containers than its yard_capacity_boxes.')
        if q.ready_boxes > q.yard_boxes:
            complain(key, f'"{q.name}" has more ready_boxes than yard_boxes, which include them.')
        if q.trucks_inside + q.trucks_queued > q.ready_boxes:
            problem = "more trucks_inside and trucks_queued than ready_boxes"
            complain(key, f'"{q.name}" has {problem}. Each needs a container.')
    first_trucks = sum(quay.trucks_inside + quay.trucks_queued for quay in scenario.quays)
    if "trucks" in scenario.active_roles and first_trucks > scenario.trucks.fleet:
        complain(
            ("trucks", "fleet"),
            f"it is {scenario.trucks.fleet}, but {first_trucks} trucks start at the terminals. "
            "Raise it, or lower the quays' trucks_inside and trucks_queued.",
        )
    if scenario.inland != Inland() and not scenario.destinations:
        complain(("inland",), "it limits the trucks, and there are none. Add [[destinations]].")
    if scenario.labour.shifts and not scenario.quays:
        complain(("labour", "shifts"), "their gangs have no cranes to work. Add [[quays]].")


def _vessels(scenario: Scenario, complain: Complain) -> None:
    rules, calls = quays_of(scenario), scenario.calls
    quays_m = rules.lengths_m
    draws = calls.per_week or any(d.added_calls_per_week for d in scenario.disruptions)
    if quays_m and draws and calls.longest_m > (longest_m := max(quays_m.values(), default=0)):
        complain(
            ("calls", "longest_m"), f"no quay takes such a vessel; the longest is {longest_m:g} m."
        )
    elif quays_m and draws and not homes_for(calls.longest_m, rules):
        hull = with_usual_hull(Vessel("", calls.longest_m, 0, 0, 0, ""))
        complain(
            ("calls", "longest_m"),
            f"such a vessel is taken to draw {hull.draught_m:g} m and to be {hull.beam_m:g} m "
            "wide, and fits no quay. Lower it, or check the quays' depth_m and reach_m.",
        )
    if calls.per_week * scenario.duration_h / H_PER_WEEK > MAX_DRAWN_CALLS:
        problem = f"the run would draw more than the limit of {MAX_DRAWN_CALLS:,} calls."
        complain(("duration_h",), f"{problem} Shorten it, or have fewer calls a week.")
    if calls.per_week and not quays_m:
        complain(("calls", "per_week"), "its vessels need quays. Add [[quays]].")
    if scenario.call_list and not quays_m:
        complain(("call_list",), "its vessels need quays. Add [[quays]].")
    stays = []
    for number, v in enumerate(scenario.vessels, 1):
        key = ("vessels", str(number))
        if calls.reserves(v.name):
            complain((*key, "name"), f'names like "{v.name}" are kept for drawn calls. Rename it.')
        if v.due_h is not None and v.due_h < v.arrival_h:
            complain((*key, "due_h"), f'"{v.name}" is due to leave before it arrives. Check both.')
        hull = Vessel(
            name=v.name,
            length_m=v.length_m,
            arrival_h=0,
            handling_h=0,
            due_h=0,
            home_quay=v.home_quay,
            draught_m=v.draught_m or 0,
            beam_m=v.beam_m or 0,
            group=v.group or "",
        )
        has_home = known(v.home_quay, quays_m, "quay", (*key, "home_quay"), complain)
        if has_home and v.length_m > quays_m[v.home_quay]:
            complain(key, f'"{v.name}" is longer than its home quay. Give it another.')
        elif has_home and (misfit := rules.misfit(hull, v.home_quay)):
            advice = "Give it another home quay." if rules.fitting(hull) else "It fits no quay."
            complain(key, f'"{v.name}" {misfit}. {advice}')
        if not (at := v.moored) or not known(at.quay, quays_m, "quay", (*key, "moored"), complain):
            continue
        if at.position_m + v.length_m > quays_m[at.quay]:
            complain((*key, "moored"), f'"{v.name}" reaches past the end of "{at.quay}". Move it.')
        elif at.quay != v.home_quay and (misfit := rules.misfit(hull, at.quay)):
            complain((*key, "moored"), f'"{v.name}" {misfit}. Move it.')
        if at.since_h < v.arrival_h:
            complain((*key, "moored"), f'"{v.name}" moored before its arrival_h. Check since_h.')
        if at.moves_done >= v.moves:
            complain((*key, "moored"), f'"{v.name}" has no moves left. Lower moves_done.')
        stays.append((key, Stay(v.name, at.quay, at.position_m, v.length_m, 0, 1)))
    for (_, a), (key, b) in combinations(stays[:1000], 2):
        if clash(a, b, rules):
            problem = f'"{a.vessel}" and "{b.vessel}" lie less than {rules.gap_m:g} m apart.'
            complain((*key, "moored"), f"{problem} Move one.")


def _start(scenario: Scenario, complain: Complain) -> None:
    known(scenario.start_day.title(), DAYS, "day", ("start_day",), complain)
    if not scenario.settled:
        return
    if not scenario.calls.per_week:
        remedy = "Set calls.per_week, or give a history with import_teu."
        complain(("settled",), f"the past is drawn from the usual calls. {remedy}")
    if any(v.moored for v in scenario.vessels) or any(q.yard_boxes for q in scenario.quays):
        complain(
            ("settled",),
            "it draws the moored vessels and the yards' imports, and this scenario lists some. "
            "Take out `moored` and `yard_boxes`, or set it to false.",
        )


def _measures(scenario: Scenario, complain: Complain) -> None:
    """What a countermeasure's values do to the scenario is checked only when it is taken."""
    uses: dict[Key, dict[str, str]] = {("practice", "use"): scenario.practice.use}
    for number, measure in enumerate(scenario.countermeasures, 1):
        uses["countermeasures", str(number), "use"] = measure.use
        where = ("countermeasures", str(number))
        if measure.life_years and (measure.after_h or measure.for_h):
            complain(where, "with life_years it is always in force. Take out after_h and for_h.")
        if measure.usd_per_year and not measure.life_years:
            complain(where, "usd_per_year is an investment's upkeep. Add life_years.")
        for dotted in () if measure.life_years else keys_of(measure).scenario:
            if problem := why_fixed(dotted):
                complain((*where, "set"), problem)
    for key, use in uses.items():
        for role, name in use.items():
            if not known(role, STRATEGIES, "role with strategies", key, complain):
                continue
            if ":" not in name and name not in STRATEGIES[role]:  # plug-ins are slow to list
                known(name, names_of(role), f"{role} strategy", key, complain)


def check_tables(scenario: Scenario, complain: Complain) -> None:
    """Ask each table whether its keys fit each other. This is done again when a measure acts."""
    for name, table in asdict(scenario).items():
        for key, problem in table.faults() if hasattr(table, "faults") else ():
            complain((name, *key.split(".")), problem)


def _engines(scenario: Scenario, rules: Traffic, complain: Complain) -> None:
    for number, window in enumerate(rules.sumo_windows, 1):
        if window.to_h <= window.from_h:
            problem = f"to_h is {window.to_h:g}, but must be after from_h, {window.from_h:g}."
            complain(("traffic", "sumo_windows", str(number)), problem)
    if rules.engine == "mixed" and not rules.sumo_windows:
        problem = "mixed needs traffic.sumo_windows, such as [{ from_h = 1, to_h = 2 }]."
        complain(("traffic", "engine"), problem)
    if (rules.metanet_period_s or 0) % rules.period_s:
        problem = f"it must be a multiple of period_s, {rules.period_s}."
        complain(("traffic", "metanet_period_s"), problem)
    if rules.sumo_folder and rules.engine_in_use == "mixed":
        problem = "traffic cannot be handed to your own network. Choose sumo or metanet."
        complain(("traffic", "engine"), problem)
    if rules.sumo_folder and rules.engine_in_use == "sumo" and scenario.duration_h > MAX_OWN_SUMO_H:
        complain(
            ("duration_h",),
            f"SUMO runs your own network for at most {MAX_OWN_SUMO_H} h. Shorten the run, or set "
            "traffic.engine to metanet.",
        )
    if rules.sumo_options and (fault := _options_fault(rules)):
        complain(("traffic", "sumo_options"), fault)


def _options_fault(rules: Traffic) -> str | None:
    from sumo_net.options import STEP_LENGTH, can_be_set, step_fault

    try:
        options = rules.extra_options()
    except (ValueError, SumoError) as error:
        return f"it cannot be read: {error}."
    if not options:
        return 'it names no option. Write it as for SUMO, such as "--step-length 0.5".'
    for name in options:
        if not can_be_set(name):
            return f"--{name} is not an option of SUMO that shapes the traffic. Remove it."
        if name != STEP_LENGTH and not (rules.sumo_folder or rules.sumocfg):
            return f"--{name} is only for a SUMO network of your own. Remove it."
    fault = None if rules.sumocfg else step_fault(options)
    return fault and f"{fault}."


def _open_to_trucks(
    network: SumoNetwork, entry: str, exit: str, key: Key, complain: Complain
) -> None:
    if not (ban := network.truck_ban(entry, exit)):
        return
    ramps = [name for name, edges in network.ramp_edges.items() if set(edges) & set(ban)]
    road = f'the ramp "{ramps[0]}"' if ramps else f"the {network.way.name} mainline"
    where = f"on the edge {ban[0]}" if ban[0] == ban[1] else f"from the edge {ban[0]} to {ban[1]}"
    complain(
        key,
        f'port trucks cannot drive from "{entry}" to "{exit}": {road} does not allow their '
        f'vehicle class, "{TRUCK_CLASS}", {where}. Choose another entry or exit, or allow the '
        "class in your network and run quayline corridor again.",
    )


def _road(scenario: Scenario, corridor: Corridor, complain: Complain) -> None:
    assert scenario.traffic is not None
    if "traffic" not in scenario.active_roles:
        return
    _engines(scenario, scenario.traffic, complain)
    entries = {n: (w, m) for w in corridor.carriageways for n, m in w.entries.items()}
    exits = {n: (w, m) for w in corridor.carriageways for n, m in w.exits.items()}

    def trip(key: Key, entry: str | None, entry_key: Key, exit: str | None, exit_key: Key) -> None:
        if entry is None or exit is None:
            complain(exit_key if entry else entry_key, "the destinations need it. Add it.")
            return
        has_entry = known(entry, entries, "entry", entry_key, complain)
        if not known(exit, exits, "exit", exit_key, complain) or not has_entry:
            return
        (way, from_m), (exit_way, to_m) = entries[entry], exits[exit]
        if way.name != exit_way.name or to_m <= from_m:
            complain(key, f'"{exit}" is not downstream of "{entry}". Check the direction.')
        elif way.binding and scenario.uses_sumo and "trucks" in scenario.active_roles:
            _open_to_trucks(SumoNetwork(way), entry, exit, key, complain)

    trucks = scenario.trucks
    for number, d in enumerate(scenario.destinations, 1):
        key = ("destinations", str(number))
        if d.exit:
            trip(key, trucks.port_entry, ("trucks", "port_entry"), d.exit, (*key, "exit"))
        if d.entry:
            trip(key, d.entry, (*key, "entry"), trucks.port_exit, ("trucks", "port_exit"))
