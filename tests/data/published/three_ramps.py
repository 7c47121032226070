"""Drives a controller of the package sumoITScontrol (GPL, so for tests only) on three_ramps.

It is an ordinary TraCI script that knows nothing of Quayline. The parameters are those of the
package's own examples, by Kevin Riehl. It can write each meter's rate in each step to a JSON file.
"""

import argparse
import json
from pathlib import Path

import sumolib
import traci
from sumoITScontrol import RampMeter, RampMeterCoordinationGroup
from sumoITScontrol.control.ramp_metering import ALINEA, HERO, METALINE

# From downstream to upstream: each meter's loops on the mainline, and its detectors on the ramp.
SENSORS = {
    "J12": (["e1_13", "e1_14"], ["e2_1", "e2_2"]),
    "J11": (["e1_2", "e1_3"], ["e2_3"]),
    "J0": (["e2_5", "e2_4"], ["e2_0"]),
}
TIMING = {"cycle_duration": 60, "measurement_period": 120, "min_rate": 5, "max_rate": 100}
HERO_PARAMETERS = {
    "hero_cycle_duration": 60,
    "queue_activation_threshold_m": 15.0,
    "queue_release_threshold_m": 2.5,
    "min_queue_setpoint_m": 5.0,
    "anticipation_factor": 1.0,
    "avg_vehicle_spacing": 7.5,
}


def controllers(name, meters):
    """Return what must be called in each step."""
    group = RampMeterCoordinationGroup(list(meters.values()), list(meters))
    if name == "metaline":
        return [METALINE(TIMING, group, [10] * 3, [[30, -5, 0], [-3, 25, -2], [0, -4, 20]])]
    parameters = TIMING | {"target_occupancy": 10, "K_P": 30, "K_I": 0}
    local = {signal: ALINEA(parameters, meter) for signal, meter in meters.items()}
    return local.values() if name == "alinea" else [HERO(HERO_PARAMETERS, group, local)]


def main(name):
    parser = argparse.ArgumentParser()
    parser.add_argument("--configuration", default="Configuration_1.sumocfg")
    parser.add_argument("--seed")
    parser.add_argument("--seconds", type=int, default=4200)
    parser.add_argument("--rates", type=Path)
    given = parser.parse_args()
    seed = ["--seed", given.seed] if given.seed else []
    traci.start(
        [sumolib.checkBinary("sumo"), "-c", given.configuration, "--no-step-log", "-W", *seed]
    )
    meters = {
        signal: RampMeter(tl_id=signal, mainline_sensors=mainline, queue_sensors=queue)
        for signal, (mainline, queue) in SENSORS.items()
    }
    running, rates = controllers(name, meters), {signal: [] for signal in meters}
    for _ in range(2 * given.seconds):
        traci.simulationStep()
        now_s = traci.simulation.getTime()
        for controller in running:
            controller.execute_control(now_s)
        for signal, meter in meters.items():
            rates[signal].append(getattr(meter, "current_metering_rate", None))
    traci.close()
    if given.rates:
        given.rates.write_text(json.dumps(rates, default=float))
