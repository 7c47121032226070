"""A central system that runs ALINEA over NTCIP. It needs pysnmp, and nothing of Quayline's.

    quayline run ramp-burst-metanet --use freeway=ntcip --pace 120 --out field
    python ntcip_central.py field/devices.json --target-pct 25

It polls each meter's cabinet, and sends a rate whenever the loops have a new period. It ends when
the cabinets no longer answer.
"""

import argparse
import json
import socket
import time
from pathlib import Path

from pyasn1.codec.ber import decoder, encoder
from pysnmp.proto.api import v1

NTCIP = "1.3.6.1.4.1.1206.4.2."
READINGS = {
    "up_ticks": "1.3.6.1.2.1.1.3.0",
    "period_s": NTCIP + "1.2.5.2.0",
    "passed": NTCIP + "1.2.5.4.1.1.1",
    "arrived": NTCIP + "1.2.5.4.1.1.2",
    "occupancy": NTCIP + "2.2.6.0",  # in tenths of a per cent
    "lanes": NTCIP + "2.3.1.2.0",
    "least_vph": NTCIP + "2.3.1.3.1.10.1",  # all rates are for one lane
    "most_vph": NTCIP + "2.3.1.3.1.11.1",
    "rate_vph": NTCIP + "2.3.1.8.1.5.1",
}
ACTION, RATE = NTCIP + "2.3.1.7.1.10.", NTCIP + "2.3.1.7.1.12."
REST_IN_GREEN, FIXED_RATE = 2, 3
FILL_S = 120  # in which a meter may fill the room that is left on its ramp


class Cabinet:
    """One entry of devices.json, reached by SNMP version 1."""

    def __init__(self, device: dict) -> None:
        self.community = device["community"]
        family = socket.AF_INET6 if ":" in device["host"] else socket.AF_INET
        self.socket = socket.socket(family, socket.SOCK_DGRAM)
        self.socket.settimeout(5)
        self.socket.connect((device["host"], device["port"]))

    def ask(self, request, values: dict) -> list:
        message = v1.Message()
        v1.apiPDU.set_defaults(request)
        v1.apiPDU.set_varbinds(request, values.items())
        v1.apiMessage.set_defaults(message)
        v1.apiMessage.set_community(message, self.community)
        v1.apiMessage.set_pdu(message, request)
        self.socket.send(encoder.encode(message))
        reply, _ = decoder.decode(self.socket.recv(65_535), asn1Spec=v1.Message())
        answer = v1.apiMessage.get_pdu(reply)
        if error := v1.apiPDU.get_error_status(answer):
            raise ValueError(f"The cabinet answered {error.prettyPrint()}.")
        return [value for _, value in v1.apiPDU.get_varbinds(answer)]

    def get(self, oids) -> list:
        return self.ask(v1.GetRequestPDU(), dict.fromkeys(oids, v1.null))

    def set(self, values: dict) -> None:
        self.ask(v1.SetRequestPDU(), {oid: v1.Integer(value) for oid, value in values.items()})


class Meter(Cabinet):
    up_ticks, queue_veh = 0, 0

    def control(self, options: argparse.Namespace) -> None:
        now = dict(zip(READINGS, map(int, self.get(READINGS.values())), strict=True))
        if now["up_ticks"] < self.up_ticks:  # the cabinet has restarted, as for a new test case
            self.queue_veh = 0
        is_new, self.up_ticks = now["up_ticks"] not in (0, self.up_ticks), now["up_ticks"]
        if not is_new:
            return
        lanes, error_pct = now["lanes"], options.target_pct - now["occupancy"] / 10
        self.queue_veh = max(0, self.queue_veh + now["arrived"] - now["passed"])
        rate_vph = (now["rate_vph"] or now["most_vph"]) + options.gain * error_pct / lanes
        demand_vph = 3600 * now["arrived"] / now["period_s"]
        keeps_queue_vph = demand_vph - 3600 * (options.queue_veh - self.queue_veh) / FILL_S
        rate_vph = round(max(rate_vph, keeps_queue_vph / lanes, now["least_vph"]))
        action = FIXED_RATE if rate_vph < now["most_vph"] else REST_IN_GREEN
        for lane in map(str, range(1, lanes + 1)):
            self.set({ACTION + lane: action, RATE + lane: min(rate_vph, now["most_vph"])})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("devices", type=Path, help="the run's devices.json")
    parser.add_argument("--target-pct", type=float, default=19, help="occupancy past the merge")
    parser.add_argument("--gain", type=float, default=70, help="veh/h for each per cent")
    parser.add_argument("--queue-veh", type=float, default=95, help="the longest queue allowed")
    parser.add_argument("--poll-s", type=float, default=0.01, help="wall time between polls")
    options = parser.parse_args()
    while not options.devices.exists():
        time.sleep(0.1)
    devices = json.loads(options.devices.read_text("utf-8"))
    meters = [Meter(device) for device in devices if device["kind"] == "meter"]
    try:
        while True:
            for meter in meters:
                meter.control(options)
            time.sleep(options.poll_s)
    except OSError:
        print("The cabinets no longer answer.")


if __name__ == "__main__":
    main()
