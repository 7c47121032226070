"""A scenario with its files read and everything checked, and how it is written back."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from agents.freeway.fmu import Fmu
from agents.region.interface import ASSUMED_PORT, OtherPort
from agents.traffic.settings import ScriptSettings
from broker.remote.rules import AgentRules, Recorded, Rules, Traci
from broker.strategy import StrategySpec, parameters_of
from broker.wiring import Member
from scenarios import measures, projects
from scenarios.checks import blockage_notes, check, check_tables, rounding_notes, start_notes
from scenarios.disruptions import unplayed
from scenarios.drawn_calls import Pattern, with_pattern
from scenarios.files import FILE_KEYS, SCENARIO_FILE, copy_input
from scenarios.formats.convert import Complain, known
from scenarios.formats.toml_file import read_toml
from scenarios.history import History, with_history
from scenarios.listed_vessels import listed_vessels
from scenarios.loader import Document, read_document
from scenarios.own_road import bind
from scenarios.plugins import remote_roles as outside
from scenarios.plugins.plugin_copies import keep_copies
from scenarios.plugins.strategies import Strategies, own_members, short_name
from scenarios.roles import STRATEGIES
from scenarios.schema import FORMAT, Outlook, Scenario, VesselEntry
from scenarios.sources import Provenance
from scenarios.tables.road_tables import read_corridor, read_demand
from sumo_net.corridor import Corridor
from sumo_net.demand import Demand

_NOT_IN_THE_PAST = ("run", "title", "description", "actions", "fitted")
# These are left out while they are not set, so that a scenario is saved as earlier releases did.
_NEWER_KEYS = {"links": {}, "hazards": (), "forecast": Outlook(), "payers": {}, "currency": "USD"}


@dataclass(frozen=True)
class ResolvedScenario:
    """A scenario with its files read, its strategies chosen and everything checked."""

    name: str
    scenario: Scenario
    strategies: dict[str, Strategies]
    choices: dict[str, StrategySpec]  # empty if the plug-ins were not loaded
    corridor: Corridor | None
    demand: Demand | None
    listed: list[VesselEntry]  # from the call list
    pattern: Pattern | None  # from calls.like
    history: History
    notes: list[str]  # on how its tables were read, and on what will not act as written
    other_ports: list[OtherPort]
    bay: str | None  # its name in the region's network
    own_agents: list[Member]
    changed_plugins: list[str]  # since the folder's copies were made
    agents_record: Recorded = field(default_factory=dict)  # of whole remote agents
    played_from: Path | None = None  # the run whose episodes on a SUMO project are played again
    provenance: Provenance = field(default_factory=Provenance)
    # In a forecast, only listed vessels are in port, and drawn ones come from this hour on.
    drawn_from_h: float | None = None

    @property
    def outside_rules(self) -> dict[str, Rules]:
        """What each role that is played from outside is held to."""
        s = self.scenario
        rules = outside.remote_rules(self.choices)
        for role in s.remote_agents:
            rules[role] = s.remote_rules.get(role, AgentRules()).as_rules()
        return {role: rules[role] for role in s.active_roles if role in rules}

    @property
    def remote_roles(self) -> list[str]:
        """The roles that connect to the gateway."""
        return [role for role, own in self.outside_rules.items() if not isinstance(own, Traci)]

    @property
    def script(self) -> ScriptSettings | None:
        return outside.script_settings(self.scenario, self.choices)

    def with_record(self, journal: Path, before_ms: int | None = None) -> "ResolvedScenario":
        before_ms = self.scenario.end_ms + 1 if before_ms is None else before_ms
        return replace(
            self,
            choices=outside.with_record(self.choices, journal, before_ms),
            agents_record=outside.agents_record(journal, self.scenario.remote_agents, before_ms),
            played_from=journal.parent.absolute()
            if self.scenario.sumocfg and self.script
            else None,
        )

    def with_seed(self, seed: int) -> "ResolvedScenario":
        return replace(self, scenario=msgspec.structs.replace(self.scenario, seed=seed))

    def strategy_names(self) -> dict[str, str]:
        """Name in words the strategy of each role that takes part."""
        names = {role: short_name(chosen.in_use) for role, chosen in self.strategies.items()}
        for _, s in measures.all_switches(self.scenario, self.strategies, lambda *_: None):
            names[s.role] += f", then {short_name(s.strategy)} from {s.at_h:g} h"
        playing = set(self.scenario.active_roles) - set(self.scenario.agents)
        return {role: name for role, name in names.items() if role in playing}


def load(
    source: str | Path,
    use: Mapping[str, str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> ResolvedScenario:
    """Read and check a scenario, its files and its plug-ins. Raises one `InputError` with all
    the faults that it finds."""
    return resolve(read_document(source, use, overrides, seed))


def load_without_plugins(
    source: str | Path, overrides: Mapping[str, Any] | None = None
) -> ResolvedScenario:
    """Read a scenario without running any of the user's code. It can be reported on, not run."""
    document = read_document(source, overrides=overrides)
    document.faults.raise_any()
    return _with_files(document, {}, [])


