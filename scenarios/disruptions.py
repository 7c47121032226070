"""A scenario's disruptions and its operator's actions: their checks and their messages."""

from collections.abc import Sequence
from pathlib import Path

import msgspec
import tomli_w

from agents import messages as m
from agents.disruption import DisruptedSite, Disruption, PortOutage
from agents.terminal.disruptions import QuayClosureEntry
from agents.traffic.disruptions import LaneBlockageEntry
from broker.units import H_PER_WEEK, MIN_PER_H, S_PER_H
from broker.wire import Message
from scenarios import schema
from scenarios.formats.convert import Complain, Key, known
from scenarios.formats.toml_file import read_toml
from scenarios.measures import orders
from scenarios.roles import STRATEGIES
from scenarios.schema import Action, Scenario
from sumo_net.corridor import Corridor

OPERATOR_MESSAGES = (m.QuayClosure, m.LaneBlockage, m.Override, m.MeasureTaken)
MAX_EXTRA_CALLS = 10_000


def site_of(
    s: Scenario, corridor: Corridor | None = None, bay: str | None = None, ports: Sequence[str] = ()
) -> DisruptedSite:
    return DisruptedSite(
        seed=s.seed,
        start_h=s.clock_h(0),
        duration_h=s.duration_h,
        roles=s.active_roles,
        quays={quay.name: quay for quay in s.quays},
        ways={way.name: way for way in corridor.carriageways} if corridor else {},
        bay=bay,
        ports=list(ports),
        has_sumocfg=bool(s.sumocfg),
    )


def closures(s: Scenario) -> list[tuple[float, m.Closure]]:
    """Return the quay closures on the run's clock, each with the hour at which it becomes known."""
    site = site_of(s)
    return [
        (s.clock_h(entry.from_h - entry.notice_h), message.closure)
        for entry in s.disruptions
        if isinstance(entry, PortOutage)
        for message in entry.true_messages(site)
        if isinstance(message, m.QuayClosure)
    ]


def check_disruptions(s: Scenario, site: DisruptedSite, complain: Complain) -> None:
    """Check that each disruption names things that exist, and that a role will play it."""
    extra_calls = 0.0
    for number, d in enumerate(s.disruptions, 1):
        key = ("disruptions", str(number))
        if d.to_h <= d.from_h:
            complain(key, f"to_h is {d.to_h:g}, but must be after from_h, {d.from_h:g}.")
        if d.needs in site.roles and "events" not in site.roles:
            complain(key, "only the events role can play it. Add that to roles.")
        for problem in [lack] if (lack := d.lacks(site)) else d.faults(site):
            complain(key, problem)
        extra_calls += d.added_calls_per_week * (min(d.to_h, s.duration_h) - d.from_h) / H_PER_WEEK
        if d.added_calls_per_week and extra_calls > MAX_EXTRA_CALLS:
            complain(key, f"surges make more than the limit of {MAX_EXTRA_CALLS:,} calls.")


def unplayed(s: Scenario) -> list[str]:
    """Return a note on each disruption of a port that `roles` leaves out as a whole."""
    return [
        f'"{d.in_words()}" does nothing in this run, since roles leaves out {d.needs}.'
        for d in s.disruptions
        if d.needs == "terminal" and d.needs not in s.active_roles
    ]


def as_disruption(action: Action) -> Disruption | None:
    """Return the disruption that an action amounts to, if it closes a quay or blocks a lane."""
    from_h = action.at_s / S_PER_H
    to_h = from_h + action.minutes / MIN_PER_H
    if isinstance(action, schema.CloseQuay):
        return QuayClosureEntry((action.quay,), from_h=from_h, to_h=to_h)
    if isinstance(action, schema.BlockLane):
        lanes = (action.lane,)
        return LaneBlockageEntry(action.direction, action.post, lanes, from_h=from_h, to_h=to_h)
    return None


def check_action(
    action: Action, s: Scenario, corridor: Corridor | None, key: Key, complain: Complain
) -> None:
    """Check that an action names things that exist. A key is checked with the other changes."""
    site = site_of(s, corridor if "traffic" in s.active_roles else None)
    if disruption := as_disruption(action):
        if not action.minutes:
            complain(key, "it must last for more than 0 minutes.")
        for problem in disruption.faults(site):
            complain(key, problem)
    elif isinstance(action, schema.SetMeter):
        ramps = [ramp.name for way in site.ways.values() for ramp in way.ramps if ramp.metered]
        known(action.ramp, ramps, "metered ramp", key, complain)
    elif isinstance(action, schema.SetSign):
        signs = [sign.name for way in site.ways.values() for sign in way.signs]
        known(action.sign, signs, "sign", key, complain)
    elif isinstance(action, schema.TakeMeasure):
        names = [measure.name for measure in s.countermeasures]
        known(action.name, names, "countermeasure", key, complain)
    elif isinstance(action, schema.UseStrategy):
        roles = [role for role in s.active_roles if role in STRATEGIES]
        known(action.role, roles, "role with strategies", key, complain)
    elif isinstance(action, schema.Cancel):
        earlier = tuple(own for own in s.actions if own is not action and own.at_s <= action.at_s)
        all_orders = orders(msgspec.structs.replace(s, actions=earlier))
        at_h = action.at_s / S_PER_H
        if not any(own.order_name == action.name and at_h < own.to_h for own in all_orders):
            complain(key, f'no order of "{action.name}" is open, so there is none to cancel.')


def message_of(action: Action, s: Scenario, corridor: Corridor | None) -> Message:
    from_s = s.start_ms / 1000 + action.at_s
    until_s = from_s + 60 * action.minutes
    match action:
        case schema.CloseQuay():
            end_m = next(quay.length_m for quay in s.quays if quay.name == action.quay)
            return m.QuayClosure(m.Closure(action.quay, 0.0, end_m, from_s / 3600, until_s / 3600))
        case schema.BlockLane():
            assert corridor
            way = next(way for way in corridor.carriageways if way.name == action.direction)
            return m.LaneBlockage(way.name, way.position_m(action.post), (action.lane,), until_s)
        case schema.SetMeter():
            return m.Override("meter", action.ramp, action.rate_vph, until_s)
        case schema.SetSign():
            return m.Override("sign", action.sign, action.limit_kph, until_s)
        case schema.TakeMeasure(name=name) | schema.SetKey(key=name) | schema.Cancel(name=name):
            return m.MeasureTaken(name)
        case schema.UseStrategy():
            return m.MeasureTaken(action.strategy)


def script(s: Scenario, corridor: Corridor | None) -> tuple[tuple[int, Message], ...]:
    """Return the messages of a scenario's actions and changes, each with its millisecond."""
    timed = [(s.start_ms + 1000 * a.at_s, message_of(a, s, corridor)) for a in s.actions]
    timed += [(s.clock_ms(change.at_h), m.MeasureTaken(change.name)) for change in s.changes]
    return tuple(sorted(timed, key=lambda entry: entry[0]))


def with_action(path: Path, action: Action) -> bytes:
    """A run's scenario file with one more action, so that the folder repeats the run."""
    data = read_toml(path, schema.FORMAT)
    entry = {key: value for key, value in msgspec.to_builtins(action).items() if value is not None}
    return tomli_w.dumps(data | {"actions": [*data.get("actions", ()), entry]}).encode()
