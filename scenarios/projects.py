"""A user's SUMO project that runs as it is: the scenario that it stands for, and its checks."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from agents.traffic.disruptions import DetectorFaultEntry
from broker.errors import InputError, suggest
from broker.options import option_with
from broker.strategy import StrategySpec
from broker.units import S_PER_DAY, S_PER_H
from scenarios.formats.convert import Complain
from scenarios.roles import TRACI
from scenarios.schema import MAX_DURATION_H, Scenario
from sumo_net.detector_faults import Fault

_SUFFIXES = (".sumocfg", ".cfg", ".xml", ".gz")
_NO_TIMEOUT_S = 1e7
_FOR_OUR_CONTROLLERS = "Quayline's own controllers need a road that quayline corridor has imported."


def is_project(path: Path) -> bool:
    """Return whether a file that is given as a scenario is meant as one of SUMO's."""
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            return file.read(200).lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"<?xml", b"<conf"))
    except OSError:
        return False


def as_scenario(path: Path) -> dict[str, Any]:
    """Return the data of the scenario that a SUMO configuration or network stands for."""
    return {"title": path.name, "traffic": {"sumocfg": path.name}, "freeway": {"strategy": "none"}}


def _read(path: Path) -> dict[str, str]:
    from sumo_net.importing.own_files import BadFile
    from sumo_net.programs import SumoError
    from sumo_net.project import read_project

    try:
        return read_project(path)
    except (BadFile, SumoError) as error:
        raise InputError(str(error)) from None


def fill_defaults(data: dict[str, Any], is_variant: bool) -> None:
    """Give a scenario with a SUMO project the keys that make it run as plain SUMO would.

    A script may think for as long as it likes, and has the terminal. A variant of a comparison ends
    where the configuration does, as the others do.
    """
    if not (isinstance(road := data.get("traffic"), dict) and isinstance(road.get("sumocfg"), str)):
        return
    if isinstance(run := data.setdefault("run", {}), dict):
        run.setdefault("in_process", True)
        for key in ("start_timeout_s", "step_timeout_s"):
            run.setdefault(key, _NO_TIMEOUT_S)
    if data.keys() >= {
        "seed",
        "start_h",
        "duration_h",
    }:
        return  # a run's folder opens without the project
    from sumo_net.project import seed_of, span_s

    given = _read(Path(road["sumocfg"]))
    begin_s, length_s = span_s(given)
    data.setdefault("seed", seed_of(given) % 2**32)
    data.setdefault("start_h", int(begin_s) % S_PER_DAY / S_PER_H)
    if length_s and (is_variant or data.get("quays")):
        data.setdefault("duration_h", min(length_s / S_PER_H, MAX_DURATION_H))
    elif not data.get("quays"):
        data.setdefault("duration_h", MAX_DURATION_H)


def truck_routes(s: Scenario) -> dict[tuple[str, str], tuple[str, str]]:
    """Return the first and the last edge of each way that port trucks take, each with its key."""
    routes, trucks = {}, s.trucks
    for number, place in enumerate(s.destinations if "trucks" in s.active_roles else (), 1):
        key = f"destinations.{number}"
        if trucks.port_entry and place.exit:
            routes[trucks.port_entry, place.exit] = ("trucks.port_entry", f"{key}.exit")
        if place.entry and trucks.port_exit:
            routes[place.entry, trucks.port_exit] = (f"{key}.entry", "trucks.port_exit")
    return routes


def detector_faults(s: Scenario) -> list[tuple[str, Fault, float, float]]:
    """Return each fault's detector and kind, and its seconds from the start of each episode."""
    return [
        (str(own.detector), own.fault, round(S_PER_H * own.from_h, 3), round(S_PER_H * own.to_h, 3))
        for own in s.disruptions
        if isinstance(own, DetectorFaultEntry)
    ]


def notes(s: Scenario) -> Iterator[str]:
    if s.sumocfg and s.traffic and (s.traffic.corridor or s.traffic.engine not in (None, "sumo")):
        yield "The road is traffic.sumocfg, in SUMO. The corridor and the engine are not used."


def check_keys(s: Scenario, choices: Mapping[str, StrategySpec], complain: Complain) -> None:
    """Refuse what only a corridor can do."""
    if not s.sumocfg:
        return
    for place in s.destinations if "trucks" in s.active_roles else ():
        for key, needs in (("port_entry", place.exit), ("port_exit", place.entry)):
            if needs and not getattr(s.trucks, key):
                complain(("trucks", key), "the destinations need it. Name an edge of the network.")
    if not (choice := choices.get("freeway")):
        return
    if choice.name not in ("none", TRACI):
        fix = " or ".join(option_with("use", {"freeway": own}) for own in ("SCRIPT.py", "none"))
        problem = f"{choice.name} cannot run on a SUMO project as it is. {_FOR_OUR_CONTROLLERS}"
        complain(("freeway", "strategy"), f"{problem} Here, give {fix}.")
    elif choice.later:
        problem = "on a SUMO project as it is, nothing can take over in mid-run."
        complain(("freeway", "strategy"), f"{problem} {_FOR_OUR_CONTROLLERS}")
    elif choice.parameters.get("baseline", "none") not in ("none", ""):
        complain(("freeway", "baseline"), f'here it must be "none" or "". {_FOR_OUR_CONTROLLERS}')


def check_files(s: Scenario, has_script: bool) -> None:
    """Check the project's files against the scenario. A script may have yet to write some."""
    from sumo_net import options, project
    from sumo_net.importing.own_files import BadFile

    path = Path(s.sumocfg or "")
    given, problems = _read(path), []
    named = {own: project.files_of(given, own, path.parent) for own in options.INPUT_FILES}
    if not has_script:
        problems += [
            f"{path}: there is no file {file}, which its {option} names. Check the name."
            for option, files in named.items()
            for file in files
            if not file.is_file()
        ]
        if not named["net-file"]:
            problems.append(f"{path} names no net-file. Add one.")
    try:
        if (faults := detector_faults(s)) and (known := project.detectors_in(path)) is not None:
            problems += [
                f'disruptions: {path.name} has no detector "{name}". {suggest(name, known)}'
                for name, *_ in faults
                if name not in known
            ]
        if (routes := truck_routes(s)) and any(map(Path.is_file, named["net-file"][:1])):
            problems += _route_problems(routes, project.TruckRouter(named["net-file"][0]))
    except BadFile as error:
        problems.append(str(error))
    if problems:
        raise InputError(*dict.fromkeys(problems))


def _route_problems(routes: dict[tuple[str, str], tuple[str, str]], router: Any) -> Iterator[str]:
    from sumo_net.importing.own_files import BadFile

    edges = dict.fromkeys(router.edges)
    for ends, keys in routes.items():
        unknown = {key: edge for key, edge in zip(keys, ends, strict=True) if edge not in edges}
        for key, edge in unknown.items():
            yield f'{key}: the network has no edge "{edge}". {suggest(edge, edges)}'
        try:
            if not unknown:
                router.route(*ends)
        except BadFile as error:
            yield f"{' and '.join(keys)}: {error}"
