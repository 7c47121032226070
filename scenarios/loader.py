"""Finds a scenario, applies the caller's keys and strategies to it, and checks its schema."""

import contextlib
import datetime
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import msgspec
from msgspec import structs

from agents.costs.rates import Payer, payer_named
from agents.region.interface import ASSUMED_PORT
from broker.errors import InputError, suggest
from broker.options import option, option_is, option_with
from scenarios import projects
from scenarios.files import SCENARIO_FILE, anchor_files, locate, with_base
from scenarios.formats import dates
from scenarios.formats.convert import Complain, Key, convert, known
from scenarios.formats.toml_file import Faults, Origin, put, read_toml, split_key
from scenarios.measures import keys_of, ordered_at, with_switches
from scenarios.plugins.plugin_copies import use_copies
from scenarios.plugins.remote_roles import is_script
from scenarios.plugins.strategies import Strategies, anchor, is_agent, short_name
from scenarios.roles import CONTRACTS, REMOTE, ROLES, STRATEGIES, TRACI
from scenarios.schema import DAYS, FORMAT, Change, Scenario

_ROUTER = "min-cost-flow"


@dataclass(frozen=True)
class Document:
    """A scenario that fits the schema. Its file names are absolute."""

    name: str
    scenario: Scenario
    strategies: dict[str, Strategies]
    swapped_roles: tuple[str, ...]  # those for which the caller gave a strategy
    changed_plugins: list[str]  # since the folder's copies were made
    call_keys: frozenset[str]  # those of [calls] that were given, and are not defaults
    faults: Faults  # those found so far, to be raised together with any later ones


