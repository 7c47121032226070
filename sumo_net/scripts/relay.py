"""Passes a script's commands on to SUMO, but refuses those that would break a run's accounts."""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Literal

from traci import constants as tc
from traci.connection import Connection
from traci.exceptions import TraCIException

from sumo_net.controls import SpeedLimits
from sumo_net.scripts import answers, commands
from sumo_net.scripts.commands import GETS, SETS, SUBSCRIPTIONS, Command, NotTraci
from sumo_net.scripts.connections import Client, ClientGone, RawConnection, ScriptSlot
from sumo_net.scripts.faults import DetectorFaults
from sumo_net.scripts.permissions import Permissions

_Key = tuple[int, int, str]  # a command's kind, its variable and its object


class Devices:
    """Passes a script's changes on to SUMO, and tracks who has the signals and limits.

    The script has them, unless the operator overrides a meter or the local plan has taken over. Its
    changes to them are then held back, and the last of each kind is applied when it has them again.
    A method that reaches SUMO takes the connection that SUMO is serving at the time.
    """

    def __init__(self, limits: SpeedLimits) -> None:
        self._limits = limits
        self.is_taken = False  # by the local plan
        self.taken_signals: dict[str, str] = {}  # each with the program that it had
        self._first_limits_ms: dict[str, float] = {}  # of the lanes that the script has changed
        self._last_limits: dict[_Key, Command] = {}
        self._held: dict[_Key, Command] = {}

    def take_all(self, traci: Connection) -> None:
        """Give each lane that the script has changed its first limit again."""
        self.is_taken = True
        self._held = self._last_limits | self._held
        for lane, limit_ms in self._first_limits_ms.items():
            traci.lane.setMaxSpeed(lane, limit_ms)
            self._limits.take_as_own(lane, traci)

    def holds_back(self, command: Command) -> bool:
        """Keep a command for later if the script does not have its device now."""
        if not (self.is_taken or self.taken_signals) or not self._is_withheld(key := _key(command)):
            return False
        self._held.pop(key, None)
        self._held[key] = command
        return True

    def released(self) -> list[Command]:
        """Return the commands that were held back, and may be applied now."""
        free = [key for key in self._held if not self._is_withheld(key)]
        return [self._held.pop(key) for key in free]

    def _is_withheld(self, key: _Key) -> bool:
        if key[0] == tc.CMD_SET_TL_VARIABLE:
            return key[2] in self.taken_signals
        return self.is_taken and _sets_a_limit(key)

    def apply(self, command: Command, traci: RawConnection) -> bytes:
        """Send a change to SUMO, and return its answer. A bottleneck keeps its capacity."""
        if not _sets_a_limit(key := _key(command)):
            return traci.ask(command.raw)
        lanes = self._lanes_of(key, traci)
        for lane in (lane for lane in lanes if lane not in self._first_limits_ms):
            self._first_limits_ms[lane] = self._limits.own_ms(lane) or traci.lane.getMaxSpeed(lane)
        answer = traci.ask(command.raw)
        if commands.succeeded(answer):
            self._last_limits.pop(key, None)
            self._last_limits[key] = command
            for lane in lanes:
                self._limits.take_as_own(lane, traci)
        return answer

    def _lanes_of(self, key: _Key, traci: Connection) -> list[str]:
        """Return the lanes whose limit a command sets, which is none if SUMO lacks its object."""
        kind, _, name = key
        if name in self._first_limits_ms and kind == tc.CMD_SET_LANE_VARIABLE:
            return [name]
        try:
            if kind == tc.CMD_SET_LANE_VARIABLE:
                traci.lane.getEdgeID(name)
                return [name]
            return [f"{name}_{index}" for index in range(traci.edge.getLaneNumber(name))]
        except TraCIException:
            return []

    def own_limit(self, command: Command) -> bytes | None:
        """Answer a question for a lane's limit that a bottleneck has lowered, with the lane's own.

        A script that read the lowered limit would later put that back, for good.
        """
        variable, lane = command.target
        own_ms = self._limits.own_ms(lane) if variable == tc.VAR_MAXSPEED else None
        return None if own_ms is None else commands.value_answer(command, commands.typed(own_ms))


def _key(command: Command) -> _Key:
    return command.kind, *command.target


def _sets_a_limit(key: _Key) -> bool:
    is_of_road = key[0] in (tc.CMD_SET_LANE_VARIABLE, tc.CMD_SET_EDGE_VARIABLE)
    return is_of_road and key[1] == tc.VAR_MAXSPEED


