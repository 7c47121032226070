"""The bytes of TraCI: messages, the commands and values in them, and the status of an answer.

A message is its length in four bytes, and then any number of commands. The format is described in
SUMO's documentation, under TraCI/Protocol.
"""

import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from traci import constants as tc

HEAD_BYTES = 4
MAX_MESSAGE_BYTES = 16 * 2**20

GETS = frozenset((*range(0xA0, 0xB0), *range(0x24, 0x2C)))
SETS = frozenset((*range(0xC0, 0xD0), *range(0x44, 0x4C)))
TO_VARIABLES = frozenset((*range(0xD0, 0xE0), *range(0x54, 0x5C)))
TO_CONTEXTS = frozenset((*range(0x80, 0x90), *range(0x04, 0x0C)))
SUBSCRIPTIONS = TO_VARIABLES | TO_CONTEXTS | {tc.CMD_ADD_SUBSCRIPTION_FILTER}
GET_BELOW_SUBSCRIBE = tc.CMD_SUBSCRIBE_LANE_VARIABLE - tc.CMD_GET_LANE_VARIABLE
RESPONSE_ABOVE_COMMAND = 0x10
# Asking for a route or a type by the ID of a distribution draws one at random.
_LOOK_UPS = GETS - {tc.CMD_GET_ROUTE_VARIABLE, tc.CMD_GET_VEHICLETYPE_VARIABLE}
_NAME_AT = 7  # in a short command that gets a value
_PARAMETERS = (tc.VAR_PARAMETER, tc.VAR_PARAMETER_WITH_KEY)

Ask = Callable[[bytes], bytes]  # sends a message's content to SUMO, and returns the answer's


class NotTraci(ValueError):
    """The bytes do not follow the protocol."""


class Unanswered(RuntimeError):
    """SUMO has answered one of Quayline's own commands with an error."""


class Command(NamedTuple):
    """One TraCI command. `raw` is all of it, and what follows its `kind` begins at `body_at`."""

    kind: int
    raw: bytes
    body_at: int

    @property
    def target(self) -> tuple[int, str]:
        """The variable and the object's ID, of a command that gets or sets a value."""
        try:
            variable, length = struct.unpack_from("!BI", self.raw, self.body_at)
        except struct.error:
            raise NotTraci(f"the command {self.kind:#04x} is too short") from None
        start = self.body_at + 5
        return variable, self.raw[start : start + length].decode(errors="replace")

    @property
    def argument(self) -> bytes:
        """What follows the object's ID, in a command that gets or sets a value."""
        length = int.from_bytes(self.raw[self.body_at + 1 : self.body_at + 5])
        return self.raw[self.body_at + 5 + length :]

    def sets(self, kind: int, *variables: int) -> bool:
        """Return whether this is a command of this kind, for one of these variables."""
        return self.kind == kind and self.target[0] in variables

    @property
    def may_change_traffic(self) -> bool:
        """Whether a repeat needs this command. Only a plain look-up of a value is taken not to.

        A getter with an argument makes SUMO work something out, and that can leave a trace:
        `findRoute` draws a random number, and `getTaxiReservations` marks what it returns.
        """
        if self.kind in _LOOK_UPS:
            return bool(self.argument) and self.target[0] not in _PARAMETERS
        return self.kind not in (tc.CMD_SET_GUI_VARIABLE, tc.CMD_GETVERSION, tc.CMD_SETORDER)

    @property
    def ends_subscription(self) -> bool:
        """Whether a command that subscribes to variables names none."""
        name_at = self.body_at + 16  # after the times of its beginning and its end
        return len(self.raw) == name_at + 5 + int.from_bytes(self.raw[name_at : name_at + 4])

    def is_subscribed_at(self, time_s: float) -> bool:
        """Return whether a command that subscribes asks for results at this time."""
        begin_s, end_s = struct.unpack_from("!dd", self.raw, self.body_at)
        return bool(begin_s <= time_s and (time_s <= end_s or end_s == tc.INVALID_DOUBLE_VALUE))

    @property
    def step_to_s(self) -> float:
        """The time that a step asks for. Zero asks for one step."""
        if len(self.raw) != self.body_at + 8:
            raise NotTraci("a step must give its time in seconds, as SUMO 1.0 and later expect")
        return float(struct.unpack_from("!d", self.raw, self.body_at)[0])


def message_length(data: bytes | bytearray) -> int:
    """Return the length of the message that begins with these bytes, its head included."""
    length = int.from_bytes(data[:HEAD_BYTES])
    if not HEAD_BYTES < length <= MAX_MESSAGE_BYTES:
        raise NotTraci(f"a message claims {length:,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")
    return length


def message(content: bytes) -> bytes:
    """Put a message's length before its content."""
    return (len(content) + HEAD_BYTES).to_bytes(HEAD_BYTES) + content


def split(content: bytes) -> list[Command]:
    """Return the commands in a message's content."""
    commands, at = [], 0
    while at < len(content):
        length, body_at = content[at], 2
        if not length:
            length, body_at = int.from_bytes(content[at + 1 : at + 5]), 6
        if not body_at <= length <= len(content) - at:
            raise NotTraci("a command's length does not fit its message")
        commands.append(Command(content[at + body_at - 1], content[at : at + length], body_at))
        at += length
    return commands


