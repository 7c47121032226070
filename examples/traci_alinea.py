"""ALINEA as an ordinary TraCI script. `quayline ids ramp-burst` lists the IDs that it uses.

quayline run ramp-burst --use freeway=examples/traci_alinea.py
"""

import traci

MERGE_LOOPS = [f"quayline-0-11_{lane}" for lane in range(1, 6)]
TARGET_PCT, GAIN_VPH = 22, 70  # for each percentage point of occupancy
CYCLE_S, FULL_VPH = 30, 1800  # a lane's flow at a steady green


def show(state, seconds):
    traci.trafficlight.setRedYellowGreenState("meter0", state)
    traci.simulationStep(traci.simulation.getTime() + seconds)


traci.start(["sumo", "-c", "road.sumocfg"])  # in a run, this joins it
rate_vph = FULL_VPH
while traci.simulation.getTime() < traci.simulation.getEndTime():
    loops = [traci.inductionloop.getLastIntervalOccupancy(loop) for loop in MERGE_LOOPS]
    rate_vph += GAIN_VPH * (TARGET_PCT - sum(loops) / len(loops))
    rate_vph = min(max(rate_vph, 300), FULL_VPH)
    green_s = round(CYCLE_S * rate_vph / FULL_VPH)
    show("G", green_s)
    show("r", CYCLE_S - green_s)
traci.close()
