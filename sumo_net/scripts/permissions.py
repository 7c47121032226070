"""Which TraCI commands a script may not send, since they would break a run's accounts."""

from typing import NamedTuple

from traci import constants as tc

from sumo_net.scripts.commands import SETS, Command

_OURS = "quayline-"  # begins the IDs of our loops and vehicle types
_WHOLE_COMMANDS = {
    tc.CMD_LOAD: "load another scenario",
    tc.CMD_EXECUTEMOVE: "divide a step with executeMove",
}
_OF_THE_SIMULATION = {
    tc.CMD_LOAD_SIMSTATE: "load a saved state",
    tc.CMD_SAVE_SIMSTATE: "have SUMO save its state to a file",
    tc.CMD_CLEAR_PENDING_VEHICLES: "drop the vehicles that wait to enter",
    tc.VAR_SCALE: "scale the demand",
}
_OF_A_PORT_TRUCK = (
    *(tc.CMD_CHANGETARGET, tc.VAR_ROUTE, tc.VAR_ROUTE_ID),
    *(tc.VAR_MOVE_TO, tc.MOVE_TO_XY),
)


class Permissions(NamedTuple):
    """`truck_prefix` begins each port truck's ID. Vehicles can be added only to the user's own
    traffic, where they are counted as SUMO reports them."""

    truck_prefix: str
    may_add_vehicles: bool

    def refusal(self, command: Command) -> str | None:
        """Return why a command is refused, or None if it may go to SUMO."""
        deed = _WHOLE_COMMANDS.get(command.kind)
        if command.kind in SETS:
            deed = self._forbidden_change(command.kind, *command.target)
        return deed and f"Quayline does not let a script {deed}: the run's accounts depend on it."

    def _forbidden_change(self, kind: int, variable: int, name: str) -> str | None:
        if kind == tc.CMD_SET_SIM_VARIABLE:
            return _OF_THE_SIMULATION.get(variable)
        if kind == tc.CMD_SET_VEHICLE_VARIABLE:
            return self._forbidden_to_vehicle(variable, f"{name:.60}")
        if kind == tc.CMD_SET_CALIBRATOR_VARIABLE and variable == tc.CMD_SET_FLOW:
            return "change the demand with a calibrator"
        if kind == tc.CMD_SET_VEHICLETYPE_VARIABLE:
            if variable == tc.VAR_SCALE:
                return "scale the demand"
            if variable == tc.VAR_PARAMETER and name.startswith(_OURS):
                return f'change a parameter of the vehicle type "{name:.60}"'
        if kind == tc.CMD_SET_INDUCTIONLOOP_VARIABLE and name.startswith(_OURS):
            return f'change the loop "{name:.60}"'
        return None

    def _forbidden_to_vehicle(self, variable: int, name: str) -> str | None:
        is_truck = name.startswith(self.truck_prefix)
        if variable == tc.REMOVE:
            return f'remove the {"port truck" if is_truck else "vehicle"} "{name}"'
        if variable in (tc.ADD, tc.ADD_FULL):
            if is_truck:
                return f'add a vehicle with a port truck\'s ID, "{name}"'
            if not self.may_add_vehicles:
                return "add vehicles to traffic that comes from a demand table"
        if is_truck and variable in _OF_A_PORT_TRUCK:
            return f'move the port truck "{name}", or change where it goes'
        return None
