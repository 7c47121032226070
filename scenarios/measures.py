"""Measures: which keys can change, which measures hold when, and the scenarios that they make."""

import math
import re
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace as changed
from functools import cache
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import asdict, replace

from agents.costs.rates import MeasurePrice
from agents.keys import DeclaredKey, declared_keys, dotted_keys
from broker.errors import InputError, suggest
from broker.strategy import StrategySpec, parameters_of
from broker.units import DAYS_PER_YEAR, MIN_PER_H, S_PER_H
from scenarios.formats.convert import Complain, Key, convert, known
from scenarios.formats.toml_file import parse_value, put, split_key
from scenarios.plugins.strategies import Strategies, strategy_class
from scenarios.roles import ROLE_OF_TABLE, STRATEGIES
from scenarios.schema import (
    Cancel,
    Change,
    Countermeasure,
    Measure,
    Scenario,
    SetKey,
    Switch,
    TakeMeasure,
    UseStrategy,
)

_KEYS = dict(dotted_keys(Scenario))
CHANGEABLE = {dotted: key for dotted, key in _KEYS.items() if key.can_change}
_KINDS = {field.name: field.type for field in msgspec.structs.fields(Scenario)}
_BY_A_SHARE = re.compile(r"\s*([+-]\d+(?:\.\d+)?)\s*%\s*")


def role_of(dotted: str) -> str:
    """Return the role without which this key does nothing."""
    table = split_key(dotted)[0]
    return ROLE_OF_TABLE.get(table, table)


class MeasureKeys(NamedTuple):
    """All that a measure changes, sorted by what it acts on."""

    use: dict[str, str]  # strategies by role
    parameters: dict[Key, Any]  # by role and name, with the strategy between if one is named
    scenario: dict[str, Any]  # by dotted key

    @property
    def strategy_roles(self) -> list[str]:
        return list(dict.fromkeys((*self.use, *(key[0] for key in self.parameters))))

    @property
    def roles(self) -> set[str]:
        return {*map(role_of, self.scenario), *self.strategy_roles}


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield dotted keys. TOML makes nested tables of those that are written without quotes."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def keys_of(measure: Measure) -> MeasureKeys:
    """Sort what a measure sets into strategies, their parameters, and scenario keys."""
    found = MeasureKeys(dict(measure.use), {}, {})
    for dotted, value in flattened(measure.set):
        role, *rest = key = split_key(dotted) if dotted.strip('." ') else ("",)
        if role not in STRATEGIES or not rest or f"{role}.{rest[0]}" in _KEYS:
            found.scenario[dotted] = value
        elif rest == ["strategy"]:
            found.use[role] = str(value)
        else:
            found.parameters[key] = value
    return found


def _declared(key: Key) -> list[DeclaredKey]:
    """Return the declarations along a key, as far as there are any. A list's entry has none."""
    found: list[DeclaredKey] = []
    table: type[Struct] | None = Scenario
    parts = iter(key)
    while table and (declared := declared_keys(table).get(next(parts, ""))):
        found.append(declared)
        table = declared.inner
        if declared.is_list:
            next(parts, None)
    return found


def _changeable_in(table: type[Struct] | None) -> list[str]:
    """Return the names of a table's keys that can change, or that hold some which can."""
    keys = declared_keys(table).values() if table else ()
    return [key.name for key in keys if key.can_change or _changeable_in(key.inner)]


def why_fixed(dotted: str) -> str | None:
    """Say why a measure cannot set this key, or return None if it can."""
    key = split_key(dotted) if dotted.strip('." ') else ("",)
    if not (path := _declared(key)):
        return f'there is no key "{dotted}". {suggest(key[0], _changeable_in(Scenario))}'
    if any(part.can_change for part in path):
        return None
    table, rest = path[-1].inner, key[len(path) + sum(part.is_list for part in path) :]
    if rest and (allowed := _changeable_in(table)):
        return f'there is no key "{dotted}". {suggest(rest[0], allowed)}'
    if len(path) > 1 and table and all(own.can_change for own in declared_keys(table).values()):
        return None
    if allowed := _changeable_in(path[0].inner):
        return f"{dotted} cannot change in mid-run. Of [{key[0]}], these can: {', '.join(allowed)}."
    tables = ", ".join(_changeable_in(Scenario))
    return f"{dotted} cannot change in mid-run. Some keys of these can: {tables}."


