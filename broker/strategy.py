"""The swappable part of an agent: a class with `decide(observation) -> decision`."""

import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import msgspec
from msgspec import Struct

from broker.errors import StepError, suggest
from broker.host import own_traceback
from broker.plugins import load_class
from broker.remote.rules import LinkFaults, RemoteOptions
from broker.stored_state import restore_attributes, save_attributes

S = TypeVar("S")
D = TypeVar("D")
T = TypeVar("T")

_READING_ONLY: set[type] = set()


def reads_only(strategy: type[T]) -> type[T]:
    """Mark a built-in strategy that neither edits nor keeps any part of its observation, and so
    needs no copy of it. Its decisions are checked by the tests, and not again in each run. A
    subclass does not inherit the mark."""
    _READING_ONLY.add(strategy)
    return strategy


class StrategySpec(Struct, frozen=True):
    """A strategy as the user named it, the class that the name stands for, and its parameters."""

    name: str
    spec: str
    parameters: dict[str, Any] = {}
    later: "tuple[tuple[int, StrategySpec], ...]" = ()  # others that take over, each from its ms
    outside: RemoteOptions | None = None  # if remote; `spec` and `fallback` are then its fallback's
    fallback: dict[str, Any] = {}
    link: LinkFaults | None = None
    stand_by: "StrategySpec | None" = None  # the local plan of a local strategy with a `link`
    fallback_after_s: float = 0  # likewise


@dataclass(frozen=True)
class RoleInterface(Generic[S, D]):
    """What a role's strategy sees and decides. Of a decision's `faults`, the first is reliable."""

    observation: type[S]
    decision: type[D]
    faults: Callable[[S, D], Iterator[str]]
    hold: Callable[[S, D | None], D]  # for when an answer from outside is missed, given the last
    out_of_range: Callable[[S, D], Iterator[str]] = lambda _, __: iter(())  # field rules mend these

    def from_outside(self, seen: S, packed: bytes, lenient: bool) -> D:
        """Decode an outside decision, more strictly than `checked`: the sender had no types."""
        try:
            plain = msgspec.msgpack.decode(packed)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"it is malformed: {error}") from None
        fields = self.decision.__struct_fields__  # type: ignore[attr-defined]
        for key in plain if isinstance(plain, dict) else ():
            if key not in fields:
                hint = suggest(f"{key!s:.60}", fields)
                raise ValueError(f'a {self.decision.__name__} has no "{key!s:.60}". {hint}')
        decision = self.checked(seen, plain)
        if not lenient and (fault := next(self.out_of_range(seen, decision), None)):
            raise ValueError(fault)
        return decision

    def checked(self, seen: S, plain: object) -> D:
        """The decision in this plain data. Raises `ValueError` with the reason to refuse it."""
        try:
            decision = msgspec.convert(plain, self.decision)
        except msgspec.ValidationError as error:
            raise ValueError(f"its {self.decision.__name__} is malformed: {error}") from None
        if fault := next(self.faults(seen, decision), None):
            raise ValueError(fault)
        return decision


class StrategyError(StepError):
    """The strategy raised. `detail` is its own part of the traceback."""

    def __init__(self, name: str, error: BaseException) -> None:
        super().__init__(f"the strategy {name} raised {type(error).__name__}: {error}")
        self.detail = own_traceback(error)


def parameters_of(strategy: type) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(strategy, eval_str=True).parameters)
    except (NameError, AttributeError):  # an annotation that exists only for type checkers
        return dict(inspect.signature(strategy).parameters)


class Decider(Generic[S, D]):
    def __init__(self, choice: StrategySpec, interface: RoleInterface[S, D]) -> None:
        self._name, self._interface = choice.name, interface
        self._decoder = msgspec.msgpack.Decoder(interface.observation)
        strategy = load_class(choice.spec)
        try:
            self.strategy = strategy(**choice.parameters)
            if callable(warm_up := getattr(self.strategy, "warm_up", None)):
                warm_up()
        except (Exception, SystemExit) as error:
            raise StrategyError(self._name, error) from error

    def decide(self, seen: S) -> D:
        """The strategy's decision, checked, and rebuilt from plain Python values."""
        # A copy, so that a strategy which edits what it sees cannot change the agent's state.
        is_trusted = type(self.strategy) in _READING_ONLY
        copy = seen if is_trusted else self._decoder.decode(msgspec.msgpack.encode(seen))
        try:
            decision = self.strategy.decide(copy)
        except (Exception, SystemExit) as error:
            raise StrategyError(self._name, error) from error
        wanted = self._interface.decision.__name__
        try:
            if not isinstance(decision, self._interface.decision):
                raise ValueError(f"it must return a {wanted}, not {decision!r:.80}")
            plain = plain_data(decision)
            if is_trusted:
                return msgspec.convert(plain, self._interface.decision)
            return self._interface.checked(seen, plain)
        except (ValueError, TypeError) as error:
            why = f"its {wanted} is malformed: {error}" if isinstance(error, TypeError) else error
            raise StepError(f"a decision of the strategy {self._name} was refused: {why}") from None

    def save(self) -> bytes:
        return save_attributes(self.strategy)

    def restore(self, saved: bytes) -> None:
        restore_attributes(self.strategy, saved)

    def close(self) -> None:
        close = getattr(self.strategy, "close", None)
        if inspect.ismethod(close) and not inspect.signature(close).parameters:
            close()


def plain_data(decision: object) -> object:
    return msgspec.to_builtins(decision, enc_hook=_plain)


def _plain(value: object) -> object:
    """Numbers, strings and mappings of other libraries, numpy's above all, as Python's own."""
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{value!r:.80} is not plain data")
