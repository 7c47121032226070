"""The swappable part of an agent: a class with `decide(observation) -> decision`."""

import inspect
import numbers
import traceback
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import msgspec
from msgspec import Struct

from broker.agent import Agent, Context
from broker.errors import StepError
from broker.plugins import load_class

D = TypeVar("D")


class Choice(Struct, frozen=True):
    """A strategy as the user named it, the class that the name stands for, and its parameters."""

    name: str
    spec: str
    parameters: dict[str, Any] = {}


class StrategyError(StepError):
    """The strategy raised. `detail` is its own part of the traceback."""

    def __init__(self, name: str, error: BaseException) -> None:
        super().__init__(f"the strategy {name} raised {type(error).__name__}: {error}")
        frames = error.__traceback__.tb_next if error.__traceback__ else None
        self.detail = "".join(traceback.format_exception(type(error), error, frames))


def parameters_of(strategy: type) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(strategy, eval_str=True).parameters)
    except (NameError, AttributeError):  # an annotation that exists only for type checkers
        return dict(inspect.signature(strategy).parameters)


class DecidingAgent(Agent, Generic[D]):
    """An agent whose settings have a `strategy`, and which hands over the strategy's state too."""

    decision_type: type[D]

    def __init__(self, settings: Any, context: Context) -> None:
        super().__init__(settings, context)
        self._choice: Choice = settings.strategy
        strategy = load_class(self._choice.spec)
        try:
            self._strategy = strategy(**self._choice.parameters)
            if callable(warm_up := getattr(self._strategy, "warm_up", None)):
                warm_up()
        except (Exception, SystemExit) as error:
            raise StrategyError(self._choice.name, error) from error

    def decide(self, observation: Any) -> D:
        """The strategy's decision, checked for type and rebuilt from plain Python values."""
        # A copy, so that a strategy which edits what it sees cannot change the agent's state.
        copy = msgspec.msgpack.decode(msgspec.msgpack.encode(observation), type=type(observation))
        try:
            decision = self._strategy.decide(copy)
        except (Exception, SystemExit) as error:
            raise StrategyError(self._choice.name, error) from error
        wanted = self.decision_type.__name__
        if not isinstance(decision, self.decision_type):
            raise self.refuse(f"it must return a {wanted}, not {decision!r:.80}")
        try:
            plain = msgspec.to_builtins(decision, enc_hook=_plain)
            return msgspec.convert(plain, self.decision_type)
        except (msgspec.ValidationError, TypeError) as error:
            raise self.refuse(f"its {wanted} is malformed: {error}") from error

    def refuse(self, reason: str) -> StepError:
        return StepError(f"a decision of the strategy {self._choice.name} was refused: {reason}")

    def save(self) -> bytes:
        return msgspec.msgpack.encode((super().save(), vars(self._strategy)))

    def restore(self, saved: bytes) -> None:
        own, attributes = msgspec.msgpack.decode(saved, type=tuple[bytes, dict[str, Any]])
        super().restore(own)
        vars(self._strategy).update(attributes)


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