def with_keys(s: Scenario, keys: Mapping[str, Any], complain: Complain) -> Scenario:
    """Return the scenario with these keys set. After any complaint, it comes back unchanged."""
    sections: dict[str, Any] = {}
    faults: list[tuple[Key, str]] = []

    def note(key: Key, problem: str) -> None:
        faults.append((key, problem))

    for dotted, value in keys.items():
        key = split_key(dotted)
        if key[0] not in _KINDS:
            note(key, f'there is no key "{dotted}". {suggest(key[0], _KINDS)}')
            continue
        if key[0] not in sections:
            sections[key[0]] = msgspec.json.decode(msgspec.json.encode(getattr(s, key[0])))
        try:
            _set(sections, key, value)
        except InputError as error:
            note(key, str(error).partition(": ")[2])
    changed = {n: convert(without_none(own), _KINDS[n], (n,), note) for n, own in sections.items()}
    for fault in faults:
        complain(*fault)
    return s if faults else replace(s, **changed)


def _set(data: dict[str, Any], key: Key, value: Any) -> None:
    if not (isinstance(value, str) and (match := _BY_A_SHARE.fullmatch(value))):
        put(data, key, value)
        return
    before = msgspec.json.decode(msgspec.json.encode(data))
    for reached in put(data, key, value):
        old = before
        for part in reached:
            old = old[int(part) - 1] if isinstance(old, list) else (old or {}).get(part)
        if isinstance(old, bool) or not isinstance(old, int | float):
            raise InputError(f"{key}: it has no number that {value} could change. Give a value.")
        new = old * (1 + float(match[1]) / 100)
        holder = data
        for part in reached[:-1]:
            holder = holder[int(part) - 1] if isinstance(holder, list) else holder[part]
        holder[reached[-1]] = round(new) if _declared(reached)[-1].is_whole else new


def without_none(data: Any) -> Any:
    """Return plain data without the keys that have no value, which TOML cannot write."""
    if isinstance(data, dict):
        return {key: without_none(value) for key, value in data.items() if value is not None}
    return [without_none(value) for value in data] if isinstance(data, list | tuple) else data


class TakenMeasure(NamedTuple):
    change: Change
    where: Key  # in the scenario, for errors
    order_name: str = ""  # by which an operator's order can be cancelled
    cancelled_h: float = math.inf

    @property
    def is_cancelled(self) -> bool:
        return self.cancelled_h < math.inf

    @property
    def to_h(self) -> float:
        return min(self.cancelled_h, self.change.at_h + (self.change.for_h or math.inf))


def ordered_at(measure: Countermeasure, ordered_h: float, s: Scenario) -> Change:
    """Return the change that a countermeasure makes when it is ordered at this hour.

    An investment is there at once, and is charged its share of a year's cost for each day.
    """
    keys = asdict(measure)
    at_h = max(0.0, ordered_h + keys.pop("after_h"))
    del keys["life_years"], keys["usd_per_year"]
    if measure.life_years:
        daily_usd = measure.yearly_usd(s.study.discount_rate) / DAYS_PER_YEAR
        at_h, keys = ordered_h, keys | {"setup_usd": 0, "usd_per_day": daily_usd}
    return Change(at_h=at_h, **keys)


def built_keys(measure: Countermeasure) -> dict[str, Any]:
    """Return those of an investment's keys that cannot change in mid-run."""
    keys = keys_of(measure).scenario if measure.life_years else {}
    return {dotted: value for dotted, value in keys.items() if why_fixed(dotted)}


def orders(s: Scenario) -> list[TakenMeasure]:
    """Return the scenario's changes and the operator's orders, with those that were cancelled."""
    found = [TakenMeasure(change, ("changes", str(n))) for n, change in enumerate(s.changes, 1)]
    offered = {measure.name: measure for measure in s.countermeasures}
    for number, action in sorted(enumerate(s.actions, 1), key=lambda pair: pair[1].at_s):
        at_h, for_h = action.at_s / S_PER_H, action.minutes / MIN_PER_H or None
        where = ("actions", str(number))
        if isinstance(action, SetKey):
            change = Change(at_h=at_h, set={action.key: parse_value(action.value)}, for_h=for_h)
            found.append(TakenMeasure(change, where, action.key))
        elif isinstance(action, UseStrategy):
            change = Change(at_h=at_h, use={action.role: action.strategy}, for_h=for_h)
            found.append(TakenMeasure(change, where, action.role))
        elif isinstance(action, TakeMeasure) and (measure := offered.get(action.name)):
            change = ordered_at(measure, at_h, s)
            change = replace(change, at_h=max(at_h, change.at_h), for_h=for_h or change.for_h)
            found.append(TakenMeasure(change, where, action.name))
        elif isinstance(action, Cancel):
            is_open = [own.order_name == action.name and at_h < own.to_h for own in found]
            for place in [n for n in range(len(found)) if is_open[n]][-1:]:
                found[place] = found[place]._replace(cancelled_h=at_h)
    return found