def resolve(document: Document) -> ResolvedScenario:
    """Load a document's plug-ins, which runs the user's code, read its files, and check all."""
    s, strategies, faults = document.scenario, document.strategies, document.faults
    choices = {role: chosen.resolve(faults) for role, chosen in strategies.items()}
    faults.raise_any()
    measures.add_later(choices, s, strategies, faults)
    faults.raise_any()
    choices = outside.with_fallbacks(choices, strategies, s.run.step_timeout_s, faults)
    own_agents = own_members(s.agents, faults)
    for role in document.swapped_roles:
        if role not in s.active_roles:
            fix = " Add [[other_ports]] to divert to." if role == "region" and s.quays else ""
            problem = f"this scenario has no {role} role, so it would do nothing.{fix}"
            faults((role, "strategy"), problem)
    return _with_files(document, choices, own_agents)


def _with_files(
    document: Document, choices: dict[str, StrategySpec], own_agents: list[Member]
) -> ResolvedScenario:
    scenario, corridor, demand = document.scenario, None, None
    road_notes: list[str] = []
    if (road := scenario.traffic) and road.corridor and road.demand and not road.sumocfg:
        corridor = read_corridor(Path(road.corridor), road_notes)
        if road.sumo_folder:
            corridor = bind(corridor, Path(road.corridor), Path(road.sumo_folder))
        demand = read_demand(Path(road.demand), corridor, road_notes)
    scenario, pattern, pattern_notes = with_pattern(scenario, document.call_keys, document.faults)
    scenario, history, history_notes = with_history(scenario, document.faults)
    ports, bay = _ports(scenario, document.faults)
    names = [*(port.name for port in ports), *([bay] if bay else [])]
    check(scenario, corridor, names, document.faults)
    outside.check_links(scenario, document.faults)
    outside.check_script(scenario, choices, document.faults)
    projects.check_keys(scenario, choices, document.faults)
    if corridor and (fmu := choices.get("freeway")) and fmu.name == "fmu":
        for problem in Fmu(**fmu.parameters).misfits(corridor):
            document.faults(("freeway", "fmu"), problem)
    _check_changes(scenario, history, document.faults, document.faults.raise_any)
    scenario, listed, notes = listed_vessels(scenario)
    if ASSUMED_PORT in ports:
        assumed = f'Vessels that skip the port go to "{ASSUMED_PORT.name}", which is assumed.'
        notes = [*notes, f"{assumed} Describe the real ones in [[other_ports]]."]
    return ResolvedScenario(
        name=document.name,
        scenario=scenario,
        strategies=document.strategies,
        choices=choices,
        corridor=corridor,
        demand=demand,
        listed=listed,
        pattern=pattern,
        history=history,
        notes=[
            *road_notes,
            *projects.notes(scenario),
            *notes,
            *pattern_notes,
            *history_notes,
            *unplayed(scenario),
            *rounding_notes(scenario),
            *start_notes(scenario),
            *blockage_notes(scenario, corridor),
        ],
        other_ports=ports,
        bay=bay,
        own_agents=own_agents,
        changed_plugins=document.changed_plugins,
        provenance=Provenance(tuple(document.faults.files), tuple(document.faults.origins)),
    )


