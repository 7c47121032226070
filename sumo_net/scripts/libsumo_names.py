"""Gives a script the names of libsumo and libtraci, which lead to SUMO through traci.

The libraries themselves talk to SUMO in compiled code, where no run could measure it.
"""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

_NOT_IN_LIBSUMO = ("isLibsumo", "isLibtraci", "main", "connection", "time", "socket", "subprocess")


@dataclass
class TraCIPosition:
    x: float = 0
    y: float = 0
    z: float = 0


@dataclass
class TraCIRoadPosition:
    edgeID: str = ""
    pos: float = 0
    laneIndex: int = 0


@dataclass
class TraCIColor:
    r: int = 0
    g: int = 0
    b: int = 0
    a: int = 255

    def __getitem__(self, index: int) -> int:
        return (self.r, self.g, self.b, self.a)[index]

    def __len__(self) -> int:
        return 4


def fill(library: ModuleType) -> None:
    """Make an empty module stand for the library of its name."""
    from traci import _person, _simulation, _trafficlight, _vehicle, constants, exceptions, main

    is_libsumo = library.__name__ == "libsumo"
    names = {name: own for name, own in vars(constants).items() if name.isupper()}
    names |= {n: own for n, own in vars(main).items() if n[0] != "_" and n not in _NOT_IN_LIBSUMO}
    names |= {kind.__name__: kind for kind in (TraCIPosition, TraCIRoadPosition, TraCIColor)}
    names |= {
        "constants": constants,
        "exceptions": exceptions,
        "DEFAULT_VIEW": main.gui.DEFAULT_VIEW,
        "TraCIPhase": _trafficlight.Phase,
        "TraCILogic": _trafficlight.Logic,
        "TraCISignalConstraint": _trafficlight.Constraint,
        "TraCIStage": _simulation.Stage,
        "TraCICollision": _simulation.Collision,
        "TraCINextStopData": _vehicle.StopData,
        "TraCIReservation": _person.Reservation,
        "isLibsumo": lambda: is_libsumo,
        "isLibtraci": lambda: not is_libsumo,
    }
    if is_libsumo:
        names |= _one_simulation(main)
    vars(library).update(names)
    for name in ("start", "load", "close", "init", "isLoaded", "getVersion", "hasGUI", "isLibsumo"):
        setattr(main.simulation, name, names[name])
    main.simulation.switchConnection, main.vehicle.StopData = main.switch, _vehicle.StopData
    for name, module in {
        "constants": constants,
        "exceptions": exceptions,
        "libsumo": library,
    }.items():
        sys.modules[f"{library.__name__}.{name}"] = module
    if f"{library.__name__.upper()}_AS_TRACI" in os.environ:  # traci may have been here too early
        vars(sys.modules["traci"]).update(names)


def _one_simulation(traci: Any) -> dict[str, Any]:
    """libsumo has a single simulation, which a start or a load replaces, and a close may lack."""

    def close(*_: object) -> None:
        if traci.isLoaded():
            traci.close()

    def start(cmd: Sequence[str], *_: object, **more: Any) -> Any:
        close()
        passed_on = {key: more[key] for key in more.keys() & {"traceFile", "traceGetters"}}
        program = "sumo-gui" if "sumo-gui" in cmd[0] else "sumo"  # libsumo runs no program
        return traci.start([program, *cmd[1:]], **passed_on)

    def load(args: Sequence[str]) -> None:
        start(["sumo", *args])

    return {"start": start, "load": load, "close": close}
