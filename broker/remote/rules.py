"""The rules that an outside controller is held to, and the record of its answers."""

from collections.abc import Mapping
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import asdict

from broker.options import option_with, split_arguments
from broker.streams import stream
from broker.wire import Message

ExchangeOutcome = Literal["answered", "late", "lost", "absent", "refused"]


class Rules(Struct, frozen=True):
    """The deadline and limits that any outside controller is held to, and its fallback."""

    deadline_s: float = 10
    fallback_after_s: float = 180  # as in Minnesota's IRIS
    fallback: str = ""  # the role's usual local plan
    baseline: str = "none"
    max_latency_ms: float | None = None
    max_miss_share: float | None = None
    max_fallbacks: int | None = None
    max_refused: int | None = None
    max_overruled: int | None = None
    min_saving: float | None = None

    def __post_init__(self) -> None:
        times_s = (getattr(self, name, 0) for name in ("fallback_after_s", "delay_s", "jitter_s"))
        if self.deadline_s <= 0 or min(times_s) < 0:
            raise ValueError("deadline_s must be above 0, and no other time can be negative")
        for name in ("loss", "max_miss_share"):
            if not 0 <= (getattr(self, name, 0) or 0) <= 1:
                raise ValueError(f"{name} is {getattr(self, name)}, but must be from 0 to 1")


class Remote(Rules, frozen=True):
    """An outside controller, which connects to the run."""

    delay_s: float = 0
    jitter_s: float = 0
    loss: float = 0


class Ntcip(Rules, frozen=True):
    """A central system, which drives the meters and signs over SNMP as it would real cabinets."""


class Traci(Rules, frozen=True):
    """A TraCI script, or a TraCI client in any language."""

    script: str = ""
    arguments: str | int | float = ""  # the script's own, as on a command line
    own_options: bool = True  # whether SUMO runs with the options that the script would give it
    python: str = ""  # the interpreter that runs the script; by default Quayline's own

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            split_arguments(str(self.arguments))
        except ValueError:
            raise ValueError("arguments has a quotation mark that is not closed") from None


class LinkFaults(Struct, frozen=True):
    """The faults that are injected between a role's strategy and what it controls.

    `cuts_ms` are the times in which nothing gets through.
    """

    delay_s: float = 0
    jitter_s: float = 0
    loss: float = 0
    cuts_ms: tuple[tuple[int, int], ...] = ()

    def delay_ms(self, seed: int, role: str, time_ms: int, number: int = 0) -> int | None:
        """Draw how late the answer to a request will act. None means that the request is lost."""
        rng = stream(seed, "link", role, time_ms, number)
        delay_s = self.delay_s + self.jitter_s * rng.random()
        is_cut = any(from_ms <= time_ms < to_ms for from_ms, to_ms in self.cuts_ms)
        return None if is_cut or rng.random() < self.loss else round(1000 * delay_s)


class AgentRules(Struct, frozen=True):
    """The scenario's [remote_rules.ROLE], for a whole agent that is played from outside."""

    deadline_s: Annotated[float, Meta(gt=0, le=1e9)] = 10
    max_latency_ms: Annotated[float, Meta(ge=0, le=1e9)] | None = None
    max_miss_share: Annotated[float, Meta(ge=0, le=1)] | None = None

    def as_rules(self) -> Rules:
        return Rules(baseline="", **asdict(self))


class Remark(Message, frozen=True):
    """A note, in a sentence, of something that the user should know about an outside controller."""

    role: str
    text: str
    is_crash: bool = False  # of a script, which the run has outlived


class Exchange(Message, frozen=True):
    """A note of one request. `mode` is whose decision was applied.

    For a whole agent, `asked` says which request of that instant it was.
    """

    role: str
    outcome: ExchangeOutcome
    mode: Literal["remote", "hold", "fallback"]
    latency_ms: float | None
    deadline_ms: float | None
    reason: str
    decision: bytes
    asked: str = ""


Recorded = Mapping[tuple[str, int, str], Exchange]  # by role, millisecond and `asked`


def not_recorded() -> str:
    """Say that a repeat needs an answer from outside which its journal lacks."""
    return f"the journal has no answer from outside for this moment. Give {option_with('listen')}"


class RemoteOptions(Struct, frozen=True):
    """The timeout and the recorded answers that go with a remote `StrategySpec`.

    The devices of a `field` keep the time and the silences themselves, and answer nil in one.
    """

    timeout_s: float
    recorded: dict[int, list[Exchange]] = {}  # by ms: used in place of asking
    is_field: bool = False
