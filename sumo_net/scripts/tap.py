"""Sits between a script and its own SUMO, and measures each episode from the side.

The script's commands and SUMO's answers pass as they are. The tap adds getters of its own, whose
answers the script never gets. It takes a long step in parts, so that it can count in between.
"""

import base64
import math
import struct
import time
from pathlib import Path

from traci import constants as tc

from sumo_net.scripts import answers, commands, faults, starts
from sumo_net.scripts.commands import Ask, Command, NotTraci
from sumo_net.scripts.gauge import Gauge
from sumo_net.scripts.line import Beginning, Briefing, Line, Opening, Report, StateFile, Terms
from sumo_net.scripts.permissions import Permissions
from sumo_net.scripts.starts import Start
from sumo_net.scripts.trucks import PortTrucks

_LONGEST_PART_MS = 5000
_FARTHEST_S = 1e12
_SIMULATION, _VEHICLE = tc.CMD_SET_SIM_VARIABLE, tc.CMD_SET_VEHICLE_VARIABLE
_OF_ANY_VERSION = ("configuration-file", "net-file", "seed", "random", "num-clients", "remote-port")
_VIEW = {
    tc.TRACI_ID_LIST: commands.typed(["View #0"]),
    tc.ID_COUNT: commands.typed(1),
    tc.VAR_HAS_VIEW: commands.typed(1),
    tc.VAR_VIEW_ZOOM: commands.typed(100.0),
    tc.VAR_ANGLE: commands.typed(0.0),
    tc.VAR_VIEW_SCHEMA: commands.typed("standard"),
    tc.VAR_TRACK_VEHICLE: commands.typed(""),
    tc.VAR_SELECT: commands.typed(0),
    tc.VAR_VIEW_OFFSET: struct.pack("!Bdd", tc.POSITION_2D, 0, 0),
    tc.VAR_VIEW_BOUNDARY: struct.pack("!BBdddd", tc.TYPE_POLYGON, 2, 0, 0, 0, 0),
}


class Tap:
    """Serves one connection of a script. Each simulation that SUMO loads on it is an episode.

    Attributes:
        takes_trucks: Whether the next episode gets the port's trucks, if the run has any.
    """

    def __init__(self, ask: Ask, briefing: Briefing, start: Start) -> None:
        self._ask, self._briefing, self._start = ask, briefing, start
        self.takes_trucks = True
        self._episode: _Episode | None = None
        self._earlier = answers.EarlierEvents()  # SUMO's lists outlast a load
        self._is_off = False

    def answer(self, content: bytes) -> bytes:
        """Return the answer to a message of the script's."""
        is_clear = self._episode and self._episode.is_clear
        if self._is_off or (
            is_clear and commands.is_look_up(content) and content[1] != tc.CMD_GET_GUI_VARIABLE
        ):
            return self._ask(content)
        try:
            todo = commands.in_sumos_order(content)
        except NotTraci:
            return self._ask(content)
        try:
            return b"".join([self._answer(command) for command in todo])
        except BaseException:  # SUMO has gone, or its answers are out of step with the commands
            self.let_go()
            raise

    def _answer(self, command: Command) -> bytes:
        kind = command.kind
        # A SUMO with several clients takes nothing else until each has its place.
        if self._is_off or kind in (tc.CMD_GETVERSION, tc.CMD_SETORDER):
            return self._ask(command.raw)
        if kind == tc.CMD_CLOSE:
            self.finish()
            return self._ask(command.raw)
        if kind == tc.CMD_LOAD:
            self._end_episode()
            given = commands.untyped(command.raw, command.body_at)
            arguments = starts.with_options(given, self._start, self._briefing)
            return self._ask(commands.packed(kind, commands.typed(arguments)))
        if self._start.lacks_window and kind == tc.CMD_SET_GUI_VARIABLE:
            return commands.status(kind)
        if self._start.lacks_window and kind == tc.CMD_GET_GUI_VARIABLE:
            return commands.value_answer(command, _VIEW.get(command.target[0], commands.typed("")))
        self._episode = self._episode or self._open()
        try:
            return self._episode.answer(command) if self._episode else self._ask(command.raw)
        except NotTraci:  # what SUMO makes of it is the script's affair
            return self._ask(command.raw)

    def _open(self) -> "_Episode | None":
        briefing, ask = self._briefing, self._ask
        answer = commands.split(ask(commands.packed(tc.CMD_GETVERSION, b"")))[1]
        version = answer.raw[answer.body_at + 8 :].decode().removeprefix("SUMO ")
        names = list(briefing.defaults if version == briefing.version else _OF_ANY_VERSION)
        getters = [commands.about(tc.CMD_GET_SIM_VARIABLE, tc.VAR_OPTION, name) for name in names]
        values = zip(names, commands.get(ask, getters), strict=True)
        options = {name: value for name, value in values if value != briefing.defaults[name]}
        found = faults.detectors(ask).values() if briefing.faults else ()
        opening = Opening(
            token=briefing.token,
            version=version,
            options=options,
            folder=self._start.folder,
            detectors=[name for names in found for name in names],
            notes=self._start.notes,
        )
        line = Line(briefing.run_port)
        if line.ask(opening):
            return _Episode(
                ask, line, briefing, opening, earlier=self._earlier, takes_trucks=self.takes_trucks
            )
        line.close()
        self._is_off = True
        return None

    def _end_episode(self) -> None:
        episode, self._episode = self._episode, None
        if episode:
            try:
                episode.finish()
            finally:
                episode.line.close()

    def finish(self) -> None:
        """Report the end of the episode. From then on, commands only pass through."""
        self._is_off = True
        self._end_episode()

    def let_go(self) -> None:
        """Stop measuring, without asking SUMO anything more."""
        if self._episode:
            self._episode.line.close()
        self._episode, self._is_off = None, True


