"""Sends SUMO seeded, random commands of every domain, and writes each answer to answers.txt.

Its arguments are the seed and the number of commands. Many commands are refused, and a few end
SUMO, which then starts again.
"""

import inspect
import random
import struct
import sys
import time

import traci
from traci import constants as tc

rng, count = random.Random(int(sys.argv[1])), int(sys.argv[2])
sleep, time.sleep = time.sleep, lambda _: sleep(0.02)  # traci waits a second for each start
DOMAINS = {domain._name: domain for domain in traci.domain.DOMAINS}
EVENTS = [value for name, value in vars(tc).items() if name.endswith(("_VEHICLES_IDS", "_VEHICLES_NUMBER"))]
READINGS = [tc.LAST_STEP_VEHICLE_NUMBER, tc.LAST_STEP_MEAN_SPEED, tc.LAST_STEP_VEHICLE_ID_LIST]
OF_VEHICLES = [tc.VAR_SPEED, tc.VAR_POSITION, tc.VAR_ROAD_ID]
OWNERS = {
    "veh": "vehicle", "edge": "edge", "lane": "lane", "type": "vehicletype", "route": "route",
    "person": "person", "tls": "trafficlight", "stop": "busstop", "parking": "parkingarea",
}  # fmt: skip
WITH_SHAPES = ("vehicle", "person", "edge", "lane", "junction", "poi", "polygon", "inductionloop")
# These write or read files, change the client alone, or report the wall clock or a port. After
# executeMove, plain SUMO never ends a long step.
LEFT_OUT = ("State", "screenshot", "step", "Listener", "getOption", "addDynamics", "highlight", "executeMove")


def options():
    extra = [[], ["--step-length", "0.5"], ["--max-depart-delay", "3"], ["--time-to-teleport", "5"]]
    seed = str(rng.randrange(100))
    return ["-c", "r.sumocfg", "-a", "every.add.xml", "--seed", seed, "-W", *rng.choice(extra)]


def some(domain):
    return rng.choice(DOMAINS[domain].getIDList() or ["nothing"])


def argument(domain, method, name, is_first):
    lower = name.lower()
    if is_first and method in ("add", "addFull"):
        return f"new{rng.randrange(1000)}"
    if is_first and lower.endswith("id") and domain != "simulation":
        return some(domain)
    if name == "varIDs":
        of_domain = {"simulation": EVENTS[:8], "vehicle": OF_VEHICLES}.get(domain, READINGS)
        return rng.sample(OF_VEHICLES if "Context" in method else of_domain, 2)
    if name in ("edgeList", "edges"):
        return rng.choice([["up", "acc", "down"], ["acc", "down"]])
    if "index" in lower or name in ("direction", "mode", "speedMode", "laneChangeMode"):
        return rng.randrange(2)
    if owner := next((own for key, own in OWNERS.items() if key in lower), None):
        return some(owner)
    special = {"state": "r", "color": (9, 9, 9, 9), "domain": tc.CMD_GET_VEHICLE_VARIABLE}
    special |= {"key": "a", "value": "b", "programID": "0", "shape": [(0, 0), (9, 9)]}
    return special.get(name, float(rng.choice([1, 2, 5])))


def any_command():
    domain = rng.choice([*DOMAINS, *["vehicle"] * 8, *["simulation"] * 5])
    own = DOMAINS[domain]
    methods = [n for n in dir(own) if n[0].islower() and inspect.ismethod(getattr(own, n))]
    left_out = LEFT_OUT if domain in WITH_SHAPES else (*LEFT_OUT, "subscribeContext")
    method = rng.choice([n for n in methods if not n.endswith(left_out)])
    parameters = inspect.signature(getattr(own, method)).parameters.values()
    names = [p.name for p in parameters if p.default is p.empty or p.name == "varIDs"]
    given = {n: argument(domain, method, n, not at) for at, n in enumerate(names)}
    return f"{domain}.{method}({given})", lambda: getattr(own, method)(**given)


def step():
    to_s = rng.choice([0, 0, 0, traci.simulation.getTime() + rng.choice([-3, 0.7, 4, 12, 45.5])])
    traci.simulationStep(float(to_s))
    events = [traci.simulation._getUniversal(variable) for variable in EVENTS[:6]]
    results = [own.getAllSubscriptionResults() for own in DOMAINS.values()]
    contexts = [own.getAllContextSubscriptionResults() for own in DOMAINS.values()]
    return traci.simulation.getTime(), events, results, contexts


def step_in_halves():
    traci.simulationStep(traci.simulation.getTime() + 1)
    traci.executeMove()
    return traci.simulation.getArrivedIDList(), traci.simulationStep()


SPECIAL = {
    "step": (150, step),
    "halves": (5, step_in_halves),
    "add": (15, lambda: traci.vehicle.add(f"v{rng.random()}", some("route"), "mixed")),
    "remove": (10, lambda: traci.vehicle.remove(rng.choice(traci.vehicle.getLoadedIDList()))),
    "events": (5, lambda: traci.simulation.subscribe(rng.sample(EVENTS[:8], 3))),
    "save": (4, lambda: traci.simulation.saveState("state.xml")),
    "restore": (3, lambda: traci.simulation.loadState("state.xml")),
    "load": (2, lambda: traci.load(options())),
    "any": (800, None),
}


def shown(value):
    if isinstance(value, float):  # an entry-exit detector adds up in the order of memory
        return round(value, 8)
    if isinstance(value, dict):
        return {key: shown(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [shown(own) for own in value]
    return shown(vars(value)) if hasattr(value, "__dict__") else value


def start():
    traci.start(["sumo", "--no-step-log", *options()], numRetries=3000)
    traci.simulation.saveState("state.xml")


start()
with open("answers.txt", "w", buffering=1) as answers:
    for _ in range(count):
        [name] = rng.choices(list(SPECIAL), [weight for weight, _ in SPECIAL.values()])
        try:
            name, action = any_command() if name == "any" else (name, SPECIAL[name][1])
            answer = shown(action())
        except traci.FatalTraCIError:
            answer = "SUMO has ended."
            traci.getConnection()._process.kill()
            traci.getConnection()._socket = None
            traci.close()
            start()
        except (traci.TraCIException, struct.error, TypeError, ValueError, LookupError, AttributeError) as error:
            answer = repr(error)
            traci.getConnection()._string, traci.getConnection()._queue = b"", []
        print(name, answer, file=answers)
traci.close()