def taken(s: Scenario) -> list[TakenMeasure]:
    """Return the measures that a run takes, in the order in which they begin."""
    begun = (own for own in orders(s) if own.change.at_h < own.cancelled_h)
    return sorted(begun, key=lambda own: own.change.at_h)


def _spans(
    s: Scenario, all_taken: list[TakenMeasure]
) -> Iterator[tuple[float, int, list[TakenMeasure]]]:
    """Yield each hour of the run at which one begins or ends, with those in force from then.

    The count between the two says how many at the head of that list were at its head before.
    """
    ends_h = {own.to_h for own in all_taken}
    hours = ends_h | {own.change.at_h for own in all_taken}
    to_come, in_force = deque(all_taken), list[TakenMeasure]()
    for hour in sorted(hour for hour in hours if hour < s.duration_h):
        kept = len(in_force)
        while to_come and to_come[0].change.at_h <= hour:
            in_force.append(to_come.popleft())
        if hour in ends_h:
            kept = min(kept, next(n for n, own in enumerate(in_force) if own.to_h <= hour))
            in_force = [own for own in in_force if own.to_h > hour]
        yield hour, kept, in_force


def at(where: Key, complain: Complain) -> Complain:
    """Word a fault of some key as one of the measure that set it."""
    return lambda key, problem: complain(where, f"{'.'.join(key)}: {problem}" if key else problem)


def check_keys(s: Scenario, recorded: Collection[str], complain: Complain) -> None:
    """Refuse what cannot change. `recorded` are the columns of the scenario's history."""
    for change, where, *_ in taken(s):
        keys = keys_of(change)
        for dotted in keys.scenario:
            if problem := why_fixed(dotted):
                complain(where, problem)
            elif split_key(dotted)[-1] in recorded:
                complain(where, f"{dotted} would do nothing, since the history gives it.")
        if not any(map(why_fixed, keys.scenario)):
            for role in sorted(keys.roles - set(s.active_roles)):
                complain(where, f"this scenario has no {role} role, so it would do nothing.")


def later_scenarios(s: Scenario, complain: Complain) -> list[tuple[float, Scenario, Key]]:
    """Return each hour at which keys change, the scenario from then on, and the last cause.

    Where two measures in force set one key, the later one acts on the other's value.
    """
    setting = [own for own in taken(s) if keys_of(own.change).scenario]
    found: list[tuple[float, Scenario, Key]] = []
    layers = [s]  # the scenario with none of those in force, with the first, with two, and so on
    for hour, kept, in_force in _spans(s, setting):
        del layers[kept + 1 :]
        for change, where, *_ in in_force[kept:]:
            layers.append(with_keys(layers[-1], keys_of(change).scenario, at(where, complain)))
        found.append((hour, layers[-1], in_force[-1].where if in_force else ("changes",)))
    return found


def all_switches(
    s: Scenario, strategies: Mapping[str, Strategies], complain: Complain
) -> list[tuple[Key, Switch]]:
    """Return the scenario's switches and those that its measures make, in order of time.

    While a measure names a role's strategy, the role's own switches wait for it to end.
    """
    listed: list[tuple[Key, Switch]] = sorted(
        ((("switches", str(number)), switch) for number, switch in enumerate(s.switches, 1)),
        key=lambda pair: pair[1].at_h,
    )
    by_role: dict[str, list[TakenMeasure]] = {}
    for own in taken(s):
        for role in keys_of(own.change).strategy_roles:
            if known(role, strategies, "role with strategies", own.where, complain):
                by_role.setdefault(role, []).append(own)
    found: list[tuple[Key, Switch]] = [pair for pair in listed if pair[1].role not in by_role]
    for role, measures in by_role.items():
        own_switches = [pair for pair in listed if pair[1].role == role]
        found += _switches_of(s, strategies[role], own_switches, measures)
    return sorted(found, key=lambda pair: pair[1].at_h)