class _Episode:
    """One simulation, from its loading to its end.

    Attributes:
        is_clear: Whether all of SUMO's answers reach the script as they are, for now.
    """

    def __init__(
        self,
        ask: Ask,
        line: Line,
        briefing: Briefing,
        opening: Opening,
        *,
        earlier: answers.EarlierEvents,
        takes_trucks: bool,
    ) -> None:
        self._ask, self.line, self._briefing = ask, line, briefing
        self._folder, self._takes_trucks = opening.folder, takes_trucks
        options = opening.options
        self._is_alone = "num-clients" not in options
        is_thinned = float(options.get("scale", 1)) < 1
        self._gauge = Gauge(ask, "max-depart-delay" in options, is_thinned)
        self._gauge.knows_stops = "mesosim" not in options
        self._now_ms = self._gauge.time_ms  # as the steps lead us to expect it
        self._terms: Terms | None = None  # from the first step
        self._trucks: PortTrucks | None = None
        self._permissions: Permissions | None = None
        self._earlier, self._faults = earlier, faults.DetectorFaults(options.get("seed"))
        self._repeated = dict[bytes, bytes]()  # results of the last long step, and what they became
        self._saved: dict[Path, tuple[str, object]] = {}  # each state's name in a repeat, and stamp
        self._record: list[bytes] = []
        self._refusal, self._next_report_ms = "", 0
        self._used_s, self._stepped_at = 0.0, time.perf_counter()
        self._update_rewriters()

    def answer(self, command: Command) -> bytes:
        if command.kind == tc.CMD_SIMSTEP:
            answer = self._step(command)
        elif self._permissions and (reason := self._permissions.refusal(command)):
            self._refusal = self._refusal or reason
            return commands.status(command.kind, reason)
        elif command.sets(_SIMULATION, tc.CMD_SAVE_SIMSTATE):
            return self._save_state(command)
        elif command.sets(_SIMULATION, tc.CMD_LOAD_SIMSTATE):
            return self._load_state(command)
        else:
            if command.may_change_traffic:
                self._record.append(command.raw)
            answer = self._ask(command.raw)
            if command.kind in (_VEHICLE, _SIMULATION) and commands.succeeded(answer):
                self._count_vehicles(command)
        return answer if self.is_clear else answers.rewritten(answer, self._rewriters)

    def _count_vehicles(self, command: Command) -> None:
        if command.sets(_VEHICLE, tc.ADD, tc.ADD_FULL):
            self._gauge.totals.added += 1
        elif command.sets(_VEHICLE, tc.REMOVE):
            self._gauge.totals.removed += 1
            self._gauge.note_removal()
        elif command.sets(_SIMULATION, tc.CMD_CLEAR_PENDING_VEHICLES):
            self._gauge.note_removal()

    def _step(self, command: Command) -> bytes:
        to_s, step_ms = command.step_to_s, self._gauge.step_ms
        self._used_s += time.perf_counter() - self._stepped_at
        if not self._terms:
            self._begin()
        self._earlier.clear()
        to_ms = self._now_ms + step_ms
        if to_s:
            to_ms = self._whole_steps(1000 * to_s) if abs(to_s) < _FARTHEST_S else self._now_ms
        while True:
            self._measure()
            part_ms = self._end_of_part_ms() if to_s and self._is_alone else to_ms
            if part_ms >= to_ms:
                break
            self._gauge.step(commands.step(part_ms / 1000), in_one_message=False)
            self._now_ms = part_ms
            self._earlier.collect(self._ask)
            self._update_rewriters()
        self._record.append(command.raw)
        answer = self._gauge.step(command.raw, in_one_message=self._is_alone and not to_s)
        self._now_ms = max(to_ms, self._gauge.time_ms) if to_s else self._gauge.time_ms + step_ms
        if self._earlier.domains:
            self._repeated = answers.changed_results(answer, self._earlier)
        elif self._repeated:
            answer = self._as_repeated(answer)
        self._update_rewriters()
        self._stepped_at = time.perf_counter()
        return answer

    def _as_repeated(self, answer: bytes) -> bytes:
        """Complete the results that SUMO repeats from the step before, if this one took no time."""
        before_ms = self._gauge.time_ms
        self._gauge.count()
        if self._gauge.time_ms != before_ms:
            self._repeated = {}
        for of_last_part, whole in self._repeated.items():
            answer = answer.replace(of_last_part, whole, 1)
        return answer

    def _whole_steps(self, time_ms: float) -> int:
        """Return the first time from now on at which a step ends, and that is not before this."""
        step_ms = self._gauge.step_ms
        return self._now_ms + step_ms * max(0, math.ceil((round(time_ms) - self._now_ms) / step_ms))

    @property
    def _elapsed_ms(self) -> int:
        return self._gauge.totals.elapsed_ms + self._now_ms - self._gauge.time_ms

    def _end_of_part_ms(self) -> int:
        begin_s = self._gauge.totals.begin_s
        onsets_ms = (1000 * (begin_s + from_s) for _, _, from_s, _ in self._briefing.faults)
        ahead_ms = min(_LONGEST_PART_MS, max(1, self._next_report_ms - self._elapsed_ms))
        later_ms = (ms for ms in onsets_ms if ms >= self._now_ms + 1)
        return self._whole_steps(min([self._now_ms + ahead_ms, *later_ms]))

    def _begin(self) -> None:
        self._terms = terms = Terms(**self.line.ask(Beginning(self._takes_trucks)) or {})
        if terms.truck_type:
            self._trucks = trucks = PortTrucks(self._ask, terms)
            self._permissions = Permissions(trucks.prefix, may_add_vehicles=True, owns_sumo=True)
            gauge = self._gauge
            gauge.truck_prefix = trucks.prefix
            gauge.on_arrivals = lambda own: trucks.note_arrivals(own, gauge.totals.elapsed_ms)

    def _measure(self) -> None:
        gauge, period_ms = self._gauge, self._briefing.period_ms
        gauge.look_if_due(self._elapsed_ms)
        if self._elapsed_ms < self._next_report_ms:
            return
        gauge.settle()
        self._now_ms = gauge.time_ms
        self._next_report_ms = (self._elapsed_ms // period_ms + 1) * period_ms
        assert self._terms
        if not self._terms.waits:
            self.line.tell(self._report())
        elif (trips := self.line.ask(self._report())) is not None and self._trucks:
            self._trucks.add(trips, gauge.time_ms / 1000)

    def _report(self) -> Report:
        report = Report(
            totals=vars(self._gauge.totals),
            commands=base64.b64encode(b"".join(self._record)).decode(),
            engines=self._gauge.take_engines(),
            used_s=self._used_s,
            refusal=self._refusal,
        )
        if self._trucks:
            report.arrivals, report.trip_s = self._trucks.take_arrivals(), self._trucks.trip_s()
        self._record, self._used_s, self._refusal = [], 0.0, ""
        return report

    def _update_rewriters(self) -> None:
        if self._briefing.faults:
            since_s = round(self._now_ms / 1000 - self._gauge.totals.begin_s, 3)
            now = {name: kind for name, kind, a, b in self._briefing.faults if a <= since_s <= b}
            self._faults.update(now, self._now_ms / 1000, self._ask)
        every: tuple[answers.Rewriter | None, ...] = (self._earlier, self._faults, self._trucks)
        self._rewriters = [own for own in every if own and own.domains]
        self.is_clear = not self._rewriters

    def _save_state(self, command: Command) -> bytes:
        """Pass the command on, and record it with a name that a repeat can write in its folder."""
        path = Path(self._folder, commands.untyped(command.argument))
        if commands.succeeded(answer := self._ask(command.raw)):
            name = self._saved[path][0] if path in self._saved else f"state-{len(self._saved)}.xml"
            self._saved[path] = (name, _stamp(path))
            self._record.append(commands.about(_SIMULATION, tc.CMD_SAVE_SIMSTATE, "", name))
        return answer

    def _load_state(self, command: Command) -> bytes:
        """Pass the command on. The run keeps a copy of any state that this episode did not save."""
        path = Path(self._folder, commands.untyped(command.argument))
        name, stamp = self._saved.get(path, ("", None))
        if not stamp or stamp != _stamp(path):
            name = self.line.ask(StateFile(str(path))) or ""
        self._gauge.close_books()
        answer = self._ask(command.raw)
        if name:  # SUMO clears the road even for a state that it then refuses
            self._record.append(commands.about(_SIMULATION, tc.CMD_LOAD_SIMSTATE, "", name))
            self._gauge.note_loaded_state()
            self._now_ms = self._gauge.time_ms
            self._earlier.clear()
            if self._trucks:
                self._trucks.put_right()
            self._update_rewriters()
        return answer

    def finish(self) -> None:
        """Report the end. A simulation that was never stepped is no episode, and has no report."""
        if self._terms:
            self._gauge.close_books()
            report = self._report()
            report.is_last, report.standing_veh_s = True, self._gauge.longest_standing()
            self.line.ask(report)


def _stamp(path: Path) -> object:
    """Return something that changes with a file's content, or None if there is no such file."""
    return (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None
