"""The loop that drives a run: it steps the agents that are due, and journals what they send."""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import msgspec

from broker.agent import Context
from broker.agent_group import AgentGroup, Links
from broker.checkpoints import Checkpoint, CheckpointWriter
from broker.clock import Clock
from broker.errors import RoleFailure, StateLost
from broker.journal import JournalWriter, NoJournal, Notes, Record, Round, Tallies
from broker.units import H_PER_DAY, MS_PER_H
from broker.wire import Done, Envelope, Message, envelope
from broker.wiring import OPERATOR, Member, Wiring

_MOST_H_TALLIED_HOURLY = 60 * H_PER_DAY
_FLUSH_EVERY_S = 0.05  # in a run with no checkpoints. Any other flushes after each instant
JOURNAL_FILE = "journal.bin"

Status = Literal["complete", "failed", "interrupted"]


@dataclass(frozen=True)
class RunOutcome:
    status: Status
    time_ms: int  # the instant in progress when the run ended
    trace_hash: str
    failure: RoleFailure | None = None


class RunEnds(Message, frozen=True):
    """An agent's note that ends the run with this instant. With a `role`, that role has failed."""

    role: str = ""
    cause: str = ""
    detail: str = ""


class RunHooks:
    """Lets a live run pace the loop, add messages to it and watch it. These defaults do nothing."""

    def wait(self, last_ms: int, next_ms: int) -> tuple[int, list[Message]]:
        """Block until an instant may begin. Returns its time, which may be earlier than
        `next_ms`, and the operator's messages to send in it."""
        return next_ms, []

    def changed_members(self) -> list[Member]:
        """Return the members whose settings the operator has changed. Called after each `wait`."""
        return []

    def notes(self) -> list[Message]:
        """Return notes for the journal. Called at the end of each instant, and after a tally."""
        return []

    def hear(self, record: Record) -> None:
        """Receive each journal record, on the run's thread. Must not block."""


