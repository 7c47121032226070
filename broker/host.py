"""Hosts agents: turns the hub's requests into calls on an agent, and its results into replies.

An agent's own process has one `AgentHost`. `InProcess` has one for each agent of a run.
"""

import logging
import math
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path

import msgspec

from broker import wire
from broker.agent import Adopting, Agent, Context, StructAgent, Turn
from broker.errors import FailureOf, InputError, RoleFailure, StateError, StepError
from broker.plugins import load_class
from broker.wire import MAX_FRAME_BYTES, Done, Envelope, Message, Question, Reply, Step, envelope

_log = logging.getLogger("quayline.agents")


class AgentLaunch(msgspec.Struct, frozen=True):
    """All that is needed to make an agent: its class, settings, context and any saved state."""

    agent: str
    settings: bytes
    context: Context
    saved: bytes | None = None
    later: list[tuple[int, bytes]] = []  # settings, each of which holds after its millisecond
    strangers: list[str] = []  # the roles that users' agents play, if this one is built in


class AgentHost:
    """Makes one agent, restores its state if there is one, and answers the hub's requests.

    Hosts that are given the same `decoded` decode each message of a round once between them.
    """

    def __init__(self, launch: AgentLaunch, decoded: dict[int, Message] | None = None) -> None:
        agent_class: type[Agent] = load_class(launch.agent)
        settings = msgspec.msgpack.decode(launch.settings, type=agent_class.settings_type)
        self.role = launch.context.role
        self.agent = agent_class(settings, launch.context)
        self._decoders = {k.__name__: msgspec.msgpack.Decoder(k) for k in agent_class.reads}
        self._decoded = decoded if issubclass(agent_class, StructAgent) else None  # by envelope
        self._later, self._strangers = list(launch.later), frozenset(launch.strangers)
        self._restored, self._has_told = False, False
        if launch.saved is not None:
            try:
                self.agent.restore(launch.saved)
                self._restored = True
            except (StateError, msgspec.DecodeError) as error:
                _log.warning("Quayline: %s is rebuilt from the journal, as %s.", self.role, error)
                self.agent.close()
                self.agent = agent_class(settings, launch.context)

    def ready(self) -> wire.Ready:
        """Return the reply that tells the hub the agent's period, and whether it was restored."""
        period_ms = self.agent.period_ms
        if period_ms is not None and (not isinstance(period_ms, int) or period_ms < 1):
            raise StepError(f"period_ms must be a whole number above 0, not {period_ms!r}")
        wakes = bool(self.agent.wakes_on_message)
        return wire.Ready(wire.PROTOCOL, period_ms, self._restored, wakes)

    def answer(self, request: Question) -> Done | wire.Counted | wire.Saved:
        """Have the agent take a step, count, take new settings or save its state."""
        if isinstance(request, Step):
            return self._step(request)
        if isinstance(request, wire.Count):
            return wire.Counted(self.agent.tally(request.time_ms / 1000))
        if isinstance(request, wire.NewSettings):
            self._later = [(-1, request.settings), *request.later]
            return Done([], [])
        return self._save()

    def _adopt_due(self, time_ms: int) -> None:
        assert isinstance(self.agent, Adopting)
        due = [settings for after_ms, settings in self._later if after_ms < time_ms]
        del self._later[: len(due)]
        self.agent.adopt(msgspec.msgpack.decode(due[-1], type=self.agent.settings_type))

    def _step(self, step: Step) -> Done:
        """Take one step. Plain loops cost least for the one or two messages of most steps."""
        if self._later and self._later[0][0] < step.time_ms:
            self._adopt_due(step.time_ms)
        agent, inbox, outbox = self.agent, [], []
        decoded = {} if self._decoded is None else self._decoded
        for mail in step.inbox:
            if (message := decoded.get(id(mail))) is None:
                try:
                    message = decoded[id(mail)] = self._decoders[mail.kind].decode(mail.body)
                except msgspec.DecodeError as error:
                    raise self._nonsense(mail, str(error)) from None
            inbox.append(message)
        turn = Turn(step.time_ms, step.on_period, inbox)
        turn._mail = step.inbox
        if self._strangers:
            self._step_warily(turn, step.inbox)
        else:
            agent.step(turn)
        for message in turn.outbox:
            if type(message) not in agent.writes:
                raise StepError(f"it sent {type(message).__name__}, which is not in its `writes`")
            outbox.append(envelope(self.role, message))
        notes = [envelope(self.role, note) for note in turn.notes] if turn.notes else []
        return Done(outbox, turn.wake_ms, notes)

    def _nonsense(self, mail: Envelope, why: str, detail: str = "") -> FailureOf:
        cause = f"it sent a {mail.kind} that {self.role} cannot use: {why}"
        return FailureOf(mail.sender, cause, detail)

    def _step_warily(self, turn: Turn, inbox: list[Envelope]) -> None:
        """Take a step, and blame a stranger for a message that is faulty or that breaks it."""
        pairs = zip(inbox, turn.inbox, strict=True)
        suspects = [pair for pair in pairs if pair[0].sender in self._strangers]
        for mail, message in suspects:
            faults = chain(
                _not_finite(msgspec.to_builtins(message)), self._faults_of(message, mail)
            )
            if fault := next(faults, None):
                raise self._nonsense(mail, fault)
        try:
            self.agent.step(turn)
        except (LookupError, ArithmeticError, TypeError, ValueError) as error:
            if not suspects:
                raise
            kinds = " or ".join(
                dict.fromkeys(
                    own.kind for own, _ in suspects if own.sender == suspects[0][0].sender
                )
            )
            mail = msgspec.structs.replace(suspects[0][0], kind=kinds)
            raise self._nonsense(mail, f"it led to {error!r:.200}", own_traceback(error)) from None

    def _faults_of(self, message: Message, mail: Envelope) -> Iterator[str]:
        if isinstance(self.agent, StructAgent):
            yield from self.agent.faults_of(message, mail.sender)

    def _save(self) -> wire.Saved:
        try:
            state = self.agent.save()
            if len(state) > MAX_FRAME_BYTES - 100:
                raise StateError(f"it has {len(state):,} bytes; the limit is {MAX_FRAME_BYTES:,}")
        except StateError as error:
            if not self._has_told:
                warning = "Quayline: checkpoints leave out the state of %s: %s."
                _log.warning(warning, self.role, error)
            self._has_told = True
            return wire.Saved(None, str(error))
        return wire.Saved(state)


