"""The commands that a TraCI script is refused, since they would break a run's accounts."""

from typing import NamedTuple

from traci import constants as tc

from sumo_net.scripts.commands import SETS, Command

OURS = "quayline-"  # begins the IDs of our loops, routes and vehicle types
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
MOVES = (tc.CMD_CHANGETARGET, tc.VAR_ROUTE, tc.VAR_ROUTE_ID, tc.VAR_MOVE_TO, tc.MOVE_TO_XY)
# These keep a vehicle's destination, but not its way there.
_REROUTES = (
    *(tc.CMD_REROUTE_TRAVELTIME, tc.CMD_REROUTE_EFFORT, tc.CMD_REROUTE_TO_PARKING),
    *(tc.VAR_VIA, tc.CMD_REPLACE_STOP, tc.CMD_INSERT_STOP),
)


class Permissions(NamedTuple):
    """What a TraCI script may change.

    Attributes:
        truck_prefix: What each port truck's ID begins with.
        may_add_vehicles: Whether the traffic is the user's own, and so counted as SUMO reports it.
        owns_sumo: Whether SUMO is the script's own. Then only port trucks are protected, and they
            may be rerouted, since they count on any road.
    """

    truck_prefix: str
    may_add_vehicles: bool
    owns_sumo: bool = False

    def refusal(self, command: Command) -> str | None:
        """Return why a command is refused, or None if it may go to SUMO."""
        is_of_vehicle = command.kind == tc.CMD_SET_VEHICLE_VARIABLE
        if is_of_vehicle and command.target[1].startswith(self.truck_prefix):
            action = self._forbidden_to_truck(command)
        elif self.owns_sumo:
            action = None
        elif command.kind in SETS:
            action = self._forbidden_change(command.kind, *command.target)
        else:
            action = _WHOLE_COMMANDS.get(command.kind)
        return (
            action and f"Quayline does not let a script {action}: the run's accounts depend on it."
        )

    def _forbidden_change(self, kind: int, variable: int, name: str) -> str | None:
        if kind == tc.CMD_SET_SIM_VARIABLE:
            return _OF_THE_SIMULATION.get(variable)
        if kind == tc.CMD_SET_VEHICLE_VARIABLE:
            if variable == tc.REMOVE:
                return f'remove the vehicle "{name:.60}"'
            if variable in (tc.ADD, tc.ADD_FULL) and not self.may_add_vehicles:
                return "add vehicles to traffic that comes from a demand table"
        if kind == tc.CMD_SET_CALIBRATOR_VARIABLE and variable == tc.CMD_SET_FLOW:
            return "change the demand with a calibrator"
        if kind == tc.CMD_SET_VEHICLETYPE_VARIABLE:
            if variable == tc.VAR_SCALE:
                return "scale the demand"
            if variable == tc.VAR_PARAMETER and name.startswith(OURS):
                return f'change a parameter of the vehicle type "{name:.60}"'
        if kind == tc.CMD_SET_INDUCTIONLOOP_VARIABLE and name.startswith(OURS):
            return f'change the loop "{name:.60}"'
        return None

    def _forbidden_to_truck(self, command: Command) -> str | None:
        variable, name = command.target
        if variable == tc.REMOVE:
            return f'remove the port truck "{name:.60}"'
        if variable in (tc.ADD, tc.ADD_FULL):
            return f'add a vehicle with a port truck\'s ID, "{name:.60}"'
        reroutes = variable in _REROUTES or (
            variable == tc.VAR_PARAMETER and b"rerouting" in command.argument
        )
        if variable in MOVES or (reroutes and not self.owns_sumo):
            return f'move the port truck "{name:.60}", or change where it goes'
        return None