class Federation:
    """Runs the agents of one run, and writes its journal and checkpoints.

    With a checkpoint to `start_from`, the journal must be there as far as that. What follows it
    is replaced once every agent has its state back. `basis` goes into each new checkpoint. A run
    that is not `is_recorded` has no journal, and is tallied only at its end.
    """

    def __init__(
        self,
        wiring: Wiring,
        context: Context,
        basis: str = "",
        start_from: Checkpoint | None = None,
        *,
        is_recorded: bool = True,
    ) -> None:
        self._is_recorded = is_recorded
        self._wiring, self._context, self._basis = wiring, context, basis
        self._folder, self._start_from = Path(context.run_folder), start_from
        self._time_ms = start_from.time_ms if start_from else context.start_ms
        self._checkpoints = CheckpointWriter(self._folder)
        keep_bytes = start_from.journal_bytes if start_from else 0
        path = self._folder / JOURNAL_FILE
        self._journal = JournalWriter(path, keep_bytes) if is_recorded else NoJournal()

    def run(
        self,
        links: Links,
        on_instant: Callable[[int], None] | None = None,
        hooks: RunHooks | None = None,
        on_ready: Callable[[], None] = lambda: None,
    ) -> RunOutcome:
        """Run to the end, a failure or Ctrl-C. Either way the links are closed on return.

        `on_ready` is called once the agents have started, before the journal is changed.
        """
        status: Status = "failed"
        failure = None
        try:
            agents = self._gather(links)
            on_ready()
            self._journal.drop_rest()
            self._loop(agents, on_instant, hooks or RunHooks())
            self._checkpoints.close()
            status = "complete"
        except RoleFailure as error:
            failure = error
        except OSError as error:
            failure = RoleFailure("broker", str(error))
        except KeyboardInterrupt:
            status = "interrupted"
        finally:
            for writer in (self._journal, self._checkpoints):
                with contextlib.suppress(OSError):  # a full disk has been reported above
                    writer.close()
            with contextlib.suppress(KeyboardInterrupt):
                links.close(orderly=status == "complete")
        return RunOutcome(status, self._time_ms, self._journal.trace_hash, failure)

    def _gather(self, links: Links) -> AgentGroup:
        """Start the agents. Those that cannot take back their state replay the journal."""
        start = self._start_from
        agents = AgentGroup(links, self._wiring, self._context, start.states if start else None)
        if start and agents.unrestored:
            replay = agents.replay(self._folder / JOURNAL_FILE)
            for played in replay.until(start.time_ms, agents.step):
                if played.replayed != played.recorded:
                    raise StateLost(
                        played.role,
                        "its state cannot be restored, and given the same messages it does not "
                        "send the same again. `quayline check` tells why a strategy does not",
                    )
        return agents

    def _loop(
        self, agents: AgentGroup, on_instant: Callable[[int], None] | None, hooks: RunHooks
    ) -> None:
        context, start = self._context, self._start_from
        start_ms, end_ms = context.start_ms, context.end_ms
        self._agents = agents
        self._clock = clock = Clock(
            agents.periods_ms,
            self._wiring.readers,
            start_ms=start_ms,
            end_ms=end_ms,
            alarms=start.alarms if start else None,
            sleepers=agents.sleepers,
            held_mail=start.held_mail if start else None,
        )

        def next_ms(every_ms: int) -> int:
            now = self._time_ms
            return now + every_ms - (now - start_ms) % every_ms if every_ms else end_ms

        is_open_ended = self._wiring.is_open_ended
        tally_ms = _next_tally_ms(context, self._time_ms, is_open_ended) if start else start_ms
        checkpoint_ms = next_ms(context.checkpoint_ms)
        last_ms = start.time_ms if start else start_ms - 1
        flush_at = 0.0
        script = deque(entry for entry in self._wiring.script if entry[0] > last_ms)
        while (due_ms := start_ms if last_ms < start_ms else clock.next_ms) is not None:
            now, commands = hooks.wait(last_ms, min(due_ms, script[0][0]) if script else due_ms)
            if last_ms >= start_ms:
                clock.advance(now)
            self._time_ms = last_ms = now
            if changed := hooks.changed_members():
                agents.give_settings(changed)
            outside = []
            while script and script[0][0] == now:
                outside.append(script.popleft()[1])
            if ending := self._play(agents, clock, [*outside, *commands], hooks):
                if now < end_ms:
                    clock.end_now()
                    self._play(agents, clock, [], hooks)
                end_ms = now
            if now >= (min(tally_ms, checkpoint_ms, end_ms) if self._is_recorded else end_ms):
                tallies = Tallies(now, agents.count(now))
                self._write_notes(now, [], hooks)
                self._write(tallies, hooks)
                tally_ms = _next_tally_ms(context, now, is_open_ended)
            if ending and ending.role:
                raise RoleFailure(ending.role, ending.cause, ending.detail)
            if checkpoint_ms <= now < end_ms:
                self._checkpoints.write(self.snapshot())
                checkpoint_ms = next_ms(context.checkpoint_ms)
            if context.checkpoint_ms or time.monotonic() > flush_at:
                self._journal.flush()
                flush_at = time.monotonic() + _FLUSH_EVERY_S
            if on_instant:
                on_instant(now)

    def _play(
        self, agents: AgentGroup, clock: Clock, outside: list[Message], hooks: RunHooks
    ) -> RunEnds | None:
        """Run the rounds of one instant, and return any note that ends the run.

        The operator's messages are sent in the first round.
        """
        notes: list[Envelope] = []
        while outside or not clock.settled:
            number, replies = clock.round, agents.step(clock.begin_round())
            for role in sorted(replies):
                notes += replies[role].notes
            if outside:
                replies[OPERATOR], outside = Done([envelope(OPERATOR, m) for m in outside], []), []
            if sent := clock.end_round(replies):
                self._write(Round(clock.time_ms, number, sent), hooks)
        self._write_notes(clock.time_ms, notes, hooks)
        for note in notes:
            if note.kind == RunEnds.__name__:
                return msgspec.msgpack.decode(note.body, type=RunEnds)
        return None

    def _write_notes(self, time_ms: int, notes: list[Envelope], hooks: RunHooks) -> None:
        for note in hooks.notes():
            notes.append(envelope(OPERATOR, note))
        if notes:
            self._write(Notes(time_ms, notes), hooks)

    def _write(self, record: Record, hooks: RunHooks) -> None:
        self._journal.write(record)
        hooks.hear(record)

    def snapshot(self) -> Checkpoint:
        """Return the run's whole state. Call it only between two instants, as in `on_instant`."""
        agents, clock = self._agents, self._clock
        return Checkpoint(
            time_ms=clock.time_ms,
            basis=self._basis,
            journal_bytes=self._journal.sync(),
            trace_hash=self._journal.trace_hash,
            alarms=clock.alarms,
            states=agents.save(),
            held_mail=clock.held_mail,
        )


def _next_tally_ms(context: Context, now_ms: int, is_open_ended: bool) -> int:
    """Tallies are taken every five minutes in a short run, every hour in a longer one, and each
    midnight in a run of months."""
    duration_h = 0 if is_open_ended else (context.end_ms - context.start_ms) / MS_PER_H
    if duration_h > _MOST_H_TALLIED_HOURLY:
        every_ms, origin_ms = H_PER_DAY * MS_PER_H, 0
    else:
        every_ms = MS_PER_H if duration_h > 2 * H_PER_DAY else MS_PER_H // 12
        origin_ms = context.start_ms
    return now_ms + every_ms - (now_ms - origin_ms) % every_ms
