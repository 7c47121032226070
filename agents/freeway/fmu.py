"""A co-simulation FMU, from Simulink, Modelica or elsewhere, as a freeway strategy."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from agents.freeway.fmu_instance import FmuInstance, describe, misfit
from agents.freeway.interface import FreewayState
from agents.messages import FreewayCommand, PassageCount, RampReading, StationReading
from broker.errors import suggest
from sumo_net.corridor import Corridor

_READINGS = {
    "stations": StationReading.__struct_fields__,
    "ramps": tuple(field for field in RampReading.__struct_fields__ if field != "merge"),
    "merges": StationReading.__struct_fields__,
    "counts": PassageCount.__struct_fields__,
}
_OUTPUTS = ("meter_rates_vph", "speed_limits_kph")


class Fmu:
    """A co-simulation FMU of FMI 2 or 3, with its variables mapped in the scenario."""

    def __init__(
        self,
        file: str,
        inputs: dict[str, str] | None = None,
        outputs: dict[str, str | list[str]] | None = None,
        start: dict[str, float] | None = None,
    ) -> None:
        self._file = file
        self._instance: FmuInstance | None = None
        self._model = describe(file)
        self._variables = {variable.name: variable for variable in self._model.modelVariables}
        self._inputs = self._table("inputs", inputs, ("input",), (str,))
        self._start = self._table("start", start, ("parameter", "input"), (int, float))
        for name, value in self._start.items():
            if problem := misfit(self._model, self._variables[name], value):
                raise ValueError(f"start: {problem}")
        given = self._table("outputs", outputs, ("output",), (str, list))
        self._outputs = {
            k: [v] if isinstance(v, str) else list(map(str, v)) for k, v in given.items()
        }
        if not self._outputs:
            raise ValueError('it has no outputs. Add some, as in rate = "meter_rates_vph.RAMP"')

    def _table(
        self, key: str, given: object, roles: tuple[str, ...], kinds: tuple[type, ...]
    ) -> dict[str, Any]:
        if not isinstance(table := given or {}, Mapping):
            raise ValueError(f"{key} must be a table, by the FMU's variables")
        names = [
            name
            for name, v in self._variables.items()
            if v.causality in roles
            and v.type not in ("String", "Binary", "Clock")
            and not v.dimensions
        ]
        for name, value in table.items():
            if name not in names:
                hint = suggest(name, names).rstrip(".")
                raise ValueError(f'{key}: the FMU has no numeric {roles[0]} "{name}". {hint}')
            if not isinstance(value, kinds):
                wanted = "text" if str in kinds else "a number"
                raise ValueError(f"{key}: {name} is {value!r:.40}, but must be {wanted}")
        return dict(table)

    def misfits(self, corridor: Corridor) -> Iterator[str]:
        """What the mapping names that this road lacks."""
        ways = corridor.carriageways
        meters = [ramp.name for way in ways for ramp in way.ramps if ramp.metered]
        places = {
            "stations": [station.name for way in ways for station in way.stations],
            "ramps": meters,
            "merges": meters,
            "counts": [
                name for way in ways for name in (way.entrance, *(r.name for r in way.ramps))
            ],
        }
        readings = ["time_s", "interval_s"]
        readings += [
            f"{k}.{name}.{f}" for k, own in places.items() for name in own for f in _READINGS[k]
        ]
        signs = [sign.name for way in ways for sign in way.signs]
        targets = [
            f"{k}.{name}" for k, own in zip(_OUTPUTS, (meters, signs), strict=True) for name in own
        ]
        asked = [(name, [path], readings) for name, path in self._inputs.items()]
        for name, paths, valid in asked + [
            (n, paths, targets) for n, paths in self._outputs.items()
        ]:
            for path in (path for path in paths if path not in valid):
                yield f'{name} is mapped to "{path}", which this road lacks. {suggest(path, valid)}'

    def warm_up(self) -> None:
        self._instance = FmuInstance(self._file, self._model, self._start)

    def decide(self, state: FreewayState) -> FreewayCommand:
        instance, command = self._instance, FreewayCommand()
        assert instance
        for name, path in self._inputs.items():
            instance.set(name, _reading(state, path))
        instance.advance(state.interval_s)
        for name, paths in self._outputs.items():
            value = instance.get(name)
            for field, _, place in (path.partition(".") for path in paths):
                getattr(command, field)[place] = None if value <= 0 or math.isnan(value) else value
        return command

    def close(self) -> None:
        if self._instance:
            self._instance.close()


def _reading(state: FreewayState, path: str) -> float:
    """-1 where there is none, such as a speed when nothing passed."""
    kind, _, rest = path.partition(".")
    name, _, field = rest.rpartition(".")
    if kind == "merges":
        value = getattr(state.ramps[name].merge, field)
    else:
        value = getattr(getattr(state, kind)[name], field) if rest else getattr(state, kind)
    return -1.0 if value is None else float(value)