def read_document(
    source: str | Path,
    use: Mapping[str, str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    *,
    varied: Collection[str] = (),
) -> Document:
    """Read a scenario, with these strategies, keys and seed in force for the whole run.

    `varied` are the keys of `overrides` that a sweep varies, which errors name as such.
    """
    draft = _Draft(locate(source))
    for chosen in draft.strategies.values():
        if chosen.name:  # the file's loose parameters belong to the strategy that it names
            chosen.settle()
    names = draft.apply(use or {}, overrides or {}, seed, varied)
    for role, name in names.items():
        draft.strategies[role].name = name
    document = draft.finish(names)
    return document if document.faults.has_any else _with_somewhere_to_go(document)


def _with_somewhere_to_go(document: Document) -> Document:
    """Give a port the assumed other port, if it has none and a strategy is to use one.

    That is `carriers` wherever it is named, or the caller's choice unless it is the router.
    """
    s, region = document.scenario, document.strategies["region"]
    named = {keys_of(own).use.get("region") for own in (*s.countermeasures, *s.changes)}
    named |= {switch.strategy for switch in s.switches if switch.role == "region"}
    is_chosen = "region" in document.swapped_roles and region.in_use != _ROUTER
    is_wanted = is_chosen or "carriers" in {region.in_use, s.practice.use.get("region"), *named}
    if not (is_wanted and s.quays) or s.other_ports or s.region.network:
        return document
    if region.in_use == _ROUTER:
        region.name = "none"
    return replace(document, scenario=structs.replace(s, other_ports=(ASSUMED_PORT,)))


def read_with_switch(
    source: str | Path,
    at_h: float,
    *,
    use: Mapping[str, str],
    overrides: Mapping[str, Any],
    seed: int | None = None,
    repeats_past: bool = False,
    later_keys: Mapping[str, Any] | None = None,
    measures: Sequence[str] = (),
) -> Document:
    """Read a scenario in which these strategies and their parameters take over at `at_h`.

    Any other key in `overrides` holds for the whole run. With `repeats_past`, edited plug-ins are
    taken from the copies in a run's folder. The `later_keys` change at `at_h` too, and the
    countermeasures named in `measures` are ordered then.
    """
    draft = _Draft(locate(source), repeats_past)
    for chosen in draft.strategies.values():
        chosen.settle()
    whole_run, later = {}, dict[str, dict[str, Any]]()
    for dotted, value in overrides.items():
        role, *rest = split_key(dotted)
        section = draft.strategies.get(role)
        if section and len(rest) == 1 and rest[0] not in section.own_keys:
            later.setdefault(role, {})[rest[0]] = value
        else:
            whole_run[dotted] = value
    names = draft.apply(use, whole_run, seed)
    document = draft.finish([*names, *later])
    document = replace(document, scenario=_switched(document, at_h, names, later))
    return replace(document, scenario=_with_changes(document, at_h, later_keys or {}, measures))


def _with_changes(
    document: Document, at_h: float, keys: Mapping[str, Any], measures: Sequence[str]
) -> Scenario:
    s, faults = document.scenario, document.faults
    added = {option("set", key): Change(at_h=at_h, set={key: value}) for key, value in keys.items()}
    offered = {measure.name: measure for measure in s.countermeasures}
    for name in measures:
        if name not in offered:
            problem = f'the scenario has no countermeasure "{name}". {suggest(name, offered)}'
            raise InputError(f"{option('measures', flag='--measure')}: {problem}")
        change = ordered_at(offered[name], at_h, s)
        added[f'The countermeasure "{name}"'] = structs.replace(change, at_h=max(at_h, change.at_h))
    for number, origin in enumerate(added, len(s.changes) + 1):
        faults.origins["changes", str(number)] = Origin(origin)
    return structs.replace(s, changes=(*s.changes, *added.values()))


class _Draft:
    def __init__(self, path: Path, repeats_past: bool = False) -> None:
        self._name = path.resolve().parent.name if path.name == SCENARIO_FILE else path.stem
        is_project = projects.is_project(path)
        self._data = projects.as_scenario(path) if is_project else read_toml(path, FORMAT)
        self._faults = Faults(path)
        self.strategies = {
            field.name: Strategies(field.name, field.type.__struct_fields__)
            for field in msgspec.structs.fields(Scenario)
            if field.name in STRATEGIES
        }
        folder = path.parent.resolve()
        self._changed_plugins = use_copies(self._data, folder, repeats_past)
        self._data = with_base(self._data, path, self._faults)
        self._take_in(folder)

    def _take_in(self, folder: Path) -> None:
        """Make new file names absolute, and move strategies' parameters out of the data."""
        anchor_files(self._data, folder)
        for role, chosen in self.strategies.items():
            if isinstance(self._data.get(role), dict):
                chosen.take_from(self._data[role], folder, self._faults)

    def apply(
        self,
        use: Mapping[str, str],
        overrides: Mapping[str, Any],
        seed: int | None,
        varied: Collection[str] = (),
    ) -> dict[str, str]:
        """Apply the caller's keys and seed. Returns the strategies that `use` names, by role."""
        data, faults = self._data, self._faults
        if is_script(use.get("freeway", "")):
            overrides = {**overrides, "freeway.script": use["freeway"]}
            use = {**use, "freeway": TRACI}
        for dotted, value in overrides.items():
            key, given_in = split_key(dotted), "vary" if dotted in varied else "set"
            reached = put(data, key, value, given_in=given_in)
            faults.origins |= dict.fromkeys(reached, Origin(option(given_in, dotted), key))
        names = _strategy_names(use, data, faults)
        if seed is not None:
            data["seed"] = seed
            faults.origins["seed",] = Origin(option("seed"))
        self._take_in(Path.cwd())
        return names

    def finish(self, swapped_roles: Iterable[str]) -> Document:
        traci = self.strategies["freeway"].tables.get(TRACI, {})
        projects.fill_defaults(self._data, is_variant=traci.get("own_options") is False)
        _settle_start_date(self._data, self._faults)
        _settle_disruption_dates(self._data, self._faults)
        _settle_payers(self._data, self._faults)
        scenario = convert(self._data, Scenario, (), self._faults)
        if not self._faults.has_any:
            _refuse_huge(scenario.agents, ("agents",), self._faults)
            carriers = [role for role, own in scenario.agents.items() if own.get("agent") == REMOTE]
            remote = tuple(dict.fromkeys((*scenario.remote_agents, *carriers)))
            scenario = structs.replace(scenario, remote_agents=remote)
        for role, chosen in self.strategies.items():
            chosen.settle()
            for table in chosen.tables.values():
                _refuse_huge(table, (role,), self._faults)
        return Document(
            name=self._name,
            scenario=scenario,
            strategies=self.strategies,
            swapped_roles=tuple(dict.fromkeys(swapped_roles)),
            changed_plugins=self._changed_plugins,
            call_keys=frozenset(self._data.get("calls", ())),
            faults=self._faults,
        )


def _strategy_names(use: Mapping[str, str], data: dict[str, Any], faults: Faults) -> dict[str, str]:
    """From `--use`. Whole agents, under a role of their own, go into the data."""
    names = {}
    for role, given in use.items():
        name, origin = anchor(given, Path.cwd()), Origin(option_with("use", {role: given}))
        faults.origins[role, "strategy"] = faults.origins["agents", role] = origin
        try:
            if role in STRATEGIES and name and not _replaces_the_agent(name):
                names[role] = name
            elif name == REMOTE and isinstance(
                listed := data.setdefault("remote_agents", []), list
            ):
                faults.origins["remote_agents",] = origin
                if role not in listed:
                    listed.append(role)
                if role not in ROLES and role not in data.get("agents", ()):
                    _add_remote_carrier(role, data)
            elif is_agent(name):
                put(data, ("agents", role, "agent"), name)
                continue
            else:
                faults((role, "strategy"), _why_not_swappable(role))
        except InputError as error:
            faults((role, "strategy"), str(error))
        del faults.origins["agents", role]
    return names


def _replaces_the_agent(name: str) -> bool:
    with contextlib.suppress(InputError):  # which is then reported as the strategy's
        return ":" in name and is_agent(name)
    return False


def _add_remote_carrier(role: str, data: dict[str, Any]) -> None:
    if meant := get_close_matches(role, CONTRACTS, 1, cutoff=0.8):
        fix = f'For a new carrier, write [agents.{role}] with agent = "remote".'
        raise InputError(f'unknown role "{role}". Did you mean "{meant[0]}"? {fix}')
    put(data, ("agents", role, "agent"), REMOTE)


def _switched(
    document: Document, at_h: float, names: dict[str, str], parameters: dict[str, dict[str, Any]]
) -> Scenario:
    scenario, strategies, faults = document.scenario, document.strategies, document.faults
    if not 0 <= at_h < scenario.duration_h:
        raise InputError(
            f"{option_is('at_h', f'{at_h:g}')}, but must be from 0 to under "
            f"{scenario.duration_h:g}. It counts hours from the start of the run."
        )
    scenario = with_switches(scenario, strategies, at_h, names, parameters)
    for number, switch in enumerate(scenario.switches, 1):
        if switch.at_h == at_h:
            key, role = ("switches", str(number)), switch.role
            for name in parameters.get(role, ()):
                faults.origins[*key, name] = Origin(option("set", f"{role}.{name}"))
            faults.origins[key] = Origin(option_with("use", {role: short_name(switch.strategy)}))
    return scenario


def _why_not_swappable(role: str) -> str:
    if role in STRATEGIES:
        return f"it names no strategy. {suggest('', STRATEGIES[role])}"
    if role in ROLES:
        return (
            f"{role} has no strategy to swap. These have: {', '.join(STRATEGIES)}. To replace "
            "the whole agent, name a subclass of Agent."
        )
    return f'unknown role "{role}". {suggest(role, STRATEGIES)}'


def _settle_payers(data: dict[str, Any], complain: Complain) -> None:
    """Spell the keys of `payers` as the bill does, and let measures use the scenario's names."""
    if not isinstance(given := data.get("payers"), dict):
        return
    data["payers"] = names = {payer_named(payer): name for payer, name in given.items()}
    for payer in names:
        known(payer, [own.value for own in Payer], "payer", ("payers", payer), complain)
    for table in ("countermeasures", "changes"):
        entries = data.get(table)
        for entry in entries if isinstance(entries, list) else ():
            for payer, name in names.items():
                if isinstance(entry, dict) and entry.get("payer") == name:
                    entry["payer"] = payer


_HOUR = datetime.timedelta(hours=1)
_FARTHEST_H = 100_000  # the limit of a scenario's hours


def _settle_disruption_dates(data: dict[str, Any], complain: Complain) -> None:
    """Replace the dates in a scenario's data, whose `start_date` has been read."""
    entries = data.get("disruptions")
    for number, entry in enumerate(entries if isinstance(entries, list) else (), 1):
        for index, end in enumerate(("from", "to")):
            if not isinstance(entry, dict) or f"{end}_date" not in entry:
                continue
            key, given = ("disruptions", str(number), f"{end}_date"), entry.pop(f"{end}_date")
            if f"{end}_h" in entry:
                complain(key, f"{end}_h says the same thing. Keep one of them.")
                continue
            try:
                hours = _hours_from_start(given, data)
            except ValueError as error:
                complain(key, str(error))
                hours = 0
            # One that is decades away stays outside the run, with its end after its start.
            entry[f"{end}_h"] = min(max(hours, index - _FARTHEST_H), _FARTHEST_H - 1 + index)


def _hours_from_start(given: object, data: dict[str, Any]) -> float:
    start, start_h = data.get("start_date"), data.get("start_h", 0)
    if not isinstance(start, datetime.date):
        raise ValueError("it needs the scenario's start_date. Add that.")
    try:
        moment = datetime.datetime.fromisoformat(str(given))
    except ValueError:
        raise ValueError(f'it is "{given!s:.40}". Write it as 2024-02-08T06:00:00.') from None
    if moment.tzinfo:
        raise ValueError("it has a time zone. Give the port's local time, with none.")
    midnight = datetime.datetime.combine(start, datetime.time())
    return (moment - midnight) / _HOUR - (start_h if isinstance(start_h, int | float) else 0)


def _settle_start_date(data: dict[str, Any], faults: Faults) -> None:
    """Turn `start_date` into a date, and give `start_day` its weekday.

    A date that the caller gives replaces the file's weekday. Any other contradiction is a fault.
    """
    if (given := data.pop("start_date", None)) is None:
        return
    try:
        date = _parse_date(str(given))
    except ValueError as error:
        faults(("start_date",), str(error))
        return
    weekday, named = DAYS[date.weekday()], data.get("start_day")
    is_replaced = ("start_date",) in faults.origins and ("start_day",) not in faults.origins
    if named is not None and str(named).title() != weekday and not is_replaced:
        problem = f'it is "{named}", but start_date, {date}, is a {weekday}.'
        faults(("start_day",), f"{problem} Leave start_day out, or change the date.")
    data["start_date"], data["start_day"] = date, weekday


def _parse_date(text: str) -> datetime.date:
    try:
        moment = dates.parse_moment(text, dates.settle_order([text]))
    except dates.AmbiguousOrder as doubt:
        raise ValueError(f"{doubt}. Write it as 2021-11-01.") from None
    except ValueError:
        wanted = "a date from 1970 to 2200, as in 2021-11-01"
        raise ValueError(f'it is "{text:.40}", but must be {wanted}.') from None
    if moment.time() != datetime.time():
        raise ValueError("it has a time of day. Give that as start_h.")
    return moment.date()


def _refuse_huge(data: object, key: Key, faults: Faults) -> None:
    """Refuse whole numbers that no message can carry, in settings that have no bounds of ours."""
    if isinstance(data, int) and not -(2**63) <= data < 2**64:
        faults(key, "a whole number may have at most 64 bits. Write it as a float, as in 1e24.")
    for name, own in data.items() if isinstance(data, dict) else ():
        _refuse_huge(own, (*key, name), faults)
    for number, own in enumerate(data, 1) if isinstance(data, list) else ():
        _refuse_huge(own, (*key, str(number)), faults)
