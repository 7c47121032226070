"""The field that a central system reaches over NTCIP, tried with Net-SNMP's own programs."""

import json
import random
import re
import socket
import struct
import subprocess
import sys

import pytest

import quayline
from quayline.live.ntcip.sign import limit_in
from tests.quayline.live.support import LiveRun, started
from tests.support import ROOT, table, wait_for

P = ".1.3.6.1.4.1.1206.4.2"
ACTION, RATE = f"{P}.2.3.1.7.1.10.1", f"{P}.2.3.1.7.1.12.1"
ACTIVATE, ACTIVATION_ERROR = f"{P}.3.6.3.0", f"{P}.3.6.17.0"
FIELD = ("--use", "freeway=ntcip", "--in-process")
QUICK = {"run.report": False, "run.in_process": True}


class Field(LiveRun):
    def __init__(self, folder, pace, *keys):
        flags = (*FIELD, "--pace", pace, *(f"--set={key}" for key in keys))
        super().__init__(folder, *flags, scenario="ramp-burst-metanet")
        self.printed("(Waiting for a central system)")
        self.devices = json.loads((self.folder / "devices.json").read_text())

    def snmp(self, program, name, *words, community=None):
        device = next(own for own in self.devices if own["name"] == name)
        target = ("-c", community or device["community"], f"{device['host']}:{device['port']}")
        command = (program, "-v1", "-Onqt", "-r0", "-t", "0.3" if community else "10", "-m", "")
        done = subprocess.run([*command, *target, *map(str, words)], capture_output=True, text=True)
        if done.returncode:
            return re.search(r"Reason: \((\w+)|(Timeout)", done.stderr).group(0).split("(")[-1]
        return dict(line.split(" ", 1) for line in done.stdout.splitlines() if line[0] == ".")

    def get(self, name, oid):
        return self.snmp("snmpget", name, oid)[oid]

    def wait_until_s(self, seconds):
        wait_for(lambda: int(self.get("Ramp", ".1.3.6.1.2.1.1.3.0")) >= 100 * seconds)


def x25(data):
    """CRC-16/X-25 from the standard library's unreflected one, with its bytes swapped."""
    import binascii

    mirrored = bytes(int(f"{byte:08b}"[::-1], 2) for byte in data)
    crc = int(f"{binascii.crc_hqx(mirrored, 0xFFFF):016b}"[::-1], 2) ^ 0xFFFF
    return (crc & 0xFF) << 8 | crc >> 8


def test_each_kind_of_device_is_walked_and_set_and_the_run_repeats_without_the_centre(tmp_path):
    assert x25(b"123456789") == 0x6E90  # the catalogue's check value is 0x906E
    keys = ("duration_h=0.4", "freeway.fallback_after_s=1800", "traffic.queue_override=false")
    with Field(tmp_path, 120, *keys) as run:
        kinds = [own["kind"] for own in run.devices]
        assert [kinds.count(kind) for kind in ("meter", "sign", "station")] == [1, 4, 10]
        assert {own["host"] for own in run.devices} == {"127.0.0.1"}
        assert run.snmp("snmpget", "Ramp", RATE, community="public") == "Timeout"

        assert run.snmp("snmpset", "Ramp", ACTION, "i", 3, RATE, "i", 450)[RATE] == "450"
        assert run.snmp("snmpset", "Ramp", RATE, "i", 300, ACTION, "i", 9) == "badValue"
        assert run.snmp("snmpset", "Ramp", RATE, "s", "fast") == "badValue"
        assert run.snmp("snmpset", "Ramp", f"{P}.2.2.6.0", "i", 1) == "noSuchName"
        assert run.snmp("snmpset", "Section 1", f"{P}.1.2.5.4.1.1.1", "i", 1) == "noSuchName"
        assert run.get("Ramp", RATE) == "450"

        text, row = "[jl3]SPEED[nl]80", f"{P}.3.5.8.1.%d.3.1"
        assert run.snmp("snmpset", "Sign 6", row % 3, "s", text) == "genError"
        for oid, kind, value in ((row % 9, "i", 6), (row % 3, "s", text), (row % 9, "i", 7)):
            assert oid in run.snmp("snmpset", "Sign 6", oid, kind, value)
        crc = x25(text.encode() + bytes(2))
        assert (run.get("Sign 6", row % 9), run.get("Sign 6", row % 5)) == ("4", str(crc))
        wrong, right = (
            struct.pack("!HBBHH4x", 65535, 255, 3, 1, own).hex() for own in (crc ^ 1, crc)
        )
        assert run.snmp("snmpset", "Sign 6", ACTIVATE, "x", wrong) == "genError"
        assert run.get("Sign 6", ACTIVATION_ERROR) == "7"
        assert ACTIVATE in run.snmp("snmpset", "Sign 6", ACTIVATE, "x", right)

        run.wait_until_s(300)
        station, meter, sign = (
            run.snmp("snmpwalk", n, ".1") for n in ("Section 1", "Ramp", "Sign 6")
        )
        summary = run.end()
    # 9,000 vehicles an hour on five lanes are 30 in each lane and minute.
    volumes = [int(station[f"{P}.1.2.5.4.1.1.{lane}"]) for lane in range(1, 6)]
    assert volumes == pytest.approx([30] * 5, abs=1)
    assert (meter[f"{P}.2.3.1.8.1.3.1"], meter[f"{P}.2.3.1.8.1.5.1"]) == ("3", "450")
    assert sign[f"{P}.3.5.8.1.3.5.1"] == f'"{text}"'
    assert table(run.folder, "meters")[-1]["rate_vph"] == "450"
    assert [
        float(r["limit_kph"])
        for r in table(run.folder, "signs")
        if r["sign"] == "Sign 6" and r["limit_kph"]
    ][-1] == 80
    commands = [(r["name"], r["value"], r["error"]) for r in table(run.folder, "field_commands")]
    assert commands[1:3] == [("rmcCommRate.1", "450", ""), ("rmcCommRate.1", "300", "badValue")]
    assert summary["live"]["turned_away"] == {"community": 1}
    assert (
        quayline.run(run.folder, out=tmp_path / "again", set=QUICK).trace_hash
        == summary["trace_hash"]
    )