def _switches_of(
    s: Scenario, chosen: Strategies, listed: list[tuple[Key, Switch]], measures: list[TakenMeasure]
) -> Iterator[tuple[Key, Switch]]:
    role, in_force = chosen.role, list[TakenMeasure]()
    spans = {hour: list(own) for hour, _, own in _spans(s, measures)}
    names = {own.where: keys_of(own.change).use.get(role) for own in measures}
    changes = {own.where: own.change for own in measures}

    @cache
    def given(where: Key, strategy: str, has_company: bool) -> dict[str, Any]:
        return _parameters(changes[where], role, strategy, has_company)

    first = before = Switch(0, role, chosen.in_use)
    for hour in sorted(spans.keys() | {switch.at_h for _, switch in listed}):
        where, now = [((role,), first), *(p for p in listed if p[1].at_h <= hour)][-1]
        in_force = spans.get(hour, in_force)
        for own in in_force:
            if (name := names[own.where]) is not None and name != now.strategy:
                where, now = own.where, Switch(hour, role, name)
        now = replace(now, parameters=dict(now.parameters))
        for own in in_force:
            if parameters := given(own.where, now.strategy, len(in_force) > 1):
                where = own.where
                now.parameters.update(parameters)
        if (now.strategy, now.parameters) != (before.strategy, before.parameters):
            yield where, (before := replace(now, at_h=hour))


def _parameters(change: Change, role: str, strategy: str, has_company: bool) -> dict[str, Any]:
    """Those that the change gives this strategy. Where another measure has swapped in a strategy
    that lacks one, it is left out."""
    found = {
        key[-1]: value
        for key, value in keys_of(change).parameters.items()
        if key[0] == role and key[1:-1] in ((), (strategy,))
    }
    if not has_company or role in change.use:
        return found
    try:
        accepted = parameters_of(strategy_class(role, strategy))
    except InputError:
        return {}  # it is reported with the strategy
    return {name: value for name, value in found.items() if name in accepted}


def prices(s: Scenario) -> tuple[MeasurePrice, ...]:
    """Return the price and the time of each measure taken that costs anything."""
    return tuple(
        MeasurePrice(
            from_ms=s.clock_ms(own.change.at_h),
            to_ms=s.clock_ms(min(own.to_h, s.duration_h)),
            setup_usd=own.change.setup_usd,
            usd_per_day=own.change.usd_per_day,
            payer=own.change.payer,
        )
        for own in taken(s)
        if own.change.setup_usd or own.change.usd_per_day
    )


def with_switches(
    scenario: Scenario,
    strategies: Mapping[str, Strategies],
    at_h: float,
    names: Mapping[str, str],
    parameters: Mapping[str, dict[str, Any]],
) -> Scenario:
    """Return the scenario with a switch of strategies at `at_h`.

    Each role that is given a name or parameters keeps its past, and has those from `at_h` on. If it
    has them then anyway, its strategy goes on as it is.
    """
    switches = sorted(scenario.switches, key=lambda switch: switch.at_h)
    for role in dict.fromkeys((*names, *parameters)):
        switches = [s for s in switches if s.role != role or s.at_h < at_h]
        first = Switch(0, role, strategies[role].in_use)
        now = [first, *(s for s in switches if s.role == role)][-1]
        name, given = names.get(role, now.strategy), parameters.get(role, {})
        in_force = strategies[role].tables.get(name, {}) | now.parameters
        if name != now.strategy:
            switches.append(Switch(at_h, role, name, given))
        elif in_force | given != in_force:
            switches.append(Switch(at_h, role, name, now.parameters | given))
    return replace(scenario, switches=tuple(switches))


def add_later(
    choices: dict[str, StrategySpec],
    scenario: Scenario,
    strategies: Mapping[str, Strategies],
    complain: Complain,
) -> None:
    """Add to each role's choice the strategies that take over from it, in order of time."""
    for key, s in all_switches(scenario, strategies, complain):
        if s.at_h >= scenario.duration_h:
            complain((*key, "at_h"), f"the run ends at {scenario.duration_h:g} h. Make it earlier.")
        if known(s.role, strategies, "role with strategies", (*key, "role"), complain):
            own = strategies[s.role]
            table = own.tables.get(s.strategy, {}) | s.parameters
            choice = changed(own, name=s.strategy, tables={s.strategy: table}).resolve(
                lambda at, problem, key=key: complain((*key, *at[1:]), problem)  # type: ignore[misc]
            )
            later = (*choices[s.role].later, (scenario.clock_ms(s.at_h), choice))
            choices[s.role] = replace(choices[s.role], later=later)
