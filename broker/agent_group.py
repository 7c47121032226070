"""The agents of a run behind their links, and the checks on what they answer."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Protocol, TypeVar

from broker.agent import Context
from broker.errors import RoleFailure
from broker.host import AgentLaunch
from broker.journal import JournalReader
from broker.replay import Replay
from broker.wire import (
    PROTOCOL,
    Count,
    Counted,
    Done,
    NewSettings,
    Question,
    Ready,
    Reply,
    Save,
    Saved,
    Step,
    Tally,
    encode,
)
from broker.wiring import Member, Wiring

R = TypeVar("R", bound=Reply)


class Links(Protocol):
    """The way to the agents: `Hub` or `InProcess`."""

    answer_s: dict[str, float]  # how long each role took over its last answer
    asked_at: dict[str, float]  # on the monotonic clock, for those that have yet to answer

    def start(self, launches: Mapping[str, AgentLaunch]) -> dict[str, Reply]: ...
    def ask(self, requests: Mapping[str, Question]) -> dict[str, Reply]: ...
    def close(self, orderly: bool) -> None: ...


class AgentGroup:
    """Starts these roles, or all, each from its state if it has one. `context` lacks a role."""

    def __init__(
        self,
        links: Links,
        wiring: Wiring,
        context: Context,
        states: Mapping[str, bytes | None] | None = None,
        roles: Collection[str] | None = None,
    ) -> None:
        self._links, self._readers, self._context = links, wiring.readers, context
        launches = {
            m.role: AgentLaunch(
                agent=m.agent,
                settings=encode(m.settings),
                context=context.of(m.role),
                saved=(states or {}).get(m.role),
                later=_later(m),
            )
            for m in wiring.members
            if roles is None or m.role in roles
        }
        ready = _expect(Ready, links.start(launches))
        for role, hello in ready.items():
            if hello.protocol != PROTOCOL:
                raise RoleFailure(role, f"it speaks protocol {hello.protocol}, not {PROTOCOL}")
        self.periods_ms = {role: ready[role].period_ms for role in sorted(ready)}
        self.sleepers = [role for role in self.periods_ms if not ready[role].wakes_on_message]
        self.unrestored = [role for role in self.periods_ms if not ready[role].restored]

    def step(self, steps: Mapping[str, Step]) -> dict[str, Done]:
        return _expect(Done, self._links.ask(steps))

    def give_settings(self, members: Collection[Member]) -> None:
        _expect(
            Done,
            self._links.ask({m.role: NewSettings(encode(m.settings), _later(m)) for m in members}),
        )

    def count(self, time_ms: int) -> dict[str, Tally]:
        counted = _expect(Counted, self._links.ask(dict.fromkeys(self.periods_ms, Count(time_ms))))
        return {role: counted[role].tally for role in self.periods_ms}

    def save(self) -> dict[str, bytes | None]:
        saved = _expect(Saved, self._links.ask(dict.fromkeys(self.periods_ms, Save())))
        return {role: saved[role].state for role in self.periods_ms}

    def replay(self, journal: Path) -> Replay:
        """For the roles that stand at the start of the run."""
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
