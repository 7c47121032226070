"""An operator's actions: their checks, the messages that they become, and their record."""

from pathlib import Path
from typing import assert_never

import msgspec
import tomli_w

from agents import messages as m
from broker.wire import Message
from scenarios.formats.convert import Complain, Key, known
from scenarios.formats.toml_file import read_toml
from scenarios.schema import (
    FORMAT,
    Action,
    BlockLane,
    CloseQuay,
    Scenario,
    SetKey,
    SetMeter,
    SetSign,
    TakeMeasure,
)
from sumo_net.corridor import Carriageway, Corridor


def check_lanes(
    way: Carriageway, post: float, lanes: tuple[int, ...], key: Key, complain: Complain
) -> None:
    if not 100 <= (at_m := way.position_m(post)) <= way.length_m:
        ends = f"{way.post(100):.2f} to {way.post(way.length_m):g}"
        complain(key, f"post is {post:g}, but must be from {ends}.")
    elif max(lanes) > (most := way.section_at(at_m).lanes) or len(set(lanes)) < len(lanes):
        complain(key, f"the road has lanes 1 to {most} there. Name each at most once.")


def check_action(
    action: Action, s: Scenario, corridor: Corridor | None, key: Key, complain: Complain
) -> None:
    ways = (
        {w.name: w for w in corridor.carriageways}
        if corridor and "traffic" in s.active_roles
        else {}
    )
    if not action.minutes and isinstance(action, CloseQuay | BlockLane):
        complain(key, "it must last for more than 0 minutes.")
    match action:
        case CloseQuay():
            known(action.quay, [quay.name for quay in s.quays], "quay", key, complain)
        case BlockLane():
            if known(action.direction, ways, "direction", key, complain):
                check_lanes(ways[action.direction], action.post, (action.lane,), key, complain)
        case SetMeter():
            ramps = [ramp.name for way in ways.values() for ramp in way.ramps if ramp.metered]
            known(action.ramp, ramps, "metered ramp", key, complain)
        case SetSign():
            known(
                action.sign, [x.name for w in ways.values() for x in w.signs], "sign", key, complain
            )
        case TakeMeasure():
            names = [measure.name for measure in s.countermeasures]
            known(action.name, names, "countermeasure", key, complain)
        case SetKey():
            pass  # it is checked with the other changes
        case _:
            assert_never(action)


def message_of(action: Action, s: Scenario, corridor: Corridor | None) -> Message:
    from_s = s.start_ms / 1000 + action.at_s
    until_s = from_s + 60 * action.minutes
    match action:
        case CloseQuay():
            end_m = next(quay.length_m for quay in s.quays if quay.name == action.quay)
            return m.QuayClosure(m.Closure(action.quay, 0.0, end_m, from_s / 3600, until_s / 3600))
        case BlockLane():
            assert corridor
            way = next(way for way in corridor.carriageways if way.name == action.direction)
            return m.LaneBlockage(way.name, way.position_m(action.post), (action.lane,), until_s)
        case SetMeter():
            return m.Override("meter", action.ramp, action.rate_vph, until_s)
        case SetSign():
            return m.Override("sign", action.sign, action.limit_kph, until_s)
        case TakeMeasure() | SetKey():
            return m.MeasureTaken(action.name if isinstance(action, TakeMeasure) else action.key)


def script(s: Scenario, corridor: Corridor | None) -> tuple[tuple[int, Message], ...]:
    timed = [(s.start_ms + 1000 * a.at_s, message_of(a, s, corridor)) for a in s.actions]
    timed += [(s.clock_ms(change.at_h), m.MeasureTaken(change.name)) for change in s.changes]
    return tuple(sorted(timed, key=lambda entry: entry[0]))


def with_action(path: Path, action: Action) -> bytes:
    """A run's scenario file with one more action, so that the folder repeats the run."""
    data = read_toml(path, FORMAT)
    entry = {key: value for key, value in msgspec.to_builtins(action).items() if value is not None}
    return tomli_w.dumps(data | {"actions": [*data.get("actions", ()), entry]}).encode()
