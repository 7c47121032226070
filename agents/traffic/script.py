"""Holds a TraCI script to the rules of an outside controller, and journals what it changes.

The script runs inside the traffic agent's steps, since only that agent reaches SUMO. Each time that
the road advances counts as one request.
"""

import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import msgspec

from agents.messages import DetectorFault, LocalPlan
from agents.traffic.script_process import ROLE, ScriptProcess
from agents.traffic.settings import ScriptRecord, ScriptSettings, TrafficSettings
from broker.agent import Context, Turn
from broker.errors import FailureOf, StepError
from broker.options import option_with
from broker.remote.gateway import LEAST_DEADLINE_S
from broker.remote.rules import Exchange, ExchangeOutcome, Remark
from broker.units import MS_PER_H
from sumo_net import files, options
from sumo_net.corridor import Carriageway
from sumo_net.demand import Streams
from sumo_net.programs import SumoStoppedError
from sumo_net.scripts.connections import Client, awaited_client, first_client, listen_at
from sumo_net.scripts.line import Briefing
from sumo_net.scripts.relay import Departure, ScriptPeriod
from sumo_net.scripts.simulation import SharedSimulation
from sumo_net.simulation import SimulationSetup

_EXIT_S = 2  # for a script that has lost its connection to end, and so to show why
_AFTER_THE_END_S = 10


