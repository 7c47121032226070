"""Drives the agents of a run as a group: through their steps, or through a recorded run's."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

from broker import wire
from broker.agent import Context
from broker.clock import Clock
from broker.errors import RoleFailure
from broker.host import AgentLaunch
from broker.journal import JournalReader, Record, Round
from broker.wire import Done, Envelope, Question, Reply, Step, Tally, encode
from broker.wiring import Member, Wiring

_RECORD = ""  # a stand-in role, which sends all the recorded messages


class ReplayedRound(NamedTuple):
    """What a role sent in one round, in the record and in the replay."""

    time_ms: int
    role: str
    recorded: list[Envelope]
    replayed: list[Envelope]


class Replay:
    """Gives some roles the turns that they had in a recorded run, with no other agent there."""

    def __init__(
        self,
        records: Iterable[Record],
        periods_ms: Mapping[str, int | None],
        readers: Mapping[str, Sequence[str]],
        start_ms: int,
        end_ms: int,
        *,
        sleepers: Collection[str] = (),
    ) -> None:
        self._roles = list(periods_ms)
        self._rounds = (record for record in records if isinstance(record, Round))
        self._next = next(self._rounds, None)
        own = {kind: [r for r in roles if r in periods_ms] for kind, roles in readers.items()}
        self._clock = Clock({**periods_ms, _RECORD: None}, own, start_ms, end_ms, sleepers=sleepers)
        self._is_over, self._woken_ms = False, start_ms

    @property
    def time_ms(self) -> int:
        return self._clock.time_ms

    def until(
        self, last_ms: int, ask: Callable[[Mapping[str, Step]], Mapping[str, Done]]
    ) -> Iterator[ReplayedRound]:
        """Replay through `last_ms`. Roles get the recorded messages, and not each other's."""
        clock = self._clock
        while not self._is_over and (now := clock.time_ms) <= last_ms:
            while not clock.settled or (self._next and self._next.time_ms == now):
                sent, wake_ms = [], []
                if self._next and (self._next.time_ms, self._next.round) == (now, clock.round):
                    sent, self._next = self._next.messages, next(self._rounds, None)
                if self._next and self._next.time_ms > self._woken_ms:
                    wake_ms = [self._next.time_ms]
                    self._woken_ms = self._next.time_ms
                steps = {role: s for role, s in clock.begin_round().items() if role != _RECORD}
                replies = ask(steps) if steps else {}
                silent = {role: Done([], reply.wake_ms) for role, reply in replies.items()}
                clock.end_round({**silent, _RECORD: Done(sent, wake_ms)})
                for role in self._roles:
                    recorded = [envelope for envelope in sent if envelope.sender == role]
                    replayed = replies[role].outbox if role in replies else []
                    if recorded or replayed:
                        yield ReplayedRound(now, role, recorded, replayed)
            self._is_over = not clock.advance()


R = TypeVar("R", bound=Reply)


class Links(Protocol):
    """The connections to a run's agents, such as `Hub` or `InProcess`."""

    answer_s: dict[str, float]  # how long each role took over its last answer
    asked_at: dict[str, float]  # on the monotonic clock, for those that have yet to answer

    def start(self, launches: Mapping[str, AgentLaunch]) -> dict[str, Reply]: ...
    def ask(self, requests: Mapping[str, Question]) -> dict[str, Reply]: ...
    def close(self, orderly: bool) -> None: ...


class AgentGroup:
    """The running agents of a run, whose replies it checks.

    It starts the given `roles`, or all, each from its saved state if it has one. Each gets
    `context` with its own role filled in.
    """

    def __init__(
        self,
        links: Links,
        wiring: Wiring,
        context: Context,
        states: Mapping[str, bytes | None] | None = None,
        roles: Collection[str] | None = None,
    ) -> None:
        self._links, self._readers, self._context = links, wiring.readers, context
        strangers = [m.role for m in wiring.members if m.is_stranger]
        launches = {
            m.role: AgentLaunch(
                agent=m.agent,
                settings=encode(m.settings),
                context=context.of(m.role),
                saved=(states or {}).get(m.role),
                later=_later(m),
                strangers=[] if m.is_stranger else strangers,
            )
            for m in wiring.members
            if roles is None or m.role in roles
        }
        ready = _expect(wire.Ready, links.start(launches))
        for role, hello in ready.items():
            if hello.protocol != wire.PROTOCOL:
                raise RoleFailure(role, f"it speaks protocol {hello.protocol}, not {wire.PROTOCOL}")
        self.periods_ms = {role: ready[role].period_ms for role in sorted(ready)}
        self.sleepers = [role for role in self.periods_ms if not ready[role].wakes_on_message]
        self.unrestored = [role for role in self.periods_ms if not ready[role].restored]

    def step(self, steps: Mapping[str, Step]) -> dict[str, Done]:
        return _expect(Done, self._links.ask(steps))

    def give_settings(self, members: Collection[Member]) -> None:
        requests = {m.role: wire.NewSettings(encode(m.settings), _later(m)) for m in members}
        _expect(Done, self._links.ask(requests))

    def count(self, time_ms: int) -> dict[str, Tally]:
        requests = dict.fromkeys(self.periods_ms, wire.Count(time_ms))
        counted = _expect(wire.Counted, self._links.ask(requests))
        return {role: counted[role].tally for role in self.periods_ms}

    def save(self) -> dict[str, bytes | None]:
        """Return every role's state, or None for one that cannot save it."""
        saved = _expect(wire.Saved, self._links.ask(dict.fromkeys(self.periods_ms, wire.Save())))
        return {role: saved[role].state for role in self.periods_ms}

    def replay(self, journal: Path) -> Replay:
        """Make the replay of a journal for the roles that still stand at the start of the run."""
        periods_ms = {role: self.periods_ms[role] for role in self.unrestored}
        span_ms = (self._context.start_ms, self._context.end_ms)
        records = JournalReader(journal)
        return Replay(records, periods_ms, self._readers, *span_ms, sleepers=self.sleepers)


def _later(member: Member) -> list[tuple[int, bytes]]:
    return [(after_ms, encode(settings)) for after_ms, settings in member.later]


def _expect(kind: type[R], replies: Mapping[str, Reply]) -> dict[str, R]:
    for role, reply in replies.items():
        if not isinstance(reply, kind):
            raise RoleFailure(role, f"it answered {type(reply).__name__}, not {kind.__name__}")
    return replies  # type: ignore[return-value]
