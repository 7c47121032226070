"""A co-simulation FMU of FMI 2 or 3, from Simulink, Modelica or elsewhere, as a strategy."""

import contextlib
import math
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from agents.freeway.interface import FreewayState
from agents.messages import FreewayCommand, PassageCount, RampReading, StationReading
from broker.errors import QuaylineError, suggest
from sumo_net.corridor import Corridor

_REALS = ("Real", "Float32", "Float64")
_FATAL = 4  # FMI's status after which no function may be called
_SLACK = 1e-9  # of a step, for rounding
_READINGS = {
    "stations": StationReading.__struct_fields__,
    "ramps": tuple(field for field in RampReading.__struct_fields__ if field != "merge"),
    "merges": StationReading.__struct_fields__,
    "counts": PassageCount.__struct_fields__,
}


class FmuError(QuaylineError):
    """The FMU failed, asked to end, or was given a value that it cannot hold."""


def describe(file: str) -> Any:
    """Return FMPy's description of the model. Raises `ValueError` if it cannot run here."""
    try:
        import fmpy
    except ImportError:
        raise ValueError('it needs FMPy. Install Quayline with the extra "fmi"') from None
    try:
        model = fmpy.read_model_description(file)
        with zipfile.ZipFile(file) as archive:
            folders = {name.rpartition("/")[0] for name in archive.namelist() if name[-1] != "/"}
    except Exception as error:  # zip, XML and FMPy's own
        problem = f"{file} cannot be read as an FMU ({error!s:.200}). Check the file"
        raise ValueError(problem) from None
    if model.coSimulation is None or model.fmiVersion == "1.0":
        raise ValueError(f"{file} must be for co-simulation, in FMI 2 or 3. Export it as that")
    # FMI 3 names the processor too, and FMPy's own list of platforms overlooks ARM64 on Linux.
    platform = fmpy.platform if model.fmiVersion == "2.0" else fmpy.platform_tuple
    if f"binaries/{platform}" not in folders:
        raise ValueError(f"{file} has no binary for {platform}. Export it for this machine")
    return model


def _type_of(model: Any, variable: Any) -> str:
    """The name of a variable's type in FMI's functions."""
    if variable.type == "Enumeration":
        return "Integer" if model.fmiVersion == "2.0" else "Int64"
    return str(variable.type)