Changes = list[tuple[int, bytes]]  # commands that changed SUMO, each after its millisecond
How = Literal["closed", "disconnected", "malformed"]
_PASSED_ON = GETS | SUBSCRIPTIONS | {tc.CMD_GETVERSION}
_FARTHEST_S = 1e9


@dataclass
class ScriptPeriod:
    """The script's time, changes and refusals in one control period.

    Its changes to signals and limits take `delay_ms` to arrive, and with None they are lost. It
    may use `allowed_s` of wall time, not counting SUMO's steps, until `ends_at` on the
    monotonic clock.
    """

    allowed_s: float
    ends_at: float = math.inf
    delay_ms: int | None = 0
    used_s: float = 0
    is_late: bool = False
    changes: Changes = field(default_factory=list)
    refusal: str = ""  # the first


@dataclass(frozen=True)
class Departure:
    """How and when the script left. `fault` says what was wrong with a malformed message."""

    how: How
    time_ms: int
    was_road_empty: bool
    fault: str


class Relay:
    """Passes a script's commands to SUMO. With no `client`, it plays the `recorded` changes.

    Attributes:
        spell: Where it notes what the script does. Replace it for each control period.
        departure: How the script left, once it has.
        faults: The detectors whose readings the script gets wrong.
        in_flight: The script's command that SUMO is working on, if there is one.
    """

    def __init__(
        self,
        slot: ScriptSlot,
        devices: Devices,
        permissions: Permissions,
        client: Client | None,
        *,
        has_gui: bool,
        faults: DetectorFaults,
    ) -> None:
        self._slot, self._devices, self._permissions = slot, devices, permissions
        self._client, self._has_gui = client, has_gui
        self.spell = ScriptPeriod(math.inf)
        self.recorded = deque[tuple[int, bytes]]()
        self.departure: Departure | None = None
        self.in_flight: Command | None = None
        self.has_added_vehicles = False
        self.faults = faults
        self._on_the_way = deque[tuple[int, Command]]()  # each with the time at which it arrives
        self._todo = deque[Command]()  # the rest of the script's message
        self._answers: list[bytes] = []  # to that message so far
        self._awaits_step = False
        self._was_step_divided = False  # by a turn of Quayline's
        self._subscriptions: dict[Command, None] = {}  # to the simulation's own variables
        self._is_behind = False  # SUMO has gone on without it, and it has not stepped since

    def serve(self, to_ms: float) -> None:
        """Serve the script until it has asked for `to_ms` or later. If it does not, go on."""
        if self._client and not self.spell.is_late:
            try:
                self._serve_client(self._client, to_ms)
            except ClientGone:
                self._leave("disconnected")
            except NotTraci as error:
                self._leave("malformed", str(error))
        while self.recorded and self.recorded[0][0] < to_ms:
            at_ms, raw = self.recorded.popleft()
            self._go_alone(at_ms)
            self._slot.arrive()
            for command in commands.split(raw):
                if command.kind in _PASSED_ON:
                    self._pass_on(command)
                elif command.kind in SETS and not self._permissions.refusal(command):
                    self._change(command)
        if math.isfinite(to_ms):
            self._go_alone(int(to_ms))

    def apply_released(self, ours: RawConnection, now_ms: int) -> None:
        """Apply the changes that had been held back, which cannot wait for the script's turn."""
        for command in self._devices.released() if self._client else ():
            if commands.succeeded(self._devices.apply(command, ours)):
                self.spell.changes.append((now_ms, command.raw))

    def settle(self, now_ms: int) -> None:
        """Take SUMO's answer to a step that ends now, which would otherwise hold SUMO up.

        SUMO serves Quayline first, so the script gets that answer only in its own turn.
        """
        if self._slot.time_ms > now_ms:
            self._was_step_divided = True
        else:
            self._slot.take_answer()

    def dismiss(self) -> None:
        """Close the script's connection, as a SUMO that ends would."""
        if self._client:
            self._client.close()
        self._client = None

    def _leave(self, how: How, fault: str = "") -> None:
        is_empty = not self._slot.traci.simulation.getMinExpectedNumber()
        self.departure, self.in_flight = Departure(how, self._slot.time_ms, is_empty, fault), None
        self.dismiss()

    def _go_alone(self, to_ms: int) -> None:
        if self._slot.time_ms < to_ms:
            self._arrive()
            self._slot.step_to(to_ms)
            self._is_behind = True

    def _arrive(self) -> None:
        answer = self._slot.arrive()
        if answer is not None and self._awaits_step:
            self._awaits_step = False
            if self._was_step_divided and self._subscriptions:
                now_s = self._slot.time_ms / 1000
                due = [own.raw for own in self._subscriptions if own.is_subscribed_at(now_s)]
                answer = answers.with_fresh_results(answer, due, self._slot.traci.ask)
            self._answer(answer)

    def _answer(self, answer: bytes) -> None:
        if self.faults.domains:
            self.faults.time_s = self._slot.time_ms / 1000
            answer = answers.rewritten(answer, [self.faults])
        self._answers.append(answer)
        if not self._todo and self._client:
            self._client.send(b"".join(self._answers))
            self._answers.clear()

    def _serve_client(self, client: Client, to_ms: float) -> None:
        period = self.spell
        while self._client and self._slot.time_ms < to_ms and not period.is_late:
            self._arrive()
            self._take_delayed()
            began = time.monotonic()
            deadline = min(period.ends_at, began + period.allowed_s - period.used_s)
            try:
                period.is_late = not self._serve_step(client, deadline)
            finally:
                period.used_s += time.monotonic() - began

    def _serve_step(self, client: Client, deadline: float) -> bool:
        """Answer commands up to a step or a close. Return False if the deadline comes first."""
        todo = self._todo
        while True:
            if not todo:
                if (content := client.receive(deadline)) is None:
                    return False
                todo.extend(commands.in_sumos_order(content))
            self.in_flight = command = todo.popleft()
            kind = command.kind
            if kind == tc.CMD_GET_LANE_VARIABLE and (own := self._devices.own_limit(command)):
                self._answer(own)
            elif kind in _PASSED_ON:
                if kind == tc.CMD_SUBSCRIBE_SIM_VARIABLE:
                    self._note_subscription(command)
                self._answer(self._pass_on(command))
            elif kind == tc.CMD_SIMSTEP:
                self._step(command.step_to_s)
            elif kind == tc.CMD_CLOSE:
                todo.clear()
                self._answer(commands.status(kind))
                self._leave("closed")
            else:
                self._answer(self._other(command))
            self.in_flight = None
            if kind in (tc.CMD_SIMSTEP, tc.CMD_CLOSE):
                return True

    def _pass_on(self, command: Command) -> bytes:
        if not commands.is_look_up(command.raw) and command.may_change_traffic:
            self.spell.changes.append((self._slot.time_ms, command.raw))
        return self._slot.traci.ask(command.raw)

    def _note_subscription(self, command: Command) -> None:
        if command.ends_subscription:
            self._subscriptions.clear()
        else:
            self._subscriptions[command] = None

    def _step(self, to_s: float) -> None:
        if math.isnan(to_s):
            raise NotTraci("a step's time is not a number")
        to_ms = round(1000 * min(max(to_s, -_FARTHEST_S), _FARTHEST_S))
        self._slot.step_to(to_ms if to_s else self._slot.time_ms + self._slot.step_ms)
        self._awaits_step, self._is_behind, self._was_step_divided = True, False, False

    def _take_delayed(self) -> None:
        while self._on_the_way and self._on_the_way[0][0] <= self._slot.time_ms:
            _, command = self._on_the_way.popleft()
            if not self._devices.holds_back(command):
                self._change(command)

    def _other(self, command: Command) -> bytes:
        kind = command.kind
        if reason := self._permissions.refusal(command):
            self.spell.refusal = self.spell.refusal or reason
            return commands.status(kind, reason)
        if kind == tc.CMD_SET_GUI_VARIABLE and self._has_gui:
            return self._slot.traci.ask(command.raw)
        if kind in (tc.CMD_SET_GUI_VARIABLE, tc.CMD_SETORDER):
            return commands.status(kind)
        if kind not in SETS:
            problem = f"SUMO has no command {kind:#04x}."
            return commands.status(kind, problem, tc.RTYPE_NOTIMPLEMENTED)
        if self._is_behind or self._sends_by_link(command) or self._devices.holds_back(command):
            return commands.status(kind)
        return self._change(command)

    def _sends_by_link(self, command: Command) -> bool:
        """Delay or lose a change to a signal or a limit, if the link to the field has a fault."""
        delay_ms = self.spell.delay_ms
        is_for_the_field = command.kind == tc.CMD_SET_TL_VARIABLE or _sets_a_limit(_key(command))
        if delay_ms == 0 or not is_for_the_field:
            return False
        if delay_ms is not None:
            self._on_the_way.append((self._slot.time_ms + delay_ms, command))
        return True

    def _change(self, command: Command) -> bytes:
        answer = self._devices.apply(command, self._slot.traci)
        if commands.succeeded(answer):
            self.spell.changes.append((self._slot.time_ms, command.raw))
            self.has_added_vehicles |= command.sets(
                tc.CMD_SET_VEHICLE_VARIABLE, tc.ADD, tc.ADD_FULL
            )
        return answer
