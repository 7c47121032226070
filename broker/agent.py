"""The base of every agent, and the turn that it takes."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import msgspec
from msgspec import Struct

from broker.stored_state import decode_state, restore_attributes, save_attributes
from broker.wire import Envelope, Kpi, Message, Tally

M = TypeVar("M", bound=Message)


class Context(Struct, frozen=True):
    """What every agent is told about the run. Times count from midnight of the first day.

    Attributes:
        role: The name of the role that this agent plays.
        seed: The run's seed. Pass it to `stream` for random numbers that repeat.
        start_ms: When the run starts, in simulated milliseconds.
        end_ms: When the run ends, in simulated milliseconds.
        run_folder: The path of the run's folder.
        checkpoint_ms: The milliseconds between checkpoints, from the start, or 0 if there are none.
        line: The address of the gateway to outside controllers in a live run, and otherwise "".
    """

    role: str
    seed: int
    start_ms: int
    end_ms: int
    run_folder: str
    checkpoint_ms: int = 0
    line: str = ""

    def of(self, role: str) -> "Context":
        """Make the same context for another role.

        Args:
            role: The other role's name.

        Returns:
            A copy with that role.
        """
        return msgspec.structs.replace(self, role=role)

    @property
    def start_s(self) -> float:
        """When the run starts, in seconds."""
        return self.start_ms / 1000

    @property
    def start_h(self) -> float:
        """When the run starts, in hours."""
        return self.start_ms / 3_600_000

    @property
    def end_s(self) -> float:
        """When the run ends, in seconds."""
        return self.end_ms / 1000

    @property
    def folder(self) -> Path:
        """The folder in which this agent may keep files. The agent has to create it."""
        return Path(self.run_folder, self.role)


class Turn:
    """One step of one agent: the messages that it receives, and those that it sends in return.

    A run makes the turns. Make one yourself to test an agent's `step`.

    Args:
        time_ms: The simulated time, in milliseconds from midnight of the first day.
        on_period: Whether the agent's period is due, and not only a message or a wake-up.
        inbox: The messages received, in the order of delivery.

    Attributes:
        time_s: The same time in seconds.
        time_h: The same time in hours.
        outbox: The messages sent so far with `say`.
        wake_ms: The times asked for so far with `wake_at`.
        notes: Messages for the journal alone. No agent receives them, and the trace hash skips
            them.
    """

    def __init__(self, time_ms: int, on_period: bool, inbox: list[Message]) -> None:
        self.time_ms = time_ms
        self.time_s = time_ms / 1000
        self.time_h = time_ms / 3_600_000
        self.on_period = on_period
        self.inbox = inbox
        self.outbox: list[Message] = []
        self.wake_ms: list[int] = []
        self.notes: list[Message] = []
        self._mail: Sequence[Envelope] = ()  # in the order of the inbox

    def sender_of(self, message: Message) -> str:
        """Find who sent a message.

        Args:
            message: One of the `inbox`.

        Returns:
            The sender's role, or "" in a turn that no run has made.
        """
        pairs = zip(self.inbox, self._mail, strict=False)
        return next((mail.sender for own, mail in pairs if own is message), "")

    def heard(self, kind: type[M]) -> Iterator[M]:
        """Go through the received messages of one kind.

        Args:
            kind: A message class from the agent's `reads`.

        Returns:
            Those messages, in the order of delivery.
        """
        return (message for message in self.inbox if isinstance(message, kind))

    def latest(self, kind: type[M]) -> M | None:
        """Find the last received message of one kind.

        Args:
            kind: A message class from the agent's `reads`.

        Returns:
            That message, or None if none came in this turn.
        """
        return next((m for m in reversed(self.inbox) if isinstance(m, kind)), None)

    def say(self, message: Message) -> None:
        """Send a message. Its readers receive it in the next round of this same instant, or at
        their next step if they do not wake on messages.

        Args:
            message: An instance of a class in the agent's `writes`. Any other ends the run.
        """
        self.outbox.append(message)

    def wake_at(self, time_ms: int) -> None:
        """Ask for another step at a later time.

        Args:
            time_ms: The time, in whole milliseconds from midnight of the first day.

        Raises:
            ValueError: The time is not an integer, or not after this turn's.
        """
        if not isinstance(time_ms, int) or time_ms <= self.time_ms:
            raise ValueError(
                f"a wake-up needs a whole number of ms after {self.time_ms}, not {time_ms!r}"
            )
        self.wake_ms.append(time_ms)


class Agent:
    """The base class of every agent. A subclass declares its messages and overrides `step`.

    An agent steps at the first and the last instant, on its period if it has one, at the times that
    it asked for, and usually whenever a message that it reads is sent. A checkpoint holds its
    attributes, if they are plain data.

    Args:
        settings: The agent's table in the scenario, as a `settings_type`. It is kept as
            `self.settings`.
        context: The run's seed, times and folder. It is kept as `self.context`.

    Attributes:
        reads: The message classes that it receives.
        needs: Those of `reads` that some role must write, or else the run does not start.
        writes: The message classes that it may send.
        settings_type: A `msgspec.Struct` to check its settings against. Without one, they are a
            dictionary.
        kpis: Descriptions of the KPIs that its `tally` returns.
        period_ms: The simulated milliseconds between its periodic steps, or None for no period.
        wakes_on_message: Whether a message that it reads gives it a step in the same instant. If
            not, messages wait for its next step, which saves a round. Those sent in the run's last
            instant then never reach it.
    """

    reads: ClassVar[tuple[type[Message], ...]] = ()
    needs: ClassVar[tuple[type[Message], ...]] = ()
    writes: ClassVar[tuple[type[Message], ...]] = ()
    settings_type: ClassVar[Any] = Any
    kpis: ClassVar[tuple[Kpi, ...]] = ()

    period_ms: int | None = None
    wakes_on_message: bool = True

    def __init__(self, settings: Any, context: Context) -> None:
        self.settings = settings
        self.context = context

    def step(self, turn: Turn) -> None:
        """Do the agent's work at one instant. Every subclass overrides this.

        Args:
            turn: The time and the messages received. Send messages with `turn.say`.

        Raises:
            NotImplementedError: The subclass has not overridden it.
        """
        raise NotImplementedError

    def tally(self, time_s: float) -> Tally:
        """Report the results so far. It can be called at any instant, and must change nothing.

        Args:
            time_s: The simulated time, in seconds from midnight of the first day.

        Returns:
            The agent's KPIs, ledgers and health counts since the start. By default there are none.
        """
        return Tally()

    def save(self) -> bytes:
        """Hand over the agent's state for a checkpoint. Override it together with `restore`.

        Returns:
            The state as MessagePack. By default that is every attribute but `settings` and
            `context`.

        Raises:
            StateError: The state is not plain data. The run goes on, and resuming it replays this
                agent's turns from the journal.
        """
        return save_attributes(self, leave_out=("settings", "context"))

    def restore(self, saved: bytes) -> None:
        """Take back a saved state. It is called on a fresh agent with the same settings.

        Args:
            saved: What `save` returned.

        Raises:
            StateError: The state cannot be taken back exactly. The agent is then rebuilt from the
                journal.
        """
        restore_attributes(self, saved, leave_out=("settings", "context"))

    def close(self) -> None:
        """Release any processes and files. It is called when the run ends, also after a failure."""


class Adopting(Agent):
    """An agent whose settings can change during a run."""

    def adopt(self, settings: Any) -> None:
        """Work by these settings from now on. Called just before a step.

        A restored agent is made with its first settings and then adopts those in force, so adopting
        the same again must change nothing.
        """
        self.settings = settings


class StructAgent(Adopting):
    """Keeps all that changes in one typed `state`, which is far quicker to save.

    It must not edit a message that it receives, since all such agents of one process share it.
    """

    state: Any = None

    def faults_of(self, message: Message, sender: str) -> Iterator[str]:
        """Yield why a message from a user's agent makes no sense. The sender is then blamed."""
        yield from ()

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self.state)

    def restore(self, saved: bytes) -> None:
        self.state = decode_state(saved, type(self.state))
