"""Changes values in SUMO's answers, whether a script has asked for them or subscribed to them."""

from collections.abc import Collection, Iterable, Sequence
from typing import Protocol

from traci import constants as tc

from sumo_net.scripts import commands
from sumo_net.scripts.commands import RESPONSE_ABOVE_COMMAND, Ask, Command, NotTraci

_SIZES = {
    tc.TYPE_UBYTE: 1,
    tc.TYPE_BYTE: 1,
    tc.TYPE_INTEGER: 4,
    tc.TYPE_DOUBLE: 8,
    tc.TYPE_COLOR: 4,
    tc.POSITION_LON_LAT: 16,
    tc.POSITION_2D: 16,
    tc.POSITION_LON_LAT_ALT: 24,
    tc.POSITION_3D: 24,
}


class Rewriter(Protocol):
    """Changes some values. A domain is named by the command that gets its variables."""

    @property
    def domains(self) -> Collection[int]:
        """The domains in which it changes anything at present."""

    def value(self, domain: int, variable: int, name: str, given: bytes) -> bytes:
        """Return what the script gets in place of SUMO's value. Both begin with their type."""


def rewritten(answer: bytes, rewriters: Sequence[Rewriter]) -> bytes:
    """Return SUMO's answer to one command, with its values changed."""
    if not commands.succeeded(answer):
        return answer
    head_bytes = answer[0] + (4 if answer[1] == tc.CMD_SIMSTEP else 0)  # a count of the results
    responses = commands.split(answer[head_bytes:])
    for rewriter in rewriters:
        responses = [_response(own, rewriter) for own in responses]
    return answer[:head_bytes] + b"".join(own.raw for own in responses)


def changed_results(answer: bytes, rewriter: Rewriter) -> dict[bytes, bytes]:
    """Return the results in a step's answer that a rewriter changes, each with what it becomes."""
    results = commands.split(answer[answer[0] + 4 :]) if commands.succeeded(answer) else []
    return {own.raw: new.raw for own in results if (new := _response(own, rewriter)) != own}


def _response(response: Command, rewriter: Rewriter) -> Command:
    kind, body = response.kind - RESPONSE_ABOVE_COMMAND, response.raw[response.body_at :]
    name_end = 4 + int.from_bytes(body[:4])  # of the object that is subscribed to
    if kind in rewriter.domains:
        value = response.argument
        new = body[: -len(value)] + rewriter.value(kind, *response.target, value)
    elif (domain := kind - commands.GET_BELOW_SUBSCRIBE) in rewriter.domains:
        values, _ = _variables(
            body, name_end + 1, body[name_end], (domain, body[4:name_end]), rewriter
        )
        new = body[: name_end + 1] + values
    elif kind in commands.TO_CONTEXTS and body[name_end] in rewriter.domains:
        domain, count, at = body[name_end], body[name_end + 1], name_end + 6
        new = body[:at]
        while at < len(body):
            end = at + 4 + int.from_bytes(body[at : at + 4])
            values, next_at = _variables(body, end, count, (domain, body[at + 4 : end]), rewriter)
            new += body[at:end] + values
            at = next_at
    else:
        return response
    return response if new == body else commands.split(commands.packed(response.kind, new))[0]


def _variables(
    body: bytes, at: int, count: int, owner: tuple[int, bytes], rewriter: Rewriter
) -> tuple[bytes, int]:
    """Rewrite so many subscribed values of an object, and return where they end."""
    domain, name, parts = owner[0], owner[1].decode(errors="replace"), []
    for _ in range(count):
        variable, status, end = body[at], body[at + 1], _end_of_value(body, at + 2)
        value = body[at + 2 : end]
        if status == tc.RTYPE_OK:
            value = rewriter.value(domain, variable, name, value)
        parts += [body[at : at + 2], value]
        at = end
    return b"".join(parts), at


