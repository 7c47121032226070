"""Writes the folder that one SUMO process runs from. `sumo -c run.sumocfg` works on it too."""

import shutil
from array import array
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, indent

from sumo_net.demand import Placed, Vehicle
from sumo_net.detectors import LOOP_M, Site
from sumo_net.drivers import Driver
from sumo_net.network import Network, add

CONFIGURATION = "run.sumocfg"
TRIP_LOG = "port_trips.xml"

# A vehicle's id is its class, its entry's number, "_" and a serial number.
CAR, HEAVY, PORT_TRUCK = "c", "h", "p"


def route_id(network: Network, entry: str, exit: str) -> str:
    return f"{network.borders[entry]}-{network.borders[exit]}"


def vehicle_id(network: Network, kind: str, entry: str, serial: int) -> str:
    return f"{kind}{network.borders[entry]}_{serial}"


def write_road(
    folder: Path, network: Network, sites: Iterable[Site], period_s: int, car: Driver, truck: Driver
) -> None:
    shutil.copyfile(network.build(), folder / "road.net.xml")
    root = Element("additional")
    add(root, "vType", id=CAR, vClass="passenger", color="white", **car.attributes())
    lorry = {"vClass": "trailer", "guiShape": "truck/semitrailer", **truck.attributes()}
    add(root, "vType", id=HEAVY, color="70,130,220", **lorry)
    port_truck = add(root, "vType", id=PORT_TRUCK, color="255,120,0", **lorry)
    add(port_truck, "param", key="has.tripinfo.device", value="true")
    for entry, entry_m in network.way.entries.items():
        for exit, exit_m in network.way.exits.items():
            if exit_m > entry_m:
                edges = " ".join(network.route(entry, exit))
                add(root, "route", id=route_id(network, entry, exit), edges=edges)
    for site in sites:
        for loop, lane in site.loops.items():
            where = {"lane": lane, "pos": site.offset_m, "length": LOOP_M, "friendlyPos": "true"}
            add(root, "inductionLoop", id=loop, period=period_s, file="NUL", **where)
    _write(root, folder / "road.add.xml")

    view = Element("viewsettings")
    merge_m = next((r.at_m for r in network.way.ramps if r.metered), 400)
    add(view, "scheme", name="real world")
    add(view, "viewport", x=merge_m - 60, y=0, zoom=100 * network.way.length_m / 700)
    add(view, "delay", value=100)
    _write(view, folder / "view.xml")


def write_vehicles(
    folder: Path,
    network: Network,
    placed: list[Placed],
    arrivals: Iterable[Vehicle],
    car: Driver,
    truck: Driver,
    begin_s: int,
) -> "array[int]":
    """Write the background traffic, and return the times at which the arrivals are due."""
    due_s = array("l")
    with (folder / "background.rou.xml").open("w", encoding="ascii") as file:

        def write(serial: int, vehicle: Vehicle, depart_s: float, where: str) -> None:
            kind, driver = (HEAVY, truck) if vehicle.heavy else (CAR, car)
            factor = driver.speed_factor + driver.speed_spread * vehicle.eagerness
            file.write(
                f'<vehicle id="{vehicle_id(network, kind, vehicle.entry, serial)}" type="{kind}" '
                f'route="{route_id(network, vehicle.entry, vehicle.exit)}" '
                f'depart="{depart_s:.3f}" speedFactor="{factor:.3f}" {where}/>\n'
            )

        file.write("<routes>\n")
        for serial, (vehicle, segment, lane, offset_m) in enumerate(placed):
            index = network.segments[segment].lanes - 1 - lane
            where = f'departEdge="{segment}" departLane="{index}" departPos="{offset_m:.1f}"'
            write(serial, vehicle, vehicle.depart_s, f'{where} departSpeed="max"')
        depart_s = float(begin_s)
        for serial, vehicle in enumerate(arrivals, start=len(placed)):
            # Each has a time of its own within the second before its step. From a saved state
            # SUMO skips all that share a time with the last one that it had read.
            depart_s = min(vehicle.depart_s, max(depart_s, vehicle.depart_s - 1) + 0.001)
            write(serial, vehicle, depart_s, 'departLane="free" departSpeed="avg"')
            due_s.append(vehicle.depart_s)
        file.write("</routes>\n")
    return due_s


def write_configuration(folder: Path, begin_s: int, end_s: int, seed: int) -> None:
    options = {
        "net-file": "road.net.xml",
        "additional-files": "road.add.xml",
        "route-files": "background.rou.xml",
        "gui-settings-file": "view.xml",
        "begin": begin_s,
        "end": end_s,
        "step-length": 1,
        "seed": seed,
        "time-to-teleport": -1,
        "collision.action": "warn",  # the default would teleport
        "collision.mingap-factor": 0,  # a collision is a touch, not a short gap
        "tripinfo-output": TRIP_LOG,
        "device.tripinfo.probability": 0,  # port trucks have the device by their type
        "save-state.rng": "true",
        "save-state.precision": 17,
        "xml-validation": "never",
        "xml-validation.routes": "never",
        "no-step-log": "true",
        "aggregate-warnings": 20,
    }
    root = Element("configuration")
    for name, value in options.items():
        add(root, name, value=value)
    _write(root, folder / CONFIGURATION)


def _write(root: Element, path: Path) -> None:
    indent(root)
    ElementTree(root).write(path, encoding="utf-8")
