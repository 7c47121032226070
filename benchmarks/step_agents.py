"""The peers' agent processes for step_overhead.py."""

import sys
import time
from pathlib import Path


def floor(address: str) -> None:
    import msgpack
    import zmq

    socket = zmq.Context().socket(zmq.DEALER)
    socket.connect(address)
    socket.send(b"ready")
    while frame := socket.recv():
        socket.send(msgpack.packb({"value": msgpack.unpackb(frame)["value"] + 1}))


def mosaik() -> None:
    import mosaik_api_v3

    class Ring(mosaik_api_v3.Simulator):
        def __init__(self):
            node = {"public": True, "params": [], "attrs": ["in", "out"]}
            super().__init__({"type": "time-based", "models": {"Node": node}})
            self.value = 0.0

        def init(self, sid, time_resolution, path, first, last):
            self.path, self.first, self.last = path, first, last
            return self.meta

        def create(self, num, model):
            return [{"eid": "node", "type": model}]

        def step(self, now, inputs, max_advance):
            self.value = sum(inputs["node"]["in"].values()) + 1
            if now == self.first:
                self.began = time.perf_counter()
            if now == self.last and self.path:
                Path(self.path).write_text(str(time.perf_counter() - self.began))
            return now + 1

        def get_data(self, outputs):
            return {"node": {"out": self.value}}

    mosaik_api_v3.start_simulation(Ring())


def helics(core: str, broker: str, number: int, count: int, warm_up: int, steps: int) -> None:
    import helics as h

    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, core)
    h.helicsFederateInfoSetCoreInitString(info, f"--federates=1 {broker}")
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 1)
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    h.helicsFederateInfoSetIntegerProperty(
        info, h.HELICS_PROPERTY_INT_LOG_LEVEL, h.HELICS_LOG_LEVEL_ERROR
    )
    federate = h.helicsCreateValueFederate(f"agent{number}", info)
    out = h.helicsFederateRegisterGlobalPublication(
        federate, f"v{number}", h.HELICS_DATA_TYPE_DOUBLE, ""
    )
    heard = h.helicsFederateRegisterSubscription(federate, f"v{(number - 1) % count}", "")
    h.helicsFederateEnterExecutingMode(federate)
    h.helicsPublicationPublishDouble(out, 0.0)
    for step in range(warm_up + steps):
        if step == warm_up:
            began = time.perf_counter()
        h.helicsFederateRequestTime(federate, step + 1)
        h.helicsPublicationPublishDouble(out, value := h.helicsInputGetDouble(heard) + 1)
    seconds = time.perf_counter() - began
    h.helicsFederateDisconnect(federate)
    assert value == warm_up + steps
    print(seconds)


if __name__ == "__main__":
    if (kind := sys.argv.pop(1)) == "mosaik":
        mosaik()
    elif kind == "floor":
        floor(sys.argv[1])
    else:
        helics(*sys.argv[1:3], *map(int, sys.argv[3:]))
