"""Times the answers of all of I-710's devices to a central system, at ten times real time.

Every 30 simulated seconds each device is asked for its readings. A bare UDP echo in another process
is timed in the same rounds, as the floor.

python benchmarks/ntcip_latency.py [SIMULATED_MINUTES]
"""

import json
import select
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pyasn1.codec.ber import encoder
from pysnmp.proto.api import v1

PACE, POLL_S = 10, 30
NTCIP = "1.3.6.1.4.1.1206.4.2."
ASKED = {
    "meter": (
        "2.2.5.0",
        "2.2.6.0",
        "2.2.7.0",
        "2.3.1.8.1.3.1",
        "2.3.1.8.1.5.1",
        "2.3.3.10.1.1.1.1",
    ),
    "sign": ("3.6.5.0", "3.5.8.1.3.5.1"),
    "station": tuple(f"1.2.5.4.1.{column}.{lane}" for column in (1, 2) for lane in (1, 2)),
}
ECHO = """
import socket
own = socket.socket(type=socket.SOCK_DGRAM); own.bind(("127.0.0.1", 0))
print(own.getsockname()[1], flush=True)
while True: own.sendto(*own.recvfrom(9999))
"""


def request(device: dict) -> bytes:
    pdu, message = v1.GetRequestPDU(), v1.Message()
    v1.apiPDU.set_defaults(pdu)
    v1.apiPDU.set_varbinds(pdu, [(NTCIP + oid, v1.null) for oid in ASKED[device["kind"]]])
    v1.apiMessage.set_defaults(message)
    v1.apiMessage.set_community(message, device["community"])
    v1.apiMessage.set_pdu(message, pdu)
    return encoder.encode(message)


def poll(packets: list[tuple[bytes, int]], at_once: bool) -> list[float]:
    """Return each answer's time in ms, asking one device after another, or all at once."""
    times_ms = []
    for batch in [packets] if at_once else [[own] for own in packets]:
        sent = {}
        for packet, port in batch:
            own = socket.socket(type=socket.SOCK_DGRAM)
            sent[own] = time.perf_counter()
            own.sendto(packet, ("127.0.0.1", port))
        while sent:
            ready = select.select(list(sent), [], [], 5)[0]
            assert ready, "a device did not answer"
            for own in ready:
                times_ms.append(1000 * (time.perf_counter() - sent.pop(own)))
                own.close()
    return times_ms


def main() -> None:
    minutes = int(sys.argv[1]) if sys.argv[1:] else 20
    echo = subprocess.Popen([sys.executable, "-c", ECHO], stdout=subprocess.PIPE)
    with tempfile.TemporaryDirectory() as scratch:
        command = ("run", "morning-peak", "--use", "freeway=ntcip", "--pace", str(PACE))
        run = subprocess.Popen(
            [sys.executable, "-m", "quayline", *command, "--out", f"{scratch}/run"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        try:
            while not (path := Path(scratch, "run/devices.json")).exists():
                time.sleep(0.1)
            packets = [(request(own), own["port"]) for own in json.loads(path.read_text())]
            echo_port = int(echo.stdout.readline())
            poll(packets, at_once=False)  # the first contact, at which the run begins
            found: dict[str, list[float]] = {"in turn": [], "all at once": [], "echo, in turn": []}
            began = time.monotonic()
            for number in range(60 * minutes // POLL_S):
                # The rounds drift through the control period, and so meet its busy moment too.
                time.sleep(max(0, began + 1.03 * number * POLL_S / PACE - time.monotonic()))
                way = "all at once" if number % 2 else "in turn"
                found[way] += poll(packets, at_once=bool(number % 2))
                found["echo, in turn"] += poll([(own, echo_port) for own, _ in packets], False)
        finally:
            for process in (run, echo):
                process.terminate()
                process.wait()
    print(f"{len(packets)} devices")
    for way, times_ms in found.items():
        times_ms.sort()
        median, p99 = (times_ms[int(share * len(times_ms))] for share in (0.5, 0.99))
        print(
            f"{way}: {len(times_ms)} answers, median {median:.2f} ms, 99th percentile {p99:.1f} ms"
        )


if __name__ == "__main__":
    main()
