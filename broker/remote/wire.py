"""What travels between the gateway and an outside controller: one MessagePack map a message."""

from typing import Any, Literal

import msgspec

from broker.wire import Frame

PROTOCOL = 1
MAX_MESSAGE_BYTES = 2**20  # from a controller
HELLO_EVERY_S = 2

Code = Literal["malformed", "protocol", "role", "key", "taken", "no_hello", "oversized", "flood"]


class Hello(Frame, frozen=True):
    """Controller to run: claims a role. Send it again whenever nothing has come for two seconds."""

    protocol: int
    role: str
    name: str = ""
    lenient: bool = False


class Answer(Frame, frozen=True):
    """Controller to run: the decision for the request with this id."""

    id: int
    decision: msgspec.Raw


class Welcome(Frame, frozen=True):
    """Run to controller: the role is yours. `parameters` are those that the scenario holds for a
    strategy of the name in your hello."""

    protocol: int
    role: str
    parameters: dict[str, Any]


class Case(msgspec.Struct, frozen=True):
    """One run of a test plan. When `run` changes, a case begins: forget the one before.

    `parameters` are those that its scenario holds for each strategy, by name.
    """

    run: int
    name: str
    seed: int
    parameters: dict[str, dict[str, Any]] = {}


class Request(Frame, frozen=True):
    """Run to controller: decide. `deadline_ms` is wall time, or null if the run is not paced.
    `case` is null unless the run is one of a test plan."""

    id: int
    time_s: float
    deadline_ms: float | None
    observation: msgspec.Raw
    case: Case | None = None


class Refused(Frame, frozen=True):
    """Run to controller: that answer was not applied. You keep the role."""

    id: int | None
    reason: str


class Rejected(Frame, frozen=True):
    """Run to controller: you do not have the role."""

    code: Code
    reason: str


class Bye(Frame, frozen=True):
    """Run to controller: the run is over."""

    status: str


FromController = Hello | Answer
ToController = Welcome | Request | Refused | Rejected | Bye
