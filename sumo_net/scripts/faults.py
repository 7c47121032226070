"""What a script reads from a detector that has failed."""

import random
from collections.abc import Mapping

from traci import constants as tc

from sumo_net.detector_faults import Fault, drawn_errors
from sumo_net.scripts import commands
from sumo_net.scripts.commands import Ask

_NO_MEAN = -1.0  # SUMO's mean of no vehicles
_OF_ANY: dict[int, object] = {
    tc.LAST_STEP_VEHICLE_NUMBER: 0,
    tc.LAST_STEP_MEAN_SPEED: _NO_MEAN,
    tc.LAST_STEP_VEHICLE_ID_LIST: [],
}
_OF_ONE_LANE = _OF_ANY | {
    tc.LAST_STEP_OCCUPANCY: 0.0,
    tc.VAR_INTERVAL_NUMBER: 0,
    tc.VAR_INTERVAL_OCCUPANCY: 0.0,
    tc.VAR_INTERVAL_SPEED: _NO_MEAN,
    tc.VAR_LAST_INTERVAL_NUMBER: 0,
    tc.VAR_LAST_INTERVAL_OCCUPANCY: 0.0,
    tc.VAR_LAST_INTERVAL_SPEED: _NO_MEAN,
}
# By domain, each reading of a detector, and its value when no vehicle passes.
_WITH_NO_TRAFFIC = {
    tc.CMD_GET_INDUCTIONLOOP_VARIABLE: _OF_ONE_LANE
    | {
        tc.LAST_STEP_LENGTH: _NO_MEAN,
        tc.LAST_STEP_TIME_SINCE_DETECTION: 0.0,  # and counting
        tc.LAST_STEP_VEHICLE_DATA: (0,),
        tc.VAR_INTERVAL_IDS: [],
        tc.VAR_LAST_INTERVAL_IDS: [],
    },
    tc.CMD_GET_LANEAREA_VARIABLE: _OF_ONE_LANE
    | {
        tc.LAST_STEP_VEHICLE_HALTING_NUMBER: 0,
        tc.JAM_LENGTH_VEHICLE: 0,
        tc.JAM_LENGTH_METERS: 0.0,
        tc.VAR_INTERVAL_MAX_JAM_LENGTH_METERS: 0.0,
        tc.VAR_INTERVAL_TIMELOSS: _NO_MEAN,
        tc.VAR_LAST_INTERVAL_MAX_JAM_LENGTH_METERS: 0.0,
        tc.VAR_LAST_INTERVAL_TIMELOSS: _NO_MEAN,
    },
    tc.CMD_GET_MULTIENTRYEXIT_VARIABLE: _OF_ANY
    | {
        tc.LAST_STEP_VEHICLE_HALTING_NUMBER: 0,
        tc.VAR_LAST_INTERVAL_VEHICLE_NUMBER: 0,
        tc.VAR_LAST_INTERVAL_MEAN_HALTING_NUMBER: _NO_MEAN,
        tc.VAR_LAST_INTERVAL_TRAVELTIME: _NO_MEAN,
        tc.VAR_TIMELOSS: _NO_MEAN,
    },
}
_COUNTS = (tc.LAST_STEP_VEHICLE_NUMBER, tc.VAR_INTERVAL_NUMBER, tc.VAR_LAST_INTERVAL_NUMBER)
_OCCUPANCIES = (tc.LAST_STEP_OCCUPANCY, tc.VAR_INTERVAL_OCCUPANCY, tc.VAR_LAST_INTERVAL_OCCUPANCY)
_SPEEDS = (tc.LAST_STEP_MEAN_SPEED, tc.VAR_INTERVAL_SPEED, tc.VAR_LAST_INTERVAL_SPEED)
_SILENCE = (tc.CMD_GET_INDUCTIONLOOP_VARIABLE, tc.LAST_STEP_TIME_SINCE_DETECTION)


def detectors(ask: Ask) -> dict[int, list[str]]:
    """Return the IDs of SUMO's loops, lane-area detectors and entry-exit detectors, by domain."""
    getters = [commands.about(domain, tc.TRACI_ID_LIST) for domain in _WITH_NO_TRAFFIC]
    return dict(zip(_WITH_NO_TRAFFIC, commands.get(ask, getters), strict=True))


class DetectorFaults:
    """Rewrites the readings of faulty detectors.

    Attributes:
        time_s: SUMO's time, which the owner keeps up to date.
    """

    def __init__(self, seed: object) -> None:
        self._seed, self.time_s = seed, 0.0
        self.domains: set[int] = set()
        self._faults: Mapping[str, Fault] = {}
        # By detector: when it failed, and its readings then, by domain and variable.
        self._onsets: dict[str, tuple[float, dict[tuple[int, int], bytes]]] = {}

    def update(self, faults: Mapping[str, Fault], time_s: float, ask: Ask) -> None:
        """Say which detectors are faulty from now on."""
        self.time_s = time_s
        if faults == self._faults:
            return
        self._onsets = {
            name: self._onsets[name]
            if self._faults.get(name) == fault
            else (time_s, _readings(name, ask))
            for name, fault in faults.items()
        }
        self._faults = faults
        self.domains = {domain for _, own in self._onsets.values() for domain, _ in own}

    def value(self, domain: int, variable: int, name: str, given: bytes) -> bytes:
        since_s, readings = self._onsets.get(name, (0, {}))
        if not (last := readings.get((domain, variable))):
            return given
        if self._faults[name] == "stuck":
            return last
        if self._faults[name] != "dead":
            return self._with_errors(variable, name, given)
        if (domain, variable) == _SILENCE:
            return commands.typed(commands.untyped(last) + self.time_s - since_s)
        return commands.typed(_WITH_NO_TRAFFIC[domain][variable])

    def _with_errors(self, variable: int, name: str, given: bytes) -> bytes:
        if variable not in (*_COUNTS, *_OCCUPANCIES, *_SPEEDS):
            return given
        rng = random.Random(f"{self._seed} {name} {self.time_s:.3f}")
        errors, true = drawn_errors(self._faults[name], rng), commands.untyped(given)
        if isinstance(true, int):
            return commands.typed(int(true * errors.vehicles + +rng.random()))
        if variable in _OCCUPANCIES:
            return commands.typed(min(100.0, true * errors.occupancy))
        return commands.typed(true * errors.speed if true > 0 else true)


def _readings(name: str, ask: Ask) -> dict[tuple[int, int], bytes]:
    readings = {}
    for domain, names in detectors(ask).items():
        for variable in _WITH_NO_TRAFFIC[domain] if name in names else ():
            if commands.succeeded(answer := ask(commands.about(domain, variable, name))):
                readings[domain, variable] = commands.split(answer)[1].argument
    return readings
