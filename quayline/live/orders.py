"""The operator's orders: what is on offer, which make no sense, and where each one stands."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from broker.errors import InputError
from broker.units import H_PER_DAY, MIN_PER_H, S_PER_H
from quayline.results.formatting import amount, clock, counted, displayed, money_sign
from quayline.results.summary import display_of
from scenarios import measures, schema
from scenarios.disruptions import check_action
from scenarios.formats.convert import Key, convert, known
from scenarios.formats.toml_file import split_key
from scenarios.plugins.strategies import names_of, short_name
from scenarios.resolved import ResolvedScenario, with_changes
from scenarios.roles import OUTSIDE
from scenarios.schema import MAX_LIMIT_KPH, Action, Scenario
from sumo_net.corridor import KM_PER_MILE

Status = Literal["ordered", "in force", "ended", "cancelled"]


class Order(Struct, frozen=True):
    """A measure, key or strategy that a run takes. Its times are on the run's clock.

    `name` is what cancels it, and is None if it cannot be cancelled.
    """

    what: str
    status: Status
    from_s: float
    to_s: float | None
    billed: str
    name: str | None


def _in_miles(resolved: ResolvedScenario) -> bool:
    return bool(resolved.corridor and resolved.corridor.post_unit == "mile")


def _price_usd(change: schema.Measure, hours: float) -> float:
    return change.setup_usd + change.usd_per_day * hours / H_PER_DAY


def _content(change: schema.Measure) -> str:
    used = [f"{role} uses {short_name(name)}" for role, name in change.use.items()]
    return ", ".join([*used, *(f"{k} = {_as_text(v)}" for k, v in measures.flattened(change.set))])


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(msgspec.to_builtins(value))


def offers(resolved: ResolvedScenario) -> dict[str, Any]:
    """Return what the page's form offers, with all that an operator needs before ordering."""
    s = resolved.scenario
    keys = {
        n: key for n, key in measures.CHANGEABLE.items() if measures.role_of(n) in s.active_roles
    }
    return {
        "measures": [own.name for own in s.countermeasures if not own.life_years],
        "about_measures": {
            own.name: {
                "content": _content(own),
                "after_h": max(0, own.after_h),
                "for_h": own.for_h,
                "setup_usd": own.setup_usd,
                "usd_per_day": own.usd_per_day,
                "payer": s.payers.get(own.payer, own.payer.lower()),
            }
            for own in s.countermeasures
        },
        "keys": list(keys),
        "about_keys": {
            dotted: {"meaning": key.meaning.replace("`", ""), "unit": key.unit}
            for dotted, key in keys.items()
        },
        "swaps": {
            role: _swaps(role) for role in resolved.strategy_names() if _is_local(resolved, role)
        },
    }


def _is_local(resolved: ResolvedScenario, role: str) -> bool:
    return resolved.strategies[role].in_use not in OUTSIDE


def _swaps(role: str) -> list[str]:
    """Name the strategies that the page may load. It runs no file that a request names."""
    return [name for name in names_of(role) if name not in (*OUTSIDE, "fmu")]


def standing(resolved: ResolvedScenario, s: Scenario, now_s: float) -> dict[str, Any]:
    """Return the orders, strategies and keys of scenario `s` as they are at a time."""
    now_h = (now_s - s.start_ms / 1000) / S_PER_H
    s = replace(s, actions=tuple(a for a in s.actions if a.at_s / S_PER_H <= now_h + 1e-9))
    in_use = {role: short_name(own.in_use) for role, own in resolved.strategies.items()}
    for _, switch in measures.all_switches(s, resolved.strategies, _ignore):
        if switch.at_h <= now_h + 1e-9:
            in_use[switch.role] = short_name(switch.strategy)
    later = measures.later_scenarios(s, _ignore)
    today = [s, *(own for at_h, own, _ in later if at_h <= now_h + 1e-9)][-1]
    with displayed(display_of(s)):
        orders, sign = list(_orders(s, now_h)), money_sign()
    return {
        "orders": orders,
        "money_sign": sign,
        "strategies": {role: name for role, name in in_use.items() if role in s.active_roles},
        "values": {dotted: _value(today, split_key(dotted)) for dotted in measures.CHANGEABLE},
    }


def _value(holder: Any, key: Key) -> str:
    """Return a key's value as `--set` takes it. Entries of a list that differ give their range."""
    if not key or holder is None:
        return "" if holder is None else _as_text(holder)
    if key[0] != "*":
        return _value(getattr(holder, key[0]), key[1:])
    values = list(dict.fromkeys(_value(entry, key[1:]) for entry in holder))
    try:
        return " to ".join(dict.fromkeys((min(values, key=float), max(values, key=float))))
    except ValueError:
        return " or ".join(filter(None, values))


def _orders(s: Scenario, now_h: float) -> Iterator[Order]:
    for own in measures.orders(s):
        change, to_h = own.change, min(own.to_h, s.duration_h)
        status: Status = "in force"
        if own.is_cancelled:
            status = "cancelled"
        elif now_h + 1e-9 < change.at_h:
            status = "ordered"
        elif now_h >= own.to_h:
            status = "ended"
        has_begun = change.at_h <= now_h + 1e-9 and change.at_h < to_h
        usd = _price_usd(change, min(now_h, to_h) - change.at_h) if has_begun else 0
        is_open = status in ("ordered", "in force")
        yield Order(
            what=change.name or _content(change),
            status=status,
            from_s=s.clock_ms(change.at_h) / 1000,
            to_s=s.clock_ms(own.to_h) / 1000 if own.to_h < s.duration_h else None,
            billed=amount(usd, "$") if change.setup_usd or change.usd_per_day else "",
            name=own.order_name if is_open and own.order_name else None,
        )


