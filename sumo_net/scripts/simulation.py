"""A simulation that a TraCI script steps and steers beside Quayline."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from traci import constants as tc
from traci.exceptions import FatalTraCIError

from sumo_net import demand as background
from sumo_net.corridor import Carriageway
from sumo_net.detector_faults import Fault
from sumo_net.files import CONFIGURATION
from sumo_net.importing.equip import SAME_STATION_M
from sumo_net.importing.splits import METER
from sumo_net.process import SumoProcess
from sumo_net.scripts import commands
from sumo_net.scripts.connections import Client, PollingConnection, RawConnection, ScriptSlot
from sumo_net.scripts.faults import DetectorFaults
from sumo_net.scripts.permissions import OURS, Permissions
from sumo_net.scripts.relay import Devices, Relay, ScriptPeriod
from sumo_net.simulation import Guided, Simulation, SimulationSetup

_LOCAL_PROGRAM = "quayline-local"


class SharedSimulation(Simulation):
    """A SUMO simulation that a TraCI script drives too.

    With no `client`, the `relay` plays recorded changes. It cannot be saved or restored.
    """

    def __init__(
        self,
        ways: Sequence[Carriageway],
        setup: SimulationSetup,
        streams: background.Streams,
        folder: Path,
        client: Client | None,
    ) -> None:
        super().__init__(ways, setup, streams, folder)
        self._program_name = _LOCAL_PROGRAM
        self._devices = Devices(self._limits)
        self._slot = ScriptSlot(self._theirs, setup.begin_s, self._traci.simulation.getDeltaT())
        permissions = Permissions(self._truck_prefix, self._has_own_traffic)
        self.relay = Relay(
            self._slot,
            self._devices,
            permissions,
            client,
            has_gui=setup.gui,
            faults=DetectorFaults(setup.seed),
        )

    def _launch(self, options: Sequence[str]) -> SumoProcess:
        kinds = (PollingConnection, RawConnection)
        # With a whole path SUMO reports whole paths, but it takes a comma in one for a list's.
        whole = str(self._folder.absolute() / CONFIGURATION)
        source = ("-c", CONFIGURATION if "," in whole else whole)
        sumo = SumoProcess(
            self._name, self._folder, self._setup.gui, options, clients=kinds, source=source
        )
        ours, self._theirs = sumo.connections
        with sumo.watched():
            # SUMO asks its clients for their places in an order of its own.
            for order, connection in enumerate(sumo.connections, start=1):
                connection.send(commands.packed(tc.CMD_SETORDER, order.to_bytes(4)))
            ours.receive()
            self._theirs.receive()
        return sumo

    def _meters_at_start(self) -> list[str]:
        """The user's own signals keep their programs, as in plain SUMO."""
        is_own = self._setup.own_folder is not None
        return [r for r, signal in self._signals.items() if not is_own or signal.id.endswith(METER)]

    def run_to(self, to_s: int, guided: Guided = ()) -> None:
        with self._sumo.watched():
            self.relay.apply_released(self._traci, 1000 * self.memory.time_s)
        super().run_to(to_s, guided)

    def _step(self, to_s: int) -> None:
        self._traci.send(commands.step(to_s))
        self.relay.serve(1000 * to_s)
        self._traci.receive()
        self.relay.settle(1000 * to_s)
        self._traci.poll()

    def break_detectors(self, faults: Mapping[str, Fault]) -> None:
        """Give the script wrong readings from the loops of these stations and metered ramps."""
        with self._sumo.watched():
            loops = {loop: own for name, own in faults.items() for loop in self._loops_of(name)}
            self.relay.faults.update(loops, self.memory.time_s, self._traci.ask)

    def _loops_of(self, name: str) -> Iterator[str]:
        """Yield our loops at a station or a merge, and the user's own that lie beside them."""
        loops = self._traci.inductionloop
        for site in self._sites:
            if site.name == name and site.purpose != "passage":
                yield from site.loops
                yield from (
                    loop
                    for loop in loops.getIDList()
                    if not loop.startswith(OURS)
                    and loops.getLaneID(loop) in site.loops.values()
                    and abs(loops.getPosition(loop) - site.offset_m) <= SAME_STATION_M
                )

    def put_in_charge(self, is_script: bool) -> None:
        """Give the signals and limits to the script, or to the local plan, before `meter`."""
        if is_script:
            self._devices.is_taken = False
        elif not self._devices.is_taken:
            with self._sumo.watched():
                self._devices.take_all(self._traci)

    def meter(self, ramp: str, rate_vph: float | None) -> None:
        """Set a ramp's meter. With None the script has it, unless the local plan is in charge."""
        signal, taken = self._signals[ramp].id, self._devices.taken_signals
        lights = self._traci.trafficlight
        with self._sumo.watched():
            if rate_vph is None and not self._devices.is_taken:
                self.memory.meters.pop(ramp, None)
                if signal in taken:
                    lights.setProgram(signal, taken.pop(signal))
                return
            if signal not in taken:
                taken[signal] = lights.getProgram(signal)
                self._run_program(ramp)
                lights.setProgram(signal, _LOCAL_PROGRAM)
        super().meter(ramp, rate_vph)

    def let_script_finish(self, allowed_s: float) -> None:
        """Let the script have SUMO to itself after the run, for up to `allowed_s` of wall time."""
        self._traci.send(commands.packed(tc.CMD_CLOSE, b""))
        self._theirs.limit_waiting(allowed_s)
        self.relay.spell = ScriptPeriod(allowed_s, ends_at=time.monotonic() + allowed_s)
        with contextlib.suppress(FatalTraCIError, OSError):
            self._traci.receive()
            self.relay.serve(math.inf)
        self._traci.drop()
        self.relay.dismiss()

    def close(self, orderly: bool = True) -> None:
        self.relay.dismiss()
        if orderly:
            with contextlib.suppress(FatalTraCIError, OSError):
                self._theirs.send(commands.packed(tc.CMD_CLOSE, b""))
        super().close(orderly)
        self._theirs.drop()
