"""What a planner knows of the bay, kept up to date from the messages that it hears."""

from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from agents.berth_planning.problem import Problem, Quays
from agents.berth_planning.rolling import SLIP_H
from agents.messages import (
    Closure,
    Diversion,
    QuayClosure,
    TerminalState,
    Vessel,
    VesselArrival,
    VesselCall,
    VesselDelay,
)

NEWS = (VesselCall, VesselDelay, VesselArrival, QuayClosure, Diversion, TerminalState)


class Lineup(Struct):
    """`vessels` are announced, and neither moored nor diverted."""

    vessels: dict[str, Vessel] = {}
    closures: list[Closure] = []
    terminal: TerminalState | None = None
    ends_h: dict[str, float] = {}  # each stay's estimated end, as of the last news of it

    def hear(self, messages: Iterable[object]) -> bool:
        """Take in the news. True if any of it is more than the passing of time."""
        changed = False
        for message in messages:
            match message:
                case VesselCall(vessel):
                    self.vessels[vessel.name] = vessel
                case VesselDelay(name, arrival_h) | VesselArrival(name, arrival_h):
                    if name not in self.vessels or self.vessels[name].arrival_h == arrival_h:
                        continue
                    self.vessels[name] = replace(self.vessels[name], arrival_h=arrival_h)
                case QuayClosure(closure):
                    self.closures.append(closure)
                case Diversion(name):
                    self.vessels.pop(name, None)
                case TerminalState():
                    first, self.terminal = self.terminal is None, message
                    if not self._note_ends(message) and not first:
                        continue
                case _:
                    continue
            changed = True
        for stay in self.terminal.stays if self.terminal else ():
            self.vessels.pop(stay.vessel, None)
        return changed

    def _note_ends(self, terminal: TerminalState) -> bool:
        """True if a moored vessel will now leave at quite another time, as when cranes fail."""
        ends_h = {s.vessel: self.ends_h.get(s.vessel, s.end_h) for s in terminal.stays}
        moved = {
            s.vessel: s.end_h for s in terminal.stays if abs(s.end_h - ends_h[s.vessel]) > SLIP_H
        }
        self.ends_h = ends_h | moved
        return bool(moved)

    def problem(self, time_h: float, quays: Quays) -> Problem:
        self.closures = [closure for closure in self.closures if closure.to_h > time_h]
        stays = self.terminal.stays if self.terminal else []
        return Problem(time_h, quays, list(self.vessels.values()), stays, self.closures)