def _end_of_value(data: bytes, at: int) -> int:
    kind, at = data[at], at + 1
    if kind in _SIZES:
        return at + _SIZES[kind]
    if kind == tc.TYPE_POLYGON and data[at]:
        return at + 1 + _SIZES[tc.POSITION_2D] * data[at]
    if kind == tc.TYPE_POLYGON:
        return at + 5 + _SIZES[tc.POSITION_2D] * int.from_bytes(data[at + 1 : at + 5])
    count, at = int.from_bytes(data[at : at + 4]), at + 4
    if kind == tc.TYPE_STRING:
        return at + count
    if kind == tc.POSITION_ROADMAP:  # an edge's ID, a position and a lane's index
        return at + count + 9
    if kind == tc.TYPE_DOUBLELIST:
        return at + _SIZES[tc.TYPE_DOUBLE] * count
    if kind not in (tc.TYPE_STRINGLIST, tc.TYPE_COMPOUND):
        raise NotTraci(f"a value has the unknown type {kind:#04x}")
    for _ in range(count):
        if kind == tc.TYPE_COMPOUND:
            at = _end_of_value(data, at)
        else:
            at += 4 + int.from_bytes(data[at : at + 4])
    return at


_NUMBER_OF_LIST = {
    getattr(tc, f"VAR_{event}_IDS"): getattr(tc, f"VAR_{event}_NUMBER")
    for event in (
        *("LOADED_VEHICLES", "DEPARTED_VEHICLES", "ARRIVED_VEHICLES", "COLLIDING_VEHICLES"),
        *("TELEPORT_STARTING_VEHICLES", "TELEPORT_ENDING_VEHICLES", "EMERGENCYSTOPPING_VEHICLES"),
        *("PARKING_STARTING_VEHICLES", "PARKING_ENDING_VEHICLES"),
        *("STOP_STARTING_VEHICLES", "STOP_ENDING_VEHICLES", "DEPARTED_PERSONS", "ARRIVED_PERSONS"),
    )
}
_LIST_GETTERS = [commands.about(tc.CMD_GET_SIM_VARIABLE, variable) for variable in _NUMBER_OF_LIST]


class EarlierEvents:
    """Makes a long step that was taken in parts look like one.

    SUMO lists the vehicles that have departed, arrived and so on since the last command to step.
    This keeps those of the earlier parts, and puts them before those of the last.
    """

    def __init__(self) -> None:
        self._lists: dict[int, list[str]] = {}  # under the variables of both a list and its length

    @property
    def domains(self) -> Collection[int]:
        return (tc.CMD_GET_SIM_VARIABLE,) if self._lists else ()

    def clear(self) -> None:
        self._lists.clear()

    def collect(self, ask: Ask) -> None:
        """Keep the events of the part that SUMO has just simulated."""
        for variable, names in zip(_NUMBER_OF_LIST, commands.get(ask, _LIST_GETTERS), strict=True):
            if names:
                kept = self._lists.setdefault(variable, [])
                self._lists[_NUMBER_OF_LIST[variable]] = kept
                kept += names

    def value(self, domain: int, variable: int, name: str, given: bytes) -> bytes:
        if not (earlier := self._lists.get(variable)):
            return given
        before = earlier if variable in _NUMBER_OF_LIST else len(earlier)
        return commands.typed(before + commands.untyped(given))


def with_fresh_results(answer: bytes, subscriptions: Iterable[bytes], ask: Ask) -> bytes:
    """Return a step's answer, with the results of these subscriptions to the simulation made anew.

    In a step's answer, SUMO lists the vehicles that have departed or arrived since any client's
    last turn. In the answer to a subscription, it lists those since this client's.
    """
    count_at = answer[0]
    results = commands.split(answer[count_at + 4 :])
    kept = [own.raw for own in results if own.kind != tc.RESPONSE_SUBSCRIBE_SIM_VARIABLE]
    if len(kept) == len(results):
        return answer
    kept += [fresh[fresh[0] :] for fresh in map(ask, subscriptions) if commands.succeeded(fresh)]
    return answer[:count_at] + len(kept).to_bytes(4) + b"".join(kept)