class ScriptHost:
    """Waits for the script, unless its changes come from a journal."""

    _simulation: SharedSimulation

    def __init__(self, settings: TrafficSettings, context: Context) -> None:
        assert settings.script
        self.settings: ScriptSettings = settings.script
        self._traffic, self._context = settings.traffic, context
        logs = Path(context.run_folder, "logs")
        self._process = ScriptProcess(self.settings.rules.script, context.folder, logs)
        self._client: Client | None = None
        self._remarks, self._remarked = list[Remark](), set[str]()
        self._heard_ms, self._is_local_plan_on = context.start_ms, False
        self._has_left = False
        self._is_over = False  # it has left when it was free to
        if (recorded := self.settings.recorded) is not None:
            first = recorded[min(recorded)][0] if recorded else None
            self._options = ScriptRecord.of(first).options if first else {}
        else:
            self._connect()
        self._unnoted_options = self._options

    def _connect(self) -> None:
        """Wait for the client: for `start_timeout_s` if it is a script, and otherwise for ever."""
        own, folder = self.settings, self._context.folder
        try:
            server = listen_at(own.address)
        except OSError as error:
            raise FailureOf(ROLE, f"the run cannot listen at {own.address}: {error}") from None
        try:
            with server:
                if own.rules.script:
                    briefing = Briefing(str(folder), relay_port=server.getsockname()[1])
                    self._process.start_script(own.rules, briefing)
                    deadline = time.monotonic() + own.start_timeout_s
                    self._client = first_client(server, lambda: self._check_start(deadline))
                else:
                    self._client = awaited_client(server, folder)
            self._options = self._sumo_options()
        except BaseException:
            self.close()
            raise

    def _check_start(self, deadline: float) -> None:
        process, timeout_s = self._process, self.settings.start_timeout_s
        if (status := process.status(0)) == 0:
            raise process.failure("ended without calling traci.start or traci.init")
        if status is not None:
            raise process.failure(f"{process.how_it_died(status)}, before it had connected")
        if time.monotonic() > deadline:
            problem = f"hung: it did not connect within {timeout_s:g} s (run.start_timeout_s)"
            raise process.failure(problem, process.stack())

    def _sumo_options(self) -> dict[str, str]:
        """Return the options that SUMO gets for the script's sake."""
        folder, name = self._traffic.sumo_folder, self._process.name
        taken, left = options.start_options(self._process.sumo_arguments(), bool(folder))
        if fault := options.step_fault(taken):
            raise self._process.failure(f"starts SUMO in a way that a run cannot: {fault}", "")
        of_files = files.own_options(Path(folder)) if folder else {}
        of_scenario = self._traffic.extra_options()
        in_force = files.DEFAULTS | of_files | of_scenario
        context = self._context
        of_run = {"seed": context.seed, "begin": context.start_s, "end": context.end_s}
        if left := options.differing(left, in_force | {k: str(v) for k, v in of_run.items()}):
            text = f"These options of {name} were left out, since the scenario decides them"
            self._remarks.append(Remark(ROLE, f"{text}: {options.as_text(left)}."))
        if self.settings.rules.own_options:
            usual = {k: v for k, v in options.SUMO_DEFAULTS.items() if folder and k not in of_files}
            return options.differing(usual | taken | of_scenario, in_force)
        if missing := options.differing(taken, in_force):
            for_all = options.as_text(of_scenario | missing)
            fix = option_with("set", {"traffic.sumo_options": for_all})
            raise self._process.failure(
                f"starts SUMO with {options.as_text(missing)}, which the other variants lack. "
                f"Give them to all with {fix}",
                "",
            )
        return {}

    def simulation(
        self, ways: Sequence[Carriageway], setup: SimulationSetup, streams: Streams, folder: Path
    ) -> SharedSimulation:
        setup = msgspec.structs.replace(setup, options=setup.options | self._options)
        self._simulation = SharedSimulation(ways, setup, streams, folder, self._client)
        return self._simulation

    @contextlib.contextmanager
    def period(self, from_s: int, turn: Turn, faults: Sequence[DetectorFault]) -> Iterator[None]:
        """Let the script act while the road advances from this time to the turn's."""
        relay, is_replaced = self._simulation.relay, 1000 * from_s >= self.settings.until_ms
        self._simulation.put_in_charge(not (is_replaced or self._is_local_plan_on))
        self._simulation.break_detectors(
            {f.detector: f.fault for f in faults if f.until_s > from_s}
        )
        if is_replaced:
            relay.dismiss()
        link = self.settings.link
        delay_ms = link.delay_ms(self._context.seed, ROLE, 1000 * from_s) if link else 0
        relay.spell = ScriptPeriod(self._allowed_s(), delay_ms=delay_ms)
        is_asked = not (is_replaced or self._is_over)
        exchange = self._on_record(turn) if is_asked else None
        try:
            yield
        except StepError as error:
            if (command := relay.in_flight) and not isinstance(error.__cause__, SumoStoppedError):
                problem = f"sent the command {command.kind:#04x}, on which {error}"
                raise self._process.failure(problem, "") from None
            raise
        if is_asked:
            self._note(exchange or self._exchange(turn.time_ms), turn)
        if turn.time_ms == self._context.end_ms and self._client and not is_replaced:
            self._let_finish()
        turn.notes += self._remarks
        self._remarks = []

    def _allowed_s(self) -> float:
        own = self.settings
        return max(LEAST_DEADLINE_S, own.rules.deadline_s / own.pace) if own.pace else own.timeout_s

    def _on_record(self, turn: Turn) -> Exchange | None:
        if (recorded := self.settings.recorded) is None:
            return None
        if turn.time_ms not in recorded:
            fix = option_with("use", {ROLE: "traci"})
            problem = f"the journal has no commands of {self._process.name} for this moment"
            raise FailureOf(ROLE, f"{problem}. Run it again, with {fix}")
        exchange = recorded[turn.time_ms][0]
        record = ScriptRecord.of(exchange)
        self._simulation.relay.recorded += record.changes
        self._is_over = record.is_last
        return exchange

    def _note(self, exchange: Exchange, turn: Turn) -> None:
        turn.notes.append(exchange)
        if self._is_local_plan_on != (is_on := exchange.mode == "fallback"):
            self._is_local_plan_on = is_on
            turn.say(LocalPlan(is_on))

    def _exchange(self, now_ms: int) -> Exchange:
        """Judge the period that has just ended. Raises `FailureOf` if the run cannot go on."""
        own, relay = self.settings, self._simulation.relay
        spell = relay.spell
        outcome: ExchangeOutcome = "refused" if spell.refusal else "answered"
        if relay.departure:
            self._judge_departure(relay.departure)
            outcome = outcome if self._is_over else "absent"
        elif spell.is_late:
            self._judge_lateness()
            outcome = "late"
        elif spell.delay_ms is None:
            outcome = "lost"
        mode: Literal["remote", "hold", "fallback"] = "remote"
        if outcome in ("answered", "refused"):
            self._heard_ms = now_ms
        else:
            is_silent = now_ms - self._heard_ms >= 1000 * own.rules.fallback_after_s
            mode = "fallback" if is_silent else "hold"
        if relay.has_added_vehicles:
            self._remark_once("added vehicles, which its baseline lacks")
        record = ScriptRecord(spell.changes, self._unnoted_options, self._is_over)
        self._unnoted_options = {}
        return Exchange(
            role=ROLE,
            outcome=outcome,
            mode=mode,
            latency_ms=round(1000 * spell.used_s, 3) if mode == "remote" else None,
            deadline_ms=round(1000 * spell.allowed_s, 3) if own.pace else None,
            reason=spell.refusal,
            decision=msgspec.msgpack.encode(record),
        )

    def _judge_lateness(self) -> None:
        if not self.settings.pace:
            raise self._process.failure(
                f"hung: it did not step through a control period within "
                f"{self.settings.timeout_s:g} s (run.step_timeout_s)",
                self._process.stack(),
            )
        self._remark_once("was late, and the road went on without it")

    def _judge_departure(self, left: Departure) -> None:
        """A script may end once the road is empty, or in the run's last period."""
        if self._has_left:
            return
        self._has_left, context = True, self._context
        status = self._process.status(_EXIT_S)
        when = f"{(left.time_ms - context.start_ms) / 1000:g} s into the run"
        is_last_period = context.end_ms - left.time_ms <= 1000 * self._traffic.period_s
        is_due = left.was_road_empty or is_last_period
        if left.how == "malformed":
            problem = f"broke the protocol {when}: {left.fault}"
        elif status and not (is_due and left.how == "closed"):
            problem = f"{self._process.how_it_died(status)}, {when}"
        elif is_due:
            self._is_over = True
            self._remark_once(f"ended {when}, and the signals and limits stayed as it left them")
            return
        elif left.how == "disconnected" and status is None:
            problem = f"disconnected {when}"
        else:
            hours = math.floor(1e4 * (left.time_ms - context.start_ms) / MS_PER_H) / 1e4
            problem = f"ended early, {when} of {context.end_s - context.start_s:g} s. Let it go on"
            if hours:
                problem += f", or shorten the run with {option_with('set', {'duration_h': hours})}"
        if not self.settings.pace:
            raise self._process.failure(problem)
        self._remark_once(problem, is_crash=bool(status))

    def _let_finish(self) -> None:
        """Give the script time to leave its loop and to write its own results."""
        if self._has_left and not self._is_over:
            return
        timeout_s = self.settings.timeout_s
        self._simulation.let_script_finish(min(timeout_s, _AFTER_THE_END_S))
        if not self._simulation.relay.departure:
            self._remark_once("was still running after the run's end, and was cut off")
            self._process.status(_EXIT_S)
        elif self.settings.rules.script:
            if (status := self._process.status(timeout_s)) is None:
                self._remark_once(f"was stopped {timeout_s:g} s after the run's end")
            elif status:
                how = self._process.how_it_died(status)
                self._remark_once(f"{how}, after it had left the run", is_crash=True)

    def _remark_once(self, what: str, is_crash: bool = False) -> None:
        if what not in self._remarked:
            self._remarked.add(what)
            name = self._process.name
            self._remarks.append(Remark(ROLE, f"{name[0].upper()}{name[1:]} {what}.", is_crash))

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._process.close()
