"""The base of an agent that leaves its decisions to a strategy, in the run or outside it."""

import time
from collections.abc import Callable
from typing import Any, Generic, Literal, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from broker.agent import Context, StructAgent, Turn
from broker.errors import StepError
from broker.remote.gateway import Ask, ExchangeResult, GatewayClient, Refuse
from broker.remote.rules import Exchange, LinkFaults, Remote, not_recorded
from broker.stored_state import decode_state
from broker.strategy import Decider, RoleInterface, StrategySpec
from broker.wire import encode

S = TypeVar("S")
D = TypeVar("D")


class _Memory(Struct):
    heard_ms: int | None = None  # when the last good answer arrived, or else the first request
    last: bytes = b""
    asked: tuple[int, int] = (-1, 0)  # an instant, and the requests in it so far
    on_the_way: list[tuple[int, bytes]] = []  # answers, oldest first, each with when it arrives


class LinkedDecider(Generic[S, D]):
    """Asks a strategy over a link: one outside the run, or a local one with injected faults.

    An answer acts at the first request after it has arrived. Until one does the last decision
    holds, and after a long silence the fallback takes over.
    """

    def __init__(
        self, choice: StrategySpec, interface: RoleInterface[S, D], context: Context
    ) -> None:
        self._interface, self._context, self._outside = interface, context, choice.outside
        self._link, self._memory = choice.link or LinkFaults(), _Memory()
        self._local: Decider[S, D] | None = None
        self._line = GatewayClient(context.line) if context.line and choice.outside else None
        if choice.outside:
            self._rules = Remote(**choice.parameters)
            plan = StrategySpec("its fallback", choice.spec, choice.fallback)
        else:
            assert choice.stand_by
            self._rules = Remote(fallback_after_s=choice.fallback_after_s)
            self._local, plan = Decider(choice, interface), choice.stand_by
        self._fallback = Decider(plan, interface)

    def decide(self, seen: S, turn: Turn) -> D:
        """Return the decision that is in force, and note the exchange."""
        memory, now, role = self._memory, turn.time_ms, self._context.role
        number = memory.asked[1] if memory.asked[0] == now else 0
        memory.asked = (now, number + 1)
        memory.heard_ms = now if memory.heard_ms is None else memory.heard_ms
        delay_ms = self._link.delay_ms(self._context.seed, role, now, number)
        result = self._ask(seen, turn, number, is_lost=delay_ms is None)
        assert result.outcome != "timeout"
        if result.outcome == "answered":
            memory.on_the_way.append((now + (delay_ms or 0), result.decision))
        is_field_silent = result.outcome == "absent" and self._outside and self._outside.is_field
        mode: Literal["remote", "hold", "fallback"] = "remote"
        if (decision := self._arrived(seen, now)) is not None:
            memory.heard_ms, memory.last = now, encode(decision)
        elif now - memory.heard_ms < 1000 * self._rules.fallback_after_s and not is_field_silent:
            mode, decision = "hold", self._held(seen)
        if decision is None:
            mode, decision = "fallback", self._fallback.decide(seen)
        note = Exchange(
            role=role,
            outcome=result.outcome,
            mode=mode,
            latency_ms=result.latency_ms,
            deadline_ms=result.deadline_ms,
            reason=result.reason,
            decision=result.decision if result.outcome == "answered" else b"",
        )
        turn.notes.append(note)
        return decision

    def _ask(self, seen: S, turn: Turn, number: int, is_lost: bool) -> ExchangeResult:
        """Put one request. The decision in an answered result has been checked."""
        role, outside, line = self._context.role, self._outside, self._line
        if outside and number < len(recorded := outside.recorded.get(turn.time_ms, ())):
            fields = ("outcome", "latency_ms", "deadline_ms", "decision", "reason")
            known = {name: getattr(recorded[number], name) for name in fields}
            return self._checked(seen, ExchangeResult(role, id=0, lenient=True, **known))
        if is_lost:
            return ExchangeResult(role, 0, "lost")
        if self._local:
            began = time.perf_counter()
            decision = self._local.decide(seen)
            latency_ms = round(1000 * (time.perf_counter() - began), 3)
            return ExchangeResult(role, 0, "answered", latency_ms, decision=encode(decision))
        if not (line and outside):
            raise StepError(not_recorded())
        ask = Ask(role, turn.time_s, msgspec.Raw(encode(seen)), outside.timeout_s)
        if outside.is_field:
            line.send(replace(ask, timeout_s=None))
            result = replace(line.receive(), latency_ms=None)
            is_silent = result.decision == encode(None)
            return replace(result, outcome="absent") if is_silent else self._checked(seen, result)
        line.send(replace(ask, deadline_s=self._rules.deadline_s))
        result = line.receive()
        if (checked := self._checked(seen, result)).outcome != result.outcome:
            line.send(Refuse(role, result.id, checked.reason))
        return checked

    def _checked(self, seen: S, result: ExchangeResult) -> ExchangeResult:
        if result.outcome != "answered":
            return result
        try:
            decision = self._interface.from_outside(seen, result.decision, result.lenient)
        except ValueError as error:
            return replace(result, outcome="refused", reason=f"{error!s:.400}")
        return replace(result, decision=encode(decision))

    def _arrived(self, seen: S, now_ms: int) -> D | None:
        """Return the newest answer that has arrived, if it still fits. It outdates older ones."""
        waiting = self._memory.on_the_way
        newest = max((n for n, (at_ms, _) in enumerate(waiting) if at_ms <= now_ms), default=None)
        if newest is None:
            return None
        decision = msgspec.msgpack.decode(waiting[newest][1], type=self._interface.decision)
        del waiting[: newest + 1]
        return None if next(self._interface.faults(seen, decision), None) else decision

    def _held(self, seen: S) -> D | None:
        packed = self._memory.last
        last = msgspec.msgpack.decode(packed, type=self._interface.decision) if packed else None
        held = self._interface.hold(seen, last)
        return None if next(self._interface.faults(seen, held), None) else held

    def save(self) -> bytes:
        if self._local:
            return encode((self._memory, self._fallback.save(), self._local.save()))
        return encode((self._memory, self._fallback.save()))

    def restore(self, saved: bytes) -> None:
        if self._local:
            self._memory, fallback, own = decode_state(saved, tuple[_Memory, bytes, bytes])
            self._local.restore(own)
        else:
            self._memory, fallback = decode_state(saved, tuple[_Memory, bytes])
        self._fallback.restore(fallback)

    def close(self) -> None:
        for own in (self._line, self._local):
            if own:
                own.close()


