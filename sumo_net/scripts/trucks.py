"""Puts the port's trucks into a SUMO that a script drives, and sees each of them arrive."""

from collections.abc import Iterable, Sequence

from traci import constants as tc

from sumo_net.scripts import commands
from sumo_net.scripts.commands import Ask
from sumo_net.scripts.line import Terms
from sumo_net.scripts.permissions import OURS

_SETTERS = {
    "vClass": tc.VAR_VEHICLECLASS,
    "guiShape": tc.VAR_SHAPECLASS,
    "emissionClass": tc.VAR_EMISSIONCLASS,
    "length": tc.VAR_LENGTH,
    "minGap": tc.VAR_MINGAP,
    "accel": tc.VAR_ACCEL,
    "decel": tc.VAR_DECEL,
    "tau": tc.VAR_TAU,
    "sigma": tc.VAR_IMPERFECTION,
    "maxSpeed": tc.VAR_MAXSPEED,
    "speedFactor": tc.VAR_SPEED_FACTOR,
    "speedDev": tc.VAR_SPEED_DEVIATION,
}
_VEHICLE = tc.CMD_SET_VEHICLE_VARIABLE


class PortTrucks:
    """The port trucks of one episode. As a rewriter, it hides their type and routes in lists."""

    domains = (tc.CMD_GET_VEHICLETYPE_VARIABLE, tc.CMD_GET_ROUTE_VARIABLE)

    def __init__(self, ask: Ask, terms: Terms) -> None:
        self._ask, self._terms = ask, terms
        self.prefix = f"{terms.truck_type}_"
        self._routes: dict[str, int] = {}  # of the trucks that have yet to arrive
        self._arrivals: list[tuple[int, int]] = []
        self.put_right()

    def value(self, domain: int, variable: int, name: str, given: bytes) -> bytes:
        if variable not in (tc.TRACI_ID_LIST, tc.ID_COUNT):
            return given
        theirs = [own for own in self._listed(domain) if OURS not in own]
        return commands.typed(theirs if variable == tc.TRACI_ID_LIST else len(theirs))

    def _listed(self, domain: int, variable: int = tc.TRACI_ID_LIST) -> list[str]:
        names: list[str] = commands.get(self._ask, [commands.about(domain, variable)])[0]
        return names

    def put_right(self) -> None:
        """Make SUMO hold our type, our routes and the trucks that are under way, and no others.

        A loaded state brings the trucks of another time, and SUMO can give up on one that waits.
        """
        terms, setters = self._terms, list[bytes]()
        types, routes = map(self._listed, self.domains)
        if terms.truck_type not in types:
            kind = tc.CMD_SET_VEHICLETYPE_VARIABLE
            setters.append(commands.about(kind, tc.COPY, "DEFAULT_VEHTYPE", terms.truck_type))
            for name, variable in _SETTERS.items():
                value = terms.truck[name]
                value = value if isinstance(value, str) else float(value)
                setters.append(commands.about(kind, variable, terms.truck_type, value))
        for index, route in enumerate(terms.routes):
            if (name := self._route_id(index)) not in routes:
                edges = [edge for edge, _ in route]
                setters.append(commands.about(tc.CMD_SET_ROUTE_VARIABLE, tc.ADD, name, edges))
        loaded = self._listed(tc.CMD_GET_VEHICLE_VARIABLE, tc.VAR_LOADED_LIST)
        there = dict.fromkeys(own for own in loaded if own.startswith(self.prefix))
        reason = bytes([tc.TYPE_BYTE, tc.REMOVE_VAPORIZED])
        for stale in (truck for truck in there if truck not in self._routes):
            setters.append(
                commands.packed(_VEHICLE, bytes([tc.REMOVE]) + commands.text(stale) + reason)
            )
        setters += [self._adding(truck, "now") for truck in self._routes if truck not in there]
        commands.carry_out(self._ask, setters)

    def _route_id(self, index: int) -> str:
        return f"{self._terms.truck_type}-route-{index}"

    def _adding(self, truck: str, depart: str) -> bytes:
        route = self._route_id(self._routes[truck])
        start = (route, self._terms.truck_type, depart, "best", "base", "avg")
        arrival = ("current", "max", "current")
        return commands.about(_VEHICLE, tc.ADD_FULL, truck, (*start, *arrival, "", "", "", 0, 0))

    def add(self, trips: Iterable[tuple[int, int, float]], now_s: float) -> None:
        """Add a truck for each trip, given its number, its route's index and its delay."""
        if self._routes:
            self.put_right()
        setters = []
        for number, route, delay_s in trips:
            self._routes[truck := f"{self.prefix}{number}"] = route
            setters.append(self._adding(truck, f"{now_s + delay_s:.3f}" if delay_s else "now"))
        commands.carry_out(self._ask, setters)

    def note_arrivals(self, vehicles: Sequence[str], elapsed_ms: int) -> None:
        for vehicle in vehicles:
            if self._routes.pop(vehicle, None) is not None:
                self._arrivals.append((int(vehicle.removeprefix(self.prefix)), elapsed_ms))

    def take_arrivals(self) -> list[tuple[int, int]]:
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def trip_s(self) -> list[float]:
        """Estimate the time on each route from the present speeds on its edges."""
        terms = self._terms
        edges = list(dict.fromkeys(edge for route in terms.routes for edge, _ in route))
        getters = [
            commands.about(tc.CMD_GET_EDGE_VARIABLE, tc.LAST_STEP_MEAN_SPEED, e) for e in edges
        ]
        speeds_ms = {
            edge: min(max(speed_ms, terms.slowest_ms), terms.truck["maxSpeed"])
            for edge, speed_ms in zip(edges, commands.get(self._ask, getters), strict=True)
        }
        return [sum(length_m / speeds_ms[e] for e, length_m in route) for route in terms.routes]