def in_sumos_order(content: bytes) -> list[Command]:
    """Return a message's commands as SUMO carries them out, which is with any step last."""
    return sorted(split(content), key=lambda command: command.kind == tc.CMD_SIMSTEP)


def is_look_up(content: bytes) -> bool:
    """Tell quickly whether a message is one short getter that cannot change the traffic."""
    size = len(content)
    return (
        _NAME_AT <= size == content[0]
        and size == _NAME_AT + content[_NAME_AT - 1]
        and content[1] in _LOOK_UPS
    )


def packed(kind: int, body: bytes) -> bytes:
    """Make a command of its kind and its body."""
    if len(body) + 2 <= 255:
        return struct.pack("!BB", len(body) + 2, kind) + body
    return struct.pack("!BiB", 0, len(body) + 6, kind) + body


def text(value: str) -> bytes:
    """Encode a string as TraCI does."""
    encoded = value.encode(errors="surrogateescape")
    return len(encoded).to_bytes(4) + encoded


def step(to_s: float) -> bytes:
    return packed(tc.CMD_SIMSTEP, struct.pack("!d", to_s))


def status(kind: int, error: str = "", code: int = tc.RTYPE_ERR) -> bytes:
    """Return the answer that a command succeeded, or with an `error` that it failed."""
    short = error.encode()[:248].decode(errors="ignore")  # clients read a status's length as a byte
    return packed(kind, bytes([code if error else tc.RTYPE_OK]) + text(short))


def typed(value: object) -> bytes:
    """Encode a value after its type. A list holds strings, and a tuple is a compound."""
    if isinstance(value, int):
        return struct.pack("!Bi", tc.TYPE_INTEGER, value)
    if isinstance(value, float):
        return struct.pack("!Bd", tc.TYPE_DOUBLE, value)
    if isinstance(value, str):
        return bytes([tc.TYPE_STRING]) + text(value)
    if isinstance(value, list):
        return struct.pack("!Bi", tc.TYPE_STRINGLIST, len(value)) + b"".join(map(text, value))
    assert isinstance(value, tuple)
    return struct.pack("!Bi", tc.TYPE_COMPOUND, len(value)) + b"".join(map(typed, value))


_read_double = struct.Struct("!d").unpack_from


def untyped(data: bytes, at: int = 0) -> Any:
    """Decode the number, the string or the list of strings whose type is at this position."""
    kind = data[at]
    if kind == tc.TYPE_DOUBLE:
        return _read_double(data, at + 1)[0]
    number, at = int.from_bytes(data[at + 1 : at + 5], signed=True), at + 5
    if kind == tc.TYPE_INTEGER:
        return number
    if kind == tc.TYPE_STRING:
        return data[at : at + number].decode(errors="surrogateescape")
    if kind != tc.TYPE_STRINGLIST:
        raise NotTraci(f"a value has the unexpected type {kind:#04x}")
    strings = []
    for _ in range(number):
        end = at + 4 + int.from_bytes(data[at : at + 4])
        strings.append(data[at + 4 : end].decode(errors="surrogateescape"))
        at = end
    return strings


def about(kind: int, variable: int, name: str = "", argument: object = None) -> bytes:
    """Make a command that gets or sets a variable of an object."""
    tail = b"" if argument is None else typed(argument)
    return packed(kind, bytes([variable]) + text(name) + tail)


def value_answer(command: Command, value: bytes) -> bytes:
    """Return the answer to a getter, given its value with its type."""
    variable, name = command.target
    response = packed(command.kind + RESPONSE_ABOVE_COMMAND, bytes([variable]) + text(name) + value)
    return status(command.kind) + response


def read_values(answer: bytes, count: int) -> tuple[list[Any], bytes]:
    """Return the values that answer so many getters, and the rest of the answer."""
    values, at = [], 0
    for _ in range(count):
        if not answer[at] or answer[at + 2] != tc.RTYPE_OK:
            raise Unanswered(_complaint(answer[at:]))
        at += answer[at]
        length, body_at = answer[at], at + 2
        if not length:
            length, body_at = int.from_bytes(answer[at + 1 : at + 5]), at + 6
        name_bytes = int.from_bytes(answer[body_at + 1 : body_at + 5])
        values.append(untyped(answer, body_at + 5 + name_bytes))
        at += length
    return values, answer[at:]


def get(ask: Ask, getters: Sequence[bytes]) -> list[Any]:
    """Send getters in one message, and return their values. Raises `Unanswered` for an error."""
    return read_values(ask(b"".join(getters)), len(getters))[0] if getters else []


def carry_out(ask: Ask, setters: Sequence[bytes]) -> None:
    """Send setters in one message. Raises `Unanswered` for an error."""
    for answer in split(ask(b"".join(setters))) if setters else ():
        if not succeeded(answer.raw):
            raise Unanswered(_complaint(answer.raw))


def _complaint(answer: bytes) -> str:
    refusal = split(answer[: answer[0] or int.from_bytes(answer[1:5])])[0]
    reason = refusal.raw[refusal.body_at + 5 :].decode(errors="replace")
    return f"SUMO refused a command of Quayline's: {reason}"


def succeeded(answer: bytes) -> bool:
    """Return whether SUMO's answer begins with the status OK."""
    return bool(answer[0]) and answer[2] == tc.RTYPE_OK