def with_pending(s: Scenario, pending: Sequence[Action], now_s: float) -> Scenario:
    """Return the scenario as if the actions that have yet to be played were played now."""
    at_s = max(1, int(now_s - s.start_ms / 1000))
    return replace(s, actions=(*s.actions, *(replace(own, at_s=at_s) for own in pending)))


def checked(
    given: dict[str, Any], resolved: ResolvedScenario, pending: Sequence[Action], now_s: float
) -> Action:
    """Return the action that the page has sent, or raise `InputError` if it makes no sense now."""

    def complain(key: Key, problem: str) -> None:
        raise InputError(f"{key[-1]}: {problem}" if key else _as_sentence(problem))

    limit_kph = given.get("limit_kph")
    if isinstance(limit_kph, int | float) and not 0 < limit_kph <= MAX_LIMIT_KPH:
        most = _speed(MAX_LIMIT_KPH, _in_miles(resolved))
        raise InputError(f"A sign's limit must be above 0, and at most {most}.")
    action: Action = convert({"minutes": 0} | given | {"at_s": 1}, Action, (), complain)
    before = with_pending(resolved.scenario, pending, now_s)
    after = with_pending(before, [action], now_s)
    check_action(after.actions[-1], before, resolved.corridor, (), complain)
    if isinstance(action, schema.UseStrategy) and _is_local(resolved, action.role):
        known(action.strategy, _swaps(action.role), "strategy", (), complain)
    if isinstance(action, schema.MEASURE_ACTIONS):
        _refuse_if_pointless(action, resolved, after, now_s)
        with_changes(resolved, after, lambda _, problem: complain((), problem))
    return action


def _refuse_if_pointless(
    action: Action, resolved: ResolvedScenario, s: Scenario, now_s: float
) -> None:
    if isinstance(action, schema.Cancel):
        return
    where, orders = ("actions", str(len(s.actions))), measures.taken(s)
    new = next(own for own in orders if own.where == where)

    def when(hour: float) -> str:
        return clock(s.clock_ms(hour) / 1000, start=s.start_date)

    if new.change.at_h >= s.duration_h:
        raise InputError(
            f"{new.order_name} would begin at {when(new.change.at_h)}, but the run ends at "
            f"{when(s.duration_h)}. It was not ordered."
        )
    before = replace(s, actions=s.actions[:-1])
    if isinstance(action, schema.UseStrategy):
        in_use = standing(resolved, before, max(now_s, s.start_ms / 1000 + 1))["strategies"]
        if in_use[action.role] == action.strategy:
            raise InputError(f"{action.role} already uses {action.strategy}.")
    elif isinstance(action, schema.SetKey):
        if _changes(resolved, before) == _changes(resolved, s):
            raise InputError(f"{action.key} already is {_as_text(action.value)}.")
    elif isinstance(action, schema.TakeMeasure):
        for own in (own for own in measures.taken(before) if own.change.name == action.name):
            if own.change.at_h < new.to_h and new.change.at_h < own.to_h:
                end = when(own.to_h) if own.to_h < s.duration_h else "the end"
                raise InputError(
                    f"{action.name} is already ordered, from {when(own.change.at_h)} to {end}. "
                    "It was not ordered again."
                )
        if _changes(resolved, before) == _changes(resolved, s):
            raise InputError(
                f"{action.name} is already in force in this run ({_content(new.change)}). It was "
                "not ordered."
            )


def _changes(resolved: ResolvedScenario, s: Scenario) -> list[object]:
    """Return all that really changes in the course of a run: strategies, parameters and keys."""
    found: list[object] = [own for _, own in measures.all_switches(s, resolved.strategies, _ignore)]
    last = replace(s, actions=())
    for at_h, later, _ in measures.later_scenarios(s, _ignore):
        if (later := replace(later, actions=())) != last:
            found.append((at_h, last := later))
    return found


def _ignore(key: Key, problem: str) -> None:
    """Stand in for a complaint, where the scenario is checked by other means."""


def _as_sentence(problem: str) -> str:
    """Capitalise it, unless it begins with a key."""
    return problem if "." in problem.split()[0] else problem[0].upper() + problem[1:]


def _speed(kph: float, in_miles: bool) -> str:
    return f"{kph / KM_PER_MILE:.0f} mph" if in_miles else f"{kph:g} km/h"


def in_words(action: Action, resolved: ResolvedScenario) -> str:
    """Describe an action for the log."""
    minutes, in_miles = action.minutes, _in_miles(resolved)
    length = (
        counted(round(minutes), "minute") if minutes < 120 else f"{minutes / MIN_PER_H:g} hours"
    )
    lasting = f" for {length}" if minutes else ""
    match action:
        case schema.TakeMeasure():
            return f"Ordered {action.name}{lasting}"
        case schema.SetKey():
            return f"Set {action.key} to {action.value}{lasting}"
        case schema.UseStrategy():
            return f"Gave {action.role} the strategy {action.strategy}{lasting}"
        case schema.Cancel():
            return f"Cancelled {action.name}"
        case schema.CloseQuay():
            return f"Closed {action.quay}{lasting}"
        case schema.BlockLane():
            post = f"{'mile' if in_miles else 'km'} {action.post:g}"
            return f"Blocked lane {action.lane} of {action.direction} at {post}{lasting}"
        case schema.SetMeter():
            name, rate_vph = action.ramp, action.rate_vph
            value = "off" if rate_vph is None else f"{rate_vph:g} an hour"
        case schema.SetSign():
            name, kph = action.sign, action.limit_kph
            value = "off" if kph is None else _speed(kph, in_miles)
    return f"Set {name} to {value}{lasting}" if minutes else f"Released {name}"
