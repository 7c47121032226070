"""Gives some roles the turns that they had in a recorded run, with nobody else there."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from broker.clock import Clock
from broker.journal import Record, Round
from broker.wire import Done, Envelope, Step

_RECORD = ""  # the role that speaks for all in the journal


class Played(NamedTuple):
    """A round in which a role spoke, then or now."""

    time_ms: int
    role: str
    recorded: list[Envelope]
    replayed: list[Envelope]


class Replay:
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
    ) -> Iterator[Played]:
        """Play on through this instant. Roles get the recorded messages, not each other's."""
        clock = self._clock
        while not self._is_over and (now := clock.time_ms) <= last_ms:
            while not clock.settled or (self._next and self._next.time_ms == now):
                said, wake_ms = [], []
                if self._next and (self._next.time_ms, self._next.round) == (now, clock.round):
                    said, self._next = self._next.messages, next(self._rounds, None)
                if self._next and self._next.time_ms > self._woken_ms:
                    wake_ms = [self._next.time_ms]
                    self._woken_ms = self._next.time_ms
                steps = {role: s for role, s in clock.begin_round().items() if role != _RECORD}
                replies = ask(steps) if steps else {}
                silent = {role: Done([], reply.wake_ms) for role, reply in replies.items()}
                clock.end_round({**silent, _RECORD: Done(said, wake_ms)})
                for role in self._roles:
                    recorded = [envelope for envelope in said if envelope.sender == role]
                    replayed = replies[role].outbox if role in replies else []
                    if recorded or replayed:
                        yield Played(now, role, recorded, replayed)
            self._is_over = not clock.advance()