class DecidingAgent(StructAgent, Generic[S, D]):
    """An agent whose settings have a `strategy`, and which hands over the strategy's state too."""

    interface: RoleInterface[S, D]

    def __init__(self, settings: Any, context: Context) -> None:
        super().__init__(settings, context)
        choice: StrategySpec = settings.strategy
        self.deciders = list(map(self._decider, (choice, *(c for _, c in choice.later))))
        self._switches_ms = [at_ms for at_ms, _ in choice.later]
        self._in_use = 0

    def adopt(self, settings: Any) -> None:
        """Take new settings, which can replace the strategies that have yet to take over."""
        old, new = self.settings.strategy.later, settings.strategy.later
        kept = next((n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), len(old))
        for decider in self.deciders[1 + kept :]:
            decider.close()
        self.deciders[1 + kept :] = [self._decider(choice) for _, choice in new[kept:]]
        self._switches_ms = [at_ms for at_ms, _ in new]
        super().adopt(settings)

    def _decider(self, choice: StrategySpec) -> Decider[S, D] | LinkedDecider[S, D]:
        if not (choice.outside or choice.link):
            return Decider(choice, self.interface)
        return LinkedDecider(choice, self.interface, self.context)

    def _in_charge(self, turn: Turn) -> Decider[S, D] | LinkedDecider[S, D]:
        if self._switches_ms or self._in_use:
            self._in_use = sum(at_ms <= turn.time_ms for at_ms in self._switches_ms)
        return self.deciders[self._in_use]

    def uses(self, strategy: type, turn: Turn) -> bool:
        """Whether this very class decides in this turn."""
        decider = self._in_charge(turn)
        return isinstance(decider, Decider) and type(decider.strategy) is strategy

    def decide(self, seen: S, turn: Turn) -> D:
        decider = self._in_charge(turn)
        return decider.decide(seen) if isinstance(decider, Decider) else decider.decide(seen, turn)

    def wrap_strategy(self, wrap: Callable[[Any], Any]) -> None:
        """Put something between the agent and its first strategy."""
        first = self.deciders[0]
        assert isinstance(first, Decider)
        first.strategy = wrap(first.strategy)

    def close(self) -> None:
        for decider in self.deciders:
            decider.close()

    def save(self) -> bytes:
        strategy = self.deciders[self._in_use].save()
        return msgspec.msgpack.encode((super().save(), self._in_use, strategy))

    def restore(self, saved: bytes) -> None:
        own, self._in_use, strategy = decode_state(saved, tuple[bytes, int, bytes])
        super().restore(own)
        self.deciders[self._in_use].restore(strategy)
