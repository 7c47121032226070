"""Steps a run from outside, one decision of one role at a time."""

import queue
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec

from broker.agent import Turn
from broker.deciding_agent import DecidingAgent
from broker.errors import InputError, RoleFailure, suggest
from broker.federation import Federation, RunHooks
from broker.host import AgentHost, InProcess
from broker.journal import Record, Tallies
from broker.strategy import Decider, plain_data
from broker.units import MS_PER_H
from broker.wiring import Wiring
from quayline.execution.class_export import Strategy, named
from quayline.execution.launch import check_can_start
from quayline.results.kpis import KPIS
from quayline.results.summary import add_up, ledger_failure
from scenarios.assemble import assemble, context_of
from scenarios.resolved import ResolvedScenario, load
from scenarios.roles import STRATEGIES, agent_class


class Snapshot(NamedTuple):
    """A whole run at one decision, as `Stepper.save` returns it. It can be restored many times.

    Attributes:
        seed: The run's seed.
        base: The state of all agents at an earlier instant, or None for the start.
        decisions: Those that have been made since.
        of: A mark of the stepper that saved it, which its copies share.
    """

    seed: int
    base: Any = None
    decisions: tuple[Any, ...] = ()
    of: object = None


class _Stop(BaseException):
    """Ends a run from inside."""


class _Run(RunHooks):
    """A run in a thread of its own, which waits in the stepped role's place for each decision.

    Only one of the two threads works at a time.
    """

    def __init__(self, resolved: ResolvedScenario, wiring: Wiring, role: str, at: Snapshot) -> None:
        self._role, self._scenario = role, resolved.scenario
        self.base, self.decisions = at.base, list[Any]()
        self.keeps_base = False  # which costs time, and so waits until somebody saves
        self.hosts: dict[str, AgentHost] = {}
        self.time_ms, self.last_tallies = resolved.scenario.start_ms, Tallies(0, {})
        self._to_replay = deque(at.decisions)
        self._orders, self._news = queue.SimpleQueue[Any](), queue.SimpleQueue[Any]()
        self._thread = threading.Thread(target=self._run, args=(wiring,), daemon=True)
        self._thread.start()

    def _run(self, wiring: Wiring) -> None:
        try:
            with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
                context = context_of(self._scenario, Path(scratch))
                context = msgspec.structs.replace(context, checkpoint_ms=0)
                self._federation = Federation(wiring, context, "", self.base, is_recorded=False)
                outcome = self._federation.run(InProcess(self._take_over), self._renew_base, self)
            if off := ledger_failure(self.last_tallies):
                raise RoleFailure(off.role, off.cause)
            self._news.put(outcome.failure)
        except _Stop:
            pass
        except Exception as error:
            self._news.put(error)

    def _take_over(self, hosts: dict[str, AgentHost]) -> None:
        self.hosts, agent = hosts, hosts[self._role].agent
        assert isinstance(agent, DecidingAgent)
        own = agent.deciders[0]
        assert isinstance(own, Decider)
        self._own, self.save, self.close = own, own.save, own.close
        agent.deciders[0] = self  # type: ignore[call-overload]

    def decide(self, seen: Any, turn: Turn) -> Any:
        self.time_ms = turn.time_ms
        if self._to_replay:
            decision = self._to_replay.popleft()
        else:
            self._news.put(seen)
            if (decision := self._orders.get()) is _Stop:
                raise _Stop
        self.decisions.append(decision)
        return self._own.decide(seen) if decision is None else decision

    def _renew_base(self, now_ms: int) -> None:
        """Keep the state after each instant with a decision, unless an agent cannot give it."""
        if self.keeps_base and self.decisions and not (self._to_replay or self._scenario.uses_sumo):
            base = self._federation.snapshot()
            self.keeps_base = None not in base.states.values()
            if self.keeps_base:
                self.base, self.decisions = base, []

    def hear(self, record: Record) -> None:
        if isinstance(record, Tallies):
            self.time_ms, self.last_tallies = record.time_ms, record

    def answer(self, decision: Any) -> None:
        self._orders.put(decision)

    def next(self) -> Any:
        """Wait for the next observation, which is None at the end. Raises the run's failure."""
        if isinstance(news := self._news.get(), BaseException):
            self._news.put(news)
            raise news
        return news

    def stop(self) -> None:
        self._orders.put(_Stop)
        if threading.current_thread() is not self._thread:
            self._thread.join()