def _not_finite(data: object, name: str = "it") -> Iterator[str]:
    """Name each NaN in plain data. A time may be infinite, but no sum of money."""
    if isinstance(data, dict | list | tuple):
        for key, value in data.items() if isinstance(data, dict) else ((name, v) for v in data):
            yield from _not_finite(value, str(key))
    elif isinstance(data, float) and (math.isnan(data) or (math.isinf(data) and "usd" in name)):
        yield f"{name} is {data}"


def own_traceback(error: BaseException) -> str:
    """Format a traceback without the broker's frames that lead up to the agent's own."""
    frames, ours = error.__traceback__, Path(__file__).parent
    while frames and Path(frames.tb_frame.f_code.co_filename).parent == ours:
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames or error.__traceback__))


def describe_failure(error: BaseException) -> wire.Failed:
    if isinstance(error, FailureOf):
        return wire.Failed(error.cause, error.detail, error.role)
    if isinstance(error, StepError | InputError):
        return wire.Failed(str(error), getattr(error, "detail", ""))
    return wire.Failed(f"{type(error).__name__}: {error}", own_traceback(error))


class InProcess:
    """Steps the agents one after another in this process, for debuggers and quick tests.

    It stands in for the hub. Messages are still encoded, so the trace is the same.
    """

    def __init__(self, on_started: Callable[[dict[str, AgentHost]], None] = lambda _: None) -> None:
        self.hosts: dict[str, AgentHost] = {}
        self.answer_s, self.asked_at = dict[str, float](), dict[str, float]()
        self._on_started = on_started
        self._decoded: dict[int, Message] = {}

    def start(self, launches: Mapping[str, AgentLaunch]) -> dict[str, Reply]:
        replies: dict[str, Reply] = {}
        for role, launch in launches.items():
            try:
                self.hosts[role] = AgentHost(launch, self._decoded)
                replies[role] = self.hosts[role].ready()
            except Exception as error:
                raise _blame(role, error) from error
        self._on_started(self.hosts)
        return replies

    def ask(self, requests: Mapping[str, Question]) -> dict[str, Reply]:
        replies: dict[str, Reply] = {}
        self._decoded.clear()
        asked_at = time.monotonic()
        for role, request in requests.items():
            try:
                self.asked_at[role] = asked_at
                replies[role] = self.hosts[role].answer(request)
                asked_at = time.monotonic()
                self.answer_s[role] = asked_at - self.asked_at.pop(role)
            except Exception as error:
                raise _blame(role, error) from error
        return replies

    def close(self, orderly: bool) -> None:
        for host in self.hosts.values():
            host.agent.close()


def _blame(role: str, error: Exception) -> RoleFailure:
    failed = describe_failure(error)
    return RoleFailure(failed.role or role, failed.cause, failed.detail)