def with_changes(
    resolved: ResolvedScenario, scenario: Scenario, complain: Complain
) -> ResolvedScenario:
    """Return the same with a scenario that takes other measures. `complain` has to raise."""
    strategies = resolved.strategies
    _check_changes(scenario, resolved.history, complain, lambda: None)
    choices = {role: chosen.resolve(complain) for role, chosen in strategies.items()}
    measures.add_later(choices, scenario, strategies, complain)
    for role in outside.remote_rules(resolved.choices):
        for change, where, *_ in measures.taken(scenario):
            if role in measures.keys_of(change).strategy_roles:
                complain(where, f"an outside controller has {role}, so its strategy cannot change.")
        choices[role] = resolved.choices[role]
    return replace(resolved, scenario=scenario, choices=choices)


def _check_changes(
    scenario: Scenario, history: History, complain: Complain, raise_any: Callable[[], None]
) -> None:
    measures.check_keys(scenario, history.columns, complain)
    for change, where, *_ in measures.taken(scenario):
        reached = measures.keys_of(change).roles | {"costs"}  # whose settings it may change
        if "terminal" in reached:
            reached.add("events")
        for role in sorted(reached.intersection(scenario.remote_agents)):
            complain(where, f"{role} is played from outside, so its settings cannot change.")
        for role in sorted(measures.keys_of(change).roles.intersection(scenario.agents)):
            complain(where, f"your own agent plays {role}, so its settings cannot change.")
    raise_any()
    for _, later, where in measures.later_scenarios(scenario, complain):
        check_tables(later, measures.at(where, complain))
    raise_any()


def _ports(scenario: Scenario, complain: Complain) -> tuple[list[OtherPort], str | None]:
    region = scenario.region
    if not region.network:
        return list(scenario.other_ports), region.bay
    from scenarios import network_file  # networkx is slow to load

    if scenario.other_ports:
        complain(("other_ports",), "region.network names the other ports too. Keep one of them.")
    network = network_file.read_network(region.network)
    names = [port.name for port in network.ports]
    bay = region.bay or names[0]
    if not known(bay, names, "port", ("region", "bay"), complain):
        return [], None
    return network_file.other_ports(network, bay), bay


def save(resolved: ResolvedScenario, folder: Path, portable: bool = False) -> None:
    """Write the scenario with every default spelt out, and copies of the files that it names."""
    data = measures.without_none(msgspec.to_builtins(resolved.scenario))
    for key, unset in _NEWER_KEYS.items():
        if getattr(resolved.scenario, key) == unset:
            del data[key]
    data["title"] = resolved.scenario.title or resolved.name
    for role, chosen in resolved.strategies.items():
        tables = dict(chosen.tables)
        if strategy := STRATEGIES[role].get(chosen.in_use):
            defaults = {name: p.default for name, p in parameters_of(strategy).items()}
            tables[chosen.in_use] = defaults | tables.get(chosen.in_use, {})
        data[role] = {"strategy": chosen.in_use, **data[role], **measures.without_none(tables)}
    copies = {}
    for (section, key), name in FILE_KEYS.items():
        if source := data.get(section, {}).get(key):
            # The fingerprint counts only the files that have a suffix.
            suffix = Path(source).suffix or ("" if Path(source).is_dir() else ".txt")
            data[section][key] = f"inputs/{name}{suffix}"
            copies[source] = folder / data[section][key]
    with (folder / SCENARIO_FILE).open("xb") as file:  # "x" settles a race for the folder
        keep_copies(data, folder, portable)
        tomli_w.dump(data, file)
    for source, target in copies.items():
        copy_input(Path(source), target)


def save_with_sources(resolved: ResolvedScenario, folder: Path) -> None:
    """Save the scenario of a run, and if that has a report, where its keys came from."""
    save(resolved, folder)
    if resolved.scenario.run.report:
        resolved.provenance.save(folder)


def fingerprint(folder: Path) -> str:
    """Hash all in a saved scenario that bears on a run's results, but for the user's code."""
    data = read_toml(folder / SCENARIO_FILE, FORMAT)
    kept = {key: value for key, value in data.items() if key not in _NOT_IN_THE_PAST}
    digest = hashlib.sha256(msgspec.msgpack.encode(kept, order="sorted"))
    for path in sorted(filter(Path.is_file, folder.glob("inputs/*.*"))):
        digest.update(b"" if path.name.startswith(".") else path.read_bytes())
    return digest.hexdigest()