class Stepper:
    """A run in which you make one role's decisions, and which you can copy to look ahead.

    It runs in this process, and writes nothing. It works in a `with` block.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds scenario.toml.
        role: The role to decide for: "berth", "port", "region", "trucks" or "freeway".
        seed: The run's seed. By default it is the scenario's.
        use: Strategies by role. That of the stepped role decides wherever you give no decision.
        set: Scenario keys to change.

    Attributes:
        observation: What a strategy of the role would be given now, such as a `BerthState`. It is
            None once the run is over.

    Raises:
        InputError: The scenario or an argument is invalid.
    """

    def __init__(
        self,
        scenario: str | Path,
        role: str,
        *,
        seed: int | None = None,
        use: Mapping[str, Strategy] | None = None,
        set: Mapping[str, Any] | None = None,
    ) -> None:
        if role not in STRATEGIES:
            raise InputError(
                f'there is no role with decisions "{role}". {suggest(role, STRATEGIES)}'
            )
        resolved = load(scenario, named(use), set, seed)
        s = resolved.scenario
        if role not in s.active_roles or role in s.agents or (s.sumocfg and role == "freeway"):
            raise InputError(f"{scenario} has no {role} role to step. Give a scenario that has.")
        if resolved.choices[role].later or role in s.links or role in resolved.outside_rules:
            raise InputError(
                f"In {scenario}, {role} changes its strategy, has a faulty link or is played from "
                "outside. Take that out, to step it."
            )
        self._resolved, self._role, self._wiring = resolved, role, check_can_start(resolved)
        self._interface = agent_class(role).interface
        self._decoder = msgspec.msgpack.Decoder(self._interface.observation)
        self._mark = object()
        self._begin(Snapshot(s.seed))

    def _begin(self, at: Snapshot) -> None:
        if at.seed != self._resolved.scenario.seed:
            self._resolved = self._resolved.with_seed(at.seed)
            self._wiring = assemble(self._resolved)
        self._run = _Run(self._resolved, self._wiring, self._role, at)
        self._stop = weakref.finalize(self, self._run.stop)
        self._observe()

    def _observe(self) -> None:
        self.observation: Any = None
        self._seen = None
        self._seen = seen = self._run.next()
        # A copy, so that the caller cannot change the agent's state.
        self.observation = seen and self._decoder.decode(msgspec.msgpack.encode(seen))

    @property
    def is_over(self) -> bool:
        """Whether the run has reached its end."""
        return self._seen is None

    @property
    def time_h(self) -> float:
        """The hours from the start of the run."""
        return (self._run.time_ms - self._resolved.scenario.start_ms) / MS_PER_H

    @property
    def kpis(self) -> dict[str, float]:
        """The KPIs so far. At the end they are those that `run` would give."""
        if self.is_over:
            return add_up(self._run.last_tallies)[0]
        now_ms = self._run.time_ms
        roles = {role: host.agent.tally(now_ms / 1000) for role, host in self._run.hosts.items()}
        return add_up(Tallies(now_ms, roles))[0]

    def kpi(self, name: str) -> float:
        """Give one KPI so far, which is quicker than `kpis`.

        Args:
            name: The KPI's name.

        Returns:
            Its value.

        Raises:
            KeyError: The run has no such KPI.
        """
        host = self._run.hosts.get(KPIS[name].role) if name in KPIS else None
        if self.is_over or not host:
            return self.kpis[name]
        return round(host.agent.tally(self._run.time_ms / 1000).kpis[name], 4)

    def step(self, decision: Any = None) -> Any:
        """Apply a decision, and simulate until the role next decides.

        Args:
            decision: What a strategy would return, such as a `BerthPlan`. With None, the role's
                own strategy decides.

        Returns:
            The new `observation`.

        Raises:
            ValueError: The decision is refused, or the run is over. Nothing has changed.
            RoleFailure: An agent of the simulation failed.
        """
        if self.is_over or not self._stop.alive:
            raise ValueError("the run is over, or closed. Restore a snapshot, or reset it")
        if decision is not None:
            if not isinstance(decision, kind := self._interface.decision):
                raise ValueError(f"a decision must be a {kind.__name__}, not {decision!r:.80}")
            decision = self._interface.checked(self._seen, plain_data(decision))
        self._run.answer(decision)
        self._observe()
        return self.observation

    def save(self) -> Snapshot:
        """Take a snapshot of the whole run.

        The first one is restored by simulating from the start, as is any with SUMO, or with an
        agent whose state cannot be saved. Others are restored from the decision before.

        Returns:
            What `restore` takes.
        """
        self._run.keeps_base = True
        run = self._run
        return Snapshot(self._resolved.scenario.seed, run.base, tuple(run.decisions), self._mark)

    def restore(self, snapshot: Snapshot) -> None:
        """Go back, or on, to a snapshot of this run or of a copy of it.

        Args:
            snapshot: What `save` returned.

        Raises:
            ValueError: It is from another stepper.
        """
        if not isinstance(snapshot, Snapshot) or snapshot.of is not self._mark:
            raise ValueError("that is no snapshot of this stepper, or of a copy of it")
        self.close()
        self._begin(snapshot)

    def reset(self, seed: int | None = None) -> None:
        """Start again.

        Args:
            seed: The new run's seed. By default it stays the same.
        """
        self.close()
        self._begin(Snapshot(self._resolved.scenario.seed if seed is None else seed))

    def copy(self) -> Self:
        """Make another run that stands where this one does.

        Returns:
            The copy. It meets the same future, and so knows more than a real planner would.
        """
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other._begin(self.save())
        return other

    def close(self) -> None:
        """End the run, and any SUMO."""
        self._stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