def test_after_a_silence_a_meter_follows_its_local_plan_and_no_packet_harms_it(tmp_path):
    keys = ("duration_h=0.25", "freeway.fallback_after_s=300", "traffic.queue_override=false")
    with Field(tmp_path, 300, *keys) as run, socket.socket(type=socket.SOCK_DGRAM) as own:
        meter, rng = next(d for d in run.devices if d["kind"] == "meter"), random.Random(1)
        sound = bytes.fromhex(
            "302602010004067075626c6963a019020101020100020100300e300c06082b060102010101000500"
        )
        for _ in range(150):
            packet = bytearray(
                sound[: rng.randrange(1, 60)] + rng.randbytes(rng.choice([0, 9, 900]))
            )
            packet[rng.randrange(len(packet))] = rng.randrange(256)
            own.sendto(packet, (meter["host"], meter["port"]))
        run.snmp("snmpset", "Ramp", ACTION, "i", 3, RATE, "i", 450)
        live = run.end()["live"]
    rates = [row["rate_vph"] for row in table(run.folder, "meters")]
    # The scenario's local plan is a fixed 1,200 vehicles an hour.
    assert rates.count("450") == 5 and set(rates[7:]) == {"1200"}
    assert (
        live["turned_away"]["malformed"] > 100 and live["controllers"]["freeway"]["fallbacks"] == 1
    )


def test_alinea_over_ntcip_is_within_two_per_cent_of_alinea_in_the_run(tmp_path):
    keys = {"duration_h": 2, "freeway.true_demand": False}
    with Field(tmp_path, 400, "duration_h=2", "run.report=false", "freeway.deadline_s=60") as run:
        central = (sys.executable, ROOT / "examples/ntcip_central.py", run.folder / "devices.json")
        with started(*central, "--target-pct", 25):
            summary = run.end()
    inside, none = (
        quayline.run(
            "ramp-burst-metanet", out=tmp_path / name, use={"freeway": name}, set=QUICK | keys
        )
        for name in ("alinea", "none")
    )
    spent = summary["kpis"]["freeway_tts_veh_h"]
    assert spent == pytest.approx(inside.kpis["freeway_tts_veh_h"], rel=0.02)
    assert spent < 0.9 * none.kpis["freeway_tts_veh_h"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs pace=1"),
        ({"pace": 1, "listen": "tcp://127.0.0.1:5000"}, "SNMP uses UDP"),
        ({"pace": 1, "keys": "keys"}, "communities in place of keys"),
    ],
)
def test_a_field_that_cannot_work_is_refused_before_it_starts(tmp_path, options, message):
    with pytest.raises(quayline.InputError, match=message):
        quayline.run("ramp-burst-metanet", use={"freeway": "ntcip"}, out=tmp_path / "x", **options)
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("45", 45),
        ("[jl3]SPEED[nl]LIMIT[nl]55 MPH", 55),
        ("80 KM/H", 80),
        ("I-710 SPEED 80", 80),
        ("2 LANES CLOSED[np]SLOW 35", 35),
        ("CRASH 2 KM AHEAD", None),
        ("EXIT 12A CLOSED 1.5 MILES", None),
        ("A20 15 MIN UNTIL 10:30", None),
    ],
)
def test_only_a_speed_in_a_signs_text_is_its_limit(text, limit):
    assert limit_in(text.encode()) == limit
