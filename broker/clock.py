"""The conservative clock, which decides who steps when and what they receive.

It uses no sockets and no wall time.
"""

import heapq
from collections.abc import Collection, Mapping, Sequence

from broker.errors import RoleFailure
from broker.wire import Done, Envelope, Step

MAX_ROUNDS = 100

Alarm = tuple[int, str, bool]  # when, who, and whether it is on the period


class Clock:
    """A run's simulated time, with the agents' alarms and the messages in transit.

    Call `begin_round` and `end_round` until the instant is `settled`, and then `advance`. Messages
    do not wake the `sleepers`, and are held for their next step. Given the `alarms` and the
    `held_mail` that another clock had between two instants, it goes on from there.
    """

    def __init__(
        self,
        periods_ms: Mapping[str, int | None],
        readers: Mapping[str, Sequence[str]],
        start_ms: int,
        end_ms: int,
        alarms: Sequence[Alarm] | None = None,
        *,
        sleepers: Collection[str] = (),
        held_mail: Mapping[str, Sequence[Envelope]] | None = None,
    ) -> None:
        self.time_ms = start_ms
        self.round = 0
        self._periods_ms = dict(periods_ms)
        self._readers = readers
        self._end_ms = end_ms
        self._alarms = sorted(alarms or ())
        self._due: dict[str, bool] = {}
        self._mail: dict[str, list[Envelope]] = {}
        self._held = {role: list((held_mail or {}).get(role, ())) for role in sleepers}
        self._looping: set[tuple[str, str, str]] = set()
        if alarms is None:
            for role in periods_ms:
                self._set_alarm(start_ms, role, on_period=True)
                self._set_alarm(end_ms, role, on_period=True)
            self.advance()

    @property
    def next_ms(self) -> int | None:
        """The next instant at which an agent is due, or None if there is none."""
        return self._alarms[0][0] if self._alarms else None

    @property
    def alarms(self) -> list[Alarm]:
        return sorted(self._alarms)

    @property
    def held_mail(self) -> dict[str, list[Envelope]]:
        """The messages that wait for each sleeper's next step."""
        return {role: list(mail) for role, mail in self._held.items() if mail}

    @property
    def settled(self) -> bool:
        """Whether no message is left to deliver at this instant, and nobody is due."""
        return not self._due and not self._mail

    def begin_round(self) -> dict[str, Step]:
        """Return the steps of this round, which may run in parallel."""
        if self.round >= MAX_ROUNDS:
            raise self._endless_loop()
        due, mail, held, steps = self._due, self._mail, self._held, {}
        for role in sorted(due.keys() | mail.keys() if mail else due):
            if role in held:
                inbox, held[role] = held[role], []
            else:
                inbox = mail.get(role, [])
            steps[role] = Step(self.time_ms, self.round, due.get(role, False), inbox)
        self._due, self._mail = {}, {}
        return steps

    def end_round(self, replies: Mapping[str, Done]) -> list[Envelope]:
        """Post the replies, by sender and then sequence, and return the messages in that order."""
        sent: list[Envelope] = []
        for role in sorted(replies):
            sent += replies[role].outbox
            for time_ms in replies[role].wake_ms:
                self._set_alarm(time_ms, role, on_period=False)
        for envelope in sent:
            for reader in self._readers.get(envelope.kind, ()):
                if reader == envelope.sender:
                    continue
                if reader in self._held:
                    self._held[reader].append(envelope)
                else:
                    self._mail.setdefault(reader, []).append(envelope)
                    if self.round >= MAX_ROUNDS // 2:
                        self._looping.add((envelope.sender, envelope.kind, reader))
        self.round += 1
        return sent

    def advance(self, at_ms: int | None = None) -> bool:
        """Skip to the next instant at which an agent is due, or to `at_ms`. False at the end."""
        if not self._alarms:
            return False
        self.time_ms, self.round = self._alarms[0][0] if at_ms is None else at_ms, 0
        self._looping.clear()
        alarms, due, now_ms = self._alarms, self._due, self.time_ms
        while alarms and alarms[0][0] == now_ms:
            _, role, on_period = heapq.heappop(alarms)
            if due.get(role):
                continue
            due[role] = on_period
            period_ms = self._periods_ms[role]
            if on_period and period_ms and now_ms + period_ms <= self._end_ms:
                heapq.heappush(alarms, (now_ms + period_ms, role, True))
        return True

    def end_now(self) -> None:
        """Make this instant the last, and give every agent its last step in it."""
        self._end_ms, self._alarms = self.time_ms, []
        self._due = dict.fromkeys(self._periods_ms, True)

    def _set_alarm(self, time_ms: int, role: str, on_period: bool) -> None:
        if time_ms <= self._end_ms:
            heapq.heappush(self._alarms, (time_ms, role, on_period))

    def _endless_loop(self) -> RoleFailure:
        links = sorted(self._looping)
        senders = sorted({sender for sender, _, _ in links})
        loop = "; ".join(f"{a} sends {kind} to {b}" for a, kind, b in links if b in senders)
        return RoleFailure(
            " and ".join(senders),
            f"still answering each other after {MAX_ROUNDS} rounds in one instant: {loop}",
        )