def misfit(model: Any, variable: Any, value: float) -> str | None:
    """Say why a variable of a whole-number type cannot hold a value, if it cannot."""
    kind = _type_of(model, variable)
    if kind in _REALS or kind == "Boolean":
        return None
    bits = 32 if kind == "Integer" else int(kind.removeprefix("U").removeprefix("Int"))
    lowest, highest = (0, 2**bits - 1) if kind[0] == "U" else (-(2**bits) // 2, 2**bits // 2 - 1)
    if lowest <= value <= highest and value == round(value):
        return None
    return (
        f"{variable.name} is of the type {kind}, which holds whole numbers from {lowest:,} to "
        f"{highest:,}, and not {value:,}"
    )


class FmuInstance:
    """One running instance of an FMU, whose time begins at 0."""

    def __init__(self, file: str, model: Any, start: Mapping[str, float]) -> None:
        import fmpy

        self._model, self._is_second = model, model.fmiVersion == "2.0"
        self._variables = {variable.name: variable for variable in model.modelVariables}
        self._time_s, self._due_s, self._steps = 0.0, 0.0, 0
        self._step_s, self._is_fixed = _step_size(model)
        self._status, self._last_words = 0, ""
        self._fmu: Any = None
        self._folder = fmpy.extract(file)
        try:
            with self._calling():
                self._fmu = fmu = fmpy.instantiate_fmu(
                    self._folder, model, "CoSimulation", logger=self._log
                )
                if self._is_second:
                    fmu.setupExperiment(startTime=0.0)
                for name, value in start.items():
                    self.set(name, value)
                fmu.enterInitializationMode()
                fmu.exitInitializationMode()
        except BaseException:
            self.close()
            raise

    def _log(self, *arguments: Any) -> None:
        """FMI's logger, whose last argument is the message in both versions."""
        self._last_words = (arguments[-1] or b"").decode("utf-8", "replace").strip()
        print(self._last_words)

    @contextlib.contextmanager
    def _calling(self) -> Iterator[None]:
        from fmpy.fmi1 import FMICallException

        self._last_words = ""
        try:
            yield
        except FMICallException as error:
            self._status = error.status
            said = f" Its last message: {self._last_words}" if self._last_words else ""
            raise FmuError(f"at {self._time_s:g} s of its time, {error}{said}") from None

    def set(self, name: str, value: float) -> None:
        """Set a variable. A whole-number variable gets the nearest whole number."""
        variable = self._variables[name]
        if (kind := _type_of(self._model, variable)) not in _REALS:
            value = round(value)
        if problem := misfit(self._model, variable, value):
            raise FmuError(f"{problem}. Give it a wider type, or map another reading to it")
        with self._calling():
            getattr(self._fmu, f"set{kind}")([variable.valueReference], [value])

    def get(self, name: str) -> float:
        variable = self._variables[name]
        getter = getattr(self._fmu, f"get{_type_of(self._model, variable)}")
        with self._calling():
            return float(getter([variable.valueReference])[0])

    def advance(self, length_s: float) -> None:
        """Advance the FMU. If it has its own step size, take the whole steps that are due."""
        self._due_s += length_s
        if self._is_fixed and not self._step_s:
            self._step_s = length_s
        if not self._step_s:
            self._step(length_s, self._due_s)
            return
        due = math.floor(self._due_s / self._step_s + _SLACK)
        while self._steps < due:
            count = 1 if self._is_fixed else due - self._steps
            self._steps += count
            self._step(count * self._step_s, self._steps * self._step_s)

    def _step(self, length_s: float, to_s: float) -> None:
        with self._calling():
            reply = self._fmu.doStep(self._time_s, float(length_s))
        self._time_s = to_s
        if not self._is_second:
            _, wants_end, _, reached_s = reply
            if wants_end:
                raise FmuError(
                    f"it asked to end the simulation at {reached_s:g} s of its time. Shorten the "
                    "run, or let the model go on for longer"
                )

    def close(self) -> None:
        """Free the FMU. FMI forbids `terminate` after an error, and any call after a fatal one."""
        fmu, self._fmu = self._fmu, None
        try:
            if fmu and not self._status:
                with self._calling():
                    fmu.terminate()
        except FmuError as error:
            print(f"The FMU could not be ended: {error}")
        finally:
            if fmu and self._status != _FATAL:
                fmu.freeInstance()
            shutil.rmtree(self._folder, ignore_errors=True)


def _step_size(model: Any) -> tuple[float, bool]:
    """Return the seconds of which each step must be a multiple, or 0 if the FMU names none, and
    whether all its steps must be of one length."""
    is_fixed = not model.coSimulation.canHandleVariableCommunicationStepSize
    size = model.coSimulation.fixedInternalStepSize
    if is_fixed and not size and model.defaultExperiment:
        size = model.defaultExperiment.stepSize
    return max(0.0, float(size or 0)), is_fixed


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
        stations = [station.name for way in ways for station in way.stations]
        counts = [name for way in ways for name in (way.entrance, *(r.name for r in way.ramps))]
        places = {"stations": stations, "ramps": meters, "merges": meters, "counts": counts}
        readings = ["time_s", "interval_s"]
        for kind, names in places.items():
            readings += [f"{kind}.{name}.{field}" for name in names for field in _READINGS[kind]]
        targets = [f"meter_rates_vph.{name}" for name in meters]
        targets += [f"speed_limits_kph.{sign.name}" for way in ways for sign in way.signs]
        asked = [(name, path, readings) for name, path in self._inputs.items()]
        asked += [(name, path, targets) for name, own in self._outputs.items() for path in own]
        for name, path, valid in asked:
            if path not in valid:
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
